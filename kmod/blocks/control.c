// SPDX-License-Identifier: GPL-2.0-only
/*
 * A client's control area: kernel pages that this client alone maps. The first
 * has its counters; the others are cut into cells for the states of its leases.
 * The client can write anything there, so the kernel keeps nothing of its own
 * in them.
 *
 * The cell of a recalled lease is retired: it stays until the client has answered.
 */
#include "blocks.h"

#define SMALL_CELL MEMPOOL_STATE_ALIGN
#define LARGE_CELL MEMPOOL_MAX_RUN_SLOTS
#define HAS_RETIRED XA_MARK_1

static_assert(MEMPOOL_COUNTERS * sizeof(struct mempool_counter) <= PAGE_SIZE);

struct control_page {
	struct list_head link;
	struct page *page;
	u32 index;
	u32 cell_size;
	DECLARE_BITMAP(taken, PAGE_SIZE / SMALL_CELL);
	/* Set under the pool's lock and cleared under the area's, so atomically. */
	DECLARE_BITMAP(retired, PAGE_SIZE / SMALL_CELL);
};

#define PAGE_COST (PAGE_SIZE + sizeof(struct control_page))

void mpool_control_init(struct mpool_client *client)
{
	struct mpool_control *control = &client->control;

	mutex_init(&control->lock);
	xa_init_flags(&control->pages, XA_FLAGS_ALLOC | XA_FLAGS_ACCOUNT);
	INIT_LIST_HEAD(&control->partial[0]);
	INIT_LIST_HEAD(&control->partial[1]);
}

/* Room for a pool full of the shortest runs, up to a bound. */
u64 mpool_control_size(const struct mpool_pool *pool)
{
	u64 cells = pool->space.config.max / MEMPOOL_RUN_ALIGN;

	if (!pool->space.config.class_count)
		return 0;
	return min_t(u64, PAGE_ALIGN(cells * LARGE_CELL) + 2 * PAGE_SIZE,
		     MPOOL_MAX_CONTROL_SIZE);
}

/*
 * Each area has page offsets of its own, past the end of any pool, so that
 * unmapping one client's page leaves the others' alone.
 */
pgoff_t mpool_control_base(const struct mpool_client *client)
{
	return (MEMPOOL_MAX_POOL >> PAGE_SHIFT) +
	       client->id.value * (MPOOL_MAX_CONTROL_SIZE >> PAGE_SHIFT);
}

u32 mpool_control_cell_size(u32 slots)
{
	return slots <= SMALL_CELL ? SMALL_CELL : LARGE_CELL;
}

static struct control_page *add_page(struct mpool_client *client)
{
	u32 last = mpool_control_size(client->pool) / PAGE_SIZE - 1;
	struct mpool_account *account = &client->account;
	struct control_page *page;
	int err;

	err = mpool_metadata_charge(account->space, account->payer, PAGE_COST);
	if (err)
		return ERR_PTR(err);
	page = kzalloc(sizeof(*page), MPOOL_GFP);
	if (!page)
		goto uncharge;
	page->page = alloc_page(MPOOL_GFP | __GFP_ZERO);
	if (!page->page)
		goto free;
	if (xa_alloc(&client->control.pages, &page->index, page,
		     XA_LIMIT(0, last), MPOOL_GFP))
		goto put;
	INIT_LIST_HEAD(&page->link);
	return page;

put:
	put_page(page->page);
free:
	kfree(page);
uncharge:
	mpool_metadata_uncharge(account->space, account->payer, PAGE_COST);
	return ERR_PTR(-ENOMEM);
}

static void delete_page(struct mpool_client *client, struct control_page *page)
{
	xa_erase(&client->control.pages, page->index);
	list_del(&page->link);
	mpool_metadata_uncharge(client->account.space, client->account.payer,
				PAGE_COST);
	put_page(page->page);
	kfree(page);
}

static int add_counters(struct mpool_client *client)
{
	struct control_page *page;

	if (client->control.counters)
		return 0;
	page = add_page(client);
	if (IS_ERR(page))
		return PTR_ERR(page);
	/* Pairs with its readers below, which do not take the lock. */
	smp_store_release(&client->control.counters, page_address(page->page));
	return 0;
}

/* Have the counters' page, as a first lease would. */
int mpool_control_prepare(struct mpool_client *client)
{
	int err;

	mutex_lock(&client->control.lock);
	err = add_counters(client);
	mutex_unlock(&client->control.lock);
	return err;
}

static struct control_page *page_with_room(struct mpool_client *client,
					   u32 size)
{
	struct mpool_control *control = &client->control;
	struct list_head *partial = &control->partial[size == LARGE_CELL];
	struct control_page *page;
	int err = add_counters(client);

	if (err)
		return ERR_PTR(err);
	if (!list_empty(partial))
		return list_first_entry(partial, struct control_page, link);
	page = add_page(client);
	if (!IS_ERR(page)) {
		page->cell_size = size;
		list_add(&page->link, partial);
	}
	return page;
}

