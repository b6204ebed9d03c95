// SPDX-License-Identifier: MIT
/* The pool without the library: the uapi header, ioctl() and mmap(). */
#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>

#include <mempool/ioctl.h>

static void print_use(int fd)
{
	struct mempool_stats stats = { .argsz = sizeof(stats) };

	if (ioctl(fd, MEMPOOL_IOC_STATS, &stats))
		err(1, "stats");
	printf("%llu blocks, %llu bytes in use\n", stats.used_blocks,
	       stats.used_bytes);
}

int main(void)
{
	struct mempool_ioc_alloc alloc = { .argsz = sizeof(alloc),
					   .size = 100 };
	struct mempool_ioc_offset release = { .argsz = sizeof(release) };
	struct mempool_info info = { .argsz = sizeof(info) };
	int fd = open(MEMPOOL_DEVICE, O_RDWR | O_CLOEXEC);
	char *base;

	if (fd < 0 || ioctl(fd, MEMPOOL_IOC_INFO, &info))
		err(1, MEMPOOL_DEVICE);
	base = mmap(NULL, info.max, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (base == MAP_FAILED)
		err(1, "mmap");

	if (ioctl(fd, MEMPOOL_IOC_ALLOC, &alloc))
		err(1, "alloc");
	(void)snprintf(base + alloc.offset, alloc.size, "hello");
	printf("%s at offset %llu\n", base + alloc.offset, alloc.offset);
	print_use(fd);

	release.offset = alloc.offset;
	if (ioctl(fd, MEMPOOL_IOC_FREE, &release))
		err(1, "free");
	print_use(fd);
	return 0;
}
