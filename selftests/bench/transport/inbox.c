// SPDX-License-Identifier: MIT
/* Inboxes, in a pool with the default settings. */
#include <errno.h>
#include <sys/mman.h>

#include <mempool.h>

#include "bench.h"
#include "transport.h"

#ifndef POOL_FLAGS
#define POOL_FLAGS 0
#endif

static struct mempool *pool;
static uint64_t *clients, *receiver;

void transport_open(void)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = POOL_FLAGS,
	};

	check(traffic.spokes == 1);
	clients = map_zeroes(2 * sizeof(*clients), MAP_SHARED);
	pool = mempool_create(NULL, &config, 0);
	check(pool);
}

void transport_join(unsigned int member)
{
	check(!mempool_accept(pool, traffic.depth));
	clients[member] = mempool_client(pool);
	receiver = &clients[!member];
}

void *transport_alloc(size_t size)
{
	void *block = mempool_alloc(pool, size);

	check(block);
	return block;
}

/* A give cannot sleep until there is room. */
void transport_send(void *block, size_t size)
{
	(void)size;
	while (mempool_give(pool, block, *receiver, 0)) {
		check(errno == EXFULL);
		partner_relax();
	}
}

void *transport_receive(void)
{
	int64_t timeout_ns = traffic.polled ? 0 : MEMPOOL_FOREVER;
	struct mempool_message message;

	while (mempool_receive(pool, &message, timeout_ns)) {
		check(errno == EAGAIN);
		partner_relax();
	}
	return message.block;
}

void transport_free(void *block)
{
	check(!mempool_free(pool, block));
}
