// SPDX-License-Identifier: MIT
/* A program closes a handle's descriptor, and gives the number to another. */
#include "util.h"

#include <pthread.h>
#include <sys/resource.h>

enum usurper {
	NOTHING,
	A_PIPE,
	ANOTHER_POOL,
	ANOTHER_CLIENT,
	/* One that the library has not seen being opened. */
	A_RAW_POOL
};

FIXTURE(lost)
{
	struct mempool *pool;
	char *block;
	int number;
	/* An observer of the pool, and another descriptor of the usurper. */
	int watch, usurper;
};

FIXTURE_VARIANT(lost)
{
	enum usurper usurper;
	unsigned int flags;
};

#define LOST(name, usurper, flags)      \
	FIXTURE_VARIANT_ADD(lost, name) \
	{                               \
		usurper, flags          \
	}

LOST(closed, NOTHING, 0);
LOST(pipe, A_PIPE, 0);
LOST(pool, ANOTHER_POOL, 0);
LOST(client, ANOTHER_CLIENT, MEMPOOL_OPEN_INHERIT);
LOST(raw_pool, A_RAW_POOL, 0);
LOST(private_pipe, A_PIPE, MEMPOOL_OPEN_PRIVATE);
LOST(private_pool, A_RAW_POOL, MEMPOOL_OPEN_PRIVATE);

static int open_usurper(enum usurper kind, int pool_fd)
{
	int ends[2];

	switch (kind) {
	case A_PIPE:
		return pipe(ends) ?: ends[0];
	case ANOTHER_POOL:
		return dup(mempool_fd(mempool_create(NULL, NULL, 0)));
	case A_RAW_POOL:
		return raw_open("", &ARG(mempool_config), 0);
	case ANOTHER_CLIENT:
		return dup(mempool_fd(mempool_open_fd(pool_fd, 0)));
	default:
		return -1;
	}
}

FIXTURE_SETUP(lost)
{
	self->pool = mempool_create(NULL, NULL, variant->flags);
	ASSERT_NE(NULL, self->pool);
	self->block = strcpy(mempool_alloc(self->pool, MIB), "live");
	self->number = mempool_fd(self->pool);
	self->watch = raw_rejoin(self->number, MEMPOOL_OPEN_OBSERVE);
	self->usurper = open_usurper(variant->usurper, self->number);
	ASSERT_EQ(0, close(self->number));
	if (variant->usurper != NOTHING)
		ASSERT_EQ(self->number, dup2(self->usurper, self->number));
}

FIXTURE_TEARDOWN(lost)
{
}

/* Whether @number is still the usurper's, and nothing was allocated on it. */
static bool left_alone(enum usurper kind, int number, int usurper)
{
	struct mempool_client_info client = ARG(mempool_client_info);
	struct stat file;

	if (kind == NOTHING)
		return true;
	if (fstat(number, &file))
		return false;
	if (kind == A_PIPE)
		return S_ISFIFO(file.st_mode);
	client.client = raw_info(usurper).client;
	return raw_info(number).client == client.client &&
	       !raw(usurper, MEMPOOL_IOC_CLIENT, &client) && !client.allocs &&
	       !client.cached_bytes;
}

#define LEFT_ALONE() left_alone(variant->usurper, self->number, self->usurper)

TEST_F(lost, calls_reach_the_handle_s_own_client)
{
	char *large = mempool_alloc(self->pool, MIB);
	char *small = mempool_alloc(self->pool, 64);

	ASSERT_TRUE(large && small);
	EXPECT_TRUE(large >= self->block + MIB && small >= self->block + MIB);
	EXPECT_EQ(3, raw_stats(self->watch).used_blocks);
	EXPECT_EQ(0, mempool_free(self->pool, self->block));
	EXPECT_TRUE(LEFT_ALONE());
}

TEST_F(lost, mempool_fd_answers_with_the_handle_s_own_client)
{
	int fd = mempool_fd(self->pool);

	EXPECT_EQ(mempool_client(self->pool), raw_info(fd).client);
	EXPECT_EQ(variant->flags & MEMPOOL_OPEN_INHERIT ? 0 : FD_CLOEXEC,
		  fcntl(fd, F_GETFD));
	EXPECT_TRUE(LEFT_ALONE());
}

