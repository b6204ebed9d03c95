// SPDX-License-Identifier: MIT
/* usage: cli_rss PROGRAM... Run it, then print its peak resident size in KiB. */
#include <err.h>
#include <stdio.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

int main(int argc, char **argv)
{
	struct rusage usage;
	pid_t child;
	int status;

	if (argc < 2)
		errx(2, "usage: cli_rss PROGRAM...");
	child = fork();
	if (!child) {
		execvp(argv[1], argv + 1);
		err(127, "%s", argv[1]);
	}
	if (child < 0 || wait4(child, &status, 0, &usage) != child)
		err(1, "fork or wait4");
	printf("%ld\n", usage.ru_maxrss);
	return status != 0;
}
