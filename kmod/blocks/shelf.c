// SPDX-License-Identifier: GPL-2.0-only
/*
 * One shelf and its part of the tables. No swap here is tried twice, so no writer
 * can keep the kernel spinning.
 */
#include <linux/module.h>

#include "shelf.h"

#define CELL_BYTES (MEMPOOL_SHELF_CELL * sizeof(u32))
#define GENERATIONS (BIT(64 - MEMPOOL_SHELF_GENERATION_SHIFT) - 1)

/* A cell lies in two pages at most. */
static_assert((MPOOL_SHELF_SLOTS + 1) * sizeof(u32) <= PAGE_SIZE + CELL_BYTES);

static u64 key_for(int class, u64 offset)
{
	return class * MEMPOOL_MAX_POOL + offset;
}

static u64 entry_offset(u64 offset)
{
	return MEMPOOL_SHELF_BOARD + MEMPOOL_SHELF_INDEX +
	       offset / MEMPOOL_SHELF_GRANULE * sizeof(u64);
}

static u64 state_offset(u32 word)
{
	return MEMPOOL_SHELF_STATES + word * sizeof(u32);
}

static u64 bit_offset(u32 word)
{
	return MEMPOOL_SHELF_BOARD + MEMPOOL_SHELF_TRACKED + word / 8;
}

/* The shelf of @class that follows @key, going round; NULL if there is none. */
struct mpool_shelf *mpool_shelf_after(struct mpool_pool *pool, int class,
				      u64 key)
{
	struct mpool_shelf *shelf = mpool_shelf_from(pool, key + 1);

	if (!shelf || shelf->class != class)
		shelf = mpool_shelf_from(pool, key_for(class, 0));
	return shelf && shelf->class == class ? shelf : NULL;
}

/* The shelf whose link leads to @shelf, which may be itself. */
static struct mpool_shelf *shelf_before(struct mpool_pool *pool,
					struct mpool_shelf *shelf)
{
	struct rb_node *node = rb_prev(&shelf->key.node);
	struct mpool_shelf *other =
		mpool_entry(node, struct mpool_shelf, key.node);

	if (other && other->class == shelf->class)
		return other;
	other = mpool_shelf_from(pool, key_for(shelf->class + 1, 0));
	node = other ? rb_prev(&other->key.node) :
		       rb_last(&pool->shelves.by_class);
	return rb_entry(node, struct mpool_shelf, key.node);
}

/* Write a shelf's link, which also mends one that a writer has spoilt. */
void mpool_shelf_link_locked(struct mpool_pool *pool, struct mpool_shelf *shelf)
{
	struct mpool_shelf *next =
		mpool_shelf_after(pool, shelf->class, shelf->key.value);

	WRITE_ONCE(*mpool_shelf_state(shelf, -1),
		   MEMPOOL_SHELF_LINK |
			   next->extent.range.start / MEMPOOL_SHELF_GRANULE);
}

/* What the index has for one of an open shelf's granules. */
u64 mpool_shelf_entry(const struct mpool_shelf *shelf, unsigned int granule)
{
	u64 granules = shelf->extent.range.size / MEMPOOL_SHELF_GRANULE;

	return (u64)(shelf->free / 2) << MEMPOOL_SHELF_CLASS_SHIFT |
	       shelf->cell.start / CELL_BYTES << MEMPOOL_SHELF_CELL_SHIFT |
	       (granules - 1) << MEMPOOL_SHELF_LENGTH_SHIFT | granule;
}

static void write_index(struct mpool_tables *tables,
			const struct mpool_shelf *shelf, bool open)
{
	const struct mpool_range *range = &shelf->extent.range;
	unsigned int i;
	u64 *entry;

	for (i = 0; i < range->size / MEMPOOL_SHELF_GRANULE; i++) {
		entry = mpool_tables_at(tables, entry_offset(range->start) +
							i * sizeof(*entry));
		/* Pairs with the writers, who then find the states in order. */
		smp_store_release(entry,
				  open ? mpool_shelf_entry(shelf, i) : 0);
	}
}

