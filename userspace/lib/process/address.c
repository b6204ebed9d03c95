// SPDX-License-Identifier: MIT
/*
 * From an address to the handle of its pool, with no lock. What lies in a
 * same-address pool cannot keep a handle, since each process has its own.
 */
#include <sys/mman.h>

#include "process.h"

#define SPAN_UNIT 4096

/**
 * struct span - where one pool lies
 * @range: its start in MEMPOOL_MAX_ALIGN bytes, and below that its length in
 *	SPAN_UNIT bytes; one word, so that nobody reads half a change. 0 if unused.
 * @pool: its handle
 * @next: in spans
 */
struct span {
	_Alignas(8) uint64_t range;
	struct mempool *pool;
	struct span *next;
};

/* Both change under mempool__handles_lock. A span is reused, but never freed. */
static struct span *spans;
static struct mempool *oldest_writer;

/* In an isolated pool, a pointer alone gives no right to a block. */
static bool carries_pointers(const struct mempool *pool)
{
	return pool->base && pool->info.address &&
	       !(pool->info.pool_flags & MEMPOOL_POOL_ISOLATED);
}

static struct span *span_of(const struct mempool *pool)
{
	struct span *span = spans;

	while (span && span->pool != pool)
		span = span->next;
	return span;
}

/* For a handle that is about to be listed. Returns 0 or -1. */
int mempool__add_span(struct mempool *pool)
{
	struct span *span = span_of(NULL);

	if (!carries_pointers(pool))
		return 0;
	if (!span) {
		span = mempool__map_anonymous(sizeof(*span),
					      PROT_READ | PROT_WRITE);
		if (!span)
			return -1;
		span->next = spans;
		/* This and the two below pair with mempool__handle_at(). */
		store_release(&spans, span);
	}
	store(&span->pool, pool);
	store_release(&span->range,
		      pool->info.address / MEMPOOL_MAX_ALIGN << 32 |
			      pool->mapped / SPAN_UNIT);
	if (!oldest_writer && !(pool->flags & MEMPOOL_OPEN_READ_ONLY))
		store_release(&oldest_writer, pool);
	return 0;
}

/* For a handle that is no longer listed. */
void mempool__remove_span(const struct mempool *pool)
{
	struct mempool *other, *oldest = NULL;
	struct span *span = span_of(pool);

	if (!span)
		return;
	store(&span->range, 0);
	store(&span->pool, NULL);
	/* The newest comes first. */
	list_for_each_entry(other, &mempool__handles, link)
		if (span_of(other) && !(other->flags & MEMPOOL_OPEN_READ_ONLY))
			oldest = other;
	store_release(&oldest_writer, oldest);
}

struct mempool *mempool__handle_at(const void *address)
{
	struct span *span;
	uintptr_t offset;
	uint64_t range;

	for (span = load_acquire(&spans); span; span = span->next) {
		range = load_acquire(&span->range);
		offset = (uintptr_t)address - (range >> 32) * MEMPOOL_MAX_ALIGN;
		if (offset / SPAN_UNIT < (uint32_t)range)
			return load(&span->pool);
	}
	return address ? NULL : load_acquire(&oldest_writer);
}
