// SPDX-License-Identifier: GPL-2.0-only
/*
 * The pages that describe a pool's shelves to its writers. A writer may be
 * stopped just before it touches one, so they stay while the pool has a client.
 *
 * No lock guards a fault, since one client could then hold up the others. A page
 * of the board that is missing reads as zeroes. Whoever adds it unmaps those
 * afterwards, and whoever maps them looks again afterwards.
 */
#include "shelf.h"

#define FIRST_PAGE (MEMPOOL_SHELF_STATES >> PAGE_SHIFT)

static_assert(MEMPOOL_SHELF_BOARD + MEMPOOL_SHELF_INDEX +
		      MEMPOOL_MAX_POOL / MEMPOOL_SHELF_GRANULE * sizeof(u64) <=
	      MEMPOOL_SHELF_STATES + MPOOL_MAX_CONTROL_SIZE);

static u64 granules_of(const struct mpool_pool *pool)
{
	return DIV_ROUND_UP(pool->space.config.max, MEMPOOL_SHELF_GRANULE);
}

/* Room for a pool full of the smallest slots, up to a bound. */
u64 mpool_states_size(const struct mpool_pool *pool)
{
	u64 words =
		granules_of(pool) * (MPOOL_SHELF_SLOTS + MEMPOOL_SHELF_CELL);

	return min_t(u64, PAGE_ALIGN(words * sizeof(u32)),
		     MEMPOOL_SHELF_BOARD - MEMPOOL_SHELF_STATES);
}

u64 mpool_board_size(const struct mpool_pool *pool)
{
	return PAGE_ALIGN(MEMPOOL_SHELF_INDEX +
			  granules_of(pool) * sizeof(u64));
}

static void unmap_page(struct mpool_pool *pool, pgoff_t index)
{
	unmap_mapping_pages(pool->space.store->f_mapping,
			    MPOOL_TABLES_BASE + index, 1, false);
}

/* A page outlives its maker, so it has a reference to who pays. */
static void delete_page(struct mpool_pool *pool, struct page *page)
{
	struct mpool_user *payer = (struct mpool_user *)page_private(page);

	mpool_metadata_uncharge(&pool->space, payer, PAGE_SIZE);
	mpool_user_unref(payer);
	set_page_private(page, 0);
	__free_page(page);
}

static int add_page(struct mpool_client *client, struct mpool_tables *tables,
		    pgoff_t index)
{
	struct mpool_account *account = &client->account;
	struct page *page;
	int err;

	err = mpool_metadata_charge(account->space, account->payer, PAGE_SIZE);
	if (err)
		return err;
	page = alloc_page(MPOOL_GFP | __GFP_ZERO);
	if (!page) {
		mpool_metadata_uncharge(account->space, account->payer,
					PAGE_SIZE);
		return -ENOMEM;
	}
	set_page_private(page, (unsigned long)mpool_user_ref(account->payer));
	err = xa_insert(&tables->pages, index, page, MPOOL_GFP);
	if (err)
		delete_page(client->pool, page);
	return err == -EBUSY ? 0 : err;
}

/* Have pages under [@start, @end), which are offsets for mmap(). */
int mpool_tables_fill(struct mpool_client *client, u64 start, u64 end)
{
	struct mpool_tables *tables = client->pool->shelves.tables;
	pgoff_t index = (start >> PAGE_SHIFT) - FIRST_PAGE;
	int err;

	for (; index + FIRST_PAGE < PFN_UP(end); index++) {
		if (xa_load(&tables->pages, index))
			continue;
		err = add_page(client, tables, index);
		if (err)
			return err;
		/* Pairs with mpool_tables_fault(). */
		smp_mb();
		unmap_page(client->pool, index);
	}
	return 0;
}

/* The kernel's address for an offset that has been filled. */
void *mpool_tables_at(struct mpool_tables *tables, u64 offset)
{
	struct page *page =
		xa_load(&tables->pages, (offset >> PAGE_SHIFT) - FIRST_PAGE);

	return page_address(page) + offset_in_page(offset);
}

