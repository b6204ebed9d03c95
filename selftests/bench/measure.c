// SPDX-License-Identifier: MIT
/*
 * Warm a piece of work up, count its system calls and page faults, and time it.
 * Every program has these options:
 *
 *   -c        count; this needs root
 *   -i        the clock counts instructions, on the only processor; needs root
 *   -n        take no times
 *   -s STEPS  the length of the warm-up, of the count, and with -i of a sample
 *   -t STEPS  also time so many steps singly, for their 99th percentile;
 *             past the hundredth, only for a second in all
 */
#include <sched.h>
#include <stdbool.h>
#include <stdio.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#include "bench.h"

#define SAMPLES 7
#define INSTRUCTION_SAMPLES 3
#define SAMPLE_NS 20e6
#define TAIL_NS 1e9
#define TIME_LIMIT_S 300

static unsigned long fixed_steps = 1, tail_steps;
static bool counting, in_instructions, untimed;

/* Returns the @count arguments that follow the options. */
char **measure_options(int argc, char **argv, int count, const char *usage)
{
	struct sched_param lowest = { .sched_priority = 1 };
	int option;

	while ((option = getopt(argc, argv, "cins:t:")) != -1 &&
	       option != '?') {
		counting |= option == 'c';
		in_instructions |= option == 'i';
		untimed |= option == 'n';
		if (option == 's')
			fixed_steps = number(optarg);
		if (option == 't')
			tail_steps = number(optarg);
	}
	if (option == '?' || argc - optind != count)
		errx(2, "usage: [-c] [-i] [-n] [-s STEPS] [-t STEPS] %s",
		     usage);
	/*
	 * The fair scheduler lets a side that yields run on until it has had its
	 * share, and all that spinning would be counted.
	 */
	check(!in_instructions || !sched_setscheduler(0, SCHED_FIFO, &lowest));
	alarm(TIME_LIMIT_S);
	return argv + optind;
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

static unsigned long steps_in_a_sample(void (*run)(unsigned long steps))
{
	unsigned long steps = 1;
	double took;

	while ((took = time_of(run, steps)) < SAMPLE_NS / 4)
		steps *= 2;
	return steps * SAMPLE_NS / took + 1;
}

static int compare_times(const void *one, const void *other)
{
	double a = *(const double *)one, b = *(const double *)other;

	return (a > b) - (a < b);
}

static double tail_of(void (*run)(unsigned long steps))
{
	double *times = map_zeroes(tail_steps * sizeof(*times),
				   MAP_PRIVATE | MAP_POPULATE);
	unsigned long count = 0;
	double total = 0;

	while (count < tail_steps && (count < 100 || total < TAIL_NS)) {
		times[count] = time_of(run, 1);
		total += times[count++];
	}
	qsort(times, count, sizeof(*times), compare_times);
	return times[(count * 99 + 99) / 100 - 1];
}

/* One step from a cold start, counted but not timed. */
void measure_once(void (*run)(unsigned long steps), unsigned long operations)
{
	if (counting)
		count_events(run, 1, operations);
	else
		run(1);
}

/**
 * measure() - print the counts and the nanoseconds for each operation
 * @run: does the work
 * @operations: how many one step of it has
 *
 * The warm-up and the count take a fixed number of steps, so that the count
 * does not depend on the machine's speed.
 */
void measure(void (*run)(unsigned long steps), unsigned long operations)
{
	int count = in_instructions ? INSTRUCTION_SAMPLES : SAMPLES, i;
	double samples[SAMPLES];
	unsigned long steps;

	run(fixed_steps);
	if (counting)
		count_events(run, fixed_steps, operations);
	if (untimed)
		return;

	steps = in_instructions ? fixed_steps : steps_in_a_sample(run);
	for (i = 0; i < count; i++)
		samples[i] = time_of(run, steps) / steps / operations;
	if (tail_steps)
		printf("tail %g\n", tail_of(run) / operations);

	printf("time");
	for (i = 0; i < count; i++)
		printf(" %g", samples[i]);
	printf("\n");
}
