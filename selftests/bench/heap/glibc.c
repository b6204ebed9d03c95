// SPDX-License-Identifier: MIT
#include <malloc.h>

#include "bench.h"
#include "heap.h"

/* Told to keep its memory, as a server that minds its speed would tell it. */
void heap_open(size_t max)
{
	(void)max;
	check(mallopt(M_TRIM_THRESHOLD, HEAP_MAX));
	check(mallopt(M_MMAP_THRESHOLD, 32 << 20));
}

void *heap_alloc(size_t size)
{
	return malloc(size);
}

void heap_free(void *block)
{
	free(block);
}
