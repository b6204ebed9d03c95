// SPDX-License-Identifier: MIT
/* A heap's start and end, its lock, and taking it over in a forked child. */
#include <time.h>
#include <unistd.h>

#include "heap.h"

/**
 * mempool__heap_init() - make an empty heap, which has no pool yet
 * @heap: zeroes
 * @config: with a max; its classes must be as the module would settle them by the
 *	time of the first allocation
 * @flags: &enum heap_flags
 *
 * Return: 0, or -1 with @heap still to be destroyed.
 */
int mempool__heap_init(struct heap *heap, const struct mempool_config *config,
		       unsigned int flags)
{
	size_t page = getpagesize();
	struct heap_process *process;

	heap->module.client.fd = -1;
	heap->module.client.flags = MEMPOOL_OPEN_PRIVATE;
	heap->counters = heap->module.no_counters;
	heap->flags = flags;
	heap->config = *config;
	heap->config.size = 0;
	heap->pages = (struct heap_pages){
		.page = page,
		.own_from = HEAP_FIRST_THRESHOLD,
		.trim_from = HEAP_FIRST_THRESHOLD,
		.pad = HEAP_FIRST_THRESHOLD,
	};
	if (config->max > PTRDIFF_MAX - MEMPOOL_MAX_ALIGN)
		return fail(ENOMEM);
	heap->max = heap_align(config->max, page);
	heap->size = heap_align(config->size, page);

	process = mempool__heap_map_books(heap, page);
	if (!process)
		return -1;
	heap->process = process;
	process->settled = true;
	/* A child that cannot tell that it is one would use its parent's pool. */
	if (madvise(process, page, MADV_WIPEONFORK)) {
		heap->flags |= HEAP_UNWIPED;
		mempool__heap_leave(heap, errno);
	}
	heap->leaves = mempool__heap_map_books(heap, heap_leaves_size(heap));
	if (!heap->leaves)
		return -1;
	mempool__heap_forget_runs(heap);
	return mempool__heap_take_addresses(heap);
}

static void leave_any_parent(struct heap *heap)
{
	int error = errno;

	if (!heap->process->settled)
		mempool__heap_leave_parent(heap);
	errno = error;
}

/* Leaves errno alone. */
void mempool__heap_destroy(struct heap *heap)
{
	int error = errno;
	size_t i;

	if (heap->process)
		leave_any_parent(heap);
	mempool__heap_leave(heap, EBADF);
	mempool__heap_unmap_windows(heap);
	mempool__heap_leave_addresses(heap);
	mempool__heap_unmap_records(heap);
	if (heap->leaves) {
		for (i = 0; i < heap_leaves_size(heap) / sizeof(void *); i++)
			if (heap->leaves[i])
				munmap(heap->leaves[i],
				       HEAP_LEAF * sizeof(void *));
		munmap(heap->leaves, heap_leaves_size(heap));
	}
	if (heap->process)
		munmap(heap->process, heap->pages.page);
	errno = error;
}

static void restore(struct heap *heap, struct heap_extent *extent)
{
	if (extent->kind == HEAP_UNUSED) {
		mempool__heap_drop_record(heap, extent);
		return;
	}
	mempool__heap_insert(heap, extent);
	if (extent->kind == HEAP_RUN)
		mempool__heap_list_run(heap, heap_run_of(extent));
}

/* The fork came while another thread was changing the books. */
static void rebuild(struct heap *heap)
{
	heap->root = NULL;
	heap->unused[0] = NULL;
	heap->unused[1] = NULL;
	heap->extents = 0;
	heap->taken = 0;
	heap->own_blocks = 0;
	heap->own_bytes = 0;
	mempool__heap_forget_runs(heap);
	mempool__heap_each_record(heap, restore);
	mempool__heap_count_pages(heap);
}

/*
 * For a fork handler. The child's first call on the heap would do, but a daemon
 * should not keep its parent's pool alive until then, and a signal handler that
 * forked may return into the middle of a call.
 */
void mempool__heap_in_child(struct heap *heap)
{
	if (heap->flags & HEAP_UNWIPED)
		memset(heap->process, 0, sizeof(*heap->process));
	leave_any_parent(heap);
}

static void begin(struct heap *heap)
{
	if (unlikely(!heap->process->settled)) {
		leave_any_parent(heap);
		if (heap->changing)
			rebuild(heap);
		heap->process->settled = true;
	}
	heap->changing = true;
	in_order();
}

void mempool__heap_lock(struct heap *heap)
{
	pthread_mutex_lock(&heap->process->lock);
	begin(heap);
}

/* A program may exit from a signal handler that has interrupted the holder. */
bool mempool__heap_lock_at_exit(struct heap *heap)
{
	struct timespec deadline;

	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec++;
	if (pthread_mutex_timedlock(&heap->process->lock, &deadline))
		return false;
	begin(heap);
	return true;
}

void mempool__heap_unlock(struct heap *heap)
{
	in_order();
	heap->changing = false;
	pthread_mutex_unlock(&heap->process->lock);
}
