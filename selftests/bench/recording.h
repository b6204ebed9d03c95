/* SPDX-License-Identifier: MIT */
/* A trace held in memory, so that reading it is no part of a measurement. */
#ifndef BENCH_RECORDING_H
#define BENCH_RECORDING_H

#include <stddef.h>
#include <stdint.h>

/* Allocate @size bytes for @slot, or with a size of 0 free what it has. */
struct event {
	uint32_t slot;
	uint32_t size;
};

/**
 * struct recording - events that end with every block freed
 * @events: the first
 * @end: past the last
 * @blocks: a pointer for each slot, for the player's use
 * @peak_bytes: the most that is live at once
 */
struct recording {
	struct event *events;
	struct event *end;
	void **blocks;
	size_t peak_bytes;
};

struct recording recording_load(const char *path);

#endif /* BENCH_RECORDING_H */
