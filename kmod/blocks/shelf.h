/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Shelves: kept blocks that any writer allocates and frees by itself. See
 * "Shelves" in the uapi.
 *
 * tables.c has the pages that the writers map. shelf.c keeps one shelf's part of
 * them, stock.c decides which shelves a pool has, and kept.c gives a slot other
 * holders. breakup.c takes sparse shelves and runs apart.
 *
 * Writers can put anything in the states at any time. So a state says only
 * whether a slot that nobody but the pool holds is free, and the kernel keeps no
 * count that depends on one.
 */
#ifndef MPOOL_SHELF_H
#define MPOOL_SHELF_H

#include "blocks.h"

#define MPOOL_SHELF_SLOTS 1024
#define MPOOL_SHELF_GRANULES 64

/**
 * struct mpool_tables - what a pool needs while it has shelves or their users
 * @pages: by their place after %MEMPOOL_SHELF_STATES; they only grow in number
 * @header: the start of the board
 * @cells: which bytes of the states are some shelf's
 * @generation: of the newest shelf
 * @classes: the shelves of each class
 * @classes.filling: the key of the one that the kernel takes slots from
 * @classes.cursor: the key of the one that it last searched
 * @classes.count: their number
 * @classes.bytes: their length
 */
struct mpool_tables {
	struct xarray pages;
	struct mempool_shelf_header *header;
	struct mpool_heap cells;
	u32 generation;
	struct {
		u64 filling;
		u64 cursor;
		u64 count;
		u64 bytes;
	} classes[MEMPOOL_MAX_CLASSES];
};

/**
 * struct mpool_shelf - equal slots that belong to no client
 * @extent: its range
 * @cell: its link and its slots' states, in &mpool_tables.cells
 * @key: in &mpool_shelves.by_class
 * @blocks: the tracked slots' blocks, by offset
 * @states: the pages of @cell's first and last word
 * @tracked: the pages of those words' bits
 * @slot_size: the class's size
 * @free: the state of a free slot
 * @pins: calls that need it to stay while the pool is unlocked
 * @slots: their number; 0 until it is open
 * @nr_tracked: entries in @blocks
 * @cursor: the slot that the kernel tries next
 * @class: index in the pool's classes
 */
struct mpool_shelf {
	struct mpool_extent extent;
	struct mpool_range cell;
	struct mpool_key key;
	struct rb_root blocks;
	u32 *states[2];
	u8 *tracked[2];
	u32 slot_size;
	u32 free;
	u32 pins;
	u16 slots;
	u16 nr_tracked;
	u16 cursor;
	u8 class;
};

/* tables.c */
int mpool_tables_prepare(struct mpool_client *client);
int mpool_tables_fill(struct mpool_client *client, u64 start, u64 end);
void *mpool_tables_at(struct mpool_tables *tables, u64 offset);
void mpool_tables_drop(struct mpool_pool *pool);
u64 mpool_states_size(const struct mpool_pool *pool);
u64 mpool_board_size(const struct mpool_pool *pool);
vm_fault_t mpool_tables_fault(struct mpool_pool *pool, struct vm_fault *vmf);
void mpool_tables_ask_locked(struct mpool_pool *pool);
void mpool_tables_tell_locked(struct mpool_pool *pool);

/* shelf.c */
struct mpool_shelf *mpool_shelf_after(struct mpool_pool *pool, int class,
				      u64 key);
int mpool_shelf_open_relock(struct mpool_client *client,
			    struct mpool_shelf *shelf);
bool mpool_shelf_close_locked(struct mpool_pool *pool,
			      struct mpool_shelf *shelf, bool force);
void mpool_shelf_link_locked(struct mpool_pool *pool,
			     struct mpool_shelf *shelf);
u64 mpool_shelf_entry(const struct mpool_shelf *shelf, unsigned int granule);
unsigned int mpool_shelf_count_free(const struct mpool_shelf *shelf);
int mpool_shelf_take_locked(struct mpool_shelf *shelf);
bool mpool_shelf_free_locked(struct mpool_pool *pool, struct mpool_shelf *shelf,
			     unsigned int slot);
