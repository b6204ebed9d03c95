// SPDX-License-Identifier: MIT
/*
 * usage: cli_client POOL NAME
 *
 * Take a name, hold a block of 4,096 bytes and leave a kept one of 8,192. Then
 * print "ready" and stay until the input ends.
 */
#include <err.h>
#include <stdio.h>

#include <mempool.h>

int main(int argc, char **argv)
{
	struct mempool *pool;
	void *kept;

	if (argc != 3)
		errx(2, "usage: cli_client POOL NAME");
	pool = mempool_open(argv[1]);
	if (!pool)
		err(1, "mempool_open");
	if (mempool_set_name(pool, argv[2]))
		err(1, "mempool_set_name");
	if (!mempool_alloc(pool, 4096))
		err(1, "mempool_alloc");
	kept = mempool_alloc(pool, 8192);
	if (!kept || mempool_keep(pool, kept))
		err(1, "mempool_keep");

	puts("ready");
	fflush(stdout);
	while (getchar() != EOF)
		;
	mempool_close(pool);
	return 0;
}
