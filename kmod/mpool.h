/* SPDX-License-Identifier: GPL-2.0-only */
/* What the module's files offer one another. */
#ifndef MPOOL_H
#define MPOOL_H

#include <linux/fs.h>
#include <linux/sched.h>
#include <linux/sizes.h>
#include <linux/slab.h>

#include "compat.h"
#include "types.h"

/* Charged to the caller's cgroup; at its limit, fail rather than kill. */
#define MPOOL_GFP_TRY (__GFP_RETRY_MAYFAIL | __GFP_NOWARN)
#define MPOOL_GFP (GFP_KERNEL_ACCOUNT | MPOOL_GFP_TRY)

/* The policy found no place. Unlike a lack of memory, this can be waited out. */
#define MPOOL_NO_ROOM (-EAGAIN)
#define MPOOL_ANYWHERE U64_MAX

/* How many steps a long walk takes before it lets others have the pool. */
#define MPOOL_STRIDE 128

/* main.c */
extern unsigned long mpool_user_limits[MPOOL_RESOURCES];
extern unsigned long mpool_max_blocks, mpool_max_names;

/* user.c */
struct mpool_user *mpool_user_get(enum mpool_resource resource);
void mpool_user_put(struct mpool_user *user, enum mpool_resource resource);
int mpool_user_charge(struct mpool_user *user, enum mpool_resource resource,
		      u64 amount);
void mpool_user_uncharge(struct mpool_user *user, enum mpool_resource resource,
			 u64 amount);

/* config.c */
const struct mpool_policy *mpool_policy(u32 number);
int mpool_config_settle(struct mempool_config *config);
int mpool_class_for(const struct mpool_pool *pool, u64 size);

/* pool.c */
enum mpool_record {
	MPOOL_BLOCK,
	MPOOL_HOLD,
	MPOOL_RUN,
	MPOOL_LABEL,
	MPOOL_CLIENT,
	MPOOL_RECORDS
};

int mpool_records_init(void);
void mpool_records_exit(void);
void *mpool_new(struct mpool_pool *pool, enum mpool_record kind);
void mpool_delete(struct mpool_pool *pool, enum mpool_record kind,
		  void *record);
struct mpool_pool *mpool_pool_create(const char *name,
				     const struct mempool_config *config);
void mpool_pool_put(struct mpool_pool *pool);
bool mpool_pool_permits(const struct mpool_pool *pool, bool write);
bool mpool_pool_is_mine(const struct mpool_pool *pool);
void mpool_pool_name(const struct mpool_pool *pool,
		     char name[MEMPOOL_NAME_SIZE]);

/* registry.c */
int mpool_registry_init(const struct mempool_config *config);
void mpool_registry_exit(void);
struct mpool_pool *mpool_registry_join_default(void);
void mpool_registry_leave(struct mpool_pool *pool, bool member);
struct mpool_pool *mpool_registry_next(u64 from);
int mpool_ioctl_open(struct mpool_call *call);
int mpool_ioctl_remove(struct mpool_call *call);
int mpool_ioctl_list(struct mpool_call *call);

/* client.c */
extern const struct file_operations mpool_fops;
struct file *mpool_client_file(struct mpool_pool *pool, u32 open_flags);
int mpool_check_quota_locked(const struct mpool_client *client, u64 bytes);
int mpool_ioctl_set_name(struct mpool_call *call);

/* ioctl.c */
long mpool_ioctl(struct file *file, unsigned int command, unsigned long arg);
int mpool_respond(struct mpool_call *call);
int mpool_deadline(s64 timeout_ns, ktime_t *deadline);

/* store.c */
enum mpool_fill {
	MPOOL_COMMIT = BIT(0),
	MPOOL_ZERO = BIT(1),
	MPOOL_CUT_PINS = BIT(2),
};

int mpool_store_init(void);
void mpool_store_exit(void);
struct file *mpool_store_create(u64 size);
u64 mpool_store_resident(const struct mpool_pool *pool);
void mpool_store_recount(const struct mpool_pool *pool);
int mpool_store_fill(struct mpool_pool *pool, u64 start, u64 end,
		     unsigned int how);
