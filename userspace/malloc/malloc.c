// SPDX-License-Identifier: MIT
/* Allocating, resizing and freeing. A call that succeeds leaves errno alone. */
#include "preload.h"

#define REMAP_FROM (1 << 20)
#define SLOW_PATH static __attribute__((noinline))

static inline size_t offset_of(const void *block)
{
	return (uintptr_t)block - (uintptr_t)the_heap.base;
}

static inline struct mempool_counter *counter_of(struct thread_cache *cache)
{
	return (void *)((char *)load(&the_heap.counters) + cache->counter);
}

static ALWAYS_INLINE void *pop(struct thread_cache *cache,
			       struct slot_stack *stack)
{
	cache->allocs++;
	counter_of(cache)->allocs++;
	return heap_use_slot(*--stack->top);
}

static ALWAYS_INLINE void push(struct thread_cache *cache,
			       struct slot_stack *stack, struct heap_run *run,
			       size_t index)
{
	*stack->top++ = heap_slot_in(run, index);
	cache->frees++;
	counter_of(cache)->frees++;
	heap_set_state(run, index, MEMPOOL_SLOT_FRESH);
}

/* The thread's stack for @size if it has a slot that needs no lock, or NULL. */
static ALWAYS_INLINE struct slot_stack *ready_stack(struct thread_cache *cache,
						    size_t size)
{
	struct slot_stack *stack;

	if (unlikely(!cache || size >= load(&the_heap.process->cached_sizes)))
		return NULL;
	stack = &cache->stacks[class_of_size[(size + MEMPOOL_MIN_ALIGN - 1) /
					     MEMPOOL_MIN_ALIGN]];
	return likely(stack->top != stack->bottom) ? stack : NULL;
}

/* The run of a live slot that needs no lock, or NULL. */
static ALWAYS_INLINE struct heap_run *
ready_run(struct thread_cache *cache, const void *block, size_t *index)
{
	struct heap_run *run;

	if (unlikely(!cache || offset_of(block) >=
				       load(&the_heap.process->cached_offsets)))
		return NULL;
	run = heap_find_slot(&the_heap, offset_of(block), index);
	return likely(run && load(&run->states[*index]) == MEMPOOL_SLOT_USED) ?
		       run :
		       NULL;
}

/* Lock the heap. Like glibc, stop a program that has lost track of its memory. */
static struct heap_block lock_block(const char *function, const void *block)
{
	struct heap_block found;

	lock_heap();
	if (mempool__heap_find(&the_heap, offset_of(block), &found))
		return found;
	unlock_heap();
	mempool__report("%s(%p): not a live block", function, block);
	abort();
}

static void *alloc_locked(size_t size, size_t alignment,
			  struct heap_span *fresh)
{
	int class =
		size <= LARGEST_CLASS && alignment == MEMPOOL_MIN_ALIGN ?
			class_of_size[heap_align(size, alignment) / alignment] :
			mempool__heap_class(&the_heap, size, alignment);
	void *block;

	if (class >= 0 && fill_stack(class))
		return pop(this_cache, &this_cache->stacks[class]);
	block = mempool__heap_alloc(&the_heap, size, alignment, false, fresh);
	if (block || !empty_cache())
		return block;
	the_heap.totals.failures--;
	return mempool__heap_alloc(&the_heap, size, alignment, false, fresh);
}

SLOW_PATH void *alloc_slow(size_t size, size_t alignment, bool zero)
{
	struct heap_span fresh = {};
	int error = errno;
	void *block;

	if (!this_cache)
		want_cache(true);
	lock_heap();
	/* So that realloc() can move it by its pages. */
	if (size >= REMAP_FROM)
		alignment = heap_larger(alignment, the_heap.pages.page);
	block = alloc_locked(size, alignment, &fresh);
	unlock_heap();
	if (!block)
		return fail_null(ENOMEM);
	if (zero)
		mempool__heap_zero(
			&the_heap,
			(struct heap_span){ offset_of(block),
					    offset_of(block) + size },
			fresh);
	else if (unlikely(load(&perturb_byte)))
		memset(block, ~load(&perturb_byte), size);
	errno = error;
	return block;
}

static ALWAYS_INLINE void *allocate(size_t size)
{
	struct thread_cache *cache = this_cache;
	struct slot_stack *stack = ready_stack(cache, size);

	return likely(stack) ? pop(cache, stack) :
			       alloc_slow(size, MEMPOOL_MIN_ALIGN, false);
}

SLOW_PATH void free_slow(void *block)
{
	struct heap_block found;
	struct heap_run *run;
	int error;

	if (!block)
		return;
	error = errno;
	if (!this_cache)
		want_cache(false);
	found = lock_block("free", block);
	if (unlikely(perturb_byte) && !found.extent->own_pages)
		memset(block, perturb_byte, found.size);
	run = found.extent->is_run ? heap_run_of(found.extent) : NULL;
	if (run && make_room_in_stack(run->class))
		push(this_cache, &this_cache->stacks[run->class], run,
		     found.slot);
	else
		mempool__heap_free(&the_heap, &found);
	unlock_heap();
	errno = error;
}

