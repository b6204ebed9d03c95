// SPDX-License-Identifier: MIT
/* A pool with the default settings, so nothing is committed in advance. */
#include <mempool.h>

#include "bench.h"
#include "heap.h"

static struct mempool *pool;

void heap_open(size_t max)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.max = max,
	};

	pool = mempool_create(NULL, &config, 0);
	check(pool);
}

void *heap_alloc(size_t size)
{
#ifdef ALLOC_FLAGS
	return mempool_alloc_flags(pool, 0, size, ALLOC_FLAGS, 0);
#else
	return mempool_alloc(pool, size);
#endif
}

void heap_free(void *block)
{
	check(!mempool_free(pool, block));
}

static struct mempool_stats get_stats(void)
{
	struct mempool_stats stats;

	check(!mempool_get_stats(pool, &stats, sizeof(stats)));
	return stats;
}

size_t heap_peak_bytes(const void *top)
{
	(void)top;
	return get_stats().peak_footprint_bytes;
}

size_t heap_record_bytes(size_t live)
{
	(void)live;
	return get_stats().metadata_bytes;
}
