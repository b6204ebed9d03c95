/* SPDX-License-Identifier: MIT */
/*
 * The path with no lock and no system call: each thread's bins of free slots.
 * A slot goes to the bin of whichever thread frees it.
 *
 * That path is the inline functions here. bin.c moves slots between bins and
 * runs, thread.c makes and ends caches, and cache.c is where a call goes when
 * it has to take the lock. room.c empties the bins when room is short.
 */
#ifndef MEMPOOL_CACHES_H
#define MEMPOOL_CACHES_H

#include "../leases/leases.h"

#pragma GCC visibility push(hidden)

/**
 * struct bin - a stack of free slots
 * @count: how many
 * @limit: a free that would pass this takes the lock
 * @last_use: the thread's count of allocations when it last took one
 */
struct bin {
	uint16_t count;
	uint16_t limit;
	uint32_t last_use;
};

/**
 * struct cache - one thread's bins for one pool
 * @gate: guards the rest against other threads
 * @counter: where it counts its calls
 * @pool: the pool, or NULL once that is closed
 * @next: the thread's next cache
 * @life: the thread's processor clock, which goes when the thread does
 * @bins: by class
 * @slots: what is in each bin, oldest first
 */
struct cache {
	struct gate gate;
	struct mempool_counter *counter;
	struct mempool *pool;
	struct cache *next;
	clockid_t life;

	struct bin bins[MEMPOOL_MAX_CLASSES];
	struct slot slots[MEMPOOL_MAX_CLASSES][BIN_DEPTH];
};

/* bin.c; all need the lock */
void mempool__drain(struct mempool *pool, struct cache *cache,
		    unsigned int class, unsigned int count);
void *mempool__alloc_from_bin(struct mempool *pool, struct cache *cache,
			      unsigned int class);
void mempool__free_to_bin(struct mempool *pool, struct cache *cache,
			  unsigned int class, struct slot slot);

/* thread.c */
extern THREAD_LOCAL struct cache *mempool__caches;
void mempool__prepare_caches(void);
struct cache *mempool__find_cache(struct mempool *pool);
void mempool__orphan_caches(struct mempool *pool, bool forked);

/* cache.c */
void *mempool__alloc_class(struct mempool *pool, unsigned int class);
bool mempool__free_slot(struct mempool *pool, void *block);
size_t mempool__slot_size(struct mempool *pool, const void *block);

/* room.c */
bool mempool__trim(struct mempool *pool);
int mempool__start_waiting(struct mempool *pool, int class);
void mempool__stop_waiting(struct mempool *pool, int class);

/* The thread's cache for @pool, with its gate entered, or NULL. */
static inline struct cache *enter_cache(const struct mempool *pool)
{
	struct cache *cache = mempool__caches;

	return likely(cache && enter_gate(&cache->gate, pool)) ? cache : NULL;
}

static inline struct mempool_counter *counter_at(struct mempool *pool,
						 int index)
{
	return (struct mempool_counter *)leases_of(pool)->control + index;
}

/* One thread writes a counter, and the kernel reads it for statistics only. */
static inline uint32_t count_call(__u64 *counter)
{
	uint64_t value = load(counter) + 1;

	store(counter, value);
	return value;
}

static inline void *pop_slot(struct cache *cache, unsigned int class)
{
	struct slot slot = cache->slots[class][--cache->bins[class].count];

	cache->bins[class].last_use = count_call(&cache->counter->allocs);
	store(slot.state, MEMPOOL_SLOT_USED);
	return slot.block;
}

static inline void push_slot(struct cache *cache, unsigned int class,
			     struct slot slot)
{
	cache->slots[class][cache->bins[class].count++] = slot;
	count_call(&cache->counter->frees);
}

static ALWAYS_INLINE void *alloc_unlocked(struct mempool *pool,
					  unsigned int class)
{
	struct cache *cache = enter_cache(pool);
	void *block = NULL;

	if (unlikely(!cache))
		return NULL;
	if (likely(cache->bins[class].count))
		block = pop_slot(cache, class);
	leave_gate(&cache->gate);
	return block;
}

static ALWAYS_INLINE bool free_unlocked(struct mempool *pool, void *block)
{
	struct cache *cache = enter_cache(pool);
	unsigned int class;
	bool done = false;
	struct run *run;
	uint8_t *state;

	if (unlikely(!cache))
		return false;
	state = find_slot(pool, block, &run);
	if (likely(state)) {
		class = run->class;
		done = likely(cache->bins[class].count <
			      cache->bins[class].limit) &&
		       likely(claim_slot(state, SLOT_IN_BIN));
	}
	if (done)
		push_slot(cache, class, (struct slot){ block, state });
	leave_gate(&cache->gate);
	return done;
}

#pragma GCC visibility pop

#endif /* MEMPOOL_CACHES_H */
