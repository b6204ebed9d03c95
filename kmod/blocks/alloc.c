// SPDX-License-Identifier: GPL-2.0-only
/* Allocating, resizing and freeing in the kernel. */
#include <linux/log2.h>
#include <linux/sched/signal.h>

#include "shelf.h"
#include "trace.h"
#include "wait.h"

static void count_alloc_locked(struct mpool_client *client, int sign)
{
	client->allocs += sign;
	client->pool->stats.allocs += sign;
}

static u64 place_of(const struct mempool_ioc_alloc *arg)
{
	return arg->flags & MEMPOOL_ALLOC_AT ? arg->offset : MPOOL_ANYWHERE;
}

static int alloc_direct(struct mpool_client *client,
			struct mempool_ioc_alloc *arg)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block = mpool_new_for(client, MPOOL_BLOCK);
	bool kept = arg->flags & MEMPOOL_ALLOC_KEPT;
	struct mpool_hold *hold = kept ? NULL :
					 mpool_new_for(client, MPOOL_HOLD);
	struct mpool_account nobody = mpool_account_for_kept(client);
	u64 size = mpool_space_round(&pool->space, arg->size);
	int err = PTR_ERR_OR_ZERO(block) ?: PTR_ERR_OR_ZERO(hold);

	mpool_lock(pool);
	if (mpool_blocks_are_spent_locked(pool)) {
		err = -ENOBUFS;
	} else if (!err) {
		pool->reserved_blocks++;
		err = mpool_space_alloc_relock(
			kept ? &nobody : &client->account, &block->extent, size,
			arg->alignment ?: 1, place_of(arg),
			arg->flags & MEMPOOL_ALLOC_ZERO);
		pool->reserved_blocks--;
	}
	if (!err) {
		block->offset = block->extent.range.start;
		block->size = size;
		mpool_block_count_locked(pool, block, 1);
		if (kept) {
			mpool_block_start_kept_locked(pool, block);
		} else {
			hold->writable = true;
			mpool_hold_link_locked(hold, block, client);
		}
		count_alloc_locked(client, 1);
		arg->offset = block->offset;
		arg->size = size;
	}
	mpool_unlock(pool);

	if (err) {
		mpool_delete(pool, MPOOL_BLOCK, block);
		mpool_delete(pool, MPOOL_HOLD, hold);
	}
	return err;
}

/* The class whose slots would serve @arg, or -1. */
static int class_of(const struct mpool_pool *pool,
		    const struct mempool_ioc_alloc *arg)
{
	u64 align = arg->alignment ?: 1;
	int class;

	if (arg->flags & (MEMPOOL_ALLOC_DIRECT | MEMPOOL_ALLOC_AT) ||
	    align > MEMPOOL_RUN_ALIGN)
		return -1;
	if ((arg->flags & MEMPOOL_ALLOC_KEPT) && !mpool_can_have_shelves(pool))
		return -1;
	class = mpool_class_for(&pool->space.config,
				round_up(arg->size ?: 1, align));
	if (class < 0 || !IS_ALIGNED(pool->space.config.classes[class], align))
		return -1;
	return class;
}

/* Returns false if the policy has to serve this, for whatever reason. */
static bool alloc_slot(struct mpool_client *client,
		       struct mempool_ioc_alloc *arg, bool thorough)
{
	bool zero = arg->flags & MEMPOOL_ALLOC_ZERO;
	struct mpool_pool *pool = client->pool;
	int class = class_of(pool, arg), err;

	if (class < 0)
		return false;
	if (arg->flags & MEMPOOL_ALLOC_KEPT) {
		err = mpool_shelf_alloc(client, class, zero, thorough,
					&arg->offset);
		mpool_lock(pool);
	} else {
		mpool_lock(pool);
		err = mpool_slot_alloc_relock(client, class, zero,
					      &arg->offset);
	}
	if (!err) {
		count_alloc_locked(client, 1);
		arg->size = pool->space.config.classes[class];
	}
	mpool_unlock(pool);
	return !err;
}

