// SPDX-License-Identifier: GPL-2.0-only
/*
 * A pool's invariants. The walk pauses, so that checking a large pool stalls
 * nobody; sums are compared only if nothing changed during the pauses.
 */
#include <linux/sched/signal.h>

#include "report.h"

struct tally {
	struct mpool_heap_tally heap;
	u64 extents;
	u64 blocks;
	u64 used_bytes;
	u64 used_blocks;
	u64 client_bytes;
	u64 recallable;
	u64 sparse_runs;
	u64 shelves;
	u64 kept_blocks;
	u64 names;
	u64 covered;
	u64 covered_end;
	unsigned long steps;
};

static bool is_client(struct mpool_pool *pool, struct mpool_client *client)
{
	return mpool_key_find(&pool->clients, client->id.value) == &client->id;
}

static const char *check_block(struct mpool_pool *pool,
			       const struct mpool_block *block,
			       struct tally *tally)
{
	unsigned int holders = block->names + block->kept;
	const struct mpool_hold *hold;
	const struct rb_node *node;

	for (node = rb_first(&block->holds); node; node = rb_next(node)) {
		hold = mpool_hold_of(node);
		if (hold->block != block || !hold->count ||
		    !is_client(pool, hold->client))
			return "a hold does not join its block to a client";
		if (hold->writable && !hold->client->writable)
			return "a read-only client holds a block writable";
		tally->client_bytes += block->size;
		tally->steps++;
		holders++;
	}
	if (holders > block->refs)
		return "a block has more holders than references";
	if (!block->refs)
		return NULL;
	if (mpool_is_isolated(pool) &&
	    !PAGE_ALIGNED(block->offset | block->size))
		return "a block in an isolated pool shares a page";
	if (!block->run && !block->shelved && !block->resizing &&
	    (block->offset != block->extent.range.start ||
	     block->size != block->extent.range.size))
		return "a block does not match its range";

	tally->blocks++;
	tally->used_blocks++;
	tally->used_bytes += block->size;
	tally->kept_blocks += block->kept;
	tally->names += block->names;
	return NULL;
}

static const char *check_run(struct mpool_pool *pool,
			     const struct mpool_run *run, struct tally *tally)
{
	u64 size = run->extent.range.size;
	const struct mpool_block *block;
	unsigned int refs = !!run->owner;
	const struct rb_node *node;
	const char *problem;

	if ((u64)run->slots * run->slot_size > size ||
	    run->nr_used + run->nr_promoted > run->slots ||
	    run->nr_promoted != bitmap_weight(run->promoted, run->slots))
		return "a run's counts do not match its slots";
	if (run->nr_parked !=
		    bitmap_weight_and(run->used, run->promoted, run->slots) ||
	    (run->nr_parked && !run->owner))
		return "a run's parked slots do not match its bitmaps";
	if (!run->states && run->nr_used + run->nr_parked !=
				    bitmap_weight(run->used, run->slots))
		return "a run's live slots do not match its bitmaps";
	if (run->owner ? !is_client(pool, run->owner) :
			 run->nr_used || run->states)
		return "a run has live slots or a lease but no client";
	if (run->owner &&
	    mpool_key_find(&run->owner->runs, run->extent.range.start) !=
		    &run->in_owner)
		return "a run is not among its owner's";
	if (run->recallable && !run->states)
		return "a run is recallable but not leased";
	tally->recallable += run->recallable;
	tally->sparse_runs += !list_empty(&run->in_sparse);

	for (node = rb_first(&run->blocks); node;
	     node = rb_next(node), refs++) {
		block = rb_entry(node, struct mpool_block, in_run.node);
		if (block->run != run ||
		    mpool_locate_locked(pool, block->offset).block != block)
			return "a promoted block does not match its slot";
		problem = check_block(pool, block, tally);
		if (problem)
			return problem;
	}
	if (refs > run->refs)
		return "a run has more users than references";

	tally->used_blocks += run->nr_used;
	tally->used_bytes += (u64)run->nr_used * run->slot_size;
	if (run->owner)
		tally->client_bytes +=
			size - (u64)run->nr_promoted * run->slot_size;
	return NULL;
}

static const char *check_tray(struct mpool_pool *pool,
			      const struct mpool_tray *tray,
			      struct tally *tally)
{
	const struct mpool_member *sender = tray->sender;
	const struct mempool_tray *shown;

	if (!sender)
		return NULL;
	if (!sender->channel ||
	    mpool_tray_from(sender, tray->index.value) != tray)
		return "a tray is not among its sender's";
	shown = &sender->board->board->trays[tray->index.value];
	if (shown->offset != tray->extent.range.start ||
	    shown->shape != MEMPOOL_SHAPE(tray->slot_size, tray->slots) ||
	    tray->slots * tray->slot_size > tray->extent.range.size ||
	    tray->live & ~mpool_tray_mask(tray))
		return "a tray does not match its sender's board";
	if (tray->owner ? !is_client(pool, tray->owner) : !!sender->client)
		return "a tray is not charged to its sender's client";

	tally->used_blocks += hweight64(tray->live);
	tally->used_bytes += hweight64(tray->live) * tray->slot_size;
	if (tray->owner)
		tally->client_bytes += tray->extent.range.size;
	return NULL;
}

