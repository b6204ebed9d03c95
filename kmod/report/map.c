// SPDX-License-Identifier: GPL-2.0-only
/* Describing one block, and a pool's ranges a page at a time. */
#include "report.h"

static void describe_block(struct mempool_block *entry,
			   const struct mpool_block *block,
			   const struct mpool_client *viewer)
{
	const struct mpool_hold *first = mpool_hold_of(rb_first(&block->holds));

	entry->client = first ? first->client->id.value : 0;
	entry->holders = block->refs;
	entry->state = mpool_block_state(block, viewer);
}

/* What was last read of a tray's slots, which is costly; good under the lock. */
struct tray_view {
	const struct mpool_tray *tray;
	u64 live;
	u64 held;
};

static void describe_tray(struct mempool_block *entry, struct mpool_place place,
			  const struct mpool_client *viewer,
			  struct tray_view *view)
{
	const struct mpool_tray *tray = place.tray;
	u32 slot = min(place.slot, tray->slots);

	entry->state = MEMPOOL_BLOCK_CACHED;
	entry->client = tray->owner ? tray->owner->id.value : 0;
	entry->offset = tray->extent.range.start + slot * tray->slot_size;
	if (slot == tray->slots) {
		entry->size =
			mpool_range_end(&tray->extent.range) - entry->offset;
		return;
	}
	entry->size = tray->slot_size;
	if (view->tray != tray)
		*view = (struct tray_view){ tray, mpool_live_slots(tray),
					    mpool_slots_held_by(tray, viewer) };
	if (view->live & BIT_ULL(slot)) {
		entry->holders = 1;
		entry->state = MEMPOOL_BLOCK_USED;
		if (view->held & BIT_ULL(slot))
			entry->state |= MEMPOOL_BLOCK_HELD;
		if ((entry->state & MEMPOOL_BLOCK_HELD) &&
		    tray->owner == viewer)
			entry->state |= MEMPOOL_BLOCK_WRITABLE;
	}
	entry->state |= MEMPOOL_BLOCK_CHANNEL;
}

static void describe_shelf(struct mempool_block *entry,
			   struct mpool_place place,
			   const struct mpool_client *viewer)
{
	const struct mpool_shelf *shelf = place.shelf;
	unsigned int slot = min_t(u32, place.slot, shelf->slots);

	entry->state = MEMPOOL_BLOCK_CACHED;
	entry->offset = mpool_shelf_offset(shelf, slot);
	if (slot == shelf->slots) {
		entry->size =
			mpool_range_end(&shelf->extent.range) - entry->offset;
		return;
	}
	entry->size = shelf->slot_size;
	entry->class_size = shelf->slot_size;
	if (place.block) {
		describe_block(entry, place.block, viewer);
	} else if (mpool_shelf_is_kept(shelf, slot)) {
		entry->holders = 1;
		entry->state = MEMPOOL_BLOCK_USED | MEMPOOL_BLOCK_KEPT;
	}
}

/* Describe the used, cached or free range that @offset lies in. */
static void describe_locked(struct mempool_block *entry, u64 offset,
			    const struct mpool_client *viewer,
			    struct tray_view *view)
{
	struct mpool_place place = mpool_locate_locked(viewer->pool, offset);
	struct mpool_block *block = place.block;
	struct mpool_run *run = place.run;
	struct mpool_range *range;

	*entry = (struct mempool_block){ .argsz = entry->argsz };
	if (place.tray) {
		describe_tray(entry, place, viewer, view);
		return;
	}
	if (place.shelf) {
		describe_shelf(entry, place, viewer);
		return;
	}
	if (!block && !run) {
		range = mpool_heap_floor(&viewer->pool->space.heap, offset);
		entry->offset = mpool_range_end(range);
		entry->size = range->hole;
		return;
	}

	entry->state = MEMPOOL_BLOCK_CACHED;
	entry->client = run && run->owner ? run->owner->id.value : 0;
	if (!run) {
		entry->offset = block->extent.range.start;
		entry->size = block->extent.range.size;
		entry->class_size = block->piece ? block->size : 0;
	} else if (place.slot < run->slots) {
		entry->offset = mpool_slot_offset(run, place.slot);
		entry->size = run->slot_size;
		entry->class_size = run->slot_size;
	} else {
		entry->offset = mpool_slot_offset(run, run->slots);
		entry->size =
			mpool_range_end(&run->extent.range) - entry->offset;
	}

	if (block && block->refs) {
		describe_block(entry, block, viewer);
	} else if (run && mpool_slot_is_live(run, place.slot)) {
		entry->holders = 1;
		entry->state = MEMPOOL_BLOCK_USED;
		if (run->owner == viewer)
			entry->state |= MEMPOOL_BLOCK_HELD |
					MEMPOOL_BLOCK_WRITABLE;
	}
}

/* Describe the live block at @entry's offset, as @viewer sees it. */
int mpool_query(struct mpool_client *viewer, struct mempool_block *entry)
{
	struct mpool_pool *pool = viewer->pool;
	u64 offset = entry->offset;

	mpool_lock(pool);
	describe_locked(entry, offset, viewer, &(struct tray_view){});
	mpool_unlock(pool);
	if (!(entry->state & MEMPOOL_BLOCK_USED) || entry->offset != offset)
		return -ENOENT;
	return 0;
}

/* The end of what a fast pool has or had at @offset; 0 if there is no such thing. */
static u64 end_of_slots_locked(struct mpool_pool *pool, u64 offset)
{
	struct mpool_place place = mpool_locate_locked(pool, offset);

	if (place.run)
		return mpool_range_end(&place.run->extent.range);
	if (place.shelf)
		return mpool_range_end(&place.shelf->extent.range);
	if (place.block && place.block->piece)
		return mpool_range_end(&place.block->extent.range);
	return 0;
}

/* Describe up to @room ranges from @arg's offset on, and move that past them. */
u32 mpool_map_page(struct mpool_client *viewer, struct mempool_ioc_map *arg,
		   struct mempool_block *entries, u32 room)
{
	struct mpool_pool *pool = viewer->pool;
	struct mempool_block *entry;
	struct tray_view view = {};
	u32 count = 0, steps;
	u64 end;

	mpool_lock(pool);
	for (steps = 0; steps < room && arg->offset < pool->space.config.max;
	     steps++) {
		end = arg->flags & MEMPOOL_MAP_DIRECT ?
			      end_of_slots_locked(pool, arg->offset) :
			      0;
		if (end) {
			arg->offset = end;
			continue;
		}
		entry = &entries[count];
		entry->argsz = sizeof(*entry);
		describe_locked(entry, arg->offset, viewer, &view);
		end = entry->offset + entry->size;
		/* If the pool has changed, never go back over an earlier page. */
		if (!entry->state) {
			entry->offset = arg->offset;
			entry->size = end - arg->offset;
		}
		count += entry->offset == arg->offset;
		arg->offset = end;
	}
	mpool_unlock(pool);
	return count;
}
