// SPDX-License-Identifier: GPL-2.0-only
/*
 * /proc/mempool. A record is a pool's figures, or the line of one client, channel
 * or member. The reader keeps only ids between records, so however slow it is it
 * holds nothing up.
 */
#include <linux/proc_fs.h>
#include <linux/seq_file.h>

#include "report.h"

/* A pool's records, in their order. Each channel is followed by its members. */
enum record {
	POOL,
	CLIENT,
	CHANNEL,
	MEMBER
};

/**
 * struct cursor - where a reader is
 * @pool_id: the record's pool
 * @record: its kind
 * @after: it is the first of that kind whose id is above this
 * @pool: that pool, only between start and stop
 * @client: a client's figures
 * @channel: a channel's; for a member, those of its channel
 * @member: a member's
 * @info: room for a pool's settings
 * @stats: room for a pool's counters
 */
struct cursor {
	u64 pool_id;
	enum record record;
	u64 after;
	struct mpool_pool *pool;
	struct mempool_client_info client;
	struct mempool_channel_info channel;
	struct mempool_member_info member;
	struct mempool_info info;
	struct mempool_stats stats;
};

static bool find_client(struct cursor *cursor)
{
	struct mpool_pool *pool = cursor->pool;
	struct mpool_client *client;

	mpool_lock(pool);
	client =
		mpool_client_of(mpool_key_after(&pool->clients, cursor->after));
	if (client)
		mpool_describe_client_locked(client, &cursor->client);
	mpool_unlock(pool);
	return client;
}

/* Move to the pool's first record at or after the cursor, if it has one. */
static bool find_record(struct cursor *cursor)
{
	if (cursor->record == POOL ||
	    (cursor->record == CLIENT && find_client(cursor)))
		return true;
	if (cursor->record == CLIENT)
		cursor->after = 0;
	if (cursor->record == MEMBER) {
		cursor->member.flags = MEMPOOL_CHANNEL_NEXT;
		cursor->member.channel = cursor->channel.channel;
		cursor->member.member = cursor->after;
		if (!mpool_get_member(cursor->pool, &cursor->member))
			return true;
		cursor->after = cursor->channel.channel;
	}
	cursor->record = CHANNEL;
	cursor->channel.flags = MEMPOOL_CHANNEL_NEXT;
	cursor->channel.channel = cursor->after;
	return !mpool_get_channel(cursor->pool, &cursor->channel);
}

static void put_pool(struct cursor *cursor)
{
	if (cursor->pool)
		mpool_pool_put(cursor->pool);
	cursor->pool = NULL;
}

/* Move to the first record at or after the cursor. */
static struct cursor *settle(struct cursor *cursor)
{
	for (;;) {
		if (!cursor->pool)
			cursor->pool = mpool_registry_next(cursor->pool_id);
		if (!cursor->pool)
			return NULL;
		if (cursor->pool->id.value != cursor->pool_id)
			cursor->record = POOL;
		cursor->pool_id = cursor->pool->id.value;
		if (find_record(cursor))
			return cursor;
		put_pool(cursor);
		cursor->pool_id++;
		cursor->record = POOL;
	}
}

static void *proc_start(struct seq_file *file, loff_t *position)
{
	struct cursor *cursor = file->private;

	if (!*position) {
		cursor->pool_id = 0;
		cursor->record = POOL;
	}
	return settle(cursor);
}

static void *proc_next(struct seq_file *file, void *record, loff_t *position)
{
	struct cursor *cursor = record;

	++*position;
	if (cursor->record == POOL || cursor->record == CHANNEL) {
		cursor->record++;
		cursor->after = 0;
	} else {
		cursor->after = cursor->record == CLIENT ?
					cursor->client.client :
					cursor->member.member;
	}
	cond_resched();
	return settle(cursor);
}

static void proc_stop(struct seq_file *file, void *record)
{
	put_pool(file->private);
}

static void show_number(struct seq_file *file, const char *key, u64 value)
{
	seq_printf(file, "  %-21s %llu\n", key, value);
}

#define SHOW(from, field) show_number(file, #field, (from)->field)

static void show_classes(struct seq_file *file, const struct mempool_info *info)
{
	u32 i;

	seq_printf(file, "  %-21s ", "fast_pools");
	if (info->pool_flags & MEMPOOL_POOL_TUNED_CLASSES)
		seq_puts(file, "default");
	else if (!info->class_count)
		seq_puts(file, "none");
	else
		for (i = 0; i < info->class_count; i++)
			seq_printf(file, "%s%u", i ? "," : "",
				   info->classes[i]);
	seq_putc(file, '\n');
}

