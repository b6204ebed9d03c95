// SPDX-License-Identifier: MIT
/* Calls on /dev/mempool that need no handle, and new clients. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "base.h"

/* Counts up before the library gets any descriptor of a pool. */
unsigned long mempool__openings;

/* Needs no order: a call that races with an opening is in doubt either way. */
static void count_opening(void)
{
	__atomic_fetch_add(&mempool__openings, 1, __ATOMIC_RELAXED);
}

/* A close() that leaves errno alone and is no cancellation point. */
void mempool__close(int fd)
{
	int cancel = hold_cancel(), error = errno;

	close(fd);
	errno = error;
	restore_cancel(cancel);
}

static int open_device(bool write)
{
	int cancel = hold_cancel();
	int fd;

	count_opening();
	fd = open(MEMPOOL_DEVICE, (write ? O_RDWR : O_RDONLY) | O_CLOEXEC);
	restore_cancel(cancel);

	/* ENOENT is kept for "no such pool". */
	if (fd < 0 && (errno == ENOENT || errno == ENXIO))
		errno = ENODEV;
	return fd;
}

int mempool__device_ioctl(bool write, unsigned long command, void *arg)
{
	int fd = open_device(write), result;

	if (fd < 0)
		return -1;
	result = ioctl(fd, command, arg);
	mempool__close(fd);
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
		.flags = flags,
		.config = (uintptr_t)config,
	};

	if (mempool__copy_name(arg.name, name))
		return -1;
	return mempool__device_ioctl(config || !read_only, MEMPOOL_IOC_OPEN,
				     &arg);
}

/* Returns the descriptor of a new client of the pool behind @fd. */
int mempool__rejoin(int fd, unsigned int flags)
{
	struct mempool_ioc_open arg = { .argsz = sizeof(arg), .flags = flags };

	count_opening();
	return ioctl(fd, MEMPOOL_IOC_OPEN, &arg);
}
