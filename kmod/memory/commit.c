// SPDX-License-Identifier: GPL-2.0-only
/*
 * The pages under an extent: who pays for them, committing them and letting them
 * go. Pages above the pool's size are counted in units, which are huge pages if
 * the pool asks for them. They are committed with the pool unlocked.
 */
#include "trace.h"
#include "warm.h"

/* Committed between two looks at the reserves. */
#define BATCH_BYTES MEMPOOL_HUGE_PAGE

/* The units above the pool's size that [start, end) touches. */
static struct mpool_span touched_units(const struct mpool_space *space,
				       u64 start, u64 end)
{
	if (!mpool_space_is_backed(space))
		return (struct mpool_span){};
	start = max(round_down(start, space->unit), space->config.size);
	return (struct mpool_span){ start,
				    max(start, round_up(end, space->unit)) };
}

/**
 * struct share - what the end of an extent, from some offset on, accounts for
 * @own: the units that nothing else touches
 * @billed: bytes that the extent's payer pays for them. A unit that extents
 *	share is billed to the lowest, so this may be a unit more than @own.
 */
struct share {
	struct mpool_span own;
	u64 billed;
};

static struct share share_of(const struct mpool_space *space,
			     const struct mpool_range *range, u64 start)
{
	struct share share = { touched_units(space, start,
					     mpool_range_end(range)) };
	struct mpool_span *own = &share.own;
	u64 free_from = start;

	if (!mpool_span_length(*own))
		return share;
	if (start == range->start)
		free_from = mpool_range_end(mpool_range_prev(range));
	own->start = max(own->start, round_up(free_from, space->unit));
	share.billed = mpool_span_length(*own);
	if (share.billed && own->end > mpool_hole_end(range))
		own->end -= space->unit;
	return share;
}

/* Move the bill for a shared last unit to the next extent (1), or from it (-1). */
static void bill_next(const struct mpool_extent *extent,
		      const struct share *share, int sign)
{
	u64 shared = share->billed - mpool_span_length(share->own);

	if (shared)
		mpool_user_add(container_of(mpool_range_next(&extent->range),
					    struct mpool_extent, range)
				       ->payer,
			       MPOOL_BYTES, sign * shared);
}

/* Have @account's payer pay for all of @extent. Returns 0 or -EFBIG. */
int mpool_take_over_bill_locked(const struct mpool_account *account,
				struct mpool_extent *extent)
{
	u64 bytes;
	int err;

	if (extent->payer == account->payer)
		return 0;
	bytes = share_of(account->space, &extent->range, extent->range.start)
			.billed;
	err = mpool_user_charge(account->payer, MPOOL_BYTES, bytes);
	if (err)
		return err;
	mpool_user_add(extent->payer, MPOOL_BYTES, -bytes);
	mpool_user_unref(extent->payer);
	extent->payer = mpool_user_ref(account->payer);
	return 0;
}

/* Count @bytes as locked, if the pool's are. Returns 0 or -ENOMEM. */
int mpool_charge_locker(struct mpool_space *space, u64 bytes)
{
	if (!space->locker || !bytes ||
	    mpool_user_try_add(space->locker, MPOOL_LOCKED, bytes,
			       space->lock_limit))
		return 0;
	return -ENOMEM;
}

static int charge(struct mpool_space *space, const struct mpool_extent *extent,
		  const struct share *share)
{
	u64 bytes = mpool_span_length(share->own);
	int err = mpool_charge_locker(space, bytes);

	if (err)
		return err;
	bill_next(extent, share, -1);
	err = mpool_user_charge(extent->payer, MPOOL_BYTES, share->billed);
	if (err) {
		bill_next(extent, share, 1);
		mpool_user_add(space->locker, MPOOL_LOCKED, -bytes);
		return err;
	}
	space->covered += bytes;
	return 0;
}

static void release_locked(struct mpool_space *space,
			   const struct mpool_extent *extent, u64 start,
			   bool doom)
{
	struct share share = share_of(space, &extent->range, start);
	u64 bytes = mpool_span_length(share.own);

	if (!share.billed)
		return;
	mpool_user_add(extent->payer, MPOOL_BYTES, -share.billed);
	bill_next(extent, &share, 1);
	if (!bytes)
		return;
	mpool_user_add(space->locker, MPOOL_LOCKED, -bytes);
	space->covered -= bytes;
	mpool_patches_put_locked(space, share.own, doom);
	if (doom)
		mpool_cool_now_locked(space);
	else
		mpool_cool_later_locked(space);
}

/* An extent is about to lose its bytes from @start on. Their pages stay warm. */
void mpool_release_locked(struct mpool_space *space,
			  const struct mpool_extent *extent, u64 start)
{
	release_locked(space, extent, start, false);
}

/**
 * mpool_fill_in_batches() - mpool_store_fill(), while the reserves last
 * @space: the pool's, unlocked
 * @start: first byte
 * @end: past the last
 * @how: &enum mpool_fill
 *
 * Others commit at the same time, so one look at the start is not enough.
 *
 * Return: 0, or a negative errno with some of the pages committed.
 */
int mpool_fill_in_batches(struct mpool_space *space, u64 start, u64 end,
			  unsigned int how)
{
	u64 next;
	int err;

	for (;; start = next) {
		next = min(end, round_up(start + 1, BATCH_BYTES));
		err = mpool_store_fill(space, start, next, how);
		if (err || next == end)
			return err;
		err = mpool_make_room(space, 0);
		if (err)
			return err;
	}
}

