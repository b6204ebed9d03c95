// SPDX-License-Identifier: GPL-2.0-only
/* The list of pools: adding, finding, joining, leaving and removing. */
#include "blocks.h"

/* Guards the trees, the drafts, and each pool's listed, named and members. */
static DEFINE_SPINLOCK(registry_lock);
static struct rb_root pools_by_id, pools_by_name;
static LIST_HEAD(drafts);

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
	list_del_init(&pool->in_drafts);
	mpool_key_add(&pools_by_id, &pool->id, pool->id.value);
	pool->listed = true;
	if (!pool->name.text[0])
		return;
	kref_get(&pool->ref);
	mpool_name_add(&pools_by_name, &pool->name);
	WRITE_ONCE(pool->named, true);
}

/* If so, the caller retires the pool once it has let go of the lock. */
static bool delist_if_unreachable(struct mpool_pool *pool)
{
	if (pool->named || pool->members)
		return false;
	list_del_init(&pool->in_drafts);
	if (!pool->listed)
		return false;
	rb_erase(&pool->id.node, &pools_by_id);
	pool->listed = false;
	return true;
}

/* The caller puts the name's reference, once it has let go of the lock. */
static void unname(struct mpool_pool *pool)
{
	rb_erase(&pool->name.node, &pools_by_name);
	WRITE_ONCE(pool->named, false);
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
	bool expired, unreachable;

	spin_lock(&registry_lock);
	pool->members -= member;
	expired = pool->named && !pool->members &&
		  (pool->space.config.flags & MEMPOOL_POOL_TRANSIENT);
	if (expired)
		unname(pool);
	unreachable = delist_if_unreachable(pool);
	spin_unlock(&registry_lock);

	if (unreachable)
		mpool_pool_retire(pool);
	if (expired)
		mpool_pool_put(pool);
	mpool_pool_put(pool);
}

/* Join a pool that the caller has a reference to. */
void mpool_registry_rejoin(struct mpool_pool *pool, bool member)
{
	spin_lock(&registry_lock);
	join(pool, member);
	spin_unlock(&registry_lock);
}

/* Whether one who came to create a pool with @config will have @pool instead. */
static bool will_do(const struct mpool_pool *pool,
		    const struct mempool_config *config, u32 flags)
{
	if (flags & MEMPOOL_OPEN_EXACT)
		return mpool_pool_matches(pool, config);
	/* A program that asks for one of these goes wrong without it. */
	return !(config->flags & ~pool->space.config.flags &
		 (MEMPOOL_POOL_ISOLATED | MEMPOOL_POOL_SAME_ADDRESS));
}

/**
 * mpool_registry_join() - join a pool, if the caller may
 * @name: its name, or '@' and its id
 * @config: what the caller would create it with, settled; or NULL
 * @flags: &enum mempool_open_flags
 *
 * Return: the pool, or an ERR_PTR().
 */
struct mpool_pool *mpool_registry_join(const char *name,
				       const struct mempool_config *config,
				       u32 flags)
{
	bool member = !(flags & MEMPOOL_OPEN_OBSERVE);
	struct mpool_pool *pool;
	int err = 0;
	u64 id;

	spin_lock(&registry_lock);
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
	else if (config && !will_do(pool, config, flags))
		err = -EEXIST;
	else
		join(pool, member);
	spin_unlock(&registry_lock);
	return err ? ERR_PTR(err) : pool;
}

struct mpool_pool *mpool_registry_join_default(void)
{
	struct mpool_pool *pool;

	spin_lock(&registry_lock);
	pool = find_by_name(MEMPOOL_DEFAULT_NAME);
	join(pool, true);
	spin_unlock(&registry_lock);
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
		spin_lock(&registry_lock);
		pool = pool_of(mpool_key_from(&pools_by_id, from));
		if (pool)
			kref_get(&pool->ref);
		spin_unlock(&registry_lock);
		if (!pool || mpool_pool_permits(pool, false))
			return pool;
		from = pool->id.value + 1;
		mpool_pool_put(pool);
		cond_resched();
	}
}

static struct mpool_pool *find_twin(const struct mpool_pool *own,
				    const struct mempool_config *config)
{
	struct mpool_pool *pool;

	list_for_each_entry(pool, &drafts, in_drafts)
		if (!strcmp(pool->name.text, own->name.text) &&
		    uid_eq(pool->uid, own->uid) &&
		    gid_eq(pool->gid, own->gid) &&
		    pool->space.user == own->space.user &&
		    pool->space.locker == own->space.locker &&
		    mpool_pool_matches(pool, config))
			return pool;
	return NULL;
}

/**
 * mpool_registry_draft() - begin to make a pool, as its first member
 * @name: a checked name, or an empty one
 * @config: settled by mpool_config_settle()
 *
 * Those who make the same pool at the same time get the same draft, so that it
 * is charged and committed once. Each goes on to mpool_space_commit(), and the
 * first to reach mpool_registry_add() is the pool's creator.
 *
 * Return: the pool, or an ERR_PTR(); -EEXIST if the name is taken.
 */
struct mpool_pool *mpool_registry_draft(const char *name,
					const struct mempool_config *config)
{
	struct mpool_pool *own = mpool_pool_draft(name, config), *pool;

	if (IS_ERR(own))
		return own;
	spin_lock(&registry_lock);
	pool = find_by_name(name)     ? ERR_PTR(-EEXIST) :
	       find_twin(own, config) ?:
					own;
	if (pool == own && name[0])
		list_add(&own->in_drafts, &drafts);
	if (!IS_ERR(pool))
		join(pool, true);
	spin_unlock(&registry_lock);
	mpool_pool_put(own);
	return pool;
}

/* Let others find a draft. Returns false if another has been first. */
bool mpool_registry_add(struct mpool_pool *pool)
{
	bool taken;

	spin_lock(&registry_lock);
	taken = pool->listed || find_by_name(pool->name.text);
	if (!taken)
		enlist(pool);
	spin_unlock(&registry_lock);
	return !taken;
}

/* Take a name from the caller's pool, and give it to @successor, if any. */
int mpool_registry_remove(const char *name, struct mpool_pool *successor)
{
	bool unreachable = false;
	struct mpool_pool *pool;
	int err = 0;

	spin_lock(&registry_lock);
	pool = find_by_name(name);
	if (!pool)
		err = -ENOENT;
	else if (!mpool_pool_is_mine(pool))
		err = -EPERM;
	if (!err) {
		unname(pool);
		unreachable = delist_if_unreachable(pool);
		if (successor)
			enlist(successor);
	}
	spin_unlock(&registry_lock);

	if (unreachable)
		mpool_pool_retire(pool);
	if (!err)
		mpool_pool_put(pool);
	return err;
}

int mpool_registry_init(const struct mempool_config *config)
{
	struct mpool_pool *pool;

	mpool_addresses_init();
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
		delist_if_unreachable(pool);
		mpool_pool_put(pool);
		cond_resched();
	}
}
