// SPDX-License-Identifier: GPL-2.0-only
/*
 * Extents and the pages under them. A page is committed while it lies below
 * the pool's size, while an extent touches it, or while it is retained. Pages
 * are committed and punched with the pool unlocked.
 */
#include "mpool.h"
#include "trace.h"

/* Free pages kept, so that a block that comes and goes does not thrash. */
#define RETAINED_BYTES SZ_256K

/* Free pages on their way out. An extent placed over them must wait. */
struct punch {
	struct list_head link;
	struct mpool_span span;
};

static u64 span_length(struct mpool_span span)
{
	return span.end - span.start;
}

static bool spans_overlap(struct mpool_span a, struct mpool_span b)
{
	return a.start < b.end && b.start < a.end;
}

/* The pages that need to be committed for [start, end) of @range alone. */
static struct mpool_span own_pages(const struct mpool_pool *pool,
				   const struct mpool_range *range, u64 start,
				   u64 end)
{
	u64 free_from = start == range->start ?
				mpool_range_end(mpool_range_prev(range)) :
				start;
	struct mpool_span pages = {
		max3(round_down(start, PAGE_SIZE), PAGE_ALIGN(free_from),
		     pool->config.size),
		min(PAGE_ALIGN(end),
		    round_down(mpool_hole_end(range), PAGE_SIZE)),
	};

	pages.end = max(pages.start, pages.end);
	return pages;
}

static struct mpool_span take_retained(struct mpool_space *space,
				       unsigned int i)
{
	struct mpool_span span = space->retained[i];

	space->retained[i] = space->retained[--space->nr_retained];
	return span;
}

static void retain(struct mpool_space *space, struct mpool_span span)
{
	struct mpool_span other;
	unsigned int i;

	if (!span_length(span))
		return;
	for (i = space->nr_retained; i--;) {
		other = space->retained[i];
		if (other.end == span.start || other.start == span.end) {
			take_retained(space, i);
			span.start = min(span.start, other.start);
			span.end = max(span.end, other.end);
		}
	}
	space->retained[space->nr_retained++] = span;
}

static void unretain(struct mpool_space *space, struct mpool_span span)
{
	struct mpool_span old;
	unsigned int i;

	for (i = space->nr_retained; i--;) {
		if (!spans_overlap(space->retained[i], span))
			continue;
		old = take_retained(space, i);
		if (old.start < span.start)
			space->retained[space->nr_retained++] =
				(struct mpool_span){ old.start, span.start };
		if (old.end > span.end)
			space->retained[space->nr_retained++] =
				(struct mpool_span){ span.end, old.end };
	}
}

static void punch_relock(struct mpool_pool *pool, struct mpool_span span)
{
	struct punch punch = { .span = span };

	trace_mpool_shrink(pool, span.start, span_length(span));
	list_add(&punch.link, &pool->space.punches);
	mutex_unlock(&pool->lock);
	mpool_store_punch(pool, span.start, span.end);
	mutex_lock(&pool->lock);
	list_del(&punch.link);
	wake_up_all(&pool->space.punched);
}

/*
 * Punch the longest spans until @limit bytes are left. Whoever adds a span
 * calls this before unlocking, which is why one spare entry is enough.
 */
static void trim_relock(struct mpool_pool *pool, u64 limit)
{
	struct mpool_space *space = &pool->space;
	unsigned int i, longest, rounds = MPOOL_RETAINED_SPANS + 1;
	u64 total;

	do {
		total = 0;
		longest = 0;
		for (i = 0; i < space->nr_retained; i++) {
			total += span_length(space->retained[i]);
			if (span_length(space->retained[i]) >
			    span_length(space->retained[longest]))
				longest = i;
		}
		if (total <= limit &&
		    space->nr_retained <= MPOOL_RETAINED_SPANS)
			return;
		punch_relock(pool, take_retained(space, longest));
	} while (--rounds);
}

static void wait_for_punches_relock(struct mpool_pool *pool,
				    struct mpool_span span)
{
	struct punch *punch;
	DEFINE_WAIT(wait);

again:
	list_for_each_entry(punch, &pool->space.punches, link) {
		if (!spans_overlap(punch->span, span))
			continue;
		prepare_to_wait(&pool->space.punched, &wait,
				TASK_UNINTERRUPTIBLE);
		mutex_unlock(&pool->lock);
		schedule();
		finish_wait(&pool->space.punched, &wait);
		mutex_lock(&pool->lock);
		goto again;
	}
}

/* Cut @range down to @size, or with 0 take it out of the heap. */
static void cut_locked(struct mpool_pool *pool, struct mpool_range *range,
		       u64 size)
{
	if (size) {
		mpool_heap_resize(&pool->space.heap, range, size);
	} else {
		mpool_heap_free(&pool->space.heap, range);
		pool->space.extents--;
	}
	pool->changes++;
}

static void release_relock(struct mpool_pool *pool, struct mpool_range *range,
			   u64 size, u64 limit)
{
	struct mpool_space *space = &pool->space;
	struct mpool_span pages;

	pages = own_pages(pool, range, range->start + size,
			  mpool_range_end(range));
	cut_locked(pool, range, size);
	space->covered -= span_length(pages);
	mpool_user_uncharge(pool->user, MPOOL_BYTES, span_length(pages));
	retain(space, pages);
	mpool_signal_room_locked(pool);
	trim_relock(pool, space->extents ? limit : 0);
}

