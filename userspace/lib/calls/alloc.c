// SPDX-License-Identifier: MIT
/* Allocating, freeing and resizing. */
#include <mempool/pool.h>

#include "calls.h"

#define ALLOC_FLAGS \
	(MEMPOOL_ALLOC_ZERO | MEMPOOL_ALLOC_DIRECT | MEMPOOL_ALLOC_KEPT)

static bool lacks_room(void)
{
	return errno == ENOMEM || errno == EDQUOT || errno == EFBIG;
}

/* A slot of that very class, or for -1 none. */
static void *alloc_slot(struct mempool *pool, int class, unsigned int flags)
{
	if (class < 0)
		return NULL;
	return mempool__alloc_class(pool, class,
				    leases_of(pool)->classes[class].size,
				    flags & MEMPOOL_ALLOC_ZERO);
}

static void *ask_for_block(struct mempool *pool,
			   struct mempool_ioc_alloc *request)
{
	if (ask_kernel(pool, MEMPOOL_IOC_ALLOC, request))
		return NULL;
	return pool->base + request->offset;
}

/*
 * The last resort where sizes share classes: a slot of the class that this size
 * has left, or of its own class in a run that another client has left behind.
 */
static void *alloc_any_slot(struct mempool *pool, int class,
			    struct mempool_ioc_alloc *request)
{
	int shared = mempool__shared_class(pool, class);

	request->flags &= ~MEMPOOL_ALLOC_DIRECT;
	return alloc_slot(pool, shared != class ? shared : -1, request->flags) ?:
		       ask_for_block(pool, request);
}

/* For a size with no class, which is -1, or one that got no lease. */
static void *alloc_now(struct mempool *pool, int class,
		       struct mempool_ioc_alloc *request)
{
	bool trimmed;
	void *block;
	int error;

	/* A private pool's heap has the classes, and trims itself. */
	if (pool->heap)
		return ask_for_block(pool, request);
	/* The kernel's own fast pools are for the runs that were left to it. */
	if (class < 0 || !load(&leases_of(pool)->classes[class].ceded))
		request->flags |= MEMPOOL_ALLOC_DIRECT;
	block = ask_for_block(pool, request);
	if (block || !lacks_room())
		return block;
	error = errno;
	trimmed = mempool__trim(pool);
	if (class >= 0 && leases_of(pool)->thrifty)
		return alloc_any_slot(pool, class, request);
	return trimmed ? ask_for_block(pool, request) : fail_null(error);
}

/* In an isolated pool, a slot that shares its pages cannot be passed on. */
static bool can_pass_slots_on(const struct mempool *pool, int class)
{
	return !(pool->info.pool_flags & MEMPOOL_POOL_ISOLATED) ||
	       !(leases_of(pool)->classes[class].size % pool->info.page_size);
}

/*
 * Those who wait for room rely on a free to make room at once, so they take a
 * slot only when the policy has nothing.
 */
static void *alloc_waiting(struct mempool *pool, int class,
			   struct mempool_ioc_alloc *request)
{
	struct mempool_ioc_alloc at_once;
	void *block;

	request->flags |= MEMPOOL_ALLOC_DIRECT;
	if (!leases_of(pool)->leasable || request->timeout_ns < MEMPOOL_FOREVER)
		return ask_for_block(pool, request);
	at_once = *request;
	at_once.timeout_ns = 0;
	block = ask_for_block(pool, &at_once);
	if (block || !lacks_room())
		return block;

	if (class >= 0 && !can_pass_slots_on(pool, class))
		class = -1;
	class = mempool__start_waiting(pool, class);
	if (class >= 0)
		request->flags &= ~MEMPOOL_ALLOC_DIRECT;
	block = alloc_slot(pool, class, request->flags) ?:
			ask_for_block(pool, request);
	mempool__stop_waiting(pool, class);
	return block;
}

static NOINLINE void *ask_for_kept(struct mempool *pool, size_t alignment,
				   size_t size, unsigned int flags,
				   int64_t timeout_ns)
{
	struct mempool_ioc_alloc request = {
		.argsz = sizeof(request),
		.flags = flags,
		.size = size,
		.alignment = alignment,
		.timeout_ns = timeout_ns,
	};
	void *block = ask_for_block(pool, &request);
	int error = errno;

	if (!block && lacks_room())
		block = mempool__trim(pool) ? ask_for_block(pool, &request) :
					      fail_null(error);
	if (block && size < leases_of(pool)->class_limit &&
	    !(flags & MEMPOOL_ALLOC_DIRECT))
		mempool__follow_kernel(pool, block);
	return block;
}

