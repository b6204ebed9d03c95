// SPDX-License-Identifier: MIT
/* A memfd for each block, with the mapping's length in front of the block. */
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"
#include "heap.h"

#define HEADER 16

void heap_open(size_t max)
{
	(void)max;
}

void *heap_alloc(size_t size)
{
	int fd = memfd_create("block", MFD_CLOEXEC);
	size_t *length;

	size += HEADER;
	check(fd >= 0 && !ftruncate(fd, size));
	length = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	check(length != MAP_FAILED);
	close(fd);
	*length = size;
	return (char *)length + HEADER;
}

void heap_free(void *block)
{
	size_t *length = (size_t *)((char *)block - HEADER);

	check(!munmap(length, *length));
}
