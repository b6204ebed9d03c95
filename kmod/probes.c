// SPDX-License-Identifier: GPL-2.0-only
/*
 * What a kernel has. A version number cannot tell, since distributions backport.
 *
 * This is no part of the module. Kbuild compiles it once for each PROBE_X, against
 * the kernel that is being built for, and defines MPOOL_HAVE_X in probed.h if that
 * succeeds. compat.h alone reads the answers. A header does not say what a module
 * may call, so PROBE_EXPORTED_X also needs the kernel to export x to all modules.
 */
#include <linux/list_lru.h>
#include <linux/mm.h>
#include <linux/pagemap.h>
#include <linux/shmem_fs.h>
#include <linux/shrinker.h>

static void __maybe_unused probe(list_lru_walk_cb walk)
{
#ifdef PROBE_REPLACE_PAGE_CACHE_FOLIO
	replace_page_cache_folio(NULL, NULL);
#endif
#ifdef PROBE_VM_FLAGS_SET
	vm_flags_set(NULL, 0);
#endif
#ifdef PROBE_PIN_WITHOUT_VMAS
	pin_user_pages(0, 0, 0, NULL);
#endif
#ifdef PROBE_CALL_MMAP
	call_mmap(NULL, NULL);
#endif
#ifdef PROBE_SHMEM_VMA_FLAGS
	shmem_file_setup_with_mnt(NULL, "", 0, mk_vma_flags(VMA_NORESERVE_BIT));
#endif
#ifdef PROBE_EXPORTED_ZAP_VMA_RANGE
	zap_vma_range(NULL, 0, 0);
#endif
#ifdef PROBE_EXPORTED_ZAP_PAGE_RANGE_SINGLE
	zap_page_range_single(NULL, 0, 0, NULL);
#endif
#ifdef PROBE_EXPORTED_ZAP_PAGE_RANGE
	zap_page_range(NULL, 0, 0);
#endif
#ifdef PROBE_LIST_LRU_ADD_OBJ
	list_lru_add_obj(NULL, NULL);
#endif
#ifdef PROBE_LRU_WALK_LOCK
	walk(NULL, NULL, NULL, NULL);
#endif
#ifdef PROBE_SHRINKER_ALLOC
	shrinker_alloc(0, "probe");
#endif
}
