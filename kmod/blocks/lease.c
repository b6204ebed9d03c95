// SPDX-License-Identifier: GPL-2.0-only
/* Runs whose slots the owner hands out itself: see "Leases" in the uapi. */
#include <linux/sched/signal.h>

#include "blocks.h"
#include "trace.h"

/* Take the owner's word for which slots are live, reading each byte once. */
static void read_states(struct mpool_pool *pool, struct mpool_run *run)
{
	unsigned int slot;

	mpool_run_count_locked(pool, run, -1);
	for (slot = 0; slot < run->slots; slot++)
		if (!test_bit(slot, run->promoted))
			__assign_bit(slot, run->used,
				     mpool_slot_is_live(run, slot));
	run->nr_used = bitmap_weight(run->used, MEMPOOL_MAX_RUN_SLOTS) -
		       run->nr_parked;
	mpool_run_count_locked(pool, run, 1);
}

/**
 * mpool_lease_sync_relock() - update the counters from a client's control area
 * @client: the client
 *
 * Return: false if the client has ended meanwhile.
 */
bool mpool_lease_sync_relock(struct mpool_client *client)
{
	struct mpool_run_walk walk = { .client = client->id.value };
	struct mpool_pool *pool = client->pool;
	struct mpool_run *run;

	mpool_control_sync_locked(client);
	while ((run = mpool_next_run_relock(pool, &walk))) {
		if (run->states)
			read_states(pool, run);
		if (walk.steps >= MPOOL_STRIDE && fatal_signal_pending(current))
			break;
	}
	return mpool_key_find(&pool->clients, walk.client);
}

static void start_locked(struct mpool_pool *pool, struct mpool_run *run,
			 u8 *states, u32 cell)
{
	unsigned int slot;

	for (slot = 0; slot < run->slots; slot++)
		WRITE_ONCE(states[slot], test_bit(slot, run->promoted) ?
						 MEMPOOL_SLOT_KERNEL :
						 MEMPOOL_SLOT_FRESH);
	mpool_run_count_locked(pool, run, -1);
	run->states = states;
	run->cell = cell;
	run->has_fresh = false;
	mpool_run_count_locked(pool, run, 1);
}

/* The slots that are live stay so, and the kernel manages them from now on. */
void mpool_lease_stop_locked(struct mpool_pool *pool, struct mpool_run *run)
{
	mpool_set_recallable_locked(run, false);
	read_states(pool, run);
	mpool_run_count_locked(pool, run, -1);
	run->states = NULL;
	mpool_run_count_locked(pool, run, 1);
}

static struct mpool_run *find_lease_locked(struct mpool_client *client,
					   u64 offset)
{
	struct mpool_run *run = mpool_locate_locked(client->pool, offset).run;

	if (!run || !run->states || run->extent.range.start != offset)
		return ERR_PTR(-ENOENT);
	return run->owner == client ? run : ERR_PTR(-EPERM);
}

int mpool_end_lease(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_run *run;
	u32 cell;

	mpool_lock(pool);
	run = find_lease_locked(client, offset);
	if (IS_ERR(run)) {
		mpool_unlock(pool);
		return PTR_ERR(run);
	}
	trace_mpool_end_lease(client->pool->id.value, client->id.value, offset,
			      run->extent.range.size);
	cell = run->cell;
	mpool_lease_stop_locked(pool, run);
	if (!run->nr_used)
		mpool_run_disown_relock(pool, run);
	mpool_unlock(pool);
	mpool_control_free(client, cell);
	return 0;
}

static void describe(struct mempool_ioc_lease *arg, const struct mpool_run *run)
{
	arg->offset = run->extent.range.start;
	arg->states = run->cell;
	arg->slots = run->slots;
}

static void set_fresh_locked(struct mpool_pool *pool, struct mpool_run *run,
			     bool fresh)
{
	mpool_run_count_locked(pool, run, -1);
	run->has_fresh = fresh;
	mpool_run_count_locked(pool, run, 1);
}

static int lease_new(struct mpool_client *client, struct mempool_ioc_lease *arg,
		     int class, u32 most)
{
	bool recallable = arg->flags & MEMPOOL_LEASE_RECALLABLE;
	struct mpool_pool *pool = client->pool;
	struct mpool_run *run;
	u8 *states;
	u32 cell;

	states = mpool_control_alloc(client, most, &cell);
	if (IS_ERR(states))
		return PTR_ERR(states);

	mpool_lock(pool);
	run = mpool_run_obtain_relock(
		client, class, arg->slots, most,
		arg->flags & MEMPOOL_ALLOC_AT ? arg->offset : MPOOL_ANYWHERE);
	/* It may lie where the client still thinks that another lease does. */
	if (!IS_ERR(run) && recallable && client->recall.ticket) {
		mpool_run_disown_relock(pool, run);
		run = ERR_PTR(-ESTALE);
	}
	if (!IS_ERR(run)) {
		start_locked(pool, run, states, cell);
		mpool_set_recallable_locked(run, recallable);
		describe(arg, run);
		trace_mpool_lease(client->pool->id.value, client->id.value,
				  arg->offset, run->extent.range.size);
	}
	mpool_unlock(pool);
	if (IS_ERR(run)) {
		mpool_control_free(client, cell);
		return PTR_ERR(run) == MPOOL_NO_ROOM ? -ENOMEM : PTR_ERR(run);
	}
	return 0;
}

/**
 * mpool_lease() - answer with a lease that slots have come back to, or a new one
 * @client: the owner
 * @arg: as for MEMPOOL_IOC_LEASE
 *
 * Return: 1 for the first kind, 0 for the second, or a negative errno.
 */
int mpool_lease(struct mpool_client *client, struct mempool_ioc_lease *arg)
{
	struct mpool_pool *pool = client->pool;
	int class = mpool_class_for(&pool->space.config, arg->class_size);
	u64 unit = mpool_is_isolated(pool) ? PAGE_SIZE : MEMPOOL_RUN_ALIGN;
	u64 size = (u64)arg->slots * arg->class_size, slots;
	struct mpool_run *run;

	if (class < 0 || pool->space.config.classes[class] != arg->class_size ||
	    !arg->slots || arg->slots > MEMPOOL_MAX_RUN_SLOTS ||
	    size > MEMPOOL_MAX_RUN_SIZE)
		return -EINVAL;
	slots = round_up(size, unit) / arg->class_size;

	if (arg->flags & MEMPOOL_ALLOC_AT) {
		if (!IS_ALIGNED(arg->offset, unit))
			return -EINVAL;
	} else {
		mpool_lock(pool);
		run = mpool_run_ready_locked(pool, client->id.value, class,
					     true);
		if (run) {
			set_fresh_locked(pool, run, false);
			describe(arg, run);
			mpool_unlock(pool);
			return 1;
		}
		/* The cell must suit the orphan that would be adopted. */
		run = mpool_run_ready_locked(pool, 0, class, false);
		if (run)
			slots = max_t(u64, slots, run->slots);
		mpool_unlock(pool);
	}
	return lease_new(client, arg, class, mpool_control_cell_size(slots));
}

/* Take back an answer of mpool_lease() that the client could not be told. */
void mpool_lease_undo(struct mpool_client *client, u64 offset, bool renewed)
{
	struct mpool_run *run;

	if (!renewed) {
		mpool_end_lease(client, offset);
		return;
	}
	mpool_lock(client->pool);
	run = find_lease_locked(client, offset);
	if (!IS_ERR(run))
		set_fresh_locked(client->pool, run, true);
	mpool_unlock(client->pool);
}
