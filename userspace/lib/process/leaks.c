// SPDX-License-Identifier: MIT
/* The blocks that a client still holds when it closes or exits. */
#include <stdlib.h>
#include <time.h>

#include "process.h"

struct leaks {
	mempool_block_fn on_leak;
	void *arg;
	unsigned long long blocks;
	unsigned long long bytes;
};

static int report_if_held(const struct mempool_block *block, void *arg)
{
	struct leaks *leaks = arg;

	if (!(block->state & MEMPOOL_BLOCK_HELD))
		return 0;
	if (leaks->on_leak)
		return leaks->on_leak(block, leaks->arg);
	leaks->blocks++;
	leaks->bytes += block->size;
	mempool__report("leak: %llu bytes at offset %llu",
			(unsigned long long)block->size,
			(unsigned long long)block->offset);
	return 0;
}

/* Those of @heap, or without one those of @client. */
static void report(struct mempool *client, struct heap *heap,
		   struct leaks leaks)
{
	/* The program's function runs halfway through a close, or an exit. */
	int error = errno, cancel = hold_cancel();

	if (heap)
		mempool__heap_walk(heap, report_if_held, &leaks);
	else
		mempool__walk(client, mempool__ioctl, report_if_held, &leaks);
	restore_cancel(cancel);
	if (!leaks.on_leak)
		mempool__report("%llu blocks, %llu bytes still held in pool %s",
				leaks.blocks, leaks.bytes,
				heap && client->fd < 0 ? "(none)" :
							 client->info.name);
	errno = error;
}

void mempool__report_heap_leaks(struct heap *heap, mempool_block_fn on_leak,
				void *arg)
{
	report(&heap->module.client, heap,
	       (struct leaks){ .on_leak = on_leak, .arg = arg });
}

void mempool__report_leaks(struct mempool *pool)
{
	const char *wanted = secure_getenv("MEMPOOL_LEAKS");

	if (!pool->mapped ||
	    (!pool->on_leak && (!wanted || !*wanted || !strcmp(wanted, "0"))))
		return;
	if (pool->heap)
		mempool__report_heap_leaks(pool->heap, pool->on_leak,
					   pool->leak_arg);
	else
		report(pool, NULL,
		       (struct leaks){ .on_leak = pool->on_leak,
				       .arg = pool->leak_arg });
}

/* The lowest priority runs last, after the program has freed what it will. */
static __attribute__((destructor(101))) void report_at_exit(void)
{
	struct timespec deadline;
	struct mempool *pool;

	/* exit() may come from a signal handler that interrupted the holder. */
	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec++;
	if (pthread_mutex_timedlock(&mempool__handles_lock, &deadline))
		return;
	list_for_each_entry(pool, &mempool__handles, link)
		mempool__report_leaks(pool);
	pthread_mutex_unlock(&mempool__handles_lock);
}
