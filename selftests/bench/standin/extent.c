// SPDX-License-Identifier: GPL-2.0-only
/* Ranges and their pages. Unlike the module, this retains no free page. */
#include <fcntl.h>

#include "standin.h"

static u64 page_floor(u64 offset)
{
	return offset & -(u64)standin_pool->info.page_size;
}

static u64 page_ceiling(u64 offset)
{
	return page_floor(offset + standin_pool->info.page_size - 1);
}

/* Pages below the pool's size stay as they are. */
static void change_pages(int mode, u64 start, u64 end)
{
	if (start < standin_pool->info.size)
		start = standin_pool->info.size;
	if (start >= end)
		return;
	check(!fallocate(standin_pool->fd, mode, start, end - start));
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
	return extent;
}

struct extent *extent_at_locked(u64 offset)
{
	struct mpool_range *range =
		mpool_heap_floor(&standin_pool->heap, offset);

	check(offset < mpool_range_end(range));
	return container_of(range, struct extent, range);
}

void extent_commit(const struct extent *extent)
{
	change_pages(0, extent->range.start, mpool_range_end(&extent->range));
}

void extent_release_locked(struct extent *extent)
{
	struct mpool_range *range = &extent->range;
	struct mpool_range *before =
		mpool_heap_free(&standin_pool->heap, range);
	u64 start = page_floor(range->start);
	u64 end = page_ceiling(mpool_range_end(range));

	/* A page at either end may have a neighbour in it. */
	if (start < mpool_range_end(before))
		start = page_ceiling(range->start);
	if (end > mpool_hole_end(before))
		end = page_floor(mpool_range_end(range));
	change_pages(FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, start, end);
	extent->next = standin_pool->spare;
	standin_pool->spare = extent;
}
