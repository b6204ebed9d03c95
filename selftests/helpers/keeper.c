// SPDX-License-Identifier: MIT
/* Leaves one kept block in the default pool, by way of a lease and its own inbox. */
#include <mempool.h>

int main(void)
{
	struct mempool *pool = mempool_open(NULL);
	struct mempool_message message;

	return !pool || mempool_accept(pool, 1) ||
	       mempool_give(pool, mempool_alloc(pool, 1), mempool_client(pool),
			    0) ||
	       mempool_receive(pool, &message, 0) ||
	       mempool_keep(pool, message.block);
}
