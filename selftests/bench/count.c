// SPDX-License-Identifier: MIT
/* The system calls and page faults of a piece of work, on all of its sides. */
#include <linux/perf_event.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "bench.h"

#define TRACEPOINT "/sys/kernel/tracing/events/raw_syscalls/sys_enter/id"

enum {
	CALLS,
	IOCTLS,
	FAULTS,
	EVENTS
};

static int open_counter(int event, pid_t thread, uint64_t tracepoint)
{
	struct perf_event_attr attr = {
		.type = event == FAULTS ? PERF_TYPE_SOFTWARE :
					  PERF_TYPE_TRACEPOINT,
		.size = sizeof(attr),
		.config = event == FAULTS ? PERF_COUNT_SW_PAGE_FAULTS :
					    tracepoint,
	};
	int fd = syscall(SYS_perf_event_open, &attr, thread, -1, -1, 0);
	char filter[32];

	check(fd >= 0);
	snprintf(filter, sizeof(filter), "id == %d", SYS_ioctl);
	check(event != IOCTLS || !ioctl(fd, PERF_EVENT_IOC_SET_FILTER, filter));
	return fd;
}

static uint64_t find_tracepoint(void)
{
	FILE *file = fopen(TRACEPOINT, "r");
	unsigned long long id;

	check(file && fscanf(file, "%llu", &id) == 1);
	fclose(file);
	return id;
}

/* Opens each counter for as long as the caller lives. */
void count_hold(void)
{
	uint64_t tracepoint = find_tracepoint();
	int event;

	for (event = 0; event < EVENTS; event++)
		open_counter(event, 0, tracepoint);
}

/* Adds each event's count on each side, times @sign, to @totals. */
static void tally(int fds[][EVENTS], int64_t totals[EVENTS], int sign)
{
	unsigned int side, event;
	int64_t count;

	for (side = 0; side <= partner_count; side++) {
		for (event = 0; event < EVENTS; event++) {
			check(read(fds[side][event], &count, sizeof(count)) ==
			      sizeof(count));
			totals[event] += sign * count;
		}
	}
}

/* Counting slows every system call, so it is off again afterwards. */
void count_events(void (*run)(unsigned long steps), unsigned long steps,
		  unsigned long operations)
{
	static const char *const labels[] = { "calls", "ioctls", "faults" };
	uint64_t tracepoint = find_tracepoint();
	int fds[MAX_PARTNERS + 1][EVENTS];
	int64_t totals[EVENTS] = { 0 };
	unsigned int side, event;

	for (side = 0; side <= partner_count; side++)
		for (event = 0; event < EVENTS; event++)
			fds[side][event] = open_counter(
				event, side ? partners[side - 1] : 0,
				tracepoint);
	tally(fds, totals, -1);
	run(steps);
	tally(fds, totals, 1);
	/* Between two reads of our own counter lies one read of each counter. */
	totals[CALLS] -= (partner_count + 1) * EVENTS;

	for (event = 0; event < EVENTS; event++) {
		printf("%s %g\n", labels[event],
		       (double)totals[event] / steps / operations);
		for (side = 0; side <= partner_count; side++)
			close(fds[side][event]);
	}
}
