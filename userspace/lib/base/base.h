/* SPDX-License-Identifier: MIT */
/*
 * What the library's files share. None of it calls malloc(), which may be us.
 *
 * Small blocks pass through three layers: a thread's bins (cache.c), the
 * client's leased runs (lease.c), and the kernel.
 *
 * Locks, in the order in which they are taken:
 * 1. mempool__handles_lock: the list of handles, and which pool a cache serves
 * 2. &mempool.lock: the handle's runs, classes and list of caches
 */
#ifndef MEMPOOL_INTERNAL_H
#define MEMPOOL_INTERNAL_H

#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>
#include <sys/queue.h>
#include <sys/single_threaded.h>

#include <mempool.h>

#pragma GCC visibility push(hidden)

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
#define load(p) __atomic_load_n(p, __ATOMIC_RELAXED)
#define store(p, v) __atomic_store_n(p, v, __ATOMIC_RELAXED)
#define load_acquire(p) __atomic_load_n(p, __ATOMIC_ACQUIRE)
#define store_release(p, v) __atomic_store_n(p, v, __ATOMIC_RELEASE)

/* Any other model of thread-local storage may call malloc(). */
#define THREAD_LOCAL __thread __attribute__((tls_model("initial-exec")))

#define BIN_DEPTH 64
#define BATCH_CHUNK 128

/* How far an implicit private pool may grow. */
#define PRIVATE_MAX (sizeof(void *) > 4 ? 64ULL << 30 : 512ULL << 20)

/* The library's own values for a slot's state; the kernel reads both as free. */
enum {
	SLOT_SPARE = MEMPOOL_SLOT_KERNEL + 1,
	SLOT_IN_BIN
};

TAILQ_HEAD(run_head, run);
LIST_HEAD(cache_head, cache);
LIST_HEAD(handle_head, mempool);

enum run_list {
	RUNS_PARTIAL,
	RUNS_FULL,
	RUNS_IDLE,
	RUN_LISTS
};

/**
 * struct run - a lease; its index in &mempool.runs locates its states
 * @link: in one of its class's lists
 * @first_page: where it starts, in units of MEMPOOL_RUN_ALIGN
 * @slot_size: the class's size
 * @reciprocal: 2^32 / @slot_size, rounded up, to spare a division
 * @slots: their number
 * @spare: slots that are SLOT_SPARE
 * @out: slots that are live or in a bin
 * @scan_from: no slot before this one is spare
 * @class: index in &mempool.classes
 * @list: &enum run_list
 * @handed: has had a slot that the kernel manages
 */
struct run {
	TAILQ_ENTRY(run) link;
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
 */
struct size_class {
	struct run_head runs[RUN_LISTS];
	uint32_t size;
	uint32_t depth;
	size_t out;
	size_t leased;
	size_t idle;
	size_t keep;
	size_t returned;
	unsigned int sweeps;
};

/* A free block, with its byte in the control area. */
struct slot {
	void *block;
	uint8_t *state;
};

/**
 * struct bin - a stack of free slots
 * @count: how many
 * @limit: a free that would pass this takes the lock
 * @last_use: the thread's count of allocations when it last took one
 */
struct bin {
	uint16_t count;
	uint16_t limit;
	uint32_t last_use;
};

/**
 * struct cache - one thread's bins for one pool
 * @gate: the pool, or NULL while the thread must not use its bins unlocked
 * @busy: the thread is using them unlocked
 * @counter: where it counts its calls
 * @pool: the pool, or NULL once that is closed
 * @next: the thread's next cache
 * @link: in &mempool.caches
 * @bins: by class
 * @slots: what is in each bin, oldest first
 */
struct cache {
	struct mempool *gate;
	int busy;
	struct mempool_counter *counter;
	struct mempool *pool;
	struct cache *next;

