// SPDX-License-Identifier: GPL-2.0-only
/* The device node, and the files that stand for clients. */
#include <linux/anon_inodes.h>
#include <linux/miscdevice.h>
#include <linux/module.h>
#include <linux/poll.h>

#include "device.h"

static int mpool_open(struct inode *inode, struct file *file)
{
	bool writable = file->f_mode & FMODE_WRITE;
	struct mpool_client *client;
	struct mpool_pool *pool;

	if (!(file->f_mode & FMODE_READ))
		return -EACCES;
	pool = mpool_registry_join_default();
	client = mpool_client_create(pool,
				     writable ? 0 : MEMPOOL_OPEN_READ_ONLY);
	if (IS_ERR(client)) {
		mpool_registry_leave(pool, true);
		return PTR_ERR(client);
	}
	client->from_device = true;
	file->private_data = client;
	return nonseekable_open(inode, file);
}

static int mpool_release(struct inode *inode, struct file *file)
{
	struct mpool_client *client = file->private_data;
	bool member = !mpool_is_observer(client);
	struct mpool_pool *pool = client->pool;

	mpool_client_destroy(client);
	mpool_registry_leave(pool, member);
	return 0;
}

static __poll_t mpool_poll(struct file *file, struct poll_table_struct *table)
{
	struct mpool_client *client = file->private_data;

	poll_wait(file, &client->wait, table);
	return (list_empty(&client->inbox) ? 0 : EPOLLIN | EPOLLRDNORM) |
	       (READ_ONCE(client->may_give) ? EPOLLOUT | EPOLLWRNORM : 0);
}

static const struct file_operations mpool_fops = {
	.owner = THIS_MODULE,
	.open = mpool_open,
	.release = mpool_release,
	.unlocked_ioctl = mpool_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.mmap = mpool_mmap,
	.poll = mpool_poll,
};

/**
 * mpool_client_file() - make a new client and its file
 * @pool: a pool that the caller has joined; on success the file will leave it
 * @open_flags: &enum mempool_open_flags
 *
 * Return: the file, or an ERR_PTR().
 */
struct file *mpool_client_file(struct mpool_pool *pool, u32 open_flags)
{
	struct mpool_client *client = mpool_client_create(pool, open_flags);
	struct file *file;

	if (IS_ERR(client))
		return ERR_CAST(client);
	file = anon_inode_getfile("[mempool]", &mpool_fops, client,
				  client->writable ? O_RDWR : O_RDONLY);
	if (IS_ERR(file))
		mpool_client_destroy(client);
	return file;
}

static struct miscdevice mpool_device = {
	.minor = MISC_DYNAMIC_MINOR,
	.name = "mempool",
	.fops = &mpool_fops,
	.mode = 0660,
};

int mpool_device_init(void)
{
	return misc_register(&mpool_device);
}

void mpool_device_exit(void)
{
	misc_deregister(&mpool_device);
}