void mpool_store_punch(struct mpool_pool *pool, u64 start, u64 end);
void mpool_store_revoke(struct mpool_pool *pool, u64 start, u64 end,
			bool cut_pins);

/* space.c */
void mpool_space_init(struct mpool_pool *pool);
int mpool_space_alloc_relock(struct mpool_client *client,
			     struct mpool_extent *extent, u64 size, u64 align,
			     u64 at, bool zero);
int mpool_space_grow_relock(struct mpool_client *client,
			    struct mpool_extent *extent, u64 size, bool zero);
void mpool_space_shrink_relock(struct mpool_pool *pool,
			       struct mpool_extent *extent, u64 size);
void mpool_space_free_relock(struct mpool_pool *pool,
			     struct mpool_extent *extent);
void mpool_space_drop_stray(struct mpool_pool *pool, u64 page);
u64 mpool_space_round(const struct mpool_pool *pool, u64 size);

/* block.c */
struct mpool_place mpool_locate_locked(struct mpool_pool *pool, u64 offset);
bool mpool_is_live_slot(struct mpool_place place, u64 offset);
struct mpool_block *mpool_block_at_locked(struct mpool_pool *pool, u64 offset);
bool mpool_blocks_are_spent_locked(const struct mpool_pool *pool);
void mpool_block_count_locked(struct mpool_pool *pool,
			      const struct mpool_block *block, int sign);
void mpool_block_put_relock(struct mpool_pool *pool, struct mpool_block *block);
u32 mpool_block_state(const struct mpool_block *block,
		      const struct mpool_client *client);
struct mpool_hold *mpool_hold_find(const struct mpool_block *block,
				   const struct mpool_client *client);
struct mpool_hold *mpool_hold_own_relock(struct mpool_client *client,
					 u64 offset);
int mpool_hold_admit_locked(struct mpool_client *client,
			    const struct mpool_block *block);
void mpool_hold_link_locked(struct mpool_hold *hold, struct mpool_block *block,
			    struct mpool_client *client);
void mpool_hold_activate_locked(struct mpool_hold *hold);
void mpool_hold_drop_relock(struct mpool_hold *hold);

/* alloc.c */
int mpool_free(struct mpool_client *client, u64 offset, bool undo);
int mpool_ioctl_alloc(struct mpool_call *call);
int mpool_ioctl_free(struct mpool_call *call);
int mpool_ioctl_resize(struct mpool_call *call);

/* run.c */
void mpool_run_count_locked(struct mpool_pool *pool, struct mpool_run *run,
			    int sign);
struct mpool_run *mpool_run_ready_locked(struct mpool_pool *pool, u64 owner,
					 int class, bool leased);
struct mpool_run *mpool_run_obtain_relock(struct mpool_client *client,
					  int class, u32 slots, u32 most,
					  u64 at);
void mpool_run_disown_relock(struct mpool_pool *pool, struct mpool_run *run);
bool mpool_slot_is_live(const struct mpool_run *run, unsigned int slot);
int mpool_slot_alloc_relock(struct mpool_client *client, int class, bool zero,
			    u64 *offset);
void mpool_slot_free_relock(struct mpool_pool *pool, struct mpool_run *run,
			    unsigned int slot);
void mpool_slot_promote_locked(struct mpool_pool *pool, struct mpool_run *run,
			       unsigned int slot, struct mpool_block *block);
void mpool_slot_return_relock(struct mpool_pool *pool,
			      struct mpool_block *block);

/* lease.c */
bool mpool_lease_sync_relock(struct mpool_client *client);
void mpool_lease_stop_locked(struct mpool_pool *pool, struct mpool_run *run);
int mpool_ioctl_lease(struct mpool_call *call);
int mpool_ioctl_end_lease(struct mpool_call *call);

/* control.c */
void mpool_control_init(struct mpool_client *client);
void mpool_control_destroy(struct mpool_client *client);
u64 mpool_control_size(const struct mpool_pool *pool);
u32 mpool_control_cell_size(u32 slots);
u8 *mpool_control_alloc(struct mpool_client *client, u32 size, u32 *cell);
void mpool_control_free(struct mpool_client *client, u32 cell);
void mpool_control_sync_locked(struct mpool_client *client);
pgoff_t mpool_control_base(const struct mpool_client *client);
vm_fault_t mpool_control_fault(struct mpool_client *client,
			       struct vm_fault *vmf);

