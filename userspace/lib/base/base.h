/* SPDX-License-Identifier: MIT */
/*
 * The lowest layer: a handle, its locks and gates, descriptors and ioctls.
 *
 * Each folder of the library calls only those before it: base, heap, leases,
 * caches, shelves, debug, channels, process, calls. None of it calls malloc(),
 * which may be us.
 * Internal names carry a prefix too, since a static link would expose them.
 *
 * Locks, in the order in which they are taken:
 * 1. &mempool_channel.lock: one member of a channel
 * 2. mempool__handles_lock: the list of handles, which pool a cache serves, and
 *    each handle's list of channels with their descriptors
 * 3. &mempool.lock: the handle's leases and gates; or a private pool's heap
 */
#ifndef MEMPOOL_BASE_H
#define MEMPOOL_BASE_H

#include <errno.h>
#include <pthread.h>
#include <stdbool.h>
#include <string.h>
#include <sys/types.h>

#include <mempool.h>

#include "libc.h"
#include "list.h"

#pragma GCC visibility push(hidden)

#define likely(x) __builtin_expect(!!(x), 1)
#define unlikely(x) __builtin_expect(!!(x), 0)
#define ALWAYS_INLINE inline __attribute__((always_inline))
#define NOINLINE __attribute__((noinline))

/* The first two order nothing. Each use of the others names its pair. */
#define load(p) __atomic_load_n(p, __ATOMIC_RELAXED)
#define store(p, v) __atomic_store_n(p, v, __ATOMIC_RELAXED)
#define load_acquire(p) __atomic_load_n(p, __ATOMIC_ACQUIRE)
#define store_release(p, v) __atomic_store_n(p, v, __ATOMIC_RELEASE)

/* The open flags that say what kind of client to be, not which pool to take. */
#define JOIN_FLAGS \
	(MEMPOOL_OPEN_READ_ONLY | MEMPOOL_OPEN_OBSERVE | MEMPOOL_OPEN_INHERIT)

/**
 * struct gate - lets one thread work on a pool without taking its lock
 * @open_for: the pool, or NULL while the thread must take the lock
 * @busy: the thread is inside
 * @thread: which
 * @link: in &mempool.gates
 */
struct gate {
	struct mempool *open_for;
	int busy;
	pthread_t thread;
	struct list link;
};

/**
 * struct mempool - a handle: one client. Its &struct leases follows it.
 * @fd: where the client was last seen, or -1; use it through mempool__fd()
 * @has_ioc_as: the module checks whose a descriptor is; see MEMPOOL_IOC_AS
 * @checked_at: mempool__openings when @fd was last found to be ours
 * @flags: the open flags that a forked child's client gets too
 * @info: as the kernel gave it
 * @heap: of a private pool, which has the descriptor and serves every ioctl
 * @link: in mempool__handles
 * @reuses: opens beyond the first, yet to be closed; under mempool__handles_lock
 * @channels: its members of channels; the list only grows
 * @shelves: its view of the pool's shelves, from its first use of one; or NULL
 * @on_leak: see mempool_on_leak()
 * @leak_arg: its argument
 * @lock: see above; also getting @fd back
 * @gates: one for each thread that has a cache
 * @stops: reasons for them to be closed
 * @base: the pool's mapping; last, to share a cache line with the leases
 * @mapped: its length
 */
struct mempool {
	int fd;
	bool has_ioc_as;
	unsigned long checked_at;
	unsigned int flags;
	struct mempool_info info;
	struct heap *heap;

	struct list link;
	size_t reuses;
	struct mempool_channel *channels;
	struct shelves *shelves;
	mempool_block_fn on_leak;
	void *leak_arg;

	pthread_mutex_t lock;
	struct list gates;
	unsigned int stops;

	char *base;
	size_t mapped;
};

/* A descriptor that the library opened, of anything but a pool. */
struct own_file {
	int fd;
	dev_t device;
	ino_t inode;
};

/* handle.c */
extern pthread_mutex_t mempool__handles_lock;
extern struct list mempool__handles;
extern THREAD_LOCAL bool mempool__forking;
void *mempool__map_anonymous(size_t size, int protection);
char *mempool__reserve_aligned(uint64_t size);
void mempool__init_handle(struct mempool *pool, unsigned int flags);
void mempool__lock(struct mempool *pool);
void mempool__unlock(struct mempool *pool);

/* gate.c */
bool mempool__prepare_gates(void);
void mempool__add_gate(struct mempool *pool, struct gate *gate);
void mempool__close_gates(struct mempool *pool);
void mempool__open_gates(struct mempool *pool);

/* device.c */
extern unsigned long mempool__openings;
void mempool__close(int fd);
int mempool__device_ioctl(bool write, unsigned long command, void *arg);
int mempool__copy_name(char to[MEMPOOL_NAME_SIZE], const char *name);
int mempool__join(const char *name, const struct mempool_config *config,
		  unsigned int flags);
int mempool__rejoin(int fd, unsigned int flags);

/* descriptor.c */
bool mempool__is_own(const struct mempool *pool, int fd);
int mempool__fd_locked(struct mempool *pool);
int mempool__fd(struct mempool *pool);
void mempool__forget_lost_fd(struct mempool *pool);
void mempool__take_from_observers(int fd);
struct own_file mempool__own_file(int fd);
int mempool__file_fd(const struct own_file *file);

/* ioctl.c */
void mempool__probe_module(struct mempool *pool);
int mempool__ioctl_locked(struct mempool *pool, unsigned long command,
			  void *arg);
int mempool__ioctl(struct mempool *pool, unsigned long command, void *arg);
int mempool__walk(struct mempool *pool, typeof(mempool__ioctl) *ask_for_page,
		  mempool_block_fn visit, void *arg);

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

/*
 * No function of the library is a cancellation point, so whatever of the C
 * library's is one goes between these two. Neither changes errno.
 */
static inline int hold_cancel(void)
{
	int state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &state);
	return state;
}

static inline void restore_cancel(int state)
{
	pthread_setcancelstate(state, NULL);
}

/* Pairs with the acquire of @busy in mempool__close_gates(). */
static inline void leave_gate(struct gate *gate)
{
	store_release(&gate->busy, 0);
}

/* Whether the thread may go on unlocked; if so, until leave_gate(). */
static inline bool enter_gate(struct gate *gate, const struct mempool *pool)
{
	store(&gate->busy, 1);
	/* The membarrier() in mempool__close_gates() makes this a full fence. */
	__atomic_signal_fence(__ATOMIC_SEQ_CST);
	/* Pairs with mempool__open_gates(). */
	if (likely(load_acquire(&gate->open_for) == pool))
		return true;
	leave_gate(gate);
	return false;
}

#pragma GCC visibility pop

#endif /* MEMPOOL_BASE_H */
