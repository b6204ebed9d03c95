// SPDX-License-Identifier: MIT
/* Allocating and freeing blocks of random sizes. An operation is one of each. */
#include <stdatomic.h>
#include <string.h>
#include <sys/mman.h>

#include "bench.h"
#include "heap/heap.h"

#define LIVE 1024
#define PARCEL 256
#define PARCELS (LIVE / PARCEL)

/* Each side writes one counter and spins on the other's: no system calls. */
struct progress {
	_Alignas(128) atomic_ulong asked;
	_Alignas(128) atomic_ulong done;
};

static struct progress *progress;
static uint32_t least, most;
static uint64_t seed = 1;
static void *blocks[LIVE];

static inline void *new_block(uint64_t *random)
{
	char *block = heap_alloc(random_between(random, least, most));

	check(block);
	*block = 1;
	return block;
}

static void fill(void **slots, int count)
{
	uint64_t random = seed;
	int i;

	for (i = 0; i < count; i++)
		slots[i] = new_block(&random);
	seed = random;
}

static void empty(void **slots, int count)
{
	int i;

	for (i = 0; i < count; i++)
		heap_free(slots[i]);
}

static void churn(unsigned long steps)
{
	uint64_t random = seed;
	unsigned long left;
	void **slot;

	for (left = steps * LIVE; left; left--) {
		slot = &blocks[random_between(&random, 0, LIVE - 1)];
		heap_free(*slot);
		*slot = new_block(&random);
	}
	seed = random;
}

static void batch(unsigned long steps)
{
	while (steps--) {
		fill(blocks, LIVE);
		empty(blocks, LIVE);
	}
}

static void **parcel(unsigned long index)
{
	return &blocks[index % PARCELS * PARCEL];
}

static void send_parcels(unsigned long steps)
{
	unsigned long next = progress->asked, end = next + steps * PARCELS;

	while (next < end) {
		while (next - progress->done == PARCELS)
			;
		fill(parcel(next), PARCEL);
		progress->asked = ++next;
	}
	while (progress->done != end)
		;
}

static void free_parcels(void)
{
	unsigned long next = 0;

	for (;;) {
		while (progress->asked == next)
			;
		empty(parcel(next), PARCEL);
		progress->done = ++next;
	}
}

static void lead_churn(unsigned long steps)
{
	progress->asked += steps;
	churn(steps);
	while (progress->done != progress->asked)
		;
}

static void follow_churn(void)
{
	unsigned long steps;

	seed++;
	fill(blocks, LIVE);
	for (;;) {
		steps = progress->asked - progress->done;
		if (!steps)
			continue;
		churn(steps);
		progress->done += steps;
	}
}

int main(int argc, char **argv)
{
	argv = measure_options(argc, argv, 3,
			       "churn|batch|remote|pair LEAST MOST");
	least = number(argv[1]);
	most = number(argv[2]);
	if (least > most)
		errx(2, "LEAST is above MOST");
	progress = map_zeroes(sizeof(*progress), MAP_SHARED);
	heap_open(HEAP_MAX);

	if (!strcmp(argv[0], "churn")) {
		fill(blocks, LIVE);
		measure(churn, LIVE);
	} else if (!strcmp(argv[0], "batch")) {
		measure(batch, LIVE);
	} else if (!strcmp(argv[0], "remote")) {
		partner_thread(free_parcels);
		measure(send_parcels, LIVE);
	} else if (!strcmp(argv[0], "pair")) {
		partner_processes(1, follow_churn);
		fill(blocks, LIVE);
		measure(lead_churn, 2 * LIVE);
	} else {
		errx(2, "no such work: %s", argv[0]);
	}
	return 0;
}
