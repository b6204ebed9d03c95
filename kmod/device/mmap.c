// SPDX-License-Identifier: GPL-2.0-only
/*
 * Mapping a pool, and deciding at each fault whether the client may touch it.
 *
 * A mapping must be linked to the store's address space, or reclaim, futexes
 * and revocation could not find it. But the client's own file must not lead
 * there, since fcntl() and the like would then act on the store. So each
 * mapping gets a file of its own, a view, that no descriptor refers to.
 *
 * A view has the store's inode too. Code that finds a shmem address space
 * behind a mapping, as smaps does, takes the file's inode for a shmem one.
 */
#include <linux/file.h>
#include <linux/module.h>
#include <linux/shmem_fs.h>
#include <linux/userfaultfd_k.h>

#include "device.h"

/* The most pages that one fault maps. They must share a page table. */
#define WINDOW_PAGES 64UL

static_assert(PTRS_PER_PTE % WINDOW_PAGES == 0);

static int view_release(struct inode *inode, struct file *view)
{
	fput(view->private_data);
	return 0;
}

static const struct file_operations view_fops = {
	.owner = THIS_MODULE,
	.release = view_release,
};

static struct file *view_create(struct file *file, struct file *store)
{
	struct inode *inode = file_inode(store);
	struct file *view;

	ihold(inode);
	view = alloc_file_pseudo(inode, store->f_path.mnt, "mempool",
				 file->f_flags & O_ACCMODE, &view_fops);
	if (IS_ERR(view)) {
		iput(inode);
		return view;
	}
	/* The view's end puts the module, but its making has not taken it. */
	__module_get(THIS_MODULE);
	view->private_data = get_file(file);
	return view;
}

static struct mpool_client *client_of(const struct vm_area_struct *vma)
{
	const struct file *file = vma->vm_file->private_data;

	return file->private_data;
}

/**
 * struct grant - the pages around one that a client has the same right to
 * @start: first byte
 * @end: past the last
 * @write: the right includes writing
 */
struct grant {
	u64 start;
	u64 end;
	bool write;
};

/* Returns false if @client may not touch the page at @index of an isolated pool. */
static bool find_grant_locked(struct mpool_client *client, pgoff_t index,
			      struct grant *grant)
{
	u64 offset = (u64)index << PAGE_SHIFT;
	struct mpool_place place = mpool_locate_locked(client->pool, offset);
	struct mpool_block *block = place.block;
	struct mpool_run *run = place.run;
	u32 state;

	if (block) {
		state = mpool_block_state(block, client);
		*grant = (struct grant){ block->offset,
					 block->offset + block->size,
					 state & MEMPOOL_BLOCK_WRITABLE };
		return offset < grant->end && (state & MEMPOOL_BLOCK_HELD);
	}
	if (place.tray) {
		*grant = (struct grant){ place.tray->extent.range.start,
					 mpool_range_end(
						 &place.tray->extent.range),
					 place.tray->owner == client };
		return mpool_tray_admits(place.tray, client);
	}
	if (!run || run->owner != client)
		return false;
	/* A slot that shares its pages never leaves its owner. */
	if (!PAGE_ALIGNED(run->slot_size)) {
		*grant = (struct grant){ run->extent.range.start,
					 mpool_range_end(&run->extent.range),
					 true };
		return true;
	}
	*grant = (struct grant){ mpool_slot_offset(run, place.slot),
				 mpool_slot_offset(run, place.slot + 1), true };
	return place.slot < run->slots && !test_bit(place.slot, run->promoted);
}

/* The answer holds for as long as the caller keeps the page's folio locked. */
static bool may_touch(struct mpool_client *client, pgoff_t index, bool write)
{
	struct mpool_pool *pool = client->pool;
	struct grant grant;
	bool allowed;

	if (!mpool_is_isolated(pool))
		return true;
	mpool_lock(pool);
	allowed = find_grant_locked(client, index, &grant) &&
		  (grant.write || !write);
	if (allowed)
		client->account.has_locked_pages = true;
	mpool_unlock(pool);
	return allowed;
}

/*
 * Map what is in RAM of the granted pages near a fault. This does not sleep, and
 * passes over a page that is locked.
 *
 * Return: VM_FAULT_NOPAGE if the page that faulted is among them, else 0.
 */
static vm_fault_t map_window(struct vm_fault *vmf, const struct grant *grant)
{
	pgoff_t before = (vmf->address >> PAGE_SHIFT) % WINDOW_PAGES;
	struct vm_area_struct *vma = vmf->vma;
	enum fault_flag flags = vmf->flags;
	pgoff_t first, end;
	vm_fault_t result;

	first = max3(vmf->pgoff - min(before, vmf->pgoff), vma->vm_pgoff,
		     (pgoff_t)(grant->start >> PAGE_SHIFT));
	end = min3(vmf->pgoff - before + WINDOW_PAGES,
		   vma->vm_pgoff + vma_pages(vma),
		   (pgoff_t)(grant->end >> PAGE_SHIFT));
	/* Writable at once, so that a write after a read does not fault again. */
	if (grant->write && (vma->vm_flags & VM_WRITE))
		vmf->flags |= FAULT_FLAG_WRITE;
	result = filemap_map_pages(vmf, first, end - 1);
	vmf->flags = flags;
	return result;
}

