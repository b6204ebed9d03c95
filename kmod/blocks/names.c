// SPDX-License-Identifier: GPL-2.0-only
/* Blocks' names: publishing, claiming, looking up and listing. */
#include <linux/cred.h>
#include <linux/pid.h>
#include <linux/sched/signal.h>

#include "blocks.h"
#include "wait.h"

unsigned long mpool_max_names = 1 << 16;

static struct mpool_label *label_of(const struct mpool_name *name)
{
	return mpool_entry(name, struct mpool_label, name);
}

static struct mpool_label *find_label(struct mpool_pool *pool, const char *name)
{
	return label_of(mpool_name_find(&pool->names.labels, name));
}

static bool is_claim_of(const struct mpool_label *label,
			const struct mpool_client *client)
{
	return !label->block && label->publisher == client->id.value;
}

static bool may_remove(const struct mpool_label *label,
		       const struct mpool_client *client)
{
	return is_claim_of(label, client) ||
	       uid_eq(label->uid, current_fsuid()) ||
	       mpool_pool_is_mine(client->pool);
}

static bool names_are_spent(const struct mpool_pool *pool)
{
	return pool->stats.names + pool->names.claims >=
	       READ_ONCE(mpool_max_names);
}

static struct mpool_label *new_label(struct mpool_client *client,
				     const char *name, u32 flags)
{
	struct mpool_label *label = mpool_new_for(client, MPOOL_LABEL);

	if (IS_ERR(label))
		return label;
	strscpy(label->name.text, name, sizeof(label->name.text));
	INIT_LIST_HEAD(&label->in_publisher);
	label->publisher = client->id.value;
	label->uid = current_fsuid();
	label->flags = flags;
	return label;
}

static void wake_lookups_locked(struct mpool_names *names)
{
	WRITE_ONCE(names->changes, names->changes + 1);
	wake_up_all(&names->wait);
}

/* Of two labels with one name, the caller removes the older before it unlocks. */
static void add_label_locked(struct mpool_client *client,
			     struct mpool_label *label)
{
	struct mpool_pool *pool = client->pool;

	mpool_name_add(&pool->names.labels, &label->name);
	if (label->flags & (MEMPOOL_NAME_TRANSIENT | MEMPOOL_NAME_CLAIM))
		list_add(&label->in_publisher, &client->labels);
	if (!label->block) {
		pool->names.claims++;
		return;
	}
	label->block->refs++;
	label->block->names++;
	mpool_count_kept_data(pool, &pool->stats.names, 1);
	wake_lookups_locked(&pool->names);
}

static void remove_label_relock(struct mpool_pool *pool,
				struct mpool_label *label)
{
	struct mpool_block *block = label->block;

	rb_erase(&label->name.node, &pool->names.labels);
	list_del(&label->in_publisher);
	mpool_delete(pool, MPOOL_LABEL, label);
	if (!block) {
		pool->names.claims--;
		wake_lookups_locked(&pool->names);
		return;
	}
	block->names--;
	mpool_count_kept_data(pool, &pool->stats.names, -1);
	mpool_block_put_relock(pool, block);
}

static int publish_relock(struct mpool_client *client,
			  const struct mempool_ioc_publish *arg,
			  struct mpool_label *label)
{
	bool writable = arg->flags & MEMPOOL_WRITABLE, may_write;
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block;
	struct mpool_label *old;

	block = mpool_block_to_share_relock(client, arg->offset, &may_write);
	if (IS_ERR(block))
		return PTR_ERR(block);
	if (writable && block->read_only)
		return -EROFS;
	if (writable && !may_write)
		return -EACCES;
	old = find_label(pool, arg->name);
	if (old && !is_claim_of(old, client) &&
	    !(arg->flags & MEMPOOL_NAME_REPLACE))
		return -EEXIST;
	if (old && !may_remove(old, client))
		return -EPERM;
	if (!old && names_are_spent(pool))
		return -ETOOMANYREFS;
	if (block->refs >= MEMPOOL_MAX_HOLDERS)
		return -EMLINK;

