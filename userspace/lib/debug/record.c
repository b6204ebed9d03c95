// SPDX-License-Identifier: MIT
/* The records of all handles' watched blocks, by address. */
#include <sys/mman.h>

#include "debug.h"

#define BUCKET_BITS 18
#define RECORDS_AT_ONCE 1024

struct list mempool__records = { &mempool__records, &mempool__records };

static struct record **buckets;
static struct record *unused;

/* The link to the block's record, or the NULL at the end of its bucket. */
static struct record **link_to(const void *block)
{
	struct record **link =
		&buckets[(uintptr_t)block * 0x9e3779b97f4a7c15ULL >>
			 (64 - BUCKET_BITS)];

	while (*link && (*link)->block != block)
		link = &(*link)->next;
	return link;
}

struct record *mempool__find_record(const void *block)
{
	return buckets ? *link_to(block) : NULL;
}

static bool make_room(void)
{
	size_t i;

	if (!buckets)
		buckets = mempool__map_anonymous(sizeof(void *) << BUCKET_BITS,
						 PROT_READ | PROT_WRITE);
	if (!unused) {
		unused = mempool__map_anonymous(RECORDS_AT_ONCE *
							sizeof(*unused),
						PROT_READ | PROT_WRITE);
		for (i = 1; unused && i < RECORDS_AT_ONCE; i++)
			unused[i - 1].next = &unused[i];
	}
	return buckets && unused;
}

/* For a block that has none. With no memory, NULL, and the block goes unwatched. */
struct record *mempool__add_record(struct mempool *pool, void *block,
				   size_t size, size_t extent)
{
	struct record *record;

	if (!make_room())
		return NULL;
	record = unused;
	unused = record->next;
	*record = (struct record){
		.pool = pool,
		.block = block,
		.size = size,
		.extent = extent,
		.holds = 1,
	};
	*link_to(block) = record;
	list_insert(&record->link, &mempool__records);
	mempool__tell_allocated(record);
	return record;
}

void mempool__remove_record(struct record *record)
{
	mempool__tell_unwatched(record);
	list_remove(&record->link);
	*link_to(record->block) = record->next;
	record->next = unused;
	unused = record;
}
