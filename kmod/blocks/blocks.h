/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The blocks layer: pools, their clients, and who holds which block.
 *
 * An extent from the memory layer is one block, or a run of equal slots. A block
 * has a hold for each client that may use it. A slot has none: it belongs to
 * the run's owner, who may lease the run and then hands the slots out itself.
 * Two more kinds of extent have headers of their own: channel.h and shelf.h.
 *
 * Nothing here touches user memory. Where a caller may fail to tell its client
 * the result, the operation comes in two steps or has a way to undo it.
 */
#ifndef MPOOL_BLOCKS_H
#define MPOOL_BLOCKS_H

#include <linux/capability.h>
#include <linux/cred.h>
#include <linux/kref.h>
#include <linux/overflow.h>
#include <linux/poll.h>
#include <linux/threads.h>
#include <linux/uidgid.h>
#include <linux/xarray.h>

#include "index.h"
#include "memory/memory.h"

/* How many steps a long walk takes before it lets others have the pool. */
#define MPOOL_STRIDE 128
#define MPOOL_RECENT_SLOTS 32

#define MPOOL_MAX_CONTROL_SIZE SZ_1G
/* The shelves' tables have the page offsets of a control area for client 0. */
#define MPOOL_TABLES_BASE (MEMPOOL_MAX_POOL >> PAGE_SHIFT)

enum mpool_extent_kind {
	MPOOL_EXTENT_BLOCK,
	MPOOL_EXTENT_RUN,
	MPOOL_EXTENT_TRAY,
	MPOOL_EXTENT_SHELF,
};

/**
 * struct mpool_shelves - a pool's shelves: see shelf.h
 * @tables: NULL, or what they share; it stays while the pool has a client
 * @by_class: the open ones, by class and then by offset
 * @count: their number
 * @dropping: the key of the last one that was looked at for being empty
 * @breaking: the same for being sparse
 */
struct mpool_shelves {
	struct mpool_tables *tables;
	struct rb_root by_class;
	unsigned long count;
	u64 dropping;
	u64 breaking;
};

/**
 * struct mpool_channels - a pool's channels: see channel.h
 * @members: of every channel, by id
 * @by_id: the channels
 * @by_name: those that can be joined
 */
struct mpool_channels {
	struct rb_root members;
	struct rb_root by_id;
	struct rb_root by_name;
};

/**
 * struct mpool_names - the names of a pool's blocks
 * @labels: by name
 * @claims: how many of them have no block
 * @changes: counts what may end a lookup's wait
 * @wait: woken with each of those
 */
struct mpool_names {
	struct rb_root labels;
	unsigned long claims;
	unsigned long changes;
	wait_queue_head_t wait;
};

/**
 * struct mpool_recalls - how far a pool's recalls have come
 * @told: the last ticket that a client has got
 * @fenced: a fence has followed each ticket up to this one
 * @fencing: callers that are in a fence
 */
struct mpool_recalls {
	u64 told;
	u64 fenced;
	unsigned int fencing;
};

/**
 * struct mpool_recall - one client's part in them
 * @leases: how many of its leases are recallable
 * @ticket: not 0 from when it is told until it answers
 * @changes: counts what may have made a lease idle with no answer to follow
 * @swept: @changes as it was when its idle leases were last taken
 * @wanted: somebody waits for what it frees, or did when it last answered
 */
struct mpool_recall {
	unsigned long leases;
	u64 ticket;
	u64 changes;
	u64 swept;
	bool wanted;
};

/**
 * struct mpool_pool - one shared heap
 * @ref: one for the name, one for each open file, and passing ones
 * @in_drafts: among the pools that are being made; under the registry's lock
 * @id: in the registry by id, while @listed
 * @name: in the registry by name, while @named
 * @listed: can be found; under the registry's lock
 * @named: can be joined by name; under the registry's lock
 * @members: clients that have joined and not left; under the registry's lock
 * @retired: nobody can join it any more, and its memory has gone or is going
 * @uid: owner
 * @gid: group
 * @address: where every client maps it, or 0
 * @in_window: its range of such addresses; under that window's lock
 * @space: its memory. The lock there guards all that follows, and the pool's
 *	clients, blocks and runs.
 * @clients: by id
 * @client_names: by name
 * @names: of its blocks
 * @ready_runs: runs that have a slot to offer, by owner and class
 * @sparse_runs: runs that could be broken up
 * @nr_sparse_runs: their number
 * @shelves: its shelves
 * @recalls: of idle leases
 * @channels: its channels
 * @nr_blocks: every live &struct mpool_block
 * @reserved_blocks: those whose pages are still being committed
 * @stats: the counters that are kept rather than derived
 */
