// SPDX-License-Identifier: MIT
/* Ioctls on a handle's own client. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base.h"

#define MAP_PAGE 128

/*
 * A program does not know of its private pool's descriptor, so it may close it
 * and use the number for something else. The mapping leads back to the client.
 * Returns 0 if the descriptor was fine, 1 if it is again, or -1.
 */
int mempool__recover_fd(struct mempool *pool)
{
	struct mempool_info info = { .argsz = sizeof(info) };
	struct mempool_ioc_reopen arg = {
		.argsz = sizeof(arg),
		.address = (uintptr_t)pool->base,
	};
	int fd, high;

	if (!ioctl(pool->fd, MEMPOOL_IOC_INFO, &info) &&
	    info.client == pool->info.client)
		return 0;
	fd = mempool__device_ioctl(false, MEMPOOL_IOC_REOPEN, &arg);
	if (fd < 0)
		return -1;
	high = fcntl(fd, F_DUPFD_CLOEXEC, pool->fd);
	if (high >= 0)
		mempool__close(fd);
	pool->fd = high >= 0 ? high : fd;
	return 1;
}

int mempool__ioctl_locked(struct mempool *pool, unsigned long command,
			  void *arg)
{
	int result = ioctl(pool->fd, command, arg), error;

	if (result >= 0 || !is_private(pool))
		return result;
	error = errno;
	if (mempool__recover_fd(pool) == 1)
		return ioctl(pool->fd, command, arg);
	return fail(error);
}

int mempool__ioctl(struct mempool *pool, unsigned long command, void *arg)
{
	int result;

	if (!is_private(pool))
		return ioctl(pool->fd, command, arg);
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
