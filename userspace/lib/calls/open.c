// SPDX-License-Identifier: MIT
/* Opening, closing and listing pools, and what a handle knows by itself. */
#include "calls.h"

struct mempool *mempool_open(const char *name)
{
	return mempool_open_flags(name, 0);
}

struct mempool *mempool_open_flags(const char *name, unsigned int flags)
{
	if (flags & ~(JOIN_FLAGS | MEMPOOL_OPEN_REUSE))
		return fail_null(EOPNOTSUPP);
	return mempool__open_handle(name ?: MEMPOOL_DEFAULT_NAME, -1, NULL,
				    flags);
}

struct mempool *mempool_open_fd(int fd, unsigned int flags)
{
	if (flags & ~(JOIN_FLAGS | MEMPOOL_OPEN_REUSE))
		return fail_null(EOPNOTSUPP);
	return fd < 0 ? fail_null(EBADF) :
			mempool__open_handle(NULL, fd, NULL, flags);
}

struct mempool *mempool_create(const char *name,
			       const struct mempool_config *config,
			       unsigned int flags)
{
	static const struct mempool_config defaults = {
		.argsz = sizeof(defaults),
	};

	if (!config)
		config = &defaults;
	if (!(flags & MEMPOOL_OPEN_PRIVATE))
		return mempool__open_handle(name, -1, config, flags);
	if (name || (flags & JOIN_FLAGS))
		return fail_null(EINVAL);
	/* The others say what to do about a pool that exists. */
	if (flags & ~(MEMPOOL_OPEN_PRIVATE | MEMPOOL_OPEN_EXCL |
		      MEMPOOL_OPEN_EXACT | MEMPOOL_OPEN_REUSE))
		return fail_null(EOPNOTSUPP);
	return mempool__open_heap(config, false);
}

void mempool_close(struct mempool *pool)
{
	if (pool)
		mempool__close_handle(pool);
}

int mempool_remove(const char *name)
{
	struct mempool_ioc_name arg = { .argsz = sizeof(arg) };

	if (mempool__copy_name(arg.name, name))
		return -1;
	return mempool__device_ioctl(true, MEMPOOL_IOC_REMOVE, &arg);
}

int mempool_next_pool(uint64_t *id, char name[MEMPOOL_NAME_SIZE])
{
	struct mempool_ioc_list arg = { .argsz = sizeof(arg), .pool = *id };

	if (mempool__device_ioctl(false, MEMPOOL_IOC_LIST, &arg))
		return -1;
	*id = arg.pool;
	memcpy(name, arg.name, MEMPOOL_NAME_SIZE);
	return 0;
}

int mempool_fd(const struct mempool *pool)
{
	if (pool->heap)
		return mempool__heap_fd(pool->heap);
	settle_fork();
	/* To the caller it is the same handle, whatever the number is now. */
	return mempool__fd((struct mempool *)pool);
}

uint64_t mempool_client(const struct mempool *pool)
{
	if (pool->heap)
		return mempool__heap_client(pool->heap);
	settle_fork();
	return pool->info.client;
}

uint64_t mempool_offset(const struct mempool *pool, const void *block)
{
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base;

	if (offset < pool->mapped)
		return offset;
	errno = EINVAL;
	return MEMPOOL_NO_OFFSET;
}

void *mempool_at(const struct mempool *pool, uint64_t offset)
{
	return offset < pool->mapped ? pool->base + offset : fail_null(EINVAL);
}

struct mempool *mempool_of(const void *address)
{
	return mempool__handle_at(address);
}
