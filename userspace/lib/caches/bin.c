// SPDX-License-Identifier: MIT
/* Filling a thread's bins from the runs, and draining them again. */
#include "caches.h"

/* A bin is stale when its thread has made this many allocations elsewhere. */
#define STALE_AFTER 64
#define MAX_SWEEPS 16
/* A class that has been swept this often keeps coming back, and is not rare. */
#define RARE_SWEEPS 4

/* Return the oldest @count slots of a bin to their runs. */
void mempool__drain(struct mempool *pool, struct cache *cache,
		    unsigned int class, unsigned int count)
{
	struct slot *slots = bottom_of(cache, class);

	mempool__put_slots(pool, class, slots, count);
	cache->bins[class].top -= count;
	memmove(slots, slots + count, in_bin(cache, class) * sizeof(*slots));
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
	cache->bins[class].limit = bottom_of(cache, class) +
				   (leases->classes[class].out ? limit : 0);
}

/* Before the client grows, give back what this thread has stopped using. */
static void sweep(struct mempool *pool, struct cache *cache)
{
	uint32_t now = cache->counter->allocs;
	struct size_class *class;
	unsigned int i;

	for (i = 0; i < pool->info.class_count; i++) {
		class = &leases_of(pool)->classes[i];
		if (!in_bin(cache, i) || (now - cache->bins[i].last_use) >>
						 class->sweeps < STALE_AFTER)
			continue;
		mempool__forget_keep(pool, i);
		mempool__drain(pool, cache, i, in_bin(cache, i));
		if (!class->leased && class->sweeps < RARE_SWEEPS)
			class->direct_blocks = 0;
		class->sweeps += class->returned && class->sweeps < MAX_SWEEPS;
	}
}

static void refill(struct mempool *pool, struct cache *cache,
		   unsigned int class)
{
	struct leases *leases = leases_of(pool);
	unsigned int wanted = (leases->classes[class].depth + 1) / 2, taken;
	struct bin *bin = &cache->bins[class];

	if (leases->has_counters && mempool__would_grow(pool, class))
		sweep(pool, cache);
	do {
		taken = mempool__take_slots(pool, class, bin->top, wanted);
		bin->top += taken;
		wanted -= taken;
	} while (taken && wanted && spare_run(&leases->classes[class]));
}

/* A slot of @class, or NULL if no lease is to be had or a recall has come. */
void *mempool__alloc_from_bin(struct mempool *pool, struct cache *cache,
			      unsigned int class)
{
	void *block;

	if (!in_bin(cache, class))
		refill(pool, cache, class);
	set_limit(pool, cache, class);
	return pop_slot(cache, class, &block) ? block : NULL;
}

void mempool__free_to_bin(struct mempool *pool, struct cache *cache,
			  unsigned int class, struct slot slot)
{
	struct leases *leases = leases_of(pool);
	unsigned int depth = leases->classes[class].depth;
	unsigned int count = in_bin(cache, class);

	if (count >= depth)
		mempool__drain(pool, cache, class, count - depth / 2);
	push_slot(cache, &cache->bins[class], slot);
	count = in_bin(cache, class);
	if (count == leases->classes[class].out && would_shed(pool, class))
		mempool__drain(pool, cache, class, count);
	set_limit(pool, cache, class);
}
