// SPDX-License-Identifier: GPL-2.0-only
/* The module's own records, which count as a pool's metadata. */
#include "memory.h"

/* Each time that a pool's metadata has grown by this, the reserves are checked. */
#define METADATA_STEP SZ_256K

/**
 * mpool_metadata_charge() - count kernel memory that is about to be allocated
 * @space: the pool's, unlocked
 * @payer: whose limit it counts against, or NULL
 * @bytes: how much
 *
 * Return: 0, -EFBIG or -ENOMEM.
 */
int mpool_metadata_charge(struct mpool_space *space, struct mpool_user *payer,
			  size_t bytes)
{
	int err = payer ? mpool_user_charge(payer, MPOOL_RECORD_BYTES, bytes) :
			  0;

	lockdep_assert_not_held(&space->lock);
	if (err)
		return err;
	if (atomic64_add_return(bytes, &space->metadata) % METADATA_STEP >=
	    bytes)
		return 0;
	err = mpool_make_room(space, 0);
	if (err)
		mpool_metadata_uncharge(space, payer, bytes);
	return err;
}

void mpool_metadata_uncharge(struct mpool_space *space,
			     struct mpool_user *payer, size_t bytes)
{
	atomic64_sub(bytes, &space->metadata);
	if (payer)
		mpool_user_add(payer, MPOOL_RECORD_BYTES, -bytes);
}

/* A record may outlive its maker, so it ends in a reference to who pays. */
static struct mpool_user **payer_of(void *record, size_t size)
{
	return record + size - sizeof(struct mpool_user *);
}

struct kmem_cache *mpool_record_cache(const char *name, size_t size)
{
	return kmem_cache_create(name, size + sizeof(struct mpool_user *), 0,
				 SLAB_ACCOUNT, NULL);
}

/**
 * mpool_record_new() - make a record
 * @space: the pool's, unlocked
 * @cache: from mpool_record_cache()
 * @payer: whose limit it counts against, or NULL
 *
 * Return: the record, zeroed, or an ERR_PTR().
 */
void *mpool_record_new(struct mpool_space *space, struct kmem_cache *cache,
		       struct mpool_user *payer)
{
	size_t size = kmem_cache_size(cache);
	int err = mpool_metadata_charge(space, payer, size);
	void *record;

	if (err)
		return ERR_PTR(err);
	record = kmem_cache_zalloc(cache, MPOOL_GFP);
	if (!record) {
		mpool_metadata_uncharge(space, payer, size);
		return ERR_PTR(-ENOMEM);
	}
	if (payer)
		*payer_of(record, size) = mpool_user_ref(payer);
	return record;
}

/* Takes whatever mpool_record_new() returned, or NULL. */
void mpool_record_delete(struct mpool_space *space, struct kmem_cache *cache,
			 void *record)
{
	size_t size = kmem_cache_size(cache);
	struct mpool_user *payer;

	if (IS_ERR_OR_NULL(record))
		return;
	payer = *payer_of(record, size);
	mpool_metadata_uncharge(space, payer, size);
	if (payer)
		mpool_user_unref(payer);
	kmem_cache_free(cache, record);
}
