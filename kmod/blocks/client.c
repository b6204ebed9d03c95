// SPDX-License-Identifier: GPL-2.0-only
/* A client's life, from open to the release of all that it holds. */
#include <linux/cred.h>
#include <linux/pid.h>
#include <linux/sched/signal.h>

#include "channel.h"
#include "shelf.h"
#include "trace.h"

/* @flags are &enum mempool_open_flags. Returns the client or an ERR_PTR(). */
struct mpool_client *mpool_client_create(struct mpool_pool *pool, u32 flags)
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
	client->account.space = &pool->space;
	client->user = user;
	/* The default pool is everybody's, so each user pays for its own part. */
	client->account.payer = strcmp(pool->name.text, MEMPOOL_DEFAULT_NAME) ?
					pool->space.user :
					user;
	client->pid = get_pid(task_tgid(current));
	client->uid = current_fsuid();
	INIT_LIST_HEAD(&client->holds);
	INIT_LIST_HEAD(&client->labels);
	INIT_LIST_HEAD(&client->members);
	INIT_LIST_HEAD(&client->inbox);
	INIT_LIST_HEAD(&client->watchers[MPOOL_ROOM]);
	INIT_LIST_HEAD(&client->watchers[MPOOL_END]);
	init_waitqueue_head(&client->wait);
	mpool_control_init(client);
	if (flags & MEMPOOL_OPEN_OBSERVE)
		return client;

	client->writable = !(flags & MEMPOOL_OPEN_READ_ONLY);
	mpool_lock(pool);
	client->account.id = atomic64_inc_return(&last_id);
	mpool_key_add(&pool->clients, &client->id, client->account.id);
	pool->stats.clients++;
	mpool_unlock(pool);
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
	bool last;

	mpool_lock(pool);
	trace_mpool_reclaim(pool->id.value, client->id.value,
			    client->account.used_bytes +
				    client->account.cached_bytes);
	client->closing = true;
	drop_name_locked(client);

	mpool_names_end_relock(client);
	mpool_members_end_relock(client);
	/* Runs before holds, so that no slot is made ready for this client again. */
	while ((run = mpool_owned_run(mpool_key_from(&client->runs, 0)))) {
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

	mpool_watches_end_relock(client);
	mpool_control_sync_locked(client);
	rb_erase(&client->id.node, &pool->clients);
	/* It may have died between freeing a slot of a shelf and telling of it. */
	mpool_tables_tell_locked(pool);
	last = !--pool->stats.clients;
	/* Nobody is left to use the empty shelves and the warm pages again. */
	if (last)
		mpool_shelves_trim_relock(pool);
	mpool_unlock(pool);
	if (last) {
		mpool_tables_drop(pool);
		mpool_space_trim(&pool->space);
	}
}

void mpool_client_destroy(struct mpool_client *client)
{
	if (!mpool_is_observer(client))
		let_go(client);
	mpool_control_destroy(client);
	put_pid(client->pid);
	mpool_user_put(client->user, MPOOL_CLIENTS);
	mpool_delete(client->pool, MPOOL_CLIENT, client);
}

int mpool_client_set_name(struct mpool_client *client, const char *name)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_name *taken;
	int err = name[0] ? mpool_name_check(name) : 0;

	if (err)
		return err;
	mpool_lock(pool);
	taken = mpool_name_find(&pool->client_names, name);
	if (taken && taken != &client->name) {
		err = -EEXIST;
	} else {
		drop_name_locked(client);
		strscpy_pad(client->name.text, name, MEMPOOL_NAME_SIZE);
		if (name[0])
			mpool_name_add(&pool->client_names, &client->name);
	}
	mpool_unlock(pool);
	return err;
}
