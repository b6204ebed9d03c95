// SPDX-License-Identifier: GPL-2.0-only
/* A slab cache for each kind of record. */
#include "channel.h"
#include "shelf.h"

#define RECORD_CACHE(type) mpool_record_cache(#type, sizeof(struct type))

struct kmem_cache *mpool_caches[MPOOL_RECORDS];

int mpool_records_init(void)
{
	int kind;

	mpool_caches[MPOOL_BLOCK] = RECORD_CACHE(mpool_block);
	mpool_caches[MPOOL_HOLD] = RECORD_CACHE(mpool_hold);
	mpool_caches[MPOOL_RUN] = RECORD_CACHE(mpool_run);
	mpool_caches[MPOOL_LABEL] = RECORD_CACHE(mpool_label);
	mpool_caches[MPOOL_CLIENT] = RECORD_CACHE(mpool_client);
	mpool_caches[MPOOL_WATCH] = RECORD_CACHE(mpool_watch);
	mpool_caches[MPOOL_CHANNEL] = RECORD_CACHE(mpool_channel);
	mpool_caches[MPOOL_MEMBER] = RECORD_CACHE(mpool_member);
	mpool_caches[MPOOL_LANE] = RECORD_CACHE(mpool_lane);
	mpool_caches[MPOOL_TRAY] = RECORD_CACHE(mpool_tray);
	mpool_caches[MPOOL_SHELF] = RECORD_CACHE(mpool_shelf);
	mpool_caches[MPOOL_TABLES] = RECORD_CACHE(mpool_tables);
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
