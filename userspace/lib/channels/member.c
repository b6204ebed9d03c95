// SPDX-License-Identifier: MIT
/* Joining a channel and leaving it. */
#include <sys/mman.h>

#include "channels.h"

#define LINKS_SIZE (MEMPOOL_MAX_MEMBERS * sizeof(struct link))

static size_t board_size(const struct mempool_channel *channel)
{
	return channel->flags & MEMPOOL_CHANNEL_SEND ?
		       sizeof(struct mempool_board) :
		       offsetof(struct mempool_board, trays);
}

static void close_fd(struct mempool_channel *channel)
{
	int error = errno;

	if (channel->fd >= 0 && mempool__has_own_fd(channel))
		mempool__close(channel->fd);
	channel->fd = -1;
	errno = error;
}

/* Forget the member, whose memory is unmapped or was not inherited. */
static void clear(struct mempool_channel *channel, enum member_state state)
{
	channel->board = NULL;
	channel->version = 0;
	channel->member = 0;
	channel->links = NULL;
	channel->nr_links = 0;
	channel->turn = NULL;
	store(&channel->role, 0);
	store(&channel->loans.last.block, NULL);
	channel->loans.table = NULL;
	channel->loans.size = 0;
	store(&channel->loans.count, 0);
	channel->sender = NULL;
	channel->may_have_ended = false;
	store(&channel->no_spin, 0);
	store(&channel->spin_penalty, 0);
	/* Pairs with the exchange in take_unused(). */
	store_release(&channel->state, state);
}

static void unmap(struct mempool_channel *channel)
{
	mempool__unlink_all(channel);
	mempool__unmap_loans(&channel->loans);
	if (channel->links)
		munmap(channel->links, LINKS_SIZE);
	if (channel->board)
		munmap((void *)channel->board, board_size(channel));
	if (channel->sender && channel->sender->ring)
		munmap(channel->sender->ring, sizeof(struct mempool_ring));
	if (channel->sender)
		munmap(channel->sender, sizeof(struct sender));
}

/* Needs the lock. The member ends once it has no loan. */
void mempool__leave(struct mempool_channel *channel)
{
	bool linger = has_loans(&channel->loans);
	int error = errno;

	store(&channel->role, 0);
	if (channel->member)
		mempool__member_ioctl(channel, MEMPOOL_IOC_CHANNEL_LEAVE,
				      linger ? MEMPOOL_LEAVE_LINGER : 0, 0);
	if (channel->fd >= 0) {
		pthread_mutex_lock(&mempool__handles_lock);
		close_fd(channel);
		pthread_mutex_unlock(&mempool__handles_lock);
	}
	if (linger) {
		store(&channel->state, MEMBER_LINGERING);
	} else {
		unmap(channel);
		clear(channel, MEMBER_UNUSED);
	}
	errno = error;
}

static struct mempool_channel *take_unused(struct mempool *pool)
{
	struct mempool_channel *channel = load_acquire(&pool->channels);
	int unused;

	for (; channel; channel = channel->next) {
		unused = MEMBER_UNUSED;
		if (__atomic_compare_exchange_n(
			    &channel->state, &unused, MEMBER_OPEN, false,
			    __ATOMIC_ACQUIRE, __ATOMIC_RELAXED))
			return channel;
	}
	channel = mempool__map_anonymous(sizeof(*channel),
					 PROT_READ | PROT_WRITE);
	if (!channel)
		return NULL;
	channel->pool = pool;
	channel->state = MEMBER_OPEN;
	channel->fd = -1;
	channel->lock = (pthread_mutex_t)BRIEF_MUTEX_INITIALIZER;
	pthread_mutex_lock(&mempool__handles_lock);
	channel->next = pool->channels;
	/* Pairs with each acquire of the list's head. */
	store_release(&pool->channels, channel);
	pthread_mutex_unlock(&mempool__handles_lock);
	return channel;
}

static int join(struct mempool_channel *channel, struct mempool_ioc_join *arg)
{
	if (mempool__ioctl(channel->pool, MEMPOOL_IOC_CHANNEL_JOIN, arg))
		return -1;
	channel->member = arg->member;
	channel->number = arg->number;
	channel->flags = arg->flags;
	store(&channel->role,
	      (arg->flags & (MEMPOOL_CHANNEL_SEND | MEMPOOL_CHANNEL_RECEIVE)) |
		      (is_watched(channel->pool) ? ROLE_WATCHED : 0));
	if (mempool__member_fd(channel) < 0)
		return -1;
	channel->links = mempool__map_unforked(LINKS_SIZE);
	channel->board = mempool__map_area(channel, channel->number,
					   MEMPOOL_AREA_BOARD,
					   board_size(channel), false);
	if (!channel->links || !channel->board)
		return -1;
	if (channel->flags & MEMPOOL_CHANNEL_SEND) {
		channel->sender = mempool__map_unforked(sizeof(struct sender));
		if (!channel->sender)
			return -1;
		mempool__init_stock(channel->sender);
		channel->sender->ring = mempool__map_area(
			channel, channel->number, MEMPOOL_AREA_RING,
			sizeof(struct mempool_ring), true);
		if (!channel->sender->ring)
			return -1;
	}
	return sync_links(channel);
}

struct mempool_channel *mempool__join_channel(struct mempool *pool,
					      struct mempool_ioc_join *arg)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct mempool_channel *channel = take_unused(pool);
	bool locked;
	int failed;

	if (!channel)
		return NULL;
	pthread_once(&once, mempool__prepare_waits);
	locked = lock_channel(channel);
	failed = join(channel, arg);
	if (failed)
		mempool__leave(channel);
	unlock_channel(channel, locked);
	return failed ? NULL : channel;
}

void mempool__close_channel(struct mempool_channel *channel)
{
	bool locked;

	if (!channel->pool) {
		munmap(channel, sizeof(*channel));
		return;
	}
	finish_frees(channel->pool);
	locked = lock_channel(channel);
	mempool__leave(channel);
	unlock_channel(channel, locked);
}

/**
 * mempool__orphan_channels() - the handle's client is ending, or is not ours
 * @pool: the handle, with mempool__handles_lock held
 * @forked: this is a child, which has inherited no area and no other thread
 *
 * A channel that the program has not closed fails every call until it is.
 */
void mempool__orphan_channels(struct mempool *pool, bool forked)
{
	struct mempool_channel *channel, *next;
	bool in_use;

	for (channel = pool->channels; channel; channel = next) {
		next = channel->next;
		in_use = channel->state == MEMBER_OPEN ||
			 channel->state == MEMBER_ORPHANED;
		close_fd(channel);
		if (forked)
			channel->lock =
				(pthread_mutex_t)BRIEF_MUTEX_INITIALIZER;
		else
			unmap(channel);
		clear(channel, in_use ? MEMBER_ORPHANED : MEMBER_UNUSED);
		if (forked)
			continue;
		channel->pool = NULL;
		if (!in_use)
			munmap(channel, sizeof(*channel));
	}
}
