// SPDX-License-Identifier: MIT
/*
 * Knowing our descriptors from the program's.
 *
 * A program may close descriptors that it did not open, as a daemon does, and
 * the numbers then go to its own files or to other pools. So a number is only a
 * guess. It is checked before it is closed, duplicated or handed out; ioctl.c
 * says when it is checked for an ioctl.
 */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/stat.h>

#include "base.h"

/* Ids are never reused. Only the observers of one pool all look alike. */
bool mempool__is_own(const struct mempool *pool, int fd)
{
	struct mempool_info info = { .argsz = sizeof(info) };

	return !ioctl(fd, MEMPOOL_IOC_INFO, &info) &&
	       info.client == pool->info.client && info.pool == pool->info.pool;
}

/* The mapping keeps the client alive, and leads back to it. */
static int reopen(const struct mempool *pool)
{
	struct mempool_ioc_reopen arg = {
		.argsz = sizeof(arg),
		.address = (uintptr_t)pool->base,
	};
	int fd = mempool__device_ioctl(false, MEMPOOL_IOC_REOPEN, &arg), moved;

	if (fd < 0)
		return -1;
	/* Not below the old number: the program may have plans for those. */
	moved = fd == pool->fd ? -1 : fcntl(fd, F_DUPFD_CLOEXEC, pool->fd);
	if (moved >= 0) {
		mempool__close(fd);
		fd = moved;
	}
	if (pool->flags & MEMPOOL_OPEN_INHERIT)
		fcntl(fd, F_SETFD, 0);
	return fd;
}

/* The handle's descriptor, a new one if that was lost, or -1 with EBADF. */
int mempool__fd_locked(struct mempool *pool)
{
	int fd = load(&pool->fd);

	if (mempool__is_own(pool, fd))
		return fd;
	fd = fd >= 0 && pool->base ? reopen(pool) : -1;
	if (fd < 0)
		return fail(EBADF);
	/* Needs no order: reopen() has put the handle in doubt. */
	store(&pool->fd, fd);
	return fd;
}

int mempool__fd(struct mempool *pool)
{
	int fd = load(&pool->fd);

	if (likely(mempool__is_own(pool, fd)))
		return fd;
	mempool__lock(pool);
	fd = mempool__fd_locked(pool);
	mempool__unlock(pool);
	return fd;
}

/* Before the handle's descriptor is closed: forget it unless it is ours. */
void mempool__forget_lost_fd(struct mempool *pool)
{
	int error = errno;

	if (!mempool__is_own(pool, pool->fd))
		pool->fd = -1;
	errno = error;
}

/*
 * The kernel has just given out @fd, so an observer that had this number has
 * lost it. Needs mempool__handles_lock.
 */
void mempool__take_from_observers(int fd)
{
	struct mempool *pool;

	list_for_each_entry(pool, &mempool__handles, link)
		if (!pool->base && pool->fd == fd)
			store(&pool->fd, -1);
}

/* @fd may be -1. */
struct own_file mempool__own_file(int fd)
{
	struct stat file;

	if (fstat(fd, &file))
		return (struct own_file){ .fd = -1 };
	return (struct own_file){ fd, file.st_dev, file.st_ino };
}

/* The descriptor, or -1 if it no longer leads to the same file. */
int mempool__file_fd(const struct own_file *file)
{
	struct own_file now = mempool__own_file(file->fd);

	if (now.device != file->device || now.inode != file->inode)
		return -1;
	return now.fd;
}
