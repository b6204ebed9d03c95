/* SPDX-License-Identifier: MIT */
/*
 * Telling AddressSanitizer and valgrind's memcheck which bytes of a pool are out
 * of bounds.
 *
 * A tool knows one process, and is not told when another allocates. So bytes are
 * forbidden only while this client holds them and no other can get them: a guard
 * behind a block that has not been passed on, and a freed block for as long as
 * it waits in the quarantine, where its free is put off.
 *
 * With a tool, no thread has a cache and no channel takes a short way. So the
 * fast paths never ask whether there is one.
 *
 * tool.c talks to the tools, record.c keeps a record of each watched block,
 * quarantine.c puts frees off, and watch.c has the hooks. One lock guards them
 * all, and comes before any other of the library's.
 */
#ifndef MEMPOOL_DEBUG_H
#define MEMPOOL_DEBUG_H

#include "../caches/caches.h"

#pragma GCC visibility push(hidden)

/* The least guard behind a block. */
#define GUARD 16
/* Trays are cut coarsely, so a guard could cost a larger message much memory. */
#define MOST_GUARDED_MESSAGE 4096

/* How the layers above allocate and free when there is no tool. */
typedef void *(*alloc_fn)(struct mempool *pool, size_t alignment, size_t size,
			  unsigned int flags, int64_t timeout_ns);
typedef int (*free_fn)(struct mempool *pool, void *block);

/**
 * struct record - a block that the tool has been told of
 * @link: in mempool__records
 * @in_line: in the quarantine, once it is freed
 * @next: in its bucket
 * @pool: the handle
 * @block: the block
 * @size: the bytes that its caller may use
 * @extent: those and the guard
 * @holds: frees to come; a client may have one message from several members
 * @is_message: it is a channel's
 * @release: once it is freed, what really frees it; NULL before
 */
struct record {
	struct list link;
	struct list in_line;
	struct record *next;
	struct mempool *pool;
	char *block;
	size_t size;
	size_t extent;
	unsigned int holds;
	bool is_message;
	free_fn release;
};

/* tool.c */
bool mempool__find_tool(void);
void mempool__tell_allocated(const struct record *record);
void mempool__tell_freed(const struct record *record);
void mempool__tell_defined(const void *start, size_t size);
void mempool__tell_unwatched(const struct record *record);

/* record.c; all need the lock */
extern struct list mempool__records;
struct record *mempool__find_record(const void *block);
struct record *mempool__add_record(struct mempool *pool, void *block,
				   size_t size, size_t extent);
void mempool__remove_record(struct record *record);

/* quarantine.c; all need the lock */
size_t mempool__quarantine_size(const struct mempool *pool);
void mempool__quarantine(struct record *record, free_fn release);
int mempool__quarantine_unknown(struct mempool *pool, void *block,
				free_fn release);
void mempool__end_record(struct record *record, bool is_ours);
bool mempool__empty_quarantine(const struct mempool *pool);

/* watch.c; all but the first are for a handle that is_watched() */
extern bool mempool__has_tool;
void mempool__prepare_watching(void);
void *mempool__watch_alloc(struct mempool *pool, size_t alignment, size_t size,
			   unsigned int flags, int64_t timeout_ns,
			   alloc_fn alloc);
int mempool__watch_free(struct mempool *pool, void *block, free_fn release);
void mempool__watch_message(struct mempool *pool, void *block, size_t size,
			    size_t room);
void mempool__unwatch_message(const void *block);
size_t mempool__watched_size(const void *block);
void mempool__unwatch(const void *block);
void mempool__unwatch_all(const struct mempool *pool);
bool mempool__finish_frees(const struct mempool *pool);

/* An observer has no blocks. */
static inline bool is_watched(const struct mempool *pool)
{
	return unlikely(mempool__has_tool) && pool->mapped;
}

/* Before @block may reach another client, or is changed behind the hooks. */
static inline void unwatch(const struct mempool *pool, const void *block)
{
	if (is_watched(pool))
		mempool__unwatch(block);
}

/* The bytes before the guard of @block, or 0 if it has none. */
static inline size_t watched_size(const struct mempool *pool, const void *block)
{
	return is_watched(pool) ? mempool__watched_size(block) : 0;
}

/* Before anything that would show the quarantine. Returns whether it had any. */
static inline bool finish_frees(const struct mempool *pool)
{
	return is_watched(pool) && mempool__finish_frees(pool);
}

#pragma GCC visibility pop

#endif /* MEMPOOL_DEBUG_H */