struct mpool_pool {
	struct kref ref;
	struct list_head in_drafts;
	struct mpool_key id;
	struct mpool_name name;
	bool listed;
	bool named;
	unsigned long members;
	bool retired;
	kuid_t uid;
	kgid_t gid;
	u64 address;
	struct mpool_range in_window;

	struct mpool_space space;
	struct rb_root clients;
	struct rb_root client_names;
	struct mpool_names names;
	struct rb_root ready_runs;
	struct list_head sparse_runs;
	unsigned long nr_sparse_runs;
	struct mpool_shelves shelves;
	struct mpool_recalls recalls;
	struct mpool_channels channels;
	unsigned long nr_blocks;
	unsigned long reserved_blocks;
	struct mempool_stats stats;
};

/**
 * struct mpool_control - a client's control area
 * @lock: guards the rest, and the area's page table entries
 * @pages: by index in the area
 * @partial: pages with a free cell, for small cells and for large ones
 * @counters: the first page; set once, so it is read without @lock
 */
struct mpool_control {
	struct mutex lock;
	struct xarray pages;
	struct list_head partial[2];
	struct mempool_counter *counters;
};

/* What one client can watch another for. */
enum mpool_event {
	MPOOL_ROOM,
	MPOOL_END,
	MPOOL_EVENTS
};

/**
 * struct mpool_client - one open file description
 * @pool: its pool
 * @id: in &mpool_pool.clients; the value is 0 for an observer
 * @name: in &mpool_pool.client_names, unless empty
 * @pid: the process that opened it
 * @uid: the user that opened it
 * @user: whose limits it counts against, or NULL
 * @writable: may allocate and write
 * @from_device: opened through the device node, so it may reach other pools
 * @closing: its file is being released
 * @control: the state of its leases
 * @holds: every hold, those in the inbox included
 * @labels: its claims and its transient names
 * @runs: the runs that it owns, by offset
 * @recall: of its idle leases
 * @members: those that it has in channels
 * @nr_members: their number
 * @inbox: holds that it has yet to receive, oldest first
 * @inbox_length: those, and holds that enter it once their giver has lost access
 * @inbox_depth: the limit on @inbox_length
 * @watches: its own, by the client that it watches and the event
 * @watchers: the watches on it, by &enum mpool_event
 * @may_give: an inbox that refused it as full has changed since its last give
 * @wait: woken when the inbox gains an entry, and when @may_give is set
 * @account: its bytes
 * @used_blocks: its holds and its live slots
 * @allocs: made by ioctl
 * @frees: made by ioctl
 * @fast_allocs: as last read from the control area
 * @fast_frees: the same
 * @class_slots: slots in its runs, by class
 * @nr_recent: entries in @recent
 * @recent: slots freed by ioctl, oldest first; hints, checked before use
 */
struct mpool_client {
	struct mpool_pool *pool;
	struct mpool_key id;
	struct mpool_name name;
	struct pid *pid;
	kuid_t uid;
	struct mpool_user *user;
	bool writable;
	bool from_device;
	bool closing;
	struct mpool_control control;

	struct list_head holds;
	struct list_head labels;
	struct rb_root runs;
	struct mpool_recall recall;
	struct list_head members;
	u32 nr_members;
	struct list_head inbox;
	u32 inbox_length;
	u32 inbox_depth;
	struct rb_root watches;
	struct list_head watchers[MPOOL_EVENTS];
	bool may_give;
	wait_queue_head_t wait;

	struct mpool_account account;
	u64 used_blocks;
	u64 allocs;
	u64 frees;
	u64 fast_allocs;
	u64 fast_frees;

	u32 class_slots[MEMPOOL_MAX_CLASSES];
	unsigned int nr_recent;
	struct mpool_recent {
		u64 offset : 56;
		u64 class : 8;
	} recent[MPOOL_RECENT_SLOTS];
};

