/* SPDX-License-Identifier: MIT */
/* What the tests of kept blocks share: the shelves' tables, as the uapi has them. */
#ifndef SELFTESTS_SHELVES_H
#define SELFTESTS_SHELVES_H

#include "util.h"

struct tables {
	struct mempool_info info;
	struct mempool_ioc_shelves sizes;
	volatile uint32_t *states;
	const volatile char *board;
};

static inline void *keep_new(struct mempool *pool, size_t size)
{
	return mempool_alloc_flags(pool, 0, size, MEMPOOL_ALLOC_KEPT, 0);
}

static inline struct tables map_tables(int fd)
{
	struct tables tables = { raw_info(fd), ARG(mempool_ioc_shelves) };

	CHECK(!raw(fd, MEMPOOL_IOC_SHELVES, &tables.sizes));
	tables.states = mmap(NULL, tables.sizes.states_size, READ_WRITE,
			     MAP_SHARED, fd, MEMPOOL_SHELF_STATES);
	tables.board = mmap(NULL, tables.sizes.board_size, PROT_READ,
			    MAP_SHARED, fd, MEMPOOL_SHELF_BOARD);
	CHECK(tables.states != MAP_FAILED && tables.board != MAP_FAILED);
	return tables;
}

static inline void unmap_tables(struct tables *tables)
{
	CHECK(!munmap((void *)tables->states, tables->sizes.states_size));
	CHECK(!munmap((void *)tables->board, tables->sizes.board_size));
	tables->states = NULL;
}

static inline uint64_t entry_of(const struct tables *tables, uint64_t offset)
{
	const volatile uint64_t *index =
		(const volatile void *)(tables->board + MEMPOOL_SHELF_INDEX);

	return __atomic_load_n(&index[offset / MEMPOOL_SHELF_GRANULE],
			       __ATOMIC_ACQUIRE);
}

static inline uint32_t slot_size_of(const struct tables *tables, uint64_t entry)
{
	return tables->info.classes[MEMPOOL_SHELF_CLASS(entry)];
}

static inline uint32_t slots_of(const struct tables *tables, uint64_t entry)
{
	return MEMPOOL_SHELF_LENGTH(entry) / slot_size_of(tables, entry);
}

/* The number of the word of the slot that @offset lies in. */
static inline uint32_t word_of(const struct tables *tables, uint64_t entry,
			       uint64_t offset)
{
	return MEMPOOL_SHELF_WORD(entry) + 1 +
	       (MEMPOOL_SHELF_BEFORE(entry) + offset % MEMPOOL_SHELF_GRANULE) /
		       slot_size_of(tables, entry);
}

static inline bool is_tracked(const struct tables *tables, uint32_t word)
{
	return tables->board[MEMPOOL_SHELF_TRACKED + word / 8] >> word % 8 & 1;
}

/* Allocations and frees that have reached the kernel. */
static inline uint64_t kernel_calls(struct mempool *pool)
{
	struct mempool_stats stats = stats_of(pool);

	return stats.allocs - stats.fast_allocs + stats.frees -
	       stats.fast_frees;
}

#endif /* SELFTESTS_SHELVES_H */
