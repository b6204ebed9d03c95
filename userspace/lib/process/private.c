// SPDX-License-Identifier: MIT
/* Making a handle serve a heap, which is what a private pool is. */
#include "process.h"

#define DEFAULT_MAX (1ULL << 30)

/* What a heap's pages cannot be. */
#define SHARED_FLAGS                                                           \
	(MEMPOOL_POOL_LOCKED | MEMPOOL_POOL_HUGE | MEMPOOL_POOL_SAME_ADDRESS | \
	 MEMPOOL_POOL_UNBACKED)

/* As the module reads it. The checks that do not concern the pages are left to it. */
static int read_config(struct mempool_config *config,
		       const struct mempool_config *given)
{
	size_t i;

	if (given->argsz < sizeof(*config))
		return fail(EINVAL);
	for (i = sizeof(*config); i < given->argsz; i++)
		if (((const char *)given)[i])
			return fail(E2BIG);
	*config = *given;
	config->argsz = sizeof(*config);
	if (!config->max)
		config->max = config->size > DEFAULT_MAX ? config->size :
							   DEFAULT_MAX;
	if ((config->flags & SHARED_FLAGS) || config->max > MEMPOOL_MAX_POOL ||
	    config->size > config->max)
		return fail(EINVAL);
	return 0;
}

/**
 * mempool__attach_heap() - make a new heap, with a pool, for a new handle
 * @pool: the handle, which has no descriptor and no leases of its own
 * @given: the pool's settings
 * @sparse: reserve no addresses
 *
 * Return: 0, or -1 with the heap still to be detached.
 */
int mempool__attach_heap(struct mempool *pool,
			 const struct mempool_config *given, bool sparse)
{
	unsigned int flags = sparse ? HEAP_SPARSE : 0;
	const struct mempool_info *info;
	struct mempool_config config;
	struct heap *heap;

	if (read_config(&config, given))
		return -1;
	/* Nobody else can reach the pages, so all that isolation adds is this. */
	if (config.flags & MEMPOOL_POOL_ISOLATED)
		flags |= HEAP_ZEROING;
	config.flags &= ~MEMPOOL_POOL_ISOLATED;

	heap = mempool__map_anonymous(sizeof(*heap), PROT_READ | PROT_WRITE);
	pool->heap = heap;
	if (!heap || mempool__heap_init(heap, &config, flags))
		return -1;
	if (heap->module.link == HEAP_LOST || mempool__heap_join(heap))
		return fail(heap->module.error);

	info = &heap->module.client.info;
	heap->config.class_count = info->class_count;
	memcpy(heap->config.classes, info->classes, sizeof(info->classes));
	mempool__take_from_observers(heap->module.client.fd);
	pool->info.max = heap->max;
	pool->base = heap->base;
	pool->mapped = heap->max;
	return 0;
}

void mempool__detach_heap(struct mempool *pool)
{
	mempool__heap_destroy(pool->heap);
	munmap(pool->heap, sizeof(*pool->heap));
	pool->heap = NULL;
	pool->base = NULL;
}