static int check_alloc(const struct mpool_pool *pool,
		       const struct mempool_ioc_alloc *arg)
{
	u64 unit = mpool_is_isolated(pool) ? PAGE_SIZE : MPOOL_GRANULE;

	if (arg->alignment && (!is_power_of_2(arg->alignment) ||
			       arg->alignment > MEMPOOL_MAX_ALIGN))
		return -EINVAL;
	if ((arg->flags & MEMPOOL_ALLOC_AT) &&
	    !IS_ALIGNED(arg->offset, max(unit, arg->alignment)))
		return -EINVAL;
	return 0;
}

static int alloc_now(struct mpool_client *client, struct mempool_ioc_alloc *arg)
{
	struct mpool_space *space = &client->pool->space;
	unsigned int tries = 0;
	unsigned long room;
	bool again;
	int err;

	do {
		room = READ_ONCE(space->room);
		err = alloc_slot(client, arg, false) ?
			      0 :
			      alloc_direct(client, arg);
		if (!err || ((arg->flags & MEMPOOL_ALLOC_KEPT) &&
			     alloc_slot(client, arg, true)))
			return 0;
		mpool_lock(client->pool);
		again = mpool_find_place_relock(client, arg->size,
						arg->alignment, err, &tries);
		/* Another caller may have had the caches give way just before. */
		again |= err == MPOOL_NO_ROOM && tries == 1 &&
			 space->room != room;
		mpool_unlock(client->pool);
	} while (again);
	return err;
}

static int alloc_waiting(struct mpool_client *client,
			 struct mempool_ioc_alloc *arg, ktime_t deadline)
{
	struct mpool_space *space = &client->pool->space;
	unsigned long room;
	u64 whose;
	int err;

	if (arg->size > space->config.max)
		return -ENOMEM;
	if (space->config.quota && arg->size > space->config.quota)
		return -EDQUOT;
	for (;;) {
		room = READ_ONCE(space->room);
		err = alloc_now(client, arg);
		if (!deadline || (err != MPOOL_NO_ROOM && err != -EDQUOT))
			return err;
		whose = mpool_whose_room(client, err);
		err = mpool_space_could_fit(space,
					    mpool_space_round(space, arg->size),
					    arg->alignment ?: 1, place_of(arg));
		if (err)
			return err;
		/* On a busy pool the wait below may never get to sleep. */
		if (ktime_after(ktime_get(), deadline))
			return -ETIMEDOUT;
		if (signal_pending(current))
			return mpool_interrupted(deadline);
		mpool_want_room(client->pool, whose, room, deadline);
		err = mpool_wait(space->room_wait,
				 READ_ONCE(space->room) != room, deadline);
		if (err)
			return err;
	}
}

/* Counts a failure, and returns the errno that the caller gets for it. */
static int alloc_failed(struct mpool_pool *pool, int err)
{
	if (err == -EINTR || err == -ERESTARTNOHAND)
		return err;
	mpool_lock(pool);
	pool->stats.failures++;
	mpool_unlock(pool);
	return err == MPOOL_NO_ROOM ? -ENOMEM : err;
}

/* Fills in @arg's offset and size. Returns 0 or a negative errno. */
int mpool_alloc(struct mpool_client *client, struct mempool_ioc_alloc *arg)
{
	ktime_t deadline;
	int err;

	err = check_alloc(client->pool, arg) ?:
		      mpool_deadline(arg->timeout_ns, &deadline);
	if (err)
		return err;
	err = alloc_waiting(client, arg, deadline);
	if (err)
		return alloc_failed(client->pool, err);
	trace_mpool_alloc(client->pool->id.value, client->id.value, arg->offset,
			  arg->size);
	return 0;
}

static int free_relock(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_place place = mpool_locate_locked(pool, offset);
	struct mpool_block *block = place.block;
	struct mpool_hold *hold;

	if (mpool_is_kept_slot(place, offset)) {
		if (!client->writable)
			return -EACCES;
		if (!mpool_shelf_free_locked(pool, place.shelf, place.slot))
			return -ENOENT;
		trace_mpool_free(client->pool->id.value, client->id.value,
				 offset, place.shelf->slot_size);
		return 1;
	}
	if (mpool_is_live_slot(place, offset)) {
		if (place.run->owner != client)
			return -EPERM;
		trace_mpool_free(client->pool->id.value, client->id.value,
				 offset, place.run->slot_size);
		mpool_slot_free_relock(pool, place.run, place.slot);
		return 0;
	}

	if (!block || !block->refs || block->offset != offset)
		return -ENOENT;
	hold = mpool_hold_find(block, client);
	if (!hold && !block->kept)
		return -EPERM;
	if (!hold && !client->writable)
		return -EACCES;
	if (block->resizing)
		return -EBUSY;
	trace_mpool_free(client->pool->id.value, client->id.value, offset,
			 block->size);
	if (hold)
		mpool_hold_drop_relock(hold);
	else
		mpool_unkeep_relock(pool, block);
	return 0;
}

