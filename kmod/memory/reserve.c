// SPDX-License-Identifier: GPL-2.0-only
/*
 * Whether there is memory for more pages, with some left over.
 *
 * Our own allocations fail at a limit and kill nobody. But once they have used
 * the last page, the next fault of any process calls the OOM killer. So a pool
 * stops short of the limits of the machine and of the caller's cgroups.
 */
#include <linux/memcontrol.h>
#include <linux/swap.h>

#include "warm.h"

unsigned long mpool_reserve;

/**
 * struct demand - memory that the caller is about to commit
 * @pages: how much
 * @swap: free swap that it or other memory could move to
 * @shift: by which to halve the reserves
 */
struct demand {
	long pages;
	long swap;
	int shift;
};

static bool machine_is_short(const struct demand *demand)
{
	long reserve = READ_ONCE(mpool_reserve) >> PAGE_SHIFT >> demand->shift;

	return demand->pages + reserve > si_mem_available() + demand->swap;
}

#ifdef CONFIG_MEMCG
static long anon_pages(struct mem_cgroup_per_node *node)
{
	long listed = 0, in_generations = 0, locked = 0;
	int zone;

	for (zone = 0; zone < MAX_NR_ZONES; zone++) {
		unsigned long *sizes = node->lru_zone_size[zone];

		listed += READ_ONCE(sizes[LRU_INACTIVE_ANON]) +
			  READ_ONCE(sizes[LRU_ACTIVE_ANON]);
		locked += READ_ONCE(sizes[LRU_UNEVICTABLE]);
#ifdef CONFIG_LRU_GEN
		for (int gen = 0; gen < MAX_NR_GENS; gen++)
			in_generations += READ_ONCE(
				node->lruvec.lrugen
					.nr_pages[gen][LRU_GEN_ANON][zone]);
#endif
	}
	return max(listed, in_generations) + locked;
}

/*
 * What reclaim cannot drop from a cgroup. A module cannot read memory.stat, so
 * all kernel memory passes for reclaimable: in doubt, nothing is refused.
 */
static long lasting_pages(struct mem_cgroup *memcg)
{
	struct cgroup_subsys_state *css;
	long pages = 0;
	int nid;

	css_for_each_descendant_pre(css, &memcg->css)
		for_each_node_state(nid, N_MEMORY) pages +=
		anon_pages(mem_cgroup_from_css(css)->nodeinfo[nid]);
	return pages;
}

static long swap_room(struct mem_cgroup *memcg, long swap)
{
	for (; memcg; memcg = parent_mem_cgroup(memcg))
		swap = min_t(long, swap,
			     READ_ONCE(memcg->swap.max) -
				     page_counter_read(&memcg->swap));
	return max(swap, 0L);
}

static bool cgroup_is_short(struct mem_cgroup *memcg,
			    const struct demand *demand)
{
	long limit = READ_ONCE(memcg->memory.max);
	long reserve = max(limit / 64, min_t(long, limit / 8, PFN_DOWN(SZ_1M)));
	long room = limit - demand->pages - (reserve >> demand->shift);

	return (long)page_counter_read(&memcg->memory) > room &&
	       lasting_pages(memcg) > room + swap_room(memcg, demand->swap);
}

/* The first of the caller's cgroups that is short, with a reference, or NULL. */
static struct mem_cgroup *short_cgroup(const struct demand *demand)
{
	struct mem_cgroup *memcg;

	if (mem_cgroup_disabled())
		return NULL;
	rcu_read_lock();
	memcg = mem_cgroup_from_task(current);
	while (memcg &&
	       !(cgroup_is_short(memcg, demand) && css_tryget(&memcg->css)))
		memcg = parent_mem_cgroup(memcg);
	rcu_read_unlock();
	return memcg;
}

static bool cgroups_have_room(const struct demand *demand)
{
	struct mem_cgroup *memcg, *cooled = NULL;

	/* Each round that goes on has moved to a larger cgroup. */
	while ((memcg = short_cgroup(demand)) &&
	       !(cooled && mem_cgroup_is_descendant(memcg, cooled))) {
		mem_cgroup_put(cooled);
		cooled = memcg;
		mpool_cool_cgroup(memcg);
	}
	mem_cgroup_put(cooled);
	mem_cgroup_put(memcg);
	return !memcg;
}
#else
static bool cgroups_have_room(const struct demand *demand)
{
	return true;
}
#endif

/* Warm pages never make a charge fail, so they must go once it is made. */
static void settle_limits(struct mpool_space *space)
{
	struct mpool_user *user = space->user, *locker = space->locker;

	if (user && mpool_user_taken(user, MPOOL_BYTES) +
				    mpool_user_taken(user, MPOOL_WARM) >
			    mpool_user_limit(user, MPOOL_BYTES))
		mpool_cool_pools(user);
	if (locker &&
	    mpool_user_taken(locker, MPOOL_LOCKED) +
			    mpool_user_taken(locker, MPOOL_LOCKED_WARM) >
		    space->lock_limit)
		mpool_cool_pools(locker);
}

/**
 * mpool_make_room() - have warm pages give way, and see if that is enough
 * @space: where the memory is wanted; unlocked
 * @bytes: pages that are about to be committed. With 0, work that has begun
 *	asks whether to go on, and may use half of each reserve.
 *
 * Return: 0 or -ENOMEM.
 */
int mpool_make_room(struct mpool_space *space, u64 bytes)
{
	struct demand demand = { .pages = bytes >> PAGE_SHIFT,
				 .shift = !bytes };

	if (!(space->config.flags & MEMPOOL_POOL_LOCKED))
		demand.swap = get_nr_swap_pages();
	settle_limits(space);
	if (machine_is_short(&demand)) {
		mpool_cool_pools(NULL);
		if (machine_is_short(&demand))
			return -ENOMEM;
	}
	return cgroups_have_room(&demand) ? 0 : -ENOMEM;
}
