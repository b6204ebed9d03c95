// SPDX-License-Identifier: GPL-2.0-only
/*
 * Fast pools: runs of equal slots.
 *
 * A live slot belongs to its run's owner and costs one bit, or one byte if the
 * run is leased. To gain any other holder it is promoted to a tracked block.
 * A run that outlives its owner for the sake of such blocks is an orphan, and
 * in a cooperative pool the next client that needs its class adopts it.
 */
#include "blocks.h"

#define NOT_READY 0

static u64 ready_key(u64 owner, int class, bool leased, bool parked)
{
	return (owner * MEMPOOL_MAX_CLASSES + class) * 4 + leased * 2 + parked +
	       1;
}

static u64 key_of(const struct mpool_pool *pool, const struct mpool_run *run)
{
	bool ready = run->nr_used + run->nr_promoted < run->slots;

	if (run->states)
		ready = run->has_fresh;
	else if (!run->owner)
		ready &= run->refs && !mpool_is_isolated(pool);
	if (!ready && !run->nr_parked)
		return NOT_READY;
	return ready_key(run->owner ? run->owner->id.value : 0, run->class,
			 run->states, !ready);
}

/* Whether all its live slots are promoted, and an eighth or more are free. */
static bool is_sparse(const struct mpool_run *run)
{
	unsigned int live = run->nr_promoted - run->nr_parked;

	return run->refs && !run->states && !run->nr_used && live &&
	       live * 8 <= run->slots * 7;
}

static void list_if_sparse(struct mpool_pool *pool, struct mpool_run *run)
{
	if (is_sparse(run) != list_empty(&run->in_sparse))
		return;
	if (list_empty(&run->in_sparse)) {
		list_add_tail(&run->in_sparse, &pool->sparse_runs);
		pool->nr_sparse_runs++;
	} else {
		list_del_init(&run->in_sparse);
		pool->nr_sparse_runs--;
	}
}

/**
 * mpool_run_count_locked() - bracket a change to a run
 * @pool: the pool
 * @run: the run
 * @sign: -1 before the change, to take it off the counters; 1 after it
 */
void mpool_run_count_locked(struct mpool_pool *pool, struct mpool_run *run,
			    int sign)
{
	s64 used = (s64)run->nr_used * run->slot_size;
	s64 promoted = (s64)run->nr_promoted * run->slot_size;
	struct mpool_client *owner = run->owner;
	u64 key;

	lockdep_assert_held(&pool->space.lock);
	pool->space.changes++;
	pool->stats.used_bytes += sign * used;
	pool->stats.used_blocks += sign * run->nr_used;
	if (owner) {
		owner->account.used_bytes += sign * used;
		owner->used_blocks += sign * run->nr_used;
		owner->account.cached_bytes +=
			sign * (run->extent.range.size - used - promoted);
		owner->class_slots[run->class] += sign * run->slots;
	}

	if (sign < 0)
		return;
	list_if_sparse(pool, run);
	key = key_of(pool, run);
	if (key == run->ready.value)
		return;
	if (run->ready.value != NOT_READY)
		rb_erase(&run->ready.node, &pool->ready_runs);
	run->ready.value = key;
	if (key != NOT_READY)
		mpool_key_add(&pool->ready_runs, &run->ready, key);
}

/* Count @run among its owner's recallable leases, or no longer. */
void mpool_set_recallable_locked(struct mpool_run *run, bool recallable)
{
	struct mpool_client *owner = run->owner;

	if (run->recallable == recallable)
		return;
	run->recallable = recallable;
	/* A waiter has passed over this client, and must look again. */
	if (recallable && !owner->recall.leases && !owner->recall.wanted)
		mpool_signal_room_locked(&owner->pool->space);
	owner->recall.leases += recallable ? 1 : -1;
}

enum slot_use {
	SLOT_FREE,
	SLOT_LIVE,
	SLOT_PROMOTED
};

static void set_slot(struct mpool_pool *pool, struct mpool_run *run,
		     unsigned int slot, enum slot_use use)
{
	mpool_run_count_locked(pool, run, -1);
	__assign_bit(slot, run->used, use == SLOT_LIVE);
	__assign_bit(slot, run->promoted, use == SLOT_PROMOTED);
	run->nr_promoted = bitmap_weight(run->promoted, MEMPOOL_MAX_RUN_SLOTS);
	if (run->states) {
		/* The owner counts this slot as live, and will go on doing so. */
		if (READ_ONCE(run->states[slot]) == MEMPOOL_SLOT_USED)
			mpool_set_recallable_locked(run, false);
		run->owner->recall.changes++;
		/*
		 * Pairs with the library's mempool__scan_run(), which takes no
		 * lock of ours: the last holder is done before the next begins.
		 */
		smp_store_release(&run->states[slot],
				  use == SLOT_FREE ? MEMPOOL_SLOT_FRESH :
						     MEMPOOL_SLOT_KERNEL);
		run->has_fresh |= use == SLOT_FREE;
		run->nr_used =
			min_t(u16, run->nr_used, run->slots - run->nr_promoted);
	} else {
		run->nr_used = bitmap_weight(run->used, MEMPOOL_MAX_RUN_SLOTS) -
			       run->nr_parked;
	}
	mpool_run_count_locked(pool, run, 1);
}

