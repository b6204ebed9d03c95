// SPDX-License-Identifier: GPL-2.0-only
/*
 * Breaking sparse runs and shelves up, as the last resort of an allocation. Each
 * live slot becomes a block with an extent of its own, where it lies, and the
 * space between them goes back to the policy.
 *
 * That cannot be undone, and such blocks cost a record and a system call each. So
 * it is done only where it is likely to help.
 */
#include <linux/sched/signal.h>

#include "shelf.h"

/* So many are broken up at a time, or each allocation would come here. */
#define BATCH 32

/* What is known of the gaps in an extent, from its start up to @end. */
struct gaps {
	u64 end;
	u64 longest;
	u64 live;
};

static struct gaps first_gap(const struct mpool_range *range)
{
	return (struct gaps){ mpool_range_end(mpool_range_prev(range)) };
}

static void note_block(struct gaps *gaps, u64 offset, u64 size)
{
	gaps->longest = max(gaps->longest, offset - gaps->end);
	gaps->end = offset + size;
	gaps->live += size;
}

/* One that is nearly empty may also join its gaps with its neighbours'. */
static bool would_help(struct gaps *gaps, const struct mpool_range *range,
		       u64 size)
{
	note_block(gaps, mpool_hole_end(range), 0);
	return gaps->live <= range->size / 8 || gaps->longest >= size;
}

/* Share @extent out among @blocks and the policy. Nothing here unlocks the pool. */
static void scatter_locked(struct mpool_space *space,
			   struct mpool_extent *extent, struct rb_root *blocks)
{
	u64 start = extent->range.start, end;
	struct mpool_block *block;
	struct mpool_extent gap;
	struct rb_node *node;

	while ((node = rb_last(blocks))) {
		block = rb_entry(node, struct mpool_block, in_run.node);
		rb_erase(node, blocks);
		end = block->offset + block->size;
		if (end < mpool_range_end(&extent->range)) {
			mpool_space_split_locked(space, extent, &gap, end);
			mpool_space_free_relock(space, &gap);
		}
		block->run = NULL;
		block->shelved = false;
		block->piece = true;
		block->extent.kind = MPOOL_EXTENT_BLOCK;
		mpool_space_split_locked(space, extent, &block->extent,
					 block->offset);
		if (block->offset == start)
			return;
	}
	mpool_space_free_relock(space, extent);
}

static bool break_run_relock(struct mpool_pool *pool, struct mpool_run *run,
			     u64 size)
{
	struct gaps gaps = first_gap(&run->extent.range);
	u64 start = run->extent.range.start;
	unsigned int blocks = 0;
	struct rb_node *node;

	for (node = rb_first(&run->blocks); node;
	     node = rb_next(node), blocks++)
		note_block(&gaps, mpool_key_of(node)->value, run->slot_size);
	/* A promoted slot with no block is being cleared, for or by the owner. */
	if (blocks != run->nr_promoted - run->nr_parked ||
	    !would_help(&gaps, &run->extent.range, size))
		return false;
	if (run->owner) {
		mpool_run_disown_relock(pool, run);
		run = mpool_locate_locked(pool, start).run;
	}
	/* A call that has let go of the pool's lock may still be working on it. */
	if (!run || !mpool_run_end_locked(pool, run))
		return false;
	scatter_locked(&pool->space, &run->extent, &run->blocks);
	mpool_delete(pool, MPOOL_RUN, run);
	return true;
}

static bool is_sparse(const struct mpool_shelf *shelf, u64 size)
{
	struct gaps gaps = first_gap(&shelf->extent.range);
	unsigned int slot;

	if (mpool_shelf_count_free(shelf) * 8 < shelf->slots)
		return false;
	for (slot = 0; slot < shelf->slots; slot++)
		if (mpool_shelf_is_kept(shelf, slot) ||
		    mpool_shelf_is_tracked(shelf, slot))
			note_block(&gaps, mpool_shelf_offset(shelf, slot),
				   shelf->slot_size);
	return would_help(&gaps, &shelf->extent.range, size);
}

/* Give each kept slot a record. Writers go on meanwhile, so some may be left. */
static void track_all_relock(struct mpool_client *client,
			     struct mpool_shelf *shelf)
{
	unsigned int slot;

	shelf->pins++;
	for (slot = 0; slot < shelf->slots; slot++)
		if (mpool_shelf_is_kept(shelf, slot) &&
		    IS_ERR(mpool_kept_block_relock(
			    client, mpool_shelf_offset(shelf, slot))))
			break;
	shelf->pins--;
}

static bool break_shelf_relock(struct mpool_client *client,
			       struct mpool_shelf *shelf, u64 size)
{
	struct mpool_pool *pool = client->pool;
	struct rb_node *node, *next;

	if (!is_sparse(shelf, size))
		return false;
	track_all_relock(client, shelf);
	if (mpool_shelf_close_locked(pool, shelf, false)) {
		scatter_locked(&pool->space, &shelf->extent, &shelf->blocks);
		mpool_delete(pool, MPOOL_SHELF, shelf);
		return true;
	}
	/* Most likely another caller is at the same work, and will finish it. */
	if (shelf->pins)
		return true;
	for (node = rb_first(&shelf->blocks); node; node = next) {
		next = rb_next(node);
		mpool_block_shelve_locked(
			pool, rb_entry(node, struct mpool_block, in_run.node));
	}
	return false;
}

static bool goes_on_relock(struct mpool_pool *pool, unsigned int broken,
			   u64 size)
{
	mpool_pause_relock(pool);
	return !fatal_signal_pending(current) &&
	       (broken < BATCH ||
		mpool_heap_longest_hole(&pool->space.heap) < size);
}

/**
 * mpool_break_up_relock() - make room between live slots
 * @client: who needs it, and pays for the records
 * @size: a gap of this length would do
 *
 * Each call goes on where the last one stopped, and goes round once at most.
 *
 * Return: false if nothing was broken up.
 */
bool mpool_break_up_relock(struct mpool_client *client, u64 size)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_shelves *shelves = &pool->shelves;
	unsigned int broken = 0;
	struct mpool_run *run;
	unsigned long left;

	left = pool->nr_sparse_runs;
	while (left-- && goes_on_relock(pool, broken, size) &&
	       pool->nr_sparse_runs) {
		run = list_first_entry(&pool->sparse_runs, struct mpool_run,
				       in_sparse);
		list_move_tail(&run->in_sparse, &pool->sparse_runs);
		broken += break_run_relock(pool, run, size);
	}
	left = shelves->count;
	while (left-- && goes_on_relock(pool, broken, size) && shelves->count)
		broken += break_shelf_relock(
			client, mpool_shelf_in_turn(pool, &shelves->breaking),
			size);
	return broken;
}
