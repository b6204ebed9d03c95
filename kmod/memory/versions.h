/* SPDX-License-Identifier: GPL-2.0-only */
/* Where the supported kernels differ in reclaim and in unmapping. */
#ifndef MPOOL_VERSIONS_H
#define MPOOL_VERSIONS_H

#include <linux/list_lru.h>
#include <linux/mm.h>
#include <linux/shrinker.h>
#include <linux/slab.h>
#include <linux/version.h>

/* Kbuild names the one that the kernel exports, if there is any. */
#if defined(MPOOL_EXPORTS_zap_vma_range)
#define mpool_zap zap_vma_range
#elif defined(MPOOL_EXPORTS_zap_page_range_single)
#define mpool_zap(vma, start, size) \
	zap_page_range_single(vma, start, size, NULL)
#elif defined(MPOOL_EXPORTS_zap_page_range)
#define mpool_zap zap_page_range
#endif

#ifdef MPOOL_EXPORTS_list_lru_add_obj
#define mpool_lru_add list_lru_add_obj
#define mpool_lru_del list_lru_del_obj
#else
#define mpool_lru_add list_lru_add
#define mpool_lru_del list_lru_del
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 13, 0)
#define MPOOL_LRU_LOCK_PARAMETER spinlock_t *lock,
#else
#define MPOOL_LRU_LOCK_PARAMETER
#endif

#ifdef MPOOL_EXPORTS_shrinker_alloc
static inline struct shrinker *mpool_shrinker_alloc(unsigned int flags)
{
	return shrinker_alloc(flags, "mempool");
}

static inline int mpool_shrinker_register(struct shrinker *shrinker)
{
	shrinker_register(shrinker);
	return 0;
}
#else
static inline struct shrinker *mpool_shrinker_alloc(unsigned int flags)
{
	struct shrinker *shrinker = kzalloc(sizeof(*shrinker), GFP_KERNEL);

	if (shrinker)
		shrinker->flags = flags;
	return shrinker;
}

static inline int mpool_shrinker_register(struct shrinker *shrinker)
{
	return register_shrinker(shrinker, "mempool");
}

static inline void shrinker_free(struct shrinker *shrinker)
{
	unregister_shrinker(shrinker);
	kfree(shrinker);
}
#endif

#endif /* MPOOL_VERSIONS_H */
