// SPDX-License-Identifier: MIT
/*
 * Rings and no allocator, which is the limit for the others. A sender goes round
 * its own buffers: enough for those that wait, those that are held, and one more.
 */
#include <sys/mman.h>

#include "bench.h"
#include "ring.h"
#include "transport.h"

#define CACHE_LINE 64

static char *first, *next;
static size_t stride, span;

void transport_open(void)
{
	stride = (traffic.most + CACHE_LINE - 1) & -CACHE_LINE;
	span = stride * (2 * traffic.depth + 1);
	first = map_zeroes(span * (traffic.spokes + 1), MAP_SHARED);
	ring_open();
}

void transport_join(unsigned int member)
{
	first += member * span;
	next = first;
	ring_join(member);
}

void *transport_alloc(size_t size)
{
	char *block = next;

	(void)size;
	next = block + stride == first + span ? first : block + stride;
	return block;
}

void transport_send(void *block, size_t size)
{
	(void)size;
	ring_send(block);
}

void *transport_receive(void)
{
	return ring_receive();
}

void transport_free(void *block)
{
	(void)block;
}
