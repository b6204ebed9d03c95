/* SPDX-License-Identifier: MIT */
/*
 * Kept blocks with no system call: see "Shelves" in the uapi. tables.c maps what
 * the writers share, at a handle's first use of it, and slots.c works on that.
 *
 * A client owns nothing here. All that it remembers is where to look, so it can
 * end or stop anywhere, and no lock is needed. A link or a state may be garbage;
 * the board cannot be.
 */
#ifndef MEMPOOL_SHELVES_H
#define MEMPOOL_SHELVES_H

#include "../caches/caches.h"

#pragma GCC visibility push(hidden)

#define HINTS 32

/**
 * struct trail - where one thread looks for a free slot of one class
 * @hints: offsets that it has freed, plus 1; the oldest is overwritten
 * @granule: of the shelf that it searches, always inside the pool
 * @slot: where it goes on there
 * @top: counts the hints, and wraps
 */
struct trail {
	size_t hints[HINTS];
	uint32_t granule;
	uint32_t slot;
	uint32_t top;
};

/**
 * struct shelves - a handle's view of its pool's shelves
 * @trails: for each of the control area's counters: NULL, or one for each class.
 *	Threads that share a counter share these, and at worst search longer.
 * @header: the board's mapping
 * @tracked: its bits
 * @index: its entries
 * @states: the states' mapping
 * @granules: entries in @index
 * @board_size: length of the one mapping
 * @states_size: and of the other
 * @classes: the pool's
 * @classes.size: bytes in a slot
 * @classes.reciprocal: 2^32 / size, rounded up, to spare a division
 * @class_of: by size, in units of MEMPOOL_MIN_ALIGN. It is the kernel's choice,
 *	unlike &leases.class_of.
 */
struct shelves {
	struct trail *trails[MEMPOOL_COUNTERS];
	const struct mempool_shelf_header *header;
	const uint8_t *tracked;
	const uint64_t *index;
	uint32_t *states;
	size_t granules;
	size_t board_size;
	size_t states_size;
	struct {
		uint32_t size;
		uint32_t reciprocal;
	} classes[MEMPOOL_MAX_CLASSES];
	uint8_t class_of[MEMPOOL_MAX_CLASS_SIZE / MEMPOOL_MIN_ALIGN + 1];
};

/* tables.c */
struct shelves *mempool__map_shelves(struct mempool *pool);
struct trail *mempool__add_trails(struct shelves *shelves, size_t counter);
void mempool__unmap_shelves(struct mempool *pool, bool forked);

/* slots.c */
void *mempool__alloc_kept(struct mempool *pool, size_t size);
void mempool__follow_kernel(struct mempool *pool, const void *block);
bool mempool__free_kept(struct mempool *pool, const void *block);

/* NULL until they are mapped. Pairs with mempool__map_shelves(). */
static inline struct shelves *shelves_of(const struct mempool *pool)
{
	return load_acquire(&pool->shelves);
}

static inline unsigned int shelf_class(const struct shelves *shelves,
				       size_t size)
{
	return shelves
		->class_of[(size + MEMPOOL_MIN_ALIGN - 1) / MEMPOOL_MIN_ALIGN];
}

/* Whether mempool__map_shelves() could succeed. Release 1.0 has no shelves. */
static inline bool may_use_shelves(const struct mempool *pool)
{
	return pool->has_ioc_as && leases_of(pool)->leasable &&
	       !is_private(pool) &&
	       !(pool->info.pool_flags & MEMPOOL_POOL_ISOLATED);
}

/* Only a hint, unless the caller knows that @block is live. */
static inline bool is_on_shelf(const struct mempool *pool, const void *block)
{
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base;
	struct shelves *shelves = shelves_of(pool);

	return shelves && offset < pool->mapped &&
	       load(&shelves->index[offset / MEMPOOL_SHELF_GRANULE]);
}

#pragma GCC visibility pop

#endif /* MEMPOOL_SHELVES_H */
