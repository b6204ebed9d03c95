// SPDX-License-Identifier: GPL-2.0-only
/*
 * A pool's pages, which live in one shmem file. A page is committed exactly
 * when the file has it, in RAM or in swap. Nothing here takes the pool's lock.
 */
#include <linux/file.h>
#include <linux/highmem.h>
#include <linux/sched/signal.h>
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

u64 mpool_store_resident(const struct mpool_space *space)
{
	return (u64)READ_ONCE(file_inode(space->store)->i_blocks) * 512;
}

/*
 * shmem's count can miss a punch that overlaps a page's move to swap, and stays
 * too high until something has it count again. stat() does.
 */
void mpool_store_recount(const struct mpool_space *space)
{
	struct kstat stat;

	vfs_getattr(&space->store->f_path, &stat, STATX_BLOCKS,
		    AT_STATX_SYNC_AS_STAT);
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
 * A fault keeps the folio locked from its check of the rights until its page
 * table entry is in place, so with the lock ours no stale entry can follow.
 * Returns the locked folio that is now at that index.
 */
static struct folio *detach_folio(struct folio *folio, bool cut_pins)
{
	if (folio_mapped(folio))
		unmap_mapping_pages(folio->mapping, folio->index, 1, false);
	/* Ours and the file's. A passing reference only costs a copy. */
	if (cut_pins && folio_ref_count(folio) > 2)
		return replace_folio(folio);
	return folio;
}

/* Returns the page at @index locked, after making it or swapping it in. */
static struct folio *get_folio(struct address_space *mapping, pgoff_t index)
{
	gfp_t gfp = mapping_gfp_mask(mapping) | MPOOL_GFP_TRY;
	struct folio *folio;
	struct page *page;

	for (;;) {
		page = shmem_read_mapping_page_gfp(mapping, index, gfp);
		if (IS_ERR(page))
			return ERR_PTR(-ENOMEM);
		folio = page_folio(page);
		folio_lock(folio);
		if (folio->mapping == mapping)
			return folio;
		folio_unlock(folio);
		folio_put(folio);
	}
}

/*
 * A page that a neighbour is still making may yet be taken out again, if the
 * system refuses to commit it. By the time it is up to date that is settled.
 */
static bool is_committed(struct address_space *mapping, pgoff_t index)
{
	struct folio *folio = filemap_get_folio(mapping, index);
	bool settled;

	if (IS_ERR_OR_NULL(folio))
		return xa_is_value(xa_load(&mapping->i_pages, index));
	settled = folio_test_uptodate(folio);
	folio_put(folio);
	return settled;
}

static int fill_page(struct mpool_space *space, u64 start, u64 end,
		     unsigned int how)
{
	struct address_space *mapping = space->store->f_mapping;
	pgoff_t index = start >> PAGE_SHIFT;
	bool fresh = !xa_load(&mapping->i_pages, index);
	struct folio *folio;
	int err = 0;

	if (!fresh && how == MPOOL_COMMIT && is_committed(mapping, index))
		return 0;
	folio = get_folio(mapping, index);
	if (IS_ERR(folio))
		return PTR_ERR(folio);

	if (folio_test_large(folio) && mpool_space_is_isolated(space)) {
		/* shmem_enabled=force overrides our mount. */
		err = -EMEDIUMTYPE;
	} else if (!fresh) {
		if (how & MPOOL_CUT_PINS)
			folio = detach_folio(folio, true);
		if (how & MPOOL_ZERO)
			folio_zero_range(folio, start - folio_pos(folio),
					 end - start);
	}
	/* Reclaim would drop a clean page, and with it the commitment. */
	folio_mark_dirty(folio);
	folio_unlock(folio);
	folio_put(folio);
	return err;
}

/**
 * mpool_store_fill() - commit pages, charged to the caller's cgroup
 * @space: the pool's
 * @start: first byte
 * @end: past the last; nobody else may punch or use these bytes meanwhile
 * @how: &enum mpool_fill
 *
 * Return: 0, or a negative errno with some of the pages committed.
 */
int mpool_store_fill(struct mpool_space *space, u64 start, u64 end,
		     unsigned int how)
{
	long pages = (end - start) >> PAGE_SHIFT;
	int err = 0;
	u64 next;

	/* Refuse at once what could only end with the machine out of memory. */
	if (pages > SZ_16M / PAGE_SIZE &&
	    pages > si_mem_available() + get_nr_swap_pages() +
			    (mpool_store_resident(space) >> PAGE_SHIFT))
		return -ENOMEM;

	for (; start < end && !err; start = next) {
		if ((how & MPOOL_COMMIT) && fatal_signal_pending(current))
			return -EINTR;
		next = min_t(u64, end,
			     round_down(start, PAGE_SIZE) + PAGE_SIZE);
		err = fill_page(space, start, next, how);
		cond_resched();
	}
	return err;
}

/* Return whole pages to the system. */
void mpool_store_punch(struct mpool_space *space, u64 start, u64 end)
{
	/* Truncation would unmap too, but with a TLB flush for each page. */
	unmap_mapping_range(space->store->f_mapping, start, end - start, false);
	shmem_truncate_range(file_inode(space->store), start, end - 1);
}

/**
 * mpool_store_revoke() - make every client's next touch check its rights again
 * @space: an isolated pool's, where the rights have changed already
 * @start: first byte of whole pages
 * @end: past the last
 * @cut_pins: also end the access that a pin gives
 */
void mpool_store_revoke(struct mpool_space *space, u64 start, u64 end,
			bool cut_pins)
{
	struct address_space *mapping = space->store->f_mapping;
	struct folio *folio;

	unmap_mapping_range(mapping, start, end - start, false);
	for (; start < end; start += PAGE_SIZE) {
		/* A page in swap is neither mapped nor pinned. */
		folio = mpool_lock_folio(mapping, start >> PAGE_SHIFT);
		if (folio) {
			folio = detach_folio(folio, cut_pins);
			folio_unlock(folio);
			folio_put(folio);
		}
		cond_resched();
	}
}
