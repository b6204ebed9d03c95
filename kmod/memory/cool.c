// SPDX-License-Identifier: GPL-2.0-only
/*
 * Giving warm pages back to the system.
 *
 * Only a kernel worker punches free pages, at most a patch at a time. An
 * allocation that lands on them has to wait for that, and a client in the
 * worker's place could be throttled for as long as its cgroup likes.
 */
#include <linux/sched/mm.h>

#include "trace.h"
#include "warm.h"

unsigned int mpool_warm_ms = 2000;
struct workqueue_struct *mpool_cool_queue;

/* The passes that mpool_cool_wait_for_all() waits for, in all pools. */
static atomic_t awaited_passes;
static DECLARE_WAIT_QUEUE_HEAD(all_cooled);

static unsigned long tick_length(void)
{
	return msecs_to_jiffies(READ_ONCE(mpool_warm_ms));
}

/* Not before the punch, or a cgroup in need would find nothing to wait for. */
static void unlist_if_cold(struct mpool_patch *patch)
{
	if (bitmap_empty(patch->warm, MPOOL_PATCH_PAGES) &&
	    list_empty(&patch->in_doomed) && !list_empty(&patch->in_lru))
		mpool_lru_del(&mpool_warm_lru, &patch->in_lru);
}

/* Only the worker deletes patches, so its own place in the tree is safe. */
static void age_relock(struct mpool_space *space, bool doom_all)
{
	struct mpool_patch *patch;
	struct rb_node *node;

	for (node = rb_first(&space->warmth.patches); node;
	     node = rb_next(node)) {
		patch = mpool_patch_of(node);
		mpool_patch_doom_locked(patch,
					doom_all ? patch->warm : patch->stale);
		bitmap_copy(patch->stale, patch->warm, MPOOL_PATCH_PAGES);
		unlist_if_cold(patch);
		cond_resched_lock(&space->lock);
	}
	space->warmth.next_tick = jiffies + tick_length();
}

static void doom_marked_relock(struct mpool_space *space)
{
	struct mpool_patch *patch;
	struct rb_node *node;

	space->warmth.doom_marked = false;
	for (node = rb_first(&space->warmth.patches); node;
	     node = rb_next(node)) {
		patch = mpool_patch_of(node);
		if (READ_ONCE(patch->marked)) {
			WRITE_ONCE(patch->marked, false);
			mpool_patch_doom_locked(patch, patch->warm);
			unlist_if_cold(patch);
		}
		cond_resched_lock(&space->lock);
	}
}

/* From the top, since every policy prefers low addresses. */
static void shed_relock(struct mpool_space *space)
{
	struct rb_node *node = rb_last(&space->warmth.patches);
	unsigned long left = space->warmth.surplus >> PAGE_SHIFT, page;
	DECLARE_BITMAP(chosen, MPOOL_PATCH_PAGES);
	struct mpool_patch *patch;

	space->warmth.surplus = 0;
	for (; node && left; node = rb_prev(node)) {
		patch = mpool_patch_of(node);
		bitmap_copy(chosen, patch->warm, MPOOL_PATCH_PAGES);
		page = bitmap_weight(chosen, MPOOL_PATCH_PAGES);
		if (page > left)
			bitmap_clear(chosen, 0,
				     round_down(find_nth_bit(chosen,
							     MPOOL_PATCH_PAGES,
							     page - left),
						space->unit >> PAGE_SHIFT));
		left -= min_t(unsigned long, left,
			      mpool_patch_doom_locked(patch, chosen));
		cond_resched_lock(&space->lock);
	}
}

/* Punch a patch's first doomed pages, or be done with it. */
static void punch_relock(struct mpool_space *space, struct mpool_patch *patch)
{
	unsigned int first = find_first_bit(patch->doomed, MPOOL_PATCH_PAGES);
	struct mpool_warmth *warmth = &space->warmth;
	struct mpool_span span;
	unsigned int end;

	if (first == MPOOL_PATCH_PAGES) {
		list_del_init(&patch->in_doomed);
		if (bitmap_empty(patch->pages, MPOOL_PATCH_PAGES))
			mpool_patch_delete_locked(patch);
		else
			unlist_if_cold(patch);
		cond_resched_lock(&space->lock);
		return;
	}
	end = find_next_zero_bit(patch->doomed, MPOOL_PATCH_PAGES, first);
	bitmap_clear(patch->doomed, first, end - first);
	bitmap_clear(patch->pages, first, end - first);
	span.start = mpool_patch_offset(patch, first);
	span.end = mpool_patch_offset(patch, end);
	trace_mpool_shrink(space->id, span.start, mpool_span_length(span));
	warmth->punching = span;
	space->changes++;

	spin_unlock(&space->lock);
	mpool_store_punch(space, span.start, span.end);
	cond_resched();
	spin_lock(&space->lock);

	warmth->punching = (struct mpool_span){};
	mpool_warm_count_locked(space, -mpool_span_length(span));
	WRITE_ONCE(warmth->punches, warmth->punches + 1);
	wake_up_all(&warmth->wait);
}

static void end_awaited_pass(void)
{
	if (atomic_dec_and_test(&awaited_passes))
		wake_up_all(&all_cooled);
}

