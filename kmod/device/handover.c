// SPDX-License-Identifier: GPL-2.0-only
/* The ioctls that pass blocks on. */
#include "device.h"

int mpool_ioctl_set_name(struct mpool_call *call)
{
	struct mempool_ioc_name *arg = call->arg;

	return mpool_client_set_name(call->client, arg->name);
}

int mpool_ioctl_accept(struct mpool_call *call)
{
	struct mempool_ioc_accept *arg = call->arg;

	if (arg->reserved)
		return -EOPNOTSUPP;
	return mpool_accept(call->client, arg->depth);
}

int mpool_ioctl_give(struct mpool_call *call)
{
	return mpool_send(call->client, call->arg, true);
}

int mpool_ioctl_share(struct mpool_call *call)
{
	return mpool_send(call->client, call->arg, false);
}

int mpool_ioctl_receive(struct mpool_call *call)
{
	struct mempool_ioc_receive *arg = call->arg;
	struct mpool_hold *hold;
	int err;

	if (arg->reserved)
		return -EOPNOTSUPP;
	hold = mpool_receive_begin(call->client, arg);
	if (IS_ERR(hold))
		return PTR_ERR(hold);
	err = mpool_respond(call);
	mpool_receive_end(hold, !err);
	return err;
}

int mpool_ioctl_watch(struct mpool_call *call)
{
	return mpool_watch(call->client, call->arg);
}

int mpool_ioctl_seal(struct mpool_call *call)
{
	struct mempool_ioc_offset *arg = call->arg;

	return mpool_seal(call->client, arg->offset);
}

int mpool_ioctl_keep(struct mpool_call *call)
{
	struct mempool_ioc_offset *arg = call->arg;

	return mpool_keep(call->client, arg->offset);
}

int mpool_ioctl_hold(struct mpool_call *call)
{
	struct mempool_ioc_offset *arg = call->arg;

	return mpool_hold(call->client, arg->offset);
}

int mpool_ioctl_publish(struct mpool_call *call)
{
	return mpool_publish(call->client, call->arg);
}

int mpool_ioctl_unpublish(struct mpool_call *call)
{
	return mpool_unpublish(call->client, call->arg);
}

int mpool_ioctl_lookup(struct mpool_call *call)
{
	struct mempool_ioc_publish *arg = call->arg;
	struct mpool_block *block = mpool_lookup_begin(call->client, arg);
	int err;

	if (IS_ERR(block))
		return PTR_ERR(block);
	if (!block)
		return 1;
	err = mpool_respond(call);
	mpool_lookup_end(call->client, block, arg->flags & MEMPOOL_WRITABLE,
			 !err);
	return err;
}
