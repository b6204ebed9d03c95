// SPDX-License-Identifier: GPL-2.0-only
/* Blocks and who holds them. */
#include <linux/module.h>

#include "shelf.h"

unsigned long mpool_max_blocks = 1 << 24;

bool mpool_blocks_are_spent_locked(const struct mpool_pool *pool)
{
	return pool->nr_blocks + pool->reserved_blocks >=
	       READ_ONCE(mpool_max_blocks);
}

/* Add a block to the pool's counters (1), or take it off them (-1). */
void mpool_block_count_locked(struct mpool_pool *pool,
			      const struct mpool_block *block, int sign)
{
	pool->stats.used_bytes += sign * block->size;
	pool->stats.used_blocks += sign;
	pool->nr_blocks += sign;
	pool->space.changes++;
}

/* Data that outlives every client pins the module, or rmmod would lose it. */
void mpool_count_kept_data(struct mpool_pool *pool, u64 *counter, int sign)
{
	if (!pool->stats.kept_blocks && !pool->stats.names)
		__module_get(THIS_MODULE);
	*counter += sign;
	pool->space.changes++;
	if (!pool->stats.kept_blocks && !pool->stats.names)
		module_put(THIS_MODULE);
}

/* Make the pool the first holder of a new block. */
void mpool_block_start_kept_locked(struct mpool_pool *pool,
				   struct mpool_block *block)
{
	block->kept = true;
	block->born_kept = true;
	block->refs = 1;
	mpool_count_kept_data(pool, &pool->stats.kept_blocks, 1);
}

/* End the record of a shelf's slot, if it says no more than the slot's state can. */
void mpool_block_shelve_locked(struct mpool_pool *pool,
			       struct mpool_block *block)
{
	if (!block->shelved || !block->kept || block->refs > 1 ||
	    block->read_only)
		return;
	mpool_count_kept_data(pool, &pool->stats.kept_blocks, -1);
	mpool_block_count_locked(pool, block, -1);
	mpool_shelf_untrack_locked(pool, block);
	mpool_delete(pool, MPOOL_BLOCK, block);
}

/* The record may be gone afterwards, even that of a block that is still kept. */
void mpool_block_put_relock(struct mpool_pool *pool, struct mpool_block *block)
{
	if (--block->refs) {
		mpool_block_shelve_locked(pool, block);
		return;
	}
	mpool_block_count_locked(pool, block, -1);
	if (block->shelved)
		mpool_shelf_untrack_locked(pool, block);
	else if (block->run)
		mpool_slot_return_relock(pool, block);
	else
		mpool_space_free_relock(&pool->space, &block->extent);
	mpool_delete(pool, MPOOL_BLOCK, block);
}

void mpool_unkeep_relock(struct mpool_pool *pool, struct mpool_block *block)
{
	block->kept = false;
	mpool_count_kept_data(pool, &pool->stats.kept_blocks, -1);
	mpool_block_put_relock(pool, block);
}

/* The hold that gives @client access, or NULL. There is at most one. */
struct mpool_hold *mpool_hold_find(const struct mpool_block *block,
				   const struct mpool_client *client)
{
	return mpool_entry(mpool_key_find(&block->holds, 2 * client->id.value),
			   struct mpool_hold, in_block);
}

/* Returns &enum mempool_block_state, as @client sees it. */
u32 mpool_block_state(const struct mpool_block *block,
		      const struct mpool_client *client)
{
	const struct mpool_hold *hold = mpool_hold_find(block, client);
	u32 state = MEMPOOL_BLOCK_USED;

	if (hold)
		state |= MEMPOOL_BLOCK_HELD;
	if (hold && hold->writable && !block->read_only)
		state |= MEMPOOL_BLOCK_WRITABLE;
	if (block->sealed)
		state |= MEMPOOL_BLOCK_SEALED;
	if (block->kept)
		state |= MEMPOOL_BLOCK_KEPT;
	if (block->names)
		state |= MEMPOOL_BLOCK_PUBLISHED;
	return state;
}

/* Whether @client may gain one more hold on @block. */
int mpool_hold_admit_locked(struct mpool_client *client,
			    const struct mpool_block *block)
{
	if (block->refs >= MEMPOOL_MAX_HOLDERS)
		return -EMLINK;
	return mpool_check_quota_locked(&client->account, block->size);
}

/* Queued holds get odd keys, so that a search for access never meets them. */
void mpool_hold_link_locked(struct mpool_hold *hold, struct mpool_block *block,
			    struct mpool_client *client)
{
	hold->block = block;
	hold->client = client;
	hold->count = 1;
	INIT_LIST_HEAD(&hold->in_inbox);
	mpool_key_add(&block->holds, &hold->in_block,
		      2 * client->id.value + hold->queued);
	list_add_tail(&hold->in_client, &client->holds);
	block->refs++;
	client->account.used_bytes += block->size;
	client->used_blocks++;
	client->inbox_length += hold->queued;
	client->pool->space.changes++;
}

