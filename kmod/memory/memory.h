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
#include <linux/spinlock.h>
#include <linux/wait.h>
#include <linux/workqueue.h>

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
 * 3. the registry's lock, or the lock of the list of spaces
 * 4. &mpool_space.lock, "the pool's lock"
 * 5. a page table's lock, the users' lock, or that of a list of warm patches
 *
 * From the third on they are spinlocks. A client that slept or was preempted with
 * one could be kept off the processor by its cgroup, and all would wait for it.
 *
 * So under the pool's lock nothing touches user memory, locks a folio or
 * allocates, and a long walk pauses. A function named _locked needs that lock.
 * One named _relock needs it too, and may let go of it for a while.
 */

/* Charged to the caller's cgroup; at its limit, fail rather than kill. */
#define MPOOL_GFP_TRY (__GFP_RETRY_MAYFAIL | __GFP_NOWARN)
#define MPOOL_GFP (GFP_KERNEL_ACCOUNT | MPOOL_GFP_TRY)

/*
 * The policy found no place. Unlike a lack of memory, this can be waited out.
 * Nothing else here yields this errno, and no client sees it: each ioctl that
 * places an extent turns it into the one that it documents.
 */
#define MPOOL_NO_ROOM (-ENOSR)
#define MPOOL_ANYWHERE U64_MAX

/*
 * What is counted for each user. The first three have a parameter as their limit.
 * Warm pages are not in MPOOL_BYTES or MPOOL_LOCKED, since they give way.
 */
enum mpool_resource {
	MPOOL_POOLS,
	MPOOL_BYTES,
	MPOOL_CLIENTS,
	MPOOL_LIMITS,
	MPOOL_RECORD_BYTES = MPOOL_LIMITS,
	MPOOL_WARM,
	MPOOL_LOCKED,
	MPOOL_LOCKED_WARM,
	MPOOL_ADDRESSES,
	MPOOL_RESOURCES
};

/* Bytes [start, end) of a pool. */
struct mpool_span {
	u64 start;
	u64 end;
};

/**
 * struct mpool_warmth - a pool's free pages that are still committed
 * @link: in the list of all spaces, under that list's lock
 * @patches: every committed page above the pool's size; see &struct mpool_patch
 * @doomed: patches that have pages to punch
 * @bytes: in the pages that are warm, doomed or being punched
 * @reused: warm bytes that have been taken since the pool last grew to a new peak
 * @surplus: warm bytes that the worker is to give back whatever their age
 * @punching: what the worker is punching
 * @work: the worker, which ages warm pages at each tick and punches doomed ones
 * @next_tick: when, in jiffies
 * @ticking: the worker will come by then
 * @doom_all: its next pass takes every warm page
 * @doom_marked: or those of the patches that are marked
 * @awaited: somebody outside the pool waits for that pass
 * @stopped: there will be no more passes
 * @new_marks: a patch has been marked since @doom_marked was set; needs no lock
 * @asked: counts the requests for a pass that clients wait for
 * @answered: @asked as it was when the last complete pass began
 * @punches: counts punches that are done
 * @wait: woken when @answered or @punches changes
 */
struct mpool_warmth {
	struct list_head link;
	struct rb_root patches;
	struct list_head doomed;
	u64 bytes;
	u64 reused;
	u64 surplus;
	struct mpool_span punching;
	struct delayed_work work;
	unsigned long next_tick;
	bool ticking;
	bool doom_all;
	bool doom_marked;
	bool awaited;
	bool stopped;
	atomic_t new_marks;
	unsigned long asked;
	unsigned long answered;
	unsigned long punches;
	wait_queue_head_t wait;
};

/**
 * struct mpool_space - a pool's address range, and which pages are committed
 * @id: the pool's
 * @config: the pool's settings, with defaults filled in
 * @unit: in which memory is committed: a page, or a huge one
 * @user: whose limits the pool counts against, or NULL
 * @locker: whose locked memory it counts as, or NULL
 * @lock_limit: how much of that there may be
 * @store: the shmem file that has the pages
 * @metadata: bytes in the records that belong to the pool
 * @lock: guards all that follows, and what the layers above keep for the pool
 * @charged: @user and @locker have been charged for the pool and its size
 * @heap: placement
 * @changes: counts changes to what report/check.c adds up
 * @extents: ranges in @heap
 * @covered: bytes above the pool's size in units that some extent touches
 * @peak_covered: the most of those so far
 * @committing: extents whose units may not all be committed yet
 * @peak_taken: the most bytes in extents so far
 * @peak_footprint: the most committed bytes and @metadata so far
 * @warmth: its free pages
 * @room: counts events after which a failed allocation may succeed
 * @room_wait: woken on each
 */
struct mpool_space {
	u64 id;
	struct mempool_config config;
	u64 unit;
	struct mpool_user *user;
	struct mpool_user *locker;
	u64 lock_limit;
	struct file *store;
	atomic64_t metadata;

	spinlock_t lock;
	bool charged;
	struct mpool_heap heap;
	u64 changes;
	u64 extents;
	u64 covered;
	u64 peak_covered;
	unsigned long committing;
	u64 peak_taken;
	u64 peak_footprint;
	struct mpool_warmth warmth;
	unsigned long room;
	wait_queue_head_t room_wait;
};

/**
 * struct mpool_account - what counts against one client's quota
 * @space: where
 * @id: the client's
 * @payer: whose limit the pages and records that it causes count against, or NULL
 * @has_locked_pages: a fault of the client's has relied on a folio's lock
 * @used_bytes: in its holds and its live slots
 * @cached_bytes: in the rest of its runs
 * @reserved_bytes: being committed for it
 */
