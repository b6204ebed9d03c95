// SPDX-License-Identifier: MIT
/*
 * How much to lease, and how much to keep.
 *
 * A class starts with little, and its runs grow about as the square root of its
 * size. It gives a run back once nothing is out of it, unless it has learnt that
 * it will want the memory again: what it leases after giving back is added to
 * its keep.
 */
#include "leases.h"

/* About what the module and we keep for a run. */
#define RUN_RECORD 336
#define LARGE_SLOT (8 << 10)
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

/* A run has few large slots, so a large heap takes more to save system calls. */
static size_t least_growth(const struct mempool *pool,
			   const struct size_class *class)
{
	size_t divisor = class->size > LARGE_SLOT ? 64 : 1024;

	return min_size(leases_of(pool)->leased / divisor, class->leased);
}

/*
 * What a class would waste if it had only runs of @slots: each has its records and
 * the rest of its last page, and the newest is half empty.
 */
static uint64_t waste(const struct size_class *class, size_t slots)
{
	size_t bytes = slots * class->size, slack = -bytes % MEMPOOL_RUN_ALIGN;
	size_t states = slots > MEMPOOL_STATE_ALIGN ? MEMPOOL_MAX_RUN_SLOTS :
						      MEMPOOL_STATE_ALIGN;

	return (uint64_t)(RUN_RECORD + states + slack) * class->leased /
		       (bytes ?: 1) +
	       slack + bytes / 2;
}

/* The slots that fit the pages which @slots need, up to @most. */
static size_t fill_pages(const struct size_class *class, size_t slots,
			 size_t most)
{
	size_t slack = -(slots * class->size) % MEMPOOL_RUN_ALIGN;

	return min_size(slots + slack / class->size, most);
}

unsigned int mempool__next_run_slots(const struct mempool *pool,
				     const struct size_class *class)
{
	size_t bytes = modest(pool, MEMPOOL_MAX_RUN_SIZE, 16);
	size_t most = min_size(bytes / class->size ?: 1, MEMPOOL_MAX_RUN_SLOTS);
	size_t slots = least_growth(pool, class) / class->size ?: 1;
	size_t best = fill_pages(class, slots, most);
	uint64_t least = waste(class, best), wasted;

	for (slots = best; slots < most && slots * class->size / 2 < least;) {
		slots = fill_pages(class, slots + 1, most);
		wasted = waste(class, slots);
		if (wasted < least) {
			least = wasted;
			best = slots;
		}
	}
	return best;
}

/* Whether refilling a bin would take the client's leases to a new peak. */
bool mempool__would_grow(const struct mempool *pool, unsigned int index)
{
	struct leases *leases = leases_of(pool);
	const struct size_class *class = &leases->classes[index];

	return !spare_run(class) &&
	       leases->leased + class->size + least_growth(pool, class) >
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
