// SPDX-License-Identifier: GPL-2.0-only
/* What a pool and its clients report about themselves. */
#include <linux/cred.h>
#include <linux/math64.h>
#include <linux/pid.h>
#include <linux/sched/signal.h>

#include "report.h"

static void sync_clients_relock(struct mpool_pool *pool)
{
	struct mpool_client *client;
	u64 id = 0;

	while ((client =
			mpool_client_of(mpool_key_after(&pool->clients, id)))) {
		id = client->id.value;
		mpool_lease_sync_relock(client);
		mpool_pause_relock(pool);
		if (fatal_signal_pending(current))
			break;
	}
}

/* The room that a pool has yet to grow into would hide every hole below it. */
static u64 fragmentation_ppm(const struct mpool_heap *heap)
{
	u64 end = mpool_range_end(mpool_range_of(rb_last(&heap->ranges)));

	return end ? div64_u64((end - heap->taken) * 1000000, end) : 0;
}

/* Fills in all but the header. */
void mpool_get_stats(struct mpool_pool *pool, struct mempool_stats *stats)
{
	const struct mpool_heap *heap = &pool->space.heap;
	u64 shelved = 0, shelved_bytes = 0;
	u32 argsz = stats->argsz;

	mpool_lock(pool);
	sync_clients_relock(pool);
	mpool_channels_sync_relock(pool, 0);
	mpool_shelves_count_relock(pool, &shelved, &shelved_bytes);
	mpool_note_peaks_locked(&pool->space);
	*stats = pool->stats;
	stats->used_blocks += shelved;
	stats->kept_blocks += shelved;
	/* Some may have been freed while the count paused. */
	stats->used_bytes = min(stats->used_bytes + shelved_bytes, heap->taken);
	stats->resident_bytes = mpool_store_resident(&pool->space);
	stats->warm_bytes = pool->space.warmth.bytes;
	stats->metadata_bytes = atomic64_read(&pool->space.metadata);
	stats->peak_bytes = pool->space.peak_taken;
	stats->peak_footprint_bytes =
		max(pool->space.peak_footprint,
		    stats->resident_bytes + stats->metadata_bytes);
	stats->cached_bytes = heap->taken - stats->used_bytes;
	stats->free_bytes = heap->size - heap->taken;
	stats->free_blocks = heap->nr_holes;
	stats->largest_free_bytes = mpool_heap_longest_hole(heap);
	stats->fragmentation_ppm = fragmentation_ppm(heap);
	memcpy(stats->free_orders, heap->free_orders,
	       sizeof(heap->free_orders));
	mpool_unlock(pool);

	stats->argsz = argsz;
	stats->allocs += stats->fast_allocs;
	stats->frees += stats->fast_frees;
}

/* Fills in what is the same for every client. */
void mpool_get_info(const struct mpool_pool *pool, struct mempool_info *info)
{
	const struct mempool_config *config = &pool->space.config;

	info->pool = pool->id.value;
	info->size = config->size;
	info->max = config->max;
	info->address = pool->address;
	info->quota = config->quota;
	info->control_size = mpool_control_size(pool);
	info->pool_flags = config->flags;
	info->policy = config->policy;
	info->mode = config->mode;
	info->uid = from_kuid_munged(current_user_ns(), pool->uid);
	info->gid = from_kgid_munged(current_user_ns(), pool->gid);
	info->page_size = PAGE_SIZE;
	info->class_count = config->class_count;
	mpool_pool_name(pool, info->name);
	memcpy(info->classes, config->classes, sizeof(info->classes));
}

void mpool_describe_client_locked(const struct mpool_client *client,
				  struct mempool_client_info *info)
{
	info->client = client->id.value;
	info->used_bytes = client->account.used_bytes;
	info->used_blocks = client->used_blocks;
	info->cached_bytes = client->account.cached_bytes;
	info->allocs = client->allocs + client->fast_allocs;
	info->frees = client->frees + client->fast_frees;
	info->pid = pid_vnr(client->pid);
	info->uid = from_kuid_munged(current_user_ns(), client->uid);
	info->inbox = client->inbox_length;
	info->inbox_depth = client->inbox_depth;
	strscpy_pad(info->name, client->name.text, sizeof(info->name));
}

static struct mpool_client *find_client(struct mpool_pool *pool,
					const struct mempool_client_info *info)
{
	if (info->name[0])
		return mpool_entry(mpool_name_find(&pool->client_names,
						   info->name),
				   struct mpool_client, name);
	if (info->flags & MEMPOOL_CLIENT_NEXT)
		return mpool_client_of(
			mpool_key_after(&pool->clients, info->client));
	return mpool_client_of(mpool_key_find(&pool->clients, info->client));
}

/* Returns false if the client has ended meanwhile. */
static bool sync_client_relock(struct mpool_client *client)
{
	struct mpool_pool *pool = client->pool;
	u64 id = client->id.value;

	if (client->nr_members)
		mpool_channels_sync_relock(pool, id);
	return mpool_key_find(&pool->clients, id) &&
	       mpool_lease_sync_relock(client);
}

/* Describe the client that @info asks for, as MEMPOOL_IOC_CLIENT does. */
int mpool_get_client(struct mpool_pool *pool, struct mempool_client_info *info)
{
	struct mpool_client *client;
	int err;

	/* A walk goes by id, whatever name the last answer left behind. */
	if (info->flags & MEMPOOL_CLIENT_NEXT)
		info->name[0] = 0;
	err = info->name[0] ? mpool_name_check(info->name) : 0;
	if (err)
		return err;

	mpool_lock(pool);
	do
		client = find_client(pool, info);
	while (client && !sync_client_relock(client));
	if (client)
		mpool_describe_client_locked(client, info);
	mpool_unlock(pool);
	return client ? 0 : -ESRCH;
}
