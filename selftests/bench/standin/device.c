// SPDX-License-Identifier: GPL-2.0-only
/* Where the linker's --wrap sends the library's open(), mmap() and ioctl(). */
#include <fcntl.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "classes.h"
#include "standin.h"

struct pool *standin_pool;
struct client *standin_self;
__thread bool standin_called_kernel;

static void create_pool(const struct mempool_config *config)
{
	static const struct mpool_policy *const policies[] = {
		[MEMPOOL_BEST_FIT] = &mpool_best_fit,
		[MEMPOOL_FIRST_FIT] = &mpool_first_fit,
		[MEMPOOL_BUDDY] = &mpool_buddy,
	};
	struct pool *pool = map_zeroes(sizeof(*pool), MAP_SHARED);
	struct mempool_info *info = &pool->info;
	u64 page = sysconf(_SC_PAGESIZE);
	pthread_mutexattr_t shared;
	u8 *controls;
	int i;

	if (standin_pool || config->class_count || config->quota ||
	    config->flags & ~MEMPOOL_POOL_NO_FAST_POOLS)
		errx(1, "the stand-in cannot make such a pool");
	standin_pool = pool;
	pthread_mutexattr_init(&shared);
	pthread_mutexattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	pthread_mutex_init(&pool->lock, &shared);

	*info = (struct mempool_info){
		.argsz = sizeof(*info),
		.size = (config->size + page - 1) & -page,
		.max = ((config->max ?: 1 << 30) + page - 1) & -page,
		.control_size = CONTROL_SIZE,
		.pool_flags = config->flags ?: MEMPOOL_POOL_TUNED_CLASSES,
		.policy = config->policy,
		.page_size = page,
	};
	if (!(config->flags & MEMPOOL_POOL_NO_FAST_POOLS))
		info->class_count = mpool_default_classes(info->classes);
	mpool_heap_init(&pool->heap, policies[config->policy], info->max, page);

	pool->fd = memfd_create("pool", MFD_CLOEXEC);
	standin_map_areas();
	standin_map_tables();
	check(!info->size || !fallocate(pool->fd, 0, 0, info->size));
	pool->committed = info->size;
	controls = __real_mmap64(NULL, MAX_CLIENTS * CONTROL_SIZE,
				 PROT_READ | PROT_WRITE, MAP_SHARED, pool->fd,
				 MEMPOOL_CONTROL_OFFSET);
	check(controls != MAP_FAILED);
	for (i = 0; i < MAX_CLIENTS; i++) {
		pool->clients[i].control = controls + i * CONTROL_SIZE;
		/* The first page has the counters. */
		pool->clients[i].control_used = page;
	}
}

static int open_client(const struct mempool_ioc_open *arg)
{
	if (arg->config)
		create_pool((void *)(uintptr_t)arg->config);
	check(standin_pool && standin_pool->client_count < MAX_CLIENTS);
	standin_self = &standin_pool->clients[standin_pool->client_count++];
	return dup(standin_pool->fd);
}

static int get_info(struct mempool_info *info)
{
	*info = standin_pool->info;
	info->client = standin_self - standin_pool->clients + 1;
	return 0;
}

static int alloc_block(struct mempool_ioc_alloc *arg)
{
	struct extent *block;

	if (arg->flags & MEMPOOL_ALLOC_KEPT)
		return standin_alloc_kept(arg);
	pthread_mutex_lock(&standin_pool->lock);
	block = extent_place_locked(arg->size, arg->alignment ?: 1);
	pthread_mutex_unlock(&standin_pool->lock);
	arg->offset = block->range.start;
	arg->size = block->range.size;
	return 0;
}

static int free_block(const struct mempool_ioc_offset *arg)
{
	struct extent *extent;

	if (standin_free_kept(arg->offset))
		return !!(arg->flags & MEMPOOL_FREE_REPORT);
	pthread_mutex_lock(&standin_pool->lock);
	extent = extent_at_locked(arg->offset);
	if (extent->slot_size)
		standin_free_slot_locked(extent, arg->offset);
	else
		extent_release_locked(extent);
	pthread_mutex_unlock(&standin_pool->lock);
	return 0;
}

static int dispatch(unsigned long command, void *arg)
{
	const struct mempool_ioc_as *as = arg;

	switch (command) {
	case MEMPOOL_IOC_AS:
		return dispatch(as->command, (void *)(uintptr_t)as->argument);
	case MEMPOOL_IOC_OPEN:
		return open_client(arg);
	case MEMPOOL_IOC_INFO:
		return get_info(arg);
	case MEMPOOL_IOC_ALLOC:
		return alloc_block(arg);
	case MEMPOOL_IOC_FREE:
		return free_block(arg);
	case MEMPOOL_IOC_SHELVES:
		return standin_shelves(arg);
	case MEMPOOL_IOC_LEASE:
		return standin_lease(arg);
	case MEMPOOL_IOC_END_LEASE:
		return standin_end_lease(arg);
	case MEMPOOL_IOC_ACCEPT:
		/* An inbox is always open. */
		return 0;
	case MEMPOOL_IOC_GIVE:
		return standin_give(arg);
	case MEMPOOL_IOC_RECEIVE:
		return standin_receive(arg);
	}
	return standin_channel_ioctl(command, arg);
}

int __wrap_ioctl(int fd, unsigned long command, void *arg)
{
	int result;

	standin_called_kernel = false;
	result = dispatch(command, arg);
	/* A memfd refuses this, but only after the way in that the module has. */
	if (!standin_called_kernel)
		__real_ioctl(fd, command, arg);
	return result;
}

int __wrap_open64(const char *path, int flags, mode_t mode)
{
	return __real_open64(strcmp(path, MEMPOOL_DEVICE) ? path : "/dev/null",
			     flags, mode);
}

void *__wrap_mmap64(void *address, size_t size, int protection, int flags,
		    int fd, off_t offset)
{
	if (offset == MEMPOOL_CONTROL_OFFSET)
		offset += (standin_self - standin_pool->clients) * CONTROL_SIZE;
	return __real_mmap64(address, size, protection, flags, fd,
			     standin_area_offset(fd, offset));
}
