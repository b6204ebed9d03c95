// SPDX-License-Identifier: MIT
/* What is in a heap, by its own books. */
#include "heap.h"

static bool is_live(struct heap_run *run, size_t index)
{
	return load(&run->states[index]) >= MEMPOOL_SLOT_USED;
}

/* Find the first live block that starts at @offset or above. */
bool mempool__heap_next_block(const struct heap *heap, size_t offset,
			      struct heap_block *block)
{
	struct heap_extent *extent;
	struct heap_run *run;
	size_t i;

	for (; (extent = mempool__heap_after(heap, offset));
	     offset = heap_span_of(extent).end) {
		offset = heap_larger(offset, extent->start);
		if (!extent->is_run) {
			if (mempool__heap_find(heap, offset, block))
				return true;
			continue;
		}
		run = heap_run_of(extent);
		i = (offset - extent->start + run->slot_size - 1) /
		    run->slot_size;
		for (; i < run->slots; i++)
			if (is_live(run, i) &&
			    mempool__heap_find(
				    heap, extent->start + i * run->slot_size,
				    block))
				return true;
	}
	return false;
}

static void count_run(struct heap_survey *survey, struct heap_run *run)
{
	size_t live = 0, i;

	for (i = 0; i < run->slots; i++)
		live += is_live(run, i);
	survey->blocks += live;
	survey->bytes += live * run->slot_size;
	survey->free_slots += run->slots - live;
	survey->free_slot_bytes += (run->slots - live) * run->slot_size;
}

struct heap_survey mempool__heap_survey(const struct heap *heap)
{
	struct heap_survey survey = { .holes = 1 };
	struct heap_extent *extent;
	size_t end = 0;

	while ((extent = mempool__heap_after(heap, end))) {
		survey.holes += extent->start > end;
		end = heap_span_of(extent).end;
		if (extent->kind == HEAP_RUN)
			count_run(&survey, heap_run_of(extent));
		if (extent->kind != HEAP_BLOCK)
			continue;
		survey.blocks++;
		survey.bytes += extent->size;
	}
	survey.top_bytes = heap->pages.high - min_size(heap->pages.high, end);
	return survey;
}
