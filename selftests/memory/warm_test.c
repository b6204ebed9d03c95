// SPDX-License-Identifier: MIT
/* Free pages stay while they are reused, and go when anything needs them. */
#include <sys/resource.h>

#include "cgroup.h"
#include "limits_util.h"

#define CGROUP "warm-test"
#define OTHER_CGROUP "warm-test-other"
#define FRAME (4 * MIB)

static const char *const parameters[] = {
	PARAMETERS "warm_ms",
	PARAMETERS "reserve",
	PARAMETERS "user_max_bytes",
};

FIXTURE(warm)
{
	char saved[ARRAY_SIZE(parameters)][32];
	int fd;
};

POOL_VARIANTS(warm);
POOL_VARIANT(warm, cooperative, MEMPOOL_BEST_FIT, 0);
POOL_VARIANT(warm, isolated, MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED);

/* Time takes no page unless a test asks for that. */
FIXTURE_SETUP(warm)
{
	for (size_t i = 0; i < ARRAY_SIZE(parameters); i++)
		read_text(parameters[i], self->saved[i]);
	set_parameter("warm_ms", 3600 * 1000);
	self->fd = raw_open("", CONFIG(), 0);
	ASSERT_GE(self->fd, 0);
}

FIXTURE_TEARDOWN_PARENT(warm)
{
	for (size_t i = 0; i < ARRAY_SIZE(parameters); i++)
		EXPECT_TRUE(write_file(parameters[i], self->saved[i]));
	cgroup_remove(CGROUP);
	cgroup_remove(OTHER_CGROUP);
}

static void warm_up(int fd, uint64_t offset, long size)
{
	CHECK(alloc_at(fd, offset, size) == (int64_t)offset);
	CHECK(!raw_free(fd, offset) && !raw_check(fd));
}

static long warm_bytes(int fd)
{
	return raw_stats(fd).warm_bytes;
}

static long faults(void)
{
	struct rusage usage;

	CHECK(!getrusage(RUSAGE_SELF, &usage));
	return usage.ru_minflt;
}

/* Returns the faults that it takes to write a frame and read it elsewhere. */
static long pass_frame(int from, char *mine, int to, char *its, int fill)
{
	uint64_t receiver = raw_info(to).client;
	long before = faults();

	CHECK(!raw_alloc(from, FRAME, 0));
	for (long i = 0; i < FRAME; i += PAGE)
		mine[i] = fill;
	CHECK(!raw_send(from, MEMPOOL_IOC_GIVE, 0, receiver, 0));
	CHECK(!raw_receive(to, 0));
	/* A read and then a write. */
	for (long i = 0; i < FRAME; i += PAGE)
		CHECK(((volatile char *)its)[i]++ == fill);
	CHECK(!raw_free(to, 0));
	return faults() - before;
}

TEST_F(warm, frames_fault_in_batches_and_then_not_at_all)
{
	int from = self->fd, to = raw_rejoin(from, 0);
	char *mine = raw_map(from, READ_WRITE), *its = raw_map(to, READ_WRITE);
	long few = FRAME / PAGE / 8 + 16;

	ASSERT_EQ(0, raw_accept(to, 1));
	EXPECT_LT(pass_frame(from, mine, to, its, 1), few);
	EXPECT_EQ(FRAME, warm_bytes(from));
	EXPECT_LT(pass_frame(from, mine, to, its, 2), variant->flags ? few : 1);
	EXPECT_EQ(FRAME, raw_stats(from).resident_bytes);
}

TEST_F(warm, only_a_cooperative_pool_hands_out_old_bytes)
{
	int fd = self->fd, other = raw_rejoin(fd, 0);
	char *base = raw_map(fd, READ_WRITE), *its = raw_map(other, PROT_READ);

	ASSERT_EQ(0, raw_alloc(fd, FRAME, 0));
	memset(base, 9, FRAME);
	ASSERT_EQ(0, raw_free(fd, 0));
	EXPECT_EQ(variant->flags ? -1 : 9, peek(base));
	/* Half warm and half cold. */
	ASSERT_EQ(0, raw_alloc(other, 2 * FRAME, 0));
	EXPECT_EQ(0, warm_bytes(fd));
	EXPECT_TRUE(is_filled(its, variant->flags ? 0 : 9, FRAME));
	EXPECT_TRUE(is_filled(its + FRAME, 0, FRAME));
	ASSERT_EQ(0, raw_free(other, 0));
	ASSERT_EQ(0, raw_alloc(fd, FRAME, MEMPOOL_ALLOC_ZERO));
	EXPECT_TRUE(is_filled(base, 0, FRAME));
}

