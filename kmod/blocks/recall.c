// SPDX-License-Identifier: GPL-2.0-only
/*
 * Taking idle leases back: see "Recalls" in the uapi.
 *
 * A recall has three steps: tell the clients, fence, take. After the fence a
 * client that was told makes no slot live until it has answered, so a lease that
 * looks idle is. Nobody waits for an answer. A client that breaks the rules loses
 * blocks that it thinks are its own, or keeps leases that it could keep anyway.
 *
 * Clients end whenever the pool is unlocked, so they are known here by their ids.
 */
#include <linux/ratelimit.h>
#include <linux/rcupdate.h>

#include "shelf.h"
#include "trace.h"

#define FENCE_INTERVAL DIV_ROUND_UP(HZ, 100)
#define FENCE_BURST 32
/* A wait that is over sooner is not worth the other clients' caches. */
#define SHORT_WAIT_NS NSEC_PER_MSEC

/*
 * Pairs with the library's is_recalled(): a grace period has every processor pass
 * a full barrier. The quick kind interrupts those that are busy, so the whole
 * machine has a ration of it.
 */
static void fence(void)
{
	static struct ratelimit_state ration = RATELIMIT_STATE_INIT_FLAGS(
		ration, FENCE_INTERVAL, FENCE_BURST, RATELIMIT_MSG_ON_RELEASE);

	if (__ratelimit(&ration))
		synchronize_rcu_expedited();
	else
		synchronize_rcu();
}

static void fence_relock(struct mpool_pool *pool)
{
	u64 told = pool->recalls.told;

	pool->recalls.fencing++;
	mpool_unlock(pool);
	fence();
	mpool_lock(pool);
	pool->recalls.fencing--;
	pool->recalls.fenced = max(pool->recalls.fenced, told);
}

static bool is_idle(const struct mpool_run *run)
{
	unsigned int slot;
	u8 state;

	if (!run->recallable)
		return false;
	for (slot = 0; slot < run->slots; slot++) {
		state = READ_ONCE(run->states[slot]);
		if ((state == MEMPOOL_SLOT_CLAIMED ||
		     state == MEMPOOL_SLOT_USED ||
		     state == MEMPOOL_SLOT_KERNEL) &&
		    !test_bit(slot, run->promoted))
			return false;
	}
	return true;
}

static struct mpool_run *next_idle_relock(struct mpool_pool *pool,
					  struct mpool_run_walk *walk)
{
	struct mpool_run *run;

	do
		run = mpool_next_run_relock(pool, walk);
	while (run && !is_idle(run));
	return run;
}

/* Whether the client will answer for any lease that is idle, or becomes so. */
static bool is_settled(const struct mpool_recall *recall)
{
	return recall->ticket ? recall->swept == recall->changes :
				recall->wanted;
}

static bool is_fenced(const struct mpool_client *client)
{
	return client->recall.ticket &&
	       client->recall.ticket <= client->pool->recalls.fenced;
}

static void tell_locked(struct mpool_client *client)
{
	if (client->recall.ticket)
		return;
	client->recall.ticket = ++client->pool->recalls.told;
	client->recall.changes++;
	mpool_control_set_recall_locked(client, true);
}

/* Returns the client's ticket, or 0 if it has nothing to give. */
static u64 ask_relock(struct mpool_client *client, bool waiting)
{
	struct mpool_run_walk walk = { .client = client->id.value };
	struct mpool_run *run;

	if (waiting && !client->recall.wanted) {
		client->recall.wanted = true;
		tell_locked(client);
	}
	if (is_settled(&client->recall))
		return 0;
	if (client->recall.ticket)
		return client->recall.ticket;
	run = next_idle_relock(client->pool, &walk);
	if (!run)
		return 0;
	tell_locked(run->owner);
	return run->owner->recall.ticket;
}

static void take_relock(struct mpool_pool *pool, struct mpool_run *run)
{
	struct mpool_client *owner = run->owner;

	/* Pairs with the library's claim_slot(): the owner's writes come first. */
	smp_mb();
	trace_mpool_end_lease(pool->id.value, owner->id.value,
			      run->extent.range.start, run->extent.range.size);
	mpool_lease_stop_locked(pool, run);
	mpool_control_retire_locked(owner, run->cell);
	/* Only a client that breaks the rules has a live slot here now. */
	if (!run->nr_used)
		mpool_run_disown_relock(pool, run);
}

