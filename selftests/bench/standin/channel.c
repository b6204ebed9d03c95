// SPDX-License-Identifier: GPL-2.0-only
/*
 * Channels with one sender and one receiver, who both join before the first
 * message and never leave. No tray is ever taken back.
 */
#include <linux/futex.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "standin.h"

/* A member's number is its id too. A sender's is even, and its receiver's next. */
#define FIRST_NUMBER 2
#define AREAS_SIZE MEMPOOL_AREA_OFFSET(FIRST_NUMBER + 2 * MAX_CHANNELS, 0)

/* The descriptors of this process that stand for members. */
static u64 member_fds;

static struct channel *channel_of(u64 number)
{
	return &standin_pool->channels[(number - FIRST_NUMBER) / 2];
}

/* Both ends name their lane by the other's number. */
static off_t place_of(off_t offset)
{
	u64 number = offset >> (MEMPOOL_AREA_SHIFT + 2);

	if (offset == (off_t)MEMPOOL_AREA_OFFSET(number, MEMPOOL_AREA_MARKS))
		offset =
			MEMPOOL_AREA_OFFSET(number & ~1ULL, MEMPOOL_AREA_MARKS);
	return offset;
}

static void *area(u64 number, enum mempool_area kind)
{
	return standin_pool->areas +
	       place_of(MEMPOOL_AREA_OFFSET(number, kind));
}

static __u64 *status_of(u64 number)
{
	return &((struct mempool_board *)area(number, MEMPOOL_AREA_BOARD))
			->status;
}

void standin_map_areas(void)
{
	check(!ftruncate(standin_pool->fd, AREAS_OFFSET + AREAS_SIZE));
	standin_pool->areas = __real_mmap64(NULL, AREAS_SIZE,
					    PROT_READ | PROT_WRITE, MAP_SHARED,
					    standin_pool->fd, AREAS_OFFSET);
	check(standin_pool->areas != MAP_FAILED);
}

/* Where in the pool's file an mmap() of @fd at @offset leads. */
off_t standin_area_offset(int fd, off_t offset)
{
	if (fd < 0 || fd >= 64 || !(member_fds >> fd & 1))
		return offset;
	return AREAS_OFFSET + place_of(offset);
}

static int join(struct mempool_ioc_join *arg)
{
	struct channel *channel = standin_pool->channels;
	bool receives = arg->flags & MEMPOOL_CHANNEL_RECEIVE;

	pthread_mutex_lock(&standin_pool->lock);
	while (channel->name[0] && strcmp(channel->name, arg->name))
		check(++channel < standin_pool->channels + MAX_CHANNELS);
	check(!channel->flags[receives]);
	strcpy(channel->name, arg->name);
	channel->flags[receives] = arg->flags;
	if (receives)
		channel->depth = arg->depth ?: MEMPOOL_DEFAULT_DEPTH;
	arg->number = FIRST_NUMBER + 2 * (channel - standin_pool->channels) +
		      receives;
	arg->member = arg->number;
	for (int end = 0; end < 2 && channel->flags[!receives]; end++)
		__sync_fetch_and_add(status_of(arg->number ^ end),
				     -MEMPOOL_STATUS_VERSION);
	pthread_mutex_unlock(&standin_pool->lock);
	return 0;
}

static int new_fd(void)
{
	int fd = dup(standin_pool->fd);

	check(fd >= 0 && fd < 64);
	member_fds |= 1ULL << fd;
	return fd;
}

static int list_lanes(struct mempool_ioc_lanes *arg)
{
	struct channel *channel = channel_of(arg->member);
	u64 peer = arg->member ^ 1;

	*(struct mempool_lane *)(uintptr_t)arg->entries = (struct mempool_lane){
		.member = peer,
		.number = peer,
		.depth = channel->depth,
		.flags = channel->flags[peer % 2],
	};
	arg->count = 1;
	return 0;
}

static int add_tray(struct mempool_ioc_tray *arg)
{
	struct mempool_board *board = area(arg->member, MEMPOOL_AREA_BOARD);
	u64 size = (arg->slot_size * arg->slots + MEMPOOL_RUN_ALIGN - 1) &
		   -MEMPOOL_RUN_ALIGN;

	pthread_mutex_lock(&standin_pool->lock);
	arg->offset = extent_place_locked(size, MEMPOOL_RUN_ALIGN)->range.start;
	pthread_mutex_unlock(&standin_pool->lock);
	arg->index = channel_of(arg->member)->trays++;
	check(arg->index < MEMPOOL_MAX_TRAYS);
	if (size / arg->slot_size <= MEMPOOL_TRAY_SLOTS)
		arg->slots = size / arg->slot_size;
	board->trays[arg->index] = (struct mempool_tray){
		arg->offset, MEMPOOL_SHAPE(arg->slot_size, arg->slots)
	};
	return 0;
}

static void futex(u32 *word, int operation, u32 value)
{
	syscall(SYS_futex, word, operation, value, NULL, NULL, 0);
	standin_called_kernel = true;
}

static int notify(const struct mempool_ioc_member *arg)
{
	u32 *wakes = &channel_of(arg->member)->wakes;

	__sync_fetch_and_and(status_of(arg->value), ~(u64)arg->flags);
	__sync_fetch_and_add(wakes, 1);
	futex(wakes, FUTEX_WAKE, 2);
	return 0;
}

/* Only for input or room, and with no time limit. */
static int wait_until_ready(const struct mempool_ioc_wait *arg)
{
	struct channel *channel = channel_of(arg->member);
	u64 sender = arg->member & ~1ULL, waiting;
	volatile struct mempool_ring *ring = area(sender, MEMPOOL_AREA_RING);
	volatile struct mempool_marks *marks = area(sender, MEMPOOL_AREA_MARKS);
	bool sends = arg->member == sender;
	u32 wakes;

	check(arg->what == MEMPOOL_WAIT_READY &&
	      arg->timeout_ns == MEMPOOL_FOREVER);
	for (;;) {
		wakes = __atomic_load_n(&channel->wakes, __ATOMIC_SEQ_CST);
		__sync_fetch_and_or(status_of(sender),
				    sends ? MEMPOOL_TELL_RECEIVE :
					    MEMPOOL_TELL_SEND);
		waiting = ring->window.head - marks->tail;
		if (sends ? waiting < channel->depth : (int64_t)waiting > 0)
			return 0;
		futex(&channel->wakes, FUTEX_WAIT, wakes);
	}
}

int standin_channel_ioctl(unsigned long command, void *arg)
{
	switch (command) {
	case MEMPOOL_IOC_CHANNEL_JOIN:
		return join(arg);
	case MEMPOOL_IOC_CHANNEL_FD:
		return new_fd();
	case MEMPOOL_IOC_IS_MEMBER:
		return 0;
	case MEMPOOL_IOC_CHANNEL_LANES:
		return list_lanes(arg);
	case MEMPOOL_IOC_CHANNEL_TRAY:
		return add_tray(arg);
	case MEMPOOL_IOC_CHANNEL_NOTIFY:
		return notify(arg);
	case MEMPOOL_IOC_CHANNEL_WAIT:
		return wait_until_ready(arg);
	}
	errx(1, "the stand-in does not know ioctl %#lx", command);
}
