// SPDX-License-Identifier: GPL-2.0-only
/* Giving, sharing and receiving. */
#include <linux/poll.h>

#include "mpool.h"
#include "trace.h"

__poll_t mpool_poll(struct file *file, struct poll_table_struct *table)
{
	struct mpool_client *client = file->private_data;

	poll_wait(file, &client->wait, table);
	return list_empty(&client->inbox) ? 0 : EPOLLIN | EPOLLRDNORM;
}

static void wake_receiver(struct mpool_client *client)
{
	wake_up_poll(&client->wait, EPOLLIN | EPOLLRDNORM);
}

int mpool_ioctl_accept(struct mpool_call *call)
{
	struct mpool_client *client = call->client;
	struct mempool_ioc_accept *arg = call->arg;

	if (arg->reserved)
		return -EOPNOTSUPP;
	if (arg->depth > MEMPOOL_MAX_INBOX)
		return -EINVAL;
	mutex_lock(&client->pool->lock);
	client->inbox_depth = arg->depth;
	mutex_unlock(&client->pool->lock);
	return 0;
}

static int check_receiver(struct mpool_client *to,
			  const struct mpool_block *block)
{
	if (!to || to->closing)
		return -ESRCH;
	if (!to->inbox_depth)
		return -ECONNREFUSED;
	if (to->inbox_length >= to->inbox_depth)
		return -EXFULL;
	return mpool_hold_admit_locked(to, block);
}

static int send_relock(struct mpool_client *from, struct mpool_hold *message,
		       const struct mempool_ioc_send *arg, bool give)
{
	struct mpool_hold *own = mpool_hold_own_relock(from, arg->offset);
	bool grant = arg->flags & MEMPOOL_WRITABLE;
	struct mpool_client *to;
	int err;

	if (IS_ERR(own))
		return PTR_ERR(own);
	if (grant && own->block->read_only)
		return -EROFS;
	if (grant && !own->writable)
		return -EACCES;
	to = mpool_client_of(mpool_key_find(&from->pool->clients, arg->client));
	err = check_receiver(to, own->block);
	if (err)
		return err;

	message->sender = from->id.value;
	message->tag = arg->tag;
	message->queued = true;
	message->writable = to->writable && (give ? own->writable : grant);
	mpool_hold_link_locked(message, own->block, to);
	trace_mpool_send(message, give);
	if (give) {
		/* The receiver cannot end, or see it, until the giver is out. */
		WRITE_ONCE(to->arriving, to->arriving + 1);
		mpool_hold_drop_relock(own);
		WRITE_ONCE(to->arriving, to->arriving - 1);
	}
	list_add_tail(&message->in_inbox, &to->inbox);
	wake_receiver(to);
	return 0;
}

static int send(struct mpool_call *call, bool give)
{
	struct mpool_pool *pool = call->client->pool;
	struct mpool_hold *message = mpool_new(pool, MPOOL_HOLD);
	int err;

	if (!message)
		return -ENOMEM;
	mutex_lock(&pool->lock);
	err = send_relock(call->client, message, call->arg, give);
	mutex_unlock(&pool->lock);
	if (err)
		mpool_delete(pool, MPOOL_HOLD, message);
	return err;
}

int mpool_ioctl_give(struct mpool_call *call)
{
	return send(call, true);
}

int mpool_ioctl_share(struct mpool_call *call)
{
	return send(call, false);
}

/* Take the oldest hold off the inbox's list, and describe it. */
static struct mpool_hold *take_oldest(struct mpool_client *client,
				      struct mempool_ioc_receive *arg)
{
	struct mpool_hold *hold;

	mutex_lock(&client->pool->lock);
	hold = list_first_entry_or_null(&client->inbox, struct mpool_hold,
					in_inbox);
	if (hold) {
		list_del_init(&hold->in_inbox);
		arg->offset = hold->block->offset;
		arg->size = hold->block->size;
		arg->client = hold->sender;
		arg->tag = hold->tag;
		arg->state = mpool_block_state(hold->block, client) |
			     MEMPOOL_BLOCK_HELD;
		if (hold->writable && !hold->block->read_only)
			arg->state |= MEMPOOL_BLOCK_WRITABLE;
	}
	mutex_unlock(&client->pool->lock);
	return hold;
}

int mpool_ioctl_receive(struct mpool_call *call)
{
	struct mempool_ioc_receive *arg = call->arg;
	struct mpool_client *client = call->client;
	struct mpool_hold *hold;
	ktime_t deadline;
	int err;

	if (arg->reserved)
		return -EOPNOTSUPP;
	err = mpool_deadline(arg->timeout_ns, &deadline);
	if (err)
		return err;
	while (!(hold = take_oldest(client, arg))) {
		if (!deadline)
			return -EAGAIN;
		err = mpool_wait(client->wait, !list_empty(&client->inbox),
				 deadline);
		if (err)
			return err;
	}

	/* If the caller cannot be told, the block stays first in the inbox. */
	err = mpool_respond(call);
	mutex_lock(&client->pool->lock);
	if (err) {
		list_add(&hold->in_inbox, &client->inbox);
		wake_receiver(client);
	} else {
		trace_mpool_receive(client, arg->offset, arg->size);
		mpool_hold_activate_locked(hold);
	}
	mutex_unlock(&client->pool->lock);
	return err;
}
