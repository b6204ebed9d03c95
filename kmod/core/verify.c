// SPDX-License-Identifier: GPL-2.0-only
/* The heap's invariants, one range at a time so that the caller can pause. */
#include "hole.h"

static bool indexed_by_length(const struct mpool_heap *heap,
			      const struct mpool_range *range)
{
	struct rb_node *node = heap->holes.rb_node;

	while (node && node != &range->by_hole)
		node = mpool_hole_less(node, &range->by_hole) ? node->rb_right :
								node->rb_left;
	return node;
}

/**
 * mpool_heap_check_range() - verify one range against its neighbours
 * @heap: the heap
 * @range: a placed range, or the head
 * @tally: sums for mpool_heap_check_totals()
 *
 * Return: NULL, or the rule that is broken.
 */
const char *mpool_heap_check_range(const struct mpool_heap *heap,
				   const struct mpool_range *range,
				   struct mpool_heap_tally *tally)
{
	const struct mpool_range *next = mpool_range_next(range);
	const struct mpool_policy *policy = heap->policy;

	if ((range->start | range->size | range->hole) % MPOOL_GRANULE)
		return "a range is not aligned to the granule";
	if (range->start > heap->size || range->size > heap->size ||
	    range->hole > heap->size)
		return "a range lies outside the heap";
	if (mpool_hole_end(range) != (next ? next->start : heap->size))
		return "a hole does not reach exactly to the next range";
	if (!mpool_offer_is_current(range, mpool_offer_of(range)))
		return "a subtree's summary is stale";
	if (range != &heap->head && !range->size)
		return "a range is empty";
	if (policy == &mpool_best_fit && range->hole &&
	    !indexed_by_length(heap, range))
		return "a hole is missing from the index by length";

	tally->taken += range->size;
	tally->nr_holes += !!range->hole;
	if (policy == &mpool_buddy)
		mpool_count_blocks(tally->free_orders, range, 1);
	return NULL;
}

/**
 * mpool_heap_check_policy() - verify that the policy could have placed a range
 * @heap: the heap
 * @range: the head, or a placed range that is no piece of a split one
 *
 * Return: NULL, or the rule that is broken.
 */
const char *mpool_heap_check_policy(const struct mpool_heap *heap,
				    const struct mpool_range *range)
{
	const struct mpool_policy *policy = heap->policy;

	if (range != &heap->head &&
	    (policy->round(heap, range->size) != range->size ||
	     (policy->allows && !policy->allows(range->start, range->size))))
		return "a range breaks the policy's rule for size or place";
	return NULL;
}

/**
 * mpool_heap_check_totals() - verify the heap's counters
 * @heap: the heap, unchanged since the first range was checked
 * @tally: the sums over every range, the head included
 *
 * Return: NULL, or the rule that is broken.
 */
const char *mpool_heap_check_totals(const struct mpool_heap *heap,
				    const struct mpool_heap_tally *tally)
{
	int order;

	if (tally->taken != heap->taken)
		return "the count of taken bytes is wrong";
	if (tally->nr_holes != heap->nr_holes)
		return "the count of holes is wrong";
	for (order = 0; order < MPOOL_ORDERS; order++)
		if (tally->free_orders[order] != heap->free_orders[order])
			return "a count of free buddy blocks is wrong";
	return NULL;
}
