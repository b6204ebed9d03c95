// SPDX-License-Identifier: GPL-2.0-only
/*
 * Addresses for the pools that every client maps at the same one.
 *
 * Linux loads programs upward from two thirds of the address space, and maps all
 * else downward from its top. So the window runs from two thirds down to a half.
 * It is used from the top, because the sanitizers too leave that end alone.
 */
#include "blocks.h"

#define WINDOW_TOP round_down((u64)MPOOL_MAP_WINDOW / 3 * 2, MEMPOOL_MAX_ALIGN)
#define WINDOW_SIZE round_down((u64)MPOOL_MAP_WINDOW / 6, MEMPOOL_MAX_ALIGN)
/* Above each pool. Some kernels heed a hint to mmap() only if this much more is free. */
#define GAP PMD_SIZE
/* No user can leave the others without addresses. */
#define USER_SHARE (WINDOW_SIZE / 16)

/* Guards the window, whose offsets count down from WINDOW_TOP. */
static DEFINE_SPINLOCK(window_lock);
static struct mpool_heap window;

void mpool_addresses_init(void)
{
	mpool_heap_init(&window, &mpool_first_fit, WINDOW_SIZE, PAGE_SIZE);
}

/* Returns 0, or -EADDRNOTAVAIL if the window or the user's share has no room. */
int mpool_address_take(struct mpool_pool *pool)
{
	u64 size = round_up(pool->space.config.max, MEMPOOL_MAX_ALIGN) + GAP;
	struct mpool_user *user = pool->space.user;
	int err;

	if (!(pool->space.config.flags & MEMPOOL_POOL_SAME_ADDRESS))
		return 0;
	if (user &&
	    !mpool_user_try_add(user, MPOOL_ADDRESSES, size, USER_SHARE))
		return -EADDRNOTAVAIL;
	spin_lock(&window_lock);
	err = mpool_heap_alloc(&window, &pool->in_window, size,
			       MEMPOOL_MAX_ALIGN);
	spin_unlock(&window_lock);
	if (err) {
		mpool_user_add(user, MPOOL_ADDRESSES, -size);
		return -EADDRNOTAVAIL;
	}
	pool->address = WINDOW_TOP - mpool_range_end(&pool->in_window);
	return 0;
}

/* No mapping is left. Observers still see which address it was. */
void mpool_address_return(struct mpool_pool *pool)
{
	if (!pool->address)
		return;
	mpool_user_add(pool->space.user, MPOOL_ADDRESSES,
		       -pool->in_window.size);
	spin_lock(&window_lock);
	mpool_heap_free(&window, &pool->in_window);
	spin_unlock(&window_lock);
}
