// SPDX-License-Identifier: GPL-2.0-only
/* A pool's life, its records and its permissions. */
#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/file.h>

#include "mpool.h"

static struct kmem_cache *caches[MPOOL_RECORDS];

int mpool_records_init(void)
{
	int kind;

	caches[MPOOL_BLOCK] = KMEM_CACHE(mpool_block, SLAB_ACCOUNT);
	caches[MPOOL_HOLD] = KMEM_CACHE(mpool_hold, SLAB_ACCOUNT);
	caches[MPOOL_RUN] = KMEM_CACHE(mpool_run, SLAB_ACCOUNT);
	caches[MPOOL_LABEL] = KMEM_CACHE(mpool_label, SLAB_ACCOUNT);
	caches[MPOOL_CLIENT] = KMEM_CACHE(mpool_client, SLAB_ACCOUNT);
	for (kind = 0; kind < MPOOL_RECORDS; kind++) {
		if (!caches[kind]) {
			mpool_records_exit();
			return -ENOMEM;
		}
	}
	return 0;
}

void mpool_records_exit(void)
{
	int kind;

	for (kind = 0; kind < MPOOL_RECORDS; kind++)
		kmem_cache_destroy(caches[kind]);
}

/* A zeroed record that counts as the pool's metadata, or NULL. */
void *mpool_new(struct mpool_pool *pool, enum mpool_record kind)
{
	void *record;

	lockdep_assert_not_held(&pool->lock);
	record = kmem_cache_zalloc(caches[kind], MPOOL_GFP);
	if (record)
		atomic64_add(kmem_cache_size(caches[kind]), &pool->metadata);
	return record;
}

void mpool_delete(struct mpool_pool *pool, enum mpool_record kind, void *record)
{
	if (!record)
		return;
	atomic64_sub(kmem_cache_size(caches[kind]), &pool->metadata);
	kmem_cache_free(caches[kind], record);
}

static int choose_group(struct mpool_pool *pool)
{
	pool->gid = current_fsgid();
	if (!(pool->config.flags & MEMPOOL_POOL_SET_GID))
		return 0;
	pool->config.flags &= ~MEMPOOL_POOL_SET_GID;
	pool->gid = make_kgid(current_user_ns(), pool->config.gid);
	if (!gid_valid(pool->gid))
		return -EINVAL;
	return in_group_p(pool->gid) || capable(CAP_CHOWN) ? 0 : -EPERM;
}

/**
 * mpool_pool_create() - make a pool that nobody can find yet
 * @name: a checked name, or an empty one
 * @config: settled by mpool_config_settle()
 *
 * Return: the pool with one reference, or an ERR_PTR().
 */
struct mpool_pool *mpool_pool_create(const char *name,
				     const struct mempool_config *config)
{
	static atomic64_t last_id;
	struct mpool_pool *pool;
	int err;

	pool = kzalloc(sizeof(*pool), MPOOL_GFP);
	if (!pool)
		return ERR_PTR(-ENOMEM);
	kref_init(&pool->ref);
	pool->id.value = atomic64_inc_return(&last_id);
	strscpy(pool->name.text, name, sizeof(pool->name.text));
	pool->config = *config;
	pool->uid = current_fsuid();
	atomic64_set(&pool->metadata, kmalloc_size_roundup(sizeof(*pool)));
	mutex_init(&pool->lock);
	init_waitqueue_head(&pool->room_wait);
	mpool_space_init(pool);

	err = choose_group(pool);
	if (err)
		goto free;
	pool->user = mpool_user_get(MPOOL_POOLS);
	err = PTR_ERR_OR_ZERO(pool->user);
	if (err)
		goto free;
	err = mpool_user_charge(pool->user, MPOOL_BYTES, config->size);
	if (err)
		goto put_user;
	pool->store = mpool_store_create(config->max);
	err = PTR_ERR_OR_ZERO(pool->store);
	if (err)
		goto uncharge;
	err = mpool_store_fill(pool, 0, config->size, MPOOL_COMMIT);
	if (!err)
		return pool;

	fput(pool->store);
uncharge:
	mpool_user_uncharge(pool->user, MPOOL_BYTES, config->size);
put_user:
	mpool_user_put(pool->user, MPOOL_POOLS);
free:
	kfree(pool);
	return ERR_PTR(err);
}

static void pool_destroy(struct kref *ref)
{
	struct mpool_pool *pool = container_of(ref, struct mpool_pool, ref);

	mutex_lock(&pool->lock);
	mpool_drop_kept_data_relock(pool);
	WARN_ON_ONCE(pool->space.extents || pool->space.covered);
	mutex_unlock(&pool->lock);

	fput(pool->store);
	mpool_user_uncharge(pool->user, MPOOL_BYTES, pool->config.size);
	mpool_user_put(pool->user, MPOOL_POOLS);
	mutex_destroy(&pool->lock);
	kfree(pool);
}

void mpool_pool_put(struct mpool_pool *pool)
{
	kref_put(&pool->ref, pool_destroy);
}

/*
 * Pools belong to the whole machine, so a capability counts only in the first
 * user namespace.
 */
bool mpool_pool_permits(const struct mpool_pool *pool, bool write)
{
	u32 wanted = write ? MAY_READ | MAY_WRITE : MAY_READ;
	u32 mode = pool->config.mode;

	if (uid_eq(current_fsuid(), pool->uid))
		mode >>= 6;
	else if (in_group_p(pool->gid))
		mode >>= 3;
	return (mode & wanted) == wanted ||
	       ns_capable_noaudit(&init_user_ns, CAP_DAC_OVERRIDE);
}

bool mpool_pool_is_mine(const struct mpool_pool *pool)
{
	return uid_eq(current_fsuid(), pool->uid) || capable(CAP_FOWNER);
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
