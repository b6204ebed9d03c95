// SPDX-License-Identifier: GPL-2.0-only
/* The ioctls that look at a pool. */
#include "device.h"

#define ENTRIES_PER_PAGE 256

int mpool_ioctl_info(struct mpool_call *call)
{
	struct mpool_client *client = call->client;
	struct mempool_info *info = call->arg;

	mpool_get_info(client->pool, info);
	info->client = client->id.value;
	if (mpool_is_observer(client))
		info->open_flags = MEMPOOL_OPEN_OBSERVE;
	else
		info->open_flags = client->writable ? 0 :
						      MEMPOOL_OPEN_READ_ONLY;
	return mpool_respond(call);
}

int mpool_ioctl_stats(struct mpool_call *call)
{
	mpool_get_stats(call->client->pool, call->arg);
	return mpool_respond(call);
}

int mpool_ioctl_client(struct mpool_call *call)
{
	return mpool_get_client(call->client->pool, call->arg) ?:
		       mpool_respond(call);
}

int mpool_ioctl_query(struct mpool_call *call)
{
	struct mempool_block *arg = call->arg;

	if (arg->reserved)
		return -EOPNOTSUPP;
	return mpool_query(call->client, arg) ?: mpool_respond(call);
}

int mpool_ioctl_map(struct mpool_call *call)
{
	struct mempool_ioc_map *arg = call->arg;
	void __user *to = u64_to_user_ptr(arg->entries);
	u32 room = min_t(u32, arg->count, ENTRIES_PER_PAGE), i;
	struct mempool_block *entries;
	int err = 0;

	if (!room || arg->entry_size < sizeof(*entries) ||
	    arg->offset > call->client->pool->space.config.max)
		return -EINVAL;
	entries = kmalloc_array(room, sizeof(*entries), MPOOL_GFP);
	if (!entries)
		return -ENOMEM;
	arg->count = mpool_map_page(call->client, arg, entries, room);
	for (i = 0; i < arg->count && !err; i++, to += arg->entry_size)
		if (copy_to_user(to, &entries[i], sizeof(*entries)))
			err = -EFAULT;
	kfree(entries);
	return err ?: mpool_respond(call);
}

int mpool_ioctl_check(struct mpool_call *call)
{
	struct mempool_ioc_check *arg = call->arg;
	const char *problem = mpool_check(call->client->pool);

	if (!problem)
		return 0;
	strscpy_pad(arg->problem, problem, sizeof(arg->problem));
	return mpool_respond(call) ?: -EUCLEAN;
}
