// SPDX-License-Identifier: MIT
/* A handle's memory and lock, and the list of all handles. */
#include <sys/mman.h>

#include "base.h"

pthread_mutex_t mempool__handles_lock = PTHREAD_MUTEX_INITIALIZER;
struct list mempool__handles = { &mempool__handles, &mempool__handles };

/* This thread is inside fork() and holds every lock. */
THREAD_LOCAL bool mempool__forking;

/* Zeroes, or NULL. They cost memory when written or, if writable, locked. */
void *mempool__map_anonymous(size_t size, int protection)
{
	void *memory = mmap(NULL, size, protection,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (memory == MAP_FAILED)
		return NULL;
	/* The tables are sparse; a huge page would be mostly waste. */
	madvise(memory, size, MADV_NOHUGEPAGE);
	return memory;
}

/* Addresses for a pool, such that an aligned offset is an aligned pointer. */
char *mempool__reserve_aligned(uint64_t size)
{
	size_t before;
	char *area;

	if (size > PTRDIFF_MAX - MEMPOOL_MAX_ALIGN)
		return fail_null(ENOMEM);
	area = mmap(NULL, size + MEMPOOL_MAX_ALIGN, PROT_NONE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (area == MAP_FAILED)
		return NULL;
	before = -(uintptr_t)area % MEMPOOL_MAX_ALIGN;
	if (before)
		munmap(area, before);
	munmap(area + before + size, MEMPOOL_MAX_ALIGN - before);
	return area + before;
}

void mempool__init_handle(struct mempool *pool, unsigned int flags)
{
	/* It is held briefly, so spinning mostly saves a system call. */
	pool->lock = (pthread_mutex_t)BRIEF_MUTEX_INITIALIZER;
	pool->flags = flags & (JOIN_FLAGS | MEMPOOL_OPEN_PRIVATE);
	list_init(&pool->gates);
}

/* Other libraries' fork handlers may allocate while ours hold the locks. */
void mempool__lock(struct mempool *pool)
{
	if (likely(!mempool__forking))
		pthread_mutex_lock(&pool->lock);
}

void mempool__unlock(struct mempool *pool)
{
	if (likely(!mempool__forking))
		pthread_mutex_unlock(&pool->lock);
}