static void sweep_relock(struct mpool_client *client)
{
	struct mpool_run_walk walk = { .client = client->id.value };
	u64 changes = client->recall.changes;
	struct mpool_pool *pool = client->pool;
	struct mpool_run *run;

	if (!is_fenced(client) || is_settled(&client->recall))
		return;
	while ((run = next_idle_relock(pool, &walk))) {
		/* It has answered meanwhile, and may be allocating again. */
		if (!is_fenced(run->owner))
			return;
		walk.last = NULL;
		take_relock(pool, run);
	}
	client = mpool_client_of(mpool_key_find(&pool->clients, walk.client));
	if (client)
		client->recall.swept = changes;
}

/* The next client after *@id that has recallable leases and, unless 0, is @only. */
static struct mpool_client *next_client_relock(struct mpool_pool *pool,
					       u64 only, u64 *id)
{
	struct mpool_client *client;
	unsigned int steps = 0;

	for (;;) {
		if (++steps % MPOOL_STRIDE == 0 || need_resched())
			mpool_pause_relock(pool);
		client = mpool_client_of(
			mpool_key_from(&pool->clients, max(*id + 1, only)));
		if (!client || (only && client->id.value != only))
			return NULL;
		*id = client->id.value;
		if (client->recall.leases)
			return client;
	}
}

static bool recall_relock(struct mpool_pool *pool, u64 only, bool waiting)
{
	struct mpool_client *client;
	u64 id, newest = 0;

	for (id = 0; (client = next_client_relock(pool, only, &id));)
		newest = max(newest, ask_relock(client, waiting));
	if (!newest)
		return false;
	if (newest > pool->recalls.fenced)
		fence_relock(pool);
	for (id = 0; (client = next_client_relock(pool, only, &id));)
		sweep_relock(client);
	return true;
}

/**
 * mpool_recall_relock() - take back the leases that have no live slot
 * @pool: where room is lacking
 * @only: the id of the one client whose leases would help, or 0 for all
 *
 * Return: false if there was none.
 */
bool mpool_recall_relock(struct mpool_pool *pool, u64 only)
{
	return recall_relock(pool, only, false);
}

/**
 * mpool_want_room() - have frees that the kernel does not see signal room
 * @pool: where the caller is about to wait, unlocked
 * @only: as for mpool_recall_relock()
 * @room: &mpool_space.room as it was before the caller failed
 * @deadline: when the caller's wait ends
 *
 * That lasts while anybody sleeps on &mpool_space.room_wait.
 */
void mpool_want_room(struct mpool_pool *pool, u64 only, unsigned long room,
		     ktime_t deadline)
{
	struct mpool_space *space = &pool->space;

	if (ktime_before(ktime_add_ns(ktime_get(), SHORT_WAIT_NS), deadline) &&
	    wait_event_interruptible_hrtimeout(
		    space->room_wait, READ_ONCE(space->room) != room,
		    ns_to_ktime(SHORT_WAIT_NS)) != -ETIME)
		return;
	mpool_lock(pool);
	if (!only)
		mpool_tables_ask_locked(pool);
	recall_relock(pool, only, true);
	mpool_unlock(pool);
}

/* As MEMPOOL_IOC_HEED. */
int mpool_heed(struct mpool_client *client)
{
	struct mpool_pool *pool = client->pool;
	bool wanted;

	mpool_lock(pool);
	client->recall.ticket = 0;
	mpool_control_set_recall_locked(client, false);
	if (client->recall.wanted && !pool->recalls.fencing &&
	    !wq_has_sleeper(&pool->space.room_wait)) {
		client->recall.wanted = false;
		/* A waiter that is not asleep just now must ask again. */
		mpool_signal_room_locked(&pool->space);
	}
	wanted = client->recall.wanted;
	mpool_unlock(pool);
	mpool_control_free_retired(client);
	return wanted;
}
