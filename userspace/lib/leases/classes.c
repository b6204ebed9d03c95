// SPDX-License-Identifier: MIT
/*
 * Which class serves a size, if any.
 *
 * A class in use costs a page or more, however few blocks it has. So in a roomy
 * pool with the default classes a size has to earn its own:
 *
 * - Sizes start out sharing two classes to a doubling. When a shared class has to
 *   grow past SHARED_BYTES, the size that asks gets its own class.
 * - The first few blocks of a large class come from the policy, at their exact
 *   size. So do the first few after it has fallen out of use.
 *
 * Any other pool may have been made to fit its blocks, and is taken at its word.
 */
#include "leases.h"

#define ROOMY (64 << 20)
#define MIN_SHARED_SIZE 64
#define MAX_SHARED_SIZE (16 << 10)
#define SHARED_BYTES (16 << 10)

#define MIN_DIRECT_SIZE 1024
/* Blocks for each class, while the client has had under EARLY_BLOCKS and after. */
#define EARLY_DIRECT(size) ((size) > (8 << 10) ? 64 : 16)
#define LATE_DIRECT 6
#define EARLY_BLOCKS 240

/* An isolated pool and the buddy policy round a direct block up much further. */
static bool can_be_thrifty(const struct mempool_info *info)
{
	return (info->pool_flags & MEMPOOL_POOL_TUNED_CLASSES) &&
	       !(info->pool_flags & MEMPOOL_POOL_ISOLATED) &&
	       info->policy != MEMPOOL_BUDDY && info->max >= ROOMY &&
	       (!info->quota || info->quota >= ROOMY);
}

/* Have class @by serve the sizes that @class is the smallest fit for. */
static void map_class(struct leases *leases, unsigned int class,
		      unsigned int by)
{
	size_t step = leases->classes[class].size / MEMPOOL_MIN_ALIGN + 1;
	size_t first =
		class ? leases->classes[class - 1].size / MEMPOOL_MIN_ALIGN +
				1 :
			0;

	/* Needs no order: whichever class a thread finds here will do. */
	while (step-- > first)
		store(&leases->class_of[step], by);
}

/* In the range that shares, those are 2^n and 3 * 2^n. */
static bool serves_itself(uint32_t size)
{
	return size <= MIN_SHARED_SIZE || size >= MAX_SHARED_SIZE ||
	       size >> __builtin_ctz(size) <= 3;
}

/* The class that serves @class's sizes at first, which may be itself. */
unsigned int mempool__shared_class(const struct mempool *pool,
				   unsigned int class)
{
	struct leases *leases = leases_of(pool);

	while (leases->thrifty && class + 1 < pool->info.class_count &&
	       !serves_itself(leases->classes[class].size))
		class += 1;
	return class;
}

/* Once the classes have their sizes. */
void mempool__map_classes(struct mempool *pool)
{
	struct leases *leases = leases_of(pool);
	unsigned int class;

	leases->thrifty = can_be_thrifty(&pool->info);
	leases->direct_blocks = 0;
	for (class = 0; class < pool->info.class_count; class += 1)
		map_class(leases, class, mempool__shared_class(pool, class));
}

/* The class for @size, when that of @class has run out. Needs the lock. */
unsigned int mempool__split_class(struct mempool *pool, unsigned int class,
				  size_t size)
{
	struct leases *leases = leases_of(pool);
	unsigned int own = class;

	if (leases->classes[class].leased < SHARED_BYTES ||
	    spare_run(&leases->classes[class]))
		return class;
	while (own && leases->classes[own - 1].size >= size)
		own--;
	if (own != class)
		map_class(leases, own, own);
	return own;
}

/* Whether the policy is to serve this request, and counts it. Needs the lock. */
bool mempool__too_rare(struct mempool *pool, struct size_class *class)
{
	struct leases *leases = leases_of(pool);
	unsigned int most = leases->direct_blocks < EARLY_BLOCKS ?
				    EARLY_DIRECT(class->size) :
				    LATE_DIRECT;

	if (!leases->thrifty || class->size <= MIN_DIRECT_SIZE ||
	    class->leased || class->ceded || class->direct_blocks >= most)
		return false;
	class->direct_blocks++;
	leases->direct_blocks++;
	return true;
}
