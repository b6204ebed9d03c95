/* SPDX-License-Identifier: MIT */
/*
 * The client's leased runs, which all its threads share under the lock.
 *
 * A lease is a run of equal slots that the kernel lets the client hand out by
 * itself. tables.c maps the records and run.c keeps them. classes.c chooses the
 * class for a size, demand.c judges how much to lease and to keep, and lease.c
 * asks the kernel and gives back.
 *
 * The kernel may end a lease that has no live slot at any time: see "Recalls" in
 * the uapi. Its record stays until the next trim, and its addresses may be other
 * blocks' by then. That misleads nobody, since none of its slots becomes USED.
 */
#ifndef MEMPOOL_LEASES_H
#define MEMPOOL_LEASES_H

#include "../base/base.h"

#pragma GCC visibility push(hidden)

/* The most slots of one class that a thread takes for itself. */
#define BIN_DEPTH 64

/* The library's own values for a slot's state; the kernel reads both as free. */
enum {
	SLOT_SPARE = MEMPOOL_SLOT_KERNEL + 1,
	SLOT_IN_BIN
};

enum run_list {
	RUNS_PARTIAL,
	RUNS_FULL,
	RUNS_IDLE,
	RUN_LISTS
};

/**
 * struct run - a lease; its index in &leases.runs locates its states
 * @link: in one of its class's lists
 * @first_page: where it starts, in units of MEMPOOL_RUN_ALIGN
 * @slot_size: the class's size
 * @reciprocal: 2^32 / @slot_size, rounded up, to spare a division
 * @slots: their number
 * @spare: slots that are SLOT_SPARE
 * @out: slots that are live or in a bin
 * @scan_from: no slot before this one is spare
 * @class: index in &leases.classes
 * @list: &enum run_list
 * @handed: has had a slot that the kernel manages
 */
struct run {
	struct list link;
	uint32_t first_page;
	uint32_t slot_size;
	uint32_t reciprocal;
	uint16_t slots;
	uint16_t spare;
	uint16_t out;
	uint16_t scan_from;
	uint8_t class;
	uint8_t list;
	bool handed;
};

/**
 * struct size_class - this client's part of one fast pool
 * @runs: by &enum run_list
 * @size: bytes in a slot
 * @depth: slots that a bin may have
 * @out: the sum of its runs' out
 * @leased: bytes in its runs
 * @idle: the part of those in runs with nothing out
 * @keep: how many bytes may be idle
 * @returned: bytes given back and not leased again
 * @sweeps: how often it has been swept; each makes the next wait longer
 * @direct_blocks: requests left to the policy since it was last in use
 * @waiters: threads that sleep in the kernel and could use one of its slots
 * @ceded: it has left a run with live slots to the kernel, for such a thread
 */
struct size_class {
	struct list runs[RUN_LISTS];
	uint32_t size;
	uint32_t depth;
	size_t out;
	size_t leased;
	size_t idle;
	size_t keep;
	size_t returned;
	unsigned int sweeps;
	unsigned int direct_blocks;
	unsigned int waiters;
	bool ceded;
};

/* A free block, with its byte in the control area. */
struct slot {
	void *block;
	uint8_t *state;
};

/**
 * struct leases - all that a client has leased
 * @leasable: the length of the pool, or 0 if this client takes no leases
 * @class_limit: requests below this size have a class
 * @run_at: for each MEMPOOL_RUN_ALIGN bytes, an index in @runs, or 0
 * @runs: indexed by where their states are, in units of MEMPOOL_STATE_ALIGN
 * @control: the control area's mapping
 * @run_at_writable: bytes at the start of @run_at that can be written so far
 * @runs_writable: the same for @runs
 * @counters_taken: a bit for each of its counters that a thread has
 * @leased: the sum of the classes' leased
 * @peak_leased: its highest value
 * @idle: the sum of the classes' idle
 * @allowance: bytes of keep that classes may still get for the asking
 * @waiters: threads that wait for room, and one more if @wanted; while there are
 *	any, nothing is cached
 * @wanted: the kernel has said that somebody waits for room
 * @calls: made since then
 * @lease_flags: for MEMPOOL_IOC_LEASE
 * @has_counters: their page is there, which it is from the first lease on
 * @thrifty: sizes have to earn their classes; see classes.c
 * @direct_blocks: requests that were therefore left to the policy
 * @classes: the fast pools
 * @class_of: by size, in units of MEMPOOL_MIN_ALIGN
 */
