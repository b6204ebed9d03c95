// SPDX-License-Identifier: MIT
/* A member's descriptor, and keeping its lanes mapped as peers come and go. */
#include <sys/ioctl.h>
#include <sys/mman.h>

#include "channels.h"

/* Zeroes that a forked child does not get, and so need not free; or NULL. */
void *mempool__map_unforked(size_t size)
{
	void *memory = mempool__map_anonymous(size, PROT_READ | PROT_WRITE);

	if (memory)
		madvise(memory, size, MADV_DONTFORK);
	return memory;
}

int mempool__member_ioctl(const struct mempool_channel *channel,
			  unsigned long command, unsigned int flags,
			  uint64_t value)
{
	struct mempool_ioc_member arg = { sizeof(arg), flags, channel->member,
					  value };

	return mempool__ioctl(channel->pool, command, &arg);
}

/* The program may have closed it. */
bool mempool__has_own_fd(const struct mempool_channel *channel)
{
	struct mempool_ioc_member arg = { sizeof(arg), 0, channel->member, 0 };

	return !ioctl(channel->fd, MEMPOOL_IOC_IS_MEMBER, &arg);
}

/* The member's descriptor, a new one if that was lost, or -1. */
int mempool__member_fd(struct mempool_channel *channel)
{
	if (channel->fd >= 0 && mempool__has_own_fd(channel))
		return channel->fd;
	/* Or a fork could copy a descriptor that it cannot see. */
	pthread_mutex_lock(&mempool__handles_lock);
	channel->fd =
		mempool__member_ioctl(channel, MEMPOOL_IOC_CHANNEL_FD, 0, 0);
	pthread_mutex_unlock(&mempool__handles_lock);
	return channel->fd;
}

/* After mempool__member_fd(). Returns NULL on failure. */
void *mempool__map_area(struct mempool_channel *channel, uint32_t number,
			enum mempool_area area, size_t size, bool writable)
{
	void *memory = mmap(NULL, size, PROT_READ | (writable ? PROT_WRITE : 0),
			    MAP_SHARED, channel->fd,
			    MEMPOOL_AREA_OFFSET(number, area));

	return memory == MAP_FAILED ? NULL : memory;
}

static void unmap_link(struct mempool_channel *channel, struct link *link)
{
	int error = errno;

	if (link->marks)
		munmap(link->marks, sizeof(*link->marks));
	if (link->ring)
		munmap((void *)link->ring, sizeof(*link->ring));
	if (link->board) {
		mempool__forget_loans(&channel->loans, link->board);
		munmap((void *)link->board, sizeof(*link->board));
	}
	errno = error;
}

static int add_link(struct mempool_channel *channel,
		    const struct mempool_lane *lane)
{
	struct link link = { .lane = *lane };
	bool receiver = !channel->sender;

	if (mempool__member_fd(channel) < 0)
		return -1;
	link.marks = mempool__map_area(channel, lane->number,
				       MEMPOOL_AREA_MARKS, sizeof(*link.marks),
				       receiver);
	if (link.marks && receiver)
		link.ring = mempool__map_area(channel, lane->number,
					      MEMPOOL_AREA_RING,
					      sizeof(*link.ring), false);
	if (link.ring)
		link.board = mempool__map_area(channel, lane->number,
					       MEMPOOL_AREA_BOARD,
					       sizeof(*link.board), false);
	if (receiver ? !!link.board : !!link.marks) {
		channel->links[channel->nr_links++] = link;
		return 0;
	}
	unmap_link(channel, &link);
	/* The lane has gone again already. */
	return errno == ENXIO ? 0 : -1;
}

/* From link @i on, drop those whose peers have ids below @member. */
static void drop_links(struct mempool_channel *channel, unsigned int i,
		       uint64_t member)
{
	struct link *links = channel->links;
	unsigned int end;

	for (end = i;
	     end < channel->nr_links && links[end].lane.member < member; end++)
		unmap_link(channel, &links[end]);
	memmove(links + i, links + end,
		(channel->nr_links - end) * sizeof(*links));
	channel->nr_links -= end - i;
}

