// SPDX-License-Identifier: MIT
/*
 * usage: cli_trouble POOL
 *
 * Be a client with no name and a program name that is not plain text, who fails
 * to allocate, frees twice, fills its inbox and holds up a channel. Then print
 * "ready" and stay until the input ends.
 */
#include <err.h>
#include <stdio.h>
#include <sys/prctl.h>

#include <mempool.h>

int main(int argc, char **argv)
{
	struct mempool *pool = argc == 2 ? mempool_open(argv[1]) : NULL;
	struct mempool *giver = pool ? mempool_open(argv[1]) : NULL;
	struct mempool_channel *in, *out;
	void *block;

	if (!giver)
		err(1, "usage: cli_trouble POOL");
	prctl(PR_SET_NAME, "odd\033[2J\n");
	block = mempool_alloc(pool, 100000);
	if (!block || mempool_free(pool, block) || !mempool_free(pool, block))
		errx(1, "the second free did not fail");
	if (!mempool_alloc(pool, 600 << 10) || mempool_alloc(pool, 600 << 10))
		errx(1, "the pool must have a max of 1M");
	if (mempool_accept(pool, 1) ||
	    mempool_give(giver, mempool_alloc(giver, 100), mempool_client(pool),
			 0))
		err(1, "give");

	in = mempool_channel_open(pool, "frames", MEMPOOL_CHANNEL_RECEIVE, 2);
	out = mempool_channel_open(giver, "frames", MEMPOOL_CHANNEL_SEND, 0);
	for (int i = 0; i < 2; i++) {
		block = in && out ? mempool_channel_alloc(out, 64, 0) : NULL;
		if (!block || mempool_channel_send(out, block, 64, 0, 0) != 1)
			err(1, "send");
	}

	puts("ready");
	fflush(stdout);
	while (getchar() != EOF)
		;
	return 0;
}
