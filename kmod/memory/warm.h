/* SPDX-License-Identifier: GPL-2.0-only */
/* What the files of the memory layer share about warm pages. */
#ifndef MPOOL_WARM_H
#define MPOOL_WARM_H

#include "index.h"
#include "memory.h"

#define MPOOL_PATCH_PAGES 512

/**
 * struct mpool_patch - the pages that one cgroup has committed in a stretch
 * @key: in &mpool_warmth.patches, by the stretch's number
 * @space: the pool's; its lock guards all of this but @marked
 * @cgroup: tells the patches of one stretch apart
 * @in_lru: in mpool_warm_lru, at least until its warm pages have been punched
 * @in_doomed: in &mpool_warmth.doomed, at least while it has doomed pages
 * @marked: its warm pages are wanted by somebody who could not lock the pool
 * @pages: committed, or about to be; in no other patch
 * @warm: those of @pages that are free and can be used as they are
 * @stale: those of @warm that have been so since the last tick
 * @doomed: those of @pages that are free and wait to be punched
 *
 * It is made when pages are committed, so that a free needs no memory.
 */
struct mpool_patch {
	struct mpool_key key;
	struct mpool_space *space;
	u64 cgroup;
	struct list_head in_lru;
	struct list_head in_doomed;
	bool marked;
	DECLARE_BITMAP(pages, MPOOL_PATCH_PAGES);
	DECLARE_BITMAP(warm, MPOOL_PATCH_PAGES);
	DECLARE_BITMAP(stale, MPOOL_PATCH_PAGES);
	DECLARE_BITMAP(doomed, MPOOL_PATCH_PAGES);
};

/* patch.c */
extern struct kmem_cache *mpool_patch_cache;
extern struct list_lru mpool_warm_lru;

void mpool_warm_count_locked(struct mpool_space *space, s64 bytes);
u64 mpool_patches_take_locked(struct mpool_space *space,
			      struct mpool_span span);
void mpool_patches_put_locked(struct mpool_space *space, struct mpool_span span,
			      bool doom);
int mpool_patches_cover_relock(struct mpool_space *space,
			       struct mpool_span span, gfp_t gfp);
unsigned int mpool_patch_doom_locked(struct mpool_patch *patch,
				     const unsigned long *which);
void mpool_patch_delete_locked(struct mpool_patch *patch);

/* cool.c */
extern struct workqueue_struct *mpool_cool_queue;

void mpool_cool_init(struct mpool_space *space);
void mpool_cool_stop(struct mpool_space *space);
void mpool_cool_later_locked(struct mpool_space *space);
void mpool_cool_now_locked(struct mpool_space *space);
int mpool_cool_and_wait_relock(struct mpool_space *space);
void mpool_cool_for_caller_locked(struct mpool_space *space);
bool mpool_cool_wait_for_all(long timeout);
int mpool_wait_for_punch_relock(struct mpool_space *space,
				struct mpool_span span);

/* pressure.c */
void mpool_pressure_add(struct mpool_space *space);
void mpool_pressure_remove(struct mpool_space *space);
void mpool_cool_pools(const struct mpool_user *user);
void mpool_cool_cgroup(struct mem_cgroup *memcg);

/* commit.c */
int mpool_charge_locker(struct mpool_space *space, u64 bytes);
int mpool_fill_in_batches(struct mpool_space *space, u64 start, u64 end,
			  unsigned int how);
int mpool_commit_relock(struct mpool_account *account,
			struct mpool_extent *extent, u64 start, bool zero);
void mpool_release_locked(struct mpool_space *space,
			  const struct mpool_extent *extent, u64 start);

static inline struct mpool_patch *mpool_patch_of(const struct rb_node *node)
{
	return mpool_entry(node, struct mpool_patch, key.node);
}

static inline u64 mpool_patch_offset(const struct mpool_patch *patch,
				     unsigned int page)
{
	return (patch->key.value * MPOOL_PATCH_PAGES + page) << PAGE_SHIFT;
}

#endif /* MPOOL_WARM_H */
