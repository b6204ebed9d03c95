// SPDX-License-Identifier: MIT
/* Pools whose offsets do not fit in 32 bits. */
#include "util.h"

FIXTURE(large){};
POOL_VARIANTS(large);
EACH_POLICY(large, , 0);
POOL_VARIANT(large, isolated, MEMPOOL_BEST_FIT, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(large)
{
}

FIXTURE_TEARDOWN(large)
{
}

/* An offset cut to 32 bits would land on the block at 0. */
TEST_F(large, a_pool_works_past_4_gib)
{
	int fd = raw_open("", CONFIG(.max = 9 * GIB), 0);
	int other = raw_rejoin(fd, 0);
	char *base = raw_map(fd, READ_WRITE), *view = raw_map(other, PROT_READ);
	struct mempool_ioc_lease run =
		ARG(mempool_ioc_lease, .flags = MEMPOOL_ALLOC_AT,
		    .offset = 8 * GIB, .class_size = 64, .slots = 8);
	int64_t high = raw_alloc_with(fd, ARG(mempool_ioc_alloc,
					      .flags = MEMPOOL_ALLOC_AT,
					      .size = PAGE, .offset = 4 * GIB));
	unsigned char *states;

	ASSERT_EQ(4 * GIB, high);
	ASSERT_EQ(0, raw_alloc_with(fd, ARG(mempool_ioc_alloc, .size = PAGE,
					    .flags = MEMPOOL_ALLOC_AT)));
	memset(base, 1, PAGE);
	ASSERT_EQ(0, raw_resize(fd, high, MIB));
	memset(base + high, 2, MIB);
	ASSERT_EQ(0, raw_accept(other, 1));
	ASSERT_EQ(0, raw_send(fd, MEMPOOL_IOC_GIVE, high,
			      raw_info(other).client, 0));
	ASSERT_EQ(high, raw_receive(other, 0));
	EXPECT_TRUE(is_filled(view + high, 2, MIB));
	EXPECT_EQ(variant->flags ? -1 : 2, peek(base + high));

	ASSERT_EQ(0, raw(fd, MEMPOOL_IOC_LEASE, &run));
	states = mmap(NULL, raw_info(fd).control_size, READ_WRITE, MAP_SHARED,
		      fd, MEMPOOL_CONTROL_OFFSET);
	states[run.states + 1] = MEMPOOL_SLOT_USED;
	EXPECT_EQ(3, poke(base + 8 * GIB + 64, 3));
	EXPECT_EQ(0, raw_free(fd, 8 * GIB + 64));
	EXPECT_EQ(0, raw_at(fd, MEMPOOL_IOC_END_LEASE, 8 * GIB));

	EXPECT_EQ(0, raw_free(other, high));
	EXPECT_EQ(0, raw_trim(other));
	EXPECT_EQ(-1, peek(view + high));
	EXPECT_TRUE(is_filled(base, 1, PAGE));
	EXPECT_EQ(9 * GIB - PAGE, raw_stats(fd).free_bytes);
	EXPECT_EQ(0, raw_check(fd));
}

TEST_HARNESS_MAIN