static void show_settings(struct seq_file *file,
			  const struct mempool_info *info)
{
	seq_printf(file, "pool %s\n", info->name);
	show_number(file, "id", info->pool);
	seq_printf(file, "  %-21s %s\n", "policy",
		   mpool_policy(info->policy)->name);
	show_classes(file, info);
	show_number(file, "isolated",
		    !!(info->pool_flags & MEMPOOL_POOL_ISOLATED));
	show_number(file, "transient",
		    !!(info->pool_flags & MEMPOOL_POOL_TRANSIENT));
	show_number(file, "locked", !!(info->pool_flags & MEMPOOL_POOL_LOCKED));
	show_number(file, "huge", !!(info->pool_flags & MEMPOOL_POOL_HUGE));
	show_number(file, "unbacked",
		    !!(info->pool_flags & MEMPOOL_POOL_UNBACKED));
	SHOW(info, address);
	SHOW(info, uid);
	SHOW(info, gid);
	seq_printf(file, "  %-21s %04o\n", "mode", info->mode);
	SHOW(info, size);
	SHOW(info, max);
	SHOW(info, quota);
}

static void show_counters(struct seq_file *file,
			  const struct mempool_stats *stats)
{
	int order;

	SHOW(stats, used_bytes);
	SHOW(stats, used_blocks);
	SHOW(stats, cached_bytes);
	SHOW(stats, free_bytes);
	SHOW(stats, free_blocks);
	SHOW(stats, largest_free_bytes);
	seq_printf(file, "  %-21s 0.%06llu\n", "fragmentation",
		   stats->fragmentation_ppm);
	SHOW(stats, peak_bytes);
	SHOW(stats, kept_blocks);
	SHOW(stats, names);
	SHOW(stats, resident_bytes);
	SHOW(stats, warm_bytes);
	SHOW(stats, metadata_bytes);
	SHOW(stats, peak_footprint_bytes);
	SHOW(stats, allocs);
	SHOW(stats, frees);
	SHOW(stats, fast_allocs);
	SHOW(stats, fast_frees);
	SHOW(stats, failures);
	SHOW(stats, refused_frees);
	for (order = 0; order < MEMPOOL_ORDERS; order++)
		if (stats->free_orders[order])
			seq_printf(file, "  %-21s %d %llu\n", "free_orders",
				   order, stats->free_orders[order]);
	SHOW(stats, clients);
}

static void show_client(struct seq_file *file,
			const struct mempool_client_info *client)
{
	seq_printf(file, "  client %llu name %s pid %u uid %u", client->client,
		   client->name[0] ? client->name : "-", client->pid,
		   client->uid);
	seq_printf(file, " used_bytes %llu used_blocks %llu cached_bytes %llu",
		   client->used_bytes, client->used_blocks,
		   client->cached_bytes);
	seq_printf(file, " allocs %llu frees %llu inbox %u inbox_depth %u\n",
		   client->allocs, client->frees, client->inbox,
		   client->inbox_depth);
}

static void show_channel(struct seq_file *file,
			 const struct mempool_channel_info *channel)
{
	seq_printf(file, "  channel %llu name %s senders %u receivers %u",
		   channel->channel, channel->name, channel->senders,
		   channel->receivers);
	seq_printf(file, " waiting %llu sent %llu dropped %llu\n",
		   channel->waiting, channel->sent, channel->dropped);
}

static void show_member(struct seq_file *file,
			const struct mempool_member_info *member)
{
	const char *role = "receive";

	if (member->member_flags & MEMPOOL_CHANNEL_SEND)
		role = "send";
	else if (member->member_flags & MEMPOOL_CHANNEL_LATEST)
		role = "latest";
	seq_printf(file,
		   "  member %llu channel %llu client %llu role %s closed %d",
		   member->member, member->channel, member->client, role,
		   !!(member->member_flags & MEMPOOL_CHANNEL_CLOSED));
	seq_printf(file, " depth %u waiting %llu messages %llu dropped %llu\n",
		   member->depth, member->waiting, member->messages,
		   member->dropped);
}

static int proc_show(struct seq_file *file, void *record)
{
	struct cursor *cursor = record;

	switch (cursor->record) {
	case POOL:
		mpool_get_info(cursor->pool, &cursor->info);
		mpool_get_stats(cursor->pool, &cursor->stats);
		show_settings(file, &cursor->info);
		show_counters(file, &cursor->stats);
		break;
	case CLIENT:
		show_client(file, &cursor->client);
		break;
	case CHANNEL:
		show_channel(file, &cursor->channel);
		break;
	case MEMBER:
		show_member(file, &cursor->member);
	}
	return 0;
}

static const struct seq_operations proc_ops = {
	.start = proc_start,
	.next = proc_next,
	.stop = proc_stop,
	.show = proc_show,
};

int mpool_proc_init(void)
{
	return proc_create_seq_private("mempool", 0444, NULL, &proc_ops,
				       sizeof(struct cursor), NULL) ?
		       0 :
		       -ENOMEM;
}

void mpool_proc_exit(void)
{
	remove_proc_entry("mempool", NULL);
}