/* Under the pool's lock, so that no entry can follow a change of the rights. */
static vm_fault_t map_around(struct vm_fault *vmf)
{
	struct mpool_client *client = client_of(vmf->vma);
	bool write = vmf->flags & FAULT_FLAG_WRITE;
	struct grant grant = { 0, U64_MAX, write };
	vm_fault_t result = 0;

	if (!mpool_is_isolated(client->pool))
		return map_window(vmf, &grant);
	mpool_lock(client->pool);
	if (find_grant_locked(client, vmf->pgoff, &grant) &&
	    (grant.write || !write))
		result = map_window(vmf, &grant);
	mpool_unlock(client->pool);
	return result;
}

static vm_fault_t pool_map_pages(struct vm_fault *vmf, pgoff_t first,
				 pgoff_t last)
{
	return map_around(vmf);
}

/* The page is not in RAM. Bring it back if it is in swap, and fault again. */
static vm_fault_t swap_in(struct mpool_client *client, struct vm_fault *vmf)
{
	struct address_space *mapping = client->pool->space.store->f_mapping;
	struct page *page;

	if (!xa_load(&mapping->i_pages, vmf->pgoff) ||
	    !may_touch(client, vmf->pgoff, false))
		return VM_FAULT_SIGBUS;
	page = shmem_read_mapping_page(mapping, vmf->pgoff);
	if (page == ERR_PTR(-EIO))
		mapping_set_error(mapping, -EIO);
	if (IS_ERR(page))
		return vmf_error(PTR_ERR(page));
	set_page_dirty_lock(page);
	put_page(page);
	mpool_space_drop_stray(&client->pool->space,
			       (u64)vmf->pgoff << PAGE_SHIFT);
	count_vm_event(PGMAJFAULT);
	return VM_FAULT_NOPAGE | VM_FAULT_MAJOR;
}

static vm_fault_t pool_fault(struct vm_fault *vmf)
{
	struct mpool_client *client = client_of(vmf->vma);
	struct folio *folio;
	vm_fault_t result;

	/* The kernel calls map_pages for reads alone. */
	if ((vmf->flags & FAULT_FLAG_WRITE) && !userfaultfd_armed(vmf->vma)) {
		result = map_around(vmf);
		if (result)
			return result;
	}
	folio = mpool_lock_folio(client->pool->space.store->f_mapping,
				 vmf->pgoff);
	if (!folio)
		return swap_in(client, vmf);
	if (!folio_test_uptodate(folio) ||
	    !may_touch(client, vmf->pgoff, false)) {
		folio_unlock(folio);
		folio_put(folio);
		return VM_FAULT_SIGBUS;
	}
	vmf->page = folio_file_page(folio, vmf->pgoff);
	return VM_FAULT_LOCKED;
}

static vm_fault_t pool_page_mkwrite(struct vm_fault *vmf)
{
	struct mpool_client *client = client_of(vmf->vma);
	struct folio *folio = page_folio(vmf->page);
	vm_fault_t result;

	folio_lock(folio);
	if (folio->mapping != client->pool->space.store->f_mapping)
		result = VM_FAULT_NOPAGE;
	else if (!may_touch(client, vmf->pgoff, true))
		result = VM_FAULT_SIGBUS;
	else
		return VM_FAULT_LOCKED;
	folio_unlock(folio);
	return result;
}

static vm_fault_t control_fault(struct vm_fault *vmf)
{
	return mpool_control_fault(client_of(vmf->vma), vmf);
}

static vm_fault_t tables_fault(struct vm_fault *vmf)
{
	return mpool_tables_fault(client_of(vmf->vma)->pool, vmf);
}

/* No page_mkwrite here: with one, long-term pins need a writable entry first. */
static const struct vm_operations_struct cooperative_ops = {
	.fault = pool_fault,
	.map_pages = pool_map_pages,
};

static const struct vm_operations_struct isolated_ops = {
	.fault = pool_fault,
	.map_pages = pool_map_pages,
	.page_mkwrite = pool_page_mkwrite,
};

static const struct vm_operations_struct control_ops = {
	.fault = control_fault,
};

static const struct vm_operations_struct tables_ops = {
	.fault = tables_fault,
};

/*
 * shmem's faults fill holes and check no rights. That does no harm where there
 * are neither: below the size of a cooperative pool.
 */
