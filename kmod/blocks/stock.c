// SPDX-License-Identifier: GPL-2.0-only
/*
 * Which shelves a pool has.
 *
 * Writers search a class for a while, and then ask the kernel. It points them to
 * a shelf that is worth searching, or makes one. So a class grows until its free
 * slots are easy to find, and steady work then asks no more.
 */
#include <linux/sched/signal.h>

#include "shelf.h"

/* How many shelves are looked at before one is made, and between two pauses. */
#define LOOKS 8
/* A shelf is worth searching if one slot in this many is free. */
#define WORTH 8

static bool drop_if_empty_relock(struct mpool_pool *pool,
				 struct mpool_shelf *shelf)
{
	if (shelf->nr_tracked || !mpool_shelf_close_locked(pool, shelf, false))
		return false;
	mpool_space_free_relock(&pool->space, &shelf->extent);
	mpool_delete(pool, MPOOL_SHELF, shelf);
	return true;
}

/* Give every empty shelf back to the policy. Returns false if there was none. */
bool mpool_shelves_trim_relock(struct mpool_pool *pool)
{
	struct mpool_shelf *shelf;
	unsigned int steps = 0;
	bool any = false;
	u64 key = 0;

	while ((shelf = mpool_shelf_from(pool, key))) {
		key = shelf->key.value + 1;
		any |= drop_if_empty_relock(pool, shelf);
		if (++steps % LOOKS == 0)
			mpool_pause_relock(pool);
	}
	return any;
}

/*
 * A class that grows may be taking another's place. Small shelves stay: they are
 * often empty for a moment, and would come and go all the time.
 */
static void drop_a_few_relock(struct mpool_pool *pool)
{
	struct mpool_shelf *shelf;
	unsigned int looks;

	for (looks = 0; looks < min_t(u64, LOOKS, pool->shelves.count);
	     looks++) {
		shelf = mpool_shelf_in_turn(pool, &pool->shelves.dropping);
		if (shelf->slots >= MPOOL_SHELF_SLOTS / 4 ||
		    shelf->extent.range.size >
			    MPOOL_SHELF_GRANULES / 2 * MEMPOOL_SHELF_GRANULE)
			drop_if_empty_relock(pool, shelf);
	}
}

/* The least length from @bytes up that wastes at most an eighth, or the longest. */
static u64 length_for(u32 slot_size, u64 bytes)
{
	u64 most = min_t(u64, MPOOL_SHELF_GRANULES * MEMPOOL_SHELF_GRANULE,
			 round_down(MPOOL_SHELF_SLOTS * slot_size,
				    MEMPOOL_SHELF_GRANULE));
	u64 length = round_up(bytes ?: 1, MEMPOOL_SHELF_GRANULE);

	while (length < most && length % slot_size > length / 8)
		length += MEMPOOL_SHELF_GRANULE;
	return min(length, most);
}

/* Growing by a half keeps a class's records few; its pages are not lost to others. */
static int place_relock(struct mpool_client *client, struct mpool_shelf *shelf)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_account account = mpool_account_for_kept(client);
	u64 bytes = min(pool->shelves.tables->classes[shelf->class].bytes / 2,
			pool->space.config.max / 64);
	u64 length;
	int err;

	for (;; bytes = min(bytes, length) / 4) {
		length = length_for(shelf->slot_size, bytes);
		/* With pages larger than a granule, buddy may round it up. */
		if (mpool_space_round(&pool->space, length) != length)
			err = MPOOL_NO_ROOM;
		else
			err = mpool_space_alloc_relock(&account, &shelf->extent,
						       length,
						       MEMPOOL_SHELF_GRANULE,
						       MPOOL_ANYWHERE, false);
		if (!err || length == length_for(shelf->slot_size, 0))
			return err;
	}
}

/* Returns a new shelf whose first slot is the caller's, or NULL. */
static struct mpool_shelf *add_shelf_relock(struct mpool_client *client,
					    int class)
{
	struct mpool_pool *pool = client->pool;
	u32 slot_size = pool->space.config.classes[class];
	struct mpool_shelf *shelf;

	drop_a_few_relock(pool);
	if (mpool_heap_longest_hole(&pool->space.heap) <
	    length_for(slot_size, 0))
		return NULL;
	mpool_unlock(pool);
	shelf = mpool_new_for(client, MPOOL_SHELF);
	mpool_lock(pool);
	if (IS_ERR(shelf))
		return NULL;

	shelf->extent.kind = MPOOL_EXTENT_SHELF;
	shelf->slot_size = slot_size;
	shelf->class = class;
	if (!place_relock(client, shelf)) {
		if (!mpool_shelf_open_relock(client, shelf))
			return shelf;
		mpool_space_free_relock(&pool->space, &shelf->extent);
	}
	mpool_delete(pool, MPOOL_SHELF, shelf);
	return NULL;
}

