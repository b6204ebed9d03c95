// SPDX-License-Identifier: MIT
/*
 * A private pool's answers to the library's ioctls. The heap serves those about
 * its own blocks, and passes the others on to its pool.
 *
 * A block that is kept, held again, sealed or published is tracked: the module
 * alone knows when it ends, and is asked after each call that may have ended it.
 */
#include "heap.h"

/* Bytes to be zeroed once the lock has been let go. */
struct zeroing {
	struct heap_span span;
	struct heap_span fresh;
};

/* For a call that only the module can answer, so worth another try if it was lost. */
static int reach_module(struct heap *heap)
{
	if (heap->module.link == HEAP_JOINED)
		return 0;
	return mempool__heap_join(heap) ? fail(EBADF) : 0;
}

static int pass(struct heap *heap, unsigned long command, void *arg)
{
	return reach_module(heap) ?:
		       mempool__ioctl_locked(&heap->module.client, command,
					     arg);
}

static int find(struct heap *heap, uint64_t offset, struct heap_block *block)
{
	return mempool__heap_find(heap, min_size(offset, heap->max), block) ?
		       0 :
		       fail(ENOENT);
}

static bool is_tracked(const struct heap_block *block)
{
	return block->extent->is_run ?
		       heap_run_of(block->extent)->states[block->slot] ==
			       MEMPOOL_SLOT_KERNEL :
		       block->extent->tracked;
}

static void free_if_ended(struct heap *heap, const struct heap_block *block)
{
	struct mempool_block query = {
		.argsz = sizeof(query),
		.offset = block->offset,
	};

	if (is_tracked(block) && pass(heap, MEMPOOL_IOC_QUERY, &query) &&
	    errno == ENOENT)
		mempool__heap_free(heap, block);
}

/* A name has let go of a block, and the module does not say of which. */
static void free_all_ended(struct heap *heap)
{
	struct heap_block block = {};

	while (heap->tracked &&
	       mempool__heap_next_block(heap, block.offset + block.size,
					&block))
		free_if_ended(heap, &block);
}

static int track(struct heap *heap, unsigned long command, void *arg,
		 uint64_t offset)
{
	struct heap_block block;
	int result = pass(heap, command, arg);

	if (result || find(heap, offset, &block))
		return result;
	heap->tracked = true;
	if (block.extent->is_run)
		heap_run_of(block.extent)->states[block.slot] =
			MEMPOOL_SLOT_KERNEL;
	else
		block.extent->tracked = true;
	return 0;
}

static int publish(struct heap *heap, struct mempool_ioc_publish *arg)
{
	if (track(heap, MEMPOOL_IOC_PUBLISH, arg, arg->offset))
		return -1;
	if (arg->flags & MEMPOOL_NAME_REPLACE)
		free_all_ended(heap);
	return 0;
}

static int free_block(struct heap *heap, struct mempool_ioc_offset *arg)
{
	struct heap_block block;

	if (find(heap, arg->offset, &block)) {
		/* The module counts refusals. */
		if (heap->module.link == HEAP_JOINED)
			pass(heap, MEMPOOL_IOC_FREE, arg);
		return fail(ENOENT);
	}
	/* A new pool tracks nothing. */
	if (is_tracked(&block) && reach_module(heap))
		return -1;
	if (!is_tracked(&block)) {
		mempool__heap_free(heap, &block);
		return 0;
	}
	if (pass(heap, MEMPOOL_IOC_FREE, arg))
		return -1;
	free_if_ended(heap, &block);
	return 0;
}

static int allocate(struct heap *heap, struct mempool_ioc_alloc *arg,
		    struct zeroing *zeroing)
{
	struct mempool_ioc_offset made = { .argsz = sizeof(made) };
	struct heap_block block;
	char *memory;
	int error;

	if (arg->alignment > MEMPOOL_MAX_ALIGN)
		return fail(EINVAL);
	memory = mempool__heap_alloc(heap, arg->size, arg->alignment ?: 1,
				     arg->flags & MEMPOOL_ALLOC_DIRECT,
				     &zeroing->fresh);
	if (!memory || find(heap, memory - heap->base, &block))
		return -1;
	made.offset = block.offset;
	if ((arg->flags & MEMPOOL_ALLOC_KEPT) &&
	    track(heap, MEMPOOL_IOC_KEEP, &made, made.offset)) {
		error = errno;
		mempool__heap_free(heap, &block);
		return fail(error);
	}
	arg->offset = block.offset;
	arg->size = block.size;
	if ((arg->flags & MEMPOOL_ALLOC_ZERO) || (heap->flags & HEAP_ZEROING))
		zeroing->span = (struct heap_span){ block.offset,
						    block.offset + block.size };
	return 0;
}

static int resize(struct heap *heap, struct mempool_ioc_resize *arg,
		  struct zeroing *zeroing)
{
	struct heap_block block;

	if (find(heap, arg->offset, &block))
		return -1;
	if (block.extent->is_run && is_tracked(&block))
		return pass(heap, MEMPOOL_IOC_RESIZE, arg);
	if (block.extent->is_run)
		return arg->size <= block.size ? 0 : fail(ENOMEM);
	if (mempool__heap_resize_extent(heap, block.extent, arg->size,
					&zeroing->fresh))
		return -1;
	if (block.extent->size > block.size &&
	    ((arg->flags & MEMPOOL_ALLOC_ZERO) || (heap->flags & HEAP_ZEROING)))
		zeroing->span =
			(struct heap_span){ block.offset + block.size,
					    heap_span_of(block.extent).end };
	return 0;
}

