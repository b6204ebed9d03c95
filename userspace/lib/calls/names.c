// SPDX-License-Identifier: MIT
/* Blocks' names. */
#include "calls.h"

int mempool_publish(struct mempool *pool, const char *name, void *block,
		    unsigned int flags)
{
	struct mempool_ioc_publish arg = {
		.argsz = sizeof(arg),
		.flags = flags,
		.offset = mempool_offset(pool, block),
	};

	return mempool__copy_name(arg.name, name) ?:
		       pass_on(pool, MEMPOOL_IOC_PUBLISH, &arg, block);
}

int mempool_unpublish(struct mempool *pool, const char *name)
{
	return ask_about_name(pool, MEMPOOL_IOC_UNPUBLISH, name, 0);
}

/* Returns as MEMPOOL_IOC_LOOKUP. @block is set only if the name is found. */
static int look_up(struct mempool *pool, const char *name, unsigned int flags,
		   int64_t timeout_ns, void **block)
{
	struct mempool_ioc_publish arg = {
		.argsz = sizeof(arg),
		.flags = flags,
		.timeout_ns = timeout_ns,
	};
	int result;

	if (cannot_wait(pool, timeout_ns))
		return fail(EINVAL);
	result = mempool__copy_name(arg.name, name) ?:
			 ask_kernel(pool, MEMPOOL_IOC_LOOKUP, &arg);
	/* The argument of release 1.0 ends before the timeout. */
	if (result < 0 && errno == E2BIG)
		return fail(EOPNOTSUPP);
	if (!result)
		*block = pool->base + arg.offset;
	return result;
}

void *mempool_lookup(struct mempool *pool, const char *name, unsigned int flags)
{
	return mempool_lookup_wait(pool, name, flags, 0);
}

void *mempool_lookup_wait(struct mempool *pool, const char *name,
			  unsigned int flags, int64_t timeout_ns)
{
	void *block = NULL;

	if (flags & ~MEMPOOL_WRITABLE)
		return fail_null(EOPNOTSUPP);
	look_up(pool, name, flags, timeout_ns, &block);
	return block;
}

struct claim {
	struct mempool *pool;
	const char *name;
};

static void drop_claim(void *arg)
{
	const struct claim *claim = arg;

	ask_about_name(claim->pool, MEMPOOL_IOC_UNPUBLISH, claim->name,
		       MEMPOOL_NAME_CLAIM);
}

/* The caller's function may be a cancellation point. */
static void *call_maker(struct claim *claim, mempool_make_fn make, void *arg)
{
	void *block;

	pthread_cleanup_push(drop_claim, claim);
	block = make(claim->pool, arg);
	pthread_cleanup_pop(0);
	return block;
}

void *mempool_lookup_or_make(struct mempool *pool, const char *name,
			     unsigned int flags, mempool_make_fn make,
			     void *arg, int64_t timeout_ns)
{
	struct claim claim = { pool, name };
	void *block = NULL;
	int error;

	if (flags & ~(MEMPOOL_WRITABLE | MEMPOOL_NAME_TRANSIENT))
		return fail_null(EOPNOTSUPP);
	if (!make)
		return fail_null(EINVAL);
	if (look_up(pool, name, (flags & MEMPOOL_WRITABLE) | MEMPOOL_NAME_CLAIM,
		    timeout_ns, &block) <= 0)
		return block;

	block = call_maker(&claim, make, arg);
	if (block && !mempool_publish(pool, name, block, flags))
		return block;
	error = errno;
	mempool_free(pool, block);
	drop_claim(&claim);
	return fail_null(error);
}

int mempool_next_name(struct mempool *pool, const char *after,
		      struct mempool_name_info *info, size_t size)
{
	char last[MEMPOOL_NAME_SIZE];

	/* @after is usually the name in @info. */
	if (mempool__copy_name(last, after && *after ? after : NULL) ||
	    clear_answer(info, size,
			 offsetof(struct mempool_name_info, name) +
				 sizeof(last)))
		return -1;
	memcpy(info->name, last, sizeof(last));
	return ask_kernel(pool, MEMPOOL_IOC_NAMES, info);
}
