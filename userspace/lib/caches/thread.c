// SPDX-License-Identifier: MIT
/*
 * The life of a cache, from a thread's first call to its end or the pool's.
 *
 * A key's destructor ends a thread's caches. But a thread's first call may come
 * after its destructors, as when the C library frees what it kept for it, and
 * nothing tells us so. Such a cache is ended by the next threads to start one.
 */
#include <sys/mman.h>
#include <time.h>

#include "caches.h"

/* How many old caches each new one looks at: enough to outrun their growth. */
#define LOOKS 4

/* The thread's caches, last used first. */
THREAD_LOCAL struct cache *mempool__caches;
/* Its destructor has run, so a new cache would never be emptied. */
static THREAD_LOCAL bool exiting;

static pthread_key_t exit_key;
static bool caches_work;

static struct cache *cache_of(const struct list *link)
{
	return container_of(link, struct cache, gate.link);
}

/* Needs the lock. */
static void end_cache(struct mempool *pool, struct cache *cache)
{
	unsigned int i;

	for (i = 0; i < pool->info.class_count; i++)
		if (in_bin(cache, i))
			mempool__drain(pool, cache, i, in_bin(cache, i));
	leases_of(pool)->counters_taken &=
		~(1ULL << (cache->counter - counter_at(pool, 0)));
	list_remove(&cache->gate.link);
}

static bool clock_is_gone(clockid_t clock)
{
	int error = errno;
	struct timespec time;
	bool gone = clock_gettime(clock, &time);

	errno = error;
	return gone;
}

static clockid_t my_life(void)
{
	clockid_t clock = CLOCK_THREAD_CPUTIME_ID;

	pthread_getcpuclockid(pthread_self(), &clock);
	return clock;
}

/*
 * A child of vfork() can read no thread's clock, not even of the one that it
 * stands in for, and so does not judge. The acquire pairs with leave_gate().
 */
static bool is_abandoned(const struct cache *cache)
{
	return clock_is_gone(cache->life) && !clock_is_gone(my_life()) &&
	       !load_acquire(&cache->gate.busy);
}

/* Look at the caches that have waited longest for it. Needs the lock. */
static void end_abandoned(struct mempool *pool)
{
	struct list *newest = pool->gates.next, *link = NULL;
	int looks;

	for (looks = 0; looks < LOOKS && link != newest; looks++) {
		link = pool->gates.prev;
		if (link == &pool->gates)
			break;
		if (is_abandoned(cache_of(link))) {
			end_cache(pool, cache_of(link));
			munmap(cache_of(link), sizeof(struct cache));
		} else {
			list_remove(link);
			list_insert(link, &pool->gates);
		}
	}
}

static void end_thread(void *unused)
{
	struct cache *cache;

	(void)unused;
	exiting = true;
	pthread_mutex_lock(&mempool__handles_lock);
	while ((cache = mempool__caches)) {
		if (cache->pool) {
			mempool__lock(cache->pool);
			end_cache(cache->pool, cache);
			mempool__unlock(cache->pool);
		}
		mempool__caches = cache->next;
		munmap(cache, sizeof(*cache));
	}
	pthread_mutex_unlock(&mempool__handles_lock);
}

static bool is_mine(const struct cache *cache)
{
	const struct cache *mine = mempool__caches;

	while (mine && mine != cache)
		mine = mine->next;
	return mine;
}

/* The client has ended. After a fork, so have all the other threads. */
void mempool__orphan_caches(struct mempool *pool, bool forked)
{
	struct cache *cache;
	bool abandoned;

	while (!list_empty(&pool->gates)) {
		cache = cache_of(pool->gates.next);
		abandoned = !is_mine(cache) && (forked || is_abandoned(cache));
		list_remove(&cache->gate.link);
		store(&cache->gate.open_for, NULL);
		/* Pairs with unlink_cache(), whose thread may then reuse it. */
		store_release(&cache->pool, NULL);
		if (abandoned)
			munmap(cache, sizeof(*cache));
	}
	leases_of(pool)->counters_taken = 0;
	pool->stops = 0;
}

/* Once, before the first pool is opened. */
void mempool__prepare_caches(void)
{
	caches_work = mempool__prepare_gates() &&
		      !pthread_key_create(&exit_key, end_thread);
}

/* After that, and before any cache is made: every call is to take the lock. */
void mempool__forbid_caches(void)
{
	caches_work = false;
}

/* Take the thread's cache for @pool, or an orphaned one, off its list. */
static struct cache *unlink_cache(const struct mempool *pool)
{
	struct cache **link, *cache;

	for (link = &mempool__caches; (cache = *link); link = &cache->next) {
		/* Pairs with mempool__orphan_caches(). */
		if (load_acquire(&cache->pool) == pool) {
			*link = cache->next;
			break;
		}
	}
	return cache;
}

static void adopt_cache(struct mempool *pool, struct cache *cache)
{
	struct leases *leases = leases_of(pool);
	uint64_t free_counters;
	unsigned int i;
	int counter;

	for (i = 0; i < pool->info.class_count; i++)
		reset_bin(cache, i);
	cache->life = my_life();
	mempool__lock(pool);
	end_abandoned(pool);
	/* Threads past the 63rd share counter 0, and may lose counts. */
	free_counters = ~(leases->counters_taken | 1);
	counter = free_counters ? __builtin_ctzll(free_counters) : 0;
	leases->counters_taken |= 1ULL << counter;
	cache->counter = counter_at(pool, counter);
	store(&cache->pool, pool);
	mempool__add_gate(pool, &cache->gate);
	mempool__unlock(pool);
}

/* Put the thread's cache for @pool first. Without one, callers take the lock. */
struct cache *mempool__find_cache(struct mempool *pool)
{
	struct cache *cache = unlink_cache(pool);
	bool first = !cache && !mempool__caches;

	if (!cache) {
		if (!caches_work || exiting || mempool__forking)
			return NULL;
		cache = unlink_cache(NULL) ?:
				mempool__map_anonymous(sizeof(*cache),
						       PROT_READ | PROT_WRITE);
		if (!cache)
			return NULL;
		adopt_cache(pool, cache);
	}
	cache->next = mempool__caches;
	mempool__caches = cache;
	/* Last, because this can call calloc(). */
	if (first)
		pthread_setspecific(exit_key, cache);
	return cache;
}