void mempool__unlink_all(struct mempool_channel *channel)
{
	drop_links(channel, 0, UINT64_MAX);
}

/* Both lists go by id, and a new peer has a higher id than every old one. */
static int merge_lanes(struct mempool_channel *channel)
{
	/* Cleared for valgrind, which does not know that the kernel fills them. */
	struct mempool_lane lanes[MEMPOOL_LANES_AT_ONCE] = {}, *lane;
	struct mempool_ioc_lanes arg = {
		.argsz = sizeof(arg),
		.member = channel->member,
		.entries = (uintptr_t)lanes,
		.entry_size = sizeof(*lanes),
		.count = MEMPOOL_LANES_AT_ONCE,
	};
	unsigned int i = 0;

	while (arg.count == MEMPOOL_LANES_AT_ONCE && i < MEMPOOL_MAX_MEMBERS) {
		if (mempool__ioctl(channel->pool, MEMPOOL_IOC_CHANNEL_LANES,
				   &arg))
			return -1;
		for (lane = lanes; lane < lanes + arg.count; lane++) {
			drop_links(channel, i, lane->member);
			if (i < channel->nr_links)
				channel->links[i].lane = *lane;
			/* Lanes can pass the limit only if some went meanwhile. */
			else if (i == MEMPOOL_MAX_MEMBERS)
				return fail(EAGAIN);
			else if (add_link(channel, lane))
				return -1;
			i += i < channel->nr_links;
			arg.after = lane->member;
		}
	}
	drop_links(channel, i, UINT64_MAX);
	return 0;
}

static void count_peers(struct mempool_channel *channel)
{
	struct sender *sender = channel->sender;
	uint32_t flags, all_flags = 0;
	unsigned int i;
	int open = 0;

	for (i = 0; i < channel->nr_links; i++) {
		flags = channel->links[i].lane.flags;
		if (flags & MEMPOOL_CHANNEL_CLOSED)
			continue;
		all_flags |= flags;
		open++;
	}
	channel->may_have_ended = !open;
	if (!sender)
		return;
	sender->receivers = open;
	sender->has_latest = all_flags & MEMPOOL_CHANNEL_LATEST;
	sender->limit = sender->head;
}

/* The turn stays in its place, so that peers who come and go starve nobody. */
static void arrange_turns(struct mempool_channel *channel)
{
	struct link *link, *end = channel->links + channel->nr_links;

	for (link = channel->links; link < end; link++) {
		link->next = link + 1 < end ? link + 1 : channel->links;
		link->plain = !(channel->flags & MEMPOOL_CHANNEL_LATEST) &&
			      !(link->lane.flags & MEMPOOL_CHANNEL_CLOSED);
	}
	if (!channel->turn || channel->turn >= end)
		channel->turn = channel->nr_links ? channel->links : NULL;
}

/* Returns 0, or -1 with the links still to be brought up to date. */
int mempool__relink(struct mempool_channel *channel)
{
	uint64_t version = load(&channel->board->status) &
			   MEMPOOL_STATUS_VERSION;
	int result = merge_lanes(channel);

	count_peers(channel);
	arrange_turns(channel);
	if (!result)
		channel->version = version;
	return result;
}

/*
 * The shape of a tray in which this member has marked a slot. While that is in
 * doubt the kernel is deciding whether to take it back, and NOTIFY waits for that.
 */
uint64_t mempool__settled_shape(const struct mempool_channel *channel,
				const __u64 *shape, uint32_t number)
{
	uint64_t value;

	while ((value = load_fenced(shape)) & MEMPOOL_SHAPE_IN_DOUBT)
		mempool__member_ioctl(channel, MEMPOOL_IOC_CHANNEL_NOTIFY, 0,
				      number);
	return value;
}
