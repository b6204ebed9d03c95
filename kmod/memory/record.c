// SPDX-License-Identifier: GPL-2.0-only
/* The module's own records, which count as a pool's metadata. */
#include "memory.h"

/* A zeroed record, or NULL. */
void *mpool_record_new(struct mpool_space *space, struct kmem_cache *cache)
{
	void *record;

	lockdep_assert_not_held(&space->lock);
	record = kmem_cache_zalloc(cache, MPOOL_GFP);
	if (record)
		atomic64_add(kmem_cache_size(cache), &space->metadata);
	return record;
}

void mpool_record_delete(struct mpool_space *space, struct kmem_cache *cache,
			 void *record)
{
	if (!record)
		return;
	atomic64_sub(kmem_cache_size(cache), &space->metadata);
	kmem_cache_free(cache, record);
}
