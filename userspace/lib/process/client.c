// SPDX-License-Identifier: MIT
/* Opening and closing handles. */
#include <sys/mman.h>

#include "process.h"

static void destroy(struct mempool *pool)
{
	int error = errno;

	if (pool->heap)
		mempool__detach_heap(pool);
	mempool__leases_unmap(pool);
	if (pool->base)
		munmap(pool->base, pool->mapped);
	if (pool->fd >= 0)
		mempool__close(pool->fd);
	pthread_mutex_destroy(&pool->lock);
	munmap(pool, sizeof(struct leasing_handle));
	errno = error;
}

static void prepare_process(void)
{
	mempool__prepare_caches();
	mempool__watch_forks();
	mempool__prepare_watching();
}

static struct mempool *new_handle(unsigned int flags)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct mempool *pool = mempool__map_anonymous(
		sizeof(struct leasing_handle), PROT_READ | PROT_WRITE);

	if (!pool)
		return NULL;
	mempool__init_handle(pool, flags);
	pool->fd = -1;
	pthread_once(&once, prepare_process);
	settle_fork();
	return pool;
}

/* After @refused has failed to open: the handle that has its address, or NULL. */
static struct mempool *reuse(const struct mempool *refused)
{
	struct mempool *pool;

	if (errno != EADDRINUSE)
		return NULL;
	list_for_each_entry(pool, &mempool__handles, link) {
		if (pool->info.pool != refused->info.pool ||
		    !pool->info.client ||
		    (pool->flags & ~refused->flags & MEMPOOL_OPEN_READ_ONLY) ||
		    (refused->flags & ~pool->flags & MEMPOOL_OPEN_INHERIT))
			continue;
		pool->reuses++;
		return pool;
	}
	return NULL;
}

/* The list is locked throughout, or a fork could copy a client it cannot see. */
struct mempool *mempool__open_handle(const char *name, int from_fd,
				     const struct mempool_config *config,
				     unsigned int flags)
{
	struct mempool *pool = new_handle(flags), *other;
	bool may_reuse = flags & MEMPOOL_OPEN_REUSE;

	if (!pool)
		return NULL;
	flags &= ~MEMPOOL_OPEN_REUSE;
	pthread_mutex_lock(&mempool__handles_lock);
	pool->fd = from_fd >= 0 ? mempool__rejoin(from_fd, flags) :
				  mempool__join(name, config, flags);
	if (pool->fd < 0 || mempool__attach(pool, pool->fd) ||
	    mempool__add_span(pool)) {
		other = may_reuse ? reuse(pool) : NULL;
		destroy(pool);
		pool = other;
	} else {
		mempool__take_from_observers(pool->fd);
		list_insert(&pool->link, &mempool__handles);
	}
	pthread_mutex_unlock(&mempool__handles_lock);
	return pool;
}

/* A private pool; see mempool__attach_heap(). */
struct mempool *mempool__open_heap(const struct mempool_config *config,
				   bool sparse)
{
	struct mempool *pool = new_handle(MEMPOOL_OPEN_PRIVATE);

	if (!pool)
		return NULL;
	pthread_mutex_lock(&mempool__handles_lock);
	if (mempool__attach_heap(pool, config, sparse)) {
		destroy(pool);
		pool = NULL;
	} else {
		list_insert(&pool->link, &mempool__handles);
	}
	pthread_mutex_unlock(&mempool__handles_lock);
	return pool;
}

/* Returns true, with mempool__handles_lock held, if no other open has @pool. */
static bool lock_if_last(struct mempool *pool)
{
	pthread_mutex_lock(&mempool__handles_lock);
	if (!pool->reuses)
		return true;
	pool->reuses--;
	pthread_mutex_unlock(&mempool__handles_lock);
	return false;
}

void mempool__close_handle(struct mempool *pool)
{
	settle_fork();
	if (!lock_if_last(pool))
		return;
	pthread_mutex_unlock(&mempool__handles_lock);
	if (is_watched(pool))
		mempool__unwatch_all(pool);
	mempool__report_leaks(pool);
	/* Again, since the program's function may have freed its leaks. */
	if (is_watched(pool))
		mempool__unwatch_all(pool);
	/* It may have been reused meanwhile. */
	if (!lock_if_last(pool))
		return;
	list_remove(&pool->link);
	mempool__remove_span(pool);
	mempool__orphan_caches(pool, false);
	mempool__orphan_channels(pool, false);
	mempool__unmap_shelves(pool, false);
	mempool__forget_lost_fd(pool);
	destroy(pool);
	pthread_mutex_unlock(&mempool__handles_lock);
}
