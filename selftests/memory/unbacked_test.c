// SPDX-License-Identifier: MIT
/* A pool that places offsets, and has no pages. */
#include "util.h"

#include <sys/mman.h>

#define UNBACKED(more, ...)                                                    \
	raw_open("",                                                           \
		 &ARG(mempool_config, .flags = MEMPOOL_POOL_UNBACKED | (more), \
		      __VA_ARGS__),                                            \
		 0)

TEST(places_more_than_the_machine_has)
{
	const uint64_t large = 100ULL << 30;
	int fd = UNBACKED(0, .max = 4 * large);

	ASSERT_LE(0, fd);
	EXPECT_EQ(0, raw_alloc(fd, large, MEMPOOL_ALLOC_ZERO));
	EXPECT_EQ(0, raw_resize(fd, 0, 2 * large));
	EXPECT_EQ(2 * large, raw_alloc(fd, 64, MEMPOOL_ALLOC_ZERO));
	EXPECT_EQ(2 * large + 64, raw_stats(fd).used_bytes);
	EXPECT_EQ(0, raw_stats(fd).resident_bytes);
	EXPECT_EQ(0, raw_check(fd));
	EXPECT_EQ(0, raw_at(fd, MEMPOOL_IOC_SEAL, 0));
	EXPECT_EQ(0, raw_free(fd, 0));
	EXPECT_EQ(0, raw_stats(fd).warm_bytes);
	EXPECT_EQ(0, raw_check(fd));
	close(fd);
}

TEST(has_no_page_to_touch)
{
	int fd = UNBACKED(0, .max = MIB);
	char *base = raw_map(fd, PROT_READ | PROT_WRITE);

	ASSERT_EQ(0, raw_alloc(fd, MIB, 0));
	EXPECT_GT(0, peek(base));
	EXPECT_EQ(0, raw_stats(fd).resident_bytes);
}

TEST(refuses_the_settings_of_pages)
{
	EXPECT_EQ(-EINVAL, UNBACKED(0, .size = MIB));
	EXPECT_EQ(-EINVAL, UNBACKED(MEMPOOL_POOL_HUGE));
	EXPECT_EQ(-EINVAL, UNBACKED(MEMPOOL_POOL_LOCKED));
	EXPECT_EQ(-EINVAL, UNBACKED(MEMPOOL_POOL_ISOLATED));
	EXPECT_EQ(-EINVAL, UNBACKED(MEMPOOL_POOL_SAME_ADDRESS));
}

TEST_HARNESS_MAIN
