// SPDX-License-Identifier: GPL-2.0-only
/* A sender's memory: making trays, counting their slots, and taking them back. */
#include "channel.h"

/* Add a tray to the counters (1), or take it off them (-1). */
static void count_tray(struct mpool_pool *pool, const struct mpool_tray *tray,
		       int sign)
{
	s64 blocks = hweight64(tray->live), used = blocks * tray->slot_size;
	struct mpool_client *owner = tray->owner;

	pool->space.changes++;
	pool->stats.used_bytes += sign * used;
	pool->stats.used_blocks += sign * blocks;
	if (!owner)
		return;
	owner->account.used_bytes += sign * used;
	owner->account.cached_bytes += sign * (tray->extent.range.size - used);
	owner->used_blocks += sign * blocks;
}

static struct mempool_tray *on_board(const struct mpool_tray *tray)
{
	return &tray->sender->board->board->trays[tray->index.value];
}

static void link_tray(struct mpool_member *sender, struct mpool_tray *tray)
{
	struct mempool_tray *table = sender->board->board->trays;
	u32 index = 0;

	while (table[index].shape)
		index++;
	tray->sender = sender;
	tray->owner = sender->client;
	tray->slots = min_t(u64, tray->extent.range.size / tray->slot_size,
			    MEMPOOL_TRAY_SLOTS);
	mpool_key_add(&sender->trays, &tray->index, index);
	count_tray(sender->pool, tray, 1);
	WRITE_ONCE(table[index].offset, tray->extent.range.start);
	/* Pairs with a member's acquire of the shape, before the offset. */
	smp_store_release(&table[index].shape,
			  MEMPOOL_SHAPE(tray->slot_size, tray->slots));
}

static int commit_relock(struct mpool_member *sender, struct mpool_tray *tray,
			 u64 size)
{
	struct mpool_space *space = &sender->pool->space;
	int err;

	if (mpool_is_closed(sender))
		return -ENOTCONN;
	if (sender->nr_trays == MEMPOOL_MAX_TRAYS)
		return MPOOL_NO_ROOM;
	sender->nr_trays++;
	err = mpool_space_alloc_relock(&sender->client->account, &tray->extent,
				       size, MEMPOOL_RUN_ALIGN, MPOOL_ANYWHERE,
				       false);
	if (!err && mpool_is_closed(sender)) {
		mpool_space_free_relock(space, &tray->extent);
		err = -ENOTCONN;
	}
	sender->nr_trays -= !!err;
	return err;
}

/**
 * mpool_tray_create_relock() - give a sender another tray
 * @sender: of the calling client
 * @arg: checked, and no larger than the pool; its answers are filled in
 *
 * Return: 0, MPOOL_NO_ROOM or another negative errno.
 */
int mpool_tray_create_relock(struct mpool_member *sender,
			     struct mempool_ioc_tray *arg)
{
	struct mpool_pool *pool = sender->pool;
	struct mpool_client *client = sender->client;
	struct mpool_tray *tray;
	int err;

	if (!client)
		return -ENOTCONN;
	mpool_unlock(pool);
	tray = mpool_new_for(client, MPOOL_TRAY);
	mpool_lock(pool);
	if (IS_ERR(tray))
		return PTR_ERR(tray);
	tray->extent.kind = MPOOL_EXTENT_TRAY;
	tray->slot_size = arg->slot_size;
	err = commit_relock(sender, tray, mpool_tray_size(&pool->space, arg));
	if (err) {
		mpool_delete(pool, MPOOL_TRAY, tray);
		return err;
	}
	link_tray(sender, tray);
	arg->offset = tray->extent.range.start;
	arg->slots = tray->slots;
	arg->index = tray->index.value;
	return 0;
}

/* A sender counts its allocations; all that are no longer live were freed. */
static void count_calls(struct mpool_member *sender, u64 allocs, u64 live)
{
	struct mempool_stats *stats = &sender->pool->stats;
	u64 frees = max(sender->frees, allocs - min(allocs, live));

	stats->fast_allocs += allocs - sender->allocs;
	stats->fast_frees += frees - sender->frees;
	if (sender->client) {
		sender->client->allocs += allocs - sender->allocs;
		sender->client->frees += frees - sender->frees;
	}
	sender->allocs = allocs;
	sender->frees = frees;
}

