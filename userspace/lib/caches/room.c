// SPDX-License-Identifier: MIT
/*
 * Giving up what is cached when room is short.
 *
 * A thread that waits for room sleeps in the kernel, which sees no free to a
 * bin. So while one waits, every bin is empty and has a limit of 0, which sends
 * each call to the lock, and a run goes back with its last slot. The same holds
 * while the kernel says that another client waits.
 */
#include "caches.h"

static bool trim_locked(struct mempool *pool)
{
	struct cache *cache;
	unsigned int i;
	bool returned;

	mempool__close_gates(pool);
	list_for_each_entry(cache, &pool->gates, gate.link) {
		for (i = 0; i < pool->info.class_count; i++) {
			mempool__put_slots(pool, i, bottom_of(cache, i),
					   in_bin(cache, i));
			reset_bin(cache, i);
		}
	}
	returned = mempool__shed_all(pool);
	mempool__open_gates(pool);
	return returned;
}

/* Returns whether anything went back to the pool. */
bool mempool__trim(struct mempool *pool)
{
	bool returned;

	if (!leases_of(pool)->leasable)
		return false;
	mempool__lock(pool);
	returned = trim_locked(pool);
	mempool__unlock(pool);
	return returned;
}

/* Answer a recall, or learn whether room is still wanted. Needs the lock. */
void mempool__heed_locked(struct mempool *pool)
{
	struct mempool_ioc_heed arg = { .argsz = sizeof(arg) };
	struct leases *leases = leases_of(pool);
	int error = errno;

	/* With the bins empty, nothing more gets past a gate until we unlock. */
	trim_locked(pool);
	leases->waiters -= leases->wanted;
	leases->wanted = mempool__ioctl_locked(pool, MEMPOOL_IOC_HEED, &arg) >
			 0;
	leases->waiters += leases->wanted;
	leases->calls = 0;
	errno = error;
}

/* For a thread that has seen a recall. Returns 0, as the free that calls it. */
int mempool__heed(struct mempool *pool)
{
	mempool__lock(pool);
	if (is_recalled(counter_at(pool, 0)))
		mempool__heed_locked(pool);
	mempool__unlock(pool);
	return 0;
}

/**
 * mempool__start_waiting() - trim, and cache nothing until told otherwise
 * @pool: a handle that takes leases
 * @class: the class whose slots would serve the caller, or -1
 *
 * Return: @class if the client has runs of it, else -1; to be passed to
 * mempool__stop_waiting().
 */
int mempool__start_waiting(struct mempool *pool, int class)
{
	struct leases *leases = leases_of(pool);

	mempool__lock(pool);
	if (!leases->waiters++)
		trim_locked(pool);
	if (class >= 0 &&
	    (leases->classes[class].leased || leases->classes[class].ceded))
		leases->classes[class].waiters++;
	else
		class = -1;
	mempool__unlock(pool);
	return class;
}

void mempool__stop_waiting(struct mempool *pool, int class)
{
	struct leases *leases = leases_of(pool);

	mempool__lock(pool);
	leases->waiters--;
	if (class >= 0)
		leases->classes[class].waiters--;
	mempool__unlock(pool);
}
