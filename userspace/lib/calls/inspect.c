// SPDX-License-Identifier: MIT
/* Settings, counters, maps and the kernel's check. */
#include <stdio.h>

#include "../base/base.h"

#define MAP_PAGE 128

/* Each structure starts with its size. Fields that the kernel lacks stay 0. */
static int clear(void *answer, size_t size)
{
	if (size < sizeof(__u32) || size > UINT32_MAX)
		return fail(EINVAL);
	memset(answer, 0, size);
	*(__u32 *)answer = size;
	return 0;
}

int mempool_get_info(struct mempool *pool, struct mempool_info *info,
		     size_t size)
{
	return clear(info, size) ?:
				   mempool__ioctl(pool, MEMPOOL_IOC_INFO, info);
}

int mempool_get_stats(struct mempool *pool, struct mempool_stats *stats,
		      size_t size)
{
	return clear(stats, size) ?:
		       mempool__ioctl(pool, MEMPOOL_IOC_STATS, stats);
}

int mempool_next_client(struct mempool *pool, uint64_t after,
			struct mempool_client_info *info, size_t size)
{
	if (size < offsetof(struct mempool_client_info, name))
		return fail(EINVAL);
	if (clear(info, size))
		return -1;
	info->flags = MEMPOOL_CLIENT_NEXT;
	info->client = after;
	return mempool__ioctl(pool, MEMPOOL_IOC_CLIENT, info);
}

int mempool_walk(struct mempool *pool, mempool_block_fn visit, void *arg)
{
	struct mempool_block entries[MAP_PAGE];
	struct mempool_ioc_map page = {
		.argsz = sizeof(page),
		.entries = (uintptr_t)entries,
		.entry_size = sizeof(*entries),
	};
	int result = 0;
	unsigned int i;

	while (!result && page.offset < pool->info.max) {
		page.count = MAP_PAGE;
		result = mempool__ioctl(pool, MEMPOOL_IOC_MAP, &page);
		for (i = 0; !result && i < page.count; i++)
			result = visit(&entries[i], arg);
	}
	return result;
}

int mempool_check(struct mempool *pool, char *problem, size_t size)
{
	struct mempool_ioc_check arg = { .argsz = sizeof(arg) };
	int result = mempool__ioctl(pool, MEMPOOL_IOC_CHECK, &arg);

	if (problem)
		(void)snprintf(problem, size, "%s", arg.problem);
	return result;
}
