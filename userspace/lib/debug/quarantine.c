// SPDX-License-Identifier: MIT
/*
 * Freed blocks that this client goes on holding for a while, so that a use of
 * them can only be a mistake. They end with the client like any others.
 */
#include <stdio.h>

#include "debug.h"

#define MOST_BYTES (64 << 20)
/* Of the pool, or of the quota. */
#define SHARE 16

/**
 * struct line - freed blocks, oldest first
 * @records: through &record.in_line
 * @count: their number
 * @most: how many there may be
 */
struct line {
	struct list records;
	unsigned int count;
	unsigned int most;
};

/* A message's slot is lost to its sender meanwhile, so there are few of those. */
static struct line blocks = { { &blocks.records, &blocks.records }, 0, 4096 };
static struct line messages = { { &messages.records, &messages.records },
				0,
				16 };
/* In both lines. */
static size_t bytes;

static struct line *line_of(const struct record *record)
{
	return record->is_message ? &messages : &blocks;
}

static struct record *record_at(const struct list *link)
{
	return container_of(link, struct record, in_line);
}

size_t mempool__quarantine_size(const struct mempool *pool)
{
	return min_size(min_size(pool->info.quota ?: SIZE_MAX, pool->mapped) /
				SHARE,
			MOST_BYTES);
}

/* Stop watching a block. One that was freed is now really freed, if it @is_ours. */
void mempool__end_record(struct record *record, bool is_ours)
{
	struct record ended = *record;

	if (record->release) {
		list_remove(&record->in_line);
		line_of(record)->count--;
		bytes -= record->extent;
	}
	mempool__remove_record(record);
	if (ended.release && is_ours)
		ended.release(ended.pool, ended.block);
}

static void end_oldest(struct line *line)
{
	mempool__end_record(record_at(line->records.next), true);
}

/* The caller has freed its last hold. */
void mempool__quarantine(struct record *record, free_fn release)
{
	size_t room = mempool__quarantine_size(record->pool);
	struct line *line = line_of(record);

	if (line->count == line->most)
		end_oldest(line);
	while (record->extent <= room && bytes > room - record->extent)
		end_oldest(blocks.count ? &blocks : &messages);
	record->release = release;
	mempool__tell_freed(record);
	list_insert(&record->in_line, line->records.prev);
	line->count++;
	bytes += record->extent;
	if (record->extent > room)
		mempool__end_record(record, true);
}

static bool empty_line(struct line *line, const struct mempool *pool)
{
	unsigned int before = line->count;
	struct list *link, *next;

	for (link = line->records.next; link != &line->records; link = next) {
		next = link->next;
		if (!pool ||
		    record_at(link)->pool->info.pool == pool->info.pool)
			mempool__end_record(record_at(link), true);
	}
	return line->count != before;
}

/* Of all handles to that pool, or for NULL to any. Returns whether there was anything. */
bool mempool__empty_quarantine(const struct mempool *pool)
{
	bool had_blocks = empty_line(&blocks, pool);

	return empty_line(&messages, pool) || had_blocks;
}

/* What the kernel knows of a live block; zeroes for anything else. */
static struct mempool_block query(struct mempool *pool, uint64_t offset)
{
	struct mempool_block found = { .argsz = sizeof(found),
				       .offset = offset };

	if (mempool__ioctl(pool, MEMPOOL_IOC_QUERY, &found) ||
	    (found.state & MEMPOOL_BLOCK_CHANNEL))
		return (struct mempool_block){};
	return found;
}

/* Have a name hold a block that the caller holds, or that @is_kept. Returns 0 or -1. */
static int pin(struct mempool *pool, struct mempool_ioc_publish *name,
	       bool is_kept, free_fn release)
{
	struct mempool_ioc_offset hold = { .argsz = sizeof(hold),
					   .offset = name->offset };
	int result;

	if (is_kept && mempool__ioctl(pool, MEMPOOL_IOC_HOLD, &hold))
		return -1;
	name->flags = MEMPOOL_NAME_TRANSIENT;
	result = mempool__ioctl(pool, MEMPOOL_IOC_PUBLISH, name);
	if (is_kept)
		release(pool, pool->base + name->offset);
	return result;
}

/* Remove the name. If it was the last holder, take its place and return true. */
static bool unpin(struct mempool *pool, const struct mempool_ioc_publish *name)
{
	struct mempool_ioc_publish lookup = { .argsz = sizeof(lookup) };
	struct mempool_ioc_name removal = { .argsz = sizeof(removal) };
	bool taken;

	memcpy(lookup.name, name->name, sizeof(lookup.name));
	memcpy(removal.name, name->name, sizeof(removal.name));
	taken = query(pool, name->offset).holders == 1 &&
		!mempool__ioctl(pool, MEMPOOL_IOC_LOOKUP, &lookup);
	mempool__ioctl(pool, MEMPOOL_IOC_UNPUBLISH, &removal);
	return taken;
}

static void quarantine_held(struct mempool *pool, void *block, size_t size,
			    free_fn release)
{
	struct record *record = mempool__add_record(pool, block, size, size);

	if (record)
		mempool__quarantine(record, release);
	else
		release(pool, block);
}

/*
 * Free a block that has no record: one that is kept, or has been passed on. Only
 * the kernel knows whether this free is its last. So a name of ours holds it
 * across the free, and if nobody else is left we hold it again.
 */
int mempool__quarantine_unknown(struct mempool *pool, void *block,
				free_fn release)
{
	struct mempool_ioc_publish name = {
		.argsz = sizeof(name),
		.offset = (uintptr_t)block - (uintptr_t)pool->base,
	};
	size_t slot_size = mempool__slot_size(pool, block);
	struct mempool_block found;
	int result;

	if (slot_size) {
		quarantine_held(pool, block, slot_size, release);
		return 0;
	}
	found = query(pool, name.offset);
	if (!(found.state & (MEMPOOL_BLOCK_HELD | MEMPOOL_BLOCK_KEPT)))
		return release(pool, block);
	mempool__tell_defined(block, found.size);
	(void)snprintf(name.name, sizeof(name.name), "mempool.quarantine.%llu",
		       (unsigned long long)pool->info.client);
	if (found.holders != 1 || found.size > mempool__quarantine_size(pool) ||
	    pin(pool, &name, found.state & MEMPOOL_BLOCK_KEPT, release))
		return release(pool, block);
	result = release(pool, block);
	if (unpin(pool, &name))
		quarantine_held(pool, block, found.size, release);
	return result;
}
