// SPDX-License-Identifier: GPL-2.0-only
/* Blocks that everyone can reach or rely on: sealed, kept and published ones. */
#include <linux/cred.h>
#include <linux/module.h>

#include "blocks.h"

unsigned long mpool_max_names = 1 << 16;

static struct mpool_label *find_label(struct mpool_pool *pool, const char *name)
{
	return mpool_entry(mpool_name_find(&pool->labels, name),
			   struct mpool_label, name);
}

/* Data that outlives every client pins the module, or rmmod would lose it. */
static void count_kept_data(struct mpool_pool *pool, u64 *counter, int sign)
{
	if (!pool->stats.kept_blocks && !pool->stats.names)
		__module_get(THIS_MODULE);
	*counter += sign;
	pool->space.changes++;
	if (!pool->stats.kept_blocks && !pool->stats.names)
		module_put(THIS_MODULE);
}

static struct mpool_hold *writable_hold_relock(struct mpool_client *client,
					       u64 offset)
{
	struct mpool_hold *hold = mpool_hold_own_relock(client, offset);

	return IS_ERR(hold) || hold->writable ? hold : ERR_PTR(-EACCES);
}

int mpool_seal(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block;
	struct mpool_hold *hold;

	mpool_lock(pool);
	hold = writable_hold_relock(client, offset);
	if (!IS_ERR(hold) && !hold->block->sealed) {
		block = hold->block;
		block->read_only = true;
		block->refs++;
		if (mpool_is_isolated(pool)) {
			/* From all: only then can no pin hide among mappings. */
			mpool_unlock(pool);
			mpool_store_revoke(&pool->space, block->offset,
					   block->offset + block->size, true);
			mpool_lock(pool);
		}
		block->sealed = true;
		mpool_block_put_relock(pool, block);
	}
	mpool_unlock(pool);
	return PTR_ERR_OR_ZERO(hold);
}

int mpool_keep(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_hold *hold;
	int err;

	mpool_lock(pool);
	hold = writable_hold_relock(client, offset);
	err = PTR_ERR_OR_ZERO(hold);
	if (!err && hold->block->kept)
		err = -EEXIST;
	if (!err) {
		hold->block->kept = true;
		hold->block->refs++;
		count_kept_data(pool, &pool->stats.kept_blocks, 1);
		mpool_hold_drop_relock(hold);
	}
	mpool_unlock(pool);
	return err;
}

void mpool_unkeep_relock(struct mpool_pool *pool, struct mpool_block *block)
{
	block->kept = false;
	count_kept_data(pool, &pool->stats.kept_blocks, -1);
	mpool_block_put_relock(pool, block);
}

/* Takes @spare, unless it fails. */
static int add_hold_locked(struct mpool_client *client,
			   struct mpool_block *block, struct mpool_hold *spare,
			   bool writable)
{
	int err = 0;

	if (!mpool_hold_find(block, client))
		err = mpool_hold_admit_locked(client, block);
	if (err)
		return err;
	spare->queued = true;
	spare->writable = writable;
	mpool_hold_link_locked(spare, block, client);
	mpool_hold_activate_locked(spare);
	return 0;
}

static int hold_kept_locked(struct mpool_client *client, u64 offset,
			    struct mpool_hold *spare)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_block *block = mpool_block_at_locked(pool, offset);

	if (block && block->kept)
		return add_hold_locked(client, block, spare, client->writable);
	if (block ||
	    mpool_is_live_slot(mpool_locate_locked(pool, offset), offset))
		return -EPERM;
	return -ENOENT;
}

int mpool_hold(struct mpool_client *client, u64 offset)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_hold *spare = mpool_new_for(client, MPOOL_HOLD);
	unsigned int tries = 0;
	int err;

	if (IS_ERR(spare))
		return PTR_ERR(spare);
	mpool_lock(pool);
	do
		err = hold_kept_locked(client, offset, spare);
	while (mpool_find_room_relock(client, err, &tries));
	mpool_unlock(pool);
	if (err)
		mpool_delete(pool, MPOOL_HOLD, spare);
	return err;
}

static int publish_relock(struct mpool_client *client, u64 offset,
			  struct mpool_label *label)
{
	struct mpool_hold *hold = mpool_hold_own_relock(client, offset);
	struct mpool_pool *pool = client->pool;

