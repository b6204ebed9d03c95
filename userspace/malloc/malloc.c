// SPDX-License-Identifier: MIT
/*
 * glibc's allocation functions on a private pool, for LD_PRELOAD. It carries
 * its own hidden copy of libmempool, so a program may use that library too.
 */
#include <malloc.h>
#include <stdlib.h>
#include <unistd.h>

#include "../lib/calls/calls.h"
#include "parse.h"

static struct mempool *heap;

/* Where the kernel put argc, the arguments and the environment. */
extern long *__libc_stack_end;

/* A call from .preinit_array comes before the C library has set environ. */
static const char *setting(const char *variable)
{
	const char *value;

	if (environ)
		return secure_getenv(variable);
	environ = (char **)(__libc_stack_end + *__libc_stack_end + 2);
	value = secure_getenv(variable);
	environ = NULL;
	return value;
}

static bool wanted(const char *variable)
{
	const char *value = setting(variable);

	return value && *value && strcmp(value, "0") != 0;
}

static __attribute__((noreturn)) void refuse(const char *what, const char *why)
{
	mempool__report("%s: %s", what, why);
	_exit(127);
}

static void create_heap(void)
{
	const char *policy = setting("MEMPOOL_POLICY");
	const char *max = setting("MEMPOOL_MAX");
	struct mempool_config config = { .argsz = sizeof(config) };
	uint64_t bytes = PRIVATE_MAX;
	struct mempool *pool;
	int error = errno;

	if (policy && parse_policy(policy, &config.policy))
		refuse("MEMPOOL_POLICY", "give best-fit, first-fit or buddy");
	if (max &&
	    (parse_size(max, &bytes) || !bytes || bytes > MEMPOOL_MAX_POOL))
		refuse("MEMPOOL_MAX", "give a size from 1 to 1T, such as 64M");
	config.max = bytes;

	/* Under "ulimit -v", settle for the address space that there is. */
	while (!(pool = mempool_create(NULL, &config, MEMPOOL_OPEN_PRIVATE)) &&
	       errno == ENOMEM && !max && config.max > MEMPOOL_MAX_ALIGN)
		config.max /= 2;
	if (!pool && errno == ENODEV)
		refuse(MEMPOOL_DEVICE,
		       "the module is not loaded; run 'modprobe mempool'");
	if (!pool && errno == EACCES)
		refuse(MEMPOOL_DEVICE,
		       "no permission; join the group 'mempool'");
	if (!pool)
		refuse("cannot create the heap", error_text(errno));

	/* Many programs close stderr before the reports are due. */
	if (wanted("MEMPOOL_LEAKS") || wanted("MEMPOOL_STATS"))
		mempool__keep_stderr();
	/* Pairs with get_heap(). */
	store_release(&heap, pool);
	errno = error;
}

/* The first call may come before any constructor has run. */
static inline struct mempool *get_heap(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	/* Pairs with create_heap(). */
	if (unlikely(!load_acquire(&heap)))
		pthread_once(&once, create_heap);
	return heap;
}

/* So that a missing module stops the program before main() does anything. */
static __attribute__((constructor)) void start(void)
{
	get_heap();
}

static __attribute__((destructor)) void report_stats(void)
{
	struct mempool_stats stats;

	if (!wanted("MEMPOOL_STATS") ||
	    mempool_get_stats(get_heap(), &stats, sizeof(stats)))
		return;
	mempool__report(
		"allocs %llu frees %llu failures %llu used_blocks %llu used_bytes %llu peak_bytes %llu peak_footprint_bytes %llu",
		stats.allocs, stats.frees, stats.failures, stats.used_blocks,
		stats.used_bytes, stats.peak_bytes, stats.peak_footprint_bytes);
}

/* Callers know one error only. */
static inline void *or_enomem(void *block)
{
	return likely(block) ? block : fail_null(ENOMEM);
}

/* Like glibc, stop a program that has lost track of its memory. */
static void abort_if_invalid(const char *function, const void *block)
{
	if (errno != ENOENT)
		return;
	mempool__report("%s(%p): not a live block", function, block);
	abort();
}

void *malloc(size_t size)
{
	return or_enomem(mempool_alloc(get_heap(), size));
}

void free(void *block)
{
	int error;

	if (!block)
		return;
	error = errno;
	if (unlikely(mempool_free(get_heap(), block)))
		abort_if_invalid("free", block);
	errno = error;
}

void *calloc(size_t count, size_t size)
{
	return or_enomem(mempool_calloc(get_heap(), count, size));
}

void *realloc(void *block, size_t size)
{
	void *resized;

	if (block && !size) {
		free(block);
		return NULL;
	}
	resized = mempool_realloc(get_heap(), block, size);
	if (!resized && block)
		abort_if_invalid("realloc", block);
	return or_enomem(resized);
}

void *reallocarray(void *block, size_t count, size_t size)
{
	size_t bytes;

	if (__builtin_mul_overflow(count, size, &bytes))
		return fail_null(ENOMEM);
	return realloc(block, bytes);
}

/* Beyond what the kernel aligns: try each aligned address in turn. */
static void *alloc_far_apart(struct mempool *pool, size_t alignment,
			     size_t size)
{
	uint64_t offset = -(uintptr_t)pool->base % alignment;
	struct mempool_ioc_alloc arg;

	for (; offset < pool->mapped && size <= pool->mapped - offset;
	     offset += alignment) {
		arg = (struct mempool_ioc_alloc){
			.argsz = sizeof(arg),
			.flags = MEMPOOL_ALLOC_AT,
			.size = size,
			.offset = offset,
		};
		if (!ask_kernel(pool, MEMPOOL_IOC_ALLOC, &arg))
			return pool->base + offset;
	}
	return NULL;
}

void *memalign(size_t alignment, size_t size)
{
	size_t power = MEMPOOL_MIN_ALIGN;

	if (alignment > SIZE_MAX / 2 + 1)
		return fail_null(EINVAL);
	/* glibc rounds an odd alignment up. */
	while (power < alignment)
		power *= 2;
	if (power > MEMPOOL_MAX_ALIGN)
		return or_enomem(alloc_far_apart(get_heap(), power, size));
	return or_enomem(mempool_aligned_alloc(get_heap(), power, size));
}

void *aligned_alloc(size_t alignment, size_t size)
{
	return memalign(alignment, size);
}

int posix_memalign(void **result, size_t alignment, size_t size)
{
	void *block;

	if (alignment < sizeof(void *) || (alignment & (alignment - 1)))
		return EINVAL;
	block = memalign(alignment, size);
	if (!block)
		return ENOMEM;
	*result = block;
	return 0;
}

void *valloc(size_t size)
{
	return memalign(getpagesize(), size);
}

void *pvalloc(size_t size)
{
	size_t page = getpagesize();

	if (size > SIZE_MAX - page)
		return fail_null(ENOMEM);
	return memalign(page, (size + page - 1) & -page);
}

size_t malloc_usable_size(void *block)
{
	return block ? mempool_usable_size(get_heap(), block) : 0;
}

int malloc_trim(size_t pad)
{
	(void)pad;
	settle_fork();
	return mempool__trim(get_heap());
}
