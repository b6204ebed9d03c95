// SPDX-License-Identifier: MIT
/*
 * Keep the benchmarks' counters switched on from the background. The kernel
 * patches its code for a counter's first and last user, which an emulated
 * guest is sure to survive only while it has one processor.
 */
#include <unistd.h>

#include "bench.h"

int main(void)
{
	int ready[2];
	char byte = 0;
	pid_t child;

	check(!pipe(ready) && (child = fork()) >= 0);
	if (child) {
		close(ready[1]);
		return read(ready[0], &byte, 1) != 1;
	}
	count_hold();
	check(write(ready[1], &byte, 1) == 1);
	for (;;)
		pause();
}
