/* SPDX-License-Identifier: MIT */
/*
 * glibc's allocation functions on a heap of their own, for LD_PRELOAD. It carries
 * a hidden copy of what it needs of libmempool, so a program may use that too.
 *
 * malloc.c allocates and frees, mostly in the thread's cache of cache.c. start.c
 * makes the heap, and exit.c reports on it. info.c has mallinfo(), mallopt() and
 * their like. sandbox.c leaves the module before an ioctl can become fatal.
 */
#ifndef MEMPOOL_PRELOAD_H
#define MEMPOOL_PRELOAD_H

#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#include "../lib/process/process.h"

/* From C23. */
void free_sized(void *block, size_t size);
void free_aligned_sized(void *block, size_t alignment, size_t size);

#pragma GCC visibility push(hidden)

#define LARGEST_CLASS (64 << 10)

/* A stack of free slots, from @bottom to below @top, with room up to @limit. */
struct slot_stack {
	heap_slot *top;
	heap_slot *bottom;
	heap_slot *limit;
} __attribute__((aligned(32)));

/**
 * struct thread_cache - the free slots of one thread, whoever allocated them
 * @stacks: by class
 * @allocs: blocks that it has served, for this thread and earlier ones
 * @frees: the same
 * @counter: the offset of its own among the heap's counters
 * @next: in the list of all caches, which only grows
 * @next_unused: in the list of those whose thread has ended
 * @slots: the stacks' memory
 */
struct thread_cache {
	struct slot_stack stacks[MEMPOOL_MAX_CLASSES];
	uint64_t allocs;
	uint64_t frees;
	size_t counter;
	struct thread_cache *next;
	struct thread_cache *next_unused;
	heap_slot slots[];
};

/* start.c */
extern struct heap the_heap;
extern uint8_t class_of_size[LARGEST_CLASS / MEMPOOL_MIN_ALIGN + 1];
void need_heap(void);
void lock_heap(void);
bool wanted(const char *variable);
void *next_function(void **found, const char *name);

/* cache.c; all but the first two need the heap's lock */
extern THREAD_LOCAL struct thread_cache *this_cache;
void prepare_caches(void);
void want_cache(bool to_allocate);
void set_caching(bool on);
bool fill_stack(unsigned int class);
bool make_room_in_stack(unsigned int class);
bool empty_cache(void);
void count_cached_calls(uint64_t *allocs, uint64_t *frees);

/* exit.c */
void prepare_reports(void);
void note_new_process(void);

/* info.c */
extern uint8_t perturb_byte;

/* sandbox.c */
void prepare_sandboxes(void);

static inline void unlock_heap(void)
{
	mempool__heap_unlock(&the_heap);
}

#pragma GCC visibility pop

#endif /* MEMPOOL_PRELOAD_H */
