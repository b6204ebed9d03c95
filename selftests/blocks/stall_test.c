// SPDX-License-Identifier: MIT
/* A client that is stopped, frozen or throttled holds nobody up. */
#include <stdatomic.h>

#include "cgroup.h"
#include "limits_util.h"

#define CGROUP "stall-test"
/* At this pace, work on each page of a long block outlasts any patience. */
#define CRAWL "1000 1000000"
#define LONG_BLOCK ((on_debug_kernel() ? 32 : 512) * MIB)
#define WORKERS 3
#define UPSETS 24

FIXTURE(stall)
{
	int fd;
};

POOL_VARIANTS(stall);
POOL_VARIANT(stall, cooperative, MEMPOOL_BEST_FIT, 0);
POOL_VARIANT(stall, isolated, MEMPOOL_FIRST_FIT, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(stall)
{
	cgroup_allow_throttling();
	cgroup_make(CGROUP, "max");
	self->fd = raw_open("", CONFIG(), 0);
	ASSERT_GE(self->fd, 0);
}

FIXTURE_TEARDOWN_PARENT(stall)
{
	cgroup_set(CGROUP, "cpu.max", "max");
	cgroup_remove(CGROUP);
}

static void begin_to_crawl(void)
{
	cgroup_join(CGROUP);
	CHECK(cgroup_set(CGROUP, "cpu.max", CRAWL));
}

static void await_success(pid_t child)
{
	int status;

	AWAIT(waitpid(child, &status, WNOHANG) == child);
	CHECK(!status);
}

static void hurry_and_reap(pid_t child)
{
	CHECK(cgroup_set(CGROUP, "cpu.max", "max"));
	CHECK(!reap(child));
}

TEST_F_TIMEOUT(stall, an_allocation_does_not_wait_for_a_throttled_free,
	       LONG_TEST)
{
	int fd = self->fd, other = raw_rejoin(fd, 0);
	pid_t slow, quick;

	ASSERT_EQ(0, raw_alloc(fd, LONG_BLOCK, 0));
	slow = fork();
	if (!slow) {
		begin_to_crawl();
		CHECK(!raw_free(fd, 0));
		raw_trim(fd);
		_exit(0);
	}
	/* An isolated pool has to unmap the block first, at the caller's pace. */
	if (variant->flags)
		ASSERT_TRUE(cgroup_set(CGROUP, "cpu.max", "max"));
	AWAIT(raw_stats(fd).free_bytes == GIB);
	quick = fork();
	if (!quick)
		_exit(raw_alloc(other, MIB, 0) < 0);
	await_success(quick);
	hurry_and_reap(slow);
	EXPECT_EQ(0, raw_check(fd));
}

static uint32_t inbox_of(int fd, uint64_t client)
{
	struct mempool_client_info info =
		ARG(mempool_client_info, .client = client);

	CHECK(!raw(fd, MEMPOOL_IOC_CLIENT, &info));
	return info.inbox;
}

TEST_F_TIMEOUT(stall, a_closing_receiver_does_not_wait_for_a_throttled_giver,
	       LONG_TEST)
{
	int fd = self->fd, receiver = raw_rejoin(fd, 0);
	uint64_t id = raw_info(receiver).client;
	pid_t slow, quick;

	ASSERT_EQ(0, raw_accept(receiver, 1));
	ASSERT_EQ(0, raw_alloc(fd, LONG_BLOCK, 0));
	quick = fork();
	if (!quick) {
		AWAIT(inbox_of(fd, id));
		_exit(close(receiver));
	}
	close(receiver);
	slow = fork();
	if (!slow) {
		CHECK(!madvise(raw_map(fd, PROT_READ), LONG_BLOCK,
			       MADV_POPULATE_READ));
		begin_to_crawl();
		_exit(!!raw_send(fd, MEMPOOL_IOC_GIVE, 0, id, 0));
	}
	await_success(quick);
	hurry_and_reap(slow);
	EXPECT_EQ(GIB, raw_stats(fd).free_bytes);
	EXPECT_EQ(0, raw_check(fd));
}

static struct board {
	_Atomic bool over;
	_Atomic uint64_t client[WORKERS];
	_Atomic long rounds[WORKERS];
} * board;

/* Blocks of all sizes go round, with every kind of call in between. */
static void work(int root, int me)
{
	int fd = raw_rejoin(root, 0);
	char *base = raw_map(fd, READ_WRITE);
	uint64_t seed = me, size;
	int64_t block;

	CHECK(base && !raw_accept(fd, 2));
	board->client[me] = raw_info(fd).client;
	for (; !board->over; board->rounds[me]++) {
		size = PAGE << next_random(&seed) % 7;
		block = raw_alloc(fd, size, 0);
		CHECK(block >= 0);
		memset(base + block, 1, size);
		if (raw_send(fd, MEMPOOL_IOC_GIVE, block,
			     board->client[next_random(&seed) % WORKERS], 0))
			CHECK(!raw_free(fd, block));
		block = raw_receive(fd, 0);
		CHECK(block < 0 || (base[block] == 1 && !raw_free(fd, block)));
		if (!(next_random(&seed) % 4))
			raw_trim(fd);
		CHECK(!raw_check(fd) && !close(raw_rejoin(fd, 0)));
	}
}

static void await_progress(int first, int end)
{
	for (int i = first; i < end; i++) {
		long goal = board->rounds[i] + 8;

		AWAIT(board->rounds[i] >= goal);
	}
}

/* Runs @victim into the ground in one of three ways, until the others go on. */
static void upset(pid_t victim, int how)
{
	if (how == 0) {
		CHECK(!kill(victim, SIGSTOP));
		CHECK(waitpid(victim, NULL, WUNTRACED) == victim);
	} else if (how == 1) {
		cgroup_freeze(CGROUP);
	} else {
		CHECK(cgroup_set(CGROUP, "cpu.max", "1000 100000"));
	}
	await_progress(1, WORKERS);
	CHECK(!kill(victim, SIGCONT));
	CHECK(cgroup_set(CGROUP, "cgroup.freeze", "0"));
	CHECK(cgroup_set(CGROUP, "cpu.max", "max"));
}

TEST_F_TIMEOUT(stall, all_go_on_while_one_is_stopped_frozen_or_throttled,
	       LONG_TEST)
{
	pid_t workers[WORKERS];
	uint64_t seed = 11;

	board = mmap(NULL, PAGE, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	for (int i = 0; i < WORKERS; i++) {
		workers[i] = fork();
		if (workers[i])
			continue;
		if (!i)
			cgroup_join(CGROUP);
		work(self->fd, i);
		_exit(0);
	}
	for (int i = 0; i < UPSETS; i++) {
		await_progress(0, 1);
		usleep(next_random(&seed) % 3000);
		upset(workers[0], next_random(&seed) % 3);
	}
	board->over = true;
	for (int i = 0; i < WORKERS; i++)
		EXPECT_EQ(0, reap(workers[i]));
	EXPECT_EQ(GIB, raw_stats(self->fd).free_bytes);
}

TEST(a_holder_that_leaves_is_the_only_one_to_be_unmapped)
{
	int fd = raw_open(
		"", &ARG(mempool_config, .flags = MEMPOOL_POOL_ISOLATED), 0);
	int reader = raw_rejoin(fd, MEMPOOL_OPEN_READ_ONLY);
	char *mine = raw_map(fd, READ_WRITE), *its = raw_map(reader, PROT_READ);
	long pages = 32, kept = 0;

	ASSERT_EQ(0, raw_alloc(fd, pages * PAGE, DIRECT));
	ASSERT_EQ(0, raw_label(fd, MEMPOOL_IOC_PUBLISH, "a", 0, 0));
	memset(mine, 7, pages * PAGE);
	ASSERT_EQ(0, raw_label(reader, MEMPOOL_IOC_LOOKUP, "a", 0, 0));
	ASSERT_TRUE(is_filled(its, 7, pages * PAGE));
	ASSERT_EQ(0, raw_free(reader, 0));
	for (long i = 0; i < pages; i++) {
		kept += !!page_frame(mine + i * PAGE);
		EXPECT_EQ(-1, peek(its + i * PAGE));
	}
	/* The kernel's own passing reference can pass for a pin. */
	EXPECT_GT(kept, pages / 2);
}

TEST_HARNESS_MAIN
