// SPDX-License-Identifier: MIT
/* A channel each way, in a pool with the default settings. */
#include <errno.h>

#include <mempool.h>

#include "bench.h"
#include "transport.h"

#ifndef POOL_FLAGS
#define POOL_FLAGS 0
#endif

static struct mempool *pool;
static struct mempool_channel *in, *out;
static int64_t timeout_ns;
static int receivers;

void transport_open(void)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = POOL_FLAGS,
	};

	pool = mempool_create(NULL, &config, 0);
	check(pool);
	timeout_ns = traffic.polled ? 0 : MEMPOOL_FOREVER;
}

void transport_join(unsigned int member)
{
	bool hub = member == HUB;

	if (member_receives(member)) {
		in = mempool_channel_open(pool, hub ? "hub" : "spokes",
					  MEMPOOL_CHANNEL_RECEIVE,
					  traffic.depth);
		check(in);
	}
	if (member_sends(member)) {
		out = mempool_channel_open(pool, hub ? "spokes" : "hub",
					   MEMPOOL_CHANNEL_SEND, 0);
		check(out);
	}
	receivers = hub ? traffic.spokes : 1;
}

void *transport_alloc(size_t size)
{
	void *block = mempool_channel_alloc(out, size, 0);

	check(block);
	return block;
}

void transport_send(void *block, size_t size)
{
	int reached;

	while ((reached = mempool_channel_send(out, block, size, 0,
					       timeout_ns)) < 0) {
		check(errno == EAGAIN);
		partner_relax();
	}
	check(reached == receivers);
}

void *transport_receive(void)
{
	struct mempool_message message;

	while (mempool_channel_receive(in, &message, timeout_ns)) {
		check(errno == EAGAIN);
		partner_relax();
	}
	return message.block;
}

void transport_free(void *block)
{
	check(!mempool_free(pool, block));
}
