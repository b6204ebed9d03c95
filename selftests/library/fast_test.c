// SPDX-License-Identifier: MIT
/* The library's leases: what they save, and what they must not cost. */
#include "library_util.h"

#include <limits.h>
#include <sched.h>
#include <sys/ptrace.h>

#define LIVE 1024

FIXTURE(fast)
{
	struct mempool *pool;
};

POOL_VARIANTS(fast);
EACH_POLICY(fast, , 0);

FIXTURE_SETUP(fast)
{
	self->pool = mempool_create(NULL, CONFIG(.max = GIB), 0);
	ASSERT_NE(NULL, self->pool);
}

FIXTURE_TEARDOWN(fast)
{
	EXPECT_EQ(0, mempool_check(self->pool, NULL, 0));
}

/* Every system call that a child makes in @operations, from a cold start. */
static long count_system_calls(struct mempool *pool, size_t least, size_t most,
			       long operations)
{
	void *blocks[LIVE] = {}, **block;
	uint64_t seed = 6;
	long stops = 0;
	cpu_set_t one;
	int status;
	pid_t pid;

	/* Under emulation, waking another processor for each stop is slow. */
	CPU_ZERO(&one);
	CPU_SET(sched_getcpu(), &one);
	sched_setaffinity(0, sizeof(one), &one);
	pid = fork();
	if (!pid) {
		CHECK(!ptrace(PTRACE_TRACEME, 0, NULL, NULL) &&
		      !raise(SIGSTOP));
		for (; operations > 0; operations -= 2) {
			block = &blocks[next_random(&seed) % LIVE];
			CHECK(!mempool_free(pool, *block));
			*block = mempool_alloc(
				pool, least + next_random(&seed) %
						      (most - least + 1));
			CHECK(*block);
		}
		_exit(0);
	}
	while (status = reap(pid), WIFSTOPPED(status)) {
		ptrace(PTRACE_SYSCALL, pid, NULL, NULL);
		stops++;
	}
	/* One stop on the way in, and one on the way out. */
	return status ? LONG_MAX : stops / 2;
}

TEST_F_TIMEOUT(fast, makes_under_one_system_call_in_100_operations, LONG_TEST)
{
	EXPECT_LT(count_system_calls(self->pool, 16, KIB, 100000), 1000);
	EXPECT_LT(count_system_calls(self->pool, 4 * KIB, 64 * KIB, 200000),
		  2000);
}

TEST_F(fast, reuses_the_last_freed_block_first)
{
	static const int order[] = { 7, 0, 19, 3, 12 };
	void *blocks[20];
	int i;

	for (i = 0; i < 20; i++)
		blocks[i] = mempool_alloc(self->pool, 1000);
	for (i = 0; i < 5; i++)
		ASSERT_EQ(0, mempool_free(self->pool, blocks[order[i]]));
	while (i--)
		EXPECT_EQ(blocks[order[i]], mempool_alloc(self->pool, 1000));
}

TEST_F(fast, leases_start_small_and_count_as_cached)
{
	void *block = mempool_alloc(self->pool, 64);

	EXPECT_EQ(64, stats_of(self->pool).used_bytes);
	EXPECT_EQ(MEMPOOL_RUN_ALIGN - 64, stats_of(self->pool).cached_bytes);
	ASSERT_EQ(0, mempool_free(self->pool, block));
	EXPECT_EQ(MEMPOOL_RUN_ALIGN, stats_of(self->pool).cached_bytes);
	EXPECT_EQ(1, stats_of(self->pool).fast_frees);
	ASSERT_EQ(0, mempool_trim(self->pool));
	EXPECT_EQ(0, stats_of(self->pool).cached_bytes);
}

TEST_F(fast, a_size_that_is_no_longer_used_gives_way_to_growth)
{
	int i;

	ASSERT_EQ(0, mempool_free(self->pool,
				  mempool_alloc(self->pool, 64 * KIB)));
	for (i = 0; i < 1024; i++)
		ASSERT_NE(NULL, mempool_alloc(self->pool, 64));
	EXPECT_LT(stats_of(self->pool).cached_bytes, 16 * KIB);
}

