// SPDX-License-Identifier: MIT
/*
 * An extent's life: placed, mapped, resized and released.
 *
 * Free pages stay mapped much as they do in glibc, since programs have come to
 * rely on that: a large block on new pages is unmapped when it is freed, and
 * raises the size that counts as large; the top is trimmed past a threshold.
 */
#include "heap.h"

#define OWN_FROM_MOST (32 << 20)
/* A shorter hole is not worth cutting a mapping in two. */
#define WIDE_HOLE (1 << 20)

/* The length of the extent that serves @size, which is at most the heap's max. */
size_t mempool__heap_round(const struct heap *heap, size_t size)
{
	size = heap_align(size ?: 1, MEMPOOL_MIN_ALIGN);
	if (heap->config.policy != MEMPOOL_BUDDY)
		return size;
	return size > heap->pages.page ? heap_align(size, heap->pages.page) :
					 heap_power_of_two(size);
}

static void note_peaks(struct heap *heap)
{
	heap->totals.peak_taken =
		heap_larger(heap->totals.peak_taken, heap->taken);
	heap->totals.peak_footprint =
		heap_larger(heap->totals.peak_footprint,
			    heap->pages.bytes + heap->record_bytes);
	heap->totals.peak_own_blocks =
		heap_larger(heap->totals.peak_own_blocks, heap->own_blocks);
	heap->totals.peak_own_bytes =
		heap_larger(heap->totals.peak_own_bytes, heap->own_bytes);
}

/* Put an extent that has been placed, and is ready for use, in the books. */
void mempool__heap_commit(struct heap *heap, struct heap_extent *extent,
			  enum heap_kind kind)
{
	in_order();
	extent->kind = kind;
	mempool__heap_insert(heap, extent);
	note_peaks(heap);
}

/* Keep the policy off @span for good, and if it can be done off @reach bytes. */
static int avoid(struct heap *heap, struct heap_span span, size_t reach)
{
	struct heap_extent *extent = mempool__heap_new_record(heap, false);

	if (!extent)
		return -1;
	extent->size = span.end - span.start;
	if (mempool__heap_place(heap, extent, 1, span.start)) {
		mempool__heap_drop_record(heap, extent);
		return -1;
	}
	mempool__heap_commit(heap, extent, HEAP_OBSTACLE);
	if (reach > extent->size)
		mempool__heap_replace(heap, extent, reach);
	return 0;
}

/**
 * mempool__heap_claim() - place an extent and map its pages
 * @heap: the heap
 * @extent: a new record, with its rounded size
 * @alignment: a power of two
 * @fresh: set to offsets that are known to be zeroes
 *
 * Return: 0, or -1 with ENOMEM or EDQUOT.
 */
int mempool__heap_claim(struct heap *heap, struct heap_extent *extent,
			size_t alignment, struct heap_span *fresh)
{
	bool large = !extent->is_run && extent->size >= heap->pages.own_from;
	size_t reach = heap->pages.page;
	bool taken;

	for (;; reach = min_size(2 * reach, heap->max)) {
		if (mempool__heap_place(heap, extent, alignment, HEAP_ANYWHERE))
			return -1;
		if (!mempool__heap_map(heap, heap_span_of(extent),
				       large ? 0 : heap->pages.pad, fresh))
			break;
		taken = errno == EEXIST;
		mempool__heap_unplace(heap, extent);
		if (extent->is_run)
			heap_run_of(extent)->mirror =
				heap_run_of(extent)->states;
		if (!taken || avoid(heap, heap_span_of(extent), reach))
			return fail(ENOMEM);
	}
	extent->own_pages = large && fresh->end;
	return 0;
}

/* @span has just become free. */
static void give_back(struct heap *heap, struct heap_span span, bool own_pages)
{
	struct heap_pages *pages = &heap->pages;
	size_t spare = pages->bytes - min_size(pages->bytes, heap->taken);
	struct heap_span hole;

	if (!own_pages && spare <= pages->trim_from)
		return;
	hole = mempool__heap_hole(heap, span.start);
	if (own_pages) {
		span.start = heap_larger(hole.start, span.start & -pages->page);
		span.end =
			min_size(hole.end, heap_align(span.end, pages->page));
		mempool__heap_unmap(heap, span);
	} else if (hole.end >= pages->high) {
		hole.start += min_size(pages->pad, hole.end - hole.start);
		if (pages->high > hole.start &&
		    pages->high - hole.start > pages->trim_from)
			mempool__heap_unmap(heap, hole);
	} else if (hole.end - hole.start >= WIDE_HOLE &&
		   spare - pages->trim_from > heap->taken) {
		mempool__heap_unmap(heap, hole);
	}
}

void mempool__heap_release(struct heap *heap, struct heap_extent *extent)
{
	struct heap_pages *pages = &heap->pages;

	extent->kind = HEAP_UNUSED;
	in_order();
	mempool__heap_unplace(heap, extent);
	mempool__heap_remove(heap, extent);
	give_back(heap, heap_span_of(extent), extent->own_pages);
	if (extent->own_pages && !pages->tuned &&
	    extent->size >= pages->own_from && extent->size < OWN_FROM_MOST) {
		pages->own_from = extent->size + 1;
		pages->trim_from = 2 * extent->size;
	}
	mempool__heap_drop_record(heap, extent);
}

/* Resize a block in place. @fresh is as above. Returns 0 or -1. */
int mempool__heap_resize_extent(struct heap *heap, struct heap_extent *extent,
				size_t size, struct heap_span *fresh)
{
	struct heap_span old = heap_span_of(extent), change;

	*fresh = (struct heap_span){};
	if (size > heap->max)
		return fail(ENOMEM);
	size = mempool__heap_round(heap, size);
	if (size == extent->size && !extent->tracked)
		return 0;
	if (mempool__heap_replace(heap, extent, size))
		return -1;
	if (old.start + size < old.end) {
		change = (struct heap_span){ old.start + size, old.end };
		give_back(heap, change, extent->own_pages);
		return 0;
	}
	change = (struct heap_span){ old.end, old.start + size };
	if (mempool__heap_map(heap, change, heap->pages.pad, fresh)) {
		mempool__heap_replace(heap, extent, old.end - old.start);
		return fail(ENOMEM);
	}
	if (!extent->own_pages && size >= heap->pages.own_from && fresh->end) {
		mempool__heap_remove(heap, extent);
		extent->own_pages = true;
		mempool__heap_insert(heap, extent);
	}
	note_peaks(heap);
	return 0;
}

/* Give back every free page, but @pad bytes at the top. Tells if there was any. */
bool mempool__heap_trim_holes(struct heap *heap, size_t pad)
{
	struct heap_span hole = {};
	struct heap_extent *next;
	bool any = false;

	while ((next = mempool__heap_after(heap, hole.start))) {
		hole.end = next->start;
		if (hole.end - hole.start >= WIDE_HOLE)
			any |= mempool__heap_unmap(heap, hole);
		else
			any |= mempool__heap_discard(heap, hole);
		hole.start = heap_span_of(next).end;
	}
	hole.end = heap->max;
	hole.start += min_size(pad, hole.end - hole.start);
	return mempool__heap_unmap(heap, hole) || any;
}