/**
 * struct mpool_block - a block that the kernel tracks holders for
 * @extent: its range, if it came from the policy
 * @in_run: in &mpool_run.blocks or &mpool_shelf.blocks by offset, if it was a slot
 * @shelf: the shelf that it is a slot of, if @shelved
 * @run: the run that it was a slot of, or NULL
 * @offset: where it starts
 * @size: usable bytes; 0 until they are committed
 * @holds: by client id
 * @refs: holds, names, the pool, and calls that have let go of the pool's lock.
 *	Only the number of tasks bounds the last, so 16 bits would not do
 * @names: published names
 * @kept: the pool holds it
 * @born_kept: it was allocated so, and no client has ever had to hold it
 * @shelved: it is a slot of a shelf
 * @piece: it was a slot, and got its @extent when the rest was broken up
 * @resizing: nothing else may be done to it
 * @read_only: sealing has begun
 * @sealed: sealing is complete: no writable mapping or pin is left
 */
struct mpool_block {
	union {
		struct mpool_extent extent;
		struct {
			struct mpool_key in_run;
			struct mpool_shelf *shelf;
		};
	};
	struct mpool_run *run;
	u64 offset;
	u64 size;
	struct rb_root holds;
	u32 refs;
	u16 names;
	bool kept : 1;
	bool born_kept : 1;
	bool shelved : 1;
	bool piece : 1;
	bool resizing : 1;
	bool read_only : 1;
	bool sealed : 1;
};

static_assert(MEMPOOL_MAX_HOLDERS + PID_MAX_LIMIT <=
	      type_max(typeof_member(struct mpool_block, refs)));

/**
 * struct mpool_hold - one client's claim on one block
 * @in_block: in &mpool_block.holds
 * @in_client: in &mpool_client.holds
 * @in_inbox: in &mpool_client.inbox, while @queued
 * @block: the block
 * @client: the client
 * @sender: who sent it
 * @tag: the sender's tag
 * @count: frees that it takes to let go: one for each receipt or lookup
 * @queued: not received yet, so it grants nothing
 * @writable: grants writing, unless the block is sealed
 */
struct mpool_hold {
	struct mpool_key in_block;
	struct list_head in_client;
	struct list_head in_inbox;
	struct mpool_block *block;
	struct mpool_client *client;
	u64 sender;
	u64 tag;
	u32 count;
	bool queued;
	bool writable;
};

/**
 * struct mpool_watch - one client's wish to hear of another
 * @in_watcher: in &mpool_client.watches
 * @in_target: in &mpool_client.watchers
 * @notice: a hold on no block, whose client is the watcher and whose sender the
 *	other. At the other's end it goes into the watcher's inbox.
 */
struct mpool_watch {
	struct mpool_key in_watcher;
	struct list_head in_target;
	struct mpool_hold notice;
};

/**
 * struct mpool_run - equal slots, carved from one extent
 * @extent: its range
 * @ready: in &mpool_pool.ready_runs, while it has a slot to offer
 * @in_owner: in &mpool_client.runs
 * @in_sparse: in &mpool_pool.sparse_runs, while it could be broken up
 * @owner: holds every live slot that is not in @promoted; NULL for an orphan
 * @blocks: the promoted slots' blocks, by offset
 * @states: the slots' bytes in the owner's control area, while leased
 * @cell: where @states lies in that area
 * @slot_size: the class's size
 * @slots: their number
 * @nr_used: live slots outside @promoted; for a lease, as last counted
 * @nr_promoted: bits in @promoted
 * @nr_parked: slots that are free, but that its owner's quota has no room for
 * @refs: the owner, and each of @blocks
 * @class: index in the pool's classes
 * @has_fresh: leased, with slots that the owner has not been told about
 * @recallable: leased, and the kernel may end that when no slot is live
 * @used: outside @promoted the live slots, unless leased; inside it the parked ones
 * @promoted: slots that are not the owner's to use
 */
struct mpool_run {
	struct mpool_extent extent;
	struct mpool_key ready;
	struct mpool_key in_owner;
	struct list_head in_sparse;
	struct mpool_client *owner;
	struct rb_root blocks;
	u8 *states;
	u32 cell;
	u32 slot_size;
	u16 slots;
	u16 nr_used;
	u16 nr_promoted;
	u16 nr_parked;
	u16 refs;
	u8 class;
	bool has_fresh;
	bool recallable;
	DECLARE_BITMAP(used, MEMPOOL_MAX_RUN_SLOTS);
	DECLARE_BITMAP(promoted, MEMPOOL_MAX_RUN_SLOTS);
};

/**
 * struct mpool_run_walk - a place among a client's runs that survives a pause
 * @client: its id
 * @from: the lowest offset that is yet to come
 * @steps: runs so far
 * @last: the latest of them, or NULL if the caller has unlocked the pool since
 */
