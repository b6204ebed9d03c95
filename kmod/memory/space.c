// SPDX-License-Identifier: GPL-2.0-only
/* A pool's address range: its life, and placing, resizing and freeing extents. */
#include <linux/capability.h>
#include <linux/file.h>
#include <linux/sched/signal.h>

#include "warm.h"

/* The creator's limit holds for good, whoever allocates later. */
static int choose_locker(struct mpool_space *space)
{
	if (!(space->config.flags & MEMPOOL_POOL_LOCKED))
		return 0;
	if (!can_do_mlock())
		return -EPERM;
	space->lock_limit = rlimit(RLIMIT_MEMLOCK);
	if (space->lock_limit == RLIM_INFINITY ||
	    ns_capable_noaudit(&init_user_ns, CAP_IPC_LOCK))
		return 0;
	space->locker = mpool_user_find();
	return space->locker ? 0 : -ENOMEM;
}

/**
 * mpool_space_init() - make a pool's store, with nothing committed or charged
 * @space: zeroed, but for its metadata; will count against the calling user
 * @id: the pool's
 * @config: settled by mpool_config_settle()
 *
 * Return: 0 or a negative errno.
 */
int mpool_space_init(struct mpool_space *space, u64 id,
		     const struct mempool_config *config)
{
	int err;

	space->id = id;
	space->config = *config;
	space->unit = PAGE_SIZE;
	spin_lock_init(&space->lock);
	mpool_heap_init(&space->heap, mpool_policy(config->policy), config->max,
			PAGE_SIZE);
	init_waitqueue_head(&space->room_wait);
	mpool_cool_init(space);

	if (mpool_is_limited()) {
		space->user = mpool_user_find();
		if (!space->user)
			return -ENOMEM;
	}
	err = choose_locker(space);
	if (err)
		goto unref;
	space->store = mpool_store_create(config->max);
	err = PTR_ERR_OR_ZERO(space->store);
	if (err)
		goto unref;
	if (config->flags & MEMPOOL_POOL_HUGE)
		err = mpool_store_make_huge(space);
	if (err)
		goto put_store;
	if (config->flags & MEMPOOL_POOL_LOCKED)
		mapping_set_unevictable(space->store->f_mapping);
	mpool_pressure_add(space);
	return 0;

put_store:
	fput(space->store);
unref:
	mpool_user_unref(space->locker);
	mpool_user_unref(space->user);
	return err;
}

static int charge_owner_locked(struct mpool_space *space)
{
	u64 size = space->config.size;
	int err = mpool_user_charge(space->user, MPOOL_POOLS, 1);

	if (err)
		return err;
	err = mpool_user_charge(space->user, MPOOL_BYTES, size);
	if (err)
		goto no_bytes;
	err = mpool_charge_locker(space, size);
	space->charged = !err;
	if (!err)
		return 0;

	mpool_user_add(space->user, MPOOL_BYTES, -size);
no_bytes:
	mpool_user_add(space->user, MPOOL_POOLS, -1);
	return err;
}

/**
 * mpool_space_commit() - charge a new pool to its owner, and commit its size
 * @space: from mpool_space_init()
 *
 * Several callers may do this at once. They share the work, and none waits for
 * another.
 *
 * Return: 0 or a negative errno.
 */
int mpool_space_commit(struct mpool_space *space)
{
	u64 size = space->config.size;
	int err;

	spin_lock(&space->lock);
	err = space->charged ? 0 : charge_owner_locked(space);
	spin_unlock(&space->lock);
	if (err || !size)
		return err;
	return mpool_make_room(space, size - min(size, mpool_store_resident(space))) ?:
		       mpool_fill_in_batches(space, 0, size, MPOOL_COMMIT);
}

/* Give back all memory and all charges. There is no extent, and will be none. */
void mpool_space_retire(struct mpool_space *space)
{
	u64 size = space->config.size;

	WARN_ON_ONCE(space->extents || space->covered);
	mpool_pressure_remove(space);
	mpool_cool_stop(space);
	mpool_store_punch(space, 0, space->config.max);
	if (!space->charged)
		return;
	mpool_user_add(space->locker, MPOOL_LOCKED, -size);
	mpool_user_add(space->user, MPOOL_BYTES, -size);
	mpool_user_add(space->user, MPOOL_POOLS, -1);
}

/* It has been retired. */
void mpool_space_destroy(struct mpool_space *space)
{
	fput(space->store);
	mpool_user_unref(space->locker);
	mpool_user_unref(space->user);
}

void mpool_note_peaks_locked(struct mpool_space *space)
{
	u64 footprint =
		mpool_store_resident(space) + atomic64_read(&space->metadata);

	space->peak_taken = max(space->peak_taken, space->heap.taken);
	space->peak_footprint = max(space->peak_footprint, footprint);
}

/* The length of the extent that serves @size, which is at most the pool's max. */
u64 mpool_space_round(const struct mpool_space *space, u64 size)
{
	const struct mpool_heap *heap = &space->heap;

	size = size ?: 1;
	if (mpool_space_is_isolated(space))
		size = PAGE_ALIGN(size);
	return heap->policy->round(heap, size);
}

static int place(struct mpool_heap *heap, struct mpool_range *range, u64 size,
		 u64 align, u64 at)
{
	if (at == MPOOL_ANYWHERE)
		return mpool_heap_alloc(heap, range, size, align);
	return mpool_heap_alloc_at(heap, range, size, at);
}

