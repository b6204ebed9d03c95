// SPDX-License-Identifier: MIT
/*
 * fork(): the child becomes a new client of each pool, and gets a copy of each
 * private pool while the parent waits.
 *
 * A child never has its parent's private pools mapped, because the C library
 * writes to the heap before it runs any handler: it resets the locks of stdio
 * and clears other threads' keys. If it does touch the heap that early, the
 * fault brings the child's part forward.
 */
#include <fcntl.h>
#include <signal.h>
#include <sys/mman.h>
#include <unistd.h>

#include "process.h"

/* glibc's lock on the list of FILEs, which live in the heap. */
extern void _IO_list_lock(void) __attribute__((weak));
extern void _IO_list_unlock(void) __attribute__((weak));
extern void _IO_list_resetlock(void) __attribute__((weak));

/* Belongs to the thread that is forking. */
static struct {
	pid_t parent;
	int cancel;
	bool has_private;
	struct own_file copied[2];
	struct sigaction fault_action;
	sigset_t signal_mask;
} the_fork;

static int become_new_client(struct mempool *pool)
{
	bool inherit = pool->flags & MEMPOOL_OPEN_INHERIT;
	int fd = mempool__rejoin(pool->fd, pool->flags), moved;

	if (fd < 0)
		return -1;
	moved = dup3(fd, pool->fd, inherit ? 0 : O_CLOEXEC);
	close(fd);
	return moved < 0 ? -1 : mempool__attach(pool, pool->fd);
}

/* Every call now fails with EBADF, and the parent's client is not kept alive. */
static void disable(struct mempool *pool)
{
	mempool__leases_unmap(pool);
	if (pool->base)
		(void)mmap(pool->base, pool->mapped, PROT_NONE,
			   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1, 0);
	close(pool->fd);
	pool->fd = -1;
	pool->info.client = 0;
}

static void leave_parent(struct mempool *pool)
{
	mempool__orphan_caches(pool, true);
	mempool__orphan_channels(pool, true);
	/* The control area was not inherited; its addresses are anyone's. */
	leases_of(pool)->control = NULL;
	pool->fd = mempool__fd_locked(pool);
	if (!is_private(pool)) {
		mempool__leases_unmap(pool);
		if (become_new_client(pool))
			disable(pool);
	} else if (mempool__file_fd(&the_fork.copied[1]) < 0 ||
		   mempool__copy_private(pool)) {
		mempool__report("fork: cannot copy the private pool: %s",
				error_text(errno));
		_exit(127);
	}
}

void mempool__finish_child(void)
{
	struct mempool *pool;
	int error = errno;

	if (!mempool__forking || getpid() == the_fork.parent)
		return;
	/* Claim the holes first, before any other mapping falls into one. */
	list_for_each_entry(pool, &mempool__handles, link)
		if (is_private(pool))
			(void)mmap(pool->base, pool->mapped, PROT_NONE,
				   MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED, -1,
				   0);
	list_for_each_entry(pool, &mempool__handles, link)
		leave_parent(pool);
	list_for_each_entry(pool, &mempool__handles, link)
		pthread_mutex_unlock(&pool->lock);
	pthread_mutex_unlock(&mempool__handles_lock);
	mempool__forking = false;
	errno = error;
}

static void on_fault(int number, siginfo_t *info, void *context)
{
	const struct sigaction *action = &the_fork.fault_action;

	if (mempool__forking && getpid() != the_fork.parent)
		mempool__finish_child();
	else if (action->sa_flags & SA_SIGINFO)
		action->sa_sigaction(number, info, context);
	else if (action->sa_handler != SIG_DFL && action->sa_handler != SIG_IGN)
		action->sa_handler(number);
	else
		sigaction(SIGSEGV, action, NULL);
}

static void prepare_copy(void)
{
	struct sigaction action = {
		.sa_sigaction = on_fault,
		.sa_flags = SA_SIGINFO,
	};
	sigset_t all_but_faults;
	int ends[2];

	if (pipe2(ends, O_CLOEXEC))
		ends[0] = ends[1] = -1;
	the_fork.copied[0] = mempool__own_file(ends[0]);
	the_fork.copied[1] = mempool__own_file(ends[1]);
	sigaction(SIGSEGV, &action, &the_fork.fault_action);
	/* A handler must not run on half a heap. */
	sigfillset(&all_but_faults);
	sigdelset(&all_but_faults, SIGSEGV);
	pthread_sigmask(SIG_SETMASK, &all_but_faults, &the_fork.signal_mask);
}

static void restore_signals(void)
{
	sigaction(SIGSEGV, &the_fork.fault_action, NULL);
	pthread_sigmask(SIG_SETMASK, &the_fork.signal_mask, NULL);
}

static void before_fork(void)
{
	struct mempool *pool;

	/* First, since its holder may be about to allocate. */
	if (_IO_list_lock)
		_IO_list_lock();
	pthread_mutex_lock(&mempool__handles_lock);
	the_fork.cancel = hold_cancel();
	the_fork.parent = getpid();
	the_fork.has_private = false;
	list_for_each_entry(pool, &mempool__handles, link) {
		pthread_mutex_lock(&pool->lock);
		mempool__close_gates(pool);
		if (is_private(pool)) {
			/* The child has no mapping to get it back from. */
			mempool__fd_locked(pool);
			the_fork.has_private = true;
		}
	}
	mempool__forking = true;
	if (the_fork.has_private)
		prepare_copy();
}

/* Other fork handlers, and other threads, may have closed the pipe. */
static void close_end(int end)
{
	close(mempool__file_fd(&the_fork.copied[end]));
}

/* Until the child is done, is dead or was never born. */
static void wait_for_copy(void)
{
	char byte;

	close_end(1);
	while (read(mempool__file_fd(&the_fork.copied[0]), &byte, 1) < 0 &&
	       errno == EINTR)
		;
	close_end(0);
}

static void in_parent(void)
{
	struct mempool *pool;
	int error = errno;

	if (the_fork.has_private)
		wait_for_copy();
	mempool__forking = false;
	list_for_each_entry(pool, &mempool__handles, link) {
		mempool__open_gates(pool);
		pthread_mutex_unlock(&pool->lock);
	}
	if (the_fork.has_private)
		restore_signals();
	restore_cancel(the_fork.cancel);
	pthread_mutex_unlock(&mempool__handles_lock);
	if (_IO_list_unlock)
		_IO_list_unlock();
	errno = error;
}

static void in_child(void)
{
	/* In a new pid namespace the child can have its parent's number. */
	the_fork.parent = 0;
	mempool__finish_child();
	if (_IO_list_resetlock)
		_IO_list_resetlock();
	if (the_fork.has_private) {
		close_end(0);
		close_end(1);
		restore_signals();
	}
	restore_cancel(the_fork.cancel);
}

/* Once, before the first pool is opened. */
void mempool__watch_forks(void)
{
	pthread_atfork(before_fork, in_parent, in_child);
}