static __attribute__((noinline)) void *alloc_slow(struct mempool *pool,
						  size_t size)
{
	struct mempool_ioc_alloc request;
	void *block = NULL;
	int class = -1;

	if (is_watched(pool))
		return mempool_alloc_flags(pool, 0, size, 0, 0);
	settle_fork();
	if (size < leases_of(pool)->class_limit) {
		class = class_for(pool, size);
		block = mempool__alloc_class(pool, class, size, false);
	}
	if (block)
		return block;
	request = (struct mempool_ioc_alloc){
		.argsz = sizeof(request),
		.size = size,
	};
	return alloc_now(pool, class, &request);
}

void *mempool_alloc(struct mempool *pool, size_t size)
{
	void *block;

	if (likely(size < leases_of(pool)->class_limit) &&
	    likely(alloc_unlocked(pool, class_for(pool, size), &block)))
		return block;
	return alloc_slow(pool, size);
}

/* A client that only frees learns from the answer that the pool has shelves. */
static int ask_to_free(struct mempool *pool, const void *block)
{
	struct mempool_ioc_offset arg = {
		.argsz = sizeof(arg),
		.flags = may_use_shelves(pool) && !shelves_of(pool) ?
				 MEMPOOL_FREE_REPORT :
				 0,
		.offset = mempool_offset(pool, block),
	};
	int result = ask_kernel(pool, MEMPOOL_IOC_FREE, &arg);

	if (result <= 0)
		return result;
	mempool__map_shelves(pool);
	return 0;
}

static NOINLINE int free_unshelved(struct mempool *pool, void *block)
{
	if (in_leased_run(pool, block) && mempool__free_slot(pool, block))
		return 0;
	if (load(&pool->channels) && mempool__free_loan(pool, block))
		return 0;
	return ask_to_free(pool, block);
}

static int free_unwatched(struct mempool *pool, void *block)
{
	if (shelves_of(pool) && mempool__free_kept(pool, block))
		return 0;
	return free_unshelved(pool, block);
}

static NOINLINE int free_slow(struct mempool *pool, void *block)
{
	settle_fork();
	if (is_watched(pool))
		return mempool__watch_free(pool, block, free_unwatched);
	return free_unwatched(pool, block);
}

/* A message is freed in a few instructions, so it gets a way of its own. */
static NOINLINE int free_other(struct mempool *pool, void *block)
{
	struct mempool_channel *channel;

	if (!block)
		return 0;
	channel = mempool__forking ? NULL : last_receiver_of(pool, block);
	return channel ? free_last_message(channel) : free_slow(pool, block);
}

int mempool_free(struct mempool *pool, void *block)
{
	enum freed freed = free_unlocked(pool, block);

	if (likely(freed == FREED))
		return 0;
	return freed == NOT_FREED ? free_other(pool, block) :
				    mempool__heed(pool);
}

int mempool_trim(struct mempool *pool)
{
	struct mempool_ioc_trim arg = { .argsz = sizeof(arg) };
	int error = errno;

	settle_fork();
	finish_frees(pool);
	mempool__trim(pool);
	/* A reader may not, and release 1.0 keeps no warm pages. */
	if (ask_kernel(pool, MEMPOOL_IOC_TRIM, &arg))
		errno = error;
	return 0;
}

static size_t align_up(size_t size, size_t alignment)
{
	return ((size ?: 1) + alignment - 1) & -alignment;
}

/* The class whose every slot has this size and alignment, or -1. */
static int aligned_class(const struct mempool *pool, size_t alignment,
			 size_t size)
{
	struct leases *leases = leases_of(pool);
	unsigned int class;

	if (alignment > MEMPOOL_RUN_ALIGN || size >= leases->class_limit)
		return -1;
	size = align_up(size, alignment);
	if (size >= leases->class_limit)
		return -1;
	class = class_for(pool, size);
	return leases->classes[class].size & (alignment - 1) ? -1 : (int)class;
}

/* NULL if the kernel has to be asked. */
static void *alloc_on_shelf(struct mempool *pool, size_t alignment, size_t size,
			    bool zero)
{
	size_t limit = leases_of(pool)->class_limit;
	size_t aligned = align_up(size, alignment);
	struct shelves *shelves = shelves_of(pool);
	void *block;

	if (!shelves || size >= limit || aligned >= limit ||
	    alignment > MEMPOOL_RUN_ALIGN)
		return NULL;
	size = shelves->classes[shelf_class(shelves, aligned)].size;
	if (size & (alignment - 1))
		return NULL;
	block = mempool__alloc_kept(pool, aligned);
	return block && zero ? memset(block, 0, size) : block;
}

