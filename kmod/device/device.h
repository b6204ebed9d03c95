/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The device layer: what userspace reaches through a descriptor. ioctl.c copies
 * an argument in and finds its handler, which calls down and copies the answer
 * out. This is the only layer that touches user memory.
 */
#ifndef MPOOL_DEVICE_H
#define MPOOL_DEVICE_H

#include <linux/uaccess.h>

#include "report/report.h"

/**
 * struct mpool_call - one ioctl in progress
 * @client: the caller
 * @arg: the kernel's copy of the argument
 * @user: the caller's copy
 * @size: bytes that the two have in common
 * @file: the caller's file
 * @member: for an ioctl on one of the caller's members of a channel, that
 */
struct mpool_call {
	struct mpool_client *client;
	void *arg;
	void __user *user;
	size_t size;
	struct file *file;
	struct mpool_member *member;
};

/* file.c */
int mpool_device_init(void);
void mpool_device_exit(void);
struct file *mpool_client_file(struct mpool_pool *pool, u32 open_flags);

/* ioctl.c */
long mpool_ioctl(struct file *file, unsigned int command, unsigned long arg);

/* open.c */
int mpool_ioctl_open(struct mpool_call *call);
int mpool_ioctl_remove(struct mpool_call *call);
int mpool_ioctl_list(struct mpool_call *call);

/* allocate.c */
int mpool_ioctl_alloc(struct mpool_call *call);
int mpool_ioctl_free(struct mpool_call *call);
int mpool_ioctl_resize(struct mpool_call *call);
int mpool_ioctl_lease(struct mpool_call *call);
int mpool_ioctl_end_lease(struct mpool_call *call);
int mpool_ioctl_heed(struct mpool_call *call);
int mpool_ioctl_trim(struct mpool_call *call);
int mpool_ioctl_shelves(struct mpool_call *call);
int mpool_ioctl_freed(struct mpool_call *call);

/* handover.c */
int mpool_ioctl_set_name(struct mpool_call *call);
int mpool_ioctl_accept(struct mpool_call *call);
int mpool_ioctl_give(struct mpool_call *call);
int mpool_ioctl_share(struct mpool_call *call);
int mpool_ioctl_receive(struct mpool_call *call);
int mpool_ioctl_watch(struct mpool_call *call);
int mpool_ioctl_seal(struct mpool_call *call);
int mpool_ioctl_keep(struct mpool_call *call);
int mpool_ioctl_hold(struct mpool_call *call);
int mpool_ioctl_publish(struct mpool_call *call);
int mpool_ioctl_unpublish(struct mpool_call *call);
int mpool_ioctl_lookup(struct mpool_call *call);

/* channel.c */
int mpool_ioctl_channel_join(struct mpool_call *call);
int mpool_ioctl_channel_leave(struct mpool_call *call);
int mpool_ioctl_channel_fd(struct mpool_call *call);
int mpool_ioctl_channel_lanes(struct mpool_call *call);
int mpool_ioctl_channel_tray(struct mpool_call *call);
int mpool_ioctl_channel_notify(struct mpool_call *call);
int mpool_ioctl_channel_wait(struct mpool_call *call);
int mpool_ioctl_channel_invite(struct mpool_call *call);
int mpool_ioctl_channel(struct mpool_call *call);
int mpool_ioctl_member(struct mpool_call *call);

/* inspect.c */
int mpool_copy_entries(u64 address, u32 stride, const void *entries,
		       size_t size, u32 count);
int mpool_ioctl_info(struct mpool_call *call);
int mpool_ioctl_stats(struct mpool_call *call);
int mpool_ioctl_client(struct mpool_call *call);
int mpool_ioctl_names(struct mpool_call *call);
int mpool_ioctl_query(struct mpool_call *call);
int mpool_ioctl_map(struct mpool_call *call);
int mpool_ioctl_check(struct mpool_call *call);

/* mmap.c */
int mpool_mmap(struct file *file, struct vm_area_struct *vma);
int mpool_ioctl_reopen(struct mpool_call *call);

/**
 * mpool_respond() - copy an ioctl's argument back to the caller
 * @call: the ioctl
 *
 * If this fails the handler undoes its work. So a handler whose work cannot be
 * undone has nothing to copy back.
 *
 * Return: 0 or -EFAULT.
 */
static inline int mpool_respond(struct mpool_call *call)
{
	lockdep_assert_not_held(&call->client->pool->space.lock);
	return copy_to_user(call->user, call->arg, call->size) ? -EFAULT : 0;
}

#endif /* MPOOL_DEVICE_H */
