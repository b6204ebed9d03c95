// SPDX-License-Identifier: MIT
/* Work on whichever malloc() the process has, with its default settings. */
#include <stdatomic.h>
#include <stdbool.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "bench.h"

#define LIVE 1024
#define LIVE_LARGE 20
#define LIVE_AT_FORK (256 << 20)
#define TOUCH_STEP 4096

static uint32_t least, most;
static uint64_t seed = 1;
static void *blocks[LIVE];
static atomic_bool handed;

/* Returns its size. */
static inline size_t new_block(void **slot)
{
	size_t size = random_between(&seed, least, most), at;
	volatile char *block = malloc(size);

	check(block);
	for (at = 0; at < size; at += TOUCH_STEP)
		block[at] = 1;
	*slot = (void *)block;
	return size;
}

static inline void replace(unsigned long count, unsigned int live)
{
	void **slot;

	while (count--) {
		slot = &blocks[random_between(&seed, 0, live - 1)];
		free(*slot);
		new_block(slot);
	}
}

static void churn(unsigned long steps)
{
	replace(steps * LIVE, LIVE);
}

static void churn_few(unsigned long steps)
{
	replace(steps * LIVE_LARGE, LIVE_LARGE);
}

static void hand_over(unsigned long steps)
{
	while (steps--) {
		for (int i = 0; i < LIVE; i++)
			new_block(&blocks[i]);
		handed = true;
		while (handed)
			partner_relax();
	}
}

static void free_handed(void)
{
	for (;;) {
		while (!handed)
			partner_relax();
		for (int i = 0; i < LIVE; i++)
			free(blocks[i]);
		handed = false;
	}
}

/* The child does what most do first: it frees a little and allocates a little. */
static void fork_and_exit(unsigned long steps)
{
	int status;
	pid_t pid;

	while (steps--) {
		pid = fork();
		if (!pid) {
			replace(8, 1);
			_exit(0);
		}
		check(pid > 0 && wait(&status) == pid && !status);
	}
}

int main(int argc, char **argv)
{
	argv = measure_options(argc, argv, 3,
			       "churn|few|remote|fork LEAST MOST");
	least = number(argv[1]);
	most = number(argv[2]);
	if (!least || least > most)
		errx(2, "LEAST is 0, or above MOST");

	if (!strcmp(argv[0], "churn")) {
		measure(churn, LIVE);
	} else if (!strcmp(argv[0], "few")) {
		measure(churn_few, LIVE_LARGE);
	} else if (!strcmp(argv[0], "remote")) {
		partner_thread(free_handed);
		measure(hand_over, LIVE);
	} else if (!strcmp(argv[0], "fork")) {
		for (size_t live = 0; live < LIVE_AT_FORK;)
			live += new_block(blocks);
		measure(fork_and_exit, 1);
	} else {
		errx(2, "no such work: %s", argv[0]);
	}
	return 0;
}