static struct mempool_block describe(struct heap *heap,
				     const struct heap_block *block)
{
	struct mempool_block entry = {
		.argsz = sizeof(entry),
		.offset = block->offset,
	};

	if (is_tracked(block) && heap->module.link == HEAP_JOINED &&
	    !pass(heap, MEMPOOL_IOC_QUERY, &entry))
		return entry;
	entry.size = block->size;
	entry.client = heap->module.client.info.client;
	entry.holders = 1;
	entry.state = MEMPOOL_BLOCK_USED | MEMPOOL_BLOCK_HELD |
		      MEMPOOL_BLOCK_WRITABLE;
	entry.class_size = block->extent->is_run ? block->size : 0;
	return entry;
}

static int query(struct heap *heap, struct mempool_block *arg)
{
	struct heap_block block;

	if (find(heap, arg->offset, &block))
		return -1;
	*arg = describe(heap, &block);
	return 0;
}

#define HAS_FIELD(answer, field) \
	((answer)->argsz >=      \
	 offsetof(typeof(*(answer)), field) + sizeof((answer)->field))

/* These two add what the module does not know, since it has none of the pages. */
static int get_info(struct heap *heap, struct mempool_info *info)
{
	if (pass(heap, MEMPOOL_IOC_INFO, info))
		return -1;
	if (HAS_FIELD(info, size))
		info->size = heap->size;
	if (HAS_FIELD(info, pool_flags)) {
		info->pool_flags &= ~MEMPOOL_POOL_UNBACKED;
		if (heap->flags & HEAP_ZEROING)
			info->pool_flags |= MEMPOOL_POOL_ISOLATED;
	}
	return 0;
}

static int get_stats(struct heap *heap, struct mempool_stats *stats)
{
	if (pass(heap, MEMPOOL_IOC_STATS, stats))
		return -1;
	if (HAS_FIELD(stats, resident_bytes))
		stats->resident_bytes = heap->pages.bytes;
	if (HAS_FIELD(stats, peak_footprint_bytes))
		stats->peak_footprint_bytes += heap->totals.peak_footprint;
	if (HAS_FIELD(stats, failures))
		stats->failures = heap->totals.failures;
	return 0;
}

static int serve(struct heap *heap, unsigned long command, void *arg,
		 struct zeroing *zeroing)
{
	switch (command) {
	case MEMPOOL_IOC_ALLOC:
		return allocate(heap, arg, zeroing);
	case MEMPOOL_IOC_FREE:
		return free_block(heap, arg);
	case MEMPOOL_IOC_RESIZE:
		return resize(heap, arg, zeroing);
	case MEMPOOL_IOC_QUERY:
		return query(heap, arg);
	case MEMPOOL_IOC_TRIM:
		mempool__heap_trim(heap, 0);
		return 0;
	case MEMPOOL_IOC_INFO:
		return get_info(heap, arg);
	case MEMPOOL_IOC_STATS:
		return get_stats(heap, arg);
	case MEMPOOL_IOC_KEEP:
	case MEMPOOL_IOC_HOLD:
	case MEMPOOL_IOC_SEAL:
		return track(heap, command, arg,
			     ((struct mempool_ioc_offset *)arg)->offset);
	case MEMPOOL_IOC_PUBLISH:
		return publish(heap, arg);
	case MEMPOOL_IOC_UNPUBLISH:
		if (pass(heap, command, arg))
			return -1;
		free_all_ended(heap);
		return 0;
	case MEMPOOL_IOC_GIVE:
	case MEMPOOL_IOC_SHARE:
		/* No other client could reach the bytes. */
		return fail(EINVAL);
	default:
		return pass(heap, command, arg);
	}
}

static int serve_one(struct heap *heap, unsigned long command, void *arg)
{
	struct zeroing zeroing = {};
	int error = errno, result;

	mempool__heap_lock(heap);
	result = serve(heap, command, arg, &zeroing);
	mempool__heap_unlock(heap);
	if (zeroing.span.end)
		mempool__heap_zero(heap, zeroing.span, zeroing.fresh);
	if (result >= 0)
		errno = error;
	return result;
}

/* As ioctl() on a client, for arguments that the library has made. */
int mempool__heap_ioctl(struct heap *heap, unsigned long command, void *arg)
{
	const struct mempool_ioc_batch *batch = arg;
	unsigned int done;
	char *item;

	if (command != MEMPOOL_IOC_BATCH)
		return serve_one(heap, command, arg);
	item = (char *)(uintptr_t)batch->items;
	for (done = 0; done < batch->count; done++, item += batch->item_size)
		if (serve_one(heap, batch->command, item))
			return done ? (int)done : -1;
	return done;
}

/* The descriptor of its pool, or -1. */
int mempool__heap_fd(struct heap *heap)
{
	int fd;

	mempool__heap_lock(heap);
	fd = reach_module(heap) ?: mempool__fd_locked(&heap->module.client);
	mempool__heap_unlock(heap);
	return fd;
}

/* Its id as a client, or 0. */
uint64_t mempool__heap_client(struct heap *heap)
{
	uint64_t client;

	mempool__heap_lock(heap);
	client = reach_module(heap) ? 0 : heap->module.client.info.client;
	mempool__heap_unlock(heap);
	return client;
}

/* As mempool_walk(), but for the live blocks alone, and fit for a program's exit. */
int mempool__heap_walk(struct heap *heap, mempool_block_fn visit, void *arg)
{
	struct heap_block block = {};
	struct mempool_block entry = {};
	int result = 0;
	bool found;

	do {
		if (!mempool__heap_lock_at_exit(heap))
			return fail(EDEADLK);
		found = mempool__heap_next_block(
			heap, block.offset + block.size, &block);
		if (found)
			entry = describe(heap, &block);
		mempool__heap_unlock(heap);
	} while (found && !(result = visit(&entry, arg)));
	return result;
}
