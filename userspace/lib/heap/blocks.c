// SPDX-License-Identifier: MIT
/* Allocating, finding and freeing a block, be it a slot or an extent. */
#include "heap.h"

static void *alloc_slot(struct heap *heap, unsigned int class)
{
	heap_slot slot;

	if (!mempool__heap_take_slots(heap, class, &slot, 1))
		return NULL;
	load(&heap->counters)->allocs++;
	return heap_use_slot(slot);
}

static void *alloc_extent(struct heap *heap, size_t size, size_t alignment,
			  struct heap_span *fresh)
{
	struct heap_extent *extent = mempool__heap_new_record(heap, false);

	if (!extent)
		return NULL;
	extent->size = mempool__heap_round(heap, size);
	if (mempool__heap_claim(heap, extent, alignment, fresh)) {
		mempool__heap_drop_record(heap, extent);
		return NULL;
	}
	mempool__heap_commit(heap, extent, HEAP_BLOCK);
	return heap->base + extent->start;
}

/**
 * mempool__heap_alloc() - allocate a block
 * @heap: the heap
 * @size: bytes wanted
 * @alignment: a power of two
 * @direct: it must not be a slot
 * @fresh: set to offsets that are known to be zeroes
 *
 * Return: the block, or NULL with ENOMEM or EDQUOT.
 */
void *mempool__heap_alloc(struct heap *heap, size_t size, size_t alignment,
			  bool direct, struct heap_span *fresh)
{
	int class = direct ? -1 : mempool__heap_class(heap, size, alignment);
	void *block = class < 0 ? NULL : alloc_slot(heap, class);
	int error;

	*fresh = (struct heap_span){};
	if (size > heap->max) {
		errno = ENOMEM;
	} else if (!block) {
		block = alloc_extent(heap, size, alignment, fresh);
		error = errno;
		if (!block && mempool__heap_trim(heap, 0))
			block = alloc_extent(heap, size, alignment, fresh);
		else
			errno = error;
	}
	heap->totals.allocs += !!block;
	heap->totals.failures += !block;
	return block;
}

/* Whether a live block starts at @offset, which may be any value. */
bool mempool__heap_find(const struct heap *heap, size_t offset,
			struct heap_block *block)
{
	struct heap_extent *extent;
	struct heap_run *run;
	size_t index;

	if (offset >= heap->max)
		return false;
	run = heap_find_slot(heap, offset, &index);
	if (run) {
		*block = (struct heap_block){ &run->extent, index, offset,
					      run->slot_size };
		return load(&run->states[index]) >= MEMPOOL_SLOT_USED;
	}
	extent = mempool__heap_after(heap, offset);
	if (!extent || extent->kind != HEAP_BLOCK || extent->start != offset)
		return false;
	*block = (struct heap_block){ extent, 0, offset, extent->size };
	return true;
}

void mempool__heap_free(struct heap *heap, const struct heap_block *block)
{
	heap_slot slot;

	heap->totals.frees++;
	if (!block->extent->is_run) {
		mempool__heap_release(heap, block->extent);
		return;
	}
	slot = heap_slot_in(heap_run_of(block->extent), block->slot);
	heap_set_state(heap_slot_run(slot), block->slot, MEMPOOL_SLOT_FRESH);
	load(&heap->counters)->frees++;
	in_order();
	mempool__heap_put_slots(heap, &slot, 1);
}

/* Give back all that is free, but @pad bytes at the top. Tells if there was any. */
bool mempool__heap_trim(struct heap *heap, size_t pad)
{
	bool ended = mempool__heap_end_idle_runs(heap, 0);

	return mempool__heap_trim_holes(heap, pad) || ended;
}

/* Zero the caller's own @span, without touching @fresh. Needs no lock. */
void mempool__heap_zero(struct heap *heap, struct heap_span span,
			struct heap_span fresh)
{
	size_t from = min_size(heap_larger(fresh.start, span.start), span.end);
	size_t to = min_size(heap_larger(fresh.end, from), span.end);

	memset(heap->base + span.start, 0, from - span.start);
	memset(heap->base + to, 0, span.end - to);
}
