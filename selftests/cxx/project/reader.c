// SPDX-License-Identifier: MIT
#include <mempool.h>
#include <stdio.h>

int main(int argc, char **argv)
{
	struct mempool *pool = mempool_open(argv[1]);
	char **pointer = pool ? mempool_lookup(pool, "pointer", 0) : NULL;

	return !pointer || puts(*pointer) < 0 || mempool_remove(argv[1]);
}
