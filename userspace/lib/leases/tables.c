// SPDX-License-Identifier: MIT
/*
 * Mapping and unmapping the records of a client's leases.
 *
 * The two tables have addresses for a full pool. mlockall() fills whatever is
 * writable with real memory, so they become writable only as they are used.
 */
#include <sys/mman.h>

#include "leases.h"

/* A multiple of every size of page. */
#define TABLE_STEP (64 << 10)

static void init_classes(struct mempool *pool)
{
	struct leases *leases = leases_of(pool);
	struct size_class *class;
	unsigned int i;
	int list;

	for (i = 0; i < pool->info.class_count; i++) {
		class = &leases->classes[i];
		*class = (struct size_class){ .size = pool->info.classes[i] };
		mempool__set_keep(pool, class, 0);
		for (list = 0; list < RUN_LISTS; list++)
			list_init(&class->runs[list]);
		leases->class_limit = class->size + 1;
	}
	mempool__map_classes(pool);
	leases->leased = 0;
	leases->peak_leased = 0;
	leases->idle = 0;
	leases->waiters = 0;
	leases->wanted = false;
	leases->has_counters = false;
	leases->lease_flags = MEMPOOL_LEASE_RECALLABLE;
	mempool__reset_allowance(pool);
}

/* Start with no leases. Whatever the handle had mapped is the caller's. */
int mempool__leases_init(struct mempool *pool)
{
	struct leases *leases = leases_of(pool);
	void *control;

	if (!pool->info.class_count || (pool->flags & MEMPOOL_OPEN_READ_ONLY))
		return 0;
	leases->leasable = pool->mapped;
	leases->run_at = mempool__map_anonymous(run_at_size(pool), PROT_READ);
	leases->runs = mempool__map_anonymous(runs_size(pool), PROT_NONE);
	leases->run_at_writable = 0;
	leases->runs_writable = 0;
	control = mmap(NULL, pool->info.control_size, PROT_READ | PROT_WRITE,
		       MAP_SHARED, pool->fd, MEMPOOL_CONTROL_OFFSET);
	leases->control = control == MAP_FAILED ? NULL : control;
	if (!leases->run_at || !leases->runs || !leases->control)
		return -1;
	init_classes(pool);
	return 0;
}

static int extend(void *table, size_t size, size_t *writable, size_t needed)
{
	if (likely(needed <= *writable))
		return 0;
	needed += needed / 4 + TABLE_STEP - 1;
	needed = min_size(needed - needed % TABLE_STEP, size);
	if (mprotect(table, needed, PROT_READ | PROT_WRITE))
		return -1;
	*writable = needed;
	return 0;
}

/* Make room for the records of a new lease. Returns 0 or -1. */
int mempool__extend_tables(struct mempool *pool,
			   const struct mempool_ioc_lease *lease)
{
	struct leases *leases = leases_of(pool);
	uint64_t end =
		lease->offset + (uint64_t)lease->slots * lease->class_size;
	size_t units = (end + MEMPOOL_RUN_ALIGN - 1) / MEMPOOL_RUN_ALIGN;
	size_t runs = lease->states / MEMPOOL_STATE_ALIGN + 1;

	if (extend(leases->run_at, run_at_size(pool), &leases->run_at_writable,
		   units * sizeof(*leases->run_at)))
		return -1;
	return extend(leases->runs, runs_size(pool), &leases->runs_writable,
		      runs * sizeof(*leases->runs));
}

void mempool__leases_unmap(struct mempool *pool)
{
	struct leases *leases = leases_of(pool);

	if (leases->run_at)
		munmap(leases->run_at, run_at_size(pool));
	if (leases->runs)
		munmap(leases->runs, runs_size(pool));
	if (leases->control)
		munmap(leases->control, pool->info.control_size);
	leases->run_at = NULL;
	leases->runs = NULL;
	leases->control = NULL;
	leases->leasable = 0;
	leases->class_limit = 0;
}