struct mpool_account {
	struct mpool_space *space;
	u64 id;
	struct mpool_user *payer;
	bool has_locked_pages;
	u64 used_bytes;
	u64 cached_bytes;
	u64 reserved_bytes;
};

/* What the policy hands out. @kind is for the layer above to set and to read. */
struct mpool_extent {
	struct mpool_range range;
	struct mpool_user *payer;
	u8 kind;
};

/* user.c */
extern unsigned long mpool_user_limits[MPOOL_LIMITS];

bool mpool_is_limited(void);
struct mpool_user *mpool_user_find(void);
struct mpool_user *mpool_user_ref(struct mpool_user *user);
void mpool_user_unref(struct mpool_user *user);
struct mpool_user *mpool_user_get(enum mpool_resource resource);
void mpool_user_put(struct mpool_user *user, enum mpool_resource resource);
void mpool_user_add(struct mpool_user *user, enum mpool_resource resource,
		    s64 amount);
u64 mpool_user_taken(const struct mpool_user *user,
		     enum mpool_resource resource);
bool mpool_user_try_add(struct mpool_user *user, enum mpool_resource resource,
			u64 amount, u64 limit);
u64 mpool_user_limit(const struct mpool_user *user,
		     enum mpool_resource resource);
int mpool_user_charge(struct mpool_user *user, enum mpool_resource resource,
		      u64 amount);

/* config.c */
const struct mpool_policy *mpool_policy(u32 number);
int mpool_config_settle(struct mempool_config *config);
int mpool_class_for(const struct mempool_config *config, u64 size);

/* record.c */
int mpool_metadata_charge(struct mpool_space *space, struct mpool_user *payer,
			  size_t bytes);
void mpool_metadata_uncharge(struct mpool_space *space,
			     struct mpool_user *payer, size_t bytes);
struct kmem_cache *mpool_record_cache(const char *name, size_t size);
void *mpool_record_new(struct mpool_space *space, struct kmem_cache *cache,
		       struct mpool_user *payer);
void mpool_record_delete(struct mpool_space *space, struct kmem_cache *cache,
			 void *record);

/* mount.c */
int mpool_mount_init(void);
void mpool_mount_exit(void);
struct file *mpool_store_create(u64 size);

/* huge.c */
int mpool_huge_init(void);
void mpool_huge_exit(void);
int mpool_store_make_huge(struct mpool_space *space);

/* store.c */
enum mpool_fill {
	MPOOL_COMMIT = BIT(0),
	MPOOL_ZERO = BIT(1),
	MPOOL_CUT_PINS = BIT(2),
	MPOOL_REPAIR = BIT(3),
};

u64 mpool_store_resident(const struct mpool_space *space);
int mpool_store_fill(struct mpool_space *space, u64 start, u64 end,
		     unsigned int how);
void mpool_store_punch(struct mpool_space *space, u64 start, u64 end);
bool mpool_store_is_sound(const struct mpool_space *space, u64 start, u64 end);

/* revoke.c */
int mpool_store_init(void);
void mpool_store_exit(void);
struct folio *mpool_cut_pins(struct folio *folio);
void mpool_store_revoke(struct mpool_space *space, u64 start, u64 end,
			bool cut_pins);
void mpool_revoke_relock(const struct mpool_account *account, u64 start,
			 u64 end, bool cut_pins);

/* patch.c */
const char *mpool_pages_check_relock(struct mpool_space *space);

/* cool.c */
extern unsigned int mpool_warm_ms;

int mpool_space_trim(struct mpool_space *space);

/* pressure.c */
int mpool_pressure_init(void);
void mpool_pressure_exit(void);

/* reserve.c */
extern unsigned long mpool_reserve;

int mpool_make_room(struct mpool_space *space, u64 bytes);

/* commit.c */
int mpool_take_over_bill_locked(const struct mpool_account *account,
				struct mpool_extent *extent);
void mpool_space_drop_stray(struct mpool_space *space, u64 page);

/* space.c */
int mpool_space_init(struct mpool_space *space, u64 id,
		     const struct mempool_config *config);
int mpool_space_commit(struct mpool_space *space);
void mpool_space_retire(struct mpool_space *space);
void mpool_space_destroy(struct mpool_space *space);
int mpool_space_could_fit(const struct mpool_space *space, u64 size, u64 align,
			  u64 at);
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
void mpool_space_split_locked(struct mpool_space *space,
			      struct mpool_extent *extent,
			      struct mpool_extent *tail, u64 start);
u64 mpool_space_round(const struct mpool_space *space, u64 size);

static inline u64 mpool_span_length(struct mpool_span span)
{
	return span.end - span.start;
}

/* Let others have the pool for a moment. */
static inline void mpool_space_pause_relock(struct mpool_space *space)
{
	spin_unlock(&space->lock);
	cond_resched();
	spin_lock(&space->lock);
}

/* Whether a page has ever had a hardware error, or failed to come from swap. */
static inline bool mpool_store_is_damaged(const struct mpool_space *space)
{
	return unlikely(test_bit(AS_EIO, &space->store->f_mapping->flags));
}

static inline bool mpool_space_is_isolated(const struct mpool_space *space)
{
	return space->config.flags & MEMPOOL_POOL_ISOLATED;
}

/* If not, its extents are offsets alone, and its store stays empty. */
static inline bool mpool_space_is_backed(const struct mpool_space *space)
{
	return !(space->config.flags & MEMPOOL_POOL_UNBACKED);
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
