// SPDX-License-Identifier: MIT
/* Descriptors and ioctls. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base.h"

int mempool__open_device(bool write)
{
	int fd = open(MEMPOOL_DEVICE, (write ? O_RDWR : O_RDONLY) | O_CLOEXEC);

	/* ENOENT is kept for "no such pool". */
	if (fd < 0 && (errno == ENOENT || errno == ENXIO))
		errno = ENODEV;
	return fd;
}

static int device_ioctl(bool write, unsigned long command, void *arg)
{
	int fd = mempool__open_device(write), result, error;

	if (fd < 0)
		return -1;
	result = ioctl(fd, command, arg);
	error = errno;
	close(fd);
	errno = error;
	return result;
}

/* NULL is the empty name. The kernel checks all but the length. */
int mempool__copy_name(char to[MEMPOOL_NAME_SIZE], const char *name)
{
	size_t length = name ? strnlen(name, MEMPOOL_NAME_SIZE) : 0;

	if (length == MEMPOOL_NAME_SIZE)
		return fail(ENAMETOOLONG);
	if (name && !length)
		return fail(EINVAL);
	memset(to, 0, MEMPOOL_NAME_SIZE);
	if (name)
		memcpy(to, name, length);
	return 0;
}

/* Returns a new client's descriptor. */
int mempool__join(const char *name, const struct mempool_config *config,
		  unsigned int flags)
{
	bool read_only = flags &
			 (MEMPOOL_OPEN_READ_ONLY | MEMPOOL_OPEN_OBSERVE);
	struct mempool_ioc_open arg = {
		.argsz = sizeof(arg),
		.flags = flags & ~MEMPOOL_OPEN_PRIVATE,
		.config = (uintptr_t)config,
	};

	if (mempool__copy_name(arg.name, name))
		return -1;
	return device_ioctl(config || !read_only, MEMPOOL_IOC_OPEN, &arg);
}

/* Returns the descriptor of a new client of the pool behind @fd. */
int mempool__rejoin(int fd, unsigned int flags)
{
	struct mempool_ioc_open arg = { .argsz = sizeof(arg), .flags = flags };

	return ioctl(fd, MEMPOOL_IOC_OPEN, &arg);
}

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
	fd = device_ioctl(false, MEMPOOL_IOC_REOPEN, &arg);
	if (fd < 0)
		return -1;
	high = fcntl(fd, F_DUPFD_CLOEXEC, pool->fd);
	if (high >= 0)
		close(fd);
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

/* A pointer outside the pool goes to the kernel too, which counts refusals. */
int mempool__offset_ioctl(struct mempool *pool, unsigned long command,
			  const void *block)
{
	struct mempool_ioc_offset arg = {
		.argsz = sizeof(arg),
		.offset = mempool_offset(pool, block),
	};

	return mempool__ioctl(pool, command, &arg);
}

int mempool__batch(struct mempool *pool, unsigned int command, void *items,
		   size_t item_size, size_t count)
{
	struct mempool_ioc_batch arg = {
		.argsz = sizeof(arg),
		.items = (uintptr_t)items,
		.item_size = item_size,
		.count = count,
		.command = command,
	};

	return mempool__ioctl(pool, MEMPOOL_IOC_BATCH, &arg);
}

int mempool_remove(const char *name)
{
	struct mempool_ioc_name arg = { .argsz = sizeof(arg) };

	if (mempool__copy_name(arg.name, name))
		return -1;
	return device_ioctl(true, MEMPOOL_IOC_REMOVE, &arg);
}

int mempool_next_pool(uint64_t *id, char name[MEMPOOL_NAME_SIZE])
{
	struct mempool_ioc_list arg = { .argsz = sizeof(arg), .pool = *id };

	if (device_ioctl(false, MEMPOOL_IOC_LIST, &arg))
		return -1;
	*id = arg.pool;
	memcpy(name, arg.name, MEMPOOL_NAME_SIZE);
	return 0;
}
