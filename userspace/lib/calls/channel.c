// SPDX-License-Identifier: MIT
/* Channels. */
#include "calls.h"

#define OPEN_FLAGS                                        \
	(MEMPOOL_CHANNEL_SEND | MEMPOOL_CHANNEL_RECEIVE | \
	 MEMPOOL_CHANNEL_LATEST)
#define ANY_ROLE (MEMPOOL_CHANNEL_SEND | MEMPOOL_CHANNEL_RECEIVE)

static struct mempool_channel *join(struct mempool *pool, const char *name,
				    unsigned int flags, unsigned int depth,
				    unsigned int mode)
{
	struct mempool_ioc_join arg = {
		.argsz = sizeof(arg),
		.flags = flags,
		.depth = depth,
		.mode = mode,
	};

	/* A private pool is one process's heap, and cannot be waited in. */
	if (is_private(pool))
		return fail_null(EINVAL);
	if (mempool__copy_name(arg.name, name))
		return NULL;
	settle_fork();
	return mempool__join_channel(pool, &arg);
}

struct mempool_channel *mempool_channel_open(struct mempool *pool,
					     const char *name,
					     unsigned int flags,
					     unsigned int depth)
{
	if (flags & ~OPEN_FLAGS)
		return fail_null(EOPNOTSUPP);
	return join(pool, name, flags, depth, 0);
}

struct mempool_channel *mempool_channel_create(struct mempool *pool,
					       const char *name,
					       unsigned int flags,
					       unsigned int depth,
					       unsigned int mode)
{
	return join(pool, name, flags | MEMPOOL_CHANNEL_CREATE, depth, mode);
}

void mempool_channel_close(struct mempool_channel *channel)
{
	if (!channel)
		return;
	settle_fork();
	mempool__close_channel(channel);
}

void *mempool_channel_alloc(struct mempool_channel *channel, size_t size,
			    int64_t timeout_ns)
{
	settle_fork();
	return mempool__channel_alloc(channel, size, timeout_ns);
}

int mempool_channel_send(struct mempool_channel *channel, void *block,
			 size_t length, uint64_t tag, int64_t timeout_ns)
{
	settle_fork();
	return mempool__channel_send(channel, block, length, tag, timeout_ns);
}

int mempool_channel_share(struct mempool_channel *channel, void *block,
			  size_t length, uint64_t tag, int64_t timeout_ns)
{
	settle_fork();
	return mempool__channel_share(channel, block, length, tag, timeout_ns);
}

int mempool_channel_receive(struct mempool_channel *channel,
			    struct mempool_message *message, int64_t timeout_ns)
{
	settle_fork();
	return mempool__channel_receive(channel, message, timeout_ns);
}

static bool is_open(const struct mempool_channel *channel)
{
	settle_fork();
	return is_open_to(channel, ANY_ROLE);
}

int mempool_channel_fd(const struct mempool_channel *channel)
{
	/* Getting a lost descriptor back changes nothing that the caller sees. */
	struct mempool_channel *own = (struct mempool_channel *)channel;
	bool locked;
	int fd;

	if (!is_open(channel))
		return -1;
	locked = lock_channel(own);
	fd = mempool__member_fd(own);
	unlock_channel(own, locked);
	return fd;
}

int mempool_channel_peers(struct mempool_channel *channel,
			  unsigned int at_least, int64_t timeout_ns)
{
	struct waiting waiting = { .timeout_ns = timeout_ns };

	if (!is_open(channel))
		return -1;
	return mempool__sleep(channel, &waiting, MEMPOOL_WAIT_PEERS, at_least);
}

int mempool_channel_invite(struct mempool_channel *channel, uint64_t client,
			   unsigned int flags)
{
	if (!is_open(channel))
		return -1;
	return mempool__member_ioctl(channel, MEMPOOL_IOC_CHANNEL_INVITE, flags,
				     client);
}

int mempool_channel_get_info(struct mempool_channel *channel,
			     struct mempool_member_info *info, size_t size)
{
	if (!is_open(channel) || clear_answer(info, size, sizeof(*info)))
		return -1;
	info->member = channel->member;
	return ask_kernel(channel->pool, MEMPOOL_IOC_MEMBER, info);
}

int mempool_next_channel(struct mempool *pool, uint64_t after,
			 struct mempool_channel_info *info, size_t size)
{
	if (clear_answer(info, size, sizeof(*info)))
		return -1;
	info->flags = MEMPOOL_CHANNEL_NEXT;
	info->channel = after;
	return ask_kernel(pool, MEMPOOL_IOC_CHANNEL, info);
}

int mempool_next_member(struct mempool *pool, uint64_t channel, uint64_t after,
			struct mempool_member_info *info, size_t size)
{
	if (clear_answer(info, size, sizeof(*info)))
		return -1;
	info->flags = MEMPOOL_CHANNEL_NEXT;
	info->channel = channel;
	info->member = after;
	return ask_kernel(pool, MEMPOOL_IOC_MEMBER, info);
}
