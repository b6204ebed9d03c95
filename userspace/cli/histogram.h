/* SPDX-License-Identifier: MIT */
/* Any number of durations in constant space, each to within 1 part in 64. */
#ifndef CLI_HISTOGRAM_H
#define CLI_HISTOGRAM_H

#include <stdint.h>

#define HISTOGRAM_STEP_BITS 6
#define HISTOGRAM_BUCKETS \
	((64 - HISTOGRAM_STEP_BITS + 1) << HISTOGRAM_STEP_BITS)

/* Starts zeroed. All but the buckets are exact. */
struct histogram {
	uint64_t count, sum, min, max;
	uint64_t buckets[HISTOGRAM_BUCKETS];
};

void histogram_add(struct histogram *histogram, uint64_t value);
void histogram_merge(struct histogram *into, const struct histogram *from);

/* The least value that @percent of all do not exceed; 0 if there is none. */
uint64_t histogram_percentile(const struct histogram *histogram,
			      unsigned int percent);

#endif /* CLI_HISTOGRAM_H */