/* inbox.c */
__poll_t mpool_poll(struct file *file, struct poll_table_struct *table);
int mpool_ioctl_accept(struct mpool_call *call);
int mpool_ioctl_give(struct mpool_call *call);
int mpool_ioctl_share(struct mpool_call *call);
int mpool_ioctl_receive(struct mpool_call *call);

/* publish.c */
void mpool_unkeep_relock(struct mpool_pool *pool, struct mpool_block *block);
void mpool_drop_kept_data_relock(struct mpool_pool *pool);
int mpool_ioctl_seal(struct mpool_call *call);
int mpool_ioctl_keep(struct mpool_call *call);
int mpool_ioctl_hold(struct mpool_call *call);
int mpool_ioctl_publish(struct mpool_call *call);
int mpool_ioctl_unpublish(struct mpool_call *call);
int mpool_ioctl_lookup(struct mpool_call *call);

/* mmap.c */
int mpool_mmap(struct file *file, struct vm_area_struct *vma);
int mpool_ioctl_reopen(struct mpool_call *call);

/* stats.c */
void mpool_note_peaks_locked(struct mpool_pool *pool);
void mpool_get_stats(struct mpool_pool *pool, struct mempool_stats *stats);
void mpool_get_info(const struct mpool_pool *pool, struct mempool_info *info);
void mpool_describe_client_locked(const struct mpool_client *client,
				  struct mempool_client_info *info);
int mpool_ioctl_info(struct mpool_call *call);
int mpool_ioctl_stats(struct mpool_call *call);
int mpool_ioctl_client(struct mpool_call *call);

/* map.c */
int mpool_ioctl_query(struct mpool_call *call);
int mpool_ioctl_map(struct mpool_call *call);

/* check.c */
int mpool_ioctl_check(struct mpool_call *call);

/* proc.c */
int mpool_proc_init(void);
void mpool_proc_exit(void);

static inline bool mpool_is_isolated(const struct mpool_pool *pool)
{
	return pool->config.flags & MEMPOOL_POOL_ISOLATED;
}

static inline bool mpool_is_observer(const struct mpool_client *client)
{
	return !client->id.value;
}

static inline struct mpool_client *mpool_client_of(const struct mpool_key *key)
{
	return mpool_entry(key, struct mpool_client, id);
}

static inline struct mpool_hold *mpool_hold_of(const struct rb_node *node)
{
	return mpool_entry(node, struct mpool_hold, in_block.node);
}

static inline u64 mpool_slot_offset(const struct mpool_run *run,
				    unsigned int slot)
{
	return run->extent.range.start + (u64)slot * run->slot_size;
}

static inline void mpool_pause_relock(struct mpool_pool *pool)
{
	mutex_unlock(&pool->lock);
	cond_resched();
	mutex_lock(&pool->lock);
}

static inline void mpool_signal_room_locked(struct mpool_pool *pool)
{
	WRITE_ONCE(pool->room, pool->room + 1);
	if (wq_has_sleeper(&pool->room_wait))
		wake_up_all(&pool->room_wait);
}

/*
 * Sleep until @condition holds, a signal comes or @deadline passes. A wait with
 * no deadline starts again after a signal that ran no handler.
 */
#define mpool_wait(queue, condition, deadline)                         \
	((deadline) == KTIME_MAX ?                                     \
		 (wait_event_interruptible(queue, condition) ?         \
			  -ERESTARTNOHAND :                            \
			  0) :                                         \
		 mpool_timed_error(wait_event_interruptible_hrtimeout( \
			 queue, condition,                             \
			 max_t(ktime_t, ktime_sub(deadline, ktime_get()), 0))))

static inline int mpool_timed_error(int err)
{
	if (err == -ETIME)
		return -ETIMEDOUT;
	return err ? -EINTR : 0;
}

#endif /* MPOOL_H */