struct leases {
	size_t leasable;
	size_t class_limit;
	uint32_t *run_at;
	struct run *runs;
	uint8_t *control;

	size_t run_at_writable;
	size_t runs_writable;
	uint64_t counters_taken;
	size_t leased;
	size_t peak_leased;
	size_t idle;
	size_t allowance;
	unsigned int waiters;
	bool wanted;
	unsigned int calls;
	uint32_t lease_flags;
	bool has_counters;
	bool thrifty;
	unsigned long direct_blocks;
	struct size_class classes[MEMPOOL_MAX_CLASSES];
	uint8_t class_of[MEMPOOL_MAX_CLASS_SIZE / MEMPOOL_MIN_ALIGN + 1];
};

/* A handle's memory. In one piece, so that the fast path follows no pointer. */
struct leasing_handle {
	struct mempool pool;
	struct leases leases;
};

/* tables.c */
int mempool__leases_init(struct mempool *pool);
int mempool__extend_tables(struct mempool *pool,
			   const struct mempool_ioc_lease *lease);
void mempool__leases_unmap(struct mempool *pool);

/* run.c; all need the lock */
struct run *mempool__add_run(struct mempool *pool, unsigned int class,
			     const struct mempool_ioc_lease *lease);
void mempool__remove_run(struct mempool *pool, struct run *run);
void mempool__relist(struct mempool *pool, struct run *run);
void mempool__scan_run(struct mempool *pool, struct run *run);
unsigned int mempool__take_from_run(struct mempool *pool, struct run *run,
				    struct slot *slots, unsigned int count);
void mempool__put_slots(struct mempool *pool, unsigned int class,
			const struct slot *slots, unsigned int count);

/* classes.c */
void mempool__map_classes(struct mempool *pool);
unsigned int mempool__shared_class(const struct mempool *pool,
				   unsigned int class);
unsigned int mempool__split_class(struct mempool *pool, unsigned int class,
				  size_t size);
bool mempool__too_rare(struct mempool *pool, struct size_class *class);

/* demand.c; all need the lock */
void mempool__set_keep(const struct mempool *pool, struct size_class *class,
		       size_t keep);
void mempool__learn_keep(struct mempool *pool, struct size_class *class,
			 size_t bytes);
void mempool__forget_keep(struct mempool *pool, unsigned int class);
void mempool__reset_allowance(struct mempool *pool);
unsigned int mempool__next_run_slots(const struct mempool *pool,
				     const struct size_class *class);
bool mempool__would_grow(const struct mempool *pool, unsigned int index);
bool mempool__too_much_idle(const struct mempool *pool,
			    const struct size_class *class);

/* lease.c */
unsigned int mempool__take_slots(struct mempool *pool, unsigned int class,
				 struct slot *slots, unsigned int count);
void mempool__shed(struct mempool *pool, unsigned int index);
bool mempool__shed_all(struct mempool *pool);
void mempool__cede_run(struct mempool *pool, struct run *run);
int mempool__hand_to_kernel(struct mempool *pool, const void *block);
void mempool__handed(struct mempool *pool, int class);

static inline struct leases *leases_of(const struct mempool *pool)
{
	return &container_of(pool, struct leasing_handle, pool)->leases;
}

/* For a size below class_limit. */
static inline unsigned int class_for(const struct mempool *pool, size_t size)
{
	size_t step = (size + MEMPOOL_MIN_ALIGN - 1) / MEMPOOL_MIN_ALIGN;

	return load(&leases_of(pool)->class_of[step]);
}

