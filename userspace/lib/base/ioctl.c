// SPDX-License-Identifier: MIT
/* Ioctls on a handle's own client. */
#include <sys/ioctl.h>

#include "base.h"

#define MAP_PAGE 128

int mempool__ioctl_locked(struct mempool *pool, unsigned long command,
			  void *arg)
{
	int fd = mempool__fd_locked(pool);

	return fd < 0 ? -1 : ioctl(fd, command, arg);
}

int mempool__ioctl(struct mempool *pool, unsigned long command, void *arg)
{
	int result, fd;

	if (!is_private(pool)) {
		fd = mempool__fd(pool);
		return fd < 0 ? -1 : ioctl(fd, command, arg);
	}
	/* Nothing may come or go while a child is copying the pool. */
	mempool__lock(pool);
	result = mempool__ioctl_locked(pool, command, arg);
	mempool__unlock(pool);
	return result;
}

int mempool__walk(struct mempool *pool, mempool_block_fn visit, void *arg)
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
