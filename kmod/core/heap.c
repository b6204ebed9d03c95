// SPDX-License-Identifier: GPL-2.0-only
/* The tree of ranges, and the splitting and merging of holes. */
#include <linux/errno.h>
#include <linux/rbtree_augmented.h>

#include "hole.h"

static inline bool update_offer(struct mpool_range *range, bool stop_if_current)
{
	struct mpool_offer offer = mpool_offer_of(range);

	if (stop_if_current && mpool_offer_is_current(range, offer))
		return true;
	range->subtree = offer;
	return false;
}

/* clang-format off */
RB_DECLARE_CALLBACKS(static, offer_callbacks, struct mpool_range, by_start,
		     subtree, update_offer)
/* clang-format on */

static void track_hole(struct mpool_heap *heap, struct mpool_range *range,
		       int sign)
{
	if (!range->hole)
		return;
	heap->nr_holes += sign;
	if (heap->policy->track)
		heap->policy->track(heap, range, sign);
}

static void reshape(struct mpool_heap *heap, struct mpool_range *range,
		    u64 size, u64 hole)
{
	track_hole(heap, range, -1);
	heap->taken += size - range->size;
	range->size = size;
	range->hole = hole;
	track_hole(heap, range, 1);
	offer_callbacks_propagate(&range->by_start, NULL);
}

/* Put @range at @start, which lies in the hole after @prev. */
static void place(struct mpool_heap *heap, struct mpool_range *range,
		  struct mpool_range *prev, u64 start, u64 size)
{
	struct rb_node *parent = &prev->by_start, **link = &parent->rb_right;
	u64 hole_end = mpool_hole_end(prev);

	while (*link) {
		parent = *link;
		link = &parent->rb_left;
	}
	*range = (struct mpool_range){ .start = start };
	rb_link_node(&range->by_start, parent, link);
	/* The new hole first: it usually leaves the upper levels as they are. */
	reshape(heap, range, size, hole_end - start - size);
	reshape(heap, prev, prev->size, start - mpool_range_end(prev));
	rb_insert_augmented(&range->by_start, &heap->ranges, &offer_callbacks);
}

/* Returns 0 for a size that cannot fit, so that nothing later overflows. */
static u64 round_size(const struct mpool_heap *heap, u64 size)
{
	return size > heap->size ? 0 : heap->policy->round(heap, size ?: 1);
}

static bool allowed(const struct mpool_heap *heap, u64 start, u64 size)
{
	return !heap->policy->allows || heap->policy->allows(start, size);
}

/**
 * mpool_heap_init() - make an empty heap
 * @heap: the heap, which must not move afterwards
 * @policy: how to place ranges
 * @size: a multiple of @page_size, below 2^(MPOOL_ORDERS - 1)
 * @page_size: a power of two
 */
void mpool_heap_init(struct mpool_heap *heap, const struct mpool_policy *policy,
		     u64 size, u64 page_size)
{
	*heap = (struct mpool_heap){
		.policy = policy,
		.size = size,
		.page_size = page_size,
	};
	rb_link_node(&heap->head.by_start, NULL, &heap->ranges.rb_node);
	rb_insert_color(&heap->head.by_start, &heap->ranges);
	reshape(heap, &heap->head, 0, size);
}

/**
 * mpool_heap_alloc() - place a range where the policy says
 * @heap: the heap
 * @range: filled in; its size is @size as the policy rounds it
 * @size: bytes wanted
 * @align: a power of two no larger than the largest heap
 *
 * Return: 0, or -ENOMEM with nothing changed.
 */
int mpool_heap_alloc(struct mpool_heap *heap, struct mpool_range *range,
		     u64 size, u64 align)
{
	struct mpool_range *prev;
	u64 start;

	size = round_size(heap, size);
	if (!size)
		return -ENOMEM;
	prev = heap->policy->find(heap, size, align, &start);
	if (!prev)
		return -ENOMEM;
	place(heap, range, prev, start, size);
	return 0;
}

/**
 * mpool_heap_alloc_at() - place a range where the caller says
 * @heap: the heap
 * @range: as for mpool_heap_alloc()
 * @size: bytes wanted
 * @start: a multiple of MPOOL_GRANULE
 *
 * Return: 0, or -ENOMEM with nothing changed.
 */
int mpool_heap_alloc_at(struct mpool_heap *heap, struct mpool_range *range,
			u64 size, u64 start)
{
	struct mpool_range *prev = mpool_heap_floor(heap, start);

	size = round_size(heap, size);
	if (!size || start >= heap->size || start < mpool_range_end(prev) ||
	    start + size > mpool_hole_end(prev) || !allowed(heap, start, size))
		return -ENOMEM;
	place(heap, range, prev, start, size);
	return 0;
}

/**
 * mpool_heap_resize() - grow or shrink a range in place
 * @heap: the heap
 * @range: a placed range
 * @size: bytes wanted
 *
 * Return: 0, or -ENOMEM with nothing changed. Shrinking cannot fail.
 */
int mpool_heap_resize(struct mpool_heap *heap, struct mpool_range *range,
		      u64 size)
{
	u64 room = range->size + range->hole;

	size = round_size(heap, size);
	if (!size || size > room || !allowed(heap, range->start, size))
		return -ENOMEM;
	reshape(heap, range, size, room - size);
	return 0;
}

/**
 * mpool_heap_split() - cut a range in two, whatever the policy would allow
 * @heap: the heap
 * @range: a placed range; it is removed if nothing is left of it
 * @tail: filled in
 * @start: where @tail begins: a multiple of MPOOL_GRANULE within @range
 *
 * A piece can be split again or freed, but not resized.
 */
void mpool_heap_split(struct mpool_heap *heap, struct mpool_range *range,
		      struct mpool_range *tail, u64 start)
{
	u64 size = mpool_range_end(range) - start;

	if (start == range->start)
		range = mpool_heap_free(heap, range);
	else
		reshape(heap, range, range->size - size, range->hole + size);
	place(heap, tail, range, start, size);
}

/**
 * mpool_heap_free() - remove a range
 * @heap: the heap
 * @range: a placed range; its start and size stay readable
 *
 * Return: the range whose hole now covers it.
 */
struct mpool_range *mpool_heap_free(struct mpool_heap *heap,
				    struct mpool_range *range)
{
	struct mpool_range *prev = mpool_range_prev(range);

	track_hole(heap, range, -1);
	heap->taken -= range->size;
	reshape(heap, prev, prev->size, prev->hole + range->size + range->hole);
	rb_erase_augmented(&range->by_start, &heap->ranges, &offer_callbacks);
	return prev;
}

/**
 * mpool_heap_floor() - find the range that has an offset in it or in its hole
 * @heap: the heap
 * @offset: any value
 *
 * Return: the last range that starts at or before @offset; may be the head.
 */
struct mpool_range *mpool_heap_floor(const struct mpool_heap *heap, u64 offset)
{
	struct rb_node *node = heap->ranges.rb_node, *found = NULL;

	while (node) {
		if (mpool_range_of(node)->start <= offset) {
			found = node;
			node = node->rb_right;
		} else {
			node = node->rb_left;
		}
	}
	return mpool_range_of(found);
}

/**
 * mpool_heap_longest_hole() - measure the longest free range
 * @heap: the heap
 *
 * Return: its length.
 */
u64 mpool_heap_longest_hole(const struct mpool_heap *heap)
{
	return mpool_range_of(heap->ranges.rb_node)->subtree.longest;
}
