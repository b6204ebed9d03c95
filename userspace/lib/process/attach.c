// SPDX-License-Identifier: MIT
/* Opening, mapping and closing. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../base/base.h"

#define OPEN_FLAGS \
	(MEMPOOL_OPEN_READ_ONLY | MEMPOOL_OPEN_OBSERVE | MEMPOOL_OPEN_INHERIT)

/* Above what programs pick for themselves, below the usual limit of 1024. */
#define PRIVATE_FD_BASE 700
#define PRIVATE_FD_SPREAD 256

pthread_mutex_t mempool__handles_lock = PTHREAD_MUTEX_INITIALIZER;
struct handle_head mempool__handles;

/* Zeroed memory that costs nothing until it is touched, or NULL. */
void *mempool__map_anonymous(size_t size)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (memory == MAP_FAILED)
		return NULL;
	/* The tables are sparse; a huge page would be mostly waste. */
	madvise(memory, size, MADV_NOHUGEPAGE);
	return memory;
}

/* Aligned, so that an aligned offset is an aligned pointer. */
static int reserve_addresses(struct mempool *pool)
{
	size_t size = pool->info.max, before;
	char *area;

	if (pool->info.max > PTRDIFF_MAX - MEMPOOL_MAX_ALIGN)
		return fail(ENOMEM);
	area = mmap(NULL, size + MEMPOOL_MAX_ALIGN, PROT_NONE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (area == MAP_FAILED)
		return -1;
	before = -(uintptr_t)area % MEMPOOL_MAX_ALIGN;
	if (before)
		munmap(area, before);
	munmap(area + before + size, MEMPOOL_MAX_ALIGN - before);
	pool->base = area + before;
	pool->mapped = size;
	return 0;
}

static int map_start(struct mempool *pool, size_t length)
{
	int protection = PROT_READ;

	if (!(pool->flags & MEMPOOL_OPEN_READ_ONLY))
		protection |= PROT_WRITE;
	if (mmap(pool->base, length, protection, MAP_SHARED | MAP_FIXED,
		 pool->fd, 0) == MAP_FAILED)
		return -1;
	return 0;
}

/* Before Linux 6.5, io_uring needs the part that stays to be mapped by itself. */
static int map_pool(struct mempool *pool)
{
	size_t size = pool->info.size;

	if (map_start(pool, pool->mapped))
		return -1;
	return size && size < pool->mapped ? map_start(pool, size) : 0;
}

/**
 * mempool__attach() - make a handle serve a client that holds nothing yet
 * @pool: the handle; if it has addresses already, the pool is mapped there
 * @fd: the client
 *
 * Return: 0 or -1.
 */
int mempool__attach(struct mempool *pool, int fd)
{
	pool->fd = fd;
	pool->info = (struct mempool_info){ .argsz = sizeof(pool->info) };
	if (ioctl(fd, MEMPOOL_IOC_INFO, &pool->info))
		return -1;
	if (pool->flags & MEMPOOL_OPEN_OBSERVE)
		return 0;
	if (!pool->base && reserve_addresses(pool))
		return -1;
	if (map_pool(pool))
		return -1;
	if (is_private(pool) &&
	    madvise(pool->base, pool->mapped, MADV_DONTFORK))
		return -1;
	return mempool__leases_init(pool);
}

static void destroy(struct mempool *pool)
{
	int error = errno;

	mempool__leases_unmap(pool);
	if (pool->base)
		munmap(pool->base, pool->mapped);
	if (pool->fd >= 0)
		close(pool->fd);
	pthread_mutex_destroy(&pool->lock);
	munmap(pool, sizeof(*pool));
	errno = error;
}

static void move_fd_aside(struct mempool *pool)
{
	int fd = fcntl(pool->fd, F_DUPFD_CLOEXEC,
		       PRIVATE_FD_BASE + pool->info.pool % PRIVATE_FD_SPREAD);

	if (fd < 0)
		return;
	close(pool->fd);
	pool->fd = fd;
}

static void prepare_process(void)
{
	mempool__prepare_caches();
	mempool__watch_forks();
}

/* The list is locked throughout, or a fork could copy a client it cannot see. */
static struct mempool *open_handle(const char *name, int from_fd,
				   const struct mempool_config *config,
				   unsigned int flags)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	struct mempool *pool = mempool__map_anonymous(sizeof(*pool));

	if (!pool)
		return NULL;
	/* It is held briefly, so spinning mostly saves a system call. */
	pool->lock = (pthread_mutex_t)PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP;
	pool->flags = flags & ~MEMPOOL_OPEN_EXCL;
	pthread_once(&once, prepare_process);

	pthread_mutex_lock(&mempool__handles_lock);
	pool->fd = from_fd >= 0 ? mempool__rejoin(from_fd, flags) :
				  mempool__join(name, config, flags);
	if (pool->fd < 0 || mempool__attach(pool, pool->fd)) {
		destroy(pool);
		pool = NULL;
	} else {
		if (is_private(pool))
			move_fd_aside(pool);
		LIST_INSERT_HEAD(&mempool__handles, pool, link);
	}
	pthread_mutex_unlock(&mempool__handles_lock);
	return pool;
}

struct mempool *mempool_open(const char *name)
{
	return mempool_open_flags(name, 0);
}

struct mempool *mempool_open_flags(const char *name, unsigned int flags)
{
	if (flags & ~OPEN_FLAGS)
		return fail_null(EOPNOTSUPP);
	return open_handle(name ?: MEMPOOL_DEFAULT_NAME, -1, NULL, flags);
}

struct mempool *mempool_open_fd(int fd, unsigned int flags)
{
	if (flags & ~OPEN_FLAGS)
		return fail_null(EOPNOTSUPP);
	return fd < 0 ? fail_null(EBADF) : open_handle(NULL, fd, NULL, flags);
}

struct mempool *mempool_create(const char *name,
			       const struct mempool_config *config,
			       unsigned int flags)
{
	static const struct mempool_config defaults = {
		.argsz = sizeof(defaults),
	};

	if ((flags & MEMPOOL_OPEN_PRIVATE) && (name || (flags & OPEN_FLAGS)))
		return fail_null(EINVAL);
	return open_handle(name, -1, config ?: &defaults, flags);
}

void mempool_close(struct mempool *pool)
{
	if (!pool)
		return;
	mempool__report_leaks(pool);
	pthread_mutex_lock(&mempool__handles_lock);
	LIST_REMOVE(pool, link);
	mempool__orphan_caches(pool, false);
	if (is_private(pool) && mempool__recover_fd(pool) < 0)
		pool->fd = -1;
	destroy(pool);
	pthread_mutex_unlock(&mempool__handles_lock);
}

int mempool_fd(const struct mempool *pool)
{
	return pool->fd;
}

uint64_t mempool_client(const struct mempool *pool)
{
	return pool->info.client;
}

uint64_t mempool_offset(const struct mempool *pool, const void *block)
{
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base;

	if (offset < pool->mapped)
		return offset;
	errno = EINVAL;
	return MEMPOOL_NO_OFFSET;
}

void *mempool_at(const struct mempool *pool, uint64_t offset)
{
	return offset < pool->mapped ? pool->base + offset : fail_null(EINVAL);
}
