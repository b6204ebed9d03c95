// SPDX-License-Identifier: GPL-2.0-only
/*
 * Ranges and their pages. The module keeps a freed page for some seconds, which
 * is longer than any piece of work leaves it unused, so here no page goes back.
 */
#include <fcntl.h>

#include "standin.h"

/* Every page below the highest block so far is committed. */
static void commit_locked(u64 end)
{
	struct pool *pool = standin_pool;
	u64 page = pool->info.page_size;

	if (end <= pool->committed)
		return;
	end = (end + page - 1) & -page;
	check(!fallocate(pool->fd, 0, pool->committed, end - pool->committed));
	pool->committed = end;
	standin_called_kernel = true;
}

struct extent *extent_place_locked(u64 size, u64 align)
{
	struct pool *pool = standin_pool;
	struct extent *extent = pool->spare;

	if (extent)
		pool->spare = extent->next;
	else if (pool->extent_count < MAX_EXTENTS)
		extent = &pool->extents[pool->extent_count++];
	if (!extent ||
	    mpool_heap_alloc(&pool->heap, &extent->range, size, align))
		errx(1, "the stand-in's pool is full");
	extent->slot_size = 0;
	commit_locked(mpool_range_end(&extent->range));
	return extent;
}

struct extent *extent_at_locked(u64 offset)
{
	struct mpool_range *range =
		mpool_heap_floor(&standin_pool->heap, offset);

	check(offset < mpool_range_end(range));
	return container_of(range, struct extent, range);
}

void extent_release_locked(struct extent *extent)
{
	mpool_heap_free(&standin_pool->heap, &extent->range);
	extent->next = standin_pool->spare;
	standin_pool->spare = extent;
}