static inline size_t run_at_size(const struct mempool *pool)
{
	struct leases *leases = leases_of(pool);

	return leases->leasable / MEMPOOL_RUN_ALIGN * sizeof(*leases->run_at);
}

static inline size_t runs_size(const struct mempool *pool)
{
	return pool->info.control_size / MEMPOOL_STATE_ALIGN *
	       sizeof(struct run);
}

static inline uint64_t run_offset(const struct run *run)
{
	return (uint64_t)run->first_page * MEMPOOL_RUN_ALIGN;
}

static inline uint8_t *run_states(const struct mempool *pool,
				  const struct run *run)
{
	struct leases *leases = leases_of(pool);

	return leases->control + (run - leases->runs) * MEMPOOL_STATE_ALIGN;
}

static inline size_t run_pages(const struct run *run)
{
	return ((size_t)run->slots * run->slot_size + MEMPOOL_RUN_ALIGN - 1) /
	       MEMPOOL_RUN_ALIGN;
}

static inline size_t run_bytes(const struct run *run)
{
	return run_pages(run) * MEMPOOL_RUN_ALIGN;
}

static inline struct run *run_of(const struct list *link)
{
	return container_of(link, struct run, link);
}

/* The run from which a bin can be refilled with no system call, or NULL. */
static inline struct run *spare_run(const struct size_class *class)
{
	const struct list *list = &class->runs[RUNS_PARTIAL];

	if (list_empty(list))
		list = &class->runs[RUNS_IDLE];
	if (list_empty(list) || !run_of(list->next)->spare)
		return NULL;
	return run_of(list->next);
}

/* Whether the class would give runs back if nothing were out of it. */
static inline bool would_shed(const struct mempool *pool, unsigned int class)
{
	struct leases *leases = leases_of(pool);

	return leases->classes[class].leased > leases->classes[class].keep;
}

/* Exact for a live slot that the library manages; otherwise only a hint. */
static inline bool in_leased_run(const struct mempool *pool, const void *block)
{
	struct leases *leases = leases_of(pool);
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base;

	return offset < leases->leasable &&
	       load(&leases->run_at[offset / MEMPOOL_RUN_ALIGN]);
}

/*
 * The state of the leased slot that starts at @block, or NULL. Needs the lock
 * or an open gate; either keeps the run from going away.
 */
static inline uint8_t *find_slot(const struct mempool *pool, const void *block,
				 struct run **found)
{
	struct leases *leases = leases_of(pool);
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base, index;
	uint32_t within, slot;
	struct run *run;

	if (unlikely(offset >= leases->leasable))
		return NULL;
	/* Pairs with point_pages_at(). */
	index = load_acquire(&leases->run_at[offset / MEMPOOL_RUN_ALIGN]);
	if (unlikely(!index))
		return NULL;
	run = &leases->runs[index];
	within = offset - run_offset(run);
	slot = ((uint64_t)within * run->reciprocal) >> 32;
	if (unlikely(slot * run->slot_size != within || slot >= run->slots))
		return NULL;
	*found = run;
	return leases->control + index * MEMPOOL_STATE_ALIGN + slot;
}

/*
 * Of two threads that let go of one live slot at once, only one succeeds. The
 * release pairs with the module's take_relock(), which gives the run to others.
 */
static inline bool claim_slot(uint8_t *state, uint8_t next)
{
	uint8_t expected = MEMPOOL_SLOT_USED;

	if (!is_single_threaded())
		return __atomic_compare_exchange_n(state, &expected, next,
						   false, __ATOMIC_RELEASE,
						   __ATOMIC_RELAXED);
	if (unlikely(load(state) != expected))
		return false;
	store_release(state, next);
	return true;
}

#pragma GCC visibility pop

#endif /* MEMPOOL_LEASES_H */