static bool quota_has_slot(const struct mpool_run *run)
{
	return !mpool_check_quota_locked(&run->owner->account, run->slot_size);
}

/* Returns whether the owner's quota had room for any of the parked slots. */
static bool unpark(struct mpool_pool *pool, struct mpool_run *run)
{
	unsigned int slot, before = run->nr_parked;

	for_each_and_bit(slot, run->used, run->promoted, run->slots)
	{
		if (!quota_has_slot(run))
			break;
		run->nr_parked--;
		set_slot(pool, run, slot, SLOT_FREE);
	}
	return run->nr_parked < before;
}

static struct mpool_run *find_ready(struct mpool_pool *pool, u64 key)
{
	return mpool_entry(mpool_key_find(&pool->ready_runs, key),
			   struct mpool_run, ready);
}

/* A run of @owner's, or with 0 an orphan, that has a slot to offer. */
struct mpool_run *mpool_run_ready_locked(struct mpool_pool *pool, u64 owner,
					 int class, bool leased)
{
	struct mpool_run *run;

	run = find_ready(pool, ready_key(owner, class, leased, false));
	if (run || !pool->space.config.quota)
		return run;
	run = find_ready(pool, ready_key(owner, class, leased, true));
	return run && unpark(pool, run) ? run : NULL;
}

/* The next run of a walk, or NULL if there is none or the client has ended. */
struct mpool_run *mpool_next_run_relock(struct mpool_pool *pool,
					struct mpool_run_walk *walk)
{
	struct mpool_client *client;
	struct mpool_key *key;

	if (++walk->steps % MPOOL_STRIDE == 0) {
		mpool_pause_relock(pool);
		walk->last = NULL;
	}
	if (walk->last) {
		key = mpool_key_of(rb_next(&walk->last->in_owner.node));
	} else {
		key = mpool_key_find(&pool->clients, walk->client);
		client = mpool_client_of(key);
		key = client ? mpool_key_from(&client->runs, walk->from) : NULL;
	}
	if (key)
		walk->from = key->value + 1;
	walk->last = mpool_owned_run(key);
	return walk->last;
}

static void own(struct mpool_client *client, struct mpool_run *run)
{
	run->owner = client;
	run->refs++;
	mpool_key_add(&client->runs, &run->in_owner, run->extent.range.start);
	mpool_run_count_locked(client->pool, run, 1);
}

static struct mpool_run *adopt(struct mpool_client *client, int class, u32 most)
{
	struct mpool_run *run;
	u64 bytes;

	run = mpool_run_ready_locked(client->pool, 0, class, false);
	if (!run || run->slots > most ||
	    !mpool_store_is_sound(&client->pool->space, run->extent.range.start,
				  mpool_range_end(&run->extent.range)))
		return NULL;
	bytes = run->extent.range.size - (u64)run->nr_promoted * run->slot_size;
	if (mpool_check_quota_locked(&client->account, bytes) ||
	    mpool_take_over_bill_locked(&client->account, &run->extent))
		return NULL;
	own(client, run);
	return run;
}

/**
 * mpool_run_obtain_relock() - adopt an orphan, or make a new run
 * @client: the owner to be
 * @class: index in the pool's classes
 * @slots: how many a new run should have; it gets what fills its last page
 * @most: how many any run may have
 * @at: where a new run must start, or MPOOL_ANYWHERE
 *
 * Return: a run with a free slot, or an ERR_PTR().
 */
