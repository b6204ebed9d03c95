// SPDX-License-Identifier: MIT
/* What "make demo" runs: two processes use one block. */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <mempool.h>

#define SIZE (1 << 20)

static void show_proc(const char *when)
{
	FILE *proc = fopen("/proc/mempool", "r");
	char line[1024];

	if (!proc)
		err(1, "/proc/mempool");
	printf("\n--- /proc/mempool %s\n", when);
	while (fgets(line, sizeof(line), proc))
		printf("%s", line);
	printf("\n");
	(void)fclose(proc);
}

static void child(struct mempool *pool, uint64_t parent)
{
	char *text = mempool_alloc(pool, SIZE);

	if (!text)
		err(1, "alloc");
	(void)snprintf(text, SIZE, "hello from process %d", getpid());
	printf("process %d wrote at offset %llu, gave the block away and ended\n",
	       getpid(), (unsigned long long)mempool_offset(pool, text));
	if (mempool_give(pool, text, parent, 0))
		err(1, "give");
	exit(0);
}

int main(void)
{
	struct mempool *pool = mempool_open(NULL);
	struct mempool_message message;
	uint64_t parent;
	int status;
	pid_t pid;

	if (!pool || mempool_accept(pool, 1))
		err(1, "the default pool");
	(void)setvbuf(stdout, NULL, _IOLBF, 0);
	show_proc("before");

	parent = mempool_client(pool);
	pid = fork();
	if (!pid)
		child(pool, parent);
	if (pid < 0 || wait(&status) < 0 || status ||
	    mempool_receive(pool, &message, 0))
		errx(1, "the child sent nothing");
	printf("process %d reads at offset %llu: \"%s\"\n", getpid(),
	       (unsigned long long)mempool_offset(pool, message.block),
	       (char *)message.block);
	show_proc("after");
	return mempool_free(pool, message.block) ? 1 : 0;
}
