// SPDX-License-Identifier: MIT
/* The blocks that a client still holds when it closes or exits. */
#include <stdlib.h>
#include <time.h>

#include "process.h"

struct leaks {
	struct mempool *pool;
	unsigned long long blocks;
	unsigned long long bytes;
};

static int report_if_held(const struct mempool_block *block, void *arg)
{
	struct leaks *leaks = arg;
	struct mempool *pool = leaks->pool;

	if (!(block->state & MEMPOOL_BLOCK_HELD))
		return 0;
	if (pool->on_leak)
		return pool->on_leak(block, pool->leak_arg);
	leaks->blocks++;
	leaks->bytes += block->size;
	mempool__report("leak: %llu bytes at offset %llu",
			(unsigned long long)block->size,
			(unsigned long long)block->offset);
	return 0;
}

void mempool__report_leaks(struct mempool *pool)
{
	const char *wanted = secure_getenv("MEMPOOL_LEAKS");
	struct leaks leaks = { .pool = pool };
	int error = errno, cancel;

	if (!pool->mapped ||
	    (!pool->on_leak && (!wanted || !*wanted || !strcmp(wanted, "0"))))
		return;
	/* The program's function runs halfway through a close, or an exit. */
	cancel = hold_cancel();
	mempool__walk(pool, report_if_held, &leaks);
	restore_cancel(cancel);
	if (!pool->on_leak)
		mempool__report("%llu blocks, %llu bytes still held in pool %s",
				leaks.blocks, leaks.bytes, pool->info.name);
	errno = error;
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
