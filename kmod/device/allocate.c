// SPDX-License-Identifier: GPL-2.0-only
/* The ioctls that take memory and give it back. */
#include "device.h"

int mpool_ioctl_alloc(struct mpool_call *call)
{
	struct mempool_ioc_alloc *arg = call->arg;
	int err = mpool_alloc(call->client, arg);

	if (err)
		return err;
	err = mpool_respond(call);
	if (err)
		mpool_alloc_undo(call->client, arg->offset);
	return err;
}

int mpool_ioctl_free(struct mpool_call *call)
{
	struct mempool_ioc_offset *arg = call->arg;
	int result = mpool_free(call->client, arg->offset);

	return arg->flags & MEMPOOL_FREE_REPORT ? result : min(result, 0);
}

int mpool_ioctl_resize(struct mpool_call *call)
{
	return mpool_resize(call->client, call->arg);
}

int mpool_ioctl_lease(struct mpool_call *call)
{
	struct mempool_ioc_lease *arg = call->arg;
	int renewed = mpool_lease(call->client, arg), err;

	if (renewed < 0)
		return renewed;
	err = mpool_respond(call);
	if (err)
		mpool_lease_undo(call->client, arg->offset, renewed);
	return err;
}

int mpool_ioctl_end_lease(struct mpool_call *call)
{
	struct mempool_ioc_offset *arg = call->arg;

	return mpool_end_lease(call->client, arg->offset);
}

int mpool_ioctl_heed(struct mpool_call *call)
{
	return mpool_heed(call->client);
}

int mpool_ioctl_trim(struct mpool_call *call)
{
	return mpool_trim(call->client);
}

int mpool_ioctl_shelves(struct mpool_call *call)
{
	struct mempool_ioc_shelves *arg = call->arg;
	struct mpool_client *client = call->client;
	int err;

	if (!mpool_can_have_shelves(client->pool))
		return -ENXIO;
	err = mpool_tables_prepare(client) ?: mpool_control_prepare(client);
	arg->states_size = mpool_states_size(client->pool);
	arg->board_size = mpool_board_size(client->pool);
	return err ?: mpool_respond(call);
}

int mpool_ioctl_freed(struct mpool_call *call)
{
	struct mpool_pool *pool = call->client->pool;

	mpool_lock(pool);
	mpool_tables_tell_locked(pool);
	mpool_unlock(pool);
	return 0;
}