TEST_F(warm, one_fault_maps_no_page_of_the_next_block)
{
	int fd = self->fd, other = raw_rejoin(fd, 0);
	char *base = raw_map(fd, READ_WRITE);

	ASSERT_EQ(0, alloc_at(other, 0, 4 * PAGE));
	ASSERT_EQ(4 * PAGE, alloc_at(fd, 4 * PAGE, 4 * PAGE));
	ASSERT_EQ(8 * PAGE, alloc_at(other, 8 * PAGE, 4 * PAGE));
	ASSERT_EQ(1, poke(base + 5 * PAGE, 1));
	EXPECT_NE(0, page_frame(base + 4 * PAGE));
	EXPECT_NE(0, page_frame(base + 7 * PAGE));
	EXPECT_EQ(variant->flags ? -1 : 0, peek(base + 3 * PAGE));
	EXPECT_EQ(variant->flags ? -1 : 0, peek(base + 8 * PAGE));
}

TEST_F(warm, they_go_with_time_while_others_are_reused)
{
	int fd = raw_open("", CONFIG(.size = MIB), 0);

	set_parameter("warm_ms", 50);
	warm_up(fd, 0, 2 * FRAME);
	AWAIT((warm_up(fd, 0, 2 * MIB),
	       raw_stats(fd).resident_bytes <= 2 * MIB));
	AWAIT(raw_stats(fd).resident_bytes == MIB && !warm_bytes(fd));
	EXPECT_EQ(0, raw_check(fd));
}

TEST_F(warm, a_growing_pool_trades_them_for_new_ones_but_steady_work_does_not)
{
	int fd = self->fd, steady = raw_open("", CONFIG(), 0);

	warm_up(fd, 0, FRAME / 2);
	ASSERT_EQ(FRAME, alloc_at(fd, FRAME, FRAME));
	AWAIT(raw_stats(fd).resident_bytes == FRAME);

	for (int i = 0; i < 3; i++)
		warm_up(steady, 0, FRAME / 2);
	ASSERT_EQ(FRAME, alloc_at(steady, FRAME, FRAME));
	/* Long enough for the worker, as a rule. */
	usleep(100000);
	EXPECT_EQ(FRAME / 2, warm_bytes(steady));
}

TEST_F(warm, they_go_at_a_writers_word)
{
	int reader = raw_rejoin(self->fd, MEMPOOL_OPEN_READ_ONLY);
	struct mempool *pool = mempool_open_fd(self->fd, 0);

	warm_up(self->fd, 0, FRAME);
	EXPECT_EQ(-EACCES, raw_trim(reader));
	EXPECT_EQ(FRAME, stats_of(pool).warm_bytes);
	EXPECT_EQ(0, mempool_trim(pool));
	EXPECT_EQ(0, stats_of(pool).warm_bytes);
	EXPECT_EQ(0, stats_of(pool).resident_bytes);
}

TEST_F(warm, they_go_with_the_last_client)
{
	int fd = raw_open("warm-test", CONFIG(), 0);
	int observer = raw_rejoin(fd, MEMPOOL_OPEN_OBSERVE);

	warm_up(fd, 0, FRAME);
	close(fd);
	EXPECT_EQ(0, raw_stats(observer).resident_bytes);
	EXPECT_EQ(0, raw_remove("warm-test"));
}

TEST_F(warm, they_go_when_the_machine_reclaims)
{
	warm_up(self->fd, 0, FRAME);
	AWAIT(write_file("/proc/sys/vm/drop_caches", "2") &&
	      !raw_stats(self->fd).resident_bytes);
}

TEST_F(warm, pressure_in_a_cgroup_takes_its_own_and_kills_nobody)
{
	int fd = self->fd;
	pid_t child;

	cgroup_make(CGROUP, "32M");
	cgroup_make(OTHER_CGROUP, "max");
	cgroup_join(OTHER_CGROUP);
	/* So that no later block sets a peak, and trades warm pages for it. */
	warm_up(fd, 0, 16 * MIB);
	ASSERT_EQ(0, raw_trim(fd));
	warm_up(fd, 16 * MIB, MIB);
	child = fork();
	if (!child) {
		cgroup_join(CGROUP);
		warm_up(fd, 0, 16 * MIB);
		warm_up(fd, 17 * MIB, MIB);
		warm_up(fd, 32 * MIB, 8 * MIB);
		_exit(!memset(malloc(24 * MIB), 1, 24 * MIB) ||
		      warm_bytes(fd) > 9 * MIB);
	}
	EXPECT_EQ(0, reap(child));
	AWAIT((cgroup_set(CGROUP, "memory.reclaim", "32M"),
	       warm_bytes(fd) <= MIB));
	EXPECT_EQ(MIB, warm_bytes(fd));
	EXPECT_EQ(0, raw_check(fd));
}

TEST_F(warm, they_go_before_a_cgroup_refuses)
{
	int other = raw_open("", CONFIG(), 0);

	cgroup_make(CGROUP, "24M");
	cgroup_join(CGROUP);
	warm_up(self->fd, 0, 16 * MIB);
	warm_up(self->fd, 16 * MIB, 16 * MIB);
	EXPECT_EQ(0, raw_alloc(other, 16 * MIB, 0));
	EXPECT_EQ(0, warm_bytes(self->fd));
}