struct mpool_run_walk {
	u64 client;
	u64 from;
	unsigned int steps;
	struct mpool_run *last;
};

/**
 * struct mpool_label - a block's name, or a claim to a name
 * @name: in &mpool_names.labels
 * @in_publisher: in &mpool_client.labels, if it ends with its publisher
 * @block: the block; NULL for a claim
 * @publisher: the client's id
 * @uid: who may remove it, beside the pool's owner
 * @flags: as &mempool_name_info.name_flags
 */
struct mpool_label {
	struct mpool_name name;
	struct list_head in_publisher;
	struct mpool_block *block;
	u64 publisher;
	kuid_t uid;
	u32 flags;
};

/**
 * struct mpool_place - what lies at an offset
 * @block: the block that covers it, or NULL
 * @run: the run that covers it, or NULL
 * @tray: the tray that covers it, or NULL
 * @shelf: the shelf that covers it, or NULL
 * @slot: the slot of one of those three; past the last one in the slack at its end
 */
struct mpool_place {
	struct mpool_block *block;
	struct mpool_run *run;
	struct mpool_tray *tray;
	struct mpool_shelf *shelf;
	unsigned int slot;
};

/* records.c */
enum mpool_record {
	MPOOL_BLOCK,
	MPOOL_HOLD,
	MPOOL_RUN,
	MPOOL_LABEL,
	MPOOL_CLIENT,
	MPOOL_WATCH,
	MPOOL_CHANNEL,
	MPOOL_MEMBER,
	MPOOL_LANE,
	MPOOL_TRAY,
	MPOOL_SHELF,
	MPOOL_TABLES,
	MPOOL_RECORDS
};

extern struct kmem_cache *mpool_caches[MPOOL_RECORDS];

int mpool_records_init(void);
void mpool_records_exit(void);

/* place.c */
struct mpool_place mpool_locate_locked(struct mpool_pool *pool, u64 offset);
bool mpool_is_live_slot(struct mpool_place place, u64 offset);
struct mpool_block *mpool_block_at_locked(struct mpool_pool *pool, u64 offset);
bool mpool_slot_is_live(const struct mpool_run *run, unsigned int slot);

/* control.c */
void mpool_control_init(struct mpool_client *client);
void mpool_control_destroy(struct mpool_client *client);
u64 mpool_control_size(const struct mpool_pool *pool);
u32 mpool_control_cell_size(u32 slots);
int mpool_control_prepare(struct mpool_client *client);
u8 *mpool_control_alloc(struct mpool_client *client, u32 size, u32 *cell);
void mpool_control_free(struct mpool_client *client, u32 cell);
void mpool_control_retire_locked(struct mpool_client *client, u32 cell);
void mpool_control_free_retired(struct mpool_client *client);
void mpool_control_set_recall_locked(struct mpool_client *client, bool recall);
void mpool_control_sync_locked(struct mpool_client *client);
pgoff_t mpool_control_base(const struct mpool_client *client);
vm_fault_t mpool_control_fault(struct mpool_client *client,
			       struct vm_fault *vmf);

/* run.c */
void mpool_run_count_locked(struct mpool_pool *pool, struct mpool_run *run,
			    int sign);
struct mpool_run *mpool_run_ready_locked(struct mpool_pool *pool, u64 owner,
					 int class, bool leased);
struct mpool_run *mpool_next_run_relock(struct mpool_pool *pool,
					struct mpool_run_walk *walk);
void mpool_set_recallable_locked(struct mpool_run *run, bool recallable);
struct mpool_run *mpool_run_obtain_relock(struct mpool_client *client,
					  int class, u32 slots, u32 most,
					  u64 at);
void mpool_run_disown_relock(struct mpool_pool *pool, struct mpool_run *run);
bool mpool_run_end_locked(struct mpool_pool *pool, struct mpool_run *run);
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
int mpool_lease(struct mpool_client *client, struct mempool_ioc_lease *arg);
void mpool_lease_undo(struct mpool_client *client, u64 offset, bool renewed);
int mpool_end_lease(struct mpool_client *client, u64 offset);

/* recall.c */
bool mpool_recall_relock(struct mpool_pool *pool, u64 only);
void mpool_want_room(struct mpool_pool *pool, u64 only, unsigned long room,
		     ktime_t deadline);
