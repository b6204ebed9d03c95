// SPDX-License-Identifier: GPL-2.0-only
/* A slab cache for each kind of record. */
#include "blocks.h"

struct kmem_cache *mpool_caches[MPOOL_RECORDS];

int mpool_records_init(void)
{
	int kind;

	mpool_caches[MPOOL_BLOCK] = KMEM_CACHE(mpool_block, SLAB_ACCOUNT);
	mpool_caches[MPOOL_HOLD] = KMEM_CACHE(mpool_hold, SLAB_ACCOUNT);
	mpool_caches[MPOOL_RUN] = KMEM_CACHE(mpool_run, SLAB_ACCOUNT);
	mpool_caches[MPOOL_LABEL] = KMEM_CACHE(mpool_label, SLAB_ACCOUNT);
	mpool_caches[MPOOL_CLIENT] = KMEM_CACHE(mpool_client, SLAB_ACCOUNT);
	for (kind = 0; kind < MPOOL_RECORDS; kind++) {
		if (!mpool_caches[kind]) {
			mpool_records_exit();
			return -ENOMEM;
		}
	}
	return 0;
}

void mpool_records_exit(void)
{
	int kind;

	for (kind = 0; kind < MPOOL_RECORDS; kind++)
		kmem_cache_destroy(mpool_caches[kind]);
}
