// SPDX-License-Identifier: GPL-2.0-only
/* The ioctls of channels, and the file that stands for a member. */
#include <linux/anon_inodes.h>
#include <linux/file.h>
#include <linux/module.h>

#include "device.h"

/**
 * struct member_file - what a member's descriptor refers to
 * @member: the member, which may have left
 * @client: its client's file, so that the pool outlives every mapping
 */
struct member_file {
	struct mpool_member *member;
	struct file *client;
};

static struct mpool_member *member_of(const struct file *file)
{
	const struct member_file *own = file->private_data;

	return own->member;
}

static int member_release(struct inode *inode, struct file *file)
{
	struct member_file *own = file->private_data;

	mpool_member_put(own->member);
	fput(own->client);
	kfree(own);
	return 0;
}

static __poll_t member_poll(struct file *file, struct poll_table_struct *table)
{
	poll_wait(file, &member_of(file)->wait, table);
	return mpool_member_poll(member_of(file));
}

static int member_mmap(struct file *file, struct vm_area_struct *vma)
{
	unsigned long pages = BIT(MEMPOOL_AREA_SHIFT - PAGE_SHIFT);
	unsigned long index = vma->vm_pgoff / pages;
	struct mpool_area *area;
	bool writable;
	int err;

	if (!(vma->vm_flags & VM_MAYSHARE) || vma->vm_pgoff % pages)
		return -EINVAL;
	area = mpool_member_area(member_of(file),
				 min(index / 4, (ulong)U32_MAX), index % 4,
				 &writable);
	if (!area)
		return -ENXIO;
	if (!writable)
		vm_flags_clear(vma, VM_MAYWRITE);
	if (!writable && (vma->vm_flags & VM_WRITE))
		err = -EACCES;
	else
		err = mpool_area_map(area, vma);
	mpool_area_put(area);
	return err;
}

/* Lets a library tell its own descriptor from one that has taken its number. */
static long member_ioctl(struct file *file, unsigned int command,
			 unsigned long user)
{
	struct mempool_ioc_member __user *arg = (void __user *)user;
	u64 id;

	if (command != MEMPOOL_IOC_IS_MEMBER)
		return -ENOTTY;
	if (get_user(id, &arg->member))
		return -EFAULT;
	return id == member_of(file)->id.value ? 0 : -ENOENT;
}

static const struct file_operations member_fops = {
	.owner = THIS_MODULE,
	.release = member_release,
	.poll = member_poll,
	.mmap = member_mmap,
	.unlocked_ioctl = member_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
};

int mpool_ioctl_channel_fd(struct mpool_call *call)
{
	struct mempool_ioc_member *arg = call->arg;
	struct member_file *own;
	int fd;

	if (arg->value)
		return -EOPNOTSUPP;
	own = kmalloc(sizeof(*own), MPOOL_GFP);
	if (!own)
		return -ENOMEM;
	kref_get(&call->member->ref);
	*own = (struct member_file){ call->member, get_file(call->file) };
	fd = anon_inode_getfd("[mempool-channel]", &member_fops, own,
			      O_RDWR | O_CLOEXEC);
	if (fd < 0) {
		mpool_member_put(call->member);
		fput(call->file);
		kfree(own);
	}
	return fd;
}

int mpool_ioctl_channel_join(struct mpool_call *call)
{
	struct mempool_ioc_join *arg = call->arg;
	struct mpool_member *member;
	int err;

	if (arg->reserved)
		return -EOPNOTSUPP;
	/* Peers see a join at once, so find a bad address first. */
	err = mpool_respond(call);
	if (err)
		return err;
	member = mpool_channel_join(call->client, arg);
	if (IS_ERR(member))
		return PTR_ERR(member);
	err = mpool_respond(call);
	if (err)
		mpool_member_leave(member, false);
	mpool_member_put(member);
	return err;
}

int mpool_ioctl_channel_leave(struct mpool_call *call)
{
	struct mempool_ioc_member *arg = call->arg;

	if (arg->value)
		return -EOPNOTSUPP;
	mpool_member_leave(call->member, arg->flags & MEMPOOL_LEAVE_LINGER);
	return 0;
}

int mpool_ioctl_channel_lanes(struct mpool_call *call)
{
	struct mempool_ioc_lanes *arg = call->arg;
	u32 room = min_t(u32, arg->count, MEMPOOL_LANES_AT_ONCE);
	struct mempool_lane *entries;
	int err;

	if (!room || arg->entry_size < sizeof(*entries))
		return -EINVAL;
	entries = kmalloc_array(room, sizeof(*entries), MPOOL_GFP);
	if (!entries)
		return -ENOMEM;
	arg->count =
		mpool_member_lanes(call->member, arg->after, entries, room);
	err = mpool_copy_entries(arg->entries, arg->entry_size, entries,
				 sizeof(*entries), arg->count);
	kfree(entries);
	return err ?: mpool_respond(call);
}

int mpool_ioctl_channel_tray(struct mpool_call *call)
{
	int err = mpool_alloc_tray(call->client, call->member, call->arg);

	if (!mpool_respond(call))
		return err == MPOOL_NO_ROOM ? -EAGAIN : err;
	if (!err)
		mpool_alloc_tray_undo(call->member);
	return -EFAULT;
}

int mpool_ioctl_channel_notify(struct mpool_call *call)
{
	struct mempool_ioc_member *arg = call->arg;

	return mpool_member_notify(call->member, arg->value, arg->flags);
}

int mpool_ioctl_channel_wait(struct mpool_call *call)
{
	struct mempool_ioc_wait *arg = call->arg;

	if (arg->reserved || arg->what > MEMPOOL_WAIT_MEMORY)
		return -EOPNOTSUPP;
	return mpool_member_wait(call->member, arg);
}

int mpool_ioctl_channel_invite(struct mpool_call *call)
{
	struct mempool_ioc_member *arg = call->arg;

	return mpool_channel_invite(call->member, arg->value, arg->flags);
}

int mpool_ioctl_channel(struct mpool_call *call)
{
	struct mempool_channel_info *info = call->arg;

	if (info->reserved)
		return -EOPNOTSUPP;
	return mpool_get_channel(call->client->pool, info) ?:
							     mpool_respond(call);
}

int mpool_ioctl_member(struct mpool_call *call)
{
	return mpool_get_member(call->client->pool, call->arg) ?:
		       mpool_respond(call);
}
