// SPDX-License-Identifier: MIT
/* Filling a thread's bins from the runs, and draining them again. */
#include "caches.h"

/* A bin is stale when its thread has made this many allocations elsewhere. */
#define STALE_AFTER 128
#define MAX_SWEEPS 16

/* Return the oldest @count slots of a bin to their runs. */
void mempool__drain(struct mempool *pool, struct cache *cache,
		    unsigned int class, unsigned int count)
{
	struct slot *slots = cache->slots[class];
	struct bin *bin = &cache->bins[class];

	mempool__put_slots(pool, class, slots, count);
	bin->count -= count;
	memmove(slots, slots + count, bin->count * sizeof(*slots));
	mempool__shed(pool, class);
}

/* Slots in a bin pin their runs, so notice the free that empties a class. */
static void set_limit(struct mempool *pool, struct cache *cache,
		      unsigned int class)
{
	struct leases *leases = leases_of(pool);
	size_t limit = leases->classes[class].depth;

	if (would_shed(pool, class))
		limit = min_size(limit, leases->classes[class].out - 1);
	cache->bins[class].limit = leases->classes[class].out ? limit : 0;
}

/* Before the client grows, give back what this thread has stopped using. */
static void sweep(struct mempool *pool, struct cache *cache)
{
	uint32_t now = load(&cache->counter->allocs);
	struct size_class *class;
	unsigned int i;

	for (i = 0; i < pool->info.class_count; i++) {
		class = &leases_of(pool)->classes[i];
		if (!cache->bins[i].count || (now - cache->bins[i].last_use) >>
						     class->sweeps <
						     STALE_AFTER)
			continue;
		mempool__forget_keep(pool, i);
		mempool__drain(pool, cache, i, cache->bins[i].count);
		class->sweeps += class->returned && class->sweeps < MAX_SWEEPS;
	}
}

static void refill(struct mempool *pool, struct cache *cache,
		   unsigned int class)
{
	struct leases *leases = leases_of(pool);
	unsigned int wanted = (leases->classes[class].depth + 1) / 2, taken;
	struct bin *bin = &cache->bins[class];

	/* The counter's page comes with the first lease. */
	if (leases->leased && mempool__would_grow(pool, class))
		sweep(pool, cache);
	do {
		taken = mempool__take_slots(pool, class,
					    cache->slots[class] + bin->count,
					    wanted - bin->count);
		bin->count += taken;
	} while (taken && bin->count < wanted &&
		 spare_run(&leases->classes[class]));
}

/* A slot of @class, or NULL if the bin is empty and no lease is to be had. */
void *mempool__alloc_from_bin(struct mempool *pool, struct cache *cache,
			      unsigned int class)
{
	if (!cache->bins[class].count)
		refill(pool, cache, class);
	set_limit(pool, cache, class);
	return cache->bins[class].count ? pop_slot(cache, class) : NULL;
}

void mempool__free_to_bin(struct mempool *pool, struct cache *cache,
			  unsigned int class, struct slot slot)
{
	struct leases *leases = leases_of(pool);
	unsigned int depth = leases->classes[class].depth;
	struct bin *bin = &cache->bins[class];

	if (bin->count >= depth)
		mempool__drain(pool, cache, class, bin->count - depth / 2);
	push_slot(cache, class, slot);
	if (bin->count == leases->classes[class].out && would_shed(pool, class))
		mempool__drain(pool, cache, class, bin->count);
	set_limit(pool, cache, class);
}
