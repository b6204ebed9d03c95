// SPDX-License-Identifier: MIT
/*
 * iceoryx: a topic each way, whose publishers wait for room, and a WaitSet to
 * sleep on. Needs with-roudi.
 */
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <unistd.h>

#include <iceoryx_binding_c/log.h>
#include <iceoryx_binding_c/publisher.h>
#include <iceoryx_binding_c/runtime.h>
#include <iceoryx_binding_c/subscriber.h>
#include <iceoryx_binding_c/wait_set.h>

#include "bench.h"
#include "transport.h"

static iox_pub_t publisher;
static iox_sub_t subscriber;
static iox_ws_t wait_set;

void transport_open(void)
{
	iox_set_loglevel(Iceoryx_LogLevel_Error);
}

static void subscribe(const char *topic, unsigned int senders)
{
	static iox_sub_storage_t subscriber_storage;
	static iox_ws_storage_t wait_set_storage;
	iox_sub_options_t options;

	iox_sub_options_init(&options);
	/* All senders share one queue, and the default is the longest. */
	if (options.queueCapacity > senders * traffic.depth)
		options.queueCapacity = senders * traffic.depth;
	options.queueFullPolicy = QueueFullPolicy_BLOCK_PRODUCER;
	subscriber = iox_sub_init(&subscriber_storage, "bench", "to", topic,
				  &options);
	if (traffic.polled)
		return;
	wait_set = iox_ws_init(&wait_set_storage);
	check(iox_ws_attach_subscriber_event(wait_set, subscriber,
					     SubscriberEvent_DATA_RECEIVED, 0,
					     NULL) == WaitSetResult_SUCCESS);
}

static void offer(const char *topic)
{
	static iox_pub_storage_t storage;
	iox_pub_options_t options;

	iox_pub_options_init(&options);
	options.subscriberTooSlowPolicy =
		ConsumerTooSlowPolicy_WAIT_FOR_CONSUMER;
	publisher = iox_pub_init(&storage, "bench", "to", topic, &options);
	while (!iox_pub_has_subscribers(publisher))
		usleep(1000);
}

void transport_join(unsigned int member)
{
	bool hub = member == HUB;
	char name[32];

	snprintf(name, sizeof(name), "member%u", member);
	iox_runtime_init(name);
	if (member_receives(member))
		subscribe(hub ? "hub" : "spokes", hub ? traffic.spokes : 1);
	if (member_sends(member))
		offer(hub ? "spokes" : "hub");
}

void *transport_alloc(size_t size)
{
	void *block;

	check(iox_pub_loan_chunk(publisher, &block, size) ==
	      AllocationResult_SUCCESS);
	return block;
}

void transport_send(void *block, size_t size)
{
	(void)size;
	iox_pub_publish_chunk(publisher, block);
}

void *transport_receive(void)
{
	enum iox_ChunkReceiveResult result;
	iox_notification_info_t event;
	const void *block;
	uint64_t missed;

	while ((result = iox_sub_take_chunk(subscriber, &block)) !=
	       ChunkReceiveResult_SUCCESS) {
		check(result == ChunkReceiveResult_NO_CHUNK_AVAILABLE);
		if (traffic.polled)
			partner_relax();
		else
			iox_ws_wait(wait_set, &event, 1, &missed);
	}
	return (void *)block;
}

void transport_free(void *block)
{
	iox_sub_release_chunk(subscriber, block);
}