	if (IS_ERR(hold))
		return PTR_ERR(hold);
	if (label->writable && hold->block->read_only)
		return -EROFS;
	if (label->writable && !hold->writable)
		return -EACCES;
	if (find_label(pool, label->name.text))
		return -EEXIST;
	if (pool->stats.names >= READ_ONCE(mpool_max_names))
		return -ETOOMANYREFS;
	if (hold->block->refs >= MEMPOOL_MAX_HOLDERS)
		return -EMLINK;

	label->block = hold->block;
	label->block->refs++;
	label->block->names++;
	mpool_name_add(&pool->labels, &label->name);
	count_kept_data(pool, &pool->stats.names, 1);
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
	label = mpool_new_for(client, MPOOL_LABEL);
	if (IS_ERR(label))
		return PTR_ERR(label);
	strscpy(label->name.text, arg->name, sizeof(label->name.text));
	label->uid = current_fsuid();
	label->writable = arg->flags & MEMPOOL_WRITABLE;

	mpool_lock(pool);
	err = publish_relock(client, arg->offset, label);
	mpool_unlock(pool);
	if (err)
		mpool_delete(pool, MPOOL_LABEL, label);
	return err;
}

static void unpublish_relock(struct mpool_pool *pool, struct mpool_label *label)
{
	struct mpool_block *block = label->block;

	rb_erase(&label->name.node, &pool->labels);
	mpool_delete(pool, MPOOL_LABEL, label);
	block->names--;
	count_kept_data(pool, &pool->stats.names, -1);
	mpool_block_put_relock(pool, block);
}

int mpool_unpublish(struct mpool_client *client, const char *name)
{
	struct mpool_pool *pool = client->pool;
	int err = mpool_name_check(name);
	struct mpool_label *label;

	if (err)
		return err;
	mpool_lock(pool);
	label = find_label(pool, name);
	if (!label)
		err = -ENOENT;
	else if (uid_eq(label->uid, current_fsuid()) ||
		 mpool_pool_is_mine(pool))
		unpublish_relock(pool, label);
	else
		err = -EPERM;
	mpool_unlock(pool);
	return err;
}

/* Takes a read-only hold, and returns the block with one more reference. */
static struct mpool_block *lookup_locked(struct mpool_client *client,
					 struct mempool_ioc_publish *arg,
					 struct mpool_hold *spare)
{
	struct mpool_label *label = find_label(client->pool, arg->name);
	bool writable = arg->flags & MEMPOOL_WRITABLE;
	int err;

	if (!label)
		return ERR_PTR(-ENOENT);
	if (writable && label->block->read_only)
		return ERR_PTR(-EROFS);
	if (writable && !(label->writable && client->writable))
		return ERR_PTR(-EACCES);
	err = add_hold_locked(client, label->block, spare, false);
	if (err)
		return ERR_PTR(err);
	arg->offset = label->block->offset;
	arg->size = label->block->size;
	label->block->refs++;
	return label->block;
}

/* Returns the block, for mpool_lookup_end(), or an ERR_PTR(). */
struct mpool_block *mpool_lookup_begin(struct mpool_client *client,
				       struct mempool_ioc_publish *arg)
{
	struct mpool_pool *pool = client->pool;
	int err = mpool_name_check(arg->name);
	struct mpool_block *block;
	struct mpool_hold *hold;
	unsigned int tries = 0;

	if (err)
		return ERR_PTR(err);
	hold = mpool_new_for(client, MPOOL_HOLD);
	if (IS_ERR(hold))
		return ERR_CAST(hold);
	mpool_lock(pool);
	do
		block = lookup_locked(client, arg, hold);
	while (IS_ERR(block) &&
	       mpool_find_room_relock(client, PTR_ERR(block), &tries));
	mpool_unlock(pool);
	if (IS_ERR(block))
		mpool_delete(pool, MPOOL_HOLD, hold);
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

/* The pool is ending: it has no clients, so these are all the holders left. */
void mpool_drop_kept_data_relock(struct mpool_pool *pool)
{
	struct mpool_range *range;
	struct mpool_place place;

	while (pool->labels.rb_node) {
		unpublish_relock(pool, rb_entry(pool->labels.rb_node,
						struct mpool_label, name.node));
		mpool_pause_relock(pool);
	}
	while ((range = mpool_range_next(&pool->space.heap.head))) {
		place = mpool_locate_locked(pool, range->start);
		if (place.run)
			place.block = rb_entry(place.run->blocks.rb_node,
					       struct mpool_block, in_run.node);
		mpool_unkeep_relock(pool, place.block);
		mpool_pause_relock(pool);
	}
}
