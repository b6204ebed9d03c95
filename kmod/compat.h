/* SPDX-License-Identifier: GPL-2.0-only */
/* Every difference between the supported kernels. */
#ifndef MPOOL_COMPAT_H
#define MPOOL_COMPAT_H

#include <linux/mm.h>
#include <linux/pagemap.h>
#include <linux/version.h>

#if !defined(CONFIG_64BIT) || !defined(CONFIG_TMPFS)
#error "mempool needs a 64-bit kernel with CONFIG_TMPFS"
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 2, 0)
static inline void replace_page_cache_folio(struct folio *old,
					    struct folio *new)
{
	replace_page_cache_page(&old->page, &new->page);
}
#endif

#if LINUX_VERSION_CODE < KERNEL_VERSION(6, 3, 0)
static inline void vm_flags_set(struct vm_area_struct *vma, vm_flags_t flags)
{
	vma->vm_flags |= flags;
}
#endif

/* io_uring used to register only mappings that have shmem's own vm_ops. */
#define MPOOL_PICKY_IO_URING (LINUX_VERSION_CODE < KERNEL_VERSION(6, 5, 0))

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

#endif /* MPOOL_COMPAT_H */
