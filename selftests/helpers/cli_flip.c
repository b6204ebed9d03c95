// SPDX-License-Identifier: MIT
/* usage: cli_flip POOL OFFSET. Invert one byte, as a stray pointer would. */
#include <err.h>
#include <stdlib.h>

#include <mempool.h>

int main(int argc, char **argv)
{
	struct mempool *pool;
	unsigned char *byte;

	if (argc != 3)
		errx(2, "usage: cli_flip POOL OFFSET");
	pool = mempool_open(argv[1]);
	if (!pool)
		err(1, "mempool_open");
	byte = mempool_at(pool, strtoull(argv[2], NULL, 10));
	if (!byte)
		err(1, "mempool_at");
	*byte ^= 0xff;
	mempool_close(pool);
	return 0;
}
