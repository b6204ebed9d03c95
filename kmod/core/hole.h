/* SPDX-License-Identifier: GPL-2.0-only */
/* Arithmetic on holes, private to the core. */
#ifndef MPOOL_HOLE_H
#define MPOOL_HOLE_H

#include <linux/bitops.h>
#include <linux/kernel.h>

#include "heap.h"

/*
 * The buddy blocks of a hole grow from its start up to its best aligned point,
 * and shrink from there to its end. So the bits of the two distances to that
 * point are the blocks' sizes.
 */
struct mpool_tiling {
	u64 rising;
	u64 falling;
};

static inline struct mpool_tiling mpool_tile(const struct mpool_range *range)
{
	u64 start = mpool_range_end(range), end = start + range->hole, peak;

	if (!range->hole)
		return (struct mpool_tiling){ 0, 0 };
	peak = round_down(end, 1ULL << (fls64(start ^ end) - 1));
	return (struct mpool_tiling){ peak - start, end - peak };
}

static inline void mpool_count_blocks(u64 *counts,
				      const struct mpool_range *range, int sign)
{
	struct mpool_tiling tiling = mpool_tile(range);
	u64 bits;

	for (bits = tiling.rising; bits; bits &= bits - 1)
		counts[fls64(bits & -bits) - 1] += sign;
	for (bits = tiling.falling; bits; bits &= bits - 1)
		counts[fls64(bits & -bits) - 1] += sign;
}

static inline void mpool_add_offer(struct mpool_offer *offer,
				   const struct rb_node *child)
{
	const struct mpool_range *range = mpool_range_of(child);

	if (!range)
		return;
	if (range->subtree.longest > offer->longest)
		offer->longest = range->subtree.longest;
	offer->orders |= range->subtree.orders;
}

/* What &mpool_range.subtree should be, given the range's children. */
static inline struct mpool_offer mpool_offer_of(const struct mpool_range *range)
{
	struct mpool_tiling tiling = mpool_tile(range);
	struct mpool_offer offer = { range->hole,
				     tiling.rising | tiling.falling };

	mpool_add_offer(&offer, range->by_start.rb_left);
	mpool_add_offer(&offer, range->by_start.rb_right);
	return offer;
}

static inline bool mpool_offer_is_current(const struct mpool_range *range,
					  struct mpool_offer offer)
{
	return range->subtree.longest == offer.longest &&
	       range->subtree.orders == offer.orders;
}

/* Best-fit's order: by length, then by address. */
static inline bool mpool_hole_less(struct rb_node *a, const struct rb_node *b)
{
	const struct mpool_range *x = rb_entry(a, struct mpool_range, by_hole);
	const struct mpool_range *y = rb_entry(b, struct mpool_range, by_hole);

	return x->hole != y->hole ? x->hole < y->hole : x->start < y->start;
}

#endif /* MPOOL_HOLE_H */