int mpool_heed(struct mpool_client *client);

/* block.c */
extern unsigned long mpool_max_blocks;

bool mpool_blocks_are_spent_locked(const struct mpool_pool *pool);
void mpool_block_count_locked(struct mpool_pool *pool,
			      const struct mpool_block *block, int sign);
void mpool_count_kept_data(struct mpool_pool *pool, u64 *counter, int sign);
void mpool_block_start_kept_locked(struct mpool_pool *pool,
				   struct mpool_block *block);
void mpool_block_shelve_locked(struct mpool_pool *pool,
			       struct mpool_block *block);
void mpool_block_put_relock(struct mpool_pool *pool, struct mpool_block *block);
void mpool_unkeep_relock(struct mpool_pool *pool, struct mpool_block *block);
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

/* kept.c */
struct mpool_block *mpool_kept_block_relock(struct mpool_client *client,
					    u64 offset);
struct mpool_block *mpool_block_to_share_relock(struct mpool_client *client,
						u64 offset, bool *writable);

/* publish.c */
int mpool_seal(struct mpool_client *client, u64 offset);
int mpool_keep(struct mpool_client *client, u64 offset);
int mpool_hold_add_locked(struct mpool_client *client,
			  struct mpool_block *block, struct mpool_hold *spare,
			  bool writable);
int mpool_hold(struct mpool_client *client, u64 offset);
void mpool_drop_kept_data_relock(struct mpool_pool *pool);

/* alloc.c */
int mpool_alloc(struct mpool_client *client, struct mempool_ioc_alloc *arg);
void mpool_alloc_undo(struct mpool_client *client, u64 offset);
int mpool_free(struct mpool_client *client, u64 offset);
int mpool_resize(struct mpool_client *client,
		 const struct mempool_ioc_resize *arg);

/* watch.c */
void mpool_inbox_changed_locked(struct mpool_client *client);
void mpool_watch_inbox_relock(struct mpool_client *watcher, u64 id);
int mpool_watch(struct mpool_client *watcher,
		const struct mempool_ioc_watch *arg);
void mpool_notice_delete(struct mpool_hold *notice);
void mpool_watches_end_relock(struct mpool_client *client);

/* inbox.c */
int mpool_accept(struct mpool_client *client, u32 depth);
int mpool_send(struct mpool_client *from, const struct mempool_ioc_send *arg,
	       bool give);
struct mpool_hold *mpool_receive_begin(struct mpool_client *client,
				       struct mempool_ioc_receive *arg);
void mpool_receive_end(struct mpool_hold *hold, bool told);

/* room.c */
bool mpool_find_room_relock(struct mpool_client *client, int err,
			    unsigned int *tries);
bool mpool_find_place_relock(struct mpool_client *client, u64 size, u64 align,
			     int err, unsigned int *tries);
int mpool_trim(struct mpool_client *client);

/* names.c */
extern unsigned long mpool_max_names;

int mpool_publish(struct mpool_client *client,
		  const struct mempool_ioc_publish *arg);
int mpool_unpublish(struct mpool_client *client,
		    const struct mempool_ioc_name *arg);
struct mpool_block *mpool_lookup_begin(struct mpool_client *client,
				       struct mempool_ioc_publish *arg);
void mpool_lookup_end(struct mpool_client *client, struct mpool_block *block,
		      bool writable, bool told);
int mpool_next_name(struct mpool_client *client,
		    struct mempool_name_info *info);
void mpool_names_end_relock(struct mpool_client *client);
void mpool_drop_names_relock(struct mpool_pool *pool);

/* client.c */
struct mpool_client *mpool_client_create(struct mpool_pool *pool, u32 flags);
void mpool_client_destroy(struct mpool_client *client);
int mpool_client_set_name(struct mpool_client *client, const char *name);

/* address.c */
void mpool_addresses_init(void);
int mpool_address_take(struct mpool_pool *pool);
void mpool_address_return(struct mpool_pool *pool);

/* pool.c */
struct mpool_pool *mpool_pool_draft(const char *name,
				    const struct mempool_config *config);
struct mpool_pool *mpool_pool_create(const char *name,
				     const struct mempool_config *config);
void mpool_pool_retire(struct mpool_pool *pool);
void mpool_pool_put(struct mpool_pool *pool);
bool mpool_pool_matches(const struct mpool_pool *pool,
			const struct mempool_config *config);
