// SPDX-License-Identifier: MIT
/*
 * The client's leased runs, which all its threads share under the lock.
 *
 * A class starts with little and leases a sixteenth more each time. It gives a
 * run back once nothing is out of it, unless it has learnt that it will want
 * the memory again: what it leases after giving back is added to its keep.
 */
#include <sys/mman.h>

#include "../base/base.h"

#define CLASS_GROWTH_DIVISOR 16
#define HEAP_GROWTH_DIVISOR 256
#define MIN_BIN_BYTES (256 << 10)
#define MAX_ALLOWANCE (128 << 10)
#define MAX_IDLE_BYTES (64 << 20)

/* The most of @bytes that is modest beside the pool and the quota. */
static size_t modest(const struct mempool *pool, size_t bytes,
		     unsigned int divisor)
{
	uint64_t room = pool->info.max;

	if (pool->info.quota && pool->info.quota < room)
		room = pool->info.quota;
	return min_size(bytes, room / divisor);
}

/* A class that has learnt to keep more also gets deeper bins. */
static void set_keep(const struct mempool *pool, struct size_class *class,
		     size_t keep)
{
	size_t least = modest(pool, MIN_BIN_BYTES, 16);
	size_t learnt = modest(pool, keep, 256);

	class->keep = keep;
	class->depth =
		min_size((learnt > least ? learnt : least) / class->size ?: 1,
			 BIN_DEPTH);
}

static void init_classes(struct mempool *pool)
{
	struct size_class *class;
	size_t step = 0;
	unsigned int i;
	int list;

	for (i = 0; i < pool->info.class_count; i++) {
		class = &pool->classes[i];
		*class = (struct size_class){ .size = pool->info.classes[i] };
		set_keep(pool, class, 0);
		for (list = 0; list < RUN_LISTS; list++)
			TAILQ_INIT(&class->runs[list]);
		for (; step <= class->size / MEMPOOL_MIN_ALIGN; step++)
			pool->class_of[step] = i;
		pool->class_limit = class->size + 1;
	}
	pool->leased = 0;
	pool->peak_leased = 0;
	pool->idle = 0;
	pool->allowance = modest(pool, MAX_ALLOWANCE, 16);
}

/* Start with no leases. Whatever the handle had mapped is the caller's. */
int mempool__leases_init(struct mempool *pool)
{
	void *control;

	if (!pool->info.class_count || (pool->flags & MEMPOOL_OPEN_READ_ONLY))
		return 0;
	pool->leasable = pool->mapped;
	pool->run_at = mempool__map_anonymous(run_at_size(pool));
	pool->runs = mempool__map_anonymous(runs_size(pool));
	control = mmap(NULL, pool->info.control_size, PROT_READ | PROT_WRITE,
		       MAP_SHARED, pool->fd, MEMPOOL_CONTROL_OFFSET);
	pool->control = control == MAP_FAILED ? NULL : control;
	if (!pool->run_at || !pool->runs || !pool->control)
		return -1;
	init_classes(pool);
	return 0;
}

void mempool__leases_unmap(struct mempool *pool)
{
	if (pool->run_at)
		munmap(pool->run_at, run_at_size(pool));
	if (pool->runs)
		munmap(pool->runs, runs_size(pool));
	if (pool->control)
		munmap(pool->control, pool->info.control_size);
	pool->run_at = NULL;
	pool->runs = NULL;
	pool->control = NULL;
	pool->leasable = 0;
	pool->class_limit = 0;
}

static size_t run_pages(const struct run *run)
{
	return ((size_t)run->slots * run->slot_size + MEMPOOL_RUN_ALIGN - 1) /
	       MEMPOOL_RUN_ALIGN;
}

static size_t run_bytes(const struct run *run)
{
	return run_pages(run) * MEMPOOL_RUN_ALIGN;
}

static void point_pages_at(struct mempool *pool, const struct run *run,
			   uint32_t index)
{
	size_t page, pages = run_pages(run);

	for (page = 0; page < pages; page++)
		store_release(&pool->run_at[run->first_page + page], index);
}

static void unlist(struct mempool *pool, struct run *run)
{
	struct size_class *class = &pool->classes[run->class];

	TAILQ_REMOVE(&class->runs[run->list], run, link);
	if (run->list == RUNS_IDLE) {
		class->idle -= run_bytes(run);
		pool->idle -= run_bytes(run);
	}
}

