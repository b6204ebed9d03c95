/* SPDX-License-Identifier: GPL-2.0-only */
#ifndef MPOOL_HEAP_H
#define MPOOL_HEAP_H

#include <linux/rbtree.h>
#include <linux/types.h>

/**
 * DOC: The heap
 *
 * A heap places ranges in [0, size). It knows offsets and sizes and nothing
 * else, takes no lock and allocates nothing: the caller embeds a
 * &struct mpool_range in its own object.
 *
 * Free space has no objects of its own. Each range records the hole that
 * follows it, and an empty range at offset 0 records the first. A free only
 * widens the hole of the range before, so it merges at once and cannot fail.
 *
 * That serves the buddy system too. When buddies always merge, the free blocks
 * are exactly the largest aligned powers of two that tile each hole, so they
 * can be computed from the hole's two ends.
 */

#define MPOOL_GRANULE 16
#define MPOOL_ORDERS 48

/**
 * struct mpool_range - a placed range and the hole after it
 * @by_start: node in &mpool_heap.ranges
 * @start: first byte
 * @size: length
 * @hole: free bytes that follow
 * @subtree: what the holes in the subtree under @by_start offer
 * @subtree.longest: the longest of them
 * @subtree.orders: bit n is set if one has a buddy block of 2^n bytes
 * @by_hole: best-fit's node in &mpool_heap.holes, while @hole is not 0
 */
struct mpool_range {
	struct rb_node by_start;
	u64 start;
	u64 size;
	u64 hole;
	struct mpool_offer {
		u64 longest;
		u64 orders;
	} subtree;
	struct rb_node by_hole;
};

/**
 * struct mpool_heap - an address range under one policy
 * @policy: how ranges are placed
 * @size: length of the address range
 * @page_size: where buddy stops rounding to powers of two
 * @ranges: every range, by start
 * @head: the empty range that records the first hole
 * @taken: bytes in ranges
 * @nr_holes: holes that are not empty
 * @holes: best-fit only: ranges with a hole, by its length and then by start
 * @free_orders: buddy only: free blocks of 2^index bytes
 */
struct mpool_heap {
	const struct mpool_policy *policy;
	u64 size;
	u64 page_size;
	struct rb_root ranges;
	struct mpool_range head;
	u64 taken;
	u64 nr_holes;
	struct rb_root holes;
	u64 free_orders[MPOOL_ORDERS];
};

/**
 * struct mpool_policy - a rule for placement
 * @name: as users write it
 * @round: the length of the range that serves a request
 * @find: choose a start for a rounded size; returns the range before it
 * @allows: optional; whether a range may lie at this start
 * @track: optional; a hole is about to change (-1), or has changed (1)
 */
struct mpool_policy {
	const char *name;
	u64 (*round)(const struct mpool_heap *heap, u64 size);
	struct mpool_range *(*find)(struct mpool_heap *heap, u64 size,
				    u64 align, u64 *start);
	bool (*allows)(u64 start, u64 size);
	void (*track)(struct mpool_heap *heap, struct mpool_range *range,
		      int sign);
};

/* What mpool_heap_check_range() has seen so far. Start with zeroes. */
struct mpool_heap_tally {
	u64 taken;
	u64 nr_holes;
	u64 free_orders[MPOOL_ORDERS];
};

extern const struct mpool_policy mpool_first_fit, mpool_best_fit, mpool_buddy;

void mpool_heap_init(struct mpool_heap *heap, const struct mpool_policy *policy,
		     u64 size, u64 page_size);
int mpool_heap_alloc(struct mpool_heap *heap, struct mpool_range *range,
		     u64 size, u64 align);
int mpool_heap_alloc_at(struct mpool_heap *heap, struct mpool_range *range,
			u64 size, u64 start);
int mpool_heap_resize(struct mpool_heap *heap, struct mpool_range *range,
		      u64 size);
void mpool_heap_split(struct mpool_heap *heap, struct mpool_range *range,
		      struct mpool_range *tail, u64 start);
struct mpool_range *mpool_heap_free(struct mpool_heap *heap,
				    struct mpool_range *range);
struct mpool_range *mpool_heap_floor(const struct mpool_heap *heap, u64 offset);
u64 mpool_heap_longest_hole(const struct mpool_heap *heap);

const char *mpool_heap_check_range(const struct mpool_heap *heap,
				   const struct mpool_range *range,
				   struct mpool_heap_tally *tally);
const char *mpool_heap_check_policy(const struct mpool_heap *heap,
				    const struct mpool_range *range);
const char *mpool_heap_check_totals(const struct mpool_heap *heap,
				    const struct mpool_heap_tally *tally);

static inline struct mpool_range *mpool_range_of(const struct rb_node *node)
{
	return node ? rb_entry(node, struct mpool_range, by_start) : NULL;
}

static inline struct mpool_range *mpool_range_next(const struct mpool_range *r)
{
	return mpool_range_of(rb_next(&r->by_start));
}

static inline struct mpool_range *mpool_range_prev(const struct mpool_range *r)
{
	return mpool_range_of(rb_prev(&r->by_start));
}

static inline u64 mpool_range_end(const struct mpool_range *range)
{
	return range->start + range->size;
}

static inline u64 mpool_hole_end(const struct mpool_range *range)
{
	return mpool_range_end(range) + range->hole;
}

#endif /* MPOOL_HEAP_H */
