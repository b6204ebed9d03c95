// SPDX-License-Identifier: MIT
/* The records of runs: which list each is in, and which slots are spare. */
#include "leases.h"

static void point_pages_at(struct mempool *pool, const struct run *run,
			   uint32_t index)
{
	size_t page, pages = run_pages(run);

	/* Pairs with find_slot(), which goes on to read the run's record. */
	for (page = 0; page < pages; page++)
		store_release(&leases_of(pool)->run_at[run->first_page + page],
			      index);
}

static void unlist(struct mempool *pool, struct run *run)
{
	struct leases *leases = leases_of(pool);
	struct size_class *class = &leases->classes[run->class];

	list_remove(&run->link);
	if (run->list == RUNS_IDLE) {
		class->idle -= run_bytes(run);
		leases->idle -= run_bytes(run);
	}
}

/* Runs with spare slots come first in their list. */
static void enlist(struct mempool *pool, struct run *run)
{
	struct leases *leases = leases_of(pool);
	struct size_class *class = &leases->classes[run->class];

	run->list = run->spare ? RUNS_PARTIAL : RUNS_FULL;
	if (!run->out) {
		run->list = RUNS_IDLE;
		class->idle += run_bytes(run);
		leases->idle += run_bytes(run);
	}
	if (run->spare)
		list_insert(&run->link, &class->runs[run->list]);
	else
		list_insert(&run->link, class->runs[run->list].prev);
}

void mempool__relist(struct mempool *pool, struct run *run)
{
	unlist(pool, run);
	enlist(pool, run);
}

/* Take note of a new lease, or fail. mempool__scan_run() finds its slots. */
struct run *mempool__add_run(struct mempool *pool, unsigned int class,
			     const struct mempool_ioc_lease *lease)
{
	struct leases *leases = leases_of(pool);
	uint32_t index = lease->states / MEMPOOL_STATE_ALIGN;
	struct run *run = &leases->runs[index];

	if (mempool__extend_tables(pool, lease))
		return NULL;
	*run = (struct run){
		.first_page = lease->offset / MEMPOOL_RUN_ALIGN,
		.slot_size = lease->class_size,
		.reciprocal = UINT32_MAX / lease->class_size + 1,
		.slots = lease->slots,
		.class = class,
	};
	leases->classes[class].leased += run_bytes(run);
	leases->leased += run_bytes(run);
	if (leases->leased > leases->peak_leased)
		leases->peak_leased = leases->leased;
	enlist(pool, run);
	point_pages_at(pool, run, index);
	return run;
}

void mempool__remove_run(struct mempool *pool, struct run *run)
{
	struct leases *leases = leases_of(pool);

	unlist(pool, run);
	leases->classes[run->class].out -= run->out;
	leases->classes[run->class].leased -= run_bytes(run);
	leases->leased -= run_bytes(run);
	point_pages_at(pool, run, 0);
}

/* Take the slots that the kernel has made fresh, and count the rest anew. */
void mempool__scan_run(struct mempool *pool, struct run *run)
{
	struct size_class *class = &leases_of(pool)->classes[run->class];
	uint8_t *states = run_states(pool, run), state;
	unsigned int slot;

	class->out -= run->out;
	run->out = 0;
	run->spare = 0;
	run->scan_from = 0;
	for (slot = 0; slot < run->slots; slot++) {
		/*
		 * Pairs with the module's release of MEMPOOL_SLOT_FRESH, which
		 * may come at any time: the last holder's writes precede ours.
		 */
		state = load_acquire(&states[slot]);
		if (state == MEMPOOL_SLOT_FRESH || state == SLOT_SPARE) {
			store(&states[slot], SLOT_SPARE);
			run->spare++;
		} else if (state == MEMPOOL_SLOT_KERNEL) {
			run->handed = true;
		} else {
			run->out++;
		}
	}
	class->out += run->out;
	mempool__relist(pool, run);
}

/* Move up to @count spare slots into a bin, and return how many. */
unsigned int mempool__take_from_run(struct mempool *pool, struct run *run,
				    struct slot *slots, unsigned int count)
{
	unsigned int left, slot;
	uint8_t *states;
	size_t size;
	char *first;

	count = min_size(count, run->spare);
	states = run_states(pool, run);
	first = pool->base + run_offset(run);
	size = run->slot_size;
	for (left = count, slot = run->scan_from; left && slot < run->slots;
	     slot++) {
		if (load(&states[slot]) != SLOT_SPARE)
			continue;
		store(&states[slot], SLOT_IN_BIN);
		slots[--left] =
			(struct slot){ first + slot * size, &states[slot] };
	}
	/* Only a stray write to the states can make the count wrong. */
	if (left) {
		mempool__scan_run(pool, run);
		return 0;
	}
	run->scan_from = slot;
	run->spare -= count;
	run->out += count;
	leases_of(pool)->classes[run->class].out += count;
	if (!run->spare || run->list == RUNS_IDLE)
		mempool__relist(pool, run);
	return count;
}

/* Return slots from a bin to their runs. */
void mempool__put_slots(struct mempool *pool, unsigned int class,
			const struct slot *slots, unsigned int count)
{
	struct leases *leases = leases_of(pool);
	const struct slot *end = slots + count;
	size_t offset, slot;
	struct run *run;

	leases->classes[class].out -= count;
	for (; slots < end; slots++) {
		offset = (char *)slots->block - pool->base;
		run = &leases->runs[leases->run_at[offset / MEMPOOL_RUN_ALIGN]];
		slot = slots->state - run_states(pool, run);
		store(slots->state, SLOT_SPARE);
		if (slot < run->scan_from)
			run->scan_from = slot;
		run->spare++;
		run->out--;
		if (!run->out || run->list == RUNS_FULL)
			mempool__relist(pool, run);
	}
}
