// SPDX-License-Identifier: MIT
/* Allocating and freeing slots when the path with no lock does not serve. */
#include "caches.h"

/* While somebody else waits for room, how often to ask whether that is over. */
#define CALLS_PER_HEED 256

static inline void heed_if_recalled(struct mempool *pool)
{
	if (unlikely(leases_of(pool)->has_counters &&
		     is_recalled(counter_at(pool, 0))))
		mempool__heed_locked(pool);
}

/* Returns the cache to use, or NULL, with the lock held either way. */
static struct cache *lock_cache(struct mempool *pool)
{
	struct cache *cache = mempool__find_cache(pool);
	struct leases *leases = leases_of(pool);

	mempool__lock(pool);
	if (unlikely(leases->wanted) && ++leases->calls >= CALLS_PER_HEED)
		mempool__heed_locked(pool);
	heed_if_recalled(pool);
	return leases->waiters ? NULL : cache;
}

/* A recall that came meanwhile may have missed what this call has changed. */
static void unlock_cache(struct mempool *pool)
{
	heed_if_recalled(pool);
	mempool__unlock(pool);
}

static void *alloc_uncached(struct mempool *pool, unsigned int class)
{
	struct mempool_counter *counter = counter_at(pool, 0);
	struct slot slot;

	if (!mempool__take_slots(pool, class, &slot, 1))
		return NULL;
	if (!use_slot(slot.state, counter)) {
		mempool__put_slots(pool, class, &slot, 1);
		return NULL;
	}
	counter->allocs++;
	return slot.block;
}

static void *alloc_locking(struct mempool *pool, unsigned int *class,
			   size_t size)
{
	struct cache *cache = lock_cache(pool);
	void *block;

	if (!cache || !in_bin(cache, *class))
		*class = mempool__split_class(pool, *class, size);
	block = cache ? mempool__alloc_from_bin(pool, cache, *class) :
			alloc_uncached(pool, *class);
	unlock_cache(pool);
	return block;
}

/* A slot of @class or a smaller one that has @size bytes, or else NULL. */
void *mempool__alloc_class(struct mempool *pool, unsigned int class,
			   size_t size, bool zero)
{
	void *block;

	if (mempool__caches && load(&mempool__caches->pool) != pool)
		mempool__find_cache(pool);
	if (!alloc_unlocked(pool, class, &block))
		block = alloc_locking(pool, &class, size);
	if (block && zero)
		memset(block, 0, leases_of(pool)->classes[class].size);
	return block;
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
		counter_at(pool, 0)->frees++;
		mempool__put_slots(pool, run->class, &slot, 1);
		mempool__shed(pool, run->class);
	}
	unlock_cache(pool);
	return claimed;
}

/* For a block in a leased run. False if it is the kernel's to free or refuse. */
bool mempool__free_slot(struct mempool *pool, void *block)
{
	enum freed freed = NOT_FREED;

	if (mempool__caches && load(&mempool__caches->pool) != pool &&
	    mempool__find_cache(pool))
		freed = free_unlocked(pool, block);
	if (freed == FREED_MUST_HEED)
		mempool__heed(pool);
	return freed != NOT_FREED || free_locking(pool, block);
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