/* Leaves the hold's reference to the block with the caller. */
static void unlink_hold(struct mpool_hold *hold)
{
	struct mpool_client *client = hold->client;

	rb_erase(&hold->in_block.node, &hold->block->holds);
	list_del(&hold->in_client);
	list_del(&hold->in_inbox);
	client->account.used_bytes -= hold->block->size;
	client->used_blocks--;
	client->inbox_length -= hold->queued;
	client->pool->space.changes++;
	mpool_signal_room_locked(&client->pool->space);
	mpool_delete(client->pool, MPOOL_HOLD, hold);
}

/**
 * mpool_hold_activate_locked() - make a queued hold grant access
 * @hold: not in the inbox's list; freed, if it joins a hold that is there
 */
void mpool_hold_activate_locked(struct mpool_hold *hold)
{
	struct mpool_hold *first = mpool_hold_find(hold->block, hold->client);
	struct mpool_block *block = hold->block;

	if (first) {
		/* Once saturated, it lasts until the client ends. */
		first->count += first->count < U32_MAX;
		first->writable |= hold->writable;
		unlink_hold(hold);
		block->refs--;
		return;
	}
	hold->queued = false;
	hold->client->inbox_length--;
	rb_erase(&hold->in_block.node, &block->holds);
	mpool_key_add(&block->holds, &hold->in_block, hold->in_block.value - 1);
}

/**
 * mpool_hold_drop_relock() - let go once
 * @hold: freed, if that was the last time
 *
 * In an isolated pool the client has lost all access when this returns.
 */
void mpool_hold_drop_relock(struct mpool_hold *hold)
{
	struct mpool_client *client = hold->client;
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block = hold->block;
	bool had_access = !hold->queued, cut_pins;

	if (hold->count == U32_MAX || --hold->count)
		return;
	unlink_hold(hold);
	if (had_access && mpool_is_isolated(pool)) {
		/*
		 * A pin on a sealed block shows nothing new. One on a block that
		 * ends here is cut when its pages are next handed out.
		 */
		cut_pins = block->refs > 1 && !block->sealed;
		mpool_revoke_relock(&client->account, block->offset,
				    block->offset + block->size, cut_pins);
	}
	mpool_block_put_relock(pool, block);
}

/* Returns NULL for a slot of @client's that has to be promoted first. */
static struct mpool_hold *own_hold(struct mpool_client *client, u64 offset,
				   struct mpool_place place)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block = place.block;

	if (block && block->refs && block->offset == offset) {
		if (block->resizing)
			return ERR_PTR(-EBUSY);
		return mpool_hold_find(block, client) ?: ERR_PTR(-EPERM);
	}
	if (place.tray)
		return ERR_PTR(-EXDEV);
	if (mpool_is_kept_slot(place, offset))
		return ERR_PTR(-EPERM);
	if (!mpool_is_live_slot(place, offset))
		return ERR_PTR(-ENOENT);
	if (place.run->owner != client)
		return ERR_PTR(-EPERM);
	if (mpool_is_isolated(pool) && !PAGE_ALIGNED(place.run->slot_size))
		return ERR_PTR(-EXDEV);
	if (mpool_blocks_are_spent_locked(pool))
		return ERR_PTR(-ENOBUFS);
	return NULL;
}

/**
 * mpool_hold_own_relock() - find a client's hold, in order to pass it on
 * @client: the client
 * @offset: the block; if it is a mere slot, it becomes a tracked block
 *
 * Return: the hold, or an ERR_PTR().
 */
struct mpool_hold *mpool_hold_own_relock(struct mpool_client *client,
					 u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_place place = mpool_locate_locked(pool, offset);
	struct mpool_hold *hold = own_hold(client, offset, place), *spare;
	struct mpool_block *block;

	if (hold)
		return hold;
	mpool_unlock(pool);
	block = mpool_new_for(client, MPOOL_BLOCK);
	spare = mpool_new_for(client, MPOOL_HOLD);
	mpool_lock(pool);

	place = mpool_locate_locked(pool, offset);
	if (IS_ERR(block))
		hold = ERR_CAST(block);
	else
		hold = IS_ERR(spare) ? spare : own_hold(client, offset, place);
	if (hold) {
		mpool_delete(pool, MPOOL_BLOCK, block);
		mpool_delete(pool, MPOOL_HOLD, spare);
		return hold;
	}
	mpool_slot_promote_locked(pool, place.run, place.slot, block);
	mpool_block_count_locked(pool, block, 1);
	spare->writable = true;
	mpool_hold_link_locked(spare, block, client);
	return spare;
}
