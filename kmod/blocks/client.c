// SPDX-License-Identifier: GPL-2.0-only
/* A client's life, from open to the release of all that it holds. */
#include <linux/anon_inodes.h>
#include <linux/cred.h>
#include <linux/module.h>
#include <linux/pid.h>
#include <linux/sched/signal.h>

#include "mpool.h"
#include "trace.h"

static struct mpool_client *client_create(struct mpool_pool *pool, u32 flags)
{
	static atomic64_t last_id;
	struct mpool_client *client;
	struct mpool_user *user;

	user = mpool_user_get(MPOOL_CLIENTS);
	if (IS_ERR(user))
		return ERR_CAST(user);
	client = mpool_new(pool, MPOOL_CLIENT);
	if (!client) {
		mpool_user_put(user, MPOOL_CLIENTS);
		return ERR_PTR(-ENOMEM);
	}
	client->pool = pool;
	client->user = user;
	client->pid = get_pid(task_tgid(current));
	client->uid = current_fsuid();
	INIT_LIST_HEAD(&client->holds);
	INIT_LIST_HEAD(&client->runs);
	INIT_LIST_HEAD(&client->inbox);
	init_waitqueue_head(&client->wait);
	mpool_control_init(client);
	if (flags & MEMPOOL_OPEN_OBSERVE)
		return client;

	client->writable = !(flags & MEMPOOL_OPEN_READ_ONLY);
	mutex_lock(&pool->lock);
	mpool_key_add(&pool->clients, &client->id,
		      atomic64_inc_return(&last_id));
	pool->stats.clients++;
	mutex_unlock(&pool->lock);
	return client;
}

static void drop_name_locked(struct mpool_client *client)
{
	if (client->name.text[0])
		rb_erase(&client->name.node, &client->pool->client_names);
	client->name.text[0] = 0;
}

static void let_go(struct mpool_client *client)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_hold *hold;
	struct mpool_run *run;

	mutex_lock(&pool->lock);
	trace_mpool_reclaim(client);
	client->closing = true;
	drop_name_locked(client);
	while (client->arriving) {
		mutex_unlock(&pool->lock);
		wait_event(client->wait, !READ_ONCE(client->arriving));
		mutex_lock(&pool->lock);
	}

	/* Runs first, so that no slot is made ready for this client again. */
	while ((run = list_first_entry_or_null(&client->runs, struct mpool_run,
					       in_owner))) {
		if (run->states)
			mpool_lease_stop_locked(pool, run);
		mpool_run_disown_relock(pool, run);
		mpool_pause_relock(pool);
	}
	while ((hold = list_first_entry_or_null(
			&client->holds, struct mpool_hold, in_client))) {
		hold->count = 1;
		mpool_hold_drop_relock(hold);
		mpool_pause_relock(pool);
	}

	mpool_control_sync_locked(client);
	rb_erase(&client->id.node, &pool->clients);
	pool->stats.clients--;
	mutex_unlock(&pool->lock);
}

static void client_destroy(struct mpool_client *client)
{
	if (!mpool_is_observer(client))
		let_go(client);
	mpool_control_destroy(client);
	put_pid(client->pid);
	mpool_user_put(client->user, MPOOL_CLIENTS);
	mpool_delete(client->pool, MPOOL_CLIENT, client);
}

/**
 * mpool_client_file() - make a new client and its file
 * @pool: a pool that the caller has joined; on success the file will leave it
 * @open_flags: &enum mempool_open_flags
 *
 * Return: the file, or an ERR_PTR().
 */
struct file *mpool_client_file(struct mpool_pool *pool, u32 open_flags)
{
	struct mpool_client *client = client_create(pool, open_flags);
	struct file *file;

	if (IS_ERR(client))
		return ERR_CAST(client);
	file = anon_inode_getfile("[mempool]", &mpool_fops, client,
				  client->writable ? O_RDWR : O_RDONLY);
	if (IS_ERR(file))
		client_destroy(client);
	return file;
}

/* Returns 0 if @client may be charged @bytes more, or -EDQUOT. */
int mpool_check_quota_locked(const struct mpool_client *client, u64 bytes)
{
	u64 quota = client->pool->config.quota;
	u64 charged = client->used_bytes + client->cached_bytes +
		      client->reserved_bytes;

	return quota && charged + bytes > quota ? -EDQUOT : 0;
}

int mpool_ioctl_set_name(struct mpool_call *call)
{
	struct mpool_client *client = call->client;
	struct mempool_ioc_name *arg = call->arg;
	struct mpool_pool *pool = client->pool;
	struct mpool_name *taken;
	int err = arg->name[0] ? mpool_name_check(arg->name) : 0;

	if (err)
		return err;
	mutex_lock(&pool->lock);
	taken = mpool_name_find(&pool->client_names, arg->name);
	if (taken && taken != &client->name) {
		err = -EEXIST;
	} else {
		drop_name_locked(client);
		strscpy_pad(client->name.text, arg->name, MEMPOOL_NAME_SIZE);
		if (arg->name[0])
			mpool_name_add(&pool->client_names, &client->name);
	}
	mutex_unlock(&pool->lock);
	return err;
}

static int mpool_open(struct inode *inode, struct file *file)
{
	bool writable = file->f_mode & FMODE_WRITE;
	struct mpool_client *client;
	struct mpool_pool *pool;

	if (!(file->f_mode & FMODE_READ))
		return -EACCES;
	pool = mpool_registry_join_default();
	client = client_create(pool, writable ? 0 : MEMPOOL_OPEN_READ_ONLY);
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

	client_destroy(client);
	mpool_registry_leave(pool, member);
	return 0;
}

const struct file_operations mpool_fops = {
	.owner = THIS_MODULE,
	.open = mpool_open,
	.release = mpool_release,
	.unlocked_ioctl = mpool_ioctl,
	.compat_ioctl = compat_ptr_ioctl,
	.mmap = mpool_mmap,
	.poll = mpool_poll,
};