/* Take a slot of the next shelf in which one of @share is free, among @looks. */
static struct mpool_place search_relock(struct mpool_pool *pool, int class,
					u64 looks, unsigned int share)
{
	struct mpool_tables *tables = pool->shelves.tables;
	u64 key = tables->classes[class].cursor;
	struct mpool_shelf *shelf;
	int slot;

	looks = min(looks, tables->classes[class].count);
	while (looks-- && (shelf = mpool_shelf_after(pool, class, key))) {
		key = shelf->key.value;
		tables->classes[class].cursor = key;
		mpool_shelf_link_locked(pool, shelf);
		if (mpool_shelf_count_free(shelf) * share >= shelf->slots) {
			shelf->cursor = 0;
			slot = mpool_shelf_take_locked(shelf);
			if (slot >= 0)
				return (struct mpool_place){ .shelf = shelf,
							     .slot = slot };
		}
		if (looks && looks % LOOKS == 0)
			mpool_pause_relock(pool);
	}
	return (struct mpool_place){};
}

static struct mpool_place take_slot_relock(struct mpool_client *client,
					   int class, bool thorough)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_tables *tables = pool->shelves.tables;
	u64 *filling = &tables->classes[class].filling;
	struct mpool_shelf *shelf = mpool_shelf_from(pool, *filling);
	struct mpool_place place;
	int slot;

	if (shelf && shelf->class == class) {
		slot = mpool_shelf_take_locked(shelf);
		if (slot >= 0)
			return (struct mpool_place){ .shelf = shelf,
						     .slot = slot };
	}
	place = search_relock(pool, class, LOOKS, WORTH);
	if (!place.shelf)
		place.shelf = add_shelf_relock(client, class);
	if (!place.shelf)
		place = search_relock(pool, class, thorough ? U64_MAX : LOOKS,
				      MPOOL_SHELF_SLOTS);
	if (place.shelf)
		*filling = place.shelf->key.value;
	return place;
}

/**
 * mpool_shelf_alloc() - serve an ioctl from a shelf
 * @client: a writer of a pool that can have shelves
 * @class: index in the pool's classes
 * @zero: clear the slot
 * @thorough: look at every shelf of the class before giving up
 * @offset: set to the slot
 *
 * Return: 0 or a negative errno.
 */
int mpool_shelf_alloc(struct mpool_client *client, int class, bool zero,
		      bool thorough, u64 *offset)
{
	struct mpool_pool *pool = client->pool;
	int err = mpool_tables_prepare(client);
	struct mpool_place place;
	u64 start, end;

	if (err)
		return err;
	mpool_lock(pool);
	place = take_slot_relock(client, class, thorough);
	if (!place.shelf) {
		mpool_unlock(pool);
		return MPOOL_NO_ROOM;
	}
	start = mpool_shelf_offset(place.shelf, place.slot);
	end = start + place.shelf->slot_size;
	if (zero || !mpool_store_is_sound(&pool->space, start, end)) {
		place.shelf->pins++;
		mpool_unlock(pool);
		err = mpool_store_fill(&pool->space, start, end,
				       zero ? MPOOL_ZERO : MPOOL_REPAIR);
		mpool_lock(pool);
		place.shelf->pins--;
	}
	if (!err)
		*offset = start;
	else if (mpool_shelf_is_kept(place.shelf, place.slot))
		mpool_shelf_free_locked(pool, place.shelf, place.slot);
	mpool_unlock(pool);
	return err;
}

/* Add the kept slots that have no block to @blocks, and their size to @bytes. */
void mpool_shelves_count_relock(struct mpool_pool *pool, u64 *blocks,
				u64 *bytes)
{
	struct mpool_shelf *shelf;
	unsigned int steps = 0;
	u64 key = 0, kept;

	while ((shelf = mpool_shelf_from(pool, key)) &&
	       !fatal_signal_pending(current)) {
		key = shelf->key.value + 1;
		kept = shelf->slots - shelf->nr_tracked -
		       mpool_shelf_count_free(shelf);
		*blocks += kept;
		*bytes += kept * shelf->slot_size;
		if (++steps % LOOKS == 0)
			mpool_pause_relock(pool);
	}
}
