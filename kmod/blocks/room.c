// SPDX-License-Identifier: GPL-2.0-only
/* The last resort of a call that is about to fail, or to wait, for lack of room. */
#include <linux/log2.h>
#include <linux/sched/signal.h>

#include "channel.h"
#include "shelf.h"

/* Busy clients fill their caches again, so one call asks no more often than this. */
#define MAX_TRIES 3

static bool lacks_room(int err)
{
	return err == MPOOL_NO_ROOM || err == -EDQUOT || err == -ENOMEM ||
	       err == -EFBIG;
}

/**
 * mpool_find_room_relock() - have caches give way
 * @client: who needs the room. For a give or a share that is the receiver, which
 *	may end whenever the pool is unlocked.
 * @err: how an allocation, resize, give, share, hold or lookup has ended
 * @tries: 0 when the call began; kept here
 *
 * Every such call comes here before it fails or waits. Warm pages have given way
 * by then, in the memory layer.
 *
 * Return: true if the call should be tried again.
 */
bool mpool_find_room_relock(struct mpool_client *client, int err,
			    unsigned int *tries)
{
	struct mpool_pool *pool = client->pool;
	u64 whose;
	bool shed;

	lockdep_assert_held(&pool->space.lock);
	if (!lacks_room(err) || ++*tries > MAX_TRIES ||
	    fatal_signal_pending(current))
		return false;
	whose = mpool_whose_room(client, err);
	shed = mpool_channels_give_way_relock(pool, whose);
	if (!whose)
		shed |= mpool_shelves_trim_relock(pool);
	return mpool_recall_relock(pool, whose) || shed;
}

/* How long a gap must be to take an extent wherever it starts. */
static u64 gap_for(const struct mpool_space *space, u64 size, u64 align)
{
	size = mpool_space_round(space, size);
	if (space->config.policy == MEMPOOL_BUDDY)
		return 2 * roundup_pow_of_two(max(size, align)) - MPOOL_GRANULE;
	return size + max_t(u64, align, MPOOL_GRANULE) - MPOOL_GRANULE;
}

/**
 * mpool_find_place_relock() - have caches give way, or else break runs up
 * @client: the caller
 * @size: of the extent that could not be had; at most the pool's max
 * @align: its alignment, or 0
 * @err: as for mpool_find_room_relock()
 * @tries: the same
 *
 * Return: true if the call should be tried again.
 */
bool mpool_find_place_relock(struct mpool_client *client, u64 size, u64 align,
			     int err, unsigned int *tries)
{
	if (mpool_find_room_relock(client, err, tries))
		return true;
	return lacks_room(err) && err != -EDQUOT && *tries <= 2 * MAX_TRIES &&
	       mpool_break_up_relock(client, gap_for(&client->pool->space, size,
						     align));
}

/* As MEMPOOL_IOC_TRIM. */
int mpool_trim(struct mpool_client *client)
{
	mpool_lock(client->pool);
	if (client->nr_members)
		mpool_channels_give_way_relock(client->pool, client->id.value);
	mpool_shelves_trim_relock(client->pool);
	mpool_unlock(client->pool);
	return mpool_space_trim(&client->pool->space);
}

static int check_tray(const struct mpool_member *sender,
		      const struct mempool_ioc_tray *arg)
{
	const struct mpool_space *space = &sender->pool->space;

	if (!mpool_is_sender(sender) || !arg->slots ||
	    arg->slots > MEMPOOL_TRAY_SLOTS || !arg->slot_size ||
	    !IS_ALIGNED(arg->slot_size, MEMPOOL_MIN_ALIGN))
		return -EINVAL;
	if (arg->slot_size > space->config.max / arg->slots)
		return MPOOL_NO_ROOM;
	return mpool_space_could_fit(space, mpool_tray_size(space, arg),
				     MEMPOOL_RUN_ALIGN, MPOOL_ANYWHERE);
}

/* Try again if anything has been freed since the last try. */
static int retry_tray_relock(struct mpool_member *sender,
			     struct mempool_ioc_tray *arg, int err)
{
	if (arg->ticket == mpool_room_ticket(sender->pool))
		return err;
	return mpool_tray_create_relock(sender, arg);
}

/* As MEMPOOL_IOC_CHANNEL_TRAY, but with MPOOL_NO_ROOM for its EAGAIN. */
int mpool_alloc_tray(struct mpool_client *client, struct mpool_member *sender,
		     struct mempool_ioc_tray *arg)
{
	struct mpool_pool *pool = client->pool;
	int err = check_tray(sender, arg);
	unsigned int tries = 0;

	arg->ticket = 0;
	if (err)
		return err;
	mpool_lock(pool);
	err = mpool_tray_create_relock(sender, arg);
	if (lacks_room(err)) {
		/* Whatever is freed from here on, by anybody, outdates this. */
		arg->ticket = mpool_room_ticket(pool);
		WRITE_ONCE(sender->whose_room, mpool_whose_room(client, err));
		mpool_find_room_relock(client, err, &tries);
		err = retry_tray_relock(sender, arg, err);
	}
	if (err == MPOOL_NO_ROOM &&
	    mpool_break_up_relock(client,
				  gap_for(&pool->space,
					  mpool_tray_size(&pool->space, arg),
					  MEMPOOL_RUN_ALIGN)))
		err = retry_tray_relock(sender, arg, err);
	if (lacks_room(err) && (arg->flags & MEMPOOL_TRAY_DROP_LATEST) &&
	    !mpool_is_closed(sender)) {
		mpool_drop_latest_relock(pool, sender->channel->id.value);
		err = retry_tray_relock(sender, arg, err);
		pool->stats.failures += !!err;
	}
	mpool_unlock(pool);
	return err;
}

/* The sender could not be told of a new tray, which is therefore idle. */
void mpool_alloc_tray_undo(struct mpool_member *sender)
{
	mpool_lock(sender->pool);
	mpool_trays_shed_relock(sender);
	mpool_unlock(sender->pool);
}
