// SPDX-License-Identifier: MIT
/* Private pools and the classic calls, which have their bytes in private memory. */
#include "library_util.h"

#include <mempool/pool.h>
#include <sys/resource.h>

#define PRIVATE(...)                                            \
	mempool_create(NULL, &ARG(mempool_config, __VA_ARGS__), \
		       MEMPOOL_OPEN_PRIVATE)

static pid_t fork_without_handlers(void)
{
	return syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
}

TEST(a_child_without_handlers_has_a_pool_of_its_own)
{
	struct mempool *pool = PRIVATE(.max = 16 * MIB);
	char *small = strcpy(mempool_alloc(pool, 10), "parent");
	uint64_t client = mempool_client(pool);
	pid_t pid = fork_without_handlers();

	if (!pid) {
		CHECK(!strcmp(small, "parent"));
		*small = 0;
		CHECK(mempool_alloc(pool, 10) && mempool_alloc(pool, MIB));
		CHECK(stats_of(pool).used_blocks == 3);
		CHECK(mempool_client(pool) != client);
		CHECK(!mempool_free(pool, small) &&
		      !mempool_check(pool, NULL, 0));
		mempool_close(pool);
		_exit(0);
	}
	EXPECT_EQ(0, reap(pid));
	EXPECT_STREQ("parent", small);
	EXPECT_EQ(1, stats_of(pool).used_blocks);
}

/* The module accepts every offset that the library has chosen meanwhile. */
TEST(goes_on_without_the_module_and_comes_back)
{
	struct rlimit old, none;
	uint64_t seed = 1;

	ASSERT_EQ(0, getrlimit(RLIMIT_NOFILE, &old));
	none = (struct rlimit){ 0, old.rlim_max };
	for (int policy = 0; policy <= MEMPOOL_BUDDY; policy++) {
		struct mempool *pool =
			PRIVATE(.max = 64 * MIB, .policy = policy);
		void *blocks[64] = {}, **slot;
		struct mempool_stats stats;

		close(mempool_fd(pool));
		ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &none));
		for (int i = 0; i < 1000; i++) {
			slot = &blocks[i < 64 ? i : next_random(&seed) % 64];
			*slot = mempool_realloc(pool, *slot,
						next_random(&seed) %
							(64 << i % 12));
			ASSERT_NE(NULL, *slot);
		}
		EXPECT_EQ(-EBADF,
			  ERR(mempool_get_stats(pool, &stats, sizeof(stats))));
		ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &old));
		EXPECT_EQ(64, stats_of(pool).used_blocks);
		EXPECT_EQ(64, mempool_free_batch(pool, blocks, 64));
		EXPECT_EQ(0, stats_of(pool).used_blocks);
		EXPECT_EQ(0, mempool_check(pool, NULL, 0));
		mempool_close(pool);
	}
}

TEST(keeps_to_its_settings)
{
	struct mempool *pool = PRIVATE(.size = MIB, .max = 4 * MIB,
				       .quota = 2 * MIB, .class_count = 1,
				       .classes = { 100 },
				       .flags = MEMPOOL_POOL_ISOLATED);
	struct mempool_info info;
	char *block;

	ASSERT_EQ(0, mempool_get_info(pool, &info, sizeof(info)));
	EXPECT_EQ(MIB, info.size);
	EXPECT_EQ(MEMPOOL_POOL_ISOLATED, info.pool_flags);
	EXPECT_EQ(MIB, heap_bytes(pool));
	EXPECT_EQ(112, mempool_usable_size(pool, mempool_alloc(pool, 1)));
	EXPECT_EQ(-EDQUOT, PTR_ERR(mempool_alloc(pool, 3 * MIB)));
	EXPECT_EQ(-ENOMEM, PTR_ERR(mempool_alloc(pool, 5 * MIB)));
	block = memset(mempool_alloc(pool, 1000), 1, 1000);
	EXPECT_EQ(0, mempool_free(pool, block));
	EXPECT_EQ(-ENOENT, ERR(mempool_free(pool, block)));
	EXPECT_TRUE(is_filled(mempool_alloc(pool, 1000), 0, 1000));

	EXPECT_EQ(-EINVAL, PTR_ERR(PRIVATE(.flags = MEMPOOL_POOL_LOCKED)));
	EXPECT_EQ(-EINVAL, PTR_ERR(PRIVATE(.size = 2 * MIB, .max = MIB)));
	EXPECT_EQ(-EINVAL, PTR_ERR(PRIVATE(.policy = 9)));
}

TEST(a_block_lasts_as_long_as_any_holder)
{
	struct mempool *pool = PRIVATE(.max = 16 * MIB);

	for (size_t size = 64; size <= MIB; size *= 128) {
		char *block = strcpy(mempool_alloc(pool, size), "named");

		EXPECT_EQ(-EINVAL, ERR(mempool_give(pool, block, 1, 0)));
		ASSERT_EQ(0, mempool_publish(pool, "a", block, 0));
		EXPECT_EQ(0, mempool_free(pool, block));
		EXPECT_EQ(-EPERM, ERR(mempool_free(pool, block)));
		EXPECT_EQ(block, mempool_lookup(pool, "a", 0));
		EXPECT_STREQ("named", block);
		EXPECT_EQ(0, mempool_free(pool, block));
		EXPECT_EQ(0, mempool_unpublish(pool, "a"));
		EXPECT_EQ(0, mempool_usable_size(pool, block));

		block = mempool_alloc_flags(pool, 0, size, MEMPOOL_ALLOC_KEPT,
					    0);
		EXPECT_EQ(1, stats_of(pool).kept_blocks);
		EXPECT_EQ(0, mempool_free(pool, block));
		EXPECT_EQ(0, stats_of(pool).used_blocks);
	}
	EXPECT_EQ(0, mempool_check(pool, NULL, 0));
}

static int count_used(const struct mempool_block *block, void *count)
{
	*(int *)count += !!(block->state & MEMPOOL_BLOCK_USED);
	return 0;
}

static long mapped_pages(void)
{
	char text[32];

	read_text("/proc/self/statm", text);
	return atol(text);
}

TEST(shows_its_blocks_and_leaves_no_mapping)
{
	long before = mapped_pages();
	struct mempool *pool = PRIVATE(.max = 16 * MIB);
	int walked = 0, leaked = 0;
	void *blocks[3];

	ASSERT_EQ(3, mempool_alloc_batch(pool, blocks, 3, 64, 0));
	ASSERT_NE(NULL, mempool_alloc(pool, MIB));
	EXPECT_EQ(0, mempool_walk(pool, count_used, &walked));
	mempool_on_leak(pool, count_used, &leaked);
	mempool_close(pool);
	EXPECT_EQ(4, walked);
	EXPECT_EQ(4, leaked);
	EXPECT_EQ(before, mapped_pages());
}

TEST(the_classic_calls_take_addresses_as_they_go)
{
	struct rlimit limit = { 256 * MIB, 256 * MIB };
	char *block;

	ASSERT_EQ(0, setrlimit(RLIMIT_AS, &limit));
	block = l_malloc(200 * MIB);
	ASSERT_NE(NULL, block);
	EXPECT_EQ(NULL, palloc(200 * MIB));
	l_free(block);
	EXPECT_NE(NULL, palloc(200 * MIB));
}

TEST_HARNESS_MAIN
