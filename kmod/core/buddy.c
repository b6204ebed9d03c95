// SPDX-License-Identifier: GPL-2.0-only
/* The buddy system, over holes: see mpool_tile(). */
#include "hole.h"

static u64 covering_block(u64 size)
{
	return size <= MPOOL_GRANULE ? MPOOL_GRANULE : 1ULL << fls64(size - 1);
}

static u64 buddy_round(const struct mpool_heap *heap, u64 size)
{
	if (size > heap->page_size)
		return round_up(size, heap->page_size);
	return covering_block(size);
}

static bool buddy_allows(u64 start, u64 size)
{
	return !(start & (covering_block(size) - 1));
}

static struct mpool_range *buddy_find(struct mpool_heap *heap, u64 size,
				      u64 align, u64 *start)
{
	struct mpool_range *range = mpool_range_of(heap->ranges.rb_node), *left;
	u64 block = range->subtree.orders & -covering_block(max(size, align));
	struct mpool_tiling tiling;

	if (!block)
		return NULL;
	block &= -block;

	for (;;) {
		left = mpool_range_of(range->by_start.rb_left);
		if (left && (left->subtree.orders & block)) {
			range = left;
			continue;
		}
		tiling = mpool_tile(range);
		if ((tiling.rising | tiling.falling) & block)
			break;
		range = mpool_range_of(range->by_start.rb_right);
	}

	/* Skip the blocks that come before this one in the hole. */
	*start = mpool_range_end(range);
	if (tiling.rising & block)
		*start += tiling.rising & (block - 1);
	else
		*start += tiling.rising + round_down(tiling.falling, 2 * block);
	return range;
}

static void buddy_track(struct mpool_heap *heap, struct mpool_range *range,
			int sign)
{
	mpool_count_blocks(heap->free_orders, range, sign);
}

const struct mpool_policy mpool_buddy = {
	.name = "buddy",
	.round = buddy_round,
	.find = buddy_find,
	.allows = buddy_allows,
	.track = buddy_track,
};
