// SPDX-License-Identifier: MIT
/* Mapping and unmapping the shelves' tables, and the threads' trails. */
#include <sys/mman.h>

#include "shelves.h"

#define TRAILS_SIZE (MEMPOOL_MAX_CLASSES * sizeof(struct trail))

static void *map_area(int fd, size_t size, int protection, off_t offset)
{
	void *area = mmap(NULL, size, protection, MAP_SHARED, fd, offset);

	return area == MAP_FAILED ? NULL : area;
}

static void destroy(struct shelves *shelves)
{
	int i;

	if (shelves->header)
		munmap((void *)shelves->header, shelves->board_size);
	if (shelves->states)
		munmap(shelves->states, shelves->states_size);
	for (i = 0; i < MEMPOOL_COUNTERS; i++)
		if (shelves->trails[i])
			munmap(shelves->trails[i], TRAILS_SIZE);
	munmap(shelves, sizeof(*shelves));
}

static void list_classes(struct shelves *shelves,
			 const struct mempool_info *info)
{
	uint32_t class, size, step = 0;

	for (class = 0; class < info->class_count; class += 1) {
		size = info->classes[class];
		shelves->classes[class].size = size;
		shelves->classes[class].reciprocal = UINT32_MAX / size + 1;
		while (step <= size / MEMPOOL_MIN_ALIGN)
			shelves->class_of[step++] = class;
	}
}

static struct shelves *map_locked(struct mempool *pool)
{
	struct mempool_ioc_shelves arg = { .argsz = sizeof(arg) };
	struct shelves *shelves;
	const char *board;
	int fd;

	if (mempool__ioctl_locked(pool, MEMPOOL_IOC_SHELVES, &arg))
		return NULL;
	shelves = mempool__map_anonymous(sizeof(*shelves),
					 PROT_READ | PROT_WRITE);
	if (!shelves)
		return NULL;
	fd = mempool__fd_locked(pool);
	board = map_area(fd, arg.board_size, PROT_READ, MEMPOOL_SHELF_BOARD);
	shelves->header = (const void *)board;
	shelves->board_size = arg.board_size;
	shelves->states = map_area(fd, arg.states_size, PROT_READ | PROT_WRITE,
				   MEMPOOL_SHELF_STATES);
	shelves->states_size = arg.states_size;
	if (!board || !shelves->states) {
		destroy(shelves);
		return NULL;
	}
	shelves->tracked = (const void *)(board + MEMPOOL_SHELF_TRACKED);
	shelves->index = (const void *)(board + MEMPOOL_SHELF_INDEX);
	shelves->granules = (pool->mapped - 1) / MEMPOOL_SHELF_GRANULE + 1;
	list_classes(shelves, &pool->info);
	return shelves;
}

/* Returns NULL, with errno unchanged, if the kernel has to do the work for now. */
struct shelves *mempool__map_shelves(struct mempool *pool)
{
	struct shelves *shelves;
	int error = errno;

	if (!may_use_shelves(pool))
		return NULL;
	mempool__lock(pool);
	shelves = pool->shelves;
	if (!shelves) {
		shelves = map_locked(pool);
		/* Pairs with shelves_of(). */
		store_release(&pool->shelves, shelves);
	}
	mempool__unlock(pool);
	errno = error;
	return shelves;
}

/* Returns the trails for @counter, or NULL. */
struct trail *mempool__add_trails(struct shelves *shelves, size_t counter)
{
	struct trail *trails, *first = NULL;
	int error = errno;

	trails = mempool__map_anonymous(TRAILS_SIZE, PROT_READ | PROT_WRITE);
	errno = error;
	/* Needs no order: the memory is the kernel's zeroes. */
	if (!trails || __atomic_compare_exchange_n(
			       &shelves->trails[counter], &first, trails, false,
			       __ATOMIC_RELAXED, __ATOMIC_RELAXED))
		return trails;
	munmap(trails, TRAILS_SIZE);
	return first;
}

/* The client has ended. A child has not inherited the tables' mappings. */
void mempool__unmap_shelves(struct mempool *pool, bool forked)
{
	struct shelves *shelves = pool->shelves;

	if (!shelves)
		return;
	if (forked) {
		shelves->header = NULL;
		shelves->states = NULL;
	}
	pool->shelves = NULL;
	destroy(shelves);
}
