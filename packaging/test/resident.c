// SPDX-License-Identifier: MIT
/*
 * usage: resident leave|collect|stay POOL
 *
 * Has data in a pool during an upgrade. "leave" makes kept blocks and publishes a
 * list of them, and "collect" checks and frees them. "stay" holds blocks until its
 * input ends, then checks them and goes on allocating.
 */
#include <err.h>
#include <stdio.h>
#include <string.h>

#include <mempool.h>

#define BLOCKS 20

#define check(condition)                          \
	do {                                      \
		if (!(condition))                 \
			err(1, "%s", #condition); \
	} while (0)

static struct mempool *pool;

/* Block @n has 2 to the @n bytes, each of them @n. */
static void make_blocks(uint64_t offsets[BLOCKS])
{
	for (int n = 0; n < BLOCKS; n++) {
		void *block = mempool_alloc(pool, 1 << n);

		check(block);
		memset(block, n, 1 << n);
		offsets[n] = mempool_offset(pool, block);
	}
}

static void check_and_free(const uint64_t offsets[BLOCKS])
{
	for (int n = 0; n < BLOCKS; n++) {
		char *block = mempool_at(pool, offsets[n]);

		for (int i = 0; i < 1 << n; i++)
			check(block[i] == n);
		check(!mempool_free(pool, block));
	}
}

static void leave(void)
{
	uint64_t *list = mempool_calloc(pool, BLOCKS, sizeof(*list));

	check(list);
	make_blocks(list);
	for (int n = 0; n < BLOCKS; n++)
		check(!mempool_keep(pool, mempool_at(pool, list[n])));
	check(!mempool_publish(pool, "list", list, 0));
}

static void collect(void)
{
	uint64_t *list = mempool_lookup(pool, "list", 0);

	check(list);
	check_and_free(list);
	check(!mempool_unpublish(pool, "list"));
}

static void stay(void)
{
	uint64_t before[BLOCKS], after[BLOCKS];

	make_blocks(before);
	puts("ready");
	fflush(stdout);
	while (getchar() != EOF)
		;
	make_blocks(after);
	check_and_free(before);
	check_and_free(after);
}

int main(int argc, char **argv)
{
	check(argc == 3);
	pool = mempool_open(argv[2]);
	check(pool);
	if (!strcmp(argv[1], "leave"))
		leave();
	else if (!strcmp(argv[1], "collect"))
		collect();
	else
		stay();
	return mempool_check(pool, NULL, 0) != 0;
}