static void cool(struct work_struct *work)
{
	struct mpool_space *space = container_of(
		to_delayed_work(work), struct mpool_space, warmth.work);
	struct mpool_warmth *warmth = &space->warmth;
	/* Or reclaim from here would come to wait for this very worker. */
	unsigned int nofs = memalloc_nofs_save();
	bool awaited, doom_all;
	unsigned long asked;

	spin_lock(&space->lock);
	asked = warmth->asked;
	awaited = warmth->awaited;
	doom_all = warmth->doom_all;
	warmth->awaited = false;
	warmth->doom_all = false;
	if (doom_all || time_after_eq(jiffies, warmth->next_tick))
		age_relock(space, doom_all);
	if (warmth->doom_marked)
		doom_marked_relock(space);
	shed_relock(space);
	while (!list_empty(&warmth->doomed) && !warmth->stopped)
		punch_relock(space,
			     list_first_entry(&warmth->doomed,
					      struct mpool_patch, in_doomed));

	warmth->ticking = warmth->bytes && !warmth->stopped;
	if (warmth->ticking)
		queue_delayed_work(mpool_cool_queue, &warmth->work,
				   max_t(long, warmth->next_tick - jiffies, 1));
	WRITE_ONCE(warmth->answered, asked);
	wake_up_all(&warmth->wait);
	spin_unlock(&space->lock);
	if (awaited)
		end_awaited_pass();
	memalloc_nofs_restore(nofs);
}

void mpool_cool_init(struct mpool_space *space)
{
	INIT_LIST_HEAD(&space->warmth.doomed);
	INIT_DELAYED_WORK(&space->warmth.work, cool);
	init_waitqueue_head(&space->warmth.wait);
}

/* The pool has no client left. Its pages are forgotten, but not punched. */
void mpool_cool_stop(struct mpool_space *space)
{
	struct mpool_warmth *warmth = &space->warmth;

	spin_lock(&space->lock);
	warmth->stopped = true;
	spin_unlock(&space->lock);
	cancel_delayed_work_sync(&warmth->work);
	if (warmth->awaited)
		end_awaited_pass();

	spin_lock(&space->lock);
	mpool_warm_count_locked(space, -warmth->bytes);
	while (warmth->patches.rb_node) {
		mpool_patch_delete_locked(
			mpool_patch_of(warmth->patches.rb_node));
		cond_resched_lock(&space->lock);
	}
	spin_unlock(&space->lock);
}

/* There are warm pages: see that they age. */
void mpool_cool_later_locked(struct mpool_space *space)
{
	struct mpool_warmth *warmth = &space->warmth;

	if (warmth->ticking)
		return;
	warmth->ticking = true;
	warmth->next_tick = jiffies + tick_length();
	queue_delayed_work(mpool_cool_queue, &warmth->work, tick_length());
}

/* There are doomed pages: have them punched. */
void mpool_cool_now_locked(struct mpool_space *space)
{
	if (!space->warmth.stopped)
		mod_delayed_work(mpool_cool_queue, &space->warmth.work, 0);
}

/* The same, and wait for it. Returns 0, or -EINTR if the caller is killed. */
int mpool_cool_and_wait_relock(struct mpool_space *space)
	__must_hold(&space->lock)
{
	struct mpool_warmth *warmth = &space->warmth;
	unsigned long ticket = ++warmth->asked;
	int err;

	mpool_cool_now_locked(space);
	spin_unlock(&space->lock);
	err = wait_event_killable(
		warmth->wait,
		(long)(READ_ONCE(warmth->answered) - ticket) >= 0);
	spin_lock(&space->lock);
	return err ? -EINTR : 0;
}

/* The same, for a caller that has no reference to the pool to wait with. */
void mpool_cool_for_caller_locked(struct mpool_space *space)
{
	if (space->warmth.stopped)
		return;
	if (!space->warmth.awaited)
		atomic_inc(&awaited_passes);
	space->warmth.awaited = true;
	mpool_cool_now_locked(space);
}

/* Returns whether all such callers have been served within @timeout jiffies. */
bool mpool_cool_wait_for_all(long timeout)
{
	return wait_event_killable_timeout(
		       all_cooled, !atomic_read(&awaited_passes), timeout) > 0;
}

/**
 * mpool_wait_for_punch_relock() - wait until no punch can reach some pages
 * @space: the pool's
 * @span: pages that an extent touches, so that no new punch starts there
 *
 * Return: 0, or -EINTR if the caller is killed.
 */
int mpool_wait_for_punch_relock(struct mpool_space *space,
				struct mpool_span span)
	__must_hold(&space->lock)
{
	struct mpool_warmth *warmth = &space->warmth;
	unsigned long punches = warmth->punches;
	int err;

	if (span.start >= warmth->punching.end ||
	    warmth->punching.start >= span.end)
		return 0;
	spin_unlock(&space->lock);
	err = wait_event_killable(warmth->wait,
				  READ_ONCE(warmth->punches) != punches);
	spin_lock(&space->lock);
	return err ? -EINTR : 0;
}

/**
 * mpool_space_trim() - give all of a pool's warm pages back
 * @space: the pool's, which the caller is a client of
 *
 * Return: 0 once they have gone, or -EINTR if the caller is killed first.
 */
int mpool_space_trim(struct mpool_space *space)
{
	int err = 0;

	spin_lock(&space->lock);
	if (space->warmth.bytes) {
		space->warmth.doom_all = true;
		err = mpool_cool_and_wait_relock(space);
	}
	spin_unlock(&space->lock);
	return err;
}