static void *alloc_kept(struct mempool *pool, size_t alignment, size_t size,
			unsigned int flags, int64_t timeout_ns)
{
	void *block = NULL;

	if (!(flags & MEMPOOL_ALLOC_DIRECT) && timeout_ns >= MEMPOOL_FOREVER)
		block = alloc_on_shelf(pool, alignment ?: 1, size,
				       flags & MEMPOOL_ALLOC_ZERO);
	return block ?: ask_for_kept(pool, alignment, size, flags, timeout_ns);
}

static void *alloc_unwatched(struct mempool *pool, size_t alignment,
			     size_t size, unsigned int flags,
			     int64_t timeout_ns)
{
	struct mempool_ioc_alloc request;
	void *block = NULL;
	int class = -1;

	if (flags & ~ALLOC_FLAGS)
		return fail_null(EOPNOTSUPP);
	if ((alignment & (alignment - 1)) || cannot_wait(pool, timeout_ns))
		return fail_null(EINVAL);
	settle_fork();
	if (flags & MEMPOOL_ALLOC_KEPT)
		return alloc_kept(pool, alignment, size, flags, timeout_ns);
	if (!(flags & MEMPOOL_ALLOC_DIRECT))
		class = aligned_class(pool, alignment ?: 1, size);
	if (class >= 0 && !timeout_ns)
		block = mempool__alloc_class(pool, class,
					     align_up(size, alignment ?: 1),
					     flags & MEMPOOL_ALLOC_ZERO);
	if (block)
		return block;

	request = (struct mempool_ioc_alloc){
		.argsz = sizeof(request),
		.flags = flags,
		.size = size,
		.alignment = alignment,
		.timeout_ns = timeout_ns,
	};
	return timeout_ns ? alloc_waiting(pool, class, &request) :
			    alloc_now(pool, class, &request);
}

static bool is_natural(size_t alignment)
{
	return alignment <= MEMPOOL_MIN_ALIGN && !(alignment & (alignment - 1));
}

static NOINLINE void *alloc_plainly_kept(struct mempool *pool, size_t size)
{
	return mempool__alloc_kept(pool, size) ?:
		       ask_for_kept(pool, 0, size, MEMPOOL_ALLOC_KEPT, 0);
}

void *mempool_alloc_flags(struct mempool *pool, size_t alignment, size_t size,
			  unsigned int flags, int64_t timeout_ns)
{
	if (is_watched(pool))
		return mempool__watch_alloc(pool, alignment, size, flags,
					    timeout_ns, alloc_unwatched);
	/* A cache's entry, which needs none of the checks. */
	if (flags == MEMPOOL_ALLOC_KEPT && !timeout_ns &&
	    (!alignment || is_natural(alignment)) && !mempool__forking &&
	    shelves_of(pool) && size < leases_of(pool)->class_limit)
		return alloc_plainly_kept(pool, size);
	return alloc_unwatched(pool, alignment, size, flags, timeout_ns);
}

void *mempool_aligned_alloc(struct mempool *pool, size_t alignment, size_t size)
{
	if (!alignment)
		return fail_null(EINVAL);
	return mempool_alloc_flags(pool, alignment, size, 0, 0);
}

void *mempool_calloc(struct mempool *pool, size_t count, size_t size)
{
	size_t bytes;

	if (__builtin_mul_overflow(count, size, &bytes))
		return fail_null(ENOMEM);
	return mempool_alloc_flags(pool, 0, bytes, MEMPOOL_ALLOC_ZERO, 0);
}

static size_t slot_size(struct mempool *pool, const void *block)
{
	settle_fork();
	return mempool__slot_size(pool, block);
}

size_t mempool_usable_size(struct mempool *pool, const void *block)
{
	size_t size = watched_size(pool, block) ?: slot_size(pool, block);
	struct mempool_block query = { .argsz = sizeof(query) };

	if (size)
		return size;
	query.offset = mempool_offset(pool, block);
	return ask_kernel(pool, MEMPOOL_IOC_QUERY, &query) ? 0 : query.size;
}

static void *move_block(struct mempool *pool, void *block, size_t old_size,
			size_t size, unsigned int flags)
{
	void *moved = mempool_alloc_flags(pool, 0, size, flags, 0);

	/* A block that was to shrink can always stay. */
	if (!moved)
		return size <= old_size ? block : NULL;
	memcpy(moved, block, min_size(old_size, size));
	mempool_free(pool, block);
	return moved;
}

