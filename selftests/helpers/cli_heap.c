// SPDX-License-Identifier: MIT
/* usage: cli_heap calls|fork|exec|killed|threads. Known work, to be recorded. */
#include <err.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define THREADS 3
/* Together more events than the recorder's ring holds. */
#define ROUNDS 8000

static void *same(void *block)
{
	return block;
}

/* Hides a block from the compiler, which would drop the calls around it. */
void *(*use)(void *block) = same;

static void calls(void)
{
	void *first = use(malloc(100)), *second = use(calloc(3, 50)), *third;

	first = use(realloc(first, 200000));
	free(second);
	free(use(NULL));
	if (use(malloc(PTRDIFF_MAX)) || posix_memalign(&third, 256, 10))
		errx(1, "the allocator misbehaves");
	free(use(third));
	free(use(aligned_alloc(64, 128)));
	use(reallocarray(use(NULL), 4, 5));
	free(first);
}

static void *churn(void *arg)
{
	for (int i = 0; i < ROUNDS; i++)
		free(use(realloc(use(malloc(24)), 77)));
	return arg;
}

static void threads(void)
{
	pthread_t thread[THREADS];

	for (int i = 0; i < THREADS; i++) {
		if (pthread_create(&thread[i], NULL, churn, NULL))
			errx(1, "pthread_create");
	}
	for (int i = 0; i < THREADS; i++)
		pthread_join(thread[i], NULL);
}

int main(int argc, char **argv)
{
	const char *mode = argc == 2 ? argv[1] : "";

	if (!strcmp(mode, "calls")) {
		calls();
	} else if (!strcmp(mode, "threads")) {
		threads();
	} else if (!strcmp(mode, "fork")) {
		pid_t child = fork();

		use(malloc(child ? 1 : 2));
		wait(NULL);
	} else if (!strcmp(mode, "exec")) {
		use(malloc(7));
		execl(argv[0], argv[0], "fork", NULL);
		err(1, "execl");
	} else if (!strcmp(mode, "killed")) {
		for (int fd = 0; fd < 64; fd++)
			close(fd);
		use(malloc(9));
		raise(SIGKILL);
	} else {
		errx(2, "usage: cli_heap calls|fork|exec|killed|threads");
	}
	return 0;
}
