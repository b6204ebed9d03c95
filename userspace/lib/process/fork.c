// SPDX-License-Identifier: MIT
/* fork(): the child becomes a new client of each pool. Linux copies a private one. */
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "process.h"

/* Belongs to the thread that is forking. */
static struct {
	pid_t parent;
	int cancel;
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
	if (pool->heap) {
		mempool__heap_in_child(pool->heap);
		mempool__open_gates(pool);
		return;
	}
	mempool__orphan_caches(pool, true);
	mempool__orphan_channels(pool, true);
	mempool__unmap_shelves(pool, true);
	/* The control area was not inherited; its addresses are anyone's. */
	leases_of(pool)->control = NULL;
	pool->fd = mempool__fd_locked(pool);
	mempool__leases_unmap(pool);
	if (become_new_client(pool))
		disable(pool);
}

void mempool__finish_child(void)
{
	struct mempool *pool;
	int error = errno;

	if (!mempool__forking || getpid() == the_fork.parent)
		return;
	list_for_each_entry(pool, &mempool__handles, link)
		leave_parent(pool);
	list_for_each_entry(pool, &mempool__handles, link)
		pthread_mutex_unlock(&pool->lock);
	pthread_mutex_unlock(&mempool__handles_lock);
	mempool__forking = false;
	errno = error;
}

static void before_fork(void)
{
	struct mempool *pool;

	pthread_mutex_lock(&mempool__handles_lock);
	the_fork.cancel = hold_cancel();
	the_fork.parent = getpid();
	list_for_each_entry(pool, &mempool__handles, link) {
		pthread_mutex_lock(&pool->lock);
		mempool__close_gates(pool);
	}
	mempool__forking = true;
}

static void in_parent(void)
{
	struct mempool *pool;

	mempool__forking = false;
	list_for_each_entry(pool, &mempool__handles, link) {
		mempool__open_gates(pool);
		pthread_mutex_unlock(&pool->lock);
	}
	restore_cancel(the_fork.cancel);
	pthread_mutex_unlock(&mempool__handles_lock);
}

static void in_child(void)
{
	/* In a new pid namespace the child can have its parent's number. */
	the_fork.parent = 0;
	mempool__finish_child();
	restore_cancel(the_fork.cancel);
}

/* Once, before the first pool is opened. */
void mempool__watch_forks(void)
{
	pthread_atfork(before_fork, in_parent, in_child);
}