static void count_shelf(struct mpool_pool *pool,
			const struct mpool_shelf *shelf, int sign)
{
	struct mpool_tables *tables = pool->shelves.tables;

	tables->classes[shelf->class].count += sign;
	tables->classes[shelf->class].bytes += sign * shelf->extent.range.size;
	pool->shelves.count += sign;
	pool->space.changes++;
	/* It may have data that outlives every client, which rmmod would lose. */
	if (sign > 0)
		__module_get(THIS_MODULE);
	else
		module_put(THIS_MODULE);
}

static int find_pages(struct mpool_client *client, struct mpool_shelf *shelf,
		      unsigned int slots)
{
	u32 ends[] = { mpool_shelf_word(shelf, -1),
		       mpool_shelf_word(shelf, slots - 1) };
	struct mpool_tables *tables = client->pool->shelves.tables;
	const struct mpool_range *range = &shelf->extent.range;
	int err, i;

	err = mpool_tables_fill(client, entry_offset(range->start),
				entry_offset(mpool_range_end(range)));
	err = err   ?:
		      mpool_tables_fill(client, state_offset(ends[0]),
					state_offset(ends[1]) + 1);
	err = err   ?:
		      mpool_tables_fill(client, bit_offset(ends[0]),
					bit_offset(ends[1]) + 1);
	for (i = 0; !err && i < ARRAY_SIZE(ends); i++) {
		shelf->states[i] = mpool_tables_at(
			tables, state_offset(ends[i]) & PAGE_MASK);
		shelf->tracked[i] = mpool_tables_at(
			tables, bit_offset(ends[i]) & PAGE_MASK);
	}
	return err;
}

/**
 * mpool_shelf_open_relock() - enter a new shelf in the tables
 * @client: who pays for what they gain
 * @shelf: its extent is committed. Its first slot starts out kept, for the caller.
 *
 * Return: 0 or a negative errno.
 */
int mpool_shelf_open_relock(struct mpool_client *client,
			    struct mpool_shelf *shelf)
{
	unsigned int slots = shelf->extent.range.size / shelf->slot_size, slot;
	struct mpool_pool *pool = client->pool;
	struct mpool_tables *tables = pool->shelves.tables;
	int err;

	if (mpool_heap_alloc(&tables->cells, &shelf->cell,
			     round_up((slots + 1) * sizeof(u32), CELL_BYTES),
			     1))
		return -ENOBUFS;
	mpool_unlock(pool);
	err = find_pages(client, shelf, slots);
	mpool_lock(pool);
	if (err) {
		mpool_heap_free(&tables->cells, &shelf->cell);
		return err;
	}

	tables->generation = tables->generation % GENERATIONS + 1;
	shelf->free =
		2 * (tables->generation * MEMPOOL_MAX_CLASSES + shelf->class);
	for (slot = 0; slot < slots; slot++)
		WRITE_ONCE(*mpool_shelf_state(shelf, slot),
			   shelf->free | (slot ? 0 : MEMPOOL_SHELF_KEPT));
	shelf->slots = slots;
	shelf->cursor = 1;
	mpool_key_add(&pool->shelves.by_class, &shelf->key,
		      key_for(shelf->class, shelf->extent.range.start));
	count_shelf(pool, shelf, 1);
	mpool_shelf_link_locked(pool, shelf);
	write_index(tables, shelf, true);
	mpool_shelf_link_locked(pool, shelf_before(pool, shelf));
	return 0;
}

/* Take every free slot out of the writers' reach, unless one is kept. */
static bool seize(struct mpool_shelf *shelf)
{
	int slot;

	for (slot = 0; slot < shelf->slots; slot++)
		if (mpool_shelf_is_kept(shelf, slot))
			return false;
	for (slot = 0; slot < shelf->slots; slot++)
		if (!mpool_shelf_is_tracked(shelf, slot) &&
		    cmpxchg(mpool_shelf_state(shelf, slot), shelf->free, 0) !=
			    shelf->free)
			break;
	if (slot == shelf->slots)
		return true;
	while (slot--)
		if (!mpool_shelf_is_tracked(shelf, slot))
			WRITE_ONCE(*mpool_shelf_state(shelf, slot),
				   shelf->free);
	return false;
}

