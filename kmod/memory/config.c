// SPDX-License-Identifier: GPL-2.0-only
/* A pool's settings: checks, defaults and the classes of its fast pools. */
#include <linux/sort.h>

#include "core/classes.h"
#include "memory.h"

/* Those that say something about the pool's pages. */
#define BACKED_FLAGS                                                       \
	(MEMPOOL_POOL_ISOLATED | MEMPOOL_POOL_LOCKED | MEMPOOL_POOL_HUGE | \
	 MEMPOOL_POOL_SAME_ADDRESS)
#define POOL_FLAGS                                                            \
	(BACKED_FLAGS | MEMPOOL_POOL_TRANSIENT | MEMPOOL_POOL_NO_FAST_POOLS | \
	 MEMPOOL_POOL_SET_GID | MEMPOOL_POOL_TUNED_CLASSES |                  \
	 MEMPOOL_POOL_UNBACKED)

static_assert(MPOOL_ORDERS == MEMPOOL_ORDERS);
static_assert(MPOOL_GRANULE == MEMPOOL_MIN_ALIGN);

/* Returns NULL past the last. */
const struct mpool_policy *mpool_policy(u32 number)
{
	switch (number) {
	case MEMPOOL_BEST_FIT:
		return &mpool_best_fit;
	case MEMPOOL_FIRST_FIT:
		return &mpool_first_fit;
	case MEMPOOL_BUDDY:
		return &mpool_buddy;
	}
	return NULL;
}

static int compare_classes(const void *a, const void *b)
{
	return *(const u32 *)a - *(const u32 *)b;
}

static int settle_classes(struct mempool_config *config)
{
	bool isolated = config->flags & MEMPOOL_POOL_ISOLATED;
	bool tuned = config->flags & MEMPOOL_POOL_TUNED_CLASSES;
	u32 *classes = config->classes, count = config->class_count, i, size;

	if (count > MEMPOOL_MAX_CLASSES)
		return -EINVAL;
	if (config->flags & MEMPOOL_POOL_NO_FAST_POOLS)
		return count || tuned ? -EINVAL : 0;
	if (!count || tuned) {
		count = mpool_default_classes(classes);
		config->flags |= MEMPOOL_POOL_TUNED_CLASSES;
	}

	sort(classes, count, sizeof(*classes), compare_classes, NULL);
	config->class_count = 0;
	for (i = 0; i < count; i++) {
		size = classes[i];
		if (!size || size > MEMPOOL_MAX_CLASS_SIZE)
			return -EINVAL;
		/* Whole pages, so that such a slot can be passed on. */
		if (isolated && size > PAGE_SIZE)
			size = PAGE_ALIGN(size);
		size = round_up(size, MPOOL_GRANULE);
		if (!i || size != classes[config->class_count - 1])
			classes[config->class_count++] = size;
	}
	return 0;
}

/**
 * mpool_config_settle() - check settings and fill in the defaults
 * @config: as a user gave them
 *
 * Return: 0 or a negative errno.
 */
int mpool_config_settle(struct mempool_config *config)
{
	bool huge = config->flags & MEMPOOL_POOL_HUGE;
	u64 unit = huge ? MEMPOOL_HUGE_PAGE : PAGE_SIZE;
	int err;

	if (config->flags & ~POOL_FLAGS)
		return -EOPNOTSUPP;
	/* Rights change page by page. */
	if (huge && (config->flags & MEMPOOL_POOL_ISOLATED))
		return -EINVAL;
	if ((config->flags & MEMPOOL_POOL_UNBACKED) &&
	    (config->size || (config->flags & BACKED_FLAGS)))
		return -EINVAL;
	if (!config->max)
		config->max = max_t(u64, config->size, SZ_1G);
	if (config->max > MEMPOOL_MAX_POOL || config->size > config->max ||
	    !mpool_policy(config->policy) || config->mode & ~0777)
		return -EINVAL;
	config->size = round_up(config->size, unit);
	config->max = round_up(config->max, unit);
	config->mode = config->mode ?: 0600;

	err = settle_classes(config);
	if (err)
		return err;
	memset(config->classes + config->class_count, 0,
	       (MEMPOOL_MAX_CLASSES - config->class_count) * sizeof(u32));
	return 0;
}

/* Returns the smallest class that fits, or -1. */
int mpool_class_for(const struct mempool_config *config, u64 size)
{
	int low = 0, high = config->class_count, middle;

	while (low < high) {
		middle = (low + high) / 2;
		if (config->classes[middle] < size)
			low = middle + 1;
		else
			high = middle;
	}
	return low < config->class_count ? low : -1;
}