	label->block = block;
	add_label_locked(client, label);
	if (old)
		remove_label_relock(pool, old);
	return 0;
}

int mpool_publish(struct mpool_client *client,
		  const struct mempool_ioc_publish *arg)
{
	struct mpool_pool *pool = client->pool;
	int err = mpool_name_check(arg->name);
	struct mpool_label *label;

	if (err)
		return err;
	if (arg->timeout_ns)
		return -EOPNOTSUPP;
	label = new_label(client, arg->name,
			  arg->flags & ~MEMPOOL_NAME_REPLACE);
	if (IS_ERR(label))
		return PTR_ERR(label);

	mpool_lock(pool);
	err = publish_relock(client, arg, label);
	mpool_unlock(pool);
	if (err)
		mpool_delete(pool, MPOOL_LABEL, label);
	return err;
}

int mpool_unpublish(struct mpool_client *client,
		    const struct mempool_ioc_name *arg)
{
	struct mpool_pool *pool = client->pool;
	int err = mpool_name_check(arg->name);
	struct mpool_label *label;

	if (err)
		return err;
	mpool_lock(pool);
	label = find_label(pool, arg->name);
	if (!label ||
	    ((arg->flags & MEMPOOL_NAME_CLAIM) && !is_claim_of(label, client)))
		err = -ENOENT;
	else if (may_remove(label, client))
		remove_label_relock(pool, label);
	else
		err = -EPERM;
	mpool_unlock(pool);
	return err;
}

/* A lookup's records, made beforehand. Each is NULL once it has been used. */
struct spares {
	struct mpool_hold *hold;
	struct mpool_label *claim;
};

/* Returns as mpool_lookup_begin(), with -ENOENT where waiting could help. */
static struct mpool_block *lookup_locked(struct mpool_client *client,
					 struct mempool_ioc_publish *arg,
					 struct spares *spares)
{
	struct mpool_label *label = find_label(client->pool, arg->name);
	bool writable = arg->flags & MEMPOOL_WRITABLE;
	int err;

	if (!label && spares->claim) {
		if (names_are_spent(client->pool))
			return ERR_PTR(-ETOOMANYREFS);
		add_label_locked(client, spares->claim);
		spares->claim = NULL;
		return NULL;
	}
	if (!label || !label->block)
		return ERR_PTR(-ENOENT);
	if (writable && label->block->read_only)
		return ERR_PTR(-EROFS);
	if (writable &&
	    !((label->flags & MEMPOOL_WRITABLE) && client->writable))
		return ERR_PTR(-EACCES);
	err = mpool_hold_add_locked(client, label->block, spares->hold, false);
	if (err)
		return ERR_PTR(err);
	spares->hold = NULL;
	arg->offset = label->block->offset;
	arg->size = label->block->size;
	label->block->refs++;
	return label->block;
}

static struct mpool_block *await_name(struct mpool_client *client,
				      struct mempool_ioc_publish *arg,
				      struct spares *spares, ktime_t deadline)
{
	struct mpool_names *names = &client->pool->names;
	struct mpool_block *block;
	unsigned int tries = 0;
	unsigned long seen;
	int err;

	for (;;) {
		mpool_lock(client->pool);
		do {
			/* With the lookup, before anything can unlock. */
			seen = names->changes;
			block = lookup_locked(client, arg, spares);
			err = PTR_ERR_OR_ZERO(block);
		} while (mpool_find_room_relock(client, err, &tries));
		mpool_unlock(client->pool);
		if (err != -ENOENT)
			return block;
		if (!deadline)
			return spares->claim ? ERR_PTR(-EAGAIN) : block;
		/* Other names may change so often that the wait never sleeps. */
		if (ktime_after(ktime_get(), deadline))
			return ERR_PTR(-ETIMEDOUT);
		if (signal_pending(current))
			return ERR_PTR(mpool_interrupted(deadline));
		err = mpool_wait(names->wait, READ_ONCE(names->changes) != seen,
				 deadline);
		if (err)
			return ERR_PTR(err);
	}
}