/**
 * mpool_shelf_close_locked() - take a shelf out of the tables
 * @pool: the pool
 * @shelf: its extent, its tracked blocks and its record are then the caller's
 * @force: the pool has no client, and its kept slots are to end
 *
 * Return: false, with nothing changed, if it has a kept slot or is pinned.
 */
bool mpool_shelf_close_locked(struct mpool_pool *pool,
			      struct mpool_shelf *shelf, bool force)
{
	struct mpool_tables *tables = pool->shelves.tables;
	struct mpool_shelf *before;
	unsigned int slot;

	if (!force && (shelf->pins || !seize(shelf)))
		return false;
	write_index(tables, shelf, false);
	for (slot = 0; shelf->nr_tracked && slot < shelf->slots; slot++)
		WRITE_ONCE(*mpool_shelf_bits(shelf, slot), 0);
	before = shelf_before(pool, shelf);
	rb_erase(&shelf->key.node, &pool->shelves.by_class);
	if (before != shelf)
		mpool_shelf_link_locked(pool, before);
	mpool_heap_free(&tables->cells, &shelf->cell);
	count_shelf(pool, shelf, -1);
	return true;
}

unsigned int mpool_shelf_count_free(const struct mpool_shelf *shelf)
{
	unsigned int slot, count = 0;

	for (slot = 0; slot < shelf->slots; slot++)
		count += READ_ONCE(*mpool_shelf_state(shelf, slot)) ==
				 shelf->free &&
			 !mpool_shelf_is_tracked(shelf, slot);
	return count;
}

/* Make the next free slot from the cursor on a kept one. Returns it, or -1. */
int mpool_shelf_take_locked(struct mpool_shelf *shelf)
{
	u32 *state, free = shelf->free;
	int slot;

	while (shelf->cursor < shelf->slots) {
		slot = shelf->cursor++;
		state = mpool_shelf_state(shelf, slot);
		if (READ_ONCE(*state) == free &&
		    !mpool_shelf_is_tracked(shelf, slot) &&
		    cmpxchg(state, free, free | MEMPOOL_SHELF_KEPT) == free)
			return slot;
	}
	return -1;
}

/* For a slot that is not tracked. Returns false if it was free already. */
bool mpool_shelf_free_locked(struct mpool_pool *pool, struct mpool_shelf *shelf,
			     unsigned int slot)
{
	if (xchg(mpool_shelf_state(shelf, slot), shelf->free) == shelf->free)
		return false;
	mpool_signal_room_locked(&pool->space);
	return true;
}

static void flip_tracked(struct mpool_shelf *shelf, unsigned int slot)
{
	u8 *bits = mpool_shelf_bits(shelf, slot);

	WRITE_ONCE(*bits, *bits ^ BIT(mpool_shelf_word(shelf, slot) % 8));
}

/* Make @block of a kept slot. Returns false if a writer has freed that first. */
bool mpool_shelf_track_locked(struct mpool_shelf *shelf, unsigned int slot,
			      struct mpool_block *block)
{
	u32 *state = mpool_shelf_state(shelf, slot), old = READ_ONCE(*state);

	if (old == shelf->free || cmpxchg(state, old, 0) != old)
		return false;
	flip_tracked(shelf, slot);
	shelf->nr_tracked++;
	block->shelved = true;
	block->shelf = shelf;
	block->offset = mpool_shelf_offset(shelf, slot);
	block->size = shelf->slot_size;
	mpool_key_add(&shelf->blocks, &block->in_run, block->offset);
	return true;
}

/* Hand @block's slot back to the writers: as a kept one if it is, else as free. */
void mpool_shelf_untrack_locked(struct mpool_pool *pool,
				struct mpool_block *block)
{
	struct mpool_shelf *shelf = block->shelf;
	unsigned int slot = (u32)(block->offset - shelf->extent.range.start) /
			    shelf->slot_size;

	rb_erase(&block->in_run.node, &shelf->blocks);
	flip_tracked(shelf, slot);
	shelf->nr_tracked--;
	/* Pairs with a writer's swap: the last holder is done before it begins. */
	smp_store_release(mpool_shelf_state(shelf, slot),
			  shelf->free | (block->kept ? MEMPOOL_SHELF_KEPT : 0));
	if (!block->kept)
		mpool_signal_room_locked(&pool->space);
}