/* The states are not looked at: whatever writers put there is valid. */
static const char *check_shelf(struct mpool_pool *pool,
			       const struct mpool_shelf *shelf,
			       struct tally *tally)
{
	const struct mpool_range *range = &shelf->extent.range;
	u64 index = MEMPOOL_SHELF_BOARD + MEMPOOL_SHELF_INDEX +
		    range->start / MEMPOOL_SHELF_GRANULE * sizeof(u64);
	unsigned int i, bits = 0, blocks = 0;
	const struct mpool_block *block;
	const struct rb_node *node;
	const char *problem;
	const u64 *entry;

	if (!shelf->slots)
		return NULL;
	if (!IS_ALIGNED(range->start | range->size, MEMPOOL_SHELF_GRANULE) ||
	    shelf->slots != range->size / shelf->slot_size ||
	    (shelf->slots + 1) * sizeof(u32) > shelf->cell.size ||
	    mpool_shelf_from(pool, shelf->key.value) != shelf)
		return "a shelf does not match its range, cell or class";
	for (i = 0; i < range->size / MEMPOOL_SHELF_GRANULE; i++) {
		entry = mpool_tables_at(pool->shelves.tables,
					index + i * sizeof(*entry));
		if (*entry != mpool_shelf_entry(shelf, i))
			return "a shelf does not match the index";
	}

	for (i = 0; i < shelf->slots; i++)
		bits += *mpool_shelf_bits(shelf, i) >>
				mpool_shelf_word(shelf, i) % 8 &
			1;
	for (node = rb_first(&shelf->blocks); node;
	     node = rb_next(node), blocks++) {
		block = rb_entry(node, struct mpool_block, in_run.node);
		if (!block->shelved || block->shelf != shelf ||
		    mpool_locate_locked(pool, block->offset).block != block)
			return "a tracked block does not match its shelf's slot";
		problem = check_block(pool, block, tally);
		if (problem)
			return problem;
	}
	if (bits != blocks || blocks != shelf->nr_tracked)
		return "a shelf's tracked slots do not match its bits";
	tally->shelves++;
	tally->steps += shelf->slots / 32;
	return NULL;
}

static const char *check_range(struct mpool_pool *pool,
			       const struct mpool_range *range,
			       struct tally *tally)
{
	const struct mpool_space *space = &pool->space;
	u64 start = round_down(range->start, space->unit);
	u64 end = round_up(mpool_range_end(range), space->unit);
	struct mpool_place place;
	const char *problem;

	problem = mpool_heap_check_range(&space->heap, range, &tally->heap);
	if (problem || !range->size)
		return problem;

	start = max3(start, tally->covered_end, pool->space.config.size);
	if (end > start && mpool_space_is_backed(space))
		tally->covered += end - start;
	tally->covered_end = end;
	tally->extents++;
	place = mpool_locate_locked(pool, range->start);
	if (!place.block || !place.block->piece)
		problem = mpool_heap_check_policy(&space->heap, range);
	if (problem)
		return problem;
	if (place.shelf)
		return check_shelf(pool, place.shelf, tally);
	if (place.tray)
		return check_tray(pool, place.tray, tally);
	return place.run ? check_run(pool, place.run, tally) :
			   check_block(pool, place.block, tally);
}

static const char *check_totals(struct mpool_pool *pool, struct tally *tally)
{
	const struct mempool_stats *stats = &pool->stats;
	const struct mpool_client *client;
	const struct rb_node *node;

	if (tally->extents != pool->space.extents ||
	    tally->covered != pool->space.covered)
		return "the count of extents or of their pages is wrong";
	if (tally->blocks != pool->nr_blocks ||
	    tally->used_blocks != stats->used_blocks ||
	    tally->used_bytes != stats->used_bytes)
		return "the count of used blocks or bytes is wrong";
	if (tally->kept_blocks != stats->kept_blocks ||
	    tally->names != stats->names)
		return "the count of kept blocks or of names is wrong";
	if (tally->shelves != pool->shelves.count ||
	    tally->sparse_runs != pool->nr_sparse_runs)
		return "the count of shelves or of sparse runs is wrong";
	for (node = rb_first(&pool->clients); node; node = rb_next(node)) {
		client = mpool_client_of(mpool_key_of(node));
		tally->client_bytes -= client->account.used_bytes +
				       client->account.cached_bytes;
		tally->recallable -= client->recall.leases;
		if (client->recall.ticket > pool->recalls.told)
			return "a client has a recall that was never made";
	}
	if (tally->recallable)
		return "the count of recallable leases is wrong";
	if (tally->client_bytes)
		return "the clients are not charged for what they hold";
	return mpool_heap_check_totals(&pool->space.heap, &tally->heap);
}

static const char *check_relock(struct mpool_pool *pool, struct tally *tally)
{
	struct mpool_range *range = &pool->space.heap.head;
	u64 changes = pool->space.changes, start;
	const char *problem;

	for (; range; range = mpool_range_next(range)) {
		problem = check_range(pool, range, tally);
		if (problem)
			return problem;
		if (++tally->steps < MPOOL_STRIDE)
			continue;
		tally->steps = 0;
		start = range->start;
		mpool_pause_relock(pool);
		if (fatal_signal_pending(current))
			return NULL;
		range = mpool_heap_floor(&pool->space.heap, start);
	}
	return pool->space.changes == changes ? check_totals(pool, tally) :
						NULL;
}

/* Returns NULL, or the rule that is broken. */
const char *mpool_check(struct mpool_pool *pool)
{
	struct tally tally = {};
	const char *problem;

	mpool_lock(pool);
	problem = check_relock(pool, &tally) ?:
			  mpool_pages_check_relock(&pool->space);
	mpool_unlock(pool);
	return problem;
}
