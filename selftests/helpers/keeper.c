// SPDX-License-Identifier: MIT
/* Leaves one kept block in the default pool. */
#include <mempool.h>

int main(void)
{
	struct mempool *pool = mempool_open(NULL);

	return !pool || mempool_keep(pool, mempool_alloc(pool, 1));
}
