// SPDX-License-Identifier: MIT
/* A cache that workers share: a table of entries, which any of them may free. */
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "bench.h"
#include "heap/heap.h"

#define ENTRIES 16384
#define STEP 1024
#define LEAST 48
#define MOST 3000

#define SHIFT_POOL (16 << 20)
#define OLD_SIZE 200
#define NEW_SIZE 1000
#define SURVIVORS_IN_100 2

/* Each side writes one counter and spins on the other's: no system calls. */
static struct {
	_Alignas(128) atomic_ulong asked;
	_Alignas(128) atomic_ulong done;
	_Alignas(128) void *_Atomic entries[ENTRIES];
} * table;

static uint64_t seed = 1;
static size_t most_written, live_bytes;

static void *new_entry(uint64_t *random)
{
	size_t size = random_between(random, LEAST, MOST);
	void *entry = heap_alloc(size);

	check(entry);
	return memset(entry, 1, size < most_written ? size : most_written);
}

static void replace(unsigned long steps)
{
	uint64_t random = seed;
	unsigned long left;
	void *entry;

	for (left = steps * STEP; left; left--) {
		entry = new_entry(&random);
		heap_free(atomic_exchange(
			&table->entries[random_between(&random, 0, ENTRIES - 1)],
			entry));
	}
	seed = random;
}

static void lead(unsigned long steps)
{
	table->asked += steps;
	replace(steps);
	while (table->done != table->asked)
		;
}

static void follow(void)
{
	unsigned long steps;

	for (seed++;; table->done += steps) {
		while (!(steps = table->asked - table->done))
			;
		replace(steps);
	}
}

static void work_on_table(unsigned long workers)
{
	int i;

	table = map_zeroes(sizeof(*table), MAP_SHARED);
	heap_open(HEAP_MAX);
	for (i = 0; i < ENTRIES; i++)
		table->entries[i] = new_entry(&seed);
	if (workers > 1)
		partner_processes(1, follow);
	measure(workers > 1 ? lead : replace, workers * STEP);
}

/* Fill the heap, let nearly all expire, and fill it again with larger values. */
static void shift(unsigned long steps)
{
	static void *values[SHIFT_POOL / OLD_SIZE];
	size_t count = 0;

	(void)steps;
	while ((values[count] = heap_alloc(OLD_SIZE)))
		count++;
	while (count--) {
		if (random_between(&seed, 0, 99) < SURVIVORS_IN_100)
			live_bytes += OLD_SIZE;
		else
			heap_free(values[count]);
	}
	while (heap_alloc(NEW_SIZE))
		live_bytes += NEW_SIZE;
}

int main(int argc, char **argv)
{
	argv = measure_options(argc, argv, 2,
			       "one|two MOST_BYTES_WRITTEN | shift -");
	if (!strcmp(argv[0], "shift")) {
		heap_open(SHIFT_POOL);
		measure_once(shift,
			     SHIFT_POOL / OLD_SIZE + SHIFT_POOL / NEW_SIZE);
		printf("memory %g\n", (double)live_bytes / SHIFT_POOL);
		return 0;
	}
	if (strcmp(argv[0], "one") && strcmp(argv[0], "two"))
		errx(2, "no such work: %s", argv[0]);
	most_written = number(argv[1]);
	work_on_table(strcmp(argv[0], "one") ? 2 : 1);
	return 0;
}
