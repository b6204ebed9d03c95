// SPDX-License-Identifier: GPL-2.0-only
/*
 * A pool's pages, which live in one shmem file. A page is committed exactly
 * when the file has it, in RAM or in swap. Nothing here takes the pool's lock.
 */
#include <linux/highmem.h>
#include <linux/sched/signal.h>
#include <linux/shmem_fs.h>
#include <linux/swap.h>

#include "memory.h"

/*
 * Not i_blocks, which can miss a punch that overlaps a move to swap, and lags
 * behind while anybody has shmem count again.
 */
u64 mpool_store_resident(const struct mpool_space *space)
{
	struct inode *inode = file_inode(space->store);

	return PFN_PHYS(READ_ONCE(inode->i_mapping->nrpages) +
			READ_ONCE(SHMEM_I(inode)->swapped));
}

/* Return whole pages to the system. */
void mpool_store_punch(struct mpool_space *space, u64 start, u64 end)
{
	/*
	 * Truncation would unmap too, but with a TLB flush for each page, and it
	 * would leave the entries that mark a hardware error.
	 */
	unmap_mapping_range(space->store->f_mapping, start, end - start, true);
	shmem_truncate_range(file_inode(space->store), start, end - 1);
}

/* Whether every page of [start, end) is there and has no error. Does not sleep. */
bool mpool_store_is_sound(const struct mpool_space *space, u64 start, u64 end)
{
	struct address_space *mapping = space->store->f_mapping;
	pgoff_t index = start >> PAGE_SHIFT;
	struct folio *folio;
	bool sound = true;

	if (!mpool_store_is_damaged(space))
		return true;
	for (; sound && index < PFN_UP(end); index++) {
		folio = filemap_get_folio(mapping, index);
		/* Nothing is known of a page in swap. */
		if (IS_ERR_OR_NULL(folio))
			return false;
		sound = !PageHWPoison(folio_file_page(folio, index));
		folio_put(folio);
	}
	return sound;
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
			return ERR_CAST(page);
		folio = page_folio(page);
		folio_lock(folio);
		if (folio->mapping == mapping)
			return folio;
		folio_unlock(folio);
		folio_put(folio);
	}
}

static u64 folio_end_byte(struct folio *folio)
{
	return folio_pos(folio) + folio_size(folio);
}

/*
 * Returns where the committed page at @index ends, or 0 if there is none.
 *
 * A page that a neighbour is still making may yet be taken out again, if the
 * system refuses to commit it. By the time it is up to date that is settled.
 */
static u64 committed_until(struct address_space *mapping, pgoff_t index)
{
	struct folio *folio = filemap_get_folio(mapping, index);
	u64 end;

	if (IS_ERR_OR_NULL(folio))
		return xa_is_value(xa_load(&mapping->i_pages, index)) ?
			       PFN_PHYS(index + 1) :
			       0;
	end = folio_test_uptodate(folio) ? folio_end_byte(folio) : 0;
	folio_put(folio);
	return end;
}

/* Fill the page that @start lies in. Returns where to go on, or a negative errno. */
static s64 fill_page(struct mpool_space *space, u64 start, u64 end,
		     unsigned int how)
{
	struct address_space *mapping = space->store->f_mapping;
	pgoff_t index = start >> PAGE_SHIFT;
	bool fresh = !xa_load(&mapping->i_pages, index);
	struct folio *folio;
	s64 next;

	if (!fresh && how == MPOOL_COMMIT) {
		next = committed_until(mapping, index);
		if (next)
			return next;
	}
	next = min_t(u64, end, PFN_PHYS(index + 1));
	folio = get_folio(mapping, index);
	if (folio == ERR_PTR(-EIO)) {
		/* The memory or the swap device has failed. */
		mapping_set_error(mapping, -EIO);
		if (next - start < PAGE_SIZE)
			return -ENOMEM;
		mpool_store_punch(space, start, next);
		folio = get_folio(mapping, index);
	}
	if (IS_ERR(folio))
		return -ENOMEM;

	if (folio_test_large(folio) && mpool_space_is_isolated(space)) {
		/* shmem_enabled=force overrides our mount. */
		next = -EMEDIUMTYPE;
	} else if (fresh) {
		next = folio_end_byte(folio);
	} else {
		if (how & MPOOL_CUT_PINS)
			folio = mpool_cut_pins(folio);
		if (how & MPOOL_ZERO)
			folio_zero_range(folio, start - folio_pos(folio),
					 next - start);
	}
	/* Reclaim would drop a clean page, and with it the commitment. */
	folio_mark_dirty(folio);
	folio_unlock(folio);
	folio_put(folio);
	return next;
}

/**
 * mpool_store_fill() - commit pages, charged to the caller's cgroup
 * @space: the pool's
 * @start: first byte
 * @end: past the last; nobody else may punch or use these bytes meanwhile
 * @how: &enum mpool_fill
 *
 * A page with an error is replaced if all of it is among these bytes.
 *
 * Return: 0, or a negative errno with some of the pages committed.
 */
int mpool_store_fill(struct mpool_space *space, u64 start, u64 end,
		     unsigned int how)
{
	s64 next;

	if (!mpool_space_is_backed(space))
		return 0;
	for (; start < end; start = next) {
		if ((how & MPOOL_COMMIT) && fatal_signal_pending(current))
			return -EINTR;
		next = fill_page(space, start, end, how);
		if (next < 0)
			return next;
		cond_resched();
	}
	return 0;
}
