// SPDX-License-Identifier: MIT
/* Names that are listed, replaced, awaited and claimed, or end with their publisher. */
#include <pthread.h>

#include "util.h"

#define RACERS 4
#define REPLACEMENTS 300

/* What the processes of a test tell each other. */
struct board {
	int makers;
	int stage;
	uint64_t offsets[RACERS];
};

FIXTURE(names)
{
	struct mempool *pool;
	struct board *board;
};

POOL_VARIANTS(names);
POOL_VARIANT(names, cooperative, MEMPOOL_BEST_FIT, 0);
POOL_VARIANT(names, isolated, MEMPOOL_BEST_FIT, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(names)
{
	self->pool = mempool_create(NULL, CONFIG(.mode = 0666), 0);
	ASSERT_NE(NULL, self->pool);
	self->board =
		mmap(NULL, PAGE, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	ASSERT_NE(MAP_FAILED, self->board);
}

FIXTURE_TEARDOWN(names)
{
	EXPECT_EQ(0, mempool_check(self->pool, NULL, 0));
	mempool_close(self->pool);
}

#define STAGE(board) __atomic_load_n(&(board)->stage, __ATOMIC_SEQ_CST)
#define SET_STAGE(board, value) \
	__atomic_store_n(&(board)->stage, value, __ATOMIC_SEQ_CST)

static char *filled(struct mempool *pool, int value)
{
	char *block =
		mempool_alloc_flags(pool, 0, PAGE, MEMPOOL_ALLOC_DIRECT, 0);

	CHECK(block);
	return memset(block, value, PAGE);
}

/* Leaves the name as the block's only holder. */
static int publish(struct mempool *pool, const char *name, int value,
		   unsigned int flags)
{
	char *block = filled(pool, value);
	int err = ERR(mempool_publish(pool, name, block, flags));

	CHECK(!mempool_free(pool, block));
	return err;
}

static int value_of(struct mempool *pool, const char *name)
{
	char *block = mempool_lookup(pool, name, 0);
	int value = block ? *block : -errno;

	CHECK(!mempool_free(pool, block));
	return value;
}

static int next(struct mempool *pool, const char *after,
		struct mempool_name_info *info)
{
	return ERR(mempool_next_name(pool, after, info, sizeof(*info)));
}

static void *make(struct mempool *pool, void *arg)
{
	struct board *board = arg;
	char *block = filled(pool, 1);

	__atomic_fetch_add(&board->makers, 1, __ATOMIC_SEQ_CST);
	usleep(20000);
	return memset(block, 2, PAGE);
}

static void *make_half(struct mempool *pool, void *arg)
{
	filled(pool, 1);
	SET_STAGE((struct board *)arg, 1);
	for (;;)
		pause();
	return NULL;
}

static void *make_nothing(struct mempool *pool, void *arg)
{
	errno = EDOM;
	return NULL;
}

static pid_t start_stuck_maker(struct mempool *pool, struct board *board)
{
	pid_t pid = fork();

	if (!pid)
		_exit(!mempool_lookup_or_make(pool, "a", 0, make_half, board,
					      0));
	AWAIT(STAGE(board));
	return pid;
}

TEST_F(names, are_listed_in_order_and_an_orphan_can_be_removed)
{
	struct mempool *observer =
		mempool_open_fd(mempool_fd(self->pool), MEMPOOL_OPEN_OBSERVE);
	struct mempool_name_info info;
	pid_t pid;

	EXPECT_EQ(-ENOENT, next(observer, NULL, &info));
	ASSERT_EQ(0, publish(self->pool, "b", 1,
			     MEMPOOL_WRITABLE | MEMPOOL_NAME_TRANSIENT));
	pid = fork();
	if (!pid)
		_exit(publish(self->pool, "a", 2, 0));
	ASSERT_EQ(0, reap(pid));

	ASSERT_EQ(0, next(observer, NULL, &info));
	EXPECT_STREQ("a", info.name);
	EXPECT_EQ(PAGE, info.size);
	EXPECT_EQ(0, info.pid);
	EXPECT_NE(0, info.client);
	EXPECT_EQ(0, info.name_flags);
	EXPECT_EQ(0, mempool_unpublish(self->pool, info.name));

	ASSERT_EQ(0, next(observer, info.name, &info));
	EXPECT_STREQ("b", info.name);
	EXPECT_EQ(getpid(), info.pid);
	EXPECT_EQ(mempool_client(self->pool), info.client);
	EXPECT_EQ(MEMPOOL_WRITABLE | MEMPOOL_NAME_TRANSIENT, info.name_flags);
	EXPECT_NE(0, info.state & MEMPOOL_BLOCK_PUBLISHED);
	EXPECT_EQ(mempool_at(self->pool, info.offset),
		  mempool_lookup(self->pool, "b", 0));
	EXPECT_EQ(-ENOENT, next(observer, info.name, &info));
	EXPECT_EQ(-EINVAL, next(observer, "a b", &info));
	EXPECT_EQ(1, stats_of(self->pool).used_blocks);
	mempool_close(observer);
}

TEST_F(names, a_replacement_leaves_no_gap)
{
	pid_t pid;
	int i;

	ASSERT_EQ(0, publish(self->pool, "a", 1, MEMPOOL_NAME_REPLACE));
	EXPECT_EQ(-EEXIST, publish(self->pool, "a", 2, 0));
	pid = fork();
	if (!pid) {
		SET_STAGE(self->board, 1);
		while (STAGE(self->board) == 1)
			CHECK(value_of(self->pool, "a") > 0);
		_exit(0);
	}
	AWAIT(STAGE(self->board));
	for (i = 0; i < REPLACEMENTS; i++)
		EXPECT_EQ(0, publish(self->pool, "a", 3, MEMPOOL_NAME_REPLACE));
	SET_STAGE(self->board, 2);
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(3, value_of(self->pool, "a"));
	EXPECT_EQ(1, stats_of(self->pool).names);
	EXPECT_EQ(1, stats_of(self->pool).used_blocks);
}

TEST_F(names, only_who_may_remove_one_may_replace_it)
{
	pid_t pid;

	ASSERT_EQ(0, publish(self->pool, "a", 1, 0));
	pid = fork();
	if (!pid) {
		CHECK(become_user(NOBODY));
		_exit(publish(self->pool, "a", 2, MEMPOOL_NAME_REPLACE) !=
		      -EPERM);
	}
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(1, value_of(self->pool, "a"));
}

TEST_F(names, a_transient_one_ends_with_its_publisher_and_its_holders_stay)
{
	pid_t pid = fork();
	char *block;

	if (!pid) {
		CHECK(!publish(self->pool, "taken-over", 1,
			       MEMPOOL_NAME_TRANSIENT));
		CHECK(!publish(self->pool, "a", 7, MEMPOOL_NAME_TRANSIENT));
		pause();
	}
	block = mempool_lookup_wait(self->pool, "a", 0, PATIENCE_NS);
	EXPECT_EQ(0,
		  publish(self->pool, "taken-over", 2, MEMPOOL_NAME_REPLACE));
	kill(pid, SIGKILL);
	reap(pid);
	ASSERT_NE(NULL, block);
	EXPECT_EQ(-ENOENT, value_of(self->pool, "a"));
	EXPECT_EQ(2, value_of(self->pool, "taken-over"));
	EXPECT_TRUE(is_filled(block, 7, PAGE));
	EXPECT_EQ(0, mempool_free(self->pool, block));
	EXPECT_EQ(1, stats_of(self->pool).used_blocks);
}

TEST_F(names, a_wait_ends_at_its_timeout_while_others_change)
{
	pid_t pid = fork();

	if (!pid)
		for (;;)
			CHECK(!publish(self->pool, "b", 1,
				       MEMPOOL_NAME_REPLACE));
	EXPECT_EQ(-ETIMEDOUT, PTR_ERR(mempool_lookup_wait(self->pool, "a", 0,
							  50 * MILLISECOND)));
	kill(pid, SIGKILL);
	reap(pid);
	EXPECT_EQ(-ENOENT, PTR_ERR(mempool_lookup_wait(self->pool, "a", 0, 0)));
	EXPECT_EQ(-EINVAL,
		  PTR_ERR(mempool_lookup_wait(self->pool, "a", 0, -2)));
	EXPECT_EQ(-EOPNOTSUPP,
		  PTR_ERR(mempool_lookup(self->pool, "a", MEMPOOL_NAME_CLAIM)));
}

/* Taking them back unlocks the pool, and a name could come unseen meanwhile. */
TEST_F(names, a_missing_name_leaves_caches_alone)
{
	uint64_t cached;

	ASSERT_EQ(0, mempool_free(self->pool, mempool_alloc(self->pool, 64)));
	cached = stats_of(self->pool).cached_bytes;
	ASSERT_LT(0, cached);
	EXPECT_EQ(-ENOENT, value_of(self->pool, "a"));
	EXPECT_EQ(-ETIMEDOUT, PTR_ERR(mempool_lookup_wait(self->pool, "a", 0,
							  MILLISECOND)));
	EXPECT_EQ(cached, stats_of(self->pool).cached_bytes);
}

TEST_F(names, racing_makers_end_with_one_whole_block)
{
	pid_t pids[RACERS];
	char *block;
	int i;

	for (i = 0; i < RACERS; i++) {
		pids[i] = fork();
		if (pids[i])
			continue;
		AWAIT(STAGE(self->board));
		block = mempool_lookup_or_make(self->pool, "a",
					       MEMPOOL_WRITABLE, make,
					       self->board, PATIENCE_NS);
		CHECK(block && is_filled(block, 2, PAGE));
		self->board->offsets[i] = mempool_offset(self->pool, block);
		_exit(0);
	}
	SET_STAGE(self->board, 1);
	for (i = 0; i < RACERS; i++) {
		EXPECT_EQ(0, reap(pids[i]));
		EXPECT_EQ(self->board->offsets[0], self->board->offsets[i]);
	}
	EXPECT_EQ(1, self->board->makers);
	EXPECT_EQ(1, stats_of(self->pool).used_blocks);
}

TEST_F(names, a_makers_death_leaves_the_making_to_one_who_waits)
{
	pid_t maker = start_stuck_maker(self->pool, self->board), waiter;
	struct mempool_name_info info;

	EXPECT_EQ(-ENOENT, value_of(self->pool, "a"));
	EXPECT_EQ(-EEXIST, publish(self->pool, "a", 3, 0));
	EXPECT_EQ(-EAGAIN, PTR_ERR(mempool_lookup_or_make(
				   self->pool, "a", 0, make, self->board, 0)));
	EXPECT_EQ(0, next(self->pool, NULL, &info));
	EXPECT_EQ(MEMPOOL_NAME_CLAIM, info.name_flags);
	EXPECT_EQ(MEMPOOL_NO_OFFSET, info.offset);
	EXPECT_EQ(maker, info.pid);

	waiter = fork();
	if (!waiter)
		_exit(!mempool_lookup_or_make(self->pool, "a", 0, make,
					      self->board, PATIENCE_NS));
	usleep(50000);
	kill(maker, SIGKILL);
	reap(maker);
	EXPECT_EQ(0, reap(waiter));
	EXPECT_EQ(2, value_of(self->pool, "a"));
	EXPECT_EQ(1, stats_of(self->pool).used_blocks);
}

TEST_F(names, a_stuck_makers_claim_can_be_removed)
{
	pid_t maker = start_stuck_maker(self->pool, self->board);

	EXPECT_EQ(-ENOENT,
		  ERR(ioctl(mempool_fd(self->pool), MEMPOOL_IOC_UNPUBLISH,
			    &ARG(mempool_ioc_name, .flags = MEMPOOL_NAME_CLAIM,
				 .name = "a"))));
	EXPECT_EQ(0, mempool_unpublish(self->pool, "a"));
	EXPECT_NE(NULL, mempool_lookup_or_make(self->pool, "a", 0, make,
					       self->board, 0));
	kill(maker, SIGKILL);
	reap(maker);
	EXPECT_EQ(2, value_of(self->pool, "a"));
}

static void *make_in_thread(void *arg)
{
	FIXTURE_DATA(names) *self = arg;

	return mempool_lookup_or_make(self->pool, "a", 0, make_half,
				      self->board, 0);
}

TEST_F(names, a_maker_that_fails_or_is_cancelled_leaves_no_claim)
{
	struct mempool_name_info info;
	pthread_t thread;

	EXPECT_EQ(-EDOM, PTR_ERR(mempool_lookup_or_make(
				 self->pool, "a", 0, make_nothing, NULL, 0)));
	EXPECT_EQ(-ENOENT, next(self->pool, NULL, &info));
	ASSERT_EQ(0, pthread_create(&thread, NULL, make_in_thread, self));
	AWAIT(STAGE(self->board));
	pthread_cancel(thread);
	pthread_join(thread, NULL);
	EXPECT_EQ(-ENOENT, next(self->pool, NULL, &info));
}

TEST_F(names, a_reader_cannot_claim)
{
	struct mempool *reader =
		mempool_open_fd(mempool_fd(self->pool), MEMPOOL_OPEN_READ_ONLY);

	EXPECT_EQ(-EACCES, PTR_ERR(mempool_lookup_or_make(reader, "a", 0, make,
							  self->board, 0)));
	mempool_close(reader);
}

TEST_HARNESS_MAIN
