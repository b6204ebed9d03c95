// SPDX-License-Identifier: MIT
/*
 * usage: client FD CLIENT
 *
 * Joins the pool behind an inherited descriptor, and gives CLIENT an answer to
 * the block published as "question".
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include <mempool.h>

int main(int argc, char **argv)
{
	struct mempool *pool = argc == 3 ? mempool_open_fd(atoi(argv[1]), 0) :
					   NULL;
	char *question = pool ? mempool_lookup(pool, "question", 0) : NULL;
	char *answer = question ? mempool_alloc(pool, 4096) : NULL;

	if (!answer)
		err(1, "client");
	snprintf(answer, 4096, "%s %zu bits", question, 8 * sizeof(answer));
	if (mempool_give(pool, answer, strtoull(argv[2], NULL, 10), 1ULL << 40))
		err(1, "give");
	return 0;
}
