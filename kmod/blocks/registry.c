// SPDX-License-Identifier: GPL-2.0-only
/* The list of pools: adding, finding, joining, leaving and removing. */
#include "blocks.h"

/* Guards both trees, and each pool's listed, named and members. */
static DEFINE_MUTEX(registry_lock);
static struct rb_root pools_by_id, pools_by_name;

static struct mpool_pool *pool_of(struct mpool_key *id)
{
	return mpool_entry(id, struct mpool_pool, id);
}

static struct mpool_pool *find_by_name(const char *name)
{
	return mpool_entry(mpool_name_find(&pools_by_name, name),
			   struct mpool_pool, name);
}

static void enlist(struct mpool_pool *pool)
{
	mpool_key_add(&pools_by_id, &pool->id, pool->id.value);
	pool->listed = true;
	if (!pool->name.text[0])
		return;
	kref_get(&pool->ref);
	mpool_name_add(&pools_by_name, &pool->name);
	WRITE_ONCE(pool->named, true);
}

static void delist_if_unreachable(struct mpool_pool *pool)
{
	if (pool->listed && !pool->named && !pool->members) {
		rb_erase(&pool->id.node, &pools_by_id);
		pool->listed = false;
	}
}

/* The caller puts the name's reference, once it has let go of the lock. */
static void unname(struct mpool_pool *pool)
{
	rb_erase(&pool->name.node, &pools_by_name);
	WRITE_ONCE(pool->named, false);
	delist_if_unreachable(pool);
}

static void join(struct mpool_pool *pool, bool member)
{
	kref_get(&pool->ref);
	pool->members += member;
}

/**
 * mpool_registry_leave() - undo a join
 * @pool: the pool, which may be gone afterwards
 * @member: false for an observer
 */
void mpool_registry_leave(struct mpool_pool *pool, bool member)
{
	bool expired;

	mutex_lock(&registry_lock);
	pool->members -= member;
	expired = pool->named && !pool->members &&
		  (pool->space.config.flags & MEMPOOL_POOL_TRANSIENT);
	if (expired)
		unname(pool);
	delist_if_unreachable(pool);
	mutex_unlock(&registry_lock);

	if (expired)
		mpool_pool_put(pool);
	mpool_pool_put(pool);
}

/* Join a pool that the caller has a reference to. */
void mpool_registry_rejoin(struct mpool_pool *pool, bool member)
{
	mutex_lock(&registry_lock);
	join(pool, member);
	mutex_unlock(&registry_lock);
}

/**
 * mpool_registry_join() - join a pool, if the caller may
 * @name: its name, or '@' and its id
 * @flags: &enum mempool_open_flags
 *
 * Return: the pool, or an ERR_PTR().
 */
struct mpool_pool *mpool_registry_join(const char *name, u32 flags)
{
	bool member = !(flags & MEMPOOL_OPEN_OBSERVE);
	struct mpool_pool *pool;
	int err = 0;
	u64 id;

	mutex_lock(&registry_lock);
	if (name[0] != '@')
		pool = find_by_name(name);
	else if (!kstrtou64(name + 1, 10, &id))
		pool = pool_of(mpool_key_find(&pools_by_id, id));
	else
		pool = NULL;
	if (!pool)
		err = -ENOENT;
	else if (flags & MEMPOOL_OPEN_EXCL)
		err = -EEXIST;
	else if (!mpool_pool_permits(pool, mpool_wants_write(flags)))
		err = -EACCES;
	else
		join(pool, member);
	mutex_unlock(&registry_lock);
	return err ? ERR_PTR(err) : pool;
}

struct mpool_pool *mpool_registry_join_default(void)
{
	struct mpool_pool *pool;

	mutex_lock(&registry_lock);
	pool = find_by_name(MEMPOOL_DEFAULT_NAME);
	join(pool, true);
	mutex_unlock(&registry_lock);
	return pool;
}

/**
 * mpool_registry_next() - find the first pool that the caller may see
 * @from: the lowest id to consider
 *
 * Return: the pool with a reference, or NULL.
 */
struct mpool_pool *mpool_registry_next(u64 from)
{
	struct mpool_pool *pool;

	for (;;) {
		mutex_lock(&registry_lock);
		pool = pool_of(mpool_key_from(&pools_by_id, from));
		if (pool)
			kref_get(&pool->ref);
		mutex_unlock(&registry_lock);
		if (!pool || mpool_pool_permits(pool, false))
			return pool;
		from = pool->id.value + 1;
		mpool_pool_put(pool);
		cond_resched();
	}
}

/* Let others find a new pool. Returns false if its name is taken. */
bool mpool_registry_add(struct mpool_pool *pool)
{
	bool taken;

	mutex_lock(&registry_lock);
	taken = find_by_name(pool->name.text);
	if (!taken)
		enlist(pool);
	mutex_unlock(&registry_lock);
	return !taken;
}

/* Take a name from the caller's pool, and give it to @successor, if any. */
int mpool_registry_remove(const char *name, struct mpool_pool *successor)
{
	struct mpool_pool *pool;
	int err = 0;

	mutex_lock(&registry_lock);
	pool = find_by_name(name);
	if (!pool)
		err = -ENOENT;
	else if (!mpool_pool_is_mine(pool))
		err = -EPERM;
	else
		unname(pool);
	if (!err && successor)
		enlist(successor);
	mutex_unlock(&registry_lock);

	if (!err)
		mpool_pool_put(pool);
	return err;
}

int mpool_registry_init(const struct mempool_config *config)
{
	struct mpool_pool *pool;

	pool = mpool_pool_create(MEMPOOL_DEFAULT_NAME, config);
	if (IS_ERR(pool))
		return PTR_ERR(pool);
	enlist(pool);
	mpool_pool_put(pool);
	return 0;
}

/* Clients and kept data pin the module, so only empty, named pools are left. */
void mpool_registry_exit(void)
{
	struct mpool_pool *pool;

	while ((pool = pool_of(mpool_key_from(&pools_by_id, 0)))) {
		unname(pool);
		mpool_pool_put(pool);
		cond_resched();
	}
}