	LIST_ENTRY(cache) link;
	struct bin bins[MEMPOOL_MAX_CLASSES];
	struct slot slots[MEMPOOL_MAX_CLASSES][BIN_DEPTH];
};

/**
 * struct mempool - a handle: one client
 * @base: the pool's mapping
 * @mapped: its length
 * @leasable: the same, or 0 if this client takes no leases
 * @class_limit: requests below this size have a class
 * @run_at: for each MEMPOOL_RUN_ALIGN bytes, an index in @runs, or 0
 * @runs: indexed by where their states are, in units of MEMPOOL_STATE_ALIGN
 * @control: the control area's mapping
 * @fd: the client
 * @flags: what it was opened with
 * @info: as the kernel gave it
 * @link: in mempool__handles
 * @on_leak: see mempool_on_leak()
 * @leak_arg: its argument
 * @lock: see above; in a private pool also @fd, and every ioctl
 * @caches: of every thread
 * @stops: reasons for their gates to be closed
 * @counters_taken: a bit for each counter that a cache has
 * @leased: the sum of the classes' leased
 * @peak_leased: its highest value
 * @idle: the sum of the classes' idle
 * @allowance: bytes of keep that classes may still get for the asking
 * @classes: the fast pools
 * @class_of: by size, in units of MEMPOOL_MIN_ALIGN
 */
struct mempool {
	char *base;
	size_t mapped;
	size_t leasable;
	size_t class_limit;
	uint32_t *run_at;
	struct run *runs;
	uint8_t *control;

	int fd;
	unsigned int flags;
	struct mempool_info info;

	LIST_ENTRY(mempool) link;
	mempool_block_fn on_leak;
	void *leak_arg;

