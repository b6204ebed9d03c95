// SPDX-License-Identifier: MIT
/* Blocks that the pool holds from the start. */
#include "util.h"

FIXTURE(any)
{
	struct mempool *a, *b;
};

POOL_VARIANTS(any);
FAST_AND_PLAIN(any, 0);
POOL_VARIANT(any, isolated, MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(any)
{
	self->a = mempool_create(NULL, CONFIG(.max = 64 * MIB), 0);
	ASSERT_NE(NULL, self->a);
	self->b = mempool_open_fd(mempool_fd(self->a), 0);
	ASSERT_NE(NULL, self->b);
}

FIXTURE_TEARDOWN(any)
{
	EXPECT_EQ(0, mempool_check(self->b, NULL, 0));
}

TEST_F(any, a_kept_block_outlives_its_allocator)
{
	static const size_t sizes[] = { 0, 100, 5000, MIB };
	uint64_t offsets[4];
	void *blocks[3];
	int i;

	for (i = 0; i < 4; i++)
		offsets[i] = mempool_offset(
			self->a, mempool_alloc_flags(self->a, 0, sizes[i],
						     MEMPOOL_ALLOC_KEPT, 0));
	EXPECT_EQ(3, mempool_alloc_batch(self->a, blocks, 3, 64,
					 MEMPOOL_ALLOC_KEPT));
	mempool_close(self->a);
	EXPECT_EQ(7, stats_of(self->b).kept_blocks);
	for (i = 0; i < 4; i++)
		EXPECT_EQ(0, mempool_free(self->b,
					  mempool_at(self->b, offsets[i])));
	EXPECT_EQ(3, stats_of(self->b).used_blocks);
}

TEST_HARNESS_MAIN
