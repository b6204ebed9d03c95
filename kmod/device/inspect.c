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

int mpool_ioctl_names(struct mpool_call *call)
{
	return mpool_next_name(call->client, call->arg) ?: mpool_respond(call);
}

int mpool_ioctl_query(struct mpool_call *call)
{
	struct mempool_block *arg = call->arg;

	if (arg->reserved)
		return -EOPNOTSUPP;
	return mpool_query(call->client, arg) ?: mpool_respond(call);
}

/* Copy an array out to one whose entries lie @stride bytes apart. */
int mpool_copy_entries(u64 address, u32 stride, const void *entries,
		       size_t size, u32 count)
{
	void __user *to = u64_to_user_ptr(address);

	for (; count--; to += stride, entries += size)
		if (copy_to_user(to, entries, size))
			return -EFAULT;
	return 0;
}

int mpool_ioctl_map(struct mpool_call *call)
{
	struct mempool_ioc_map *arg = call->arg;
	u32 room = min_t(u32, arg->count, ENTRIES_PER_PAGE);
	struct mempool_block *entries;
	int err;

	if (!room || arg->entry_size < sizeof(*entries) ||
	    arg->offset > call->client->pool->space.config.max)
		return -EINVAL;
	entries = kmalloc_array(room, sizeof(*entries), MPOOL_GFP);
	if (!entries)
		return -ENOMEM;
	arg->count = mpool_map_page(call->client, arg, entries, room);
	err = mpool_copy_entries(arg->entries, arg->entry_size, entries,
				 sizeof(*entries), arg->count);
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
