// SPDX-License-Identifier: MIT
/*
 * usage: client FD [CLIENT]
 *
 * Joins the pool behind an inherited descriptor, and gives CLIENT an answer to
 * the block published as "question". With no CLIENT, question and answer go
 * through the channels "question" and "test".
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>

#include <mempool.h>

static int answer_in_channel(struct mempool *pool)
{
	struct mempool_channel *in = mempool_channel_open(
		pool, "question", MEMPOOL_CHANNEL_RECEIVE, 0);
	struct mempool_channel *out =
		mempool_channel_open(pool, "test", MEMPOOL_CHANNEL_SEND, 0);
	char *answer = out ? mempool_channel_alloc(out, 64, 0) : NULL;
	struct mempool_message question;
	int length;

	if (!in || !answer ||
	    mempool_channel_receive(in, &question, MEMPOOL_FOREVER))
		err(1, "client");
	length = snprintf(answer, 64, "%.*s %zu bits", (int)question.size,
			  (char *)question.block, 8 * sizeof(answer));
	return mempool_channel_send(out, answer, length + 1, question.tag + 1,
				    0) != 1;
}

int main(int argc, char **argv)
{
	struct mempool *pool = argc > 1 ? mempool_open_fd(atoi(argv[1]), 0) :
					  NULL;
	char *question, *answer;

	if (pool && argc == 2)
		return answer_in_channel(pool);
	question = pool ? mempool_lookup(pool, "question", 0) : NULL;
	answer = question ? mempool_alloc(pool, 4096) : NULL;
	if (!answer)
		err(1, "client");
	snprintf(answer, 4096, "%s %zu bits", question, 8 * sizeof(answer));
	if (mempool_give(pool, answer, strtoull(argv[2], NULL, 10), 1ULL << 40))
		err(1, "give");
	return 0;
}
