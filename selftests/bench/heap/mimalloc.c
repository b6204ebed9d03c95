// SPDX-License-Identifier: MIT
#include <mimalloc.h>

#include "heap.h"

/* Told to keep its memory, like glibc. */
void heap_open(size_t max)
{
	(void)max;
	mi_option_disable(mi_option_allow_decommit);
}

void *heap_alloc(size_t size)
{
	return mi_malloc(size);
}

void heap_free(void *block)
{
	mi_free(block);
}
