// SPDX-License-Identifier: MIT
/* The life of a thread's cache, and moving slots between it and the heap. */
#include "preload.h"

#define STACK_BYTES (32 << 10)
#define STACK_LEAST 2
#define STACK_MOST 64

/*
 * glibc frees a few blocks in a thread after the last chance to end its cache,
 * so a thread that has never allocated gets one only after so many frees.
 */
#define FREES_WITHOUT_CACHE 256

THREAD_LOCAL struct thread_cache *this_cache;
static THREAD_LOCAL unsigned int uncached_frees;
static THREAD_LOCAL bool had_cache;

/* Under the heap's lock. One store links a cache, so a child finds both sound. */
static struct thread_cache *all_caches, *unused_caches;
static size_t cache_count;

static pthread_key_t cache_key;
static bool has_key;

void set_caching(bool on)
{
	store(&the_heap.process->cached_offsets, on ? the_heap.max : 0);
	store(&the_heap.process->cached_sizes, on ? LARGEST_CLASS + 1 : 0);
}

static size_t depth_of(unsigned int class)
{
	return min_size(
		heap_larger(STACK_BYTES / the_heap.config.classes[class],
			    STACK_LEAST),
		STACK_MOST);
}

static struct thread_cache *new_cache(void)
{
	unsigned int classes = the_heap.config.class_count, i;
	struct thread_cache *cache;
	size_t count = 0;
	heap_slot *next;

	for (i = 0; i < classes; i++)
		count += depth_of(i);
	cache = mempool__heap_map_books(&the_heap,
					sizeof(*cache) + count * sizeof(*next));
	if (!cache)
		return NULL;
	for (i = 0, next = cache->slots; i < classes; next += depth_of(i++))
		cache->stacks[i] =
			(struct slot_stack){ next, next, next + depth_of(i) };
	/* The first is for calls that take the lock. Sharing loses a count at worst. */
	cache->counter = (1 + cache_count++ % (MEMPOOL_COUNTERS - 1)) *
			 sizeof(struct mempool_counter);
	cache->next = all_caches;
	in_order();
	all_caches = cache;
	return cache;
}

/* Returns whether it had any slot. */
bool empty_cache(void)
{
	struct slot_stack *stack;
	bool any = false;
	unsigned int i;

	for (i = 0; this_cache && i < the_heap.config.class_count; i++) {
		stack = &this_cache->stacks[i];
		if (stack->top == stack->bottom)
			continue;
		mempool__heap_put_slots(&the_heap, stack->bottom,
					stack->top - stack->bottom);
		stack->top = stack->bottom;
		any = true;
	}
	return any;
}

static void end_cache(void *cache)
{
	int error = errno;

	lock_heap();
	empty_cache();
	this_cache->next_unused = unused_caches;
	in_order();
	unused_caches = cache;
	this_cache = NULL;
	unlock_heap();
	errno = error;
}

void prepare_caches(void)
{
	has_key = !pthread_key_create(&cache_key, end_cache);
}

/* For a thread that has none. It may well go on without. */
void want_cache(bool to_allocate)
{
	if (had_cache ||
	    (!to_allocate && ++uncached_frees < FREES_WITHOUT_CACHE))
		return;
	lock_heap();
	if (unused_caches) {
		this_cache = unused_caches;
		unused_caches = this_cache->next_unused;
	} else if (has_key) {
		this_cache = new_cache();
	}
	unlock_heap();
	had_cache = true;
	/* This may allocate. */
	if (this_cache && pthread_setspecific(cache_key, this_cache))
		end_cache(this_cache);
}

/* Returns whether the thread's stack has a slot now. */
bool fill_stack(unsigned int class)
{
	struct slot_stack *stack;

	if (!this_cache || perturb_byte)
		return false;
	stack = &this_cache->stacks[class];
	if (stack->top == stack->bottom)
		stack->top += mempool__heap_take_slots(
			&the_heap, class, stack->bottom,
			(stack->limit - stack->bottom + 1) / 2);
	return stack->top != stack->bottom;
}

/* Returns whether the thread's stack has room now. The older half goes. */
bool make_room_in_stack(unsigned int class)
{
	struct slot_stack *stack;
	size_t half;

	if (!this_cache || perturb_byte)
		return false;
	stack = &this_cache->stacks[class];
	if (stack->top < stack->limit)
		return true;
	half = (stack->limit - stack->bottom + 1) / 2;
	mempool__heap_put_slots(&the_heap, stack->bottom, half);
	stack->top -= half;
	memmove(stack->bottom, stack->bottom + half,
		(stack->top - stack->bottom) * sizeof(heap_slot));
	return true;
}

/* Add what every cache has served. */
void count_cached_calls(uint64_t *allocs, uint64_t *frees)
{
	const struct thread_cache *cache;

	for (cache = all_caches; cache; cache = cache->next) {
		*allocs += load(&cache->allocs);
		*frees += load(&cache->frees);
	}
}