TEST_F(lost, closing_ends_the_client_and_nothing_else)
{
	mempool_close(self->pool);
	EXPECT_TRUE(LEFT_ALONE());
	EXPECT_EQ(0, raw_stats(self->watch).used_blocks);
}

TEST_F(lost, a_forked_child_has_the_right_pool)
{
	pid_t pid = fork();

	if (!pid) {
		CHECK(peek(self->block) == 'l');
		CHECK((char *)mempool_alloc(self->pool, MIB) >=
		      self->block + MIB);
		CHECK(LEFT_ALONE());
		_exit(0);
	}
	EXPECT_EQ(0, reap(pid));
}

TEST_F(lost, calls_fail_for_as_long_as_no_descriptor_is_to_be_had)
{
	struct rlimit old;

	ASSERT_EQ(0, getrlimit(RLIMIT_NOFILE, &old));
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE,
			       &(struct rlimit){ 0, old.rlim_max }));
	/* A private pool places the block itself. */
	if (variant->flags & MEMPOOL_OPEN_PRIVATE) {
		EXPECT_LE(self->block + MIB,
			  (char *)mempool_alloc(self->pool, MIB));
	} else {
		EXPECT_EQ(-EBADF, PTR_ERR(mempool_alloc(self->pool, MIB)));
	}
	EXPECT_EQ(-EBADF, ERR(mempool_fd(self->pool)));
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &old));
	EXPECT_EQ(0, mempool_free(self->pool, self->block));
	EXPECT_TRUE(LEFT_ALONE());
}

static void *alloc_large(void *pool)
{
	return mempool_alloc(pool, MIB);
}

TEST_F(lost, threads_get_one_descriptor_back_between_them)
{
	pthread_t threads[4];
	void *block;
	size_t i;

	for (i = 0; i < ARRAY_SIZE(threads); i++)
		pthread_create(&threads[i], NULL, alloc_large, self->pool);
	while (i--) {
		pthread_join(threads[i], &block);
		EXPECT_GT((char *)block, self->block);
	}
	/* A second one would keep the client alive. */
	mempool_close(self->pool);
	AWAIT(!raw_stats(self->watch).used_blocks);
}

TEST(an_observer_that_lost_its_descriptor_leaves_the_next_one_s_alone)
{
	struct mempool *old = mempool_open_flags(NULL, MEMPOOL_OPEN_OBSERVE);
	int number = mempool_fd(old);
	struct mempool_stats stats;
	struct mempool *new;

	ASSERT_EQ(0, close(number));
	new = mempool_open_flags(NULL, MEMPOOL_OPEN_OBSERVE);
	ASSERT_EQ(number, mempool_fd(new));
	EXPECT_EQ(-EBADF, ERR(mempool_get_stats(old, &stats, sizeof(stats))));
	mempool_close(old);
	EXPECT_EQ(0, mempool_get_stats(new, &stats, sizeof(stats)));
}

#define FEW 64

/* Whatever the library opened for the fork is among these. */
static void take_the_low_numbers(void)
{
	for (int fd = 3; fd < FEW; fd++)
		CHECK(dup2(STDOUT_FILENO, fd) == fd);
}

TEST(a_fork_closes_nothing_that_another_handler_has_opened)
{
	pid_t pid;

	ASSERT_EQ(0, pthread_atfork(NULL, take_the_low_numbers, NULL));
	ASSERT_NE(NULL, mempool_create(NULL, NULL, MEMPOOL_OPEN_PRIVATE));
	pid = fork();
	if (!pid)
		_exit(0);
	for (int fd = 3; fd < FEW; fd++)
		EXPECT_EQ(0, fcntl(fd, F_GETFD));
	EXPECT_EQ(0, reap(pid));
}

static struct mempool *inherited;
static uint64_t early_client;

static void allocate_early(void)
{
	CHECK(mempool_alloc(inherited, MIB));
	early_client = mempool_client(inherited);
}

TEST(an_earlier_fork_handler_does_not_act_as_the_parent)
{
	pid_t pid;

	ASSERT_EQ(0, pthread_atfork(NULL, NULL, allocate_early));
	inherited = mempool_create(NULL, NULL, 0);
	pid = fork();
	if (!pid)
		_exit(early_client != mempool_client(inherited));
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(0, stats_of(inherited).used_blocks);
}

TEST_HARNESS_MAIN