static void destroy(struct mpool_pool *pool, struct mpool_tables *tables)
{
	unsigned long index;
	struct page *page;

	xa_for_each(&tables->pages, index, page) {
		delete_page(pool, page);
		cond_resched();
	}
	xa_destroy(&tables->pages);
	mpool_delete(pool, MPOOL_TABLES, tables);
}

/* Make the tables if need be. They then last at least as long as @client. */
int mpool_tables_prepare(struct mpool_client *client)
{
	struct mpool_pool *pool = client->pool;
	struct mpool_tables *tables;
	int err;

	/* Pairs with the release below. */
	if (smp_load_acquire(&pool->shelves.tables))
		return 0;
	tables = mpool_new_for(client, MPOOL_TABLES);
	if (IS_ERR(tables))
		return PTR_ERR(tables);
	xa_init_flags(&tables->pages, XA_FLAGS_ACCOUNT);
	mpool_heap_init(&tables->cells, &mpool_first_fit,
			mpool_states_size(pool), PAGE_SIZE);
	err = add_page(client, tables,
		       (MEMPOOL_SHELF_BOARD >> PAGE_SHIFT) - FIRST_PAGE);

	mpool_lock(pool);
	if (!err && !pool->shelves.tables) {
		tables->header = mpool_tables_at(tables, MEMPOOL_SHELF_BOARD);
		/* Somebody may be waiting already. */
		tables->header->tell = 1;
		/* Pairs with those who look without the lock. */
		smp_store_release(&pool->shelves.tables, tables);
		tables = NULL;
	}
	mpool_unlock(pool);
	if (tables)
		destroy(pool, tables);
	return err;
}

/* Free the tables if no shelf and no client is left. Mappings keep clients alive. */
void mpool_tables_drop(struct mpool_pool *pool)
{
	struct mpool_tables *tables = NULL;

	mpool_lock(pool);
	if (!pool->stats.clients && !pool->shelves.count)
		swap(tables, pool->shelves.tables);
	mpool_unlock(pool);
	if (tables)
		destroy(pool, tables);
}

vm_fault_t mpool_tables_fault(struct mpool_pool *pool, struct vm_fault *vmf)
{
	struct xarray *pages = &pool->shelves.tables->pages;
	pgoff_t index = vmf->pgoff - MPOOL_TABLES_BASE;
	struct page *page = xa_load(pages, index);
	vm_fault_t result;

	if (page)
		return vmf_insert_pfn(vmf->vma, vmf->address,
				      page_to_pfn(page));
	if (index + FIRST_PAGE < MEMPOOL_SHELF_BOARD >> PAGE_SHIFT)
		return VM_FAULT_SIGBUS;
	result = vmf_insert_pfn(vmf->vma, vmf->address,
				page_to_pfn(ZERO_PAGE(vmf->address)));
	/* Pairs with mpool_tables_fill(). */
	smp_mb();
	if (xa_load(pages, index))
		unmap_page(pool, index);
	return result;
}

/* The caller is about to wait for room: have the next free on a shelf signal it. */
void mpool_tables_ask_locked(struct mpool_pool *pool)
{
	struct mpool_tables *tables = pool->shelves.tables;

	if (!tables || tables->header->tell)
		return;
	/* Pairs with a writer's swap: it sees this, or the next try sees its slot. */
	smp_store_mb(tables->header->tell, 1);
	mpool_signal_room_locked(&pool->space);
}

/* A slot may have been freed unseen. Those who still lack room will ask again. */
void mpool_tables_tell_locked(struct mpool_pool *pool)
{
	struct mpool_tables *tables = pool->shelves.tables;

	if (!tables || !tables->header->tell)
		return;
	WRITE_ONCE(tables->header->tell, 0);
	mpool_signal_room_locked(&pool->space);
}