/* Back what @range has gained beyond @old_size, or give that up again. */
static int commit_relock(struct mpool_client *client, struct mpool_range *range,
			 u64 old_size, bool zero)
{
	u64 start = range->start + old_size, end = mpool_range_end(range);
	unsigned int how = MPOOL_COMMIT | (zero ? MPOOL_ZERO : 0);
	struct mpool_pool *pool = client->pool;
	struct mpool_span pages = own_pages(pool, range, start, end);
	struct mpool_space *space = &pool->space;
	int err;

	pool->changes++;
	err = mpool_user_charge(pool->user, MPOOL_BYTES, span_length(pages));
	if (err) {
		cut_locked(pool, range, old_size);
		return err;
	}
	client->reserved_bytes += end - start;
	space->covered += span_length(pages);
	if (span_length(pages)) {
		trace_mpool_grow(client, pages.start, span_length(pages));
		unretain(space, pages);
		/* Retained pages are not worth a new peak. */
		trim_relock(pool, space->covered > space->peak_covered ?
					  0 :
					  RETAINED_BYTES);
	}

	if (mpool_is_isolated(pool))
		how |= MPOOL_ZERO | MPOOL_CUT_PINS;
	if (how != MPOOL_COMMIT || end > pool->config.size) {
		wait_for_punches_relock(pool,
					(struct mpool_span){ start, end });
		mutex_unlock(&pool->lock);
		err = mpool_store_fill(pool, start, end, how);
		mutex_lock(&pool->lock);
	}
	client->reserved_bytes -= end - start;
	if (err) {
		release_relock(pool, range, old_size, 0);
		return err;
	}
	space->peak_covered = max(space->peak_covered, space->covered);
	mpool_note_peaks_locked(pool);
	return 0;
}

void mpool_space_init(struct mpool_pool *pool)
{
	mpool_heap_init(&pool->space.heap, mpool_policy(pool->config.policy),
			pool->config.max, PAGE_SIZE);
	INIT_LIST_HEAD(&pool->space.punches);
	init_waitqueue_head(&pool->space.punched);
}

/* The length of the extent that serves @size, which is at most the pool's max. */
u64 mpool_space_round(const struct mpool_pool *pool, u64 size)
{
	const struct mpool_heap *heap = &pool->space.heap;

	size = size ?: 1;
	if (mpool_is_isolated(pool))
		size = PAGE_ALIGN(size);
	return heap->policy->round(heap, size);
}

/**
 * mpool_space_alloc_relock() - place an extent and commit its pages
 * @client: whose quota must have room; the caller charges it before unlocking
 * @extent: others may come upon it before this returns
 * @size: from mpool_space_round()
 * @align: a power of two
 * @at: an aligned offset, or MPOOL_ANYWHERE
 * @zero: clear it; an isolated pool always does
 *
 * Return: 0, MPOOL_NO_ROOM or another negative errno.
 */
int mpool_space_alloc_relock(struct mpool_client *client,
			     struct mpool_extent *extent, u64 size, u64 align,
			     u64 at, bool zero)
{
	struct mpool_space *space = &client->pool->space;
	struct mpool_range *range = &extent->range;
	int err = mpool_check_quota_locked(client, size);

	if (err)
		return err;
	if (at == MPOOL_ANYWHERE)
		err = mpool_heap_alloc(&space->heap, range, size, align);
	else
		err = mpool_heap_alloc_at(&space->heap, range, size, at);
	if (err)
		return MPOOL_NO_ROOM;
	space->extents++;
	return commit_relock(client, range, 0, zero);
}

/* As mpool_space_alloc_relock(), for the bytes that an extent gains. */
int mpool_space_grow_relock(struct mpool_client *client,
			    struct mpool_extent *extent, u64 size, bool zero)
{
	u64 old_size = extent->range.size;
	int err = mpool_check_quota_locked(client, size - old_size);

	if (err)
		return err;
	err = mpool_heap_resize(&client->pool->space.heap, &extent->range,
				size);
	return err ?: commit_relock(client, &extent->range, old_size, zero);
}

void mpool_space_shrink_relock(struct mpool_pool *pool,
			       struct mpool_extent *extent, u64 size)
{
	release_relock(pool, &extent->range, size, RETAINED_BYTES);
}

void mpool_space_free_relock(struct mpool_pool *pool,
			     struct mpool_extent *extent)
{
	release_relock(pool, &extent->range, 0, RETAINED_BYTES);
}

/*
 * Swapping a page in makes a new one if the old one was punched just before.
 * Punch the page at offset @page again if nothing needs it.
 */
void mpool_space_drop_stray(struct mpool_pool *pool, u64 page)
{
	struct mpool_span span = { page, page + PAGE_SIZE };
	struct mpool_range *range;

	mutex_lock(&pool->lock);
	range = mpool_heap_floor(&pool->space.heap, page);
	if (page >= pool->config.size && page >= mpool_range_end(range) &&
	    span.end <= mpool_hole_end(range))
		punch_relock(pool, span);
	mutex_unlock(&pool->lock);
}
