// SPDX-License-Identifier: MIT
/*
 * The path with no lock and no system call: each thread's bins of free slots.
 * A slot goes to the bin of whichever thread frees it.
 *
 * To reach into another thread's bins, close its gate and wait until it is not
 * busy. That takes a full fence on both sides, and membarrier() lets the rare
 * side pay for both.
 */
#include <linux/membarrier.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "../base/base.h"

/* A bin is stale when its thread has made this many allocations elsewhere. */
#define STALE_AFTER 128
#define MAX_SWEEPS 16

/* The thread's caches, last used first. */
static THREAD_LOCAL struct cache *caches;
/* Its destructor has run, so a new cache would never be emptied. */
static THREAD_LOCAL bool exiting;

static pthread_key_t exit_key;
static bool caches_work;

static inline struct cache *enter(const struct mempool *pool)
{
	struct cache *cache = caches;

	if (unlikely(!cache))
		return NULL;
	store(&cache->busy, 1);
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	if (likely(load_acquire(&cache->gate) == pool))
		return cache;
	store_release(&cache->busy, 0);
	return NULL;
}

static inline void leave(struct cache *cache)
{
	store_release(&cache->busy, 0);
}

/*
 * With the lock held: no thread uses its bins until mempool__start_caches() has
 * been called as often as this.
 */
void mempool__stop_caches(struct mempool *pool)
{
	bool others = false;
	struct cache *cache;

	if (pool->stops++)
		return;
	LIST_FOREACH(cache, &pool->caches, link) {
		store(&cache->gate, NULL);
		others |= cache != caches;
	}
	if (!others)
		return;
	/* If a sandbox has forbidden it since, outwait any store buffer. */
	if (syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0))
		usleep(10000);
	LIST_FOREACH(cache, &pool->caches, link)
		while (load_acquire(&cache->busy))
			usleep(1);
}

void mempool__start_caches(struct mempool *pool)
{
	struct cache *cache;

	if (--pool->stops)
		return;
	LIST_FOREACH(cache, &pool->caches, link)
		store_release(&cache->gate, pool);
}

static struct mempool_counter *counter_at(struct mempool *pool, int index)
{
	return (struct mempool_counter *)pool->control + index;
}

/* Return the oldest @count slots of a bin to their runs. */
static void drain(struct mempool *pool, struct cache *cache, unsigned int class,
		  unsigned int count)
{
	struct slot *slots = cache->slots[class];
	struct bin *bin = &cache->bins[class];

	mempool__put_slots(pool, class, slots, count);
	bin->count -= count;
	memmove(slots, slots + count, bin->count * sizeof(*slots));
	mempool__shed(pool, class);
}

static void end_cache(struct cache *cache)
{
	struct mempool *pool = cache->pool;
	unsigned int i;

	mempool__lock(pool);
	for (i = 0; i < pool->info.class_count; i++)
		if (cache->bins[i].count)
			drain(pool, cache, i, cache->bins[i].count);
	pool->counters_taken &=
		~(1ULL << (cache->counter - counter_at(pool, 0)));
	LIST_REMOVE(cache, link);
	mempool__unlock(pool);
}

static void end_thread(void *unused)
{
	struct cache *cache;

	(void)unused;
	exiting = true;
	pthread_mutex_lock(&mempool__handles_lock);
	while ((cache = caches)) {
		if (cache->pool)
			end_cache(cache);
		caches = cache->next;
		munmap(cache, sizeof(*cache));
	}
	pthread_mutex_unlock(&mempool__handles_lock);
}

static bool is_mine(const struct cache *cache)
{
	const struct cache *mine = caches;

	while (mine && mine != cache)
		mine = mine->next;
	return mine;
}

/* The client has ended. After a fork, so have all the other threads. */
void mempool__orphan_caches(struct mempool *pool, bool forked)
{
	struct cache *cache;

	while ((cache = LIST_FIRST(&pool->caches))) {
		LIST_REMOVE(cache, link);
		store(&cache->gate, NULL);
		store_release(&cache->pool, NULL);
		if (forked && !is_mine(cache))
			munmap(cache, sizeof(*cache));
	}
	pool->counters_taken = 0;
	pool->stops = 0;
}

/* Once, before the first pool is opened. */
void mempool__prepare_caches(void)
{
	caches_work = !syscall(SYS_membarrier,
			       MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0,
			       0) &&
		      !pthread_key_create(&exit_key, end_thread);
}

/* Take the thread's cache for @pool, or an orphaned one, off its list. */
static struct cache *unlink_cache(const struct mempool *pool)
{
	struct cache **link, *cache;