/**
 * mpool_space_could_fit() - tell whether any wait could make room for an extent
 * @space: the pool's
 * @size: from mpool_space_round()
 * @align: a power of two
 * @at: an aligned offset, or MPOOL_ANYWHERE
 *
 * Return: 0 if an empty pool would take it, else MPOOL_NO_ROOM or -EDQUOT.
 */
int mpool_space_could_fit(const struct mpool_space *space, u64 size, u64 align,
			  u64 at)
{
	struct mpool_range range;
	struct mpool_heap empty;

	if (space->config.quota && size > space->config.quota)
		return -EDQUOT;
	mpool_heap_init(&empty, space->heap.policy, space->config.max,
			PAGE_SIZE);
	return place(&empty, &range, size, align, at) ? MPOOL_NO_ROOM : 0;
}

/* Cut @extent down to @size, or with 0 take it out of the heap. */
static void cut_locked(struct mpool_space *space, struct mpool_extent *extent,
		       u64 size)
{
	if (size) {
		mpool_heap_resize(&space->heap, &extent->range, size);
	} else {
		mpool_heap_free(&space->heap, &extent->range);
		mpool_user_unref(extent->payer);
		space->extents--;
	}
	space->changes++;
}

/* Back what @extent has gained beyond @old_size, or give that up again. */
static int commit_relock(struct mpool_account *account,
			 struct mpool_extent *extent, u64 old_size, bool zero)
{
	struct mpool_space *space = account->space;
	int err;

	space->changes++;
	err = mpool_commit_relock(account, extent,
				  extent->range.start + old_size, zero);
	if (!err)
		return 0;
	cut_locked(space, extent, old_size);
	mpool_signal_room_locked(space);
	/* What it did commit may be the last that its cgroup had. */
	if (!list_empty(&space->warmth.doomed))
		mpool_cool_and_wait_relock(space);
	return err;
}

/* A page that has gone bad can be replaced only if an extent has all of it. */
static bool has_sound_ends(const struct mpool_space *space,
			   const struct mpool_range *range)
{
	u64 start = range->start, end = mpool_range_end(range);

	return (PAGE_ALIGNED(start) ||
		mpool_store_is_sound(space, start, start + 1)) &&
	       (PAGE_ALIGNED(end) || mpool_store_is_sound(space, end - 1, end));
}

/**
 * mpool_space_alloc_relock() - place an extent and commit its pages
 * @account: whose quota must have room; the caller charges it before unlocking
 * @extent: others may come upon it before this returns
 * @size: from mpool_space_round()
 * @align: a power of two
 * @at: an aligned offset, or MPOOL_ANYWHERE
 * @zero: clear it; an isolated pool always does
 *
 * Return: 0, MPOOL_NO_ROOM or another negative errno.
 */
int mpool_space_alloc_relock(struct mpool_account *account,
			     struct mpool_extent *extent, u64 size, u64 align,
			     u64 at, bool zero)
{
	struct mpool_space *space = account->space;
	struct mpool_range *range = &extent->range;
	int err = mpool_check_quota_locked(account, size);

	if (err)
		return err;
	err = place(&space->heap, range, size, align, at);
	if (!err && mpool_store_is_damaged(space) && at == MPOOL_ANYWHERE &&
	    !has_sound_ends(space, range)) {
		mpool_heap_free(&space->heap, range);
		err = place(&space->heap, range, PAGE_ALIGN(size),
			    max_t(u64, align, PAGE_SIZE), at);
	}
	if (err)
		return MPOOL_NO_ROOM;
	space->extents++;
	extent->payer = mpool_user_ref(account->payer);
	err = commit_relock(account, extent, 0, zero);
	if (err)
		return err;
	if (range->size > size)
		mpool_space_shrink_relock(space, extent, size);
	mpool_note_peaks_locked(space);
	return 0;
}

/* As mpool_space_alloc_relock(), for the bytes that an extent gains. */
int mpool_space_grow_relock(struct mpool_account *account,
			    struct mpool_extent *extent, u64 size, bool zero)
{
	u64 old_size = extent->range.size;
	int err = mpool_check_quota_locked(account, size - old_size);

	if (err)
		return err;
	err = mpool_take_over_bill_locked(account, extent);
	if (!err)
		err = mpool_heap_resize(&account->space->heap, &extent->range,
					size);
	if (!err)
		err = commit_relock(account, extent, old_size, zero);
	if (!err)
		mpool_note_peaks_locked(account->space);
	return err;
}

void mpool_space_shrink_relock(struct mpool_space *space,
			       struct mpool_extent *extent, u64 size)
{
	mpool_release_locked(space, extent, extent->range.start + size);
	cut_locked(space, extent, size);
	mpool_signal_room_locked(space);
}

void mpool_space_free_relock(struct mpool_space *space,
			     struct mpool_extent *extent)
{
	mpool_space_shrink_relock(space, extent, 0);
}

/**
 * mpool_space_split_locked() - make an extent of the end of another
 * @space: the pool's
 * @extent: committed; it ends if nothing is left of it
 * @tail: gets the same payer, so no bill changes
 * @start: as for mpool_heap_split()
 */
void mpool_space_split_locked(struct mpool_space *space,
			      struct mpool_extent *extent,
			      struct mpool_extent *tail, u64 start)
{
	tail->payer = extent->payer;
	if (start != extent->range.start) {
		mpool_user_ref(tail->payer);
		space->extents++;
	}
	mpool_heap_split(&space->heap, &extent->range, &tail->range, start);
	space->changes++;
}
