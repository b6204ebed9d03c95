// SPDX-License-Identifier: MIT
/* Blocks of a heap in which any process frees any, through rings. The last reader frees each. */
#include <stdatomic.h>

#include "bench.h"
#include "heap/heap.h"
#include "ring.h"
#include "transport.h"

/* Bytes for a count of readers in front of each block, if it has several. */
static size_t header;

static atomic_uint *readers_of(void *block)
{
	return (atomic_uint *)((char *)block - header);
}

void transport_open(void)
{
	check(traffic.spokes == 1 || !traffic.outward || !traffic.inward);
	header = traffic.outward && traffic.spokes > 1 ? 16 : 0;
	heap_open(HEAP_MAX);
	ring_open();
}

void transport_join(unsigned int member)
{
	ring_join(member);
}

void *transport_alloc(size_t size)
{
	char *start = heap_alloc(header + size);

	check(start);
	return start + header;
}

void transport_send(void *block, size_t size)
{
	(void)size;
	if (header)
		atomic_init(readers_of(block), traffic.spokes);
	ring_send(block);
}

void *transport_receive(void)
{
	return ring_receive();
}

void transport_free(void *block)
{
	if (!header || atomic_fetch_sub(readers_of(block), 1) == 1)
		heap_free((char *)block - header);
}
