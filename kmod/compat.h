/* SPDX-License-Identifier: GPL-2.0-only */
/* Every difference between the supported kernels, as probes.c finds them. */
#ifndef MPOOL_COMPAT_H
#define MPOOL_COMPAT_H

#include <linux/list_lru.h>
#include <linux/mm.h>
#include <linux/pagemap.h>
#include <linux/shrinker.h>
#include <linux/slab.h>

#include "probed.h"

#if !defined(CONFIG_64BIT) || !defined(CONFIG_TMPFS)
#error "mempool needs a 64-bit kernel with CONFIG_TMPFS"
#endif

#ifndef MPOOL_HAVE_REPLACE_PAGE_CACHE_FOLIO
static inline void replace_page_cache_folio(struct folio *old,
					    struct folio *new)
{
	replace_page_cache_page(&old->page, &new->page);
}
#endif

#ifndef MPOOL_HAVE_VM_FLAGS_SET
static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}

static inline void vm_flags_clear(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags &= ~flags;
}
#endif

/*
 * While pin_user_pages() returned the mappings, io_uring looked at them, and
 * registered only those that have shmem's own vm_ops.
 */
#ifdef MPOOL_HAVE_PIN_WITHOUT_VMAS
#define MPOOL_PICKY_IO_URING false
#else
#define MPOOL_PICKY_IO_URING true
#endif

#ifndef MPOOL_HAVE_CALL_MMAP
#define call_mmap vfs_mmap
#endif

#ifdef MPOOL_HAVE_SHMEM_VMA_FLAGS
#define MPOOL_SHMEM_NORESERVE mk_vma_flags(VMA_NORESERVE_BIT)
#else
#define MPOOL_SHMEM_NORESERVE VM_NORESERVE
#endif

#ifndef __uninitialized
#define __uninitialized
#endif

/* For a missing folio, filemap_lock_folio() gave NULL before 6.4. */
static inline struct folio *mpool_lock_folio(struct address_space *mapping,
					     pgoff_t index)
{
	struct folio *folio = filemap_lock_folio(mapping, index);

	return IS_ERR(folio) ? NULL : folio;
}

/* Some kernels export none of these. */
#if defined(MPOOL_HAVE_EXPORTED_ZAP_VMA_RANGE)
#define mpool_zap zap_vma_range
#elif defined(MPOOL_HAVE_EXPORTED_ZAP_PAGE_RANGE_SINGLE)
#define mpool_zap(vma, start, size) \
	zap_page_range_single(vma, start, size, NULL)
#elif defined(MPOOL_HAVE_EXPORTED_ZAP_PAGE_RANGE)
#define mpool_zap zap_page_range
#endif

#ifdef MPOOL_HAVE_LIST_LRU_ADD_OBJ
#define mpool_lru_add list_lru_add_obj
#define mpool_lru_del list_lru_del_obj
#else
#define mpool_lru_add list_lru_add
#define mpool_lru_del list_lru_del
#endif

#ifdef MPOOL_HAVE_LRU_WALK_LOCK
#define MPOOL_LRU_LOCK_PARAMETER spinlock_t *lock,
#else
#define MPOOL_LRU_LOCK_PARAMETER
#endif

#ifdef MPOOL_HAVE_SHRINKER_ALLOC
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

/* The top of what a 64-bit process maps unless it asks for more. */
#if defined(DEFAULT_MAP_WINDOW_64)
#define MPOOL_MAP_WINDOW DEFAULT_MAP_WINDOW_64
#elif defined(CONFIG_X86_64)
#define MPOOL_MAP_WINDOW DEFAULT_MAP_WINDOW
#else
/* The least that the other 64-bit architectures give a process. */
#define MPOOL_MAP_WINDOW BIT_ULL(38)
#endif

#endif /* MPOOL_COMPAT_H */
