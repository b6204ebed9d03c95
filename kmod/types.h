/* SPDX-License-Identifier: GPL-2.0-only */
/* The module's objects. */
#ifndef MPOOL_TYPES_H
#define MPOOL_TYPES_H

#include <linux/kref.h>
#include <linux/list.h>
#include <linux/mutex.h>
#include <linux/overflow.h>
#include <linux/threads.h>
#include <linux/uidgid.h>
#include <linux/wait.h>
#include <linux/xarray.h>

#include "core/heap.h"
#include "index.h"

/**
 * DOC: Locks
 *
 * A lock may be taken while holding one above it, never one below:
 *
 * 1. mmap_lock, or a VMA's lock
 * 2. a folio's lock in the store, or &mpool_control.lock
 * 3. &mpool_pool.lock
 *
 * The registry's lock and the users' lock are taken with none of these held.
 *
 * Faults take &mpool_pool.lock, and an ioctl's argument may lie in the pool. So
 * under that lock nothing touches user memory or locks a folio. Nor is memory
 * allocated under it, so a client stuck in reclaim holds up nobody else.
 *
 * A function named _locked needs &mpool_pool.lock. One named _relock needs it
 * too, and may let go of it for a while.
 */

#define MPOOL_RETAINED_SPANS 16
#define MPOOL_RECENT_SLOTS 32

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
 * struct mpool_space - the address range, and which of its pages are committed
 * @heap: placement
 * @extents: ranges in @heap
 * @covered: bytes above the pool's size in pages that some extent touches
 * @peak_covered: the most of those so far
 * @nr_retained: entries in @retained
 * @retained: free pages that are still committed, with one entry to spare
 * @punches: spans that are being returned to the system
 * @punched: woken when one is done
 */
struct mpool_space {
	struct mpool_heap heap;
	u64 extents;
	u64 covered;
	u64 peak_covered;
	unsigned int nr_retained;
	struct mpool_span retained[MPOOL_RETAINED_SPANS + 1];
	struct list_head punches;
	wait_queue_head_t punched;
};

/**
 * struct mpool_pool - one shared heap
 * @ref: one for the name, one for each open file, and passing ones
 * @id: in the registry by id, while @listed
 * @name: in the registry by name, while @named
 * @listed: can be found; under the registry's lock
 * @named: can be joined by name; under the registry's lock
 * @members: clients that have joined and not left; under the registry's lock
 * @config: the settings, with defaults filled in
 * @uid: owner
 * @gid: group
 * @user: whose limits the pool counts against, or NULL
 * @store: the shmem file that has the pages
 * @metadata: bytes in the records that belong to the pool
 * @lock: guards all that follows, and the pool's clients, blocks and runs
 * @space: placement and commitment
 * @changes: counts changes to what check.c adds up
 * @clients: by id
 * @client_names: by name
 * @labels: published names
 * @ready_runs: runs that have a slot to offer, by owner and class
 * @nr_blocks: every live &struct mpool_block
 * @reserved_blocks: those whose pages are still being committed
 * @room: counts events after which a failed allocation may succeed
 * @room_wait: woken on each
 * @stats: the counters that are kept rather than derived
 */
struct mpool_pool {
	struct kref ref;
	struct mpool_key id;
	struct mpool_name name;
	bool listed;
	bool named;
	unsigned long members;

	struct mempool_config config;
	kuid_t uid;
	kgid_t gid;
	struct mpool_user *user;
	struct file *store;
	atomic64_t metadata;

	struct mutex lock;
	struct mpool_space space;
	u64 changes;
	struct rb_root clients;
	struct rb_root client_names;
	struct rb_root labels;
	struct rb_root ready_runs;
	unsigned long nr_blocks;
	unsigned long reserved_blocks;
	unsigned long room;
	wait_queue_head_t room_wait;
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
 * @runs: the runs that it owns
 * @nr_runs: their number
 * @inbox: holds that it has yet to receive, oldest first
 * @inbox_length: those, and @arriving
 * @inbox_depth: the limit on @inbox_length
 * @arriving: holds that enter the inbox once their giver has lost access
 * @wait: woken when the inbox gains a hold
 * @used_bytes: in its holds and its live slots
 * @used_blocks: their number
 * @cached_bytes: in the rest of its runs
 * @reserved_bytes: being committed for it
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
	struct list_head runs;
	unsigned long nr_runs;
	struct list_head inbox;
	u32 inbox_length;
	u32 inbox_depth;
	u32 arriving;
	wait_queue_head_t wait;

