// SPDX-License-Identifier: GPL-2.0-only
/* Shelves, of the lengths that the module gives. None is ever given back. */
#include <sys/mman.h>
#include <unistd.h>

#include "standin.h"

/* As in the module's stock.c. */
#define LOOKS 8
#define WORTH 8
#define MOST_SLOTS 1024
#define MOST_GRANULES 64

#define STATES_SIZE (MEMPOOL_SHELF_BOARD - MEMPOOL_SHELF_STATES)

static u64 board_size(void)
{
	return MEMPOOL_SHELF_INDEX +
	       (standin_pool->info.max / MEMPOOL_SHELF_GRANULE + 1) *
		       sizeof(u64);
}

void standin_map_tables(void)
{
	struct shelves *shelves = &standin_pool->shelves;
	u64 size = STATES_SIZE + board_size();
	char *tables;

	check(!ftruncate(standin_pool->fd, MEMPOOL_SHELF_STATES + size));
	tables = __real_mmap64(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED,
			       standin_pool->fd, MEMPOOL_SHELF_STATES);
	check(tables != MAP_FAILED);
	shelves->states = (u32 *)tables;
	shelves->index = (u64 *)(tables + STATES_SIZE + MEMPOOL_SHELF_INDEX);
}

int standin_shelves(struct mempool_ioc_shelves *arg)
{
	arg->states_size = STATES_SIZE;
	arg->board_size = board_size();
	return 0;
}

static u64 entry_at(u64 offset)
{
	return standin_pool->shelves.index[offset / MEMPOOL_SHELF_GRANULE];
}

/* A shelf's link, which its slots' states follow. */
static u32 *cell_of(u64 entry)
{
	return &standin_pool->shelves.states[MEMPOOL_SHELF_WORD(entry)];
}

static u64 length_for(u32 size, u64 bytes)
{
	u64 most = (u64)MOST_SLOTS * size / MEMPOOL_SHELF_GRANULE;
	u64 granules =
		(bytes + MEMPOOL_SHELF_GRANULE - 1) / MEMPOOL_SHELF_GRANULE ?:
									      1;

	most = most < MOST_GRANULES ? most : MOST_GRANULES;
	while (granules < most && granules * MEMPOOL_SHELF_GRANULE % size >
					  granules * MEMPOOL_SHELF_GRANULE / 8)
		granules++;
	return (granules < most ? granules : most) * MEMPOOL_SHELF_GRANULE;
}

/* It joins the ring after the one that was searched last. Its first slot is kept. */
static u64 add_shelf_locked(u64 class, u32 size)
{
	struct shelves *shelves = &standin_pool->shelves;
	struct stock *stock = &shelves->classes[class];
	u64 length = length_for(size, stock->bytes / 2);
	u64 start =
		extent_place_locked(length, MEMPOOL_SHELF_GRANULE)->range.start;
	u64 entry = 1ULL << MEMPOOL_SHELF_GENERATION_SHIFT |
		    class << MEMPOOL_SHELF_CLASS_SHIFT |
		    shelves->cells << MEMPOOL_SHELF_CELL_SHIFT |
		    (length / MEMPOOL_SHELF_GRANULE - 1)
			    << MEMPOOL_SHELF_LENGTH_SHIFT;
	u32 link = MEMPOOL_SHELF_LINK | start / MEMPOOL_SHELF_GRANULE;
	u32 *cell = cell_of(entry), *before, i;

	shelves->cells += length / size / MEMPOOL_SHELF_CELL + 1;
	for (i = 0; i < length / size; i++)
		cell[1 + i] = MEMPOOL_SHELF_FREE(entry) | !i;
	before = stock->count ? cell_of(entry_at(stock->cursor)) : &link;
	*cell = *before;
	for (i = 0; i < length / MEMPOOL_SHELF_GRANULE; i++)
		__atomic_store_n(
			&shelves->index[start / MEMPOOL_SHELF_GRANULE + i],
			entry | i, __ATOMIC_RELEASE);
	*before = link;
	stock->count++;
	stock->bytes += length;
	stock->cursor = start;
	return start;
}

/* Take a slot of the shelf at @start, if enough are free. Returns it, or -1. */
static int take_slot(u64 start, u32 size)
{
	u64 entry = entry_at(start);
	u32 slots = MEMPOOL_SHELF_LENGTH(entry) / size, count = 0, slot;
	u32 *states = cell_of(entry) + 1, free = MEMPOOL_SHELF_FREE(entry);

	for (slot = 0; slot < slots; slot++)
		count += __atomic_load_n(&states[slot], __ATOMIC_RELAXED) ==
			 free;
	for (slot = 0; count * WORTH >= slots && slot < slots; slot++)
		if (__sync_bool_compare_and_swap(&states[slot], free,
						 free | MEMPOOL_SHELF_KEPT))
			return slot;
	return -1;
}

int standin_alloc_kept(struct mempool_ioc_alloc *arg)
{
	struct pool *pool = standin_pool;
	u32 class = 0, looks;
	struct stock *stock;
	int slot = -1;

	while (pool->info.classes[class] < arg->size)
		check(++class < pool->info.class_count);
	stock = &pool->shelves.classes[class];
	arg->size = pool->info.classes[class];

	pthread_mutex_lock(&pool->lock);
	for (looks = 0; slot < 0 && looks < LOOKS && looks < stock->count;
	     looks++) {
		stock->cursor = (u64)(*cell_of(entry_at(stock->cursor)) ^
				      MEMPOOL_SHELF_LINK) *
				MEMPOOL_SHELF_GRANULE;
		slot = take_slot(stock->cursor, arg->size);
	}
	arg->offset = slot < 0 ? add_shelf_locked(class, arg->size) :
				 stock->cursor + slot * arg->size;
	pthread_mutex_unlock(&pool->lock);
	return 0;
}

/* Returns false if @offset is on no shelf. */
bool standin_free_kept(u64 offset)
{
	u64 entry = entry_at(offset);
	u32 within =
		MEMPOOL_SHELF_BEFORE(entry) + offset % MEMPOOL_SHELF_GRANULE;
	u32 size = standin_pool->info.classes[MEMPOOL_SHELF_CLASS(entry)];

	if (entry)
		__atomic_store_n(cell_of(entry) + 1 + within / size,
				 MEMPOOL_SHELF_FREE(entry), __ATOMIC_RELEASE);
	return entry;
}
