/* SPDX-License-Identifier: MIT */
/*
 * The public functions, which <mempool.h> describes. They check their
 * arguments, and choose between the thread's cache and an ioctl.
 *
 * Each passes settle_fork() before it takes a lock or asks the kernel, most of
 * them by way of the functions here.
 */
#ifndef MEMPOOL_CALLS_H
#define MEMPOOL_CALLS_H

#include "../process/process.h"

#pragma GCC visibility push(hidden)

#define BATCH_CHUNK 128

/* A private pool has no peer that could end the wait. */
static inline bool cannot_wait(const struct mempool *pool, int64_t timeout_ns)
{
	return timeout_ns && is_private(pool);
}

/* Each structure starts with its size. Fields that the kernel lacks stay 0. */
static inline int clear_answer(void *answer, size_t size, size_t least)
{
	if (size < least || size > UINT32_MAX)
		return fail(EINVAL);
	memset(answer, 0, size);
	*(__u32 *)answer = size;
	return 0;
}

static inline int ask_kernel(struct mempool *pool, unsigned long command,
			     void *arg)
{
	if (pool->heap)
		return mempool__heap_ioctl(pool->heap, command, arg);
	settle_fork();
	return mempool__ioctl(pool, command, arg);
}

/* A pointer outside the pool goes to the kernel too, which counts refusals. */
static inline int ask_about_block(struct mempool *pool, unsigned long command,
				  const void *block)
{
	struct mempool_ioc_offset arg = {
		.argsz = sizeof(arg),
		.offset = mempool_offset(pool, block),
	};

	return ask_kernel(pool, command, &arg);
}

/* An ioctl that gives @block holders other than its lease. */
static inline int pass_on(struct mempool *pool, unsigned long command,
			  void *arg, const void *block)
{
	int class, result;

	settle_fork();
	unwatch(pool, block);
	class = mempool__hand_to_kernel(pool, block);
	result = ask_kernel(pool, command, arg);
	mempool__handed(pool, class);
	return result;
}

static inline int ask_about_name(struct mempool *pool, unsigned long command,
				 const char *name, unsigned int flags)
{
	struct mempool_ioc_name arg = { .argsz = sizeof(arg), .flags = flags };

	return mempool__copy_name(arg.name, name) ?:
		       ask_kernel(pool, command, &arg);
}

static inline int ask_in_batch(struct mempool *pool, unsigned int command,
			       void *items, size_t item_size, size_t count)
{
	struct mempool_ioc_batch arg = {
		.argsz = sizeof(arg),
		.items = (uintptr_t)items,
		.item_size = item_size,
		.count = count,
		.command = command,
	};

	return ask_kernel(pool, MEMPOOL_IOC_BATCH, &arg);
}

#pragma GCC visibility pop

#endif /* MEMPOOL_CALLS_H */
