// SPDX-License-Identifier: GPL-2.0-only
/* First-fit and best-fit. */
#include "hole.h"

typedef struct mpool_range *search_fn(struct mpool_heap *heap, u64 size);

static struct mpool_range *lowest_hole(struct mpool_heap *heap, u64 size)
{
	struct mpool_range *range = mpool_range_of(heap->ranges.rb_node), *left;

	if (range->subtree.longest < size)
		return NULL;
	for (;;) {
		left = mpool_range_of(range->by_start.rb_left);
		if (left && left->subtree.longest >= size) {
			range = left;
			continue;
		}
		if (range->hole >= size)
			return range;
		range = mpool_range_of(range->by_start.rb_right);
	}
}

static struct mpool_range *smallest_hole(struct mpool_heap *heap, u64 size)
{
	struct rb_node *node = heap->holes.rb_node;
	struct mpool_range *range, *best = NULL;

	while (node) {
		range = rb_entry(node, struct mpool_range, by_hole);
		if (range->hole >= size) {
			best = range;
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return best;
}

/*
 * Trying hole after hole for an alignment would be a walk. So if the policy's
 * first choice fails it, ask for a length that fits at any start.
 */
static struct mpool_range *find_fit(struct mpool_heap *heap, search_fn *search,
				    u64 size, u64 align, u64 *start)
{
	struct mpool_range *prev = search(heap, size);

	if (prev && round_up(mpool_range_end(prev), align) + size >
			    mpool_hole_end(prev))
		prev = search(heap, size + align - MPOOL_GRANULE);
	if (prev)
		*start = round_up(mpool_range_end(prev), align);
	return prev;
}

static struct mpool_range *find_first(struct mpool_heap *heap, u64 size,
				      u64 align, u64 *start)
{
	return find_fit(heap, lowest_hole, size, align, start);
}

static struct mpool_range *find_best(struct mpool_heap *heap, u64 size,
				     u64 align, u64 *start)
{
	return find_fit(heap, smallest_hole, size, align, start);
}

static void track_by_length(struct mpool_heap *heap, struct mpool_range *range,
			    int sign)
{
	if (sign > 0)
		rb_add(&range->by_hole, &heap->holes, mpool_hole_less);
	else
		rb_erase(&range->by_hole, &heap->holes);
}

static u64 round_to_granule(const struct mpool_heap *heap, u64 size)
{
	return round_up(size, MPOOL_GRANULE);
}

const struct mpool_policy mpool_first_fit = {
	.name = "first-fit",
	.round = round_to_granule,
	.find = find_first,
};

const struct mpool_policy mpool_best_fit = {
	.name = "best-fit",
	.round = round_to_granule,
	.find = find_best,
	.track = track_by_length,
};