/**
 * mpool_control_alloc() - find room for a lease's states
 * @client: the client
 * @size: from mpool_control_cell_size()
 * @cell: set to the offset in the area
 *
 * Return: the kernel's address for it, or an ERR_PTR().
 */
u8 *mpool_control_alloc(struct mpool_client *client, u32 size, u32 *cell)
{
	u32 cells = PAGE_SIZE / size, i;
	struct control_page *page;
	u8 *states;

	mutex_lock(&client->control.lock);
	page = page_with_room(client, size);
	if (IS_ERR(page)) {
		states = ERR_CAST(page);
	} else {
		i = find_first_zero_bit(page->taken, cells);
		__set_bit(i, page->taken);
		if (bitmap_full(page->taken, cells))
			list_del_init(&page->link);
		*cell = page->index * PAGE_SIZE + i * size;
		states = page_address(page->page) + i * size;
	}
	mutex_unlock(&client->control.lock);
	return states;
}

/* Some of the page's cells have been freed. */
static void refile_page(struct mpool_client *client, struct control_page *page)
{
	list_move(&page->link,
		  &client->control.partial[page->cell_size == LARGE_CELL]);
	if (bitmap_empty(page->taken, PAGE_SIZE / SMALL_CELL)) {
		unmap_mapping_pages(client->pool->space.store->f_mapping,
				    mpool_control_base(client) + page->index, 1,
				    false);
		delete_page(client, page);
	}
}

void mpool_control_free(struct mpool_client *client, u32 cell)
{
	struct mpool_control *control = &client->control;
	struct control_page *page;

	mutex_lock(&control->lock);
	page = xa_load(&control->pages, cell >> PAGE_SHIFT);
	__clear_bit(offset_in_page(cell) / page->cell_size, page->taken);
	refile_page(client, page);
	mutex_unlock(&control->lock);
}

/* Leave a cell to mpool_control_free_retired(), which may come at once. */
void mpool_control_retire_locked(struct mpool_client *client, u32 cell)
{
	struct xarray *pages = &client->control.pages;
	struct control_page *page = xa_load(pages, cell >> PAGE_SHIFT);

	set_bit(offset_in_page(cell) / page->cell_size, page->retired);
	xa_set_mark(pages, cell >> PAGE_SHIFT, HAS_RETIRED);
}

void mpool_control_free_retired(struct mpool_client *client)
{
	struct mpool_control *control = &client->control;
	struct control_page *page;
	unsigned long index, word;

	mutex_lock(&control->lock);
	xa_for_each_marked(&control->pages, index, page, HAS_RETIRED)
	{
		xa_clear_mark(&control->pages, index, HAS_RETIRED);
		if (bitmap_empty(page->retired, PAGE_SIZE / SMALL_CELL))
			continue;
		for (word = 0; word < ARRAY_SIZE(page->retired); word++)
			page->taken[word] &= ~xchg(&page->retired[word], 0);
		refile_page(client, page);
		cond_resched();
	}
	mutex_unlock(&control->lock);
}

void mpool_control_set_recall_locked(struct mpool_client *client, bool recall)
{
	struct mempool_counter *counters;
	int i;

	/* Pairs with add_counters(). */
	counters = smp_load_acquire(&client->control.counters);
	for (i = 0; counters && i < MEMPOOL_COUNTERS; i++)
		WRITE_ONCE(counters[i].recall, recall);
}

/* A mapping keeps its client alive, so none is left by now. */
void mpool_control_destroy(struct mpool_client *client)
{
	struct control_page *page;
	unsigned long index;

	xa_for_each(&client->control.pages, index, page) {
		delete_page(client, page);
		cond_resched();
	}
	xa_destroy(&client->control.pages);
	mutex_destroy(&client->control.lock);
}

/* Add what the client has counted since last time to the pool's counters. */
void mpool_control_sync_locked(struct mpool_client *client)
{
	struct mempool_stats *stats = &client->pool->stats;
	struct mempool_counter *counters;
	u64 allocs = 0, frees = 0;
	int i;

	/* Pairs with add_counters(). */
	counters = smp_load_acquire(&client->control.counters);
	for (i = 0; counters && i < MEMPOOL_COUNTERS; i++) {
		allocs += READ_ONCE(counters[i].allocs) +
			  READ_ONCE(counters[i].kept.allocs);
		frees += READ_ONCE(counters[i].frees) +
			 READ_ONCE(counters[i].kept.frees);
	}
	stats->fast_allocs += allocs - client->fast_allocs;
	stats->fast_frees += frees - client->fast_frees;
	client->fast_allocs = allocs;
	client->fast_frees = frees;
}

vm_fault_t mpool_control_fault(struct mpool_client *client,
			       struct vm_fault *vmf)
{
	vm_fault_t result = VM_FAULT_SIGBUS;
	struct control_page *page;

	mutex_lock(&client->control.lock);
	page = xa_load(&client->control.pages,
		       vmf->pgoff - mpool_control_base(client));
	if (page)
		result = vmf_insert_page(vmf->vma, vmf->address, page->page);
	mutex_unlock(&client->control.lock);
	return result;
}
