// SPDX-License-Identifier: MIT
/*
 * Moving a large block by its pages. Nothing is copied, an untouched page stays
 * so, and the process needs addresses for little more than the new size.
 */
#include <stdlib.h>

#include "heap.h"

/* Moved at a time, and mapped at both places meanwhile. */
#define STEP (2 << 20)

/* Move whole pages from @from to the same length at @to. Returns 0 or -1. */
static int move_step(struct heap *heap, struct heap_span from, size_t to)
{
	size_t size = from.end - from.start;
	struct heap_span fresh;

	/* Map them first, since mremap() would replace whatever is there. */
	if (mempool__heap_map(heap, (struct heap_span){ to, to + size }, 0,
			      &fresh))
		return -1;
	/* It fails if the pages are in more than one mapping. */
	if (mempool__heap_move_pages(heap, from, to)) {
		memcpy(heap->base + to, heap->base + from.start, size);
		mempool__heap_unmap(heap, from);
	}
	return 0;
}

/* Returns how many bytes have moved, from the start. */
static size_t move_pages(struct heap *heap, size_t from, size_t to, size_t size)
{
	size_t done, next;

	for (done = 0; done < size; done = next) {
		next = min_size(done + STEP, size);
		if (move_step(heap,
			      (struct heap_span){ from + done, from + next },
			      to + done))
			break;
	}
	return done;
}

/* Both start at a page. Returns 0, or -1 with the bytes where they were. */
static int move_bytes(struct heap *heap, const struct heap_extent *from,
		      const struct heap_extent *to)
{
	size_t whole = from->size & -heap->pages.page, done;
	struct heap_span rest = heap_span_of(to), fresh;

	rest.start += whole;
	if (mempool__heap_map(heap, rest, 0, &fresh))
		return -1;
	done = move_pages(heap, from->start, to->start, whole);
	if (done == whole) {
		memcpy(heap->base + rest.start,
		       heap->base + from->start + whole, from->size - whole);
		return 0;
	}
	/* Only another thread can have taken the addresses that were ours just now. */
	if (move_pages(heap, to->start, from->start, done) != done)
		abort();
	return -1;
}

/* Move a block that cannot grow to @size in place. Returns where to, or NULL. */
void *mempool__heap_remap(struct heap *heap, struct heap_extent *extent,
			  size_t size)
{
	struct heap_extent *moved;

	if (heap->pages.reserved || extent->start % heap->pages.page ||
	    extent->start < heap->size || size > heap->max)
		return NULL;
	moved = mempool__heap_new_record(heap, false);
	if (!moved)
		return NULL;
	moved->size = mempool__heap_round(heap, size);
	if (mempool__heap_place(heap, moved, heap->pages.page, HEAP_ANYWHERE))
		goto drop;
	if (move_bytes(heap, extent, moved)) {
		mempool__heap_unplace(heap, moved);
		mempool__heap_unmap(heap, heap_span_of(moved));
		goto drop;
	}
	moved->own_pages = true;
	mempool__heap_commit(heap, moved, HEAP_BLOCK);
	mempool__heap_release(heap, extent);
	heap->totals.allocs++;
	heap->totals.frees++;
	return heap->base + moved->start;

drop:
	mempool__heap_drop_record(heap, moved);
	return NULL;
}