static bool shmem_can_serve(const struct mpool_pool *pool,
			    struct vm_area_struct *vma)
{
	return !mpool_is_isolated(pool) && vma->vm_pgoff + vma_pages(vma) <=
						   pool->space.config.size >>
						   PAGE_SHIFT;
}

static int use_view(struct file *file, struct vm_area_struct *vma)
{
	struct mpool_client *client = file->private_data;
	struct file *view = view_create(file, client->pool->space.store);

	if (IS_ERR(view))
		return PTR_ERR(view);
	vma_set_file(vma, view);
	fput(view);
	/* This also keeps khugepaged from filling the holes. */
	vm_flags_set(vma, VM_DONTEXPAND);
	return 0;
}

/* The shelves' states or their board. */
static int map_tables(struct file *file, struct vm_area_struct *vma)
{
	struct mpool_client *client = file->private_data;
	bool board = vma->vm_pgoff >= MEMPOOL_SHELF_BOARD >> PAGE_SHIFT;
	struct mpool_pool *pool = client->pool;
	pgoff_t end;
	int err;

	end = PFN_DOWN(board ? MEMPOOL_SHELF_BOARD + mpool_board_size(pool) :
			       MEMPOOL_SHELF_STATES + mpool_states_size(pool));
	/* Pairs with mpool_tables_prepare(). */
	if (!smp_load_acquire(&pool->shelves.tables) || vma->vm_pgoff > end ||
	    vma_pages(vma) > end - vma->vm_pgoff)
		return -ENXIO;
	if (!client->writable || (board && (vma->vm_flags & VM_WRITE)))
		return -EACCES;
	err = use_view(file, vma);
	if (err)
		return err;
	if (board)
		vm_flags_clear(vma, VM_MAYWRITE);
	/* A child would keep its parent's client alive. */
	vm_flags_set(vma, VM_PFNMAP | VM_DONTCOPY | VM_DONTDUMP);
	vma->vm_pgoff += MPOOL_TABLES_BASE - PFN_DOWN(MEMPOOL_SHELF_STATES);
	vma->vm_ops = &tables_ops;
	return 0;
}

int mpool_mmap(struct file *file, struct vm_area_struct *vma)
{
	struct mpool_client *client = file->private_data;
	pgoff_t first = vma->vm_pgoff, limit;
	struct mpool_pool *pool = client->pool;
	bool control = first >= MEMPOOL_CONTROL_OFFSET >> PAGE_SHIFT;
	int err;

	if (mpool_is_observer(client))
		return -EACCES;
	if (!(vma->vm_flags & VM_MAYSHARE))
		return -EINVAL;
	if (first >= MEMPOOL_SHELF_STATES >> PAGE_SHIFT)
		return map_tables(file, vma);
	if (control)
		first -= MEMPOOL_CONTROL_OFFSET >> PAGE_SHIFT;
	limit = (control ? mpool_control_size(pool) : pool->space.config.max) >>
		PAGE_SHIFT;
	if (first > limit || vma_pages(vma) > limit - first)
		return -ENXIO;
	/* A library that knows nothing of the address would make wrong pointers. */
	if (!control && pool->address &&
	    vma->vm_start != pool->address + ((u64)first << PAGE_SHIFT))
		return -EADDRNOTAVAIL;

	err = use_view(file, vma);
	if (err)
		return err;
	if (control) {
		/* A child must not share its parent's leases. */
		vm_flags_set(vma, VM_MIXEDMAP | VM_DONTCOPY | VM_DONTDUMP);
		vma->vm_pgoff = mpool_control_base(client) + first;
		vma->vm_ops = &control_ops;
		return 0;
	}
	if (MPOOL_PICKY_IO_URING && shmem_can_serve(pool, vma))
		return call_mmap(pool->space.store, vma);
	/* By this, mpool_revoke_relock() knows whose mapping it is. */
	vma->vm_private_data = &client->account;
	vma->vm_ops = mpool_is_isolated(pool) ? &isolated_ops :
						&cooperative_ops;
	return 0;
}

int mpool_ioctl_reopen(struct mpool_call *call)
{
	struct mempool_ioc_reopen *arg = call->arg;
	struct mm_struct *mm = current->mm;
	struct vm_area_struct *vma;
	struct file *file = NULL;
	int fd;

	if (mmap_read_lock_killable(mm))
		return -EINTR;
	vma = vma_lookup(mm, untagged_addr(arg->address));
	if (vma && vma->vm_file && vma->vm_file->f_op == &view_fops)
		file = get_file(vma->vm_file->private_data);
	mmap_read_unlock(mm);
	if (!file)
		return -EFAULT;

	fd = get_unused_fd_flags(O_CLOEXEC);
	if (fd < 0)
		fput(file);
	else
		fd_install(fd, file);
	return fd;
}
