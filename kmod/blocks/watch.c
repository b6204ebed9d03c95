// SPDX-License-Identifier: GPL-2.0-only
/* One client watches another: for room in its inbox, or for its end. */
#include <linux/poll.h>

#include "blocks.h"

static u64 key_of(u64 target, enum mpool_event event)
{
	return target * MPOOL_EVENTS + event;
}

static struct mpool_watch *watch_of(struct mpool_key *key)
{
	return mpool_entry(key, struct mpool_watch, in_watcher);
}

static struct mpool_watch *find_watch(struct mpool_client *watcher,
				      const struct mpool_client *target,
				      enum mpool_event event)
{
	return watch_of(mpool_key_find(&watcher->watches,
				       key_of(target->id.value, event)));
}

static void unlink_watch(struct mpool_watch *watch)
{
	rb_erase(&watch->in_watcher.node, &watch->notice.client->watches);
	list_del(&watch->in_target);
}

static void end_watch(struct mpool_watch *watch)
{
	unlink_watch(watch);
	mpool_delete(watch->notice.client->pool, MPOOL_WATCH, watch);
}

/* Returns the watch, which may be there already, or an ERR_PTR(). */
static struct mpool_watch *watch_relock(struct mpool_client *watcher, u64 id,
					enum mpool_event event)
{
	struct mpool_pool *pool = watcher->pool;
	struct mpool_client *target = mpool_find_receiver(pool, id);
	struct mpool_watch *watch, *spare;

	watch = target ? find_watch(watcher, target, event) : ERR_PTR(-ESRCH);
	if (watch)
		return watch;
	mpool_unlock(pool);
	spare = mpool_new_for(watcher, MPOOL_WATCH);
	mpool_lock(pool);

	target = mpool_find_receiver(pool, id);
	watch = target ? find_watch(watcher, target, event) : ERR_PTR(-ESRCH);
	if (watch || IS_ERR(spare)) {
		mpool_delete(pool, MPOOL_WATCH, spare);
		return watch ?: spare;
	}
	spare->notice.client = watcher;
	spare->notice.sender = id;
	mpool_key_add(&watcher->watches, &spare->in_watcher, key_of(id, event));
	list_add_tail(&spare->in_target, &target->watchers[event]);
	return spare;
}

static void tell_of_room(struct mpool_client *watcher)
{
	WRITE_ONCE(watcher->may_give, true);
	wake_up_poll(&watcher->wait, EPOLLOUT | EPOLLWRNORM);
}

/* If @client's inbox would no longer refuse a block as full, say so. */
void mpool_inbox_changed_locked(struct mpool_client *client)
{
	struct mpool_watch *watch, *next;

	if (client->inbox_depth &&
	    client->inbox_length >= client->inbox_depth && !client->closing)
		return;
	list_for_each_entry_safe(watch, next, &client->watchers[MPOOL_ROOM],
				 in_target) {
		tell_of_room(watch->notice.client);
		end_watch(watch);
	}
}

/* The inbox of the client with this id has refused @watcher as full. */
void mpool_watch_inbox_relock(struct mpool_client *watcher, u64 id)
{
	/* With no watch it is better to wake the watcher too soon than never. */
	if (IS_ERR(watch_relock(watcher, id, MPOOL_ROOM)))
		tell_of_room(watcher);
	else
		mpool_inbox_changed_locked(
			mpool_find_receiver(watcher->pool, id));
}

/* As MEMPOOL_IOC_WATCH. */
int mpool_watch(struct mpool_client *watcher,
		const struct mempool_ioc_watch *arg)
{
	struct mpool_client *target;
	struct mpool_watch *watch;

	mpool_lock(watcher->pool);
	if (arg->flags & MEMPOOL_WATCH_CANCEL) {
		target = mpool_find_receiver(watcher->pool, arg->client);
		watch = target ? find_watch(watcher, target, MPOOL_END) ?:
				 ERR_PTR(-ENOENT) :
				 ERR_PTR(-ESRCH);
		if (!IS_ERR(watch))
			end_watch(watch);
	} else {
		watch = watch_relock(watcher, arg->client, MPOOL_END);
		if (!IS_ERR(watch))
			watch->notice.tag = arg->tag;
	}
	mpool_unlock(watcher->pool);
	return PTR_ERR_OR_ZERO(watch);
}

/* A notice, which is an inbox's entry with no block, has been received. */
void mpool_notice_delete(struct mpool_hold *notice)
{
	mpool_delete(notice->client->pool, MPOOL_WATCH,
		     container_of(notice, struct mpool_watch, notice));
}

/* @client is ending, and holds nothing any more. Tell those who asked. */
void mpool_watches_end_relock(struct mpool_client *client)
{
	struct mpool_watch *watch;
	struct mpool_hold *notice;

	while ((watch = watch_of(mpool_key_from(&client->watches, 0)))) {
		end_watch(watch);
		mpool_pause_relock(client->pool);
	}
	while ((notice = list_first_entry_or_null(
			&client->inbox, struct mpool_hold, in_inbox))) {
		list_del(&notice->in_inbox);
		mpool_notice_delete(notice);
		mpool_pause_relock(client->pool);
	}
	mpool_inbox_changed_locked(client);
	while ((watch = list_first_entry_or_null(&client->watchers[MPOOL_END],
						 struct mpool_watch,
						 in_target))) {
		unlink_watch(watch);
		mpool_deliver_locked(&watch->notice);
		mpool_pause_relock(client->pool);
	}
}
