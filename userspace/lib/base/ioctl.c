// SPDX-License-Identifier: MIT
/* Ioctls on a handle's own client. */
#include <sys/ioctl.h>

#include "base.h"

#define MAP_PAGE 128

static int ioctl_as(const struct mempool *pool, int fd, unsigned long command,
		    void *arg)
{
	struct mempool_ioc_as as = {
		.argsz = sizeof(as),
		.client = pool->info.client,
		.argument = (uintptr_t)arg,
		.command = command,
	};

	return pool->has_ioc_as ? ioctl(fd, MEMPOOL_IOC_AS, &as) :
				  ioctl(fd, command, arg);
}

/* For a new client. The module of release 1.0 lacks MEMPOOL_IOC_AS. */
void mempool__probe_module(struct mempool *pool)
{
	struct mempool_info info = { .argsz = sizeof(info) };
	int error = errno;

	pool->has_ioc_as = true;
	if (ioctl_as(pool, pool->fd, MEMPOOL_IOC_INFO, &info))
		pool->has_ioc_as = false;
	errno = error;
}

/* The failures of ordinary work, which no other kind of file answers with. */
static bool is_routine(int error)
{
	return error == EAGAIN || error == ETIMEDOUT || error == EINTR ||
	       error == ENOENT || error == ENOMEM || error == EDQUOT;
}

/* Our own client's module answers ENOTTY only if it is older than the call. */
static int refuse(int error)
{
	return fail(error == ENOTTY ? EOPNOTSUPP : error);
}

static int ask_checked(struct mempool *pool, bool locked, unsigned long command,
		       void *arg)
{
	unsigned long openings = load(&mempool__openings);
	int fd = locked ? mempool__fd_locked(pool) : mempool__fd(pool);
	int result;

	if (fd < 0)
		return -1;
	/* Pairs with ask(), which then finds this descriptor or a later one. */
	store_release(&pool->checked_at, openings);
	result = ioctl_as(pool, fd, command, arg);
	return result < 0 ? refuse(errno) : result;
}

/*
 * Any other kind of file refuses our ioctls, so a failure is soon enough to
 * look for one, and MEMPOOL_IOC_AS makes another client refuse them too.
 *
 * Without that, the number is checked first if the library has opened a pool
 * since. That of a private pool always is, since it may be malloc()'s, unknown
 * to the program and to its own libmempool.
 */
static int ask(struct mempool *pool, bool locked, unsigned long command,
	       void *arg)
{
	unsigned long openings = load(&mempool__openings);
	int fd, result, error;

	/* Pairs with ask_checked(). */
	if (!pool->has_ioc_as &&
	    (is_private(pool) || load_acquire(&pool->checked_at) != openings))
		return ask_checked(pool, locked, command, arg);
	fd = load(&pool->fd);
	result = ioctl_as(pool, fd, command, arg);
	if (likely(result >= 0) || is_routine(errno))
		return result;
	error = errno;
	/* Another thread may have got the same number back meanwhile. */
	if (error != EBADF && error != ENOTTY && mempool__is_own(pool, fd) &&
	    openings == load(&mempool__openings))
		return fail(error);
	return ask_checked(pool, locked, command, arg);
}

int mempool__ioctl_locked(struct mempool *pool, unsigned long command,
			  void *arg)
{
	return ask(pool, true, command, arg);
}

int mempool__ioctl(struct mempool *pool, unsigned long command, void *arg)
{
	return ask(pool, false, command, arg);
}

int mempool__walk(struct mempool *pool, typeof(mempool__ioctl) *ask_for_page,
		  mempool_block_fn visit, void *arg)
{
	/* Cleared for valgrind, which does not know that the kernel fills them. */
	struct mempool_block entries[MAP_PAGE] = {};
	struct mempool_ioc_map page = {
		.argsz = sizeof(page),
		.entries = (uintptr_t)entries,
		.entry_size = sizeof(*entries),
	};
	int result = 0;
	unsigned int i;

	while (!result && page.offset < pool->info.max) {
		page.count = MAP_PAGE;
		result = ask_for_page(pool, MEMPOOL_IOC_MAP, &page);
		for (i = 0; !result && i < page.count; i++)
			result = visit(&entries[i], arg);
	}
	return result;
}