/* Runs with spare slots come first in their list. */
static void enlist(struct mempool *pool, struct run *run)
{
	struct size_class *class = &pool->classes[run->class];

	run->list = run->spare ? RUNS_PARTIAL : RUNS_FULL;
	if (!run->out) {
		run->list = RUNS_IDLE;
		class->idle += run_bytes(run);
		pool->idle += run_bytes(run);
	}
	if (run->spare)
		TAILQ_INSERT_HEAD(&class->runs[run->list], run, link);
	else
		TAILQ_INSERT_TAIL(&class->runs[run->list], run, link);
}

static void relist(struct mempool *pool, struct run *run)
{
	unlist(pool, run);
	enlist(pool, run);
}

/* Take note of a new lease; mempool__scan_run() then finds its slots. */
struct run *mempool__add_run(struct mempool *pool, unsigned int class,
			     const struct mempool_ioc_lease *lease)
{
	uint32_t index = lease->states / MEMPOOL_STATE_ALIGN;
	struct run *run = &pool->runs[index];

	*run = (struct run){
		.first_page = lease->offset / MEMPOOL_RUN_ALIGN,
		.slot_size = lease->class_size,
		.reciprocal = UINT32_MAX / lease->class_size + 1,
		.slots = lease->slots,
		.class = class,
	};
	pool->classes[class].leased += run_bytes(run);
	pool->leased += run_bytes(run);
	if (pool->leased > pool->peak_leased)
		pool->peak_leased = pool->leased;
	enlist(pool, run);
	point_pages_at(pool, run, index);
	return run;
}

