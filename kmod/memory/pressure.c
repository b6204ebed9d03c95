// SPDX-License-Identifier: GPL-2.0-only
/* Finding warm pages, in whatever pool, for a machine, cgroup or user in need. */
#include <linux/memcontrol.h>
#include <linux/shrinker.h>

#include "warm.h"

/* A pool whose worker is held up must not hold up those who use other pools. */
#define RECLAIM_PATIENCE (HZ / 10)
#define REFUSAL_PATIENCE (10 * HZ)

/* Guards the list of all spaces. */
static DEFINE_SPINLOCK(spaces_lock);
static LIST_HEAD(spaces);
static struct shrinker *warm_shrinker;
static bool lists_are_ready;

void mpool_pressure_add(struct mpool_space *space)
{
	spin_lock(&spaces_lock);
	list_add(&space->warmth.link, &spaces);
	spin_unlock(&spaces_lock);
}

void mpool_pressure_remove(struct mpool_space *space)
{
	spin_lock(&spaces_lock);
	list_del(&space->warmth.link);
	spin_unlock(&spaces_lock);
}

static void doom_all(struct mpool_space *space)
{
	spin_lock(&space->lock);
	if (space->warmth.bytes) {
		space->warmth.doom_all = true;
		mpool_cool_for_caller_locked(space);
	}
	spin_unlock(&space->lock);
}

/* Give back the warm pages that count against @user, or with NULL all. */
void mpool_cool_pools(const struct mpool_user *user)
{
	struct mpool_space *space;

	spin_lock(&spaces_lock);
	list_for_each_entry(space, &spaces, warmth.link)
		if (!user || space->user == user || space->locker == user)
			doom_all(space);
	spin_unlock(&spaces_lock);
	mpool_cool_wait_for_all(REFUSAL_PATIENCE);
}

/**
 * struct harvest - what a walk over warm patches has found
 * @pages: doomed, and about to be punched
 * @marked: the pools of some were locked, so serve_marks() has to follow
 */
struct harvest {
	unsigned long pages;
	bool marked;
};

/* Have the workers doom the patches that doom_patch() could only mark. */
static void serve_marks(void)
{
	struct mpool_space *space;

	spin_lock(&spaces_lock);
	list_for_each_entry(space, &spaces, warmth.link) {
		if (!atomic_xchg(&space->warmth.new_marks, 0))
			continue;
		spin_lock(&space->lock);
		space->warmth.doom_marked = true;
		mpool_cool_for_caller_locked(space);
		spin_unlock(&space->lock);
	}
	spin_unlock(&spaces_lock);
}

/* The patch stays listed until its pages have gone, so reclaim comes back. */
static enum lru_status doom_patch(struct list_head *item,
				  struct list_lru_one *list,
				  MPOOL_LRU_LOCK_PARAMETER void *arg)
{
	struct mpool_patch *patch =
		container_of(item, struct mpool_patch, in_lru);
	struct mpool_space *space = patch->space;
	enum lru_status status = LRU_ROTATE;
	struct harvest *harvest = arg;

	/* Against the order of the locks. */
	if (!spin_trylock(&space->lock)) {
		WRITE_ONCE(patch->marked, true);
		/* Pairs with the exchange in serve_marks(). */
		atomic_fetch_or_release(1, &space->warmth.new_marks);
		harvest->marked = true;
		return LRU_ROTATE;
	}
	mpool_patch_doom_locked(patch, patch->warm);
	if (list_empty(&patch->in_doomed)) {
		list_lru_isolate(list, item);
		status = LRU_REMOVED;
	} else {
		harvest->pages +=
			bitmap_weight(patch->doomed, MPOOL_PATCH_PAGES);
		mpool_cool_for_caller_locked(space);
	}
	spin_unlock(&space->lock);
	return status;
}

#ifdef CONFIG_MEMCG
static void doom_list(struct mem_cgroup *memcg, int nid,
		      struct harvest *harvest)
{
	unsigned long left = list_lru_count_one(&mpool_warm_lru, nid, memcg);

	if (left)
		list_lru_walk_one(&mpool_warm_lru, nid, memcg, doom_patch,
				  harvest, &left);
}

/* Give back the warm pages that are charged to @memcg or below it. */
void mpool_cool_cgroup(struct mem_cgroup *memcg)
{
	struct cgroup_subsys_state *css;
	struct harvest harvest = {};
	int nid;

	rcu_read_lock();
	css_for_each_descendant_pre(css, &memcg->css)
		for_each_node_state(nid, N_MEMORY)
			doom_list(mem_cgroup_from_css(css), nid, &harvest);
	rcu_read_unlock();
	if (harvest.marked)
		serve_marks();
	mpool_cool_wait_for_all(REFUSAL_PATIENCE);
}
#endif

/* Counted as full patches, so that they age as fast as other pages do. */
static unsigned long count_pages(struct shrinker *shrinker,
				 struct shrink_control *control)
{
	unsigned long patches = 0;

	/* Pairs with start_shrinker(). */
	if (smp_load_acquire(&lists_are_ready))
		patches = list_lru_shrink_count(&mpool_warm_lru, control);
	return patches ? patches * MPOOL_PATCH_PAGES : SHRINK_EMPTY;
}

static unsigned long scan_pages(struct shrinker *shrinker,
				struct shrink_control *control)
{
	struct harvest harvest = {};
	unsigned long patches = 1;

	if (!(control->gfp_mask & __GFP_FS))
		return SHRINK_STOP;
	list_lru_walk_one(&mpool_warm_lru, control->nid, control->memcg,
			  doom_patch, &harvest, &patches);
	if (harvest.marked)
		serve_marks();
	if ((harvest.pages || harvest.marked) &&
	    !mpool_cool_wait_for_all(RECLAIM_PATIENCE))
		return SHRINK_STOP;
	return harvest.pages;
}

/* The lists need the shrinker's id, which Linux 6.1 gives on registering it. */
static int start_shrinker(void)
{
	warm_shrinker = mpool_shrinker_alloc(SHRINKER_MEMCG_AWARE |
					     SHRINKER_NUMA_AWARE);
	if (!warm_shrinker)
		return -ENOMEM;
	warm_shrinker->count_objects = count_pages;
	warm_shrinker->scan_objects = scan_pages;
	warm_shrinker->batch = MPOOL_PATCH_PAGES;
	/* Nothing has to be read to make them again. */
	warm_shrinker->seeks = 1;
	if (mpool_shrinker_register(warm_shrinker) ||
	    list_lru_init_memcg(&mpool_warm_lru, warm_shrinker)) {
		shrinker_free(warm_shrinker);
		return -ENOMEM;
	}
	/* Pairs with count_pages(). */
	smp_store_release(&lists_are_ready, true);
	return 0;
}

int mpool_pressure_init(void)
{
	mpool_patch_cache = KMEM_CACHE(mpool_patch, SLAB_ACCOUNT);
	if (!mpool_patch_cache)
		return -ENOMEM;
	mpool_cool_queue =
		alloc_workqueue("mempool", WQ_UNBOUND | WQ_MEM_RECLAIM, 0);
	if (!mpool_cool_queue)
		goto no_queue;
	if (!start_shrinker())
		return 0;

	destroy_workqueue(mpool_cool_queue);
no_queue:
	kmem_cache_destroy(mpool_patch_cache);
	return -ENOMEM;
}

void mpool_pressure_exit(void)
{
	shrinker_free(warm_shrinker);
	list_lru_destroy(&mpool_warm_lru);
	destroy_workqueue(mpool_cool_queue);
	kmem_cache_destroy(mpool_patch_cache);
}
