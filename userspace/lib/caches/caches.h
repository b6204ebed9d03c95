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
 * @top: past the newest
 * @limit: a free that would pass this takes the lock
 * @last_use: the thread's count of allocations when it last took one
 */
struct bin {
	struct slot *top;
	struct slot *limit;
	uint32_t last_use;
};

/**
 * struct cache - one thread's bins for one pool
 * @gate: guards the rest against other threads
 * @counter: where it counts its calls, for statistics only, and hears of recalls
 * @pool: the pool, or NULL once that is closed
 * @next: the thread's next cache
 * @life: the thread's processor clock, which goes when the thread does
 * @bins: by class
 * @slots: for each bin an entry of zeroes, and then its slots, oldest first
 */
struct cache {
	struct gate gate;
	struct mempool_counter *counter;
	struct mempool *pool;
	struct cache *next;
	clockid_t life;

	struct bin bins[MEMPOOL_MAX_CLASSES];
	struct slot slots[MEMPOOL_MAX_CLASSES][1 + BIN_DEPTH];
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
void mempool__forbid_caches(void);
struct cache *mempool__find_cache(struct mempool *pool);
void mempool__orphan_caches(struct mempool *pool, bool forked);

/* cache.c */
void *mempool__alloc_class(struct mempool *pool, unsigned int class,
			   size_t size, bool zero);
bool mempool__free_slot(struct mempool *pool, void *block);
size_t mempool__slot_size(struct mempool *pool, const void *block);

/* room.c */
bool mempool__trim(struct mempool *pool);
void mempool__heed_locked(struct mempool *pool);
int mempool__heed(struct mempool *pool);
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

/*
 * To be asked after a store to a slot's state. The module's fence() makes the
 * barrier a full one: either it sees the state, or we see the recall. The load
 * is plain because compilers fold no other kind into a comparison.
 */
static inline bool is_recalled(const struct mempool_counter *counter)
{
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	return counter->recall & 1;
}

/* Make a slot from a bin live, unless its run may be gone. */
static inline bool use_slot(uint8_t *state,
			    const struct mempool_counter *counter)
{
	store(state, MEMPOOL_SLOT_CLAIMED);
	if (unlikely(is_recalled(counter))) {
		store(state, SLOT_IN_BIN);
		return false;
	}
	store(state, MEMPOOL_SLOT_USED);
	return true;
}

/* The oldest slot of a bin. */
static inline struct slot *bottom_of(struct cache *cache, unsigned int class)
{
	return &cache->slots[class][1];
}

static inline unsigned int in_bin(struct cache *cache, unsigned int class)
{
	return cache->bins[class].top - bottom_of(cache, class);
}

/* Forget what is in a bin, and send its next free to the lock. */
static inline void reset_bin(struct cache *cache, unsigned int class)
{
	cache->bins[class].top = bottom_of(cache, class);
	cache->bins[class].limit = bottom_of(cache, class);
}

/* False if the bin is empty, or a recall has to be answered first. */
static ALWAYS_INLINE bool pop_slot(struct cache *cache, unsigned int class,
				   void **block)
{
	struct mempool_counter *counter = cache->counter;
	struct bin *bin = &cache->bins[class];
	struct slot *slot = bin->top - 1;

	if (unlikely(!slot->state) || !use_slot(slot->state, counter))
		return false;
	bin->top = slot;
	bin->last_use = ++counter->allocs;
	*block = slot->block;
	return true;
}

static inline void push_slot(struct cache *cache, struct bin *bin,
			     struct slot slot)
{
	*bin->top++ = slot;
	cache->counter->frees++;
}

static ALWAYS_INLINE bool alloc_unlocked(struct mempool *pool,
					 unsigned int class, void **block)
{
	struct cache *cache = enter_cache(pool);
	bool done;

	if (unlikely(!cache))
		return false;
	done = pop_slot(cache, class, block);
	leave_gate(&cache->gate);
	return done;
}

enum freed {
	NOT_FREED,
	FREED,
	FREED_MUST_HEED
};

static ALWAYS_INLINE enum freed free_in_gate(struct mempool *pool,
					     struct cache *cache, void *block)
{
	struct run *run;
	struct slot slot = { block, find_slot(pool, block, &run) };
	struct bin *bin;

	if (unlikely(!slot.state))
		return NOT_FREED;
	bin = &cache->bins[run->class];
	if (unlikely(bin->top >= bin->limit) ||
	    unlikely(!claim_slot(slot.state, SLOT_IN_BIN)))
		return NOT_FREED;
	push_slot(cache, bin, slot);
	return unlikely(is_recalled(cache->counter)) ? FREED_MUST_HEED : FREED;
}

static ALWAYS_INLINE enum freed free_unlocked(struct mempool *pool, void *block)
{
	struct cache *cache = enter_cache(pool);
	enum freed freed;

	if (unlikely(!cache))
		return NOT_FREED;
	freed = free_in_gate(pool, cache, block);
	leave_gate(&cache->gate);
	return freed;
}

#pragma GCC visibility pop

#endif /* MEMPOOL_CACHES_H */