static ALWAYS_INLINE void release(void *block)
{
	struct thread_cache *cache = this_cache;
	size_t index;
	struct heap_run *run = ready_run(cache, block, &index);
	struct slot_stack *stack = run ? &cache->stacks[run->class] : NULL;

	if (likely(run && stack->top != stack->limit))
		push(cache, stack, run, index);
	else
		free_slow(block);
}

void *malloc(size_t size)
{
	return allocate(size);
}

void free(void *block)
{
	release(block);
}

void free_sized(void *block, size_t size)
{
	(void)size;
	release(block);
}

void free_aligned_sized(void *block, size_t alignment, size_t size)
{
	(void)alignment;
	free_sized(block, size);
}

void *calloc(size_t count, size_t size)
{
	struct thread_cache *cache = this_cache;
	struct slot_stack *stack;
	size_t bytes;

	if (__builtin_mul_overflow(count, size, &bytes))
		return fail_null(ENOMEM);
	stack = ready_stack(cache, bytes);
	return likely(stack) ? memset(pop(cache, stack), 0, bytes) :
			       alloc_slow(bytes, MEMPOOL_MIN_ALIGN, true);
}

/* A slot that is twice too large is worth leaving. */
static bool suits(size_t slot_size, size_t size)
{
	return size <= slot_size &&
	       slot_size <= 2 * heap_larger(size, MEMPOOL_MIN_ALIGN);
}

static void *move(void *block, size_t old_size, size_t size)
{
	void *moved = allocate(size);

	if (!moved)
		return size <= old_size ? block : NULL;
	memcpy(moved, block, min_size(old_size, size));
	release(block);
	return moved;
}

SLOW_PATH void *realloc_slow(void *block, size_t size)
{
	int error = errno;
	struct heap_block found = lock_block("realloc", block);
	struct heap_span fresh;
	void *result = NULL;

	if (found.extent->is_run ?
		    suits(found.size, size) :
		    !mempool__heap_resize_extent(&the_heap, found.extent, size,
						 &fresh))
		result = block;
	else if (found.extent->own_pages && found.size >= REMAP_FROM)
		result = mempool__heap_remap(&the_heap, found.extent, size);
	unlock_heap();
	errno = error;
	return result ?: move(block, found.size, size);
}

void *realloc(void *block, size_t size)
{
	struct heap_run *run;
	size_t index;

	if (!block)
		return allocate(size);
	if (!size) {
		release(block);
		return NULL;
	}
	run = ready_run(this_cache, block, &index);
	if (!run)
		return realloc_slow(block, size);
	return suits(run->slot_size, size) ? block :
					     move(block, run->slot_size, size);
}

void *reallocarray(void *block, size_t count, size_t size)
{
	size_t bytes;

	if (__builtin_mul_overflow(count, size, &bytes))
		return fail_null(ENOMEM);
	return realloc(block, bytes);
}

void *memalign(size_t alignment, size_t size)
{
	struct thread_cache *cache = this_cache;
	struct slot_stack *stack = NULL;

	if (alignment > SIZE_MAX / 2 + 1)
		return fail_null(EINVAL);
	/* glibc rounds an odd alignment up. */
	alignment =
		heap_power_of_two(heap_larger(alignment, MEMPOOL_MIN_ALIGN));
	/* Classes lie at steps of a power of two, so this one has the alignment. */
	if (alignment <= HEAP_UNIT && size <= LARGEST_CLASS)
		stack = ready_stack(cache, heap_align(size ?: 1, alignment));
	return stack ? pop(cache, stack) : alloc_slow(size, alignment, false);
}

void *aligned_alloc(size_t alignment, size_t size)
{
	return memalign(alignment, size);
}

int posix_memalign(void **result, size_t alignment, size_t size)
{
	void *block;

	if (alignment < sizeof(void *) || (alignment & (alignment - 1)))
		return EINVAL;
	block = memalign(alignment, size);
	if (!block)
		return ENOMEM;
	*result = block;
	return 0;
}

void *valloc(size_t size)
{
	return memalign(getpagesize(), size);
}

void *pvalloc(size_t size)
{
	size_t page = getpagesize();

	if (size > SIZE_MAX - page)
		return fail_null(ENOMEM);
	return memalign(page, (size + page - 1) & -page);
}

size_t malloc_usable_size(void *block)
{
	struct heap_block found;
	struct heap_run *run;
	size_t index;
	bool live;

	if (!block)
		return 0;
	run = ready_run(this_cache, block, &index);
	if (run)
		return run->slot_size;
	lock_heap();
	live = mempool__heap_find(&the_heap, offset_of(block), &found);
	unlock_heap();
	return live ? found.size : 0;
}
