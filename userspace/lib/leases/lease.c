// SPDX-License-Identifier: MIT
/* Taking leases from the kernel, and giving runs and slots back to it. */
#include <sys/mman.h>

#include "leases.h"

static int request_lease(struct mempool *pool, const struct size_class *class,
			 struct mempool_ioc_lease *lease)
{
	struct leases *leases = leases_of(pool);

	*lease = (struct mempool_ioc_lease){
		.argsz = sizeof(*lease),
		.flags = leases->lease_flags,
		.class_size = class->size,
		.slots = mempool__next_run_slots(pool, class),
	};
	while (mempool__ioctl_locked(pool, MEMPOOL_IOC_LEASE, lease)) {
		if (errno == EOPNOTSUPP && lease->flags) {
			/* The module of release 1.0 recalls nothing. */
			leases->lease_flags = 0;
			lease->flags = 0;
			continue;
		}
		if (errno == ESTALE || lease->slots == 1)
			return -1;
		lease->slots = lease->slots / 4 ?: 1;
	}
	leases->has_counters = true;
	return 0;
}

static void give_back(struct mempool *pool, uint64_t offset)
{
	struct mempool_ioc_offset arg = { .argsz = sizeof(arg),
					  .offset = offset };
	int error = errno;

	mempool__ioctl_locked(pool, MEMPOOL_IOC_END_LEASE, &arg);
	errno = error;
}

static struct run *run_with_spare_slots(struct mempool *pool,
					unsigned int index)
{
	struct leases *leases = leases_of(pool);
	struct size_class *class = &leases->classes[index];
	struct run *run = spare_run(class);
	struct mempool_ioc_lease lease;
	uint32_t known;

	if (mempool__too_rare(pool, class))
		return NULL;
	/* An answer may be about slots that an earlier scan took already. */
	while (!run || !run->spare) {
		if (request_lease(pool, class, &lease))
			return NULL;
		known = leases->run_at[lease.offset / MEMPOOL_RUN_ALIGN];
		if (known) {
			run = &leases->runs[known];
		} else {
			run = mempool__add_run(pool, index, &lease);
			if (!run) {
				give_back(pool, lease.offset);
				return NULL;
			}
			mempool__learn_keep(pool, class, run_bytes(run));
		}
		mempool__scan_run(pool, run);
	}
	return run;
}

/**
 * mempool__take_slots() - fill a bin from one run
 * @pool: the handle, locked
 * @class: the class
 * @slots: filled in, with the lowest address last
 * @count: how many are wanted
 *
 * Return: how many there are; 0 if no lease was to be had, or worth having.
 */
unsigned int mempool__take_slots(struct mempool *pool, unsigned int class,
				 struct slot *slots, unsigned int count)
{
	struct run *run = run_with_spare_slots(pool, class);

	return run ? mempool__take_from_run(pool, run, slots, count) : 0;
}

static void end_lease(struct mempool *pool, struct run *run)
{
	mempool__remove_run(pool, run);
	/* A thread that has a live slot may be looking at its state now. */
	if (run->handed || run->out) {
		mempool__close_gates(pool);
		mempool__open_gates(pool);
	}
	give_back(pool, run_offset(run));
}

/* Give back the idle runs that a class may not keep. Needs the lock. */
void mempool__shed(struct mempool *pool, unsigned int index)
{
	struct size_class *class = &leases_of(pool)->classes[index];
	struct run *run;
	size_t bytes;

	while (mempool__too_much_idle(pool, class)) {
		run = run_of(class->runs[RUNS_IDLE].prev);
		bytes = run_bytes(run);
		class->returned += bytes;
		/* So that a long fall in demand unlearns the keep too. */
		mempool__set_keep(pool, class,
				  class->keep -
					  min_size(bytes / 8, class->keep));
		end_lease(pool, run);
	}
}

/* Give back every idle run and start learning anew. True if there was one. */
bool mempool__shed_all(struct mempool *pool)
{
	struct leases *leases = leases_of(pool);
	bool had_idle = leases->idle;
	struct size_class *class;
	unsigned int i;

	for (i = 0; i < pool->info.class_count; i++) {
		class = &leases->classes[i];
		mempool__forget_keep(pool, i);
		mempool__shed(pool, i);
		class->returned = 0;
		class->sweeps = 0;
	}
	mempool__reset_allowance(pool);
	if (had_idle && !leases->leased)
		madvise(leases->run_at, run_at_size(pool), MADV_DONTNEED);
	return had_idle;
}

/*
 * End a lease that has live slots and none in a bin. They stay live, and ioctls
 * free and allocate the run's slots from now on. Needs the lock.
 */
void mempool__cede_run(struct mempool *pool, struct run *run)
{
	/* Needs no order: a reader without the lock only picks a flag by it. */
	store(&leases_of(pool)->classes[run->class].ceded, true);
	end_lease(pool, run);
}

/**
 * mempool__hand_to_kernel() - stop managing a slot that is to be passed on
 * @pool: the handle
 * @block: any pointer
 *
 * Whether or not that works, an ioctl frees the block from now on.
 *
 * Return: what to pass to mempool__handed() after the ioctl.
 */
int mempool__hand_to_kernel(struct mempool *pool, const void *block)
{
	struct run *run;
	uint8_t *state;
	int class = -1;

	if (!in_leased_run(pool, block))
		return -1;
	mempool__lock(pool);
	state = find_slot(pool, block, &run);
	if (state && claim_slot(state, MEMPOOL_SLOT_KERNEL)) {
		run->handed = true;
		leases_of(pool)->classes[run->class].out--;
		if (!--run->out) {
			mempool__relist(pool, run);
			class = run->class;
		}
	}
	mempool__unlock(pool);
	return class;
}

void mempool__handed(struct mempool *pool, int class)
{
	if (class < 0)
		return;
	mempool__lock(pool);
	mempool__shed(pool, class);
	mempool__unlock(pool);
}