/* With MEMPOOL_ALLOC_ZERO, usable bytes that the block gains are zeroed. */
static void *resize(struct mempool *pool, void *block, size_t size,
		    unsigned int flags)
{
	struct mempool_ioc_resize arg = { .argsz = sizeof(arg),
					  .flags = flags };
	size_t old_size;
	void *moved;

	if (!block)
		return mempool_alloc_flags(pool, 0, size, flags, 0);
	/* A tool can catch the use of an old pointer only if the block moves. */
	old_size = watched_size(pool, block);
	moved = old_size ? move_block(pool, block, old_size, size, flags) :
			   NULL;
	if (moved && moved != block)
		return moved;
	unwatch(pool, block);
	old_size = slot_size(pool, block);
	if (old_size && size <= old_size &&
	    leases_of(pool)->classes[class_for(pool, size)].size > old_size / 2)
		return block;
	if (old_size)
		return move_block(pool, block, old_size, size, flags);

	arg.offset = mempool_offset(pool, block);
	arg.size = size;
	if (!ask_kernel(pool, MEMPOOL_IOC_RESIZE, &arg))
		return block;
	if (!lacks_room())
		return NULL;
	/* What is in the way may be an idle lease. */
	old_size = mempool_usable_size(pool, block);
	if (!old_size)
		return NULL;
	return move_block(pool, block, old_size, size, flags) ?:
		       (ask_kernel(pool, MEMPOOL_IOC_RESIZE, &arg) ? NULL :
								     block);
}

void *mempool_realloc(struct mempool *pool, void *block, size_t size)
{
	return resize(pool, block, size, 0);
}

/* Bytes past the size asked for are kept zero, ready for the next growth. */
void *mempool_realloc_zero(struct mempool *pool, void *block, size_t size)
{
	char *resized = resize(pool, block, size, MEMPOOL_ALLOC_ZERO);
	size_t usable = resized ? mempool_usable_size(pool, resized) : 0;

	if (usable > size)
		memset(resized + size, 0, usable - size);
	return resized;
}

static int alloc_chunk(struct mempool *pool, void **blocks, size_t count,
		       size_t size, unsigned int flags)
{
	struct mempool_ioc_alloc items[BATCH_CHUNK];
	int done, i;

	count = min_size(count, BATCH_CHUNK);
	for (i = 0; i < (int)count; i++)
		items[i] = (struct mempool_ioc_alloc){
			.argsz = sizeof(*items),
			.flags = flags | MEMPOOL_ALLOC_DIRECT,
			.size = size,
		};
	done = ask_in_batch(pool, MEMPOOL_IOC_ALLOC, items, sizeof(*items),
			    count);
	for (i = 0; i < done; i++)
		blocks[i] = pool->base + items[i].offset;
	return done;
}

int mempool_alloc_batch(struct mempool *pool, void **blocks, size_t count,
			size_t size, unsigned int flags)
{
	bool direct = !is_watched(pool) &&
		      ((flags & MEMPOOL_ALLOC_DIRECT) ||
		       (!pool->heap && size >= leases_of(pool)->class_limit));
	size_t done;
	int step;

	if (flags & ~ALLOC_FLAGS)
		return fail(EOPNOTSUPP);
	if (count > MEMPOOL_MAX_BATCH)
		return fail(EMSGSIZE);
	for (done = 0; done < count; done += step) {
		step = direct ? alloc_chunk(pool, blocks + done, count - done,
					    size, flags) :
				0;
		if (step > 0)
			continue;
		blocks[done] = mempool_alloc_flags(pool, 0, size, flags, 0);
		if (!blocks[done])
			return done ? (int)done : -1;
		step = 1;
	}
	return done;
}

/* Free the first block, and with it as many as can share its system call. */
static int free_chunk(struct mempool *pool, void *const *blocks, size_t count)
{
	struct mempool_ioc_offset items[BATCH_CHUNK];
	size_t i;

	for (i = 0; i < min_size(count, BATCH_CHUNK); i++) {
		if (!blocks[i] || is_watched(pool) ||
		    slot_size(pool, blocks[i]) ||
		    is_on_shelf(pool, blocks[i]) ||
		    mempool__is_loan(pool, blocks[i]))
			break;
		items[i] = (struct mempool_ioc_offset){
			.argsz = sizeof(*items),
			.offset = mempool_offset(pool, blocks[i]),
		};
	}
	if (!i)
		return mempool_free(pool, blocks[0]) ?: 1;
	return ask_in_batch(pool, MEMPOOL_IOC_FREE, items, sizeof(*items), i);
}

int mempool_free_batch(struct mempool *pool, void *const *blocks, size_t count)
{
	size_t done;
	int step;

	if (count > MEMPOOL_MAX_BATCH)
		return fail(EMSGSIZE);
	for (done = 0; done < count; done += step) {
		step = free_chunk(pool, blocks + done, count - done);
		if (step < 0)
			return done ? (int)done : -1;
	}
	return done;
}