TEST_F(warm, they_go_for_a_cgroup_while_their_pool_is_busy)
{
	int other = raw_open("", CONFIG(), 0);
	pid_t child = fork();

	ASSERT_LE(0, child);
	while (!child)
		CHECK(!raw_check(self->fd));
	cgroup_make(CGROUP, "24M");
	cgroup_join(CGROUP);
	for (int round = 0; round < 5; round++) {
		warm_up(self->fd, 0, 16 * MIB);
		EXPECT_EQ(0, raw_alloc(other, 16 * MIB, 0));
		EXPECT_EQ(0, warm_bytes(self->fd));
		EXPECT_EQ(0, raw_free(other, 0));
	}
	EXPECT_EQ(SIGKILL, kill_and_reap(child));
}

TEST_F(warm, they_go_before_the_machine_refuses)
{
	int other = raw_open("", CONFIG(), 0);

	warm_up(self->fd, 0, FRAME);
	set_parameter("reserve", 4 * available_memory());
	EXPECT_EQ(-ENOMEM, raw_alloc(other, FRAME, 0));
	EXPECT_EQ(0, warm_bytes(self->fd));
}

TEST_F(warm, they_go_before_a_users_limit_is_passed)
{
	int one, two;

	warm_up(self->fd, 0, FRAME);
	set_parameter("user_max_bytes", 2 * FRAME);
	act_as(USER);
	one = raw_open("", CONFIG(), 0);
	two = raw_open("", CONFIG(), 0);
	warm_up(one, 0, FRAME);
	ASSERT_EQ(0, raw_alloc(two, FRAME, 0));
	EXPECT_EQ(FRAME, warm_bytes(one));
	EXPECT_EQ(FRAME, raw_alloc(two, FRAME, 0));
	EXPECT_EQ(0, raw_stats(one).resident_bytes);
	EXPECT_EQ(FRAME, warm_bytes(self->fd));
}

static int locked_pool(uint32_t flags, uint64_t size)
{
	return raw_open("",
			&ARG(mempool_config, .size = size,
			     .flags = flags | MEMPOOL_POOL_LOCKED),
			0);
}

TEST_F(warm, locked_pages_stay_within_the_creators_limit)
{
	struct rlimit limit = { 0, MIB };
	int one, two;

	ASSERT_EQ(0, setrlimit(RLIMIT_MEMLOCK, &limit));
	EXPECT_EQ(0, raw_alloc(locked_pool(variant->flags, 0), FRAME, 0));
	act_as(USER);
	EXPECT_EQ(-EPERM, locked_pool(variant->flags, 0));
	limit.rlim_cur = MIB;
	ASSERT_EQ(0, setrlimit(RLIMIT_MEMLOCK, &limit));
	EXPECT_EQ(-ENOMEM, locked_pool(variant->flags, MIB + 1));
	one = locked_pool(variant->flags, MIB / 2);
	two = locked_pool(variant->flags, 0);
	warm_up(one, 0, MIB);

	/* Whoever allocates, and warm pages give way. */
	act_as(0);
	EXPECT_EQ(-ENOMEM, raw_alloc(two, MIB, 0));
	EXPECT_EQ(0, raw_alloc(two, MIB / 2, 0));
	EXPECT_EQ(0, warm_bytes(one));
	close(one);
	EXPECT_EQ(MIB / 2, raw_alloc(two, MIB / 2, 0));
}

TEST_F_TIMEOUT(warm, locked_pages_never_swap, LONG_TEST)
{
	unsigned char in_ram[FRAME / PAGE];
	int locked;

	cgroup_make(CGROUP, "max");
	ASSERT_TRUE(cgroup_set(CGROUP, "memory.swap.max", "max"));
	cgroup_join(CGROUP);
	locked = locked_pool(variant->flags, FRAME / 2);
	ASSERT_EQ(0, raw_alloc(locked, FRAME, 0));
	ASSERT_EQ(0, raw_alloc(self->fd, FRAME, 0));
	ASSERT_TRUE(start_swap());
	/* Until the ordinary pool has gone. */
	AWAIT((cgroup_set(CGROUP, "memory.reclaim", "16M"),
	       cgroup_number(CGROUP, "memory.swap.current") >= FRAME));
	EXPECT_GE(cgroup_key(CGROUP, "memory.stat", "unevictable"), FRAME / 2);
	ASSERT_EQ(0, mincore(raw_map(locked, PROT_READ), FRAME, in_ram));
	EXPECT_TRUE(is_filled(in_ram, 1, sizeof(in_ram)));
	EXPECT_EQ(0, swapoff(DISK));
}

TEST_HARNESS_MAIN
