// SPDX-License-Identifier: GPL-2.0-only
/* Blocks that everyone can reach or rely on: sealed and kept ones. */
#include "blocks.h"

static struct mpool_hold *writable_hold_relock(struct mpool_client *client,
					       u64 offset)
{
	struct mpool_hold *hold = mpool_hold_own_relock(client, offset);

	return IS_ERR(hold) || hold->writable ? hold : ERR_PTR(-EACCES);
}

int mpool_seal(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block;
	struct mpool_hold *hold;

	mpool_lock(pool);
	hold = writable_hold_relock(client, offset);
	if (!IS_ERR(hold) && !hold->block->sealed) {
		block = hold->block;
		block->read_only = true;
		block->refs++;
		if (mpool_is_isolated(pool)) {
			/* From all: only then can no pin hide among mappings. */
			mpool_unlock(pool);
			mpool_store_revoke(&pool->space, block->offset,
					   block->offset + block->size, true);
			mpool_lock(pool);
		}
		block->sealed = true;
		mpool_block_put_relock(pool, block);
	}
	mpool_unlock(pool);
	return PTR_ERR_OR_ZERO(hold);
}

int mpool_keep(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_hold *hold;
	int err;

	mpool_lock(pool);
	hold = writable_hold_relock(client, offset);
	err = PTR_ERR_OR_ZERO(hold);
	if (!err && hold->block->kept)
		err = -EEXIST;
	if (!err) {
		hold->block->kept = true;
		hold->block->refs++;
		mpool_count_kept_data(pool, &pool->stats.kept_blocks, 1);
		mpool_hold_drop_relock(hold);
	}
	mpool_unlock(pool);
	return err;
}

/* Takes @spare, unless it fails. */
int mpool_hold_add_locked(struct mpool_client *client,
			  struct mpool_block *block, struct mpool_hold *spare,
			  bool writable)
{
	int err = 0;

	if (!mpool_hold_find(block, client))
		err = mpool_hold_admit_locked(client, block);
	if (err)
		return err;
	spare->queued = true;
	spare->writable = writable;
	mpool_hold_link_locked(spare, block, client);
	mpool_hold_activate_locked(spare);
	return 0;
}

static int hold_kept_relock(struct mpool_client *client, u64 offset,
			    struct mpool_hold *spare)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block = mpool_kept_block_relock(client, offset);

	if (IS_ERR(block))
		return PTR_ERR(block);
	if (block && block->kept)
		return mpool_hold_add_locked(client, block, spare,
					     client->writable);
	if (block ||
	    mpool_is_live_slot(mpool_locate_locked(pool, offset), offset))
		return -EPERM;
	return -ENOENT;
}

int mpool_hold(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_hold *spare = mpool_new_for(client, MPOOL_HOLD);
	unsigned int tries = 0;
	int err;

	if (IS_ERR(spare))
		return PTR_ERR(spare);
	mpool_lock(pool);
	do
		err = hold_kept_relock(client, offset, spare);
	while (mpool_find_room_relock(client, err, &tries));
	mpool_unlock(pool);
	if (err)
		mpool_delete(pool, MPOOL_HOLD, spare);
	return err;
}

/* The pool is ending: it has no clients or names, so no other holder is left. */
void mpool_drop_kept_data_relock(struct mpool_pool *pool)
{
	struct mpool_range *range;
	struct mpool_place place;

	while ((range = mpool_range_next(&pool->space.heap.head))) {
		place = mpool_locate_locked(pool, range->start);
		if (place.run)
			place.block = rb_entry(place.run->blocks.rb_node,
					       struct mpool_block, in_run.node);
		mpool_unkeep_relock(pool, place.block);
		mpool_pause_relock(pool);
	}
}
