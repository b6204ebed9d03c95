// SPDX-License-Identifier: MIT
/* Runs of equal slots, for the sizes that have a class. */
#include "heap.h"

#define RUN_SIZE_MOST (256 << 10)
/* Idle runs may have this, and a share of the heap. */
#define IDLE_BYTES (1 << 20)
#define IDLE_SHARE 8

/* The smallest class that has @size, if its slots have @alignment; or -1. */
int mempool__heap_class(const struct heap *heap, size_t size, size_t alignment)
{
	const uint32_t *sizes = heap->config.classes;
	unsigned int low = 0, high = heap->config.class_count, middle;

	if (!high || size > sizes[high - 1] || alignment > HEAP_UNIT)
		return -1;
	size = heap_align(size ?: 1, alignment);
	while (low < high) {
		middle = (low + high) / 2;
		if (sizes[middle] < size)
			low = middle + 1;
		else
			high = middle;
	}
	return low < heap->config.class_count &&
			       !(sizes[low] & (alignment - 1)) ?
		       (int)low :
		       -1;
}

static int map_leaves(struct heap *heap, struct heap_span span)
{
	size_t i = span.start / HEAP_UNIT / HEAP_LEAF;

	for (; i <= (span.end - 1) / HEAP_UNIT / HEAP_LEAF; i++) {
		if (!heap->leaves[i])
			heap->leaves[i] = mempool__heap_map_books(
				heap, HEAP_LEAF * sizeof(struct heap_run *));
		if (!heap->leaves[i])
			return -1;
	}
	return 0;
}

static void point_at(struct heap *heap, struct heap_span span,
		     struct heap_run *run)
{
	size_t unit;

	for (unit = span.start / HEAP_UNIT; unit < span.end / HEAP_UNIT; unit++)
		heap->leaves[unit / HEAP_LEAF][unit % HEAP_LEAF] = run;
}

/* Empty the table and the lists. */
void mempool__heap_forget_runs(struct heap *heap)
{
	size_t i;

	for (i = 0; i < heap_leaves_size(heap) / sizeof(*heap->leaves); i++)
		if (heap->leaves[i])
			memset(heap->leaves[i], 0,
			       HEAP_LEAF * sizeof(struct heap_run *));
	for (i = 0; i < MEMPOOL_MAX_CLASSES; i++) {
		list_init(&heap->classes[i].runs);
		heap->classes[i].slots = 0;
	}
	list_init(&heap->idle);
	heap->idle_bytes = 0;
}

static void start_idling(struct heap *heap, struct heap_run *run)
{
	list_remove(&run->link);
	list_insert(&run->link, heap->classes[run->class].runs.prev);
	list_insert(&run->idle_link, heap->idle.prev);
	heap->idle_bytes += run->extent.size;
}

static void stop_idling(struct heap *heap, struct heap_run *run)
{
	list_remove(&run->idle_link);
	heap->idle_bytes -= run->extent.size;
}

/* Enter a run in the table and the lists, from what is true of it. */
void mempool__heap_list_run(struct heap *heap, struct heap_run *run)
{
	unsigned int word;

	point_at(heap, heap_span_of(&run->extent), run);
	heap->classes[run->class].slots += run->slots;
	run->free_count = 0;
	for (word = 0; word * 64 < run->slots; word++)
		run->free_count += __builtin_popcountll(run->free[word]);
	if (run->free_count)
		list_insert(&run->link, &heap->classes[run->class].runs);
	if (run->free_count == run->slots)
		start_idling(heap, run);
}

/* A class grows by half, so that a rare size wastes little. */
static void shape(const struct heap *heap, struct heap_run *run,
		  unsigned int class)
{
	size_t size = heap->config.classes[class];
	size_t slots =
		min_size(heap->classes[class].slots / 2,
			 min_size(MEMPOOL_MAX_RUN_SLOTS, RUN_SIZE_MOST / size));
	unsigned int i;

	run->extent.size = mempool__heap_round(
		heap, heap_align((slots ?: 1) * size, HEAP_UNIT));
	run->slots = min_size(run->extent.size / size, MEMPOOL_MAX_RUN_SLOTS);
	run->slot_size = size;
	run->reciprocal = UINT32_MAX / size + 1;
	run->class = class;
	run->mirror = run->states;
	for (i = 0; i < run->slots; i += 64)
		run->free[i / 64] = UINT64_MAX >>
				    (64 - min_size(run->slots - i, 64));
}

static int add_run(struct heap *heap, unsigned int class)
{
	struct heap_extent *extent = mempool__heap_new_record(heap, true);
	struct heap_span fresh;

	if (!extent)
		return -1;
	shape(heap, heap_run_of(extent), class);
	if (mempool__heap_claim(heap, extent, HEAP_UNIT, &fresh))
		goto drop;
	if (map_leaves(heap, heap_span_of(extent))) {
		mempool__heap_unplace(heap, extent);
		goto drop;
	}
	heap_run_of(extent)->memory = heap->base + extent->start;
	mempool__heap_commit(heap, extent, HEAP_RUN);
	mempool__heap_list_run(heap, heap_run_of(extent));
	return 0;

drop:
	mempool__heap_drop_record(heap, extent);
	return -1;
}

/* Take up to @most free slots, the lowest last. Returns how many; 0 on failure. */
unsigned int mempool__heap_take_slots(struct heap *heap, unsigned int class,
				      heap_slot *slots, unsigned int most)
{
	struct list *runs = &heap->classes[class].runs;
	unsigned int count, left, word;
	struct heap_run *run;
	heap_slot first;
	uint64_t bits;

	mempool__heap_note_refill(heap);
	if (list_empty(runs) && add_run(heap, class))
		return 0;
	run = container_of(runs->next, struct heap_run, link);
	if (run->free_count == run->slots)
		stop_idling(heap, run);
	count = min_size(most, run->free_count);
	for (word = 0, left = count; left; word++) {
		first = heap_slot_in(run, word * 64);
		for (bits = run->free[word]; bits && left; bits &= bits - 1)
			slots[--left] = first + __builtin_ctzll(bits);
		run->free[word] = bits;
	}
	run->free_count -= count;
	if (!run->free_count)
		list_remove(&run->link);
	return count;
}

/* End the oldest until @keep bytes are left. Returns whether there was any. */
bool mempool__heap_end_idle_runs(struct heap *heap, size_t keep)
{
	bool any = heap->idle_bytes > keep;
	struct heap_run *run;

	while (heap->idle_bytes > keep) {
		run = container_of(heap->idle.next, struct heap_run, idle_link);
		stop_idling(heap, run);
		list_remove(&run->link);
		heap->classes[run->class].slots -= run->slots;
		point_at(heap, heap_span_of(&run->extent), NULL);
		mempool__heap_release(heap, &run->extent);
	}
	return any;
}

/* Give slots that are not live back to their runs. */
void mempool__heap_put_slots(struct heap *heap, const heap_slot *slots,
			     unsigned int count)
{
	const heap_slot *end = slots + count;
	struct heap_run *run;
	bool idled = false;

	for (; slots < end; slots++) {
		run = heap_slot_run(*slots);
		run->free[(uint8_t)*slots / 64] |= 1ULL << *slots % 64;
		if (!run->free_count++)
			list_insert(&run->link,
				    &heap->classes[run->class].runs);
		if (run->free_count == run->slots) {
			start_idling(heap, run);
			idled = true;
		}
	}
	if (idled)
		mempool__heap_end_idle_runs(
			heap, heap_larger(IDLE_BYTES + heap->taken / IDLE_SHARE,
					  heap->pages.trim_from));
}
