/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The memory layer: a pool's address range and the pages under it.
 *
 * It asks the core where an extent goes, commits the extent's pages in a shmem
 * file, and charges them to a quota and to a user's limits. What an extent is
 * used for, and who holds it, are not known here.
 */
#ifndef MPOOL_MEMORY_H
#define MPOOL_MEMORY_H

#include <linux/fs.h>
#include <linux/list.h>
#include <linux/mutex.h>
#include <linux/sched.h>
#include <linux/sizes.h>
#include <linux/slab.h>
#include <linux/wait.h>

#include <mempool/ioctl.h>

#include "compat.h"
#include "core/heap.h"

/**
 * DOC: Locks
 *
 * A lock may be taken while holding one above it, never one below:
 *
 * 1. mmap_lock, or a VMA's lock
 * 2. a folio's lock in the store, or &mpool_control.lock
 * 3. &mpool_space.lock, "the pool's lock"
 *
 * The registry's lock and the users' lock are taken with none of these held.
 *
 * Faults take &mpool_space.lock, and an ioctl's argument may lie in the pool. So
 * under that lock nothing touches user memory or locks a folio. Nor is memory
 * allocated under it, so a client stuck in reclaim holds up nobody else.
 *
 * A function named _locked needs &mpool_space.lock. One named _relock needs it
 * too, and may let go of it for a while.
 */

/* Charged to the caller's cgroup; at its limit, fail rather than kill. */
#define MPOOL_GFP_TRY (__GFP_RETRY_MAYFAIL | __GFP_NOWARN)
#define MPOOL_GFP (GFP_KERNEL_ACCOUNT | MPOOL_GFP_TRY)

/* The policy found no place. Unlike a lack of memory, this can be waited out. */
#define MPOOL_NO_ROOM (-EAGAIN)
#define MPOOL_ANYWHERE U64_MAX

#define MPOOL_RETAINED_SPANS 16

enum mpool_resource {
	MPOOL_POOLS,
	MPOOL_BYTES,
	MPOOL_CLIENTS,
	MPOOL_RESOURCES
};

/* Bytes [start, end) of a pool. */
struct mpool_span {
	u64 start;
	u64 end;
};

/**
 * struct mpool_space - a pool's address range, and which pages are committed
 * @id: the pool's
 * @config: the pool's settings, with defaults filled in
 * @user: whose limits the pool counts against, or NULL
 * @store: the shmem file that has the pages
 * @metadata: bytes in the records that belong to the pool
 * @lock: guards all that follows, and what the layers above keep for the pool
 * @heap: placement
 * @changes: counts changes to what report/check.c adds up
 * @extents: ranges in @heap
 * @covered: bytes above the pool's size in pages that some extent touches
 * @peak_covered: the most of those so far
 * @peak_taken: the most bytes in extents so far
 * @peak_footprint: the most committed bytes and @metadata so far
 * @nr_retained: entries in @retained
 * @retained: free pages that are still committed, with one entry to spare
 * @punches: spans that are being returned to the system
 * @punched: woken when one is done
 * @room: counts events after which a failed allocation may succeed
 * @room_wait: woken on each
 */
struct mpool_space {
	u64 id;
	struct mempool_config config;
	struct mpool_user *user;
	struct file *store;
	atomic64_t metadata;

	struct mutex lock;
	struct mpool_heap heap;
	u64 changes;
	u64 extents;
	u64 covered;
	u64 peak_covered;
	u64 peak_taken;
	u64 peak_footprint;
	unsigned int nr_retained;
	struct mpool_span retained[MPOOL_RETAINED_SPANS + 1];
	struct list_head punches;
	wait_queue_head_t punched;
	unsigned long room;
	wait_queue_head_t room_wait;
};

/**
 * struct mpool_account - what counts against one client's quota
 * @space: where
 * @id: the client's
 * @used_bytes: in its holds and its live slots
 * @cached_bytes: in the rest of its runs
 * @reserved_bytes: being committed for it
 */
struct mpool_account {
	struct mpool_space *space;
	u64 id;
	u64 used_bytes;
	u64 cached_bytes;
	u64 reserved_bytes;
};

/* What the policy hands out: a block, or a run of a fast pool. */
struct mpool_extent {
	struct mpool_range range;
	bool is_run;
};

/* user.c */
extern unsigned long mpool_user_limits[MPOOL_RESOURCES];

struct mpool_user *mpool_user_get(enum mpool_resource resource);
void mpool_user_put(struct mpool_user *user, enum mpool_resource resource);
int mpool_user_charge(struct mpool_user *user, enum mpool_resource resource,
		      u64 amount);
void mpool_user_uncharge(struct mpool_user *user, enum mpool_resource resource,
			 u64 amount);

/* config.c */
const struct mpool_policy *mpool_policy(u32 number);
int mpool_config_settle(struct mempool_config *config);
int mpool_class_for(const struct mempool_config *config, u64 size);

/* record.c */
void *mpool_record_new(struct mpool_space *space, struct kmem_cache *cache);
void mpool_record_delete(struct mpool_space *space, struct kmem_cache *cache,
			 void *record);

/* mount.c */
int mpool_mount_init(void);
void mpool_mount_exit(void);
struct file *mpool_store_create(u64 size);

/* store.c */
enum mpool_fill {
	MPOOL_COMMIT = BIT(0),
	MPOOL_ZERO = BIT(1),
	MPOOL_CUT_PINS = BIT(2),
};

int mpool_store_init(void);
void mpool_store_exit(void);
u64 mpool_store_resident(const struct mpool_space *space);
void mpool_store_recount(const struct mpool_space *space);
int mpool_store_fill(struct mpool_space *space, u64 start, u64 end,
		     unsigned int how);
void mpool_store_punch(struct mpool_space *space, u64 start, u64 end);
void mpool_store_revoke(struct mpool_space *space, u64 start, u64 end,
			bool cut_pins);

/* space.c */
int mpool_space_init(struct mpool_space *space, u64 id,
		     const struct mempool_config *config);
void mpool_space_destroy(struct mpool_space *space);
void mpool_note_peaks_locked(struct mpool_space *space);
int mpool_space_alloc_relock(struct mpool_account *account,
			     struct mpool_extent *extent, u64 size, u64 align,
			     u64 at, bool zero);
int mpool_space_grow_relock(struct mpool_account *account,
			    struct mpool_extent *extent, u64 size, bool zero);
void mpool_space_shrink_relock(struct mpool_space *space,
			       struct mpool_extent *extent, u64 size);
void mpool_space_free_relock(struct mpool_space *space,
			     struct mpool_extent *extent);
void mpool_space_drop_stray(struct mpool_space *space, u64 page);
u64 mpool_space_round(const struct mpool_space *space, u64 size);

static inline bool mpool_space_is_isolated(const struct mpool_space *space)
{
	return space->config.flags & MEMPOOL_POOL_ISOLATED;
}

/* Returns 0 if @account may be charged @bytes more, or -EDQUOT. */
static inline int mpool_check_quota_locked(const struct mpool_account *account,
					   u64 bytes)
{
	u64 quota = account->space->config.quota;
	u64 charged = account->used_bytes + account->cached_bytes +
		      account->reserved_bytes;

	return quota && charged + bytes > quota ? -EDQUOT : 0;
}

static inline void mpool_signal_room_locked(struct mpool_space *space)
{
	WRITE_ONCE(space->room, space->room + 1);
	/* Its barrier pairs with that of a waiter, in mpool_wait(). */
	if (wq_has_sleeper(&space->room_wait))
		wake_up_all(&space->room_wait);
}

#endif /* MPOOL_MEMORY_H */
