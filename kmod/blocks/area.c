// SPDX-License-Identifier: GPL-2.0-only
/*
 * The pages that a channel's members share. An area counts as its pool's
 * metadata until its last mapping has gone, so none can be kept for free.
 */
#include <linux/vmalloc.h>

#include "channel.h"

/* An area can end under the pool's lock, but vfree() sleeps. */
static LLIST_HEAD(dead_areas);

static void free_dead_areas(struct work_struct *work)
{
	struct mpool_area *area, *next;

	llist_for_each_entry_safe(area, next, llist_del_all(&dead_areas),
				  in_dead) {
		vfree(area->bytes);
		kfree(area);
	}
}

static DECLARE_WORK(reaper, free_dead_areas);

void mpool_areas_exit(void)
{
	flush_work(&reaper);
}

/* Zeroed, and counted against @client's limit on bytes; or an ERR_PTR(). */
struct mpool_area *mpool_area_create(struct mpool_client *client, size_t size)
{
	struct mpool_account *account = &client->account;
	struct mpool_area *area;
	int err;

	size = PAGE_ALIGN(size);
	/* So that the dead, which count against nobody, cannot pile up. */
	if (!llist_empty(&dead_areas))
		free_dead_areas(NULL);
	err = mpool_metadata_charge(account->space, account->payer, size);
	if (err)
		return ERR_PTR(err);
	area = kzalloc(sizeof(*area), MPOOL_GFP);
	if (area)
		area->bytes = __vmalloc(size, MPOOL_GFP | __GFP_ZERO);
	if (!area || !area->bytes) {
		kfree(area);
		mpool_metadata_uncharge(account->space, account->payer, size);
		return ERR_PTR(-ENOMEM);
	}
	kref_init(&area->ref);
	area->space = account->space;
	area->payer = mpool_user_ref(account->payer);
	area->size = size;
	return area;
}

static void area_release(struct kref *ref)
{
	struct mpool_area *area = container_of(ref, struct mpool_area, ref);

	mpool_metadata_uncharge(area->space, area->payer, area->size);
	mpool_user_unref(area->payer);
	llist_add(&area->in_dead, &dead_areas);
	schedule_work(&reaper);
}

/* Takes whatever mpool_area_create() returned, or NULL. */
void mpool_area_put(struct mpool_area *area)
{
	if (!IS_ERR_OR_NULL(area))
		kref_put(&area->ref, area_release);
}

static void mapping_open(struct vm_area_struct *vma)
{
	struct mpool_area *area = vma->vm_private_data;

	kref_get(&area->ref);
}

static void mapping_close(struct vm_area_struct *vma)
{
	mpool_area_put(vma->vm_private_data);
}

/* Only after MADV_DONTNEED or the like: a new mapping has all its pages. */
static vm_fault_t mapping_fault(struct vm_fault *vmf)
{
	struct mpool_area *area = vmf->vma->vm_private_data;
	size_t offset = (vmf->pgoff << PAGE_SHIFT) % BIT(MEMPOOL_AREA_SHIFT);

	if (offset >= area->size)
		return VM_FAULT_SIGBUS;
	return vmf_insert_page(vmf->vma, vmf->address,
			       vmalloc_to_page(area->bytes + offset));
}

static const struct vm_operations_struct mapping_ops = {
	.open = mapping_open,
	.close = mapping_close,
	.fault = mapping_fault,
};

/* Map every page at once, so that steady work has no fault. */
int mpool_area_map(struct mpool_area *area, struct vm_area_struct *vma)
{
	size_t size = vma->vm_end - vma->vm_start, offset;
	int err;

	if (size > area->size)
		return -ENXIO;
	/* A child starts outside its parent's channels. */
	vm_flags_set(vma,
		     VM_MIXEDMAP | VM_DONTCOPY | VM_DONTEXPAND | VM_DONTDUMP);
	for (offset = 0; offset < size; offset += PAGE_SIZE) {
		err = vm_insert_page(vma, vma->vm_start + offset,
				     vmalloc_to_page(area->bytes + offset));
		if (err)
			return err;
	}
	vma->vm_private_data = area;
	vma->vm_ops = &mapping_ops;
	mapping_open(vma);
	return 0;
}