TEST_F(fast, a_small_block_costs_the_kernel_under_three_bytes)
{
	int i;

	for (i = 0; i < 200000; i++)
		ASSERT_NE(NULL, mempool_alloc(self->pool, 16));
	EXPECT_LT(stats_of(self->pool).metadata_bytes, 3 * i);
}

TEST_F(fast, a_new_client_uses_the_slots_between_kept_blocks)
{
	struct mempool *worker;
	int i;

	for (i = 0; i < 50; i++) {
		worker = mempool_open_fd(mempool_fd(self->pool), 0);
		ASSERT_EQ(0, mempool_keep(worker, mempool_alloc(worker, 64)));
		mempool_close(worker);
	}
	EXPECT_EQ(50, stats_of(self->pool).kept_blocks);
	EXPECT_EQ(MEMPOOL_RUN_ALIGN, stats_of(self->pool).peak_bytes);
}

static struct mempool *new_pool(uint64_t max)
{
	struct mempool *pool =
		mempool_create(NULL, &ARG(mempool_config, .max = max), 0);

	CHECK(pool);
	return pool;
}

TEST(one_block_of_each_size_costs_far_less_than_a_page_each)
{
	struct mempool *pool = new_pool(GIB);

	for (size_t size = 16; size <= 4 * KIB; size += size / 16 + 16)
		ASSERT_NE(NULL, mempool_alloc(pool, size));
	EXPECT_LT(stats_of(pool).cached_bytes, 12 * MEMPOOL_RUN_ALIGN);
}

TEST(a_size_in_much_use_earns_its_own_class)
{
	static const size_t sizes[] = { 272, 1040, 4160 };
	struct mempool *pool = new_pool(GIB);
	char *block = NULL;

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		for (int count = 0; count < 200; count++) {
			block = mempool_calloc(pool, 1, sizes[i]);
			ASSERT_TRUE(is_filled(block, 0, sizes[i]));
			memset(block, 1, mempool_usable_size(pool, block));
		}
		EXPECT_EQ(sizes[i], raw_query(mempool_fd(pool),
					      mempool_offset(pool, block))
					    .class_size);
	}
}

TEST(a_small_pool_gives_each_size_its_own_class_at_once)
{
	struct mempool *pool = new_pool(MIB);

	EXPECT_EQ(272, mempool_usable_size(pool, mempool_alloc(pool, 260)));
	EXPECT_NE(NULL, mempool_alloc(pool, 5000));
	EXPECT_EQ(2, stats_of(pool).fast_allocs);
}

/* Leave no room but the slots of runs. */
static void fill_up(struct mempool *pool)
{
	uint64_t size;

	while ((size = stats_of(pool).largest_free_bytes))
		CHECK(mempool_alloc_flags(pool, 0, size, MEMPOOL_ALLOC_DIRECT,
					  0));
}

TEST(a_full_pool_reuses_a_slot_of_the_class_that_a_size_has_left)
{
	struct mempool *pool = new_pool(64 * MIB);
	void *first = mempool_alloc(pool, 272);

	for (int i = 0; i < 200; i++)
		ASSERT_NE(NULL, mempool_alloc(pool, 272));
	fill_up(pool);
	while (mempool_alloc(pool, 272))
		;
	ASSERT_EQ(0, mempool_free(pool, first));
	EXPECT_EQ(first, mempool_alloc(pool, 272));
}

TEST(a_full_pool_has_a_rare_size_use_the_slots_between_kept_blocks)
{
	struct mempool *pool = new_pool(64 * MIB);
	int gone = raw_rejoin(mempool_fd(pool), 0);

	ASSERT_EQ(0, raw_at(gone, MEMPOOL_IOC_KEEP, raw_alloc(gone, 1280, 0)));
	ASSERT_EQ(0, close(gone));
	fill_up(pool);
	EXPECT_NE(NULL, mempool_alloc(pool, 1280));
}

TEST(works_where_a_sandbox_forbids_membarrier)
{
	struct mempool *pool;
	void *block;

	ASSERT_EQ(0, forbid_membarrier());
	pool = mempool_create(NULL, NULL, 0);
	block = mempool_alloc(pool, 64);
	EXPECT_EQ(1, stats_of(pool).fast_allocs);
	EXPECT_EQ(0, mempool_free(pool, block));
	EXPECT_EQ(-ENOENT, ERR(mempool_free(pool, block)));
}

TEST_HARNESS_MAIN