/* Take the slots that the kernel has made fresh, and count the rest anew. */
void mempool__scan_run(struct mempool *pool, struct run *run)
{
	struct size_class *class = &pool->classes[run->class];
	uint8_t *states = run_states(pool, run), state;
	unsigned int slot;

	class->out -= run->out;
	run->out = 0;
	run->spare = 0;
	run->scan_from = 0;
	for (slot = 0; slot < run->slots; slot++) {
		state = load(&states[slot]);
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
	relist(pool, run);
}

static void learn_keep(struct mempool *pool, struct size_class *class,
		       size_t bytes)
{
	if (class->returned) {
		class->returned -= min_size(bytes, class->returned);
		set_keep(pool, class, class->keep + bytes);
	} else if (bytes <= pool->allowance) {
		pool->allowance -= bytes;
		set_keep(pool, class, class->keep + bytes);
	}
}

static struct run *spare_run(const struct size_class *class)
{
	struct run *run = TAILQ_FIRST(&class->runs[RUNS_PARTIAL]) ?:
				  TAILQ_FIRST(&class->runs[RUNS_IDLE]);

	return run && run->spare ? run : NULL;
}

/* A part of the class, or in a large heap up to as much again as the class. */
static size_t growth(const struct mempool *pool, const struct size_class *class)
{
	size_t own = class->leased / CLASS_GROWTH_DIVISOR;
	size_t shared =
		min_size(pool->leased / HEAP_GROWTH_DIVISOR, class->leased);

	return own > shared ? own : shared;
}

/* The bytes that @slots leave unused at the end of a run. */
static size_t slack(const struct size_class *class, size_t slots)
{
	return -(slots * class->size) % MEMPOOL_RUN_ALIGN;
}

/* A few more slots than the class needs may fit whole pages much better. */
static unsigned int next_run_slots(const struct mempool *pool,
				   const struct size_class *class)
{
	size_t bytes = modest(pool, MEMPOOL_MAX_RUN_SIZE, 16);
	size_t most = min_size(bytes / class->size ?: 1, MEMPOOL_MAX_RUN_SLOTS);
	size_t best = min_size(growth(pool, class) / class->size ?: 1, most);
	size_t slots;

	most = min_size(most, class->leased / 2 / class->size);
	for (slots = best + 1; slots <= most; slots++)
		if (slack(class, slots) * best < slack(class, best) * slots / 2)
			best = slots;
	return best;
}

/* Whether a bin can be refilled with no system call. */
bool mempool__has_spare(const struct mempool *pool, unsigned int class)
{
	return spare_run(&pool->classes[class]);
}

/* Whether refilling a bin would take the client's leases to a new peak. */
bool mempool__would_grow(const struct mempool *pool, unsigned int index)
{
	const struct size_class *class = &pool->classes[index];

	return !spare_run(class) &&
	       pool->leased + class->size + growth(pool, class) >
		       pool->peak_leased;
}

static int request_lease(struct mempool *pool, const struct size_class *class,
			 struct mempool_ioc_lease *lease)
{
	*lease = (struct mempool_ioc_lease){
		.argsz = sizeof(*lease),
		.class_size = class->size,
		.slots = next_run_slots(pool, class),
	};
	while (mempool__ioctl_locked(pool, MEMPOOL_IOC_LEASE, lease)) {
		if (lease->slots == 1)
			return -1;
		lease->slots = lease->slots / 4 ?: 1;
	}
	return 0;
}

static struct run *run_with_spare_slots(struct mempool *pool,
					unsigned int index)
{
	struct size_class *class = &pool->classes[index];
	struct run *run = spare_run(class);
	struct mempool_ioc_lease lease;
	uint32_t known;

	/* An answer may be about slots that an earlier scan took already. */
	while (!run || !run->spare) {
		if (request_lease(pool, class, &lease))
			return NULL;
		known = pool->run_at[lease.offset / MEMPOOL_RUN_ALIGN];
		if (known) {
			run = &pool->runs[known];
		} else {
			run = mempool__add_run(pool, index, &lease);
			learn_keep(pool, class, run_bytes(run));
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
 * Return: how many there are; 0 if no lease was to be had.
 */
unsigned int mempool__take_slots(struct mempool *pool, unsigned int class,
				 struct slot *slots, unsigned int count)
{
	struct run *run = run_with_spare_slots(pool, class);
	unsigned int left, slot;
	uint8_t *states;
	size_t size;
	char *first;

	if (!run)
		return 0;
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
	pool->classes[class].out += count;
	if (!run->spare || run->list == RUNS_IDLE)
		relist(pool, run);
	return count;
}

static void end_lease(struct mempool *pool, struct run *run)
{
	struct mempool_ioc_offset arg = {
		.argsz = sizeof(arg),
		.offset = run_offset(run),
	};
	int error = errno;

	unlist(pool, run);
	pool->classes[run->class].leased -= run_bytes(run);
	pool->leased -= run_bytes(run);
	point_pages_at(pool, run, 0);
	/* A thread that frees a handed slot may be looking at its state now. */
	if (run->handed) {
		mempool__stop_caches(pool);
		mempool__start_caches(pool);
	}
	mempool__ioctl_locked(pool, MEMPOOL_IOC_END_LEASE, &arg);
	errno = error;
}

static bool too_much_idle(const struct mempool *pool,
			  const struct size_class *class)
{
	return class->idle > class->keep ||
	       (class->idle && pool->idle > modest(pool, MAX_IDLE_BYTES, 8));
}

/* Give back the idle runs that a class may not keep. Needs the lock. */
void mempool__shed(struct mempool *pool, unsigned int index)
{
	struct size_class *class = &pool->classes[index];
	struct run *run;
	size_t bytes;

	while (too_much_idle(pool, class)) {
		run = TAILQ_LAST(&class->runs[RUNS_IDLE], run_head);
		bytes = run_bytes(run);
		class->returned += bytes;
		/* So that a long fall in demand unlearns the keep too. */
		set_keep(pool, class,
			 class->keep - min_size(bytes / 8, class->keep));
		end_lease(pool, run);
	}
}

void mempool__forget_keep(struct mempool *pool, unsigned int class)
{
	set_keep(pool, &pool->classes[class], 0);
}

/* Whether the class would give runs back if nothing were out of it. */
bool mempool__would_shed(const struct mempool *pool, unsigned int class)
{
	return pool->classes[class].leased > pool->classes[class].keep;
}

/* Return slots from a bin to their runs. Needs the lock. */
void mempool__put_slots(struct mempool *pool, unsigned int class,
			const struct slot *slots, unsigned int count)
{
	const struct slot *end = slots + count;
	size_t offset, slot;
	struct run *run;

	pool->classes[class].out -= count;
	for (; slots < end; slots++) {
		offset = (char *)slots->block - pool->base;
		run = &pool->runs[pool->run_at[offset / MEMPOOL_RUN_ALIGN]];
		slot = slots->state - run_states(pool, run);
		store(slots->state, SLOT_SPARE);
		if (slot < run->scan_from)
			run->scan_from = slot;
		run->spare++;
		run->out--;
		if (!run->out || run->list == RUNS_FULL)
			relist(pool, run);
	}
}

/* Give back every idle run and start learning anew. True if there was one. */
bool mempool__shed_all(struct mempool *pool)
{
	bool had_idle = pool->idle;
	struct size_class *class;
	unsigned int i;

	for (i = 0; i < pool->info.class_count; i++) {
		class = &pool->classes[i];
		mempool__forget_keep(pool, i);
		mempool__shed(pool, i);
		class->returned = 0;
		class->sweeps = 0;
	}
	pool->allowance = modest(pool, MAX_ALLOWANCE, 16);
	if (had_idle && !pool->leased)
		madvise(pool->run_at, run_at_size(pool), MADV_DONTNEED);
	return had_idle;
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
		pool->classes[run->class].out--;
		if (!--run->out) {
			relist(pool, run);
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
