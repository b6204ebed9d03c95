// SPDX-License-Identifier: MIT
/* The implicit pools behind <mempool/pool.h>. */
#include <mempool/pool.h>

#include "calls.h"

struct mempool *mempool_classic(enum mempool_policy policy, size_t size)
{
	static struct mempool *pools[MEMPOOL_FIRST_FIT + 1];
	struct mempool *pool, *winner = NULL;
	/* No fast pools: the policy places every block, and nothing is cached. */
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = MEMPOOL_POOL_NO_FAST_POOLS,
		.size = size,
		.max = HEAP_DEFAULT_MAX,
		.policy = policy,
	};

	if (policy != MEMPOOL_BEST_FIT && policy != MEMPOOL_FIRST_FIT)
		return fail_null(EINVAL);
	/* Pairs with the exchange below, as does an exchange that fails. */
	pool = load_acquire(&pools[policy]);
	if (pool)
		return pool;
	if (size > HEAP_DEFAULT_MAX)
		return fail_null(ENOMEM);
	pool = mempool__open_heap(&config, true);
	if (!pool ||
	    __atomic_compare_exchange_n(&pools[policy], &winner, pool, false,
					__ATOMIC_ACQ_REL, __ATOMIC_ACQUIRE))
		return pool;
	mempool_close(pool);
	return winner;
}