	u64 used_bytes;
	u64 used_blocks;
	u64 cached_bytes;
	u64 reserved_bytes;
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

/* What the policy hands out: a block, or a run of a fast pool. */
struct mpool_extent {
	struct mpool_range range;
	bool is_run;
};

/**
 * struct mpool_block - a block that the kernel tracks holders for
 * @extent: its range, if it came from the policy
 * @in_run: in &mpool_run.blocks by offset, if it was a slot
 * @run: the run that it was a slot of, or NULL
 * @offset: where it starts
 * @size: usable bytes; 0 until they are committed
 * @holds: by client id
 * @refs: holds, names, the pool, and calls that have let go of the pool's lock.
 *	Only the number of tasks bounds the last, so 16 bits would not do
 * @names: published names
 * @kept: the pool holds it
 * @resizing: nothing else may be done to it
 * @read_only: sealing has begun
 * @sealed: sealing is complete: no writable mapping or pin is left
 */
struct mpool_block {
	union {
		struct mpool_extent extent;
		struct mpool_key in_run;
	};
	struct mpool_run *run;
	u64 offset;
	u64 size;
	struct rb_root holds;
	u32 refs;
	u16 names;
	bool kept : 1;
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
 * struct mpool_run - equal slots, carved from one extent
 * @extent: its range
 * @ready: in &mpool_pool.ready_runs, while it has a slot to offer
 * @in_owner: in &mpool_client.runs
 * @owner: holds every live slot that is not in @promoted; NULL for an orphan
 * @blocks: the promoted slots' blocks, by offset
 * @states: the slots' bytes in the owner's control area, while leased
 * @cell: where @states lies in that area
 * @slot_size: the class's size
 * @slots: their number
 * @nr_used: live slots outside @promoted; for a lease, as last counted
 * @nr_promoted: bits in @promoted
 * @refs: the owner, and each of @blocks
 * @class: index in the pool's classes
 * @has_fresh: leased, with slots that the owner has not been told about
 * @used: live slots outside @promoted, unless leased
 * @promoted: slots that are not the owner's to use
 */
struct mpool_run {
	struct mpool_extent extent;
	struct mpool_key ready;
	struct list_head in_owner;
	struct mpool_client *owner;
	struct rb_root blocks;
	u8 *states;
	u32 cell;
	u32 slot_size;
	u16 slots;
	u16 nr_used;
	u16 nr_promoted;
	u16 refs;
	u8 class;
	bool has_fresh;
	DECLARE_BITMAP(used, MEMPOOL_MAX_RUN_SLOTS);
	DECLARE_BITMAP(promoted, MEMPOOL_MAX_RUN_SLOTS);
};

/* A published name. Only @uid and the pool's owner may remove it. */
struct mpool_label {
	struct mpool_name name;
	struct mpool_block *block;
	kuid_t uid;
	bool writable;
};

/**
 * struct mpool_place - what lies at an offset
 * @block: the block that covers it, or NULL
 * @run: the run that covers it, or NULL
 * @slot: the slot of @run; past the last one in the slack at its end
 */
struct mpool_place {
	struct mpool_block *block;
	struct mpool_run *run;
	unsigned int slot;
};

/**
 * struct mpool_call - one ioctl in progress
 * @client: the caller
 * @arg: the kernel's copy of the argument
 * @user: the caller's copy
 * @size: bytes that the two have in common
 */
struct mpool_call {
	struct mpool_client *client;
	void *arg;
	void __user *user;
	size_t size;
};

#endif /* MPOOL_TYPES_H */
