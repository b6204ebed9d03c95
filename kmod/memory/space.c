// SPDX-License-Identifier: GPL-2.0-only
/*
 * Extents and the pages under them. A page is committed while it lies below
 * the pool's size, while an extent touches it, or while it is retained. Pages
 * are committed and punched with the pool unlocked.
 */
#include <linux/file.h>

#include "memory.h"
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
static struct mpool_span own_pages(const struct mpool_space *space,
				   const struct mpool_range *range, u64 start,
				   u64 end)
{
	u64 free_from = start == range->start ?
				mpool_range_end(mpool_range_prev(range)) :
				start;
	struct mpool_span pages = {
		max3(round_down(start, PAGE_SIZE), PAGE_ALIGN(free_from),
		     space->config.size),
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

static void punch_relock(struct mpool_space *space, struct mpool_span span)
{
	struct punch punch = { .span = span };

	trace_mpool_shrink(space->id, span.start, span_length(span));
	list_add(&punch.link, &space->punches);
	mutex_unlock(&space->lock);
	mpool_store_punch(space, span.start, span.end);
	mutex_lock(&space->lock);
	list_del(&punch.link);
	wake_up_all(&space->punched);
}

/*
 * Punch the longest spans until @limit bytes are left. Whoever adds a span
 * calls this before unlocking, which is why one spare entry is enough.
 */
static void trim_relock(struct mpool_space *space, u64 limit)
{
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
		punch_relock(space, take_retained(space, longest));
	} while (--rounds);
}

static void wait_for_punches_relock(struct mpool_space *space,
				    struct mpool_span span)
{
	struct punch *punch;
	DEFINE_WAIT(wait);

again:
	list_for_each_entry(punch, &space->punches, link) {
		if (!spans_overlap(punch->span, span))
			continue;
		prepare_to_wait(&space->punched, &wait, TASK_UNINTERRUPTIBLE);
		mutex_unlock(&space->lock);
		schedule();
		finish_wait(&space->punched, &wait);
		mutex_lock(&space->lock);
		goto again;
	}
}

/* Cut @range down to @size, or with 0 take it out of the heap. */
static void cut_locked(struct mpool_space *space, struct mpool_range *range,
		       u64 size)
{
	if (size) {
		mpool_heap_resize(&space->heap, range, size);
	} else {
		mpool_heap_free(&space->heap, range);
		space->extents--;
	}
	space->changes++;
}

static void release_relock(struct mpool_space *space, struct mpool_range *range,
			   u64 size, u64 limit)
{
	struct mpool_span pages;

	pages = own_pages(space, range, range->start + size,
			  mpool_range_end(range));
	cut_locked(space, range, size);
	space->covered -= span_length(pages);
	mpool_user_uncharge(space->user, MPOOL_BYTES, span_length(pages));
	retain(space, pages);
	mpool_signal_room_locked(space);
	trim_relock(space, space->extents ? limit : 0);
}

void mpool_note_peaks_locked(struct mpool_space *space)
{
	u64 footprint =
		mpool_store_resident(space) + atomic64_read(&space->metadata);

	space->peak_taken = max(space->peak_taken, space->heap.taken);
	space->peak_footprint = max(space->peak_footprint, footprint);
}

/* Back what @range has gained beyond @old_size, or give that up again. */
static int commit_relock(struct mpool_account *account,
			 struct mpool_range *range, u64 old_size, bool zero)
{
	u64 start = range->start + old_size, end = mpool_range_end(range);
	unsigned int how = MPOOL_COMMIT | (zero ? MPOOL_ZERO : 0);
	struct mpool_space *space = account->space;
	struct mpool_span pages = own_pages(space, range, start, end);
	int err;

	space->changes++;
	err = mpool_user_charge(space->user, MPOOL_BYTES, span_length(pages));
	if (err) {
		cut_locked(space, range, old_size);
		return err;
	}
	account->reserved_bytes += end - start;
	space->covered += span_length(pages);
	if (span_length(pages)) {
		trace_mpool_grow(space->id, account->id, pages.start,
				 span_length(pages));
		unretain(space, pages);
		/* Retained pages are not worth a new peak. */
		trim_relock(space, space->covered > space->peak_covered ?
					   0 :
					   RETAINED_BYTES);
	}

	if (mpool_space_is_isolated(space))
		how |= MPOOL_ZERO | MPOOL_CUT_PINS;
	if (how != MPOOL_COMMIT || end > space->config.size) {
		wait_for_punches_relock(space,
					(struct mpool_span){ start, end });
		mutex_unlock(&space->lock);
		err = mpool_store_fill(space, start, end, how);
		mutex_lock(&space->lock);
	}
	account->reserved_bytes -= end - start;
	if (err) {
		release_relock(space, range, old_size, 0);
		return err;
	}
	space->peak_covered = max(space->peak_covered, space->covered);
	mpool_note_peaks_locked(space);
	return 0;
}

/**
 * mpool_space_init() - make a pool's store and commit the part that stays
 * @space: zeroed, but for its metadata; counts against the calling user
 * @id: the pool's
 * @config: settled by mpool_config_settle()
 *
 * Return: 0 or a negative errno.
 */
int mpool_space_init(struct mpool_space *space, u64 id,
		     const struct mempool_config *config)
{
	int err;

	space->id = id;
	space->config = *config;
	mutex_init(&space->lock);
	mpool_heap_init(&space->heap, mpool_policy(config->policy), config->max,
			PAGE_SIZE);
	INIT_LIST_HEAD(&space->punches);
	init_waitqueue_head(&space->punched);
	init_waitqueue_head(&space->room_wait);

	space->user = mpool_user_get(MPOOL_POOLS);
	if (IS_ERR(space->user))
		return PTR_ERR(space->user);
	err = mpool_user_charge(space->user, MPOOL_BYTES, config->size);
	if (err)
		goto put_user;
	space->store = mpool_store_create(config->max);
	err = PTR_ERR_OR_ZERO(space->store);
	if (err)
		goto uncharge;
	err = mpool_store_fill(space, 0, config->size, MPOOL_COMMIT);
	if (!err)
		return 0;

	fput(space->store);
uncharge:
	mpool_user_uncharge(space->user, MPOOL_BYTES, config->size);
put_user:
	mpool_user_put(space->user, MPOOL_POOLS);
	return err;
}

/* Every extent has been freed. */
void mpool_space_destroy(struct mpool_space *space)
{
	WARN_ON_ONCE(space->extents || space->covered);
	fput(space->store);
	mpool_user_uncharge(space->user, MPOOL_BYTES, space->config.size);
	mpool_user_put(space->user, MPOOL_POOLS);
	mutex_destroy(&space->lock);
}

/* The length of the extent that serves @size, which is at most the pool's max. */
u64 mpool_space_round(const struct mpool_space *space, u64 size)
{
	const struct mpool_heap *heap = &space->heap;

	size = size ?: 1;
	if (mpool_space_is_isolated(space))
		size = PAGE_ALIGN(size);
	return heap->policy->round(heap, size);
}

/**
 * mpool_space_alloc_relock() - place an extent and commit its pages
 * @account: whose quota must have room; the caller charges it before unlocking
 * @extent: others may come upon it before this returns
 * @size: from mpool_space_round()
 * @align: a power of two
 * @at: an aligned offset, or MPOOL_ANYWHERE
 * @zero: clear it; an isolated pool always does
 *
 * Return: 0, MPOOL_NO_ROOM or another negative errno.
 */
int mpool_space_alloc_relock(struct mpool_account *account,
			     struct mpool_extent *extent, u64 size, u64 align,
			     u64 at, bool zero)
{
	struct mpool_space *space = account->space;
	struct mpool_range *range = &extent->range;
	int err = mpool_check_quota_locked(account, size);

	if (err)
		return err;
	if (at == MPOOL_ANYWHERE)
		err = mpool_heap_alloc(&space->heap, range, size, align);
	else
		err = mpool_heap_alloc_at(&space->heap, range, size, at);
	if (err)
		return MPOOL_NO_ROOM;
	space->extents++;
	return commit_relock(account, range, 0, zero);
}

/* As mpool_space_alloc_relock(), for the bytes that an extent gains. */
int mpool_space_grow_relock(struct mpool_account *account,
			    struct mpool_extent *extent, u64 size, bool zero)
{
	u64 old_size = extent->range.size;
	int err = mpool_check_quota_locked(account, size - old_size);

	if (err)
		return err;
	err = mpool_heap_resize(&account->space->heap, &extent->range, size);
	return err ?: commit_relock(account, &extent->range, old_size, zero);
}

void mpool_space_shrink_relock(struct mpool_space *space,
			       struct mpool_extent *extent, u64 size)
{
	release_relock(space, &extent->range, size, RETAINED_BYTES);
}

void mpool_space_free_relock(struct mpool_space *space,
			     struct mpool_extent *extent)
{
	release_relock(space, &extent->range, 0, RETAINED_BYTES);
}

/*
 * Swapping a page in makes a new one if the old one was punched just before.
 * Punch the page at offset @page again if nothing needs it.
 */
void mpool_space_drop_stray(struct mpool_space *space, u64 page)
{
	struct mpool_span span = { page, page + PAGE_SIZE };
	struct mpool_range *range;

	mutex_lock(&space->lock);
	range = mpool_heap_floor(&space->heap, page);
	if (page >= space->config.size && page >= mpool_range_end(range) &&
	    span.end <= mpool_hole_end(range))
		punch_relock(space, span);
	mutex_unlock(&space->lock);
}
