// SPDX-License-Identifier: GPL-2.0-only
/*
 * Which pages above a pool's size are committed, and which of those are free.
 * It is kept in bitmaps, so a block's pages change state a word at a time.
 */
#include <linux/memcontrol.h>

#include "warm.h"

#define PATCH_BYTES ((u64)MPOOL_PATCH_PAGES << PAGE_SHIFT)

struct kmem_cache *mpool_patch_cache;
/* A list for each cgroup, so that pressure in one finds its own pages. */
struct list_lru mpool_warm_lru;

/* The words of a patch's bitmaps that a span reaches, and its bits in each. */
struct reach {
	unsigned int word;
	unsigned int last;
	unsigned long mask;
	unsigned long last_mask;
};

static struct reach reach_of(const struct mpool_patch *patch,
			     struct mpool_span span)
{
	u64 base = mpool_patch_offset(patch, 0);
	unsigned int first = (max(span.start, base) - base) >> PAGE_SHIFT;
	unsigned int end = min(span.end - base, PATCH_BYTES) >> PAGE_SHIFT;

	return (struct reach){ BIT_WORD(first), BIT_WORD(end - 1),
			       BITMAP_FIRST_WORD_MASK(first),
			       BITMAP_LAST_WORD_MASK(end) };
}

static unsigned long mask_of(const struct reach *at)
{
	return at->word == at->last ? at->mask & at->last_mask : at->mask;
}

static unsigned int count_bits(unsigned long word)
{
	if (!word)
		return 0;
	return ~word ? hweight_long(word) : BITS_PER_LONG;
}

static struct mpool_patch *first_patch(const struct mpool_space *space,
				       u64 offset)
{
	return mpool_entry(mpool_key_from(&space->warmth.patches,
					  offset / PATCH_BYTES),
			   struct mpool_patch, key);
}

/* The span is whole pages, and not empty. */
#define for_each_patch(patch, space, span)                       \
	for (patch = first_patch(space, (span).start);           \
	     patch && mpool_patch_offset(patch, 0) < (span).end; \
	     patch = mpool_patch_of(rb_next(&patch->key.node)))

#define for_each_word(at, patch, span)                       \
	for (at = reach_of(patch, span); at.word <= at.last; \
	     at.word++, at.mask = ~0UL)

void mpool_warm_count_locked(struct mpool_space *space, s64 bytes)
{
	space->warmth.bytes += bytes;
	mpool_user_add(space->user, MPOOL_WARM, bytes);
	mpool_user_add(space->locker, MPOOL_LOCKED_WARM, bytes);
	space->changes++;
}

/* Free pages come into use. Returns how many bytes of them were warm. */
u64 mpool_patches_take_locked(struct mpool_space *space, struct mpool_span span)
{
	u64 warm = 0, doomed = 0;
	struct mpool_patch *patch;
	unsigned long mask;
	struct reach at;

	for_each_patch(patch, space, span)
	{
		for_each_word(at, patch, span)
		{
			mask = mask_of(&at);
			warm += count_bits(patch->warm[at.word] & mask);
			doomed += count_bits(patch->doomed[at.word] & mask);
			patch->warm[at.word] &= ~mask;
			patch->stale[at.word] &= ~mask;
			patch->doomed[at.word] &= ~mask;
		}
	}
	mpool_warm_count_locked(space, -((warm + doomed) << PAGE_SHIFT));
	return warm << PAGE_SHIFT;
}

static void list_doomed(struct mpool_patch *patch)
{
	if (list_empty(&patch->in_doomed))
		list_add_tail(&patch->in_doomed, &patch->space->warmth.doomed);
}

/* Pages fall out of use. Those that may not be committed need @doom. */
void mpool_patches_put_locked(struct mpool_space *space, struct mpool_span span,
			      bool doom)
{
	unsigned long bits, *to;
	struct mpool_patch *patch;
	u64 pages = 0, before;
	struct reach at;

	for_each_patch(patch, space, span)
	{
		to = doom ? patch->doomed : patch->warm;
		before = pages;
		for_each_word(at, patch, span)
		{
			bits = patch->pages[at.word] & mask_of(&at);
			pages += count_bits(bits);
			to[at.word] |= bits;
		}
		if (pages == before)
			continue;
		if (doom)
			list_doomed(patch);
		else if (list_empty(&patch->in_lru))
			mpool_lru_add(&mpool_warm_lru, &patch->in_lru);
	}
	mpool_warm_count_locked(space, pages << PAGE_SHIFT);
}

/* Doom @which of a patch's warm pages, and return how many that is. */
unsigned int mpool_patch_doom_locked(struct mpool_patch *patch,
				     const unsigned long *which)
{
	unsigned int pages = bitmap_weight(which, MPOOL_PATCH_PAGES), word;
	unsigned long bits;

	for (word = 0; word < ARRAY_SIZE(patch->warm); word++) {
		bits = which[word];
		patch->doomed[word] |= bits;
		patch->warm[word] &= ~bits;
		patch->stale[word] &= ~bits;
	}
	if (pages)
		list_doomed(patch);
	return pages;
}

static u64 my_cgroup(void)
{
	u64 serial = 0;

#ifdef CONFIG_MEMCG
	rcu_read_lock();
	if (!mem_cgroup_disabled())
		serial = mem_cgroup_from_task(current)->css.serial_nr;
	rcu_read_unlock();
#endif
	return serial;
}