/**
 * mpool_free() - let go of a block once
 * @client: a holder, or for a kept block any client that may write
 * @offset: the block
 *
 * Return: 1 if @client could have done this by itself on a shelf, else 0; or a
 * negative errno.
 */
int mpool_free(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	int err;

	mpool_lock(pool);
	err = free_relock(client, offset);
	if (err < 0) {
		pool->stats.refused_frees++;
	} else {
		client->frees++;
		pool->stats.frees++;
	}
	mpool_unlock(pool);
	return err;
}

/* Take back an allocation that its client could not be told of. */
void mpool_alloc_undo(struct mpool_client *client, u64 offset)
{
	mpool_lock(client->pool);
	if (free_relock(client, offset) >= 0)
		count_alloc_locked(client, -1);
	mpool_unlock(client->pool);
}

static void set_size_locked(struct mpool_client *client,
			    struct mpool_block *block, u64 size)
{
	mpool_block_count_locked(client->pool, block, -1);
	client->account.used_bytes += size - block->size;
	block->size = size;
	mpool_block_count_locked(client->pool, block, 1);
}

/* The usable size changes only while all of it is committed and scrubbed. */
static int resize_direct_relock(struct mpool_client *client,
				struct mpool_block *block, u64 size, bool zero)
{
	struct mpool_pool *pool = client->pool;
	u64 old_size = block->size;
	int err = 0;

	block->resizing = true;
	if (size > old_size) {
		err = mpool_space_grow_relock(&client->account, &block->extent,
					      size, zero);
		if (!err)
			set_size_locked(client, block, size);
	} else if (size < old_size) {
		set_size_locked(client, block, size);
		if (mpool_is_isolated(pool))
			mpool_revoke_relock(&client->account,
					    block->offset + size,
					    block->offset + old_size, false);
		mpool_space_shrink_relock(&pool->space, &block->extent, size);
	}
	block->resizing = false;
	return err;
}

static int resize_relock(struct mpool_client *client,
			 const struct mempool_ioc_resize *arg)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_place place = mpool_locate_locked(pool, arg->offset);
	struct mpool_block *block = mpool_block_at_locked(pool, arg->offset);
	struct mpool_hold *hold;

	if (block) {
		hold = mpool_hold_find(block, client);
		if (!hold)
			return -EPERM;
		if (block->read_only)
			return -EROFS;
		if (!hold->writable)
			return -EACCES;
		if (block->refs > 1 || hold->count > 1 || block->resizing)
			return -EBUSY;
	} else if (mpool_is_kept_slot(place, arg->offset)) {
		return -EPERM;
	} else if (!mpool_is_live_slot(place, arg->offset)) {
		return -ENOENT;
	} else if (place.run->owner != client) {
		return -EPERM;
	}

	if (place.run)
		return arg->size <= place.run->slot_size ? 0 : -ENOMEM;
	if (block->shelved || block->piece)
		return arg->size <= block->size ? 0 : -ENOMEM;
	if (arg->size > pool->space.config.max)
		return -ENOMEM;
	return resize_direct_relock(client, block,
				    mpool_space_round(&pool->space, arg->size),
				    arg->flags & MEMPOOL_ALLOC_ZERO);
}

int mpool_resize(struct mpool_client *client,
		 const struct mempool_ioc_resize *arg)
{
	struct mpool_pool *pool = client->pool;
	unsigned int tries = 0;
	int err;

	mpool_lock(pool);
	/* To have no room in place is routine, and the caller moves the block. */
	do
		err = resize_relock(client, arg);
	while (err != -ENOMEM && mpool_find_room_relock(client, err, &tries));
	mpool_unlock(pool);
	return err;
}
