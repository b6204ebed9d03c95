// SPDX-License-Identifier: MIT
/* Settings, counters, maps and the kernel's check. */
#include <stdio.h>

#include "calls.h"

int mempool_get_info(struct mempool *pool, struct mempool_info *info,
		     size_t size)
{
	return clear_answer(info, size, sizeof(__u32)) ?:
		       ask_kernel(pool, MEMPOOL_IOC_INFO, info);
}

int mempool_get_stats(struct mempool *pool, struct mempool_stats *stats,
		      size_t size)
{
	finish_frees(pool);
	return clear_answer(stats, size, sizeof(__u32)) ?:
		       ask_kernel(pool, MEMPOOL_IOC_STATS, stats);
}

int mempool_next_client(struct mempool *pool, uint64_t after,
			struct mempool_client_info *info, size_t size)
{
	if (clear_answer(info, size,
			 offsetof(struct mempool_client_info, name)))
		return -1;
	info->flags = MEMPOOL_CLIENT_NEXT;
	info->client = after;
	finish_frees(pool);
	return ask_kernel(pool, MEMPOOL_IOC_CLIENT, info);
}

int mempool_walk(struct mempool *pool, mempool_block_fn visit, void *arg)
{
	finish_frees(pool);
	return mempool__walk(pool, ask_kernel, visit, arg);
}

int mempool_check(struct mempool *pool, char *problem, size_t size)
{
	struct mempool_ioc_check arg = { .argsz = sizeof(arg) };
	int result = ask_kernel(pool, MEMPOOL_IOC_CHECK, &arg);

	if (problem)
		(void)snprintf(problem, size, "%s", arg.problem);
	return result;
}

void mempool_on_leak(struct mempool *pool, mempool_block_fn report, void *arg)
{
	pool->on_leak = report;
	pool->leak_arg = arg;
}