	for (link = &caches; (cache = *link); link = &cache->next) {
		if (load_acquire(&cache->pool) == pool) {
			*link = cache->next;
			break;
		}
	}
	return cache;
}

static void adopt_cache(struct mempool *pool, struct cache *cache)
{
	uint64_t free_counters;
	int counter;

	memset(cache->bins, 0, sizeof(cache->bins));
	mempool__lock(pool);
	/* Threads past the 63rd share counter 0, and may lose counts. */
	free_counters = ~(pool->counters_taken | 1);
	counter = free_counters ? __builtin_ctzll(free_counters) : 0;
	pool->counters_taken |= 1ULL << counter;
	cache->counter = counter_at(pool, counter);
	store(&cache->pool, pool);
	store(&cache->gate, pool);
	LIST_INSERT_HEAD(&pool->caches, cache, link);
	mempool__unlock(pool);
}

/* Put the thread's cache for @pool first. Without one, callers take the lock. */
static struct cache *find_cache(struct mempool *pool)
{
	struct cache *cache = unlink_cache(pool);
	bool first = !cache && !caches;

	if (!cache) {
		if (!caches_work || exiting || mempool__forking)
			return NULL;
		cache = unlink_cache(NULL) ?:
				mempool__map_anonymous(sizeof(*cache));
		if (!cache)
			return NULL;
		adopt_cache(pool, cache);
	}
	cache->next = caches;
	caches = cache;
	/* Last, because this can call calloc(). */
	if (first)
		pthread_setspecific(exit_key, cache);
	return cache;
}

/* Returns the thread's cache, or NULL, with the lock held either way. */
static struct cache *lock_cache(struct mempool *pool)
{
	struct cache *cache = find_cache(pool);

	mempool__lock(pool);
	/* Taking the lock may have been what finished a fork. */
	return cache && cache->pool == pool ? cache : NULL;
}

static inline uint32_t count(__u64 *counter)
{
	uint64_t value = load(counter) + 1;

	store(counter, value);
	return value;
}

/* Slots in a bin pin their runs, so notice the free that empties a class. */
static void set_limit(struct mempool *pool, struct cache *cache,
		      unsigned int class)
{
	size_t limit = pool->classes[class].depth;

	if (mempool__would_shed(pool, class))
		limit = min_size(limit, pool->classes[class].out - 1);
	cache->bins[class].limit = pool->classes[class].out ? limit : 0;
}

static inline void *pop(struct cache *cache, unsigned int class)
{
	struct slot slot = cache->slots[class][--cache->bins[class].count];

	cache->bins[class].last_use = count(&cache->counter->allocs);
	store(slot.state, MEMPOOL_SLOT_USED);
	return slot.block;
}

static inline void push(struct cache *cache, unsigned int class,
			struct slot slot)
{
	cache->slots[class][cache->bins[class].count++] = slot;
	count(&cache->counter->frees);
}

/* Before the client grows, give back what this thread has stopped using. */
static void sweep(struct mempool *pool, struct cache *cache)
{
	uint32_t now = load(&cache->counter->allocs);
	struct size_class *class;
	unsigned int i;

	for (i = 0; i < pool->info.class_count; i++) {
		class = &pool->classes[i];
		if (!cache->bins[i].count || (now - cache->bins[i].last_use) >>
						     class->sweeps <
						     STALE_AFTER)
			continue;
		mempool__forget_keep(pool, i);
		drain(pool, cache, i, cache->bins[i].count);
		class->sweeps += class->returned && class->sweeps < MAX_SWEEPS;
	}
}

static void refill(struct mempool *pool, struct cache *cache,
		   unsigned int class)
{
	unsigned int wanted = (pool->classes[class].depth + 1) / 2, taken;
	struct bin *bin = &cache->bins[class];

	/* The counter's page comes with the first lease. */
	if (pool->leased && mempool__would_grow(pool, class))
		sweep(pool, cache);
	do {
		taken = mempool__take_slots(pool, class,
					    cache->slots[class] + bin->count,
					    wanted - bin->count);
		bin->count += taken;
	} while (taken && bin->count < wanted &&
		 mempool__has_spare(pool, class));
}

static void *alloc_locking(struct mempool *pool, unsigned int class)
{
	struct cache *cache = lock_cache(pool);
	void *block = NULL;
	struct slot slot;

	if (cache) {
		if (!cache->bins[class].count)
			refill(pool, cache, class);
		set_limit(pool, cache, class);
		if (cache->bins[class].count)
			block = pop(cache, class);
	} else if (mempool__take_slots(pool, class, &slot, 1)) {
		count(&counter_at(pool, 0)->allocs);
		store(slot.state, MEMPOOL_SLOT_USED);
		block = slot.block;
	}
	mempool__unlock(pool);
	return block;
}

