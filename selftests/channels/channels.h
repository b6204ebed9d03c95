/* SPDX-License-Identifier: MIT */
/* What the tests of channels share. */
#ifndef SELFTESTS_CHANNELS_H
#define SELFTESTS_CHANNELS_H

#include "util.h"

#include <poll.h>
#include <sys/syscall.h>

#define SEND MEMPOOL_CHANNEL_SEND
#define RECEIVE MEMPOOL_CHANNEL_RECEIVE
#define LATEST (MEMPOOL_CHANNEL_RECEIVE | MEMPOOL_CHANNEL_LATEST)

#define BOTH_KINDS(fixture)                                      \
	POOL_VARIANTS(fixture);                                  \
	POOL_VARIANT(fixture, cooperative, MEMPOOL_BEST_FIT, 0); \
	POOL_VARIANT(fixture, isolated, MEMPOOL_BEST_FIT, MEMPOOL_POOL_ISOLATED)

/* A member of the channel "test", with a client of its own. */
struct end {
	struct mempool *pool;
	struct mempool_channel *channel;
};

static inline struct mempool *new_client(struct mempool *pool)
{
	struct mempool *client = mempool_open_fd(mempool_fd(pool), 0);

	CHECK(client);
	return client;
}

static inline struct end join(struct mempool *client, unsigned int flags,
			      unsigned int depth)
{
	struct end end = { client,
			   mempool_channel_open(client, "test", flags, depth) };

	CHECK(end.channel);
	return end;
}

static inline struct end new_end(struct mempool *pool, unsigned int flags,
				 unsigned int depth)
{
	return join(new_client(pool), flags, depth);
}

/* Every byte is the tag's lowest. Returns the receivers, or a negative errno. */
static inline int send_one(struct end sender, size_t size, uint64_t tag,
			   int64_t timeout_ns)
{
	void *block = mempool_channel_alloc(sender.channel, size, timeout_ns);
	int reached;

	if (!block)
		return -errno;
	memset(block, (unsigned char)tag, size);
	reached = mempool_channel_send(sender.channel, block, size, tag,
				       timeout_ns);
	if (reached < 0) {
		reached = -errno;
		CHECK(!mempool_free(sender.pool, block));
	}
	return reached;
}

static inline bool is_whole(const struct mempool_message *message)
{
	return is_filled(message->block, message->tag & 0xff, message->size);
}

/* Receive a message, check it and free it. Returns its tag, or a negative errno. */
static inline int64_t take_one(struct end receiver, int64_t timeout_ns)
{
	struct mempool_message message;

	if (mempool_channel_receive(receiver.channel, &message, timeout_ns))
		return -errno;
	CHECK(is_whole(&message) &&
	      !mempool_free(receiver.pool, message.block));
	return message.tag;
}

static inline struct mempool_message hold_one(struct end receiver)
{
	struct mempool_message message;

	CHECK(!mempool_channel_receive(receiver.channel, &message,
				       PATIENCE_NS));
	return message;
}

static inline struct mempool_member_info info_of(struct end end)
{
	struct mempool_member_info info;

	CHECK(!mempool_channel_get_info(end.channel, &info, sizeof(info)));
	return info;
}

static inline int events_of(struct end end)
{
	struct pollfd event = { mempool_channel_fd(end.channel),
				POLLIN | POLLOUT };

	CHECK(poll(&event, 1, 0) >= 0);
	return event.revents;
}

/* No block, no cache and no channel. */
static inline bool is_empty(struct mempool *pool)
{
	struct mempool_stats stats = stats_of(pool);
	struct mempool_channel_info info;

	return !stats.used_blocks && !stats.used_bytes && !stats.cached_bytes &&
	       mempool_next_channel(pool, 0, &info, sizeof(info)) &&
	       errno == ENOENT;
}

/* Until the process sleeps in an ioctl. */
static inline void await_sleep(pid_t pid)
{
	char path[32], text[32];

	snprintf(path, sizeof(path), "/proc/%d/syscall", pid);
	AWAIT((read_text(path, text), atoi(text) == SYS_ioctl));
}

#endif /* SELFTESTS_CHANNELS_H */
