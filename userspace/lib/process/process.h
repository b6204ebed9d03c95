/* SPDX-License-Identifier: MIT */
/*
 * A client as part of a process: its mappings, its start and end, fork(), and
 * what is reported about it.
 *
 * attach.c maps a client, private.c makes a heap instead, and client.c opens and
 * closes handles. fork.c gives a child clients of its own. leaks.c tells, through
 * report.c, what is still held at the end.
 */
#ifndef MEMPOOL_PROCESS_H
#define MEMPOOL_PROCESS_H

#include "../caches/caches.h"
#include "../channels/channels.h"
#include "../shelves/shelves.h"
#include "../heap/heap.h"

#pragma GCC visibility push(hidden)

/* address.c; the first two need mempool__handles_lock */
int mempool__add_span(struct mempool *pool);
void mempool__remove_span(const struct mempool *pool);
struct mempool *mempool__handle_at(const void *address);

/* attach.c */
int mempool__attach(struct mempool *pool, int fd);

/* client.c */
struct mempool *mempool__open_handle(const char *name, int from_fd,
				     const struct mempool_config *config,
				     unsigned int flags);
struct mempool *mempool__open_heap(const struct mempool_config *config,
				   bool sparse);
void mempool__close_handle(struct mempool *pool);

/* fork.c */
void mempool__watch_forks(void);
void mempool__finish_child(void);

/* private.c */
int mempool__attach_heap(struct mempool *pool,
			 const struct mempool_config *given, bool sparse);
void mempool__detach_heap(struct mempool *pool);

/* report.c */
void mempool__keep_stderr(void);
void mempool__report(const char *format, ...)
	__attribute__((format(printf, 1, 2)));

/* leaks.c */
void mempool__report_heap_leaks(struct heap *heap, mempool_block_fn on_leak,
				void *arg);
void mempool__report_leaks(struct mempool *pool);

/*
 * In a child, another library's fork handler may call us before ours has run.
 * The gates are closed then, so whatever leaves the fast path does this first.
 */
static inline void settle_fork(void)
{
	if (unlikely(mempool__forking))
		mempool__finish_child();
}

#pragma GCC visibility pop

#endif /* MEMPOOL_PROCESS_H */
