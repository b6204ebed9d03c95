// SPDX-License-Identifier: GPL-2.0-only
/* Inboxes with room for one block, and receivers that wait for ever. */
#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "standin.h"

static void futex(u32 *word, int operation, u32 value)
{
	syscall(SYS_futex, word, operation, value, NULL);
	standin_called_kernel = true;
}

int standin_give(const struct mempool_ioc_send *arg)
{
	struct client *receiver = &standin_pool->clients[arg->client - 1];
	struct extent *extent;

	pthread_mutex_lock(&standin_pool->lock);
	check(!__atomic_load_n(&receiver->waiting, __ATOMIC_ACQUIRE));
	extent = extent_at_locked(arg->offset);
	receiver->inbox = (struct mempool_ioc_receive){
		.argsz = sizeof(receiver->inbox),
		.offset = arg->offset,
		.size = extent->slot_size ?: extent->range.size,
		.client = standin_self - standin_pool->clients + 1,
		.tag = arg->tag,
	};
	pthread_mutex_unlock(&standin_pool->lock);
	__atomic_store_n(&receiver->waiting, 1, __ATOMIC_RELEASE);
	futex(&receiver->waiting, FUTEX_WAKE, 1);
	return 0;
}

int standin_receive(struct mempool_ioc_receive *arg)
{
	struct client *self = standin_self;

	while (!__atomic_load_n(&self->waiting, __ATOMIC_ACQUIRE))
		futex(&self->waiting, FUTEX_WAIT, 0);
	*arg = self->inbox;
	__atomic_store_n(&self->waiting, 0, __ATOMIC_RELEASE);
	return 0;
}
