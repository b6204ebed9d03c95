/* SPDX-License-Identifier: MIT */
/*
 * Two classic families of calls, each on a private pool of its own that grows
 * when full and returns its memory when empty. Freeing NULL or freeing twice
 * is harmless. The short names are inline, so they clash with nothing in a
 * program that does not include this header.
 */
#ifndef MEMPOOL_POOL_H
#define MEMPOOL_POOL_H

#include <mempool.h>

#ifdef __cplusplus
extern "C" {
#endif

/**
 * mempool_classic() - the process's implicit pool for a policy
 * @policy: MEMPOOL_FIRST_FIT or MEMPOOL_BEST_FIT
 * @size: bytes to commit, if this call makes the pool
 *
 * Return: a handle that must not be closed, or NULL.
 */
struct mempool *mempool_classic(enum mempool_policy policy, size_t size);

/**
 * mempool_realloc_zero() - mempool_realloc() that zeroes the bytes it adds
 * @pool: the handle
 * @block: NULL, or a block from this function or from mempool_calloc()
 * @size: bytes
 *
 * Return: the block, which may have moved, or NULL with the block untouched.
 */
void *mempool_realloc_zero(struct mempool *pool, void *block, size_t size);

/* First-fit. */

static inline void *pool_init(size_t size)
{
	return mempool_classic(MEMPOOL_FIRST_FIT, size);
}

static inline void *palloc(size_t size)
{
	struct mempool *pool = mempool_classic(MEMPOOL_FIRST_FIT, 0);

	return pool ? mempool_alloc(pool, size) : NULL;
}

static inline void pfree(void *block)
{
	struct mempool *pool = block ? mempool_classic(MEMPOOL_FIRST_FIT, 0) :
				       NULL;

	if (pool)
		mempool_free(pool, block);
}

/* Best-fit. */

static inline void *l_calloc(size_t count, size_t size)
{
	struct mempool *pool = mempool_classic(MEMPOOL_BEST_FIT, 0);

	return pool ? mempool_calloc(pool, count, size) : NULL;
}

/* Zeroed, because l_realloc() may later expose the bytes past @size. */
static inline void *l_malloc(size_t size)
{
	return l_calloc(1, size);
}

static inline void *l_realloc(void *block, size_t size)
{
	struct mempool *pool = mempool_classic(MEMPOOL_BEST_FIT, 0);

	return pool ? mempool_realloc_zero(pool, block, size) : NULL;
}

static inline void l_free(void *block)
{
	struct mempool *pool = block ? mempool_classic(MEMPOOL_BEST_FIT, 0) :
				       NULL;

	if (pool)
		mempool_free(pool, block);
}

#ifdef __cplusplus
}
#endif

#endif /* MEMPOOL_POOL_H */
