// SPDX-License-Identifier: MIT
/*
 * How much to lease, and how much to keep.
 *
 * A class starts with little and leases a sixteenth more each time. It gives a
 * run back once nothing is out of it, unless it has learnt that it will want
 * the memory again: what it leases after giving back is added to its keep.
 */
#include "leases.h"

#define CLASS_GROWTH_DIVISOR 16
#define HEAP_GROWTH_DIVISOR 256
#define MIN_BIN_BYTES (256 << 10)
#define MAX_ALLOWANCE (128 << 10)
#define MAX_IDLE_BYTES (64 << 20)

/* The most of @bytes that is modest beside the pool and the quota. */
static size_t modest(const struct mempool *pool, size_t bytes,
		     unsigned int divisor)
{
	uint64_t room = pool->info.max;

	if (pool->info.quota && pool->info.quota < room)
		room = pool->info.quota;
	return min_size(bytes, room / divisor);
}

/* A class that has learnt to keep more also gets deeper bins. */
void mempool__set_keep(const struct mempool *pool, struct size_class *class,
		       size_t keep)
{
	size_t least = modest(pool, MIN_BIN_BYTES, 16);
	size_t learnt = modest(pool, keep, 256);

	class->keep = keep;
	class->depth =
		min_size((learnt > least ? learnt : least) / class->size ?: 1,
			 BIN_DEPTH);
}

void mempool__learn_keep(struct mempool *pool, struct size_class *class,
			 size_t bytes)
{
	struct leases *leases = leases_of(pool);

	if (class->returned) {
		class->returned -= min_size(bytes, class->returned);
		mempool__set_keep(pool, class, class->keep + bytes);
	} else if (bytes <= leases->allowance) {
		leases->allowance -= bytes;
		mempool__set_keep(pool, class, class->keep + bytes);
	}
}

void mempool__forget_keep(struct mempool *pool, unsigned int class)
{
	mempool__set_keep(pool, &leases_of(pool)->classes[class], 0);
}

void mempool__reset_allowance(struct mempool *pool)
{
	leases_of(pool)->allowance = modest(pool, MAX_ALLOWANCE, 16);
}

/* A part of the class, or in a large heap up to as much again as the class. */
static size_t growth(const struct mempool *pool, const struct size_class *class)
{
	size_t own = class->leased / CLASS_GROWTH_DIVISOR;
	size_t shared = min_size(leases_of(pool)->leased / HEAP_GROWTH_DIVISOR,
				 class->leased);

	return own > shared ? own : shared;
}

/* The bytes that @slots leave unused at the end of a run. */
static size_t slack(const struct size_class *class, size_t slots)
{
	return -(slots * class->size) % MEMPOOL_RUN_ALIGN;
}

/* A few more slots than the class needs may fit whole pages much better. */
unsigned int mempool__next_run_slots(const struct mempool *pool,
				     const struct size_class *class)
{
	size_t bytes = modest(pool, MEMPOOL_MAX_RUN_SIZE, 16);
	size_t most = min_size(bytes / class->size ?: 1, MEMPOOL_MAX_RUN_SLOTS);
	size_t best = min_size(growth(pool, class) / class->size ?: 1, most);
	size_t slots;

	most = min_size(most, class->leased / 2 / class->size);
	for (slots = best + 1; slots <= most; slots++)
		if (slack(class, slots) * best < slack(class, best) * slots / 2)
			best = slots;
	return best;
}

/* Whether refilling a bin would take the client's leases to a new peak. */
bool mempool__would_grow(const struct mempool *pool, unsigned int index)
{
	struct leases *leases = leases_of(pool);
	const struct size_class *class = &leases->classes[index];

	return !spare_run(class) &&
	       leases->leased + class->size + growth(pool, class) >
		       leases->peak_leased;
}

bool mempool__too_much_idle(const struct mempool *pool,
			    const struct size_class *class)
{
	if (class->idle && leases_of(pool)->waiters)
		return true;
	return class->idle > class->keep ||
	       (class->idle &&
		leases_of(pool)->idle > modest(pool, MAX_IDLE_BYTES, 8));
}
