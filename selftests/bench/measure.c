// SPDX-License-Identifier: MIT
/* Warm a piece of work up, count its system calls, and time it. */
#include <linux/perf_event.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"

#define SAMPLES 7
#define SAMPLE_NS 20e6
#define TIME_LIMIT_S 300
#define TRACEPOINT "/sys/kernel/tracing/events/raw_syscalls/sys_enter/id"

static unsigned long fixed_steps = 1;
static bool count_calls;

/* Returns the @count arguments that follow the options. */
char **measure_options(int argc, char **argv, int count, const char *usage)
{
	int option;

	while ((option = getopt(argc, argv, "cs:")) != -1 && option != '?') {
		if (option == 'c')
			count_calls = true;
		else
			fixed_steps = number(optarg);
	}
	if (option == '?' || argc - optind != count)
		errx(2, "usage: [-c] [-s STEPS] %s", usage);
	alarm(TIME_LIMIT_S);
	return argv + optind;
}

static int open_counter(pid_t thread)
{
	struct perf_event_attr attr = {
		.type = PERF_TYPE_TRACEPOINT,
		.size = sizeof(attr),
	};
	FILE *file = fopen(TRACEPOINT, "r");
	int fd;

	check(file && fscanf(file, "%llu", &attr.config) == 1);
	fclose(file);
	fd = syscall(SYS_perf_event_open, &attr, thread, -1, -1, 0);
	check(fd >= 0);
	return fd;
}

static uint64_t close_counter(int fd)
{
	uint64_t count;

	check(read(fd, &count, sizeof(count)) == sizeof(count));
	close(fd);
	return count;
}

/* The tracepoint slows every system call, so it is off again for the timing. */
static uint64_t calls_in(void (*run)(unsigned long steps))
{
	int theirs = partner ? open_counter(partner) : -1;
	int mine = open_counter(0);
	uint64_t calls;

	run(fixed_steps);
	/* Less the read of the counter itself. */
	calls = close_counter(mine) - 1;
	return calls + (partner ? close_counter(theirs) : 0);
}

static double time_of(void (*run)(unsigned long steps), unsigned long steps)
{
	struct timespec start, end;

	clock_gettime(CLOCK_MONOTONIC, &start);
	run(steps);
	clock_gettime(CLOCK_MONOTONIC, &end);
	return (end.tv_sec - start.tv_sec) * 1e9 +
	       (end.tv_nsec - start.tv_nsec);
}

/**
 * measure() - print system calls and nanoseconds for each operation
 * @run: does the work
 * @operations: how many one step of it has
 *
 * The warm-up and the count take a fixed number of steps, so that the count
 * does not depend on the machine's speed.
 */
void measure(void (*run)(unsigned long steps), unsigned long operations)
{
	double samples[SAMPLES], took;
	unsigned long steps = 1;
	int i;

	run(fixed_steps);
	if (count_calls)
		printf("calls %g\n",
		       (double)calls_in(run) / fixed_steps / operations);

	while ((took = time_of(run, steps)) < SAMPLE_NS / 4)
		steps *= 2;
	steps = steps * SAMPLE_NS / took + 1;
	for (i = 0; i < SAMPLES; i++)
		samples[i] = time_of(run, steps) / steps / operations;

	printf("time");
	for (i = 0; i < SAMPLES; i++)
		printf(" %g", samples[i]);
	printf("\n");
}