static __always_inline void *alloc_unlocked(struct mempool *pool,
					    unsigned int class)
{
	struct cache *cache = enter(pool);
	void *block = NULL;

	if (unlikely(!cache))
		return NULL;
	if (likely(cache->bins[class].count))
		block = pop(cache, class);
	leave(cache);
	return block;
}

static __attribute__((noinline)) void *alloc_slow(struct mempool *pool,
						  size_t size)
{
	struct mempool_ioc_alloc request = { .size = size };
	void *block = NULL;

	if (size < pool->class_limit)
		block = mempool__alloc_class(pool, class_for(pool, size));
	return block ?: mempool__alloc_direct(pool, &request);
}

/* A slot of @class, or NULL if no lease is to be had. */
void *mempool__alloc_class(struct mempool *pool, unsigned int class)
{
	if (caches && load(&caches->pool) != pool)
		find_cache(pool);
	return alloc_unlocked(pool, class) ?: alloc_locking(pool, class);
}

void *mempool_alloc(struct mempool *pool, size_t size)
{
	void *block = NULL;

	if (likely(size < pool->class_limit))
		block = alloc_unlocked(pool, class_for(pool, size));
	return likely(block) ? block : alloc_slow(pool, size);
}

static void free_to_bin(struct mempool *pool, struct cache *cache,
			unsigned int class, struct slot slot)
{
	unsigned int depth = pool->classes[class].depth;
	struct bin *bin = &cache->bins[class];

	if (bin->count >= depth)
		drain(pool, cache, class, bin->count - depth / 2);
	push(cache, class, slot);
	if (bin->count == pool->classes[class].out &&
	    mempool__would_shed(pool, class))
		drain(pool, cache, class, bin->count);
	set_limit(pool, cache, class);
}

static bool free_locking(struct mempool *pool, void *block)
{
	struct cache *cache = lock_cache(pool);
	struct run *run;
	struct slot slot = { block, find_slot(pool, block, &run) };
	bool claimed = slot.state && claim_slot(slot.state, SLOT_IN_BIN);

	if (claimed && cache) {
		free_to_bin(pool, cache, run->class, slot);
	} else if (claimed) {
		count(&counter_at(pool, 0)->frees);
		mempool__put_slots(pool, run->class, &slot, 1);
		mempool__shed(pool, run->class);
	}
	mempool__unlock(pool);
	return claimed;
}

static __always_inline bool free_unlocked(struct mempool *pool, void *block)
{
	struct cache *cache = enter(pool);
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
		push(cache, class, (struct slot){ block, state });
	leave(cache);
	return done;
}

static __attribute__((noinline)) int free_slow(struct mempool *pool,
					       void *block)
{
	if (!block)
		return 0;
	if (in_leased_run(pool, block)) {
		if (caches && load(&caches->pool) != pool && find_cache(pool) &&
		    free_unlocked(pool, block))
			return 0;
		if (free_locking(pool, block))
			return 0;
	}
	return mempool__offset_ioctl(pool, MEMPOOL_IOC_FREE, block);
}

int mempool_free(struct mempool *pool, void *block)
{
	return likely(free_unlocked(pool, block)) ? 0 : free_slow(pool, block);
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
	cache = enter(pool);
	if (!cache)
		mempool__lock(pool);
	state = find_slot(pool, block, &run);
	size = state && load(state) == MEMPOOL_SLOT_USED ? run->slot_size : 0;
	if (cache)
		leave(cache);
	else
		mempool__unlock(pool);
	return size;
}

/* Returns whether anything went back to the pool. */
bool mempool__trim(struct mempool *pool)
{
	unsigned int i;
	struct cache *cache;
	bool returned;

	if (!pool->leasable)
		return false;
	mempool__lock(pool);
	mempool__stop_caches(pool);
	LIST_FOREACH(cache, &pool->caches, link) {
		for (i = 0; i < pool->info.class_count; i++) {
			mempool__put_slots(pool, i, cache->slots[i],
					   cache->bins[i].count);
			cache->bins[i] = (struct bin){ 0 };
		}
	}
	returned = mempool__shed_all(pool);
	mempool__start_caches(pool);
	mempool__unlock(pool);
	return returned;
}

int mempool_trim(struct mempool *pool)
{
	mempool__trim(pool);
	return 0;
}