	pthread_mutex_t lock;
	struct cache_head caches;
	unsigned int stops;
	uint64_t counters_taken;
	size_t leased;
	size_t peak_leased;
	size_t idle;
	size_t allowance;
	struct size_class classes[MEMPOOL_MAX_CLASSES];
	uint8_t class_of[MEMPOOL_MAX_CLASS_SIZE / MEMPOOL_MIN_ALIGN + 1];
};

/* Internal names carry the prefix too: a static link would expose them. */

/* device.c */
int mempool__open_device(bool write);
int mempool__join(const char *name, const struct mempool_config *config,
		  unsigned int flags);
int mempool__rejoin(int fd, unsigned int flags);
int mempool__copy_name(char to[MEMPOOL_NAME_SIZE], const char *name);
int mempool__recover_fd(struct mempool *pool);
int mempool__ioctl_locked(struct mempool *pool, unsigned long command,
			  void *arg);
int mempool__ioctl(struct mempool *pool, unsigned long command, void *arg);
int mempool__offset_ioctl(struct mempool *pool, unsigned long command,
			  const void *block);
int mempool__batch(struct mempool *pool, unsigned int command, void *items,
		   size_t item_size, size_t count);

/* handle.c */
extern pthread_mutex_t mempool__handles_lock;
extern struct handle_head mempool__handles;
void *mempool__map_anonymous(size_t size);
int mempool__attach(struct mempool *pool, int fd);

/* fork.c */
extern THREAD_LOCAL bool mempool__forking;
void mempool__watch_forks(void);
void mempool__lock(struct mempool *pool);
void mempool__unlock(struct mempool *pool);

/* copy.c */
int mempool__copy_private(struct mempool *pool);

/* cache.c */
void mempool__prepare_caches(void);
void mempool__stop_caches(struct mempool *pool);
void mempool__start_caches(struct mempool *pool);
void mempool__orphan_caches(struct mempool *pool, bool forked);
bool mempool__trim(struct mempool *pool);
size_t mempool__slot_size(struct mempool *pool, const void *block);
void *mempool__alloc_class(struct mempool *pool, unsigned int class);

/* lease.c */
int mempool__leases_init(struct mempool *pool);
void mempool__leases_unmap(struct mempool *pool);
struct run *mempool__add_run(struct mempool *pool, unsigned int class,
			     const struct mempool_ioc_lease *lease);
void mempool__scan_run(struct mempool *pool, struct run *run);
unsigned int mempool__take_slots(struct mempool *pool, unsigned int class,
				 struct slot *slots, unsigned int count);
void mempool__put_slots(struct mempool *pool, unsigned int class,
			const struct slot *slots, unsigned int count);
bool mempool__has_spare(const struct mempool *pool, unsigned int class);
void mempool__forget_keep(struct mempool *pool, unsigned int class);
bool mempool__would_grow(const struct mempool *pool, unsigned int class);
bool mempool__would_shed(const struct mempool *pool, unsigned int class);
void mempool__shed(struct mempool *pool, unsigned int class);
bool mempool__shed_all(struct mempool *pool);
int mempool__hand_to_kernel(struct mempool *pool, const void *block);
void mempool__handed(struct mempool *pool, int class);

/* alloc.c */
void *mempool__alloc_direct(struct mempool *pool,
			    struct mempool_ioc_alloc *request);

/* leaks.c */
extern int mempool__report_fd;
void mempool__report(const char *format, ...)
	__attribute__((format(printf, 1, 2)));
void mempool__report_leaks(struct mempool *pool);

static inline int fail(int error)
{
	errno = error;
	return -1;
}

static inline void *fail_null(int error)
{
	errno = error;
	return NULL;
}

static inline size_t min_size(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static inline bool is_private(const struct mempool *pool)
{
	return pool->flags & MEMPOOL_OPEN_PRIVATE;
}

/* A private pool is locked during an ioctl, so nothing could end the wait. */
static inline bool cannot_wait(const struct mempool *pool, int64_t timeout_ns)
{
	return timeout_ns && is_private(pool);
}

/* For a size below class_limit. */
static inline unsigned int class_for(const struct mempool *pool, size_t size)
{
	return pool
		->class_of[(size + MEMPOOL_MIN_ALIGN - 1) / MEMPOOL_MIN_ALIGN];
}

static inline size_t run_at_size(const struct mempool *pool)
{
	return pool->leasable / MEMPOOL_RUN_ALIGN * sizeof(*pool->run_at);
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
	return pool->control + (run - pool->runs) * MEMPOOL_STATE_ALIGN;
}

/* Exact for a live slot that the library manages; otherwise only a hint. */
static inline bool in_leased_run(const struct mempool *pool, const void *block)
{
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base;

	return offset < pool->leasable &&
	       load(&pool->run_at[offset / MEMPOOL_RUN_ALIGN]);
}

/*
 * The state of the leased slot that starts at @block, or NULL. Needs the lock
 * or an open gate; either keeps the run from going away.
 */
static inline uint8_t *find_slot(const struct mempool *pool, const void *block,
				 struct run **found)
{
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base, index;
	uint32_t within, slot;
	struct run *run;

	if (unlikely(offset >= pool->leasable))
		return NULL;
	index = load_acquire(&pool->run_at[offset / MEMPOOL_RUN_ALIGN]);
	if (unlikely(!index))
		return NULL;
	run = &pool->runs[index];
	within = offset - run_offset(run);
	slot = ((uint64_t)within * run->reciprocal) >> 32;
	if (unlikely(slot * run->slot_size != within || slot >= run->slots))
		return NULL;
	*found = run;
	return pool->control + index * MEMPOOL_STATE_ALIGN + slot;
}

/* Of two threads that let go of one live slot at once, only one succeeds. */
static inline bool claim_slot(uint8_t *state, uint8_t next)
{
	uint8_t expected = MEMPOOL_SLOT_USED;

	if (!__libc_single_threaded)
		return __atomic_compare_exchange_n(state, &expected, next,
						   false, __ATOMIC_RELAXED,
						   __ATOMIC_RELAXED);
	if (unlikely(load(state) != expected))
		return false;
	store(state, next);
	return true;
}

#pragma GCC visibility pop

#endif /* MEMPOOL_INTERNAL_H */
