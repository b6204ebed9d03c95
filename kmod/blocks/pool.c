// SPDX-License-Identifier: GPL-2.0-only
/* A pool's life and its permissions. */
#include "shelf.h"

static kgid_t wanted_group(const struct mempool_config *config)
{
	if (config->flags & MEMPOOL_POOL_SET_GID)
		return make_kgid(current_user_ns(), config->gid);
	return current_fsgid();
}

static int choose_group(struct mpool_pool *pool,
			const struct mempool_config *config)
{
	pool->gid = wanted_group(config);
	if (!(config->flags & MEMPOOL_POOL_SET_GID))
		return 0;
	if (!gid_valid(pool->gid))
		return -EINVAL;
	return in_group_p(pool->gid) || capable(CAP_CHOWN) ? 0 : -EPERM;
}

/**
 * mpool_pool_draft() - make a pool that has yet to be charged and committed
 * @name: a checked name, or an empty one
 * @config: settled by mpool_config_settle()
 *
 * Return: the pool with one reference, or an ERR_PTR().
 */
struct mpool_pool *mpool_pool_draft(const char *name,
				    const struct mempool_config *config)
{
	static atomic64_t last_id;
	struct mpool_pool *pool;
	int err;

	pool = kzalloc(sizeof(*pool), MPOOL_GFP);
	if (!pool)
		return ERR_PTR(-ENOMEM);
	kref_init(&pool->ref);
	INIT_LIST_HEAD(&pool->in_drafts);
	INIT_LIST_HEAD(&pool->sparse_runs);
	pool->id.value = atomic64_inc_return(&last_id);
	strscpy(pool->name.text, name, sizeof(pool->name.text));
	pool->uid = current_fsuid();
	init_waitqueue_head(&pool->names.wait);
	atomic64_set(&pool->space.metadata,
		     kmalloc_size_roundup(sizeof(*pool)));

	err = choose_group(pool, config);
	if (!err)
		err = mpool_space_init(&pool->space, pool->id.value, config);
	if (err) {
		kfree(pool);
		return ERR_PTR(err);
	}
	pool->space.config.flags &= ~MEMPOOL_POOL_SET_GID;
	err = mpool_address_take(pool);
	if (!err)
		return pool;
	mpool_pool_put(pool);
	return ERR_PTR(err);
}

/* As mpool_pool_draft(), but complete. Nobody can find it yet. */
struct mpool_pool *mpool_pool_create(const char *name,
				     const struct mempool_config *config)
{
	struct mpool_pool *pool = mpool_pool_draft(name, config);
	int err = IS_ERR(pool) ? 0 : mpool_space_commit(&pool->space);

	if (!err)
		return pool;
	mpool_pool_put(pool);
	return ERR_PTR(err);
}

/* Nobody can join any more, so observers are left nothing but the figures. */
void mpool_pool_retire(struct mpool_pool *pool)
{
	pool->retired = true;
	mpool_lock(pool);
	mpool_drop_names_relock(pool);
	mpool_drop_shelves_relock(pool);
	mpool_drop_kept_data_relock(pool);
	mpool_unlock(pool);
	mpool_tables_drop(pool);
	mpool_address_return(pool);
	mpool_space_retire(&pool->space);
}

static void pool_destroy(struct kref *ref)
{
	struct mpool_pool *pool = container_of(ref, struct mpool_pool, ref);

	if (!pool->retired)
		mpool_pool_retire(pool);
	mpool_space_destroy(&pool->space);
	kfree(pool);
}

void mpool_pool_put(struct mpool_pool *pool)
{
	kref_put(&pool->ref, pool_destroy);
}

/* Whether settled @config would make this pool. A group counts only if it is set. */
bool mpool_pool_matches(const struct mpool_pool *pool,
			const struct mempool_config *config)
{
	const struct mempool_config *own = &pool->space.config;

	if ((config->flags & MEMPOOL_POOL_SET_GID) &&
	    !gid_eq(pool->gid, wanted_group(config)))
		return false;
	return own->flags == (config->flags & ~MEMPOOL_POOL_SET_GID) &&
	       own->size == config->size && own->max == config->max &&
	       own->quota == config->quota && own->policy == config->policy &&
	       own->mode == config->mode &&
	       !memcmp(own->classes, config->classes, sizeof(own->classes));
}

/*
 * Pools belong to the whole machine, so a capability counts only in the first
 * user namespace.
 */
bool mpool_pool_permits(const struct mpool_pool *pool, bool write)
{
	u32 wanted = write ? MAY_READ | MAY_WRITE : MAY_READ;
	u32 mode = pool->space.config.mode;

	if (uid_eq(current_fsuid(), pool->uid))
		mode >>= 6;
	else if (in_group_p(pool->gid))
		mode >>= 3;
	return (mode & wanted) == wanted ||
	       ns_capable_noaudit(&init_user_ns, CAP_DAC_OVERRIDE);
}

void mpool_pool_name(const struct mpool_pool *pool,
		     char name[MEMPOOL_NAME_SIZE])
{
	memset(name, 0, MEMPOOL_NAME_SIZE);
	if (READ_ONCE(pool->named))
		strscpy(name, pool->name.text, MEMPOOL_NAME_SIZE);
	else
		snprintf(name, MEMPOOL_NAME_SIZE, "@%llu", pool->id.value);
}
