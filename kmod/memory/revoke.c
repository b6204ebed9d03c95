// SPDX-License-Identifier: GPL-2.0-only
/*
 * Ending the access that page tables and pins give to an isolated pool's pages.
 * The rights have changed already, so a client's next fault is refused.
 */
#include <linux/file.h>
#include <linux/highmem.h>
#include <linux/shmem_fs.h>
#include <linux/swap.h>

#include "memory.h"

/* Where pages are made for replace_folio(), each task at an index of its own. */
static struct file *nursery;

int mpool_store_init(void)
{
	int err = mpool_mount_init();

	if (err)
		return err;
	nursery = mpool_store_create((u64)PID_MAX_LIMIT << PAGE_SHIFT);
	if (IS_ERR(nursery))
		mpool_mount_exit();
	return PTR_ERR_OR_ZERO(nursery);
}

void mpool_store_exit(void)
{
	fput(nursery);
	mpool_mount_exit();
}

/*
 * A page that is in no file and is charged to the caller's cgroup, even past its
 * limit; or NULL. A module cannot charge a page, so shmem has to make it.
 */
static struct folio *charged_folio(void)
{
	gfp_t gfp = GFP_HIGHUSER_MOVABLE | MPOOL_GFP_TRY | __GFP_NOFAIL;
	struct folio *folio;
	struct page *page;

	page = shmem_read_mapping_page_gfp(nursery->f_mapping, current->pid,
					   gfp);
	if (IS_ERR(page))
		return NULL;
	folio = page_folio(page);
	shmem_truncate_range(file_inode(nursery), folio_pos(folio),
			     folio_pos(folio) + folio_size(folio) - 1);
	if (!folio_test_large(folio))
		return folio;
	folio_put(folio);
	return NULL;
}

/*
 * Put a copy in the place of a page that a pipe, io_uring or a device still
 * refers to. Whoever pinned it keeps the old page, which nobody else sees
 * again. A free must not fail, so neither may this.
 *
 * A copy with no charge of its own goes to the old page's cgroup. That is only
 * the last resort, or a reader could fill the cgroup of a block's maker.
 */
static struct folio *replace_folio(struct folio *old)
{
	struct folio *new = charged_folio();
	bool on_lru = new;

	if (!new) {
		new = folio_alloc(GFP_HIGHUSER_MOVABLE | __GFP_NOFAIL, 0);
		__folio_set_swapbacked(new);
	}
	folio_lock(new);
	copy_highpage(&new->page, &old->page);
	flush_dcache_folio(new);
	folio_mark_uptodate(new);
	folio_set_dirty(new);
	replace_page_cache_folio(old, new);
	if (!on_lru)
		folio_add_lru(new);

	folio_clear_dirty(old);
	folio_unlock(old);
	folio_put(old);
	return new;
}

/*
 * The references that are accounted for are ours, the file's and one for each
 * mapping. A passing one only costs a copy. No fault maps a locked folio, so
 * reading its mappings last errs on that side too.
 */
static bool is_pinned(struct folio *folio)
{
	int refs = folio_ref_count(folio);

	/* Pairs with unmapping, which drops the reference after the mapping. */
	smp_rmb();
	/* It is never large, and Linux 6.1 keeps folio_mapcount() to itself. */
	return refs > 2 + (atomic_read(&folio->_mapcount) + 1);
}

/* Takes a locked folio, and returns the locked one that is now at its index. */
struct folio *mpool_cut_pins(struct folio *folio)
{
	/* Copying a page with a hardware error would stop the machine. */
	if (!is_pinned(folio) || folio_test_hwpoison(folio))
		return folio;
	if (folio_mapped(folio))
		unmap_mapping_pages(folio->mapping, folio->index, 1, false);
	return is_pinned(folio) ? replace_folio(folio) : folio;
}

/*
 * Take each page's lock in turn. A page in swap is neither mapped nor pinned.
 *
 * A fault checks the rights and sets its entries under the pool's lock, or else
 * under the folio's. A sweep before unmapping waits for those of the second kind.
 */
static void sweep(struct address_space *mapping, pgoff_t first, pgoff_t end,
		  bool cut_pins)
{
	struct folio *folio;

	for (; first < end; first++) {
		folio = mpool_lock_folio(mapping, first);
		if (folio) {
			if (cut_pins)
				folio = mpool_cut_pins(folio);
			folio_unlock(folio);
			folio_put(folio);
		}
		cond_resched();
	}
}

#ifdef mpool_zap
/* In the tree's own order, which fork() and mremap() rely on. */
static void unmap_client(struct address_space *mapping, const void *account,
			 pgoff_t first, pgoff_t end)
{
	struct vm_area_struct *vma;
	struct rb_node *node;
	pgoff_t from, to;

	i_mmap_lock_read(mapping);
	for (node = rb_first_cached(&mapping->i_mmap); node;
	     node = rb_next(node)) {
		vma = rb_entry(node, struct vm_area_struct, shared.rb);
		if (vma->vm_pgoff >= end)
			break;
		if (vma->vm_private_data != account)
			continue;
		from = max(first, vma->vm_pgoff) - vma->vm_pgoff;
		to = min(end - vma->vm_pgoff, vma_pages(vma));
		if (from < to)
			mpool_zap(vma, vma->vm_start + (from << PAGE_SHIFT),
				  (to - from) << PAGE_SHIFT);
	}
	i_mmap_unlock_read(mapping);
}
#else
/* This kernel lets no module unmap one mapping alone. The others fault again. */
static void unmap_client(struct address_space *mapping, const void *account,
			 pgoff_t first, pgoff_t end)
{
	unmap_mapping_pages(mapping, first, end - first, false);
}
#endif

/**
 * mpool_store_revoke() - make every client's next touch check its rights again
 * @space: an isolated pool's, unlocked
 * @start: first byte of whole pages
 * @end: past the last
 * @cut_pins: also end the access that a pin gives
 */
void mpool_store_revoke(struct mpool_space *space, u64 start, u64 end,
			bool cut_pins)
{
	struct address_space *mapping = space->store->f_mapping;

	sweep(mapping, PFN_DOWN(start), PFN_DOWN(end), false);
	unmap_mapping_range(mapping, start, end - start, false);
	if (cut_pins)
		sweep(mapping, PFN_DOWN(start), PFN_DOWN(end), true);
}

/**
 * mpool_revoke_relock() - the same for one client alone, with the pool locked
 * @account: that client's, which may end meanwhile
 * @start: first byte of whole pages
 * @end: past the last
 * @cut_pins: also end the access that a pin gives. Nobody can tell whose a pin
 *	is, so a pinned page is unmapped for all.
 */
void mpool_revoke_relock(const struct mpool_account *account, u64 start,
			 u64 end, bool cut_pins)
	__must_hold(&account->space->lock)
{
	struct mpool_space *space = account->space;
	struct address_space *mapping = space->store->f_mapping;
	bool wait_for_faults = account->has_locked_pages;

	spin_unlock(&space->lock);
	if (wait_for_faults)
		sweep(mapping, PFN_DOWN(start), PFN_DOWN(end), false);
	unmap_client(mapping, account, PFN_DOWN(start), PFN_DOWN(end));
	if (cut_pins)
		sweep(mapping, PFN_DOWN(start), PFN_DOWN(end), true);
	spin_lock(&space->lock);
}