bool mpool_pool_permits(const struct mpool_pool *pool, bool write);
void mpool_pool_name(const struct mpool_pool *pool,
		     char name[MEMPOOL_NAME_SIZE]);

/* registry.c */
int mpool_registry_init(const struct mempool_config *config);
void mpool_registry_exit(void);
struct mpool_pool *mpool_registry_draft(const char *name,
					const struct mempool_config *config);
bool mpool_registry_add(struct mpool_pool *pool);
int mpool_registry_remove(const char *name, struct mpool_pool *successor);
void mpool_registry_rejoin(struct mpool_pool *pool, bool member);
struct mpool_pool *mpool_registry_join(const char *name,
				       const struct mempool_config *config,
				       u32 flags);
struct mpool_pool *mpool_registry_join_default(void);
void mpool_registry_leave(struct mpool_pool *pool, bool member);
struct mpool_pool *mpool_registry_next(u64 from);

static inline void mpool_lock(struct mpool_pool *pool)
{
	spin_lock(&pool->space.lock);
}

static inline void mpool_unlock(struct mpool_pool *pool)
{
	spin_unlock(&pool->space.lock);
}

static inline void mpool_pause_relock(struct mpool_pool *pool)
{
	mpool_space_pause_relock(&pool->space);
}

/* A zeroed record that counts against @client's limit on bytes, or an ERR_PTR(). */
static inline void *mpool_new_for(struct mpool_client *client,
				  enum mpool_record kind)
{
	return mpool_record_new(client->account.space, mpool_caches[kind],
				client->account.payer);
}

/* The same for a kind that another limit bounds, but NULL if it fails. */
static inline void *mpool_new(struct mpool_pool *pool, enum mpool_record kind)
{
	void *record = mpool_record_new(&pool->space, mpool_caches[kind], NULL);

	return IS_ERR(record) ? NULL : record;
}

static inline void mpool_delete(struct mpool_pool *pool, enum mpool_record kind,
				void *record)
{
	mpool_record_delete(&pool->space, mpool_caches[kind], record);
}

/* Kept memory counts against no quota, though no one extent may exceed it. */
static inline struct mpool_account
mpool_account_for_kept(const struct mpool_client *client)
{
	return (struct mpool_account){ .space = client->account.space,
				       .id = client->account.id,
				       .payer = client->account.payer };
}

static inline bool mpool_pool_is_mine(const struct mpool_pool *pool)
{
	return uid_eq(current_fsuid(), pool->uid) || capable(CAP_FOWNER);
}

static inline bool mpool_wants_write(u32 open_flags)
{
	return !(open_flags & (MEMPOOL_OPEN_READ_ONLY | MEMPOOL_OPEN_OBSERVE));
}

static inline bool mpool_is_isolated(const struct mpool_pool *pool)
{
	return mpool_space_is_isolated(&pool->space);
}

static inline bool mpool_is_observer(const struct mpool_client *client)
{
	return !client->id.value;
}

static inline struct mpool_client *mpool_client_of(const struct mpool_key *key)
{
	return mpool_entry(key, struct mpool_client, id);
}

/* The client with this id, unless it has begun to end. */
static inline struct mpool_client *mpool_find_receiver(struct mpool_pool *pool,
						       u64 id)
{
	struct mpool_client *client =
		mpool_client_of(mpool_key_find(&pool->clients, id));

	return client && !client->closing ? client : NULL;
}

/* Put a queued hold, or a notice, last in its client's inbox. */
static inline void mpool_deliver_locked(struct mpool_hold *hold)
{
	list_add_tail(&hold->in_inbox, &hold->client->inbox);
	wake_up_poll(&hold->client->wait, EPOLLIN | EPOLLRDNORM);
}

static inline struct mpool_hold *mpool_hold_of(const struct rb_node *node)
{
	return mpool_entry(node, struct mpool_hold, in_block.node);
}

static inline struct mpool_run *mpool_owned_run(const struct mpool_key *key)
{
	return mpool_entry(key, struct mpool_run, in_owner);
}

/* Whose caches can help a call that has ended with @err: an id, or 0 for all. */
static inline u64 mpool_whose_room(const struct mpool_client *client, int err)
{
	return err == -EDQUOT ? client->id.value : 0;
}

static inline u64 mpool_slot_offset(const struct mpool_run *run,
				    unsigned int slot)
{
	return run->extent.range.start + (u64)slot * run->slot_size;
}

#endif /* MPOOL_BLOCKS_H */