struct mpool_run *mpool_run_obtain_relock(struct mpool_client *client,
					  int class, u32 slots, u32 most,
					  u64 at)
{
	struct mpool_pool *pool = client->pool;
	u32 slot_size = pool->space.config.classes[class];
	struct mpool_run *run;
	u64 size;
	int err;

	run = at == MPOOL_ANYWHERE ? adopt(client, class, most) : NULL;
	if (run)
		return run;
	mpool_unlock(pool);
	run = mpool_new_for(client, MPOOL_RUN);
	mpool_lock(pool);
	if (IS_ERR(run))
		return run;

	/* It has no slots until its pages are committed. */
	run->extent.kind = MPOOL_EXTENT_RUN;
	run->slot_size = slot_size;
	run->class = class;
	INIT_LIST_HEAD(&run->in_sparse);
	size = mpool_space_round(&pool->space, round_up((u64)slots * slot_size,
							MEMPOOL_RUN_ALIGN));
	err = mpool_space_alloc_relock(&client->account, &run->extent, size,
				       MEMPOOL_RUN_ALIGN, at, false);
	if (err) {
		mpool_delete(pool, MPOOL_RUN, run);
		return ERR_PTR(err);
	}
	run->slots = min_t(u64, most, size / slot_size);
	own(client, run);
	return run;
}

static void run_put_relock(struct mpool_pool *pool, struct mpool_run *run)
{
	if (--run->refs)
		return;
	/* With no owner this only takes it out of the ready runs. */
	mpool_run_count_locked(pool, run, 1);
	mpool_space_free_relock(&pool->space, &run->extent);
	mpool_delete(pool, MPOOL_RUN, run);
}

/**
 * mpool_run_end_locked() - take a sparse orphan off the pool's lists
 * @pool: the pool
 * @run: its extent, its blocks and its record are then the caller's
 *
 * Return: false, with nothing changed, if more than its blocks refer to it.
 */
bool mpool_run_end_locked(struct mpool_pool *pool, struct mpool_run *run)
{
	unsigned int blocks = 0;
	struct rb_node *node;

	for (node = rb_first(&run->blocks); node; node = rb_next(node))
		blocks++;
	if (run->owner || !is_sparse(run) || run->refs != blocks ||
	    run->nr_promoted != blocks)
		return false;
	run->refs = 0;
	mpool_run_count_locked(pool, run, 1);
	return true;
}

/* The owner lets go of a run that is not leased, and of its live slots. */
void mpool_run_disown_relock(struct mpool_pool *pool, struct mpool_run *run)
{
	struct mpool_range *range = &run->extent.range;
	struct mpool_client *owner = run->owner;

	mpool_run_count_locked(pool, run, -1);
	rb_erase(&run->in_owner.node, &owner->runs);
	run->owner = NULL;
	run->nr_used = 0;
	bitmap_andnot(run->promoted, run->promoted, run->used,
		      MEMPOOL_MAX_RUN_SLOTS);
	bitmap_zero(run->used, MEMPOOL_MAX_RUN_SLOTS);
	run->nr_promoted -= run->nr_parked;
	run->nr_parked = 0;
	mpool_run_count_locked(pool, run, 1);
	mpool_signal_room_locked(&pool->space);

	if (mpool_is_isolated(pool))
		mpool_revoke_relock(&owner->account, range->start,
				    mpool_range_end(range), false);
	run_put_relock(pool, run);
}

/* The slot of @class that @client freed last, if it is still free and its. */
static struct mpool_place recall(struct mpool_client *client, int class)
{
	struct mpool_recent *recent = client->recent;
	struct mpool_place place;
	unsigned int i;

	for (i = client->nr_recent; i--;) {
		if (recent[i].class != class)
			continue;
		place = mpool_locate_locked(client->pool, recent[i].offset);
		memmove(&recent[i], &recent[i + 1],
			(--client->nr_recent - i) * sizeof(*recent));
		if (place.run && place.run->owner == client &&
		    place.run->class == class && !place.run->states &&
		    place.slot < place.run->slots &&
		    !test_bit(place.slot, place.run->used) &&
		    !test_bit(place.slot, place.run->promoted))
			return place;
	}
	return (struct mpool_place){};
}

static void remember(struct mpool_client *client, struct mpool_run *run,
		     unsigned int slot)
{
	struct mpool_recent *recent = client->recent;

	if (client->nr_recent == MPOOL_RECENT_SLOTS)
		memmove(recent, recent + 1,
			--client->nr_recent * sizeof(*recent));
	recent[client->nr_recent++] =
		(struct mpool_recent){ mpool_slot_offset(run, slot),
				       run->class };
}

