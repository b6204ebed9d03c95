// SPDX-License-Identifier: MIT
/* iceoryx: a topic each way, and a WaitSet to sleep on. Needs with-roudi. */
#include <stdbool.h>
#include <stdint.h>
#include <unistd.h>

#include <iceoryx_binding_c/log.h>
#include <iceoryx_binding_c/publisher.h>
#include <iceoryx_binding_c/runtime.h>
#include <iceoryx_binding_c/subscriber.h>
#include <iceoryx_binding_c/wait_set.h>

#include "bench.h"
#include "channel.h"

static iox_pub_t publisher;
static iox_sub_t subscriber;
static iox_ws_t wait_set;
static size_t block_size;

void channel_open(size_t size)
{
	block_size = size;
	iox_set_loglevel(Iceoryx_LogLevel_Error);
}

void channel_join(int side)
{
	static const char *const names[] = { "first", "second" };
	static iox_pub_storage_t publisher_storage;
	static iox_sub_storage_t subscriber_storage;
	static iox_ws_storage_t wait_set_storage;
	iox_pub_options_t publishing;
	iox_sub_options_t subscribing;

	iox_runtime_init(names[side]);
	iox_pub_options_init(&publishing);
	iox_sub_options_init(&subscribing);
	publisher = iox_pub_init(&publisher_storage, "bench", "to",
				 names[!side], &publishing);
	subscriber = iox_sub_init(&subscriber_storage, "bench", "to",
				  names[side], &subscribing);
	wait_set = iox_ws_init(&wait_set_storage);
	check(iox_ws_attach_subscriber_event(wait_set, subscriber,
					     SubscriberEvent_DATA_RECEIVED, 0,
					     NULL) == WaitSetResult_SUCCESS);
	while (!iox_pub_has_subscribers(publisher))
		usleep(1000);
}

void *channel_alloc(void)
{
	void *block;

	check(iox_pub_loan_chunk(publisher, &block, block_size) ==
	      AllocationResult_SUCCESS);
	return block;
}

void channel_send(void *block)
{
	iox_pub_publish_chunk(publisher, block);
}

void *channel_receive(void)
{
	iox_notification_info_t event;
	const void *block;
	uint64_t missed;

	do {
		iox_ws_wait(wait_set, &event, 1, &missed);
	} while (iox_sub_take_chunk(subscriber, &block) !=
		 ChunkReceiveResult_SUCCESS);
	return (void *)block;
}

void channel_free(void *block)
{
	iox_sub_release_chunk(subscriber, block);
}
