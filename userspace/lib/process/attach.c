// SPDX-License-Identifier: MIT
/* Mapping a client's pool. */
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "process.h"

static int reserve_recorded_addresses(struct mempool *pool)
{
	char *wanted = (char *)(uintptr_t)pool->info.address, *area;
	size_t size = pool->info.max;

	if ((uintptr_t)wanted != pool->info.address)
		return fail(EADDRNOTAVAIL);
	/* A hint, which maps over nothing: ThreadSanitizer ends a program that insists. */
	area = mmap(wanted, size, PROT_NONE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (area == MAP_FAILED)
		return -1;
	if (area != wanted) {
		munmap(area, size);
		return fail(EADDRINUSE);
	}
	pool->base = area;
	pool->mapped = size;
	return 0;
}

static int reserve_addresses(struct mempool *pool)
{
	if (pool->info.address)
		return reserve_recorded_addresses(pool);
	pool->base = mempool__reserve_aligned(pool->info.max);
	if (!pool->base)
		return -1;
	pool->mapped = pool->info.max;
	return 0;
}

static int map_start(struct mempool *pool, size_t length)
{
	int protection = PROT_READ;

	if (!(pool->flags & MEMPOOL_OPEN_READ_ONLY))
		protection |= PROT_WRITE;
	if (mmap(pool->base, length, protection, MAP_SHARED | MAP_FIXED,
		 pool->fd, 0) == MAP_FAILED)
		return -1;
	return 0;
}

/* Before Linux 6.5, io_uring needs the part that stays to be mapped by itself. */
static int map_pool(struct mempool *pool)
{
	size_t size = pool->info.size;

	if (map_start(pool, pool->mapped))
		return -1;
	return size && size < pool->mapped ? map_start(pool, size) : 0;
}

/**
 * mempool__attach() - make a handle serve a client that holds nothing yet
 * @pool: the handle; if it has addresses already, the pool is mapped there
 * @fd: the client
 *
 * Return: 0 or -1.
 */
int mempool__attach(struct mempool *pool, int fd)
{
	pool->fd = fd;
	pool->info = (struct mempool_info){ .argsz = sizeof(pool->info) };
	if (ioctl(fd, MEMPOOL_IOC_INFO, &pool->info))
		return -1;
	if (pool->flags & MEMPOOL_OPEN_OBSERVE)
		return 0;
	mempool__probe_module(pool);
	if (!pool->base && reserve_addresses(pool))
		return -1;
	if (map_pool(pool))
		return -1;
	return mempool__leases_init(pool);
}