/* Commit all of @units, and do @how to the @bytes among them. */
static int fill(struct mpool_space *space, struct mpool_span units,
		struct mpool_span bytes, unsigned int how, bool cold)
{
	u64 first = round_down(bytes.start, PAGE_SIZE);
	int err = 0;

	if (cold)
		err = mpool_fill_in_batches(space, bytes.start, bytes.end, how);
	else if (how != MPOOL_COMMIT)
		err = mpool_store_fill(space, bytes.start, bytes.end, how);
	else
		/* Only a page that a neighbour has yet to commit can be missing. */
		err = mpool_store_fill(space, bytes.start, min(bytes.end, units.start + space->unit), how) ?:
			      mpool_store_fill(space,
					       max(bytes.start,
						   units.end - space->unit),
					       bytes.end, how);
	if (err || !mpool_span_length(units))
		return err;
	return mpool_store_fill(space, units.start, first, MPOOL_COMMIT) ?:
		       mpool_store_fill(space, PAGE_ALIGN(bytes.end), units.end,
					MPOOL_COMMIT);
}

static int back_relock(struct mpool_space *space, struct mpool_span bytes,
		       unsigned int how, u64 cold, bool unsettled)
	__must_hold(&space->lock)
{
	struct mpool_span units = touched_units(space, bytes.start, bytes.end);
	int err = 0;

	if (cold) {
		spin_unlock(&space->lock);
		err = mpool_make_room(space, cold);
		spin_lock(&space->lock);
	}
	if (!err && unsettled)
		err = mpool_patches_cover_relock(space, units, MPOOL_GFP) ?:
			      mpool_wait_for_punch_relock(space, units);
	if (err)
		return err;

	spin_unlock(&space->lock);
	err = fill(space, unsettled ? units : (struct mpool_span){}, bytes, how,
		   cold);
	/* At once, and at the caller's own cost: nobody can be waiting for these. */
	units.start = max(units.start, round_up(bytes.start, space->unit));
	units.end = round_down(bytes.end, space->unit);
	if (err && units.start < units.end)
		mpool_store_punch(space, units.start, units.end);
	spin_lock(&space->lock);
	return err;
}

/*
 * A pool that needs more than it ever has, and finds no use for its warm pages,
 * gives back as many as it commits. Steady work, which has gone through all of
 * its memory since the last peak, keeps them.
 */
static void trade_warm_for_cold(struct mpool_space *space, u64 cold)
{
	struct mpool_warmth *warmth = &space->warmth;
	bool steady = warmth->reused > space->peak_covered;

	if (space->covered <= space->peak_covered)
		return;
	space->peak_covered = space->covered;
	warmth->reused = 0;
	/* A few are not worth the worker's walk. */
	if (steady || !cold || warmth->bytes <= space->covered / 256)
		return;
	warmth->surplus = min(warmth->surplus + cold, warmth->bytes);
	mpool_cool_now_locked(space);
}

/**
 * mpool_commit_relock() - back the bytes that an extent has just gained
 * @account: whose quota they count against meanwhile
 * @extent: placed or grown since the pool was last locked
 * @start: the first of those bytes
 * @zero: clear them
 *
 * Return: 0, or a negative errno; the caller must then cut the extent back
 * before it unlocks.
 */
int mpool_commit_relock(struct mpool_account *account,
			struct mpool_extent *extent, u64 start, bool zero)
{
	struct mpool_span bytes = { start, mpool_range_end(&extent->range) };
	unsigned int how = MPOOL_COMMIT | (zero ? MPOOL_ZERO : 0);
	struct mpool_space *space = account->space;
	struct share share = share_of(space, &extent->range, start);
	u64 cold = mpool_span_length(share.own), warm;
	bool unsettled;
	int err;

	err = share.billed ? charge(space, extent, &share) : 0;
	if (err)
		return err;
	if (cold) {
		trace_mpool_grow(space->id, account->id, share.own.start, cold);
		warm = mpool_patches_take_locked(space, share.own);
		space->warmth.reused += warm;
		cold -= warm;
		trade_warm_for_cold(space, cold);
	}
	if (mpool_space_is_isolated(space))
		how |= MPOOL_ZERO | MPOOL_CUT_PINS;
	if (mpool_store_is_damaged(space))
		how |= MPOOL_REPAIR;
	/* A neighbour may still be committing a unit that this extent shares. */
	unsettled = cold ||
		    (space->committing && bytes.end > space->config.size);
	if (!unsettled && how == MPOOL_COMMIT)
		return 0;

	account->reserved_bytes += mpool_span_length(bytes);
	space->committing += unsettled;
	err = back_relock(space, bytes, how, cold, unsettled);
	space->committing -= unsettled;
	account->reserved_bytes -= mpool_span_length(bytes);
	if (err)
		release_locked(space, extent, start, true);
	return err;
}

/*
 * Swapping a page in makes a new one if the old one was punched just before.
 * Have the page at offset @page punched again if nothing needs it.
 */
void mpool_space_drop_stray(struct mpool_space *space, u64 page)
{
	struct mpool_span unit = touched_units(space, page, page + PAGE_SIZE);
	struct mpool_range *range;

	if (!mpool_span_length(unit))
		return;
	spin_lock(&space->lock);
	mpool_patches_cover_relock(space, unit,
				   GFP_KERNEL_ACCOUNT | __GFP_NOFAIL);
	range = mpool_heap_floor(&space->heap, unit.end - 1);
	if (mpool_range_end(range) <= unit.start) {
		mpool_patches_take_locked(space, unit);
		mpool_patches_put_locked(space, unit, true);
		mpool_cool_now_locked(space);
	}
	spin_unlock(&space->lock);
}