/**
 * mpool_lookup_begin() - take a read-only hold on a published block
 * @client: the caller
 * @arg: as for MEMPOOL_IOC_LOOKUP, with the answer filled in
 *
 * Return: the block with a reference for mpool_lookup_end(), NULL if the caller
 * has claimed the name, or an ERR_PTR().
 */
struct mpool_block *mpool_lookup_begin(struct mpool_client *client,
				       struct mempool_ioc_publish *arg)
{
	bool claim = arg->flags & MEMPOOL_NAME_CLAIM;
	struct spares spares = {};
	struct mpool_block *block;
	ktime_t deadline;
	int err;

	err = mpool_name_check(arg->name) ?:
		      mpool_deadline(arg->timeout_ns, &deadline);
	if (err)
		return ERR_PTR(err);
	if (claim && !client->writable)
		return ERR_PTR(-EACCES);
	spares.hold = mpool_new_for(client, MPOOL_HOLD);
	if (IS_ERR(spares.hold))
		return ERR_CAST(spares.hold);
	if (claim)
		spares.claim = new_label(client, arg->name, MEMPOOL_NAME_CLAIM);
	block = IS_ERR(spares.claim) ?
			ERR_CAST(spares.claim) :
			await_name(client, arg, &spares, deadline);
	if (spares.hold)
		mpool_delete(client->pool, MPOOL_HOLD, spares.hold);
	if (!IS_ERR_OR_NULL(spares.claim))
		mpool_delete(client->pool, MPOOL_LABEL, spares.claim);
	return block;
}

/*
 * The right to write comes only once the client has been @told, since a free
 * would not take it back.
 */
void mpool_lookup_end(struct mpool_client *client, struct mpool_block *block,
		      bool writable, bool told)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_hold *hold;

	mpool_lock(pool);
	hold = mpool_hold_find(block, client);
	if (hold && told)
		hold->writable |= writable;
	else if (hold)
		mpool_hold_drop_relock(hold);
	mpool_block_put_relock(pool, block);
	mpool_unlock(pool);
}

/* As MEMPOOL_IOC_NAMES. */
int mpool_next_name(struct mpool_client *client, struct mempool_name_info *info)
{
	struct mpool_pool *pool = client->pool;
	int err = info->name[0] ? mpool_name_check(info->name) : 0;
	struct mpool_client *publisher;
	struct mpool_label *label;
	struct mpool_block *block;

	if (err)
		return err;
	mpool_lock(pool);
	label = label_of(mpool_name_after(&pool->names.labels, info->name));
	if (label) {
		block = label->block;
		publisher = mpool_find_receiver(pool, label->publisher);
		info->offset = block ? block->offset : U64_MAX;
		info->size = block ? block->size : 0;
		info->state = block ? mpool_block_state(block, client) : 0;
		info->client = label->publisher;
		info->pid = publisher ? pid_vnr(publisher->pid) : 0;
		info->uid = from_kuid_munged(current_user_ns(), label->uid);
		info->name_flags = label->flags;
		strscpy_pad(info->name, label->name.text, sizeof(info->name));
	}
	mpool_unlock(pool);
	return label ? 0 : -ENOENT;
}

/* @client is ending, and so do its claims and its transient names. */
void mpool_names_end_relock(struct mpool_client *client)
{
	struct mpool_label *label;

	while ((label = list_first_entry_or_null(
			&client->labels, struct mpool_label, in_publisher))) {
		remove_label_relock(client->pool, label);
		mpool_pause_relock(client->pool);
	}
}

/* The pool is ending. */
void mpool_drop_names_relock(struct mpool_pool *pool)
{
	struct rb_node *node;

	while ((node = pool->names.labels.rb_node)) {
		remove_label_relock(pool, label_of(mpool_name_of(node)));
		mpool_pause_relock(pool);
	}
}