bool mpool_shelf_track_locked(struct mpool_shelf *shelf, unsigned int slot,
			      struct mpool_block *block);
void mpool_shelf_untrack_locked(struct mpool_pool *pool,
				struct mpool_block *block);

/* stock.c */
int mpool_shelf_alloc(struct mpool_client *client, int class, bool zero,
		      bool thorough, u64 *offset);
bool mpool_shelves_trim_relock(struct mpool_pool *pool);
void mpool_shelves_count_relock(struct mpool_pool *pool, u64 *blocks,
				u64 *bytes);

/* kept.c */
void mpool_drop_shelves_relock(struct mpool_pool *pool);

/* breakup.c */
bool mpool_break_up_relock(struct mpool_client *client, u64 size);

static inline bool mpool_can_have_shelves(const struct mpool_pool *pool)
{
	return pool->space.config.class_count && !mpool_is_isolated(pool);
}

/* The shelf with the lowest key that is at least @key, of any class, or NULL. */
static inline struct mpool_shelf *mpool_shelf_from(struct mpool_pool *pool,
						   u64 key)
{
	return mpool_entry(mpool_key_from(&pool->shelves.by_class, key),
			   struct mpool_shelf, key);
}

/* The next shelf of a walk that goes round and round; there must be one. */
static inline struct mpool_shelf *mpool_shelf_in_turn(struct mpool_pool *pool,
						      u64 *key)
{
	struct mpool_shelf *shelf = mpool_shelf_from(pool, *key + 1) ?:
					    mpool_shelf_from(pool, 0);

	*key = shelf->key.value;
	return shelf;
}

static inline u64 mpool_shelf_offset(const struct mpool_shelf *shelf,
				     unsigned int slot)
{
	return shelf->extent.range.start + (u64)slot * shelf->slot_size;
}

/* The number of a slot's word in the states. The link is that of slot -1. */
static inline u32 mpool_shelf_word(const struct mpool_shelf *shelf, int slot)
{
	return shelf->cell.start / sizeof(u32) + 1 + slot;
}

static inline u32 *mpool_shelf_state(const struct mpool_shelf *shelf, int slot)
{
	const u32 words = PAGE_SIZE / sizeof(u32);
	u32 word = mpool_shelf_word(shelf, slot);

	return shelf->states[word / words !=
			     mpool_shelf_word(shelf, -1) / words] +
	       word % words;
}

/* The byte that has a slot's tracked bit. */
static inline u8 *mpool_shelf_bits(const struct mpool_shelf *shelf, int slot)
{
	u32 byte = mpool_shelf_word(shelf, slot) / 8;

	return shelf->tracked[byte / PAGE_SIZE !=
			      mpool_shelf_word(shelf, -1) / 8 / PAGE_SIZE] +
	       byte % PAGE_SIZE;
}

static inline bool mpool_shelf_is_tracked(const struct mpool_shelf *shelf,
					  unsigned int slot)
{
	return shelf->nr_tracked && slot < shelf->slots &&
	       (*mpool_shelf_bits(shelf, slot) &
		BIT(mpool_shelf_word(shelf, slot) % 8));
}

/* Whether the pool alone holds a slot. That may change at any time. */
static inline bool mpool_shelf_is_kept(const struct mpool_shelf *shelf,
				       unsigned int slot)
{
	return slot < shelf->slots && !mpool_shelf_is_tracked(shelf, slot) &&
	       READ_ONCE(*mpool_shelf_state(shelf, slot)) != shelf->free;
}

/* Whether such a slot starts at @offset. */
static inline bool mpool_is_kept_slot(struct mpool_place place, u64 offset)
{
	return place.shelf && mpool_shelf_is_kept(place.shelf, place.slot) &&
	       mpool_shelf_offset(place.shelf, place.slot) == offset;
}

#endif /* MPOOL_SHELF_H */