/* Bring the pool's counters up to date with what the members have written. */
void mpool_trays_count_locked(struct mpool_member *sender)
{
	u64 allocs = READ_ONCE(sender->ring->ring->allocs), live = 0;
	struct mpool_tray *tray;

	mpool_for_each_tray(tray, sender)
		count_tray(sender->pool, tray, -1);
	mpool_mark_live_slots(sender);
	mpool_for_each_tray(tray, sender) {
		count_tray(sender->pool, tray, 1);
		live += hweight64(tray->live);
	}
	count_calls(sender, allocs, live);
}

/* The members may be running, or be stopped anywhere. Nobody is waited for. */
static bool withdraw(struct mpool_tray *tray)
{
	struct mempool_tray *shown = on_board(tray);
	u64 shape = shown->shape;
	bool idle;

	/* Whoever finds the tray in doubt waits for the pool's lock, by NOTIFY. */
	WRITE_ONCE(shown->shape, shape | MEMPOOL_SHAPE_IN_DOUBT);
	/* Pairs with the fence between marking a slot and reading the shape. */
	smp_mb();
	idle = !mpool_live_slots(tray);
	WRITE_ONCE(shown->shape, idle ? 0 : shape);
	return idle;
}

/* Pins are cut when the pages are next handed out. */
static void revoke_all_relock(struct mpool_pool *pool, struct mpool_tray *tray)
{
	struct mpool_range *range = &tray->extent.range;

	mpool_unlock(pool);
	mpool_store_revoke(&pool->space, range->start, mpool_range_end(range),
			   false);
	mpool_lock(pool);
}

static void free_relock(struct mpool_pool *pool, struct mpool_tray *tray)
{
	count_tray(pool, tray, -1);
	rb_erase(&tray->index.node, &tray->sender->trays);
	tray->sender->nr_trays--;
	tray->sender = NULL;
	tray->owner = NULL;
	tray->slots = 0;
	if (mpool_is_isolated(pool))
		revoke_all_relock(pool, tray);
	mpool_space_free_relock(&pool->space, &tray->extent);
	mpool_delete(pool, MPOOL_TRAY, tray);
}

/**
 * mpool_trays_shed_relock() - take back the trays that have no live slot
 * @sender: with a reference
 *
 * Return: whether there was one.
 */
bool mpool_trays_shed_relock(struct mpool_member *sender)
{
	struct mpool_pool *pool = sender->pool;
	struct mpool_tray *tray;
	bool shed = false;
	u64 index = 0;

	mpool_trays_count_locked(sender);
	while ((tray = mpool_tray_from(sender, index))) {
		index = tray->index.value + 1;
		if (tray->live || tray->users)
			continue;
		if (withdraw(tray)) {
			free_relock(pool, tray);
			shed = true;
		}
		mpool_pause_relock(pool);
	}
	return shed;
}

/**
 * mpool_trays_revoke_relock() - end a client's part in a sender's trays
 * @sender: with a reference
 * @client: a receiver's, whose lane has gone; or that of @sender, which has
 *	left; or NULL for receivers whose lanes have ended with their last loans
 *
 * In an isolated pool the client has lost its access when this returns.
 */
void mpool_trays_revoke_relock(struct mpool_member *sender,
			       struct mpool_client *client)
{
	struct mpool_pool *pool = sender->pool;
	struct mpool_tray *tray;

	mpool_for_each_tray(tray, sender) {
		if (client && !sender->client && tray->owner == client) {
			count_tray(pool, tray, -1);
			tray->owner = NULL;
			count_tray(pool, tray, 1);
		}
		if (!mpool_is_isolated(pool))
			continue;
		tray->users++;
		if (client)
			mpool_revoke_relock(
				&client->account, tray->extent.range.start,
				mpool_range_end(&tray->extent.range), true);
		else
			revoke_all_relock(pool, tray);
		tray->users--;
	}
}
