// SPDX-License-Identifier: GPL-2.0-only
/* Reaching a kept block, which may be no more than a slot of a shelf. */
#include "shelf.h"

/**
 * mpool_kept_block_relock() - find a block, in order to give it a holder
 * @client: who pays for its record, if it is a mere slot of a shelf so far
 * @offset: where it starts
 *
 * Return: the block, which need not be kept; NULL; or an ERR_PTR().
 */
struct mpool_block *mpool_kept_block_relock(struct mpool_client *client,
					    u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block;
	struct mpool_place place;

	if (!mpool_is_kept_slot(mpool_locate_locked(pool, offset), offset))
		return mpool_block_at_locked(pool, offset);
	mpool_unlock(pool);
	block = mpool_new_for(client, MPOOL_BLOCK);
	mpool_lock(pool);
	if (IS_ERR(block))
		return block;
	if (mpool_blocks_are_spent_locked(pool)) {
		mpool_delete(pool, MPOOL_BLOCK, block);
		return ERR_PTR(-ENOBUFS);
	}

	place = mpool_locate_locked(pool, offset);
	if (!mpool_is_kept_slot(place, offset) ||
	    !mpool_shelf_track_locked(place.shelf, place.slot, block)) {
		mpool_delete(pool, MPOOL_BLOCK, block);
		return mpool_block_at_locked(pool, offset);
	}
	mpool_block_count_locked(pool, block, 1);
	mpool_block_start_kept_locked(pool, block);
	return block;
}

/**
 * mpool_block_to_share_relock() - find a block that a client may share or publish
 * @client: a holder. If the block was allocated as a kept one and still is, any
 *	writer, since that could take a hold first.
 * @offset: where it starts
 * @writable: set to whether @client may let others write
 *
 * Return: the block, or an ERR_PTR().
 */
struct mpool_block *mpool_block_to_share_relock(struct mpool_client *client,
						u64 offset, bool *writable)
{
	struct mpool_hold *hold = mpool_hold_own_relock(client, offset);
	struct mpool_block *block;

	*writable = IS_ERR(hold) || hold->writable;
	if (!IS_ERR(hold))
		return hold->block;
	if (PTR_ERR(hold) != -EPERM || !client->writable)
		return ERR_CAST(hold);
	block = mpool_kept_block_relock(client, offset);
	if (IS_ERR(block) || (block && block->kept && block->born_kept))
		return block;
	return ERR_PTR(-EPERM);
}

/* The pool is ending: it has no clients or names, so no other holder is left. */
void mpool_drop_shelves_relock(struct mpool_pool *pool)
{
	struct mpool_shelf *shelf;

	while ((shelf = mpool_shelf_from(pool, 0))) {
		if (shelf->blocks.rb_node) {
			mpool_unkeep_relock(pool,
					    rb_entry(shelf->blocks.rb_node,
						     struct mpool_block,
						     in_run.node));
		} else {
			mpool_shelf_close_locked(pool, shelf, true);
			mpool_space_free_relock(&pool->space, &shelf->extent);
			mpool_delete(pool, MPOOL_SHELF, shelf);
		}
		mpool_pause_relock(pool);
	}
}
