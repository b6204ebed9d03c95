// SPDX-License-Identifier: MIT
/*
 * usage: cli_names POOL
 *
 * As "maker", publish "config", sealed, and "session", writable and transient,
 * and be in the middle of making "table". Then print "ready" and the address of
 * offset 0, and stay until the input ends.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include <mempool.h>

static void *linger(struct mempool *pool, void *arg)
{
	printf("ready %p\n", mempool_at(pool, 0));
	fflush(stdout);
	while (getchar() != EOF)
		;
	exit(0);
}

int main(int argc, char **argv)
{
	struct mempool *pool = argc == 2 ? mempool_open(argv[1]) : NULL;
	void *config, *session;

	if (!pool || mempool_set_name(pool, "maker"))
		err(1, "usage: cli_names POOL");
	config = mempool_alloc(pool, 4096);
	session = mempool_alloc(pool, 8192);
	if (mempool_seal(pool, config) ||
	    mempool_publish(pool, "config", config, 0) ||
	    mempool_publish(pool, "session", session,
			    MEMPOOL_WRITABLE | MEMPOOL_NAME_TRANSIENT))
		err(1, "publish");
	mempool_lookup_or_make(pool, "table", 0, linger, NULL, 0);
	err(1, "mempool_lookup_or_make");
}
