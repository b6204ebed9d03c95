// SPDX-License-Identifier: GPL-2.0-only
/* Giving, sharing and receiving. */
#include <linux/poll.h>

#include "blocks.h"
#include "trace.h"
#include "wait.h"

int mpool_accept(struct mpool_client *client, u32 depth)
{
	if (depth > MEMPOOL_MAX_INBOX)
		return -EINVAL;
	mpool_lock(client->pool);
	client->inbox_depth = depth;
	mpool_inbox_changed_locked(client);
	mpool_unlock(client->pool);
	return 0;
}

static int check_receiver(struct mpool_client *to,
			  const struct mpool_block *block)
{
	if (!to)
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
	bool grant = arg->flags & MEMPOOL_WRITABLE, may_write;
	struct mpool_hold *own = NULL;
	struct mpool_block *block;
	struct mpool_client *to;
	int err;

	if (give) {
		own = mpool_hold_own_relock(from, arg->offset);
		if (IS_ERR(own))
			return PTR_ERR(own);
		block = own->block;
		may_write = own->writable;
	} else {
		block = mpool_block_to_share_relock(from, arg->offset,
						    &may_write);
		if (IS_ERR(block))
			return PTR_ERR(block);
	}
	if (grant && block->read_only)
		return -EROFS;
	if (grant && !may_write)
		return -EACCES;
	to = mpool_find_receiver(from->pool, arg->client);
	err = check_receiver(to, block);
	if (err)
		return err;

	message->sender = from->id.value;
	message->tag = arg->tag;
	message->queued = true;
	message->writable = to->writable && (give ? may_write : grant);
	mpool_hold_link_locked(message, block, to);
	trace_mpool_send(from->pool->id.value, from->id.value, arg->client,
			 arg->offset, block->size, arg->tag, give);
	if (give) {
		/* The receiver does not see it until the giver is out. */
		mpool_hold_drop_relock(own);
		/* If it has begun to end meanwhile, it drops the hold itself. */
		if (mpool_is_isolated(from->pool) &&
		    !mpool_find_receiver(from->pool, arg->client))
			return 0;
	}
	mpool_deliver_locked(message);
	return 0;
}

/* Put a hold in an inbox: the sender's own if @give, else a further one. */
int mpool_send(struct mpool_client *from, const struct mempool_ioc_send *arg,
	       bool give)
{
	struct mpool_pool *pool = from->pool;
	struct mpool_hold *message = mpool_new_for(from, MPOOL_HOLD);
	unsigned int tries = 0;
	int err;

	if (IS_ERR(message))
		return PTR_ERR(message);
	mpool_lock(pool);
	WRITE_ONCE(from->may_give, false);
	do
		err = send_relock(from, message, arg, give);
	while (err == -EDQUOT &&
	       mpool_find_room_relock(mpool_find_receiver(pool, arg->client),
				      err, &tries));
	if (err == -EXFULL)
		mpool_watch_inbox_relock(from, arg->client);
	mpool_unlock(pool);
	if (err)
		mpool_delete(pool, MPOOL_HOLD, message);
	return err;
}

/* Take the oldest hold off the inbox's list, and describe it. */
static struct mpool_hold *take_oldest(struct mpool_client *client,
				      struct mempool_ioc_receive *arg)
{
	struct mpool_hold *hold;

	mpool_lock(client->pool);
	hold = list_first_entry_or_null(&client->inbox, struct mpool_hold,
					in_inbox);
	if (hold) {
		list_del_init(&hold->in_inbox);
		arg->client = hold->sender;
		arg->tag = hold->tag;
		arg->offset = U64_MAX;
		arg->size = 0;
		arg->state = MEMPOOL_CLIENT_ENDED;
	}
	if (hold && hold->block) {
		arg->offset = hold->block->offset;
		arg->size = hold->block->size;
		arg->state = mpool_block_state(hold->block, client) |
			     MEMPOOL_BLOCK_HELD;
		if (hold->writable && !hold->block->read_only)
			arg->state |= MEMPOOL_BLOCK_WRITABLE;
	}
	mpool_unlock(client->pool);
	return hold;
}

/* Returns the oldest hold, for mpool_receive_end(), or an ERR_PTR(). */
struct mpool_hold *mpool_receive_begin(struct mpool_client *client,
				       struct mempool_ioc_receive *arg)
{
	struct mpool_hold *hold;
	ktime_t deadline;
	int err = mpool_deadline(arg->timeout_ns, &deadline);

	while (!err) {
		hold = take_oldest(client, arg);
		if (hold)
			return hold;
		if (!deadline)
			return ERR_PTR(-EAGAIN);
		err = mpool_wait(client->wait, !list_empty(&client->inbox),
				 deadline);
	}
	return ERR_PTR(err);
}

/* If the client could not be @told, the block stays first in its inbox. */
void mpool_receive_end(struct mpool_hold *hold, bool told)
{
	struct mpool_client *client = hold->client;

	mpool_lock(client->pool);
	if (told && !hold->block) {
		mpool_notice_delete(hold);
	} else if (told) {
		trace_mpool_receive(client->pool->id.value, client->id.value,
				    hold->block->offset, hold->block->size);
		mpool_hold_activate_locked(hold);
		mpool_inbox_changed_locked(client);
	} else {
		list_add(&hold->in_inbox, &client->inbox);
		wake_up_poll(&client->wait, EPOLLIN | EPOLLRDNORM);
	}
	mpool_unlock(client->pool);
}