/* Returns false if that takes a new patch, and there is no @spare. */
static bool cover_stretch(struct mpool_space *space, struct mpool_span span,
			  struct mpool_patch **spare)
{
	DECLARE_BITMAP(missing, MPOOL_PATCH_PAGES) = {};
	struct mpool_patch *patch, *mine = NULL;
	u64 cgroup = my_cgroup();

	bitmap_set(missing, (span.start % PATCH_BYTES) >> PAGE_SHIFT,
		   mpool_span_length(span) >> PAGE_SHIFT);
	for_each_patch(patch, space, span)
	{
		bitmap_andnot(missing, missing, patch->pages,
			      MPOOL_PATCH_PAGES);
		if (patch->cgroup == cgroup)
			mine = patch;
	}
	if (bitmap_empty(missing, MPOOL_PATCH_PAGES))
		return true;
	if (!mine && !*spare)
		return false;
	if (!mine) {
		swap(mine, *spare);
		mine->space = space;
		mine->cgroup = cgroup;
		INIT_LIST_HEAD(&mine->in_lru);
		INIT_LIST_HEAD(&mine->in_doomed);
		mpool_key_add(&space->warmth.patches, &mine->key,
			      span.start / PATCH_BYTES);
		atomic64_add(sizeof(*mine), &space->metadata);
	}
	bitmap_or(mine->pages, mine->pages, missing, MPOOL_PATCH_PAGES);
	return true;
}

/**
 * mpool_patches_cover_relock() - enter the pages that the caller will commit
 * @space: the pool's
 * @span: whole pages; those that are in a patch already stay there
 * @gfp: for new patches
 *
 * The last page is entered without letting go of the lock afterwards.
 *
 * Return: 0, or -ENOMEM with some of the pages entered.
 */
int mpool_patches_cover_relock(struct mpool_space *space,
			       struct mpool_span span, gfp_t gfp)
{
	struct mpool_patch *spare = NULL;
	struct mpool_span part;

	while (span.start < span.end) {
		part.start = span.start;
		part.end = min(span.end, round_up(span.start + 1, PATCH_BYTES));
		if (cover_stretch(space, part, &spare)) {
			span.start = part.end;
			continue;
		}
		spin_unlock(&space->lock);
		spare = kmem_cache_alloc_lru(mpool_patch_cache, &mpool_warm_lru,
					     gfp | __GFP_ZERO);
		spin_lock(&space->lock);
		if (!spare)
			return -ENOMEM;
	}
	if (spare)
		kmem_cache_free(mpool_patch_cache, spare);
	return 0;
}

void mpool_patch_delete_locked(struct mpool_patch *patch)
{
	struct mpool_space *space = patch->space;

	mpool_lru_del(&mpool_warm_lru, &patch->in_lru);
	list_del(&patch->in_doomed);
	rb_erase(&patch->key.node, &space->warmth.patches);
	atomic64_sub(sizeof(*patch), &space->metadata);
	kmem_cache_free(mpool_patch_cache, patch);
}

static const char *check_patch(const struct mpool_patch *patch, u64 *free)
{
	const struct mpool_space *space = patch->space;
	DECLARE_BITMAP(unused, MPOOL_PATCH_PAGES);
	const struct mpool_range *range;
	unsigned int first, end;

	bitmap_or(unused, patch->warm, patch->doomed, MPOOL_PATCH_PAGES);
	if (!bitmap_subset(unused, patch->pages, MPOOL_PATCH_PAGES) ||
	    !bitmap_subset(patch->stale, patch->warm, MPOOL_PATCH_PAGES) ||
	    bitmap_intersects(patch->warm, patch->doomed, MPOOL_PATCH_PAGES))
		return "a free page is in two states or in none";
	for_each_set_bitrange(first, end, unused, MPOOL_PATCH_PAGES)
	{
		range = mpool_heap_floor(&space->heap,
					 mpool_patch_offset(patch, end) - 1);
		if (mpool_patch_offset(patch, first) <
		    max(mpool_range_end(range), space->config.size))
			return "a page in use is listed as free";
	}
	*free += (u64)bitmap_weight(unused, MPOOL_PATCH_PAGES) << PAGE_SHIFT;
	return NULL;
}

/**
 * mpool_pages_check_relock() - verify the patches against the extents
 * @space: the pool's; sums are compared only if nothing changes meanwhile
 *
 * Return: NULL, or the rule that is broken.
 */
const char *mpool_pages_check_relock(struct mpool_space *space)
{
	u64 changes = space->changes, offset = 0, free = 0, entered = 0;
	struct mpool_patch *patch;
	struct mpool_span stretch;
	const char *problem;

	while ((patch = first_patch(space, offset))) {
		stretch.start = mpool_patch_offset(patch, 0);
		stretch.end = stretch.start + PATCH_BYTES;
		for_each_patch(patch, space, stretch)
		{
			problem = check_patch(patch, &free);
			if (problem)
				return problem;
			entered +=
				bitmap_weight(patch->pages, MPOOL_PATCH_PAGES);
		}
		offset = stretch.end;
		mpool_space_pause_relock(space);
	}
	if (space->changes != changes || space->committing)
		return NULL;
	if (free + mpool_span_length(space->warmth.punching) !=
	    space->warmth.bytes)
		return "the count of warm bytes is wrong";
	if (entered << PAGE_SHIFT != free + space->covered)
		return "a committed page is neither in use nor free";
	return NULL;
}
