// SPDX-License-Identifier: MIT
/* Allocating and freeing slots when the path with no lock does not serve. */
#include "caches.h"

/* Returns the cache to use, or NULL, with the lock held either way. */
static struct cache *lock_cache(struct mempool *pool)
{
	struct cache *cache = mempool__find_cache(pool);

	mempool__lock(pool);
	return leases_of(pool)->waiters ? NULL : cache;
}

static void *alloc_locking(struct mempool *pool, unsigned int class)
{
	struct cache *cache = lock_cache(pool);
	void *block = NULL;
	struct slot slot;

	if (cache) {
		block = mempool__alloc_from_bin(pool, cache, class);
	} else if (mempool__take_slots(pool, class, &slot, 1)) {
		count_call(&counter_at(pool, 0)->allocs);
		store(slot.state, MEMPOOL_SLOT_USED);
		block = slot.block;
	}
	mempool__unlock(pool);
	return block;
}

/* A slot of @class, or NULL if no lease is to be had. */
void *mempool__alloc_class(struct mempool *pool, unsigned int class)
{
	if (mempool__caches && load(&mempool__caches->pool) != pool)
		mempool__find_cache(pool);
	return alloc_unlocked(pool, class) ?: alloc_locking(pool, class);
}

static bool free_locking(struct mempool *pool, void *block)
{
	struct cache *cache = lock_cache(pool);
	struct run *run;
	struct slot slot = { block, find_slot(pool, block, &run) };
	bool claimed = false;

	/* Only a free by ioctl can wake a thread that waits for this slot. */
	if (slot.state && leases_of(pool)->classes[run->class].waiters)
		mempool__cede_run(pool, run);
	else if (slot.state)
		claimed = claim_slot(slot.state, SLOT_IN_BIN);

	if (claimed && cache) {
		mempool__free_to_bin(pool, cache, run->class, slot);
	} else if (claimed) {
		count_call(&counter_at(pool, 0)->frees);
		mempool__put_slots(pool, run->class, &slot, 1);
		mempool__shed(pool, run->class);
	}
	mempool__unlock(pool);
	return claimed;
}

/* For a block in a leased run. False if it is the kernel's to free or refuse. */
bool mempool__free_slot(struct mempool *pool, void *block)
{
	if (mempool__caches && load(&mempool__caches->pool) != pool &&
	    mempool__find_cache(pool) && free_unlocked(pool, block))
		return true;
	return free_locking(pool, block);
}

/* The size of a live slot that the library manages, or 0 for anything else. */
size_t mempool__slot_size(struct mempool *pool, const void *block)
{
	struct cache *cache;
	struct run *run;
	uint8_t *state;
	size_t size;

	if (!in_leased_run(pool, block))
		return 0;
	cache = enter_cache(pool);
	if (!cache)
		mempool__lock(pool);
	state = find_slot(pool, block, &run);
	size = state && load(state) == MEMPOOL_SLOT_USED ? run->slot_size : 0;
	if (cache)
		leave_gate(&cache->gate);
	else
		mempool__unlock(pool);
	return size;
}
