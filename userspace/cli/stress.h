/* SPDX-License-Identifier: MIT */
/* What mempool stress shares with the processes that do its work. */
#ifndef CLI_STRESS_H
#define CLI_STRESS_H

#include <stdatomic.h>

#include "cli.h"
#include "histogram.h"

#define MAX_LISTED_SIZES 128

/**
 * struct workload - what each thread does
 * @count: allocations to make
 * @live: blocks to hold; after that many, each replaces one chosen at random
 * @seed: decides every size and every choice
 * @sizes: the sizes to choose from, or the two ends of a range
 * @size_count: entries in @sizes, or 0 for a range
 * @processes: how many there are
 * @threads: how many there are in each
 */
struct workload {
	uint64_t count, live, seed;
	uint64_t sizes[MAX_LISTED_SIZES];
	size_t size_count;
	unsigned int processes, threads;
};

/**
 * struct tally - one thread's results, in memory shared with the supervisor
 * @done: allocations tried so far
 * @at_peak: it has made them all, and waits with its last blocks held
 * @failures: allocations that found no room
 * @refusal: why the first of them did
 * @verified_bytes: bytes read back and found right
 * @allocs: nanoseconds of each successful allocation
 * @frees: nanoseconds of each free
 */
struct tally {
	_Atomic uint64_t done;
	atomic_bool at_peak;
	uint64_t failures;
	char refusal[EXPLANATION_SIZE];
	uint64_t verified_bytes;
	struct histogram allocs, frees;
};

/**
 * stress_process() - be one of the worker processes, and exit
 * @pool: inherited from the supervisor
 * @workload: what to do
 * @index: which process this is, from 0
 * @tallies: one for each thread of every process
 * @gate: a pipe, whose end of file lets the threads go on from the peak
 *
 * Any fault is reported on stderr and gives a status other than 0.
 */
_Noreturn void stress_process(struct mempool *pool,
			      const struct workload *workload,
			      unsigned int index, struct tally *tallies,
			      int gate);

#endif /* CLI_STRESS_H */