static struct mpool_place find_slot_relock(struct mpool_client *client,
					   int class)
{
	DECLARE_BITMAP(taken, MEMPOOL_MAX_RUN_SLOTS);
	struct mpool_place place = recall(client, class);
	struct mpool_pool *pool = client->pool;
	struct mpool_run *run;
	u32 slots;

	if (place.run)
		return place;
	run = mpool_run_ready_locked(pool, client->id.value, class, false);
	if (!run) {
		/* Growing by an eighth bounds what a class can waste. */
		slots = clamp_t(
			u32, client->class_slots[class] / 8, 1,
			min_t(u32, MEMPOOL_MAX_RUN_SLOTS,
			      MEMPOOL_MAX_RUN_SIZE /
				      pool->space.config.classes[class]));
		run = mpool_run_obtain_relock(client, class, slots,
					      MEMPOOL_MAX_RUN_SLOTS,
					      MPOOL_ANYWHERE);
	}
	place.run = run;
	if (!IS_ERR(run)) {
		bitmap_or(taken, run->used, run->promoted,
			  MEMPOOL_MAX_RUN_SLOTS);
		place.slot = find_first_zero_bit(taken, run->slots);
	}
	return place;
}

/* Serve an ioctl from a fast pool. */
int mpool_slot_alloc_relock(struct mpool_client *client, int class, bool zero,
			    u64 *offset)
{
	struct mpool_place place = find_slot_relock(client, class);
	struct mpool_pool *pool = client->pool;
	struct mpool_run *run = place.run;
	int err;

	if (IS_ERR(run))
		return PTR_ERR(run);
	*offset = mpool_slot_offset(run, place.slot);
	if (zero || !mpool_store_is_sound(&pool->space, *offset,
					  *offset + run->slot_size)) {
		/* Out of reach, so that it cannot change hands meanwhile. */
		set_slot(pool, run, place.slot, SLOT_PROMOTED);
		client->account.reserved_bytes += run->slot_size;
		mpool_unlock(pool);
		err = mpool_store_fill(&pool->space, *offset,
				       *offset + run->slot_size,
				       zero ? MPOOL_ZERO : MPOOL_REPAIR);
		mpool_lock(pool);
		client->account.reserved_bytes -= run->slot_size;
		if (err) {
			mpool_slot_free_relock(pool, run, place.slot);
			return err;
		}
	}
	set_slot(pool, run, place.slot, SLOT_LIVE);
	return 0;
}

/* The kernel keeps no run for its owner once none of its slots is in use. */
static bool is_idle(const struct mpool_run *run)
{
	return !run->states && !run->nr_used &&
	       run->nr_promoted == run->nr_parked;
}

void mpool_slot_free_relock(struct mpool_pool *pool, struct mpool_run *run,
			    unsigned int slot)
{
	set_slot(pool, run, slot, SLOT_FREE);
	mpool_signal_room_locked(&pool->space);
	if (!run->owner || run->states)
		return;
	if (is_idle(run))
		mpool_run_disown_relock(pool, run);
	else
		remember(run->owner, run, slot);
}

/* A slot left its owner's quota when it was passed on, and may not fit again. */
static void give_back_relock(struct mpool_pool *pool, struct mpool_run *run,
			     unsigned int slot)
{
	if (!run->owner || quota_has_slot(run)) {
		mpool_slot_free_relock(pool, run, slot);
		return;
	}
	mpool_run_count_locked(pool, run, -1);
	__set_bit(slot, run->used);
	run->nr_parked++;
	mpool_run_count_locked(pool, run, 1);
	if (is_idle(run))
		mpool_run_disown_relock(pool, run);
}

void mpool_slot_promote_locked(struct mpool_pool *pool, struct mpool_run *run,
			       unsigned int slot, struct mpool_block *block)
{
	set_slot(pool, run, slot, SLOT_PROMOTED);
	block->run = run;
	block->offset = mpool_slot_offset(run, slot);
	block->size = run->slot_size;
	mpool_key_add(&run->blocks, &block->in_run, block->offset);
	run->refs++;
}

/* A promoted slot's block has ended. */
void mpool_slot_return_relock(struct mpool_pool *pool,
			      struct mpool_block *block)
{
	struct mpool_run *run = block->run;
	u64 start = block->offset, end = start + block->size;
	unsigned int how = 0;
	int err = 0;

	rb_erase(&block->in_run.node, &run->blocks);
	if (mpool_is_isolated(pool))
		how = MPOOL_ZERO | MPOOL_CUT_PINS;
	else if (!mpool_store_is_sound(&pool->space, start, end))
		how = MPOOL_REPAIR;
	if (how && run->owner) {
		mpool_unlock(pool);
		err = mpool_store_fill(&pool->space, start, end, how);
		mpool_lock(pool);
	}
	/* A slot that could not be scrubbed stays out of use. */
	if (!err)
		give_back_relock(pool, run,
				 (u32)(start - run->extent.range.start) /
					 run->slot_size);
	run_put_relock(pool, run);
}
