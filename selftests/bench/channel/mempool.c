// SPDX-License-Identifier: MIT
/* Inboxes of a pool whose size covers the blocks in flight. */
#include <sys/mman.h>

#include <mempool.h>

#include "bench.h"
#include "channel.h"

#ifndef POOL_FLAGS
#define POOL_FLAGS 0
#endif

static struct mempool *pool;
static uint64_t *clients, *receiver;
static size_t block_size;

void channel_open(size_t size)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = POOL_FLAGS,
		.size = 2 * size + (1 << 20),
	};

	block_size = size;
	clients = map_zeroes(2 * sizeof(*clients), MAP_SHARED);
	pool = mempool_create(NULL, &config, 0);
	check(pool);
}

void channel_join(int side)
{
	check(!mempool_accept(pool, 1));
	clients[side] = mempool_client(pool);
	receiver = &clients[!side];
}

void *channel_alloc(void)
{
	void *block = mempool_alloc(pool, block_size);

	check(block);
	return block;
}

void channel_send(void *block)
{
	check(!mempool_give(pool, block, *receiver, 0));
}

void *channel_receive(void)
{
	struct mempool_message message;

	check(!mempool_receive(pool, &message, MEMPOOL_FOREVER));
	return message.block;
}

void channel_free(void *block)
{
	check(!mempool_free(pool, block));
}
