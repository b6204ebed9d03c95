// SPDX-License-Identifier: MIT
/* Pools of huge pages, and what they are made of where there are none. */
#include "limits_util.h"

#define HUGE ((long)MEMPOOL_HUGE_PAGE)
#define THP "/sys/kernel/mm/transparent_hugepage/"

FIXTURE(huge)
{
	struct mempool *pool;
	int fd;
	long unit;
};

FIXTURE_VARIANT(huge)
{
	bool denied;
};

FIXTURE_VARIANT_ADD(huge, allowed){ false };
FIXTURE_VARIANT_ADD(huge, denied){ true };

FIXTURE_SETUP(huge)
{
	char size[32];

	read_text(THP "hpage_pmd_size", size);
	self->unit = atol(size) == HUGE ? HUGE : PAGE;
	self->pool = mempool_create(NULL,
				    &ARG(mempool_config, .max = 15 * MIB,
					 .flags = MEMPOOL_POOL_HUGE),
				    0);
	ASSERT_NE(NULL, self->pool);
	self->fd = mempool_fd(self->pool);
	if (variant->denied)
		ASSERT_TRUE(write_file(THP "shmem_enabled", "deny"));
}

FIXTURE_TEARDOWN_PARENT(huge)
{
	EXPECT_TRUE(write_file(THP "shmem_enabled", "never"));
}

TEST_F(huge, a_block_is_mapped_by_huge_pages_where_there_are_any)
{
	char *block = mempool_calloc(self->pool, 2, HUGE);
	bool huge = !variant->denied && self->unit == HUGE;

	ASSERT_NE(NULL, block);
	EXPECT_TRUE(is_filled(block, 0, HUGE));
	memset(block, 5, 2 * HUGE);
	EXPECT_EQ(huge ? 2 * HUGE : 0,
		  number_after("/proc/self/smaps_rollup", "ShmemPmdMapped:") *
			  KIB);
	EXPECT_EQ(2 * HUGE, stats_of(self->pool).resident_bytes);
	ASSERT_EQ(0, mempool_free(self->pool, block));
	ASSERT_EQ(block, mempool_calloc(self->pool, 2, HUGE));
	EXPECT_TRUE(is_filled(block, 0, 2 * HUGE));
}

TEST_F(huge, blocks_share_a_unit_that_goes_with_the_last_of_them)
{
	char *base = mempool_at(self->pool, 0);
	long unit = self->unit;
	int fd = self->fd;

	EXPECT_EQ(16 * MIB, raw_info(fd).max);
	ASSERT_EQ(unit + 64, alloc_at(fd, unit + 64, 16));
	EXPECT_EQ(unit, raw_stats(fd).resident_bytes);
	ASSERT_EQ(2 * unit - 16, alloc_at(fd, 2 * unit - 16, 32));
	EXPECT_EQ(2 * unit, raw_stats(fd).resident_bytes);
	memset(base + unit + 64, 7, 16);
	memset(base + 2 * unit - 16, 8, 32);
	EXPECT_EQ(-1, peek(base));

	ASSERT_EQ(0, raw_free(fd, 2 * unit - 16));
	EXPECT_EQ(unit, raw_stats(fd).warm_bytes);
	EXPECT_EQ(0, raw_check(fd));
	EXPECT_EQ(unit, raw_trimmed(fd));
	EXPECT_TRUE(is_filled(base + unit + 64, 7, 16));
	ASSERT_EQ(0, raw_free(fd, unit + 64));
	EXPECT_EQ(0, raw_trimmed(fd));
	EXPECT_EQ(-1, peek(base + unit));
}

TEST(an_isolated_pool_cannot_have_them)
{
	EXPECT_EQ(-EINVAL,
		  raw_open("",
			   &ARG(mempool_config, .flags = MEMPOOL_POOL_HUGE |
							 MEMPOOL_POOL_ISOLATED),
			   0));
}

TEST_HARNESS_MAIN
