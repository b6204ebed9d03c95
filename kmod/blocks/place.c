// SPDX-License-Identifier: GPL-2.0-only
/* What lies at an offset. */
#include "channel.h"
#include "shelf.h"

static struct mpool_place locate_on_shelf(struct mpool_shelf *shelf, u64 offset)
{
	struct mpool_place place = { .shelf = shelf };

	place.slot =
		(u32)(offset - shelf->extent.range.start) / shelf->slot_size;
	if (mpool_shelf_is_tracked(shelf, place.slot))
		place.block = mpool_entry(
			mpool_key_find(&shelf->blocks,
				       mpool_shelf_offset(shelf, place.slot)),
			struct mpool_block, in_run);
	return place;
}

struct mpool_place mpool_locate_locked(struct mpool_pool *pool, u64 offset)
{
	struct mpool_range *range = mpool_heap_floor(&pool->space.heap, offset);
	struct mpool_place place = {};
	struct mpool_extent *extent;
	struct mpool_run *run;

	lockdep_assert_held(&pool->space.lock);
	if (offset >= mpool_range_end(range))
		return place;
	extent = container_of(range, struct mpool_extent, range);
	if (extent->kind == MPOOL_EXTENT_BLOCK) {
		place.block = container_of(extent, struct mpool_block, extent);
		return place;
	}
	if (extent->kind == MPOOL_EXTENT_SHELF)
		return locate_on_shelf(container_of(extent, struct mpool_shelf,
						    extent),
				       offset);
	if (extent->kind == MPOOL_EXTENT_TRAY) {
		place.tray = container_of(extent, struct mpool_tray, extent);
		place.slot =
			min_t(u64, MEMPOOL_TRAY_SLOTS,
			      (offset - range->start) / place.tray->slot_size);
		return place;
	}

	run = container_of(extent, struct mpool_run, extent);
	place.run = run;
	place.slot = (u32)(offset - range->start) / run->slot_size;
	if (place.slot < run->slots && test_bit(place.slot, run->promoted))
		place.block = mpool_entry(
			mpool_key_find(&run->blocks,
				       mpool_slot_offset(run, place.slot)),
			struct mpool_block, in_run);
	return place;
}

/* For a lease the owner decides this, and can change its mind at any time. */
bool mpool_slot_is_live(const struct mpool_run *run, unsigned int slot)
{
	u8 state;

	if (slot >= run->slots || test_bit(slot, run->promoted))
		return false;
	if (!run->states)
		return test_bit(slot, run->used);
	state = READ_ONCE(run->states[slot]);
	return state == MEMPOOL_SLOT_USED || state == MEMPOOL_SLOT_KERNEL;
}

/* Whether a slot that its run's owner alone holds starts at @offset. */
bool mpool_is_live_slot(struct mpool_place place, u64 offset)
{
	return place.run && mpool_slot_is_live(place.run, place.slot) &&
	       mpool_slot_offset(place.run, place.slot) == offset;
}

/* The live, tracked block that starts at @offset, or NULL. */
struct mpool_block *mpool_block_at_locked(struct mpool_pool *pool, u64 offset)
{
	struct mpool_block *block = mpool_locate_locked(pool, offset).block;

	return block && block->refs && block->offset == offset ? block : NULL;
}
