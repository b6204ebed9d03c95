/* SPDX-License-Identifier: GPL-2.0-only WITH Linux-syscall-note */
/*
 * The interface of /dev/mempool. mempool(4) lists what each errno means.
 *
 * Every argument starts with argsz, its own size, so that it can grow. The
 * kernel reads a shorter argument as if it ended in zeroes, accepts a longer
 * one whose tail is zero, and writes back no more than argsz bytes. Unknown
 * flags and non-zero reserved fields are refused. Layouts are the same for
 * 32-bit and 64-bit callers.
 */
#ifndef _UAPI_MEMPOOL_IOCTL_H
#define _UAPI_MEMPOOL_IOCTL_H

#include <linux/ioctl.h>
#include <linux/types.h>

#define MEMPOOL_DEVICE "/dev/mempool"
#define MEMPOOL_DEFAULT_NAME "default"

/* A name is 1 to 63 of [A-Za-z0-9_.-] and starts with neither '.' nor '-'. */
#define MEMPOOL_NAME_SIZE 64

#define MEMPOOL_MIN_ALIGN 16
#define MEMPOOL_MAX_ALIGN (1 << 21)
#define MEMPOOL_HUGE_PAGE (1 << 21)
#define MEMPOOL_MAX_POOL (1ULL << 40)
#define MEMPOOL_MAX_CLASSES 128
#define MEMPOOL_MAX_CLASS_SIZE (1 << 20)
#define MEMPOOL_MAX_HOLDERS 4096
#define MEMPOOL_MAX_INBOX 65536
#define MEMPOOL_MAX_BATCH 1024
#define MEMPOOL_ORDERS 48

/* For any timeout_ns. Zero means do not wait. */
#define MEMPOOL_FOREVER (-1LL)

enum mempool_policy {
	MEMPOOL_BEST_FIT = 0,
	MEMPOOL_FIRST_FIT = 1,
	MEMPOOL_BUDDY = 2,
};

/**
 * enum mempool_pool_flags - properties of a pool
 * @MEMPOOL_POOL_ISOLATED: page tables enforce who holds what
 * @MEMPOOL_POOL_TRANSIENT: the pool goes when its last client leaves
 * @MEMPOOL_POOL_NO_FAST_POOLS: every call reaches the policy
 * @MEMPOOL_POOL_SET_GID: use &mempool_config.gid, not the creator's group
 * @MEMPOOL_POOL_TUNED_CLASSES: the classes are the tuned default list; implied
 *	by giving none
 * @MEMPOOL_POOL_LOCKED: the pages never swap; they count against the creator's
 *	RLIMIT_MEMLOCK
 * @MEMPOOL_POOL_HUGE: commit memory in units of %MEMPOOL_HUGE_PAGE, as huge pages
 *	where they can be had; not for an isolated pool
 * @MEMPOOL_POOL_SAME_ADDRESS: every client maps the pool at &mempool_info.address,
 *	so plain pointers work in it
 * @MEMPOOL_POOL_UNBACKED: the pool places offsets and has no pages, for a client
 *	that keeps the bytes elsewhere; not with a size, nor isolated, locked, huge
 *	or at one address
 */
enum mempool_pool_flags {
	MEMPOOL_POOL_ISOLATED = 1 << 0,
	MEMPOOL_POOL_TRANSIENT = 1 << 1,
	MEMPOOL_POOL_NO_FAST_POOLS = 1 << 2,
	MEMPOOL_POOL_SET_GID = 1 << 3,
	MEMPOOL_POOL_TUNED_CLASSES = 1 << 4,
	MEMPOOL_POOL_LOCKED = 1 << 5,
	MEMPOOL_POOL_HUGE = 1 << 6,
	MEMPOOL_POOL_SAME_ADDRESS = 1 << 7,
	MEMPOOL_POOL_UNBACKED = 1 << 8,
};

/**
 * struct mempool_config - how to make a pool; zero selects each default
 * @argsz: size of this structure
 * @flags: &enum mempool_pool_flags
 * @size: bytes committed at creation, which stay
 * @max: bytes the pool may grow to; 1 GiB, or @size if larger, by default
 * @quota: bytes that one client may hold; no limit by default
 * @policy: &enum mempool_policy
 * @mode: permission bits, as for a file; 0600 by default. No umask applies.
 * @gid: group, with %MEMPOOL_POOL_SET_GID
 * @class_count: entries in @classes; a tuned list by default
 * @classes: block sizes of the fast pools, in any order
 */
struct mempool_config {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 size;
	__aligned_u64 max;
	__aligned_u64 quota;
	__u32 policy;
	__u32 mode;
	__u32 gid;
	__u32 class_count;
	__u32 classes[MEMPOOL_MAX_CLASSES];
};

/**
 * enum mempool_open_flags - how to join a pool
 * @MEMPOOL_OPEN_READ_ONLY: receive, look up and read, nothing more
 * @MEMPOOL_OPEN_OBSERVE: read statistics and maps only. An observer is not a
 *	client: it is not counted, holds nothing and cannot map the pool.
 * @MEMPOOL_OPEN_INHERIT: leave the descriptor open across exec
 * @MEMPOOL_OPEN_EXCL: when creating, fail if the name exists
 * @MEMPOOL_OPEN_EXACT: when creating, fail if the name exists with any other
 *	settings. Without it, only a pool fails that lacks the isolation or the
 *	one address asked for.
 */
enum mempool_open_flags {
	MEMPOOL_OPEN_READ_ONLY = 1 << 0,
	MEMPOOL_OPEN_OBSERVE = 1 << 1,
	MEMPOOL_OPEN_INHERIT = 1 << 2,
	MEMPOOL_OPEN_EXCL = 1 << 3,
	MEMPOOL_OPEN_EXACT = 1 << 4,
};

/**
 * struct mempool_ioc_open - MEMPOOL_IOC_OPEN: returns a new client's descriptor
 * @argsz: size of this structure
 * @flags: &enum mempool_open_flags
 * @config: address of a &struct mempool_config to create the pool with if it
 *	does not exist, or 0
 * @name: the pool. Empty with @config: a new anonymous pool. Empty without:
 *	this descriptor's pool, with no more rights than this descriptor has.
 *	An observer may also name any pool as '@' and its decimal id.
 */
struct mempool_ioc_open {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 config;
	char name[MEMPOOL_NAME_SIZE];
};

/**
 * struct mempool_ioc_name - an argument that is only a name
 * @argsz: size of this structure
 * @flags: zero; for MEMPOOL_IOC_UNPUBLISH also %MEMPOOL_NAME_CLAIM
 * @name: for MEMPOOL_IOC_REMOVE a pool's, for MEMPOOL_IOC_UNPUBLISH a block's,
 *	for MEMPOOL_IOC_SET_NAME the caller's new one, or empty to have none
 */
struct mempool_ioc_name {
	__u32 argsz;
	__u32 flags;
	char name[MEMPOOL_NAME_SIZE];
};

/**
 * struct mempool_ioc_list - MEMPOOL_IOC_LIST: the next pool the caller may see
 * @argsz: size of this structure
 * @flags: must be zero
 * @pool: in: 0 or the previous answer; out: the next higher id
 * @name: out: a name that an observer can open
 */
struct mempool_ioc_list {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 pool;
	char name[MEMPOOL_NAME_SIZE];
};

/**
 * struct mempool_info - MEMPOOL_IOC_INFO: what never changes about a pool
 * @argsz: size of this structure
 * @flags: must be zero
 * @pool: the pool's id, never reused
 * @client: the caller's id, never reused; 0 for an observer
 * @size: bytes that stay committed
 * @max: length of the pool's address range
 * @quota: bytes that one client may hold, or 0
 * @control_size: length of the caller's control area
 * @pool_flags: &enum mempool_pool_flags
 * @open_flags: the caller's %MEMPOOL_OPEN_READ_ONLY and %MEMPOOL_OPEN_OBSERVE
 * @policy: &enum mempool_policy
 * @mode: permission bits
 * @uid: owner
 * @gid: group
 * @page_size: the size of an ordinary page
 * @class_count: entries in @classes
 * @name: its name, or '@' and its id if it has none
 * @classes: block sizes of the fast pools, ascending
 * @address: with %MEMPOOL_POOL_SAME_ADDRESS, where offset 0 is mapped; else 0
 */
struct mempool_info {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 pool;
	__aligned_u64 client;
	__aligned_u64 size;
	__aligned_u64 max;
	__aligned_u64 quota;
	__aligned_u64 control_size;
	__u32 pool_flags;
	__u32 open_flags;
	__u32 policy;
	__u32 mode;
	__u32 uid;
	__u32 gid;
	__u32 page_size;
	__u32 class_count;
	char name[MEMPOOL_NAME_SIZE];
	__u32 classes[MEMPOOL_MAX_CLASSES];
	__aligned_u64 address;
};

/**
 * struct mempool_stats - MEMPOOL_IOC_STATS: a pool's counters
 * @argsz: size of this structure
 * @flags: must be zero
 * @clients: clients now
 * @used_bytes: bytes in live blocks
 * @used_blocks: live blocks
 * @cached_bytes: bytes that fast pools have taken and not handed out
 * @free_bytes: bytes that the policy has; the three add up to max
 * @free_blocks: separate free ranges
 * @largest_free_bytes: the longest of them
 * @fragmentation_ppm: millionths that are free of the bytes below the end of the
 *	highest used or cached range; 0 for an empty pool
 * @peak_bytes: highest @used_bytes plus @cached_bytes so far
 * @kept_blocks: blocks that the pool holds
 * @names: published names
 * @resident_bytes: committed memory, in RAM or in swap
 * @metadata_bytes: the module's records for this pool, with control areas
 * @peak_footprint_bytes: highest @resident_bytes plus @metadata_bytes so far
 * @allocs: allocations so far
 * @frees: frees so far; a client's end is not counted
 * @fast_allocs: the part of @allocs that clients report from leases and shelves
 * @fast_frees: the same for @frees
 * @failures: allocations that found no room
 * @refused_frees: frees that were refused
 * @free_orders: buddy only: free blocks of 2^index bytes
 * @warm_bytes: the part of @resident_bytes that is free and will go back to the
 *	system unless it is used again; 0 from release 1.0
 */
struct mempool_stats {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 clients;
	__aligned_u64 used_bytes;
	__aligned_u64 used_blocks;
	__aligned_u64 cached_bytes;
	__aligned_u64 free_bytes;
	__aligned_u64 free_blocks;
	__aligned_u64 largest_free_bytes;
	__aligned_u64 fragmentation_ppm;
	__aligned_u64 peak_bytes;
	__aligned_u64 kept_blocks;
	__aligned_u64 names;
	__aligned_u64 resident_bytes;
	__aligned_u64 metadata_bytes;
	__aligned_u64 peak_footprint_bytes;
	__aligned_u64 allocs;
	__aligned_u64 frees;
	__aligned_u64 fast_allocs;
	__aligned_u64 fast_frees;
	__aligned_u64 failures;
	__aligned_u64 refused_frees;
	__aligned_u64 free_orders[MEMPOOL_ORDERS];
	__aligned_u64 warm_bytes;
};

/* Describe the client with the next higher id. */
#define MEMPOOL_CLIENT_NEXT (1 << 0)

/**
 * struct mempool_client_info - MEMPOOL_IOC_CLIENT: who holds how much
 * @argsz: size of this structure
 * @flags: 0 or %MEMPOOL_CLIENT_NEXT
 * @client: in and out: the client's id
 * @used_bytes: bytes in the blocks that it holds, its inbox included
 * @used_blocks: their number
 * @cached_bytes: bytes that its fast pools have not handed out
 * @allocs: its allocations so far
 * @frees: its frees so far
 * @pid: the process that opened it, as the caller sees it, or 0
 * @uid: the user that opened it
 * @inbox: blocks that wait for it
 * @inbox_depth: how many may wait
 * @name: in: if not empty, find the client by this and not by id; out: its name
 */
struct mempool_client_info {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 client;
	__aligned_u64 used_bytes;
	__aligned_u64 used_blocks;
	__aligned_u64 cached_bytes;
	__aligned_u64 allocs;
	__aligned_u64 frees;
	__u32 pid;
	__u32 uid;
	__u32 inbox;
	__u32 inbox_depth;
	char name[MEMPOOL_NAME_SIZE];
};

/**
 * enum mempool_alloc_flags - how to allocate
 * @MEMPOOL_ALLOC_ZERO: fill the block with zeroes
 * @MEMPOOL_ALLOC_DIRECT: take it from the policy, past the fast pools. In an
 *	isolated pool it then has whole pages, so it can be passed on.
 * @MEMPOOL_ALLOC_AT: take it from the policy at exactly this offset
 * @MEMPOOL_ALLOC_KEPT: the pool holds it from the start, and the caller does not.
 *	While it is kept, any writer may also share or publish it.
 */
enum mempool_alloc_flags {
	MEMPOOL_ALLOC_ZERO = 1 << 0,
	MEMPOOL_ALLOC_DIRECT = 1 << 1,
	MEMPOOL_ALLOC_AT = 1 << 2,
	MEMPOOL_ALLOC_KEPT = 1 << 3,
};

/**
 * struct mempool_ioc_alloc - MEMPOOL_IOC_ALLOC
 * @argsz: size of this structure
 * @flags: &enum mempool_alloc_flags
 * @size: in: bytes wanted, where 0 counts as 1; out: usable bytes
 * @alignment: 0, or a power of two up to %MEMPOOL_MAX_ALIGN
 * @timeout_ns: how long to wait for room in the pool or the quota
 * @offset: out, and in with %MEMPOOL_ALLOC_AT: the block
 */
struct mempool_ioc_alloc {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 size;
	__aligned_u64 alignment;
	__s64 timeout_ns;
	__aligned_u64 offset;
};

/* Return 1, not 0, if the caller could have freed it by itself: see "Shelves". */
#define MEMPOOL_FREE_REPORT (1 << 0)

/**
 * struct mempool_ioc_offset - an argument that is only an offset
 * @argsz: size of this structure
 * @flags: zero; for MEMPOOL_IOC_FREE also %MEMPOOL_FREE_REPORT
 * @offset: the block for MEMPOOL_IOC_FREE, _SEAL, _KEEP and _HOLD; the run for
 *	MEMPOOL_IOC_END_LEASE
 */
struct mempool_ioc_offset {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 offset;
};

/**
 * struct mempool_ioc_resize - MEMPOOL_IOC_RESIZE: grow or shrink in place
 * @argsz: size of this structure
 * @flags: 0, or %MEMPOOL_ALLOC_ZERO to clear the usable bytes that are added
 * @offset: a block that the caller alone holds
 * @size: bytes wanted
 */
struct mempool_ioc_resize {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 offset;
	__aligned_u64 size;
};

/**
 * enum mempool_block_state - what is known of a range; none set means free
 * @MEMPOOL_BLOCK_USED: a live block
 * @MEMPOOL_BLOCK_CACHED: taken from the policy but not handed out
 * @MEMPOOL_BLOCK_HELD: the caller holds it
 * @MEMPOOL_BLOCK_WRITABLE: the caller may write to it
 * @MEMPOOL_BLOCK_SEALED: read-only for good
 * @MEMPOOL_BLOCK_KEPT: the pool holds it
 * @MEMPOOL_BLOCK_PUBLISHED: a name holds it
 * @MEMPOOL_BLOCK_CHANNEL: a slot of a channel's sender, used or cached
 * @MEMPOOL_CLIENT_ENDED: on receipt: no block, but the end of a watched client
 */
enum mempool_block_state {
	MEMPOOL_BLOCK_USED = 1 << 0,
	MEMPOOL_BLOCK_CACHED = 1 << 1,
	MEMPOOL_BLOCK_HELD = 1 << 2,
	MEMPOOL_BLOCK_WRITABLE = 1 << 3,
	MEMPOOL_BLOCK_SEALED = 1 << 4,
	MEMPOOL_BLOCK_KEPT = 1 << 5,
	MEMPOOL_BLOCK_PUBLISHED = 1 << 6,
	MEMPOOL_BLOCK_CHANNEL = 1 << 7,
	MEMPOOL_CLIENT_ENDED = 1 << 8,
};

/**
 * struct mempool_block - MEMPOOL_IOC_QUERY, and an entry of a map
 * @argsz: size of this structure
 * @flags: must be zero
 * @offset: in for MEMPOOL_IOC_QUERY: where it starts
 * @size: usable bytes
 * @client: the lowest id among the clients that hold or cache it, or 0
 * @holders: clients, inbox entries, names and the pool, one each
 * @state: &enum mempool_block_state
 * @class_size: the fast pool that it belongs to, or 0
 * @reserved: must be zero
 */
struct mempool_block {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 offset;
	__aligned_u64 size;
	__aligned_u64 client;
	__u32 holders;
	__u32 state;
	__u32 class_size;
	__u32 reserved;
};

/* Leave out everything that belongs to a fast pool. */
#define MEMPOOL_MAP_DIRECT (1 << 0)

/**
 * struct mempool_ioc_map - MEMPOOL_IOC_MAP: one page of a pool's ranges
 * @argsz: size of this structure
 * @flags: 0 or %MEMPOOL_MAP_DIRECT
 * @offset: in: where to start; out: where to go on, or max at the end
 * @entries: address of an array of &struct mempool_block
 * @entry_size: size of one of them
 * @count: in: room in the array; out: entries written, which may be fewer
 *
 * Ranges come in address order. A page is consistent in itself; the pool may
 * change between pages.
 */
struct mempool_ioc_map {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 offset;
	__aligned_u64 entries;
	__u32 entry_size;
	__u32 count;
};

/**
 * struct mempool_ioc_check - MEMPOOL_IOC_CHECK: verify the pool's invariants
 * @argsz: size of this structure
 * @flags: must be zero
 * @problem: out, with EUCLEAN: the rule that is broken
 */
struct mempool_ioc_check {
	__u32 argsz;
	__u32 flags;
	char problem[128];
};

/**
 * struct mempool_ioc_accept - MEMPOOL_IOC_ACCEPT: open or close the inbox
 * @argsz: size of this structure
 * @flags: must be zero
 * @depth: blocks that may wait; 0, as at first, refuses them all
 * @reserved: must be zero
 */
struct mempool_ioc_accept {
	__u32 argsz;
	__u32 flags;
	__u32 depth;
	__u32 reserved;
};

/* The new holder may write. Only a holder that may write can grant this. */
#define MEMPOOL_WRITABLE (1 << 0)

/**
 * struct mempool_ioc_send - MEMPOOL_IOC_GIVE and MEMPOOL_IOC_SHARE
 * @argsz: size of this structure
 * @flags: for sharing, 0 or %MEMPOOL_WRITABLE. For giving, zero: the receiver
 *	gets the rights that the giver loses.
 * @offset: the block
 * @client: whose inbox it goes to
 * @tag: passed to the receiver unchanged
 */
struct mempool_ioc_send {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 offset;
	__aligned_u64 client;
	__aligned_u64 tag;
};

/**
 * struct mempool_ioc_receive - MEMPOOL_IOC_RECEIVE: take the oldest block
 * @argsz: size of this structure
 * @flags: must be zero
 * @timeout_ns: how long to wait for one
 * @offset: out: the block
 * @size: out: its usable bytes
 * @client: out: the sender
 * @tag: out: the sender's tag
 * @state: out: &enum mempool_block_state
 * @reserved: must be zero
 */
struct mempool_ioc_receive {
	__u32 argsz;
	__u32 flags;
	__s64 timeout_ns;
	__aligned_u64 offset;
	__aligned_u64 size;
	__aligned_u64 client;
	__aligned_u64 tag;
	__u32 state;
	__u32 reserved;
};

/* Watch that client no longer. */
#define MEMPOOL_WATCH_CANCEL (1 << 0)

/**
 * struct mempool_ioc_watch - MEMPOOL_IOC_WATCH: ask to be told of a client's end
 * @argsz: size of this structure
 * @flags: 0 or %MEMPOOL_WATCH_CANCEL
 * @client: the client
 * @tag: comes back in the notice; replaces that of an earlier watch
 *
 * The notice enters the caller's inbox, whatever its depth, after all that the
 * client gave. It is received with %MEMPOOL_CLIENT_ENDED and an offset of all ones.
 */
struct mempool_ioc_watch {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 client;
	__aligned_u64 tag;
};

/**
 * enum mempool_name_flags - how to publish or look up, beside %MEMPOOL_WRITABLE
 * @MEMPOOL_NAME_REPLACE: publishing: if the name is bound, bind it to this block
 *	instead, in one step
 * @MEMPOOL_NAME_TRANSIENT: publishing: the name ends with its publisher
 * @MEMPOOL_NAME_CLAIM: looking up: if the name is neither bound nor claimed, claim
 *	it and return 1. Only the caller can then publish under it, until it does,
 *	unpublishes it or ends. A claimed name is not found. Unpublishing: remove
 *	the name only if it is the caller's claim.
 */
enum mempool_name_flags {
	MEMPOOL_NAME_REPLACE = 1 << 1,
	MEMPOOL_NAME_TRANSIENT = 1 << 2,
	MEMPOOL_NAME_CLAIM = 1 << 3,
};

/**
 * struct mempool_ioc_publish - MEMPOOL_IOC_PUBLISH and MEMPOOL_IOC_LOOKUP
 * @argsz: size of this structure
 * @flags: %MEMPOOL_WRITABLE to offer or to ask for a writable hold, and
 *	&enum mempool_name_flags
 * @offset: the block; out for a lookup
 * @size: out for a lookup: its usable bytes
 * @name: its name
 * @timeout_ns: how long a lookup waits for the name; zero when publishing
 */
struct mempool_ioc_publish {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 offset;
	__aligned_u64 size;
	char name[MEMPOOL_NAME_SIZE];
	__s64 timeout_ns;
};

/**
 * struct mempool_name_info - MEMPOOL_IOC_NAMES: the next of a pool's names
 * @argsz: size of this structure
 * @flags: must be zero
 * @offset: out: its block; all ones while it is only claimed
 * @size: out: the block's usable bytes
 * @client: out: the publisher's id, also after its end
 * @pid: out: the publisher's process as the caller sees it; 0 after its end
 * @uid: out: the publisher's user
 * @name_flags: out: %MEMPOOL_WRITABLE, %MEMPOOL_NAME_TRANSIENT, %MEMPOOL_NAME_CLAIM
 * @state: out: the block's &enum mempool_block_state
 * @name: in: empty, or the previous answer; out: the next in the order of strcmp()
 */
struct mempool_name_info {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 offset;
	__aligned_u64 size;
	__aligned_u64 client;
	__u32 pid;
	__u32 uid;
	__u32 name_flags;
	__u32 state;
	char name[MEMPOOL_NAME_SIZE];
};

/**
 * struct mempool_ioc_batch - MEMPOOL_IOC_BATCH: one ioctl on many arguments
 * @argsz: size of this structure
 * @flags: must be zero
 * @items: address of an array of arguments, each with its own argsz
 * @item_size: distance between them
 * @count: their number, up to %MEMPOOL_MAX_BATCH
 * @command: MEMPOOL_IOC_ALLOC, _FREE, _GIVE, _SHARE, _RECEIVE or _END_LEASE
 * @reserved: must be zero
 *
 * Stops at the first item that fails. Returns how many succeeded, or fails with
 * the first item's error if none did.
 */
struct mempool_ioc_batch {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 items;
	__u32 item_size;
	__u32 count;
	__u32 command;
	__u32 reserved;
};

/**
 * struct mempool_ioc_reopen - MEMPOOL_IOC_REOPEN: recover a closed descriptor
 * @argsz: size of this structure
 * @flags: must be zero
 * @address: any address in one of the caller's mappings of a pool
 *
 * A mapping keeps its client alive. Returns a descriptor for that same client.
 */
struct mempool_ioc_reopen {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 address;
};

/**
 * struct mempool_ioc_trim - MEMPOOL_IOC_TRIM: give the warm pages back now
 * @argsz: size of this structure
 * @flags: must be zero
 */
struct mempool_ioc_trim {
	__u32 argsz;
	__u32 flags;
};

/**
 * struct mempool_ioc_as - MEMPOOL_IOC_AS: an ioctl for one client and no other
 * @argsz: size of this structure
 * @flags: must be zero
 * @client: fail with EBADF unless the descriptor is this client's
 * @argument: address of the ioctl's argument
 * @command: any ioctl but this one
 * @reserved: must be zero
 *
 * For a library, whose descriptor's number the program may have closed and
 * reused. Returns what @command returns.
 */
struct mempool_ioc_as {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 client;
	__aligned_u64 argument;
	__u32 command;
	__u32 reserved;
};

/**
 * DOC: Leases
 *
 * A lease lets a client allocate with no system call. It covers a run of equal
 * slots, and each slot has one byte of &enum mempool_slot_state in the client's
 * control area, which is mapped at %MEMPOOL_CONTROL_OFFSET. The kernel reads
 * those bytes only to learn which of the client's own slots are live.
 *
 * A slot that is given, shared, sealed, kept or published becomes a block that
 * the kernel tracks. When such a block is freed its slot turns FRESH again, and
 * a later MEMPOOL_IOC_LEASE answers with that run before it makes a new one.
 * The kernel stores FRESH as a release, so load it as an acquire.
 */

/**
 * DOC: Recalls
 *
 * When room is short, the kernel ends those leases that were taken with
 * %MEMPOOL_LEASE_RECALLABLE and have no live slot, whatever their client is
 * doing. First it sets &mempool_counter.recall, and has every processor pass a
 * full barrier. So the client needs no barrier but the compiler's:
 *
 * - To allocate, it stores CLAIMED and then loads @recall. If that is clear it
 *   stores USED. If not, the slot may be gone, and it answers.
 * - To free, it stores a free state as a release and then loads @recall. If that
 *   is set it answers, since somebody may be waiting for this very slot.
 * - To answer, it stops its threads, ends each such lease that has no USED slot,
 *   ignoring failure, and calls MEMPOOL_IOC_HEED. Until then the bytes of an
 *   ended lease stay in the control area, and a request for a new recallable
 *   lease fails with ESTALE.
 *
 * A lease is no longer recallable once an ioctl has freed or passed on a slot
 * that was marked USED, because its client cannot tell that it is idle.
 */
#define MEMPOOL_LEASE_RECALLABLE (1 << 8)

#define MEMPOOL_CONTROL_OFFSET MEMPOOL_MAX_POOL
#define MEMPOOL_RUN_ALIGN 4096
#define MEMPOOL_MAX_RUN_SLOTS 256
#define MEMPOOL_MAX_RUN_SIZE (1 << 22)
#define MEMPOOL_STATE_ALIGN 64
#define MEMPOOL_COUNTERS 64

/**
 * enum mempool_slot_state - a slot's byte; any other value means free
 * @MEMPOOL_SLOT_FRESH: free; the kernel has put it at the client's disposal
 * @MEMPOOL_SLOT_USED: live; the client frees it by changing this byte
 * @MEMPOOL_SLOT_KERNEL: live; freed by MEMPOOL_IOC_FREE only
 * @MEMPOOL_SLOT_CLAIMED: free, but about to be live; see "Recalls"
 */
enum mempool_slot_state {
	MEMPOOL_SLOT_FRESH = 1,
	MEMPOOL_SLOT_USED = 2,
	MEMPOOL_SLOT_KERNEL = 3,
	MEMPOOL_SLOT_CLAIMED = 255,
};

/**
 * struct mempool_kept_counts - one thread's calls on shelves
 * @reserved: where &mempool_counter.recall lies
 * @allocs: slots that it made kept
 * @frees: slots that it made free
 */
struct mempool_kept_counts {
	__aligned_u64 reserved;
	__aligned_u64 allocs;
	__aligned_u64 frees;
};

/**
 * struct mempool_counter - where a thread counts what the kernel does not see
 * @allocs: slots that it made live
 * @frees: slots that it made free
 * @recall: 1 while a recall awaits an answer, else 0. The kernel writes it, and
 *	the same to every counter.
 * @kept: the same two counts for shelves
 * @reserved: keeps threads on cache lines of their own
 *
 * %MEMPOOL_COUNTERS of these start the control area, from the first lease or
 * MEMPOOL_IOC_SHELVES on.
 */
struct mempool_counter {
	__aligned_u64 allocs;
	__aligned_u64 frees;
	/* private: for C99 */ __extension__ /* public: */ union {
		__u32 recall;
		struct mempool_kept_counts kept;
		__aligned_u64 reserved[6];
	};
};

/**
 * struct mempool_ioc_lease - MEMPOOL_IOC_LEASE
 * @argsz: size of this structure
 * @flags: %MEMPOOL_ALLOC_AT for a new run at @offset; %MEMPOOL_LEASE_RECALLABLE
 * @offset: out: where the run starts, a multiple of %MEMPOOL_RUN_ALIGN
 * @states: out: where its bytes are in the control area, a multiple of
 *	%MEMPOOL_STATE_ALIGN
 * @class_size: one of the pool's classes
 * @slots: in: slots wanted, within both limits on a run; out: slots in the run
 */
struct mempool_ioc_lease {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 offset;
	__aligned_u64 states;
	__u32 class_size;
	__u32 slots;
};

/**
 * struct mempool_ioc_heed - MEMPOOL_IOC_HEED: answer a recall
 * @argsz: size of this structure
 * @flags: must be zero
 *
 * Returns 1 if somebody waits for room. The client then ends each recallable
 * lease as soon as it has no USED slot, and calls again now and then until the
 * answer is 0.
 */
struct mempool_ioc_heed {
	__u32 argsz;
	__u32 flags;
};

/**
 * DOC: Shelves
 *
 * A shelf is a range of a cooperative pool that is cut into as many slots of one
 * class as fit. It belongs to no client. Each slot is free or a kept block, and
 * any writer changes that with no system call. MEMPOOL_IOC_ALLOC makes shelves
 * for %MEMPOOL_ALLOC_KEPT, and MEMPOOL_IOC_FREE works on their slots too.
 *
 * After MEMPOOL_IOC_SHELVES a writer can map two areas. The states, at
 * %MEMPOOL_SHELF_STATES, are 32-bit words. Each shelf has a cell of them: a link,
 * and then a word for each slot. The board, at %MEMPOOL_SHELF_BOARD, is read-only
 * and has three parts:
 *
 * - at 0, a &struct mempool_shelf_header;
 * - at %MEMPOOL_SHELF_TRACKED, a bit for each word of the states, lowest first in
 *   each byte. It is set while the kernel tracks that slot's holders;
 * - at %MEMPOOL_SHELF_INDEX, a 64-bit entry for each granule of the pool, which is
 *   0 unless a shelf lies there. The macros below take it apart.
 *
 * Each step begins by loading the entry as an acquire, and seeing that the slot's
 * tracked bit is clear. If anything is not as expected, the ioctl decides.
 *
 * - To allocate, compare and swap the slot's word from MEMPOOL_SHELF_FREE() of the
 *   entry to that with %MEMPOOL_SHELF_KEPT, as an acquire.
 * - To free, swap it back with a full barrier, and then load
 *   &mempool_shelf_header.tell. If that is set, call MEMPOOL_IOC_FREED.
 *
 * The kernel takes a slot or a shelf away by swapping the same words. A new shelf
 * has a new generation in its entry, and so in its words; a late swap fails.
 *
 * A link is %MEMPOOL_SHELF_LINK and the first granule of the class's next shelf,
 * in a ring. It is a hint. To the kernel, a slot that it does not track is kept
 * unless its word says free.
 */
#define MEMPOOL_SHELF_GRANULE (1 << 14)
/* Cells start at multiples of this many words. */
#define MEMPOOL_SHELF_CELL 16
#define MEMPOOL_SHELF_STATES (2 * MEMPOOL_MAX_POOL)
#define MEMPOOL_SHELF_BOARD (MEMPOOL_SHELF_STATES + (1 << 28))
#define MEMPOOL_SHELF_TRACKED (1 << 18)
#define MEMPOOL_SHELF_INDEX (MEMPOOL_SHELF_TRACKED + (1 << 23))
#define MEMPOOL_SHELF_KEPT 1U
#define MEMPOOL_SHELF_LINK (1U << 31)

#define MEMPOOL_SHELF_LENGTH_SHIFT 6
#define MEMPOOL_SHELF_CELL_SHIFT 12
#define MEMPOOL_SHELF_CLASS_SHIFT 34
#define MEMPOOL_SHELF_GENERATION_SHIFT 41

/* How many of the shelf's bytes lie before this granule, and how many it has. */
#define MEMPOOL_SHELF_BEFORE(entry) \
	((__u32)((entry)&63) * MEMPOOL_SHELF_GRANULE)
#define MEMPOOL_SHELF_LENGTH(entry)                                  \
	((((__u32)(entry) >> MEMPOOL_SHELF_LENGTH_SHIFT & 63) + 1) * \
	 MEMPOOL_SHELF_GRANULE)
/* The number of its link among the words of the states. */
#define MEMPOOL_SHELF_WORD(entry)                                    \
	(((__u32)((entry) >> MEMPOOL_SHELF_CELL_SHIFT) & 0x3fffff) * \
	 MEMPOOL_SHELF_CELL)
/* An index in &mempool_info.classes. */
#define MEMPOOL_SHELF_CLASS(entry) \
	((__u32)((entry) >> MEMPOOL_SHELF_CLASS_SHIFT) & 127)
#define MEMPOOL_SHELF_FREE(entry) \
	((__u32)((entry) >> MEMPOOL_SHELF_CLASS_SHIFT) * 2)

/**
 * struct mempool_shelf_header - the start of the board
 * @tell: not 0 if somebody may be waiting for room
 */
struct mempool_shelf_header {
	__u32 tell;
};

/**
 * struct mempool_ioc_shelves - MEMPOOL_IOC_SHELVES: get ready to use shelves
 * @argsz: size of this structure
 * @flags: must be zero
 * @states_size: out: length of the states
 * @board_size: out: length of the board
 *
 * Fails with ENXIO if the pool is isolated or has no fast pools.
 */
struct mempool_ioc_shelves {
	__u32 argsz;
	__u32 flags;
	__aligned_u64 states_size;
	__aligned_u64 board_size;
};

/**
 * struct mempool_ioc_freed - MEMPOOL_IOC_FREED: wake those who wait for room
 * @argsz: size of this structure
 * @flags: must be zero
 */
struct mempool_ioc_freed {
	__u32 argsz;
	__u32 flags;
};

/* The numbers hold no size, so they stay the same when an argument grows. */
#define MEMPOOL_IOC_TYPE 0xB9

#define MEMPOOL_IOC_INFO _IO(MEMPOOL_IOC_TYPE, 0x80)
#define MEMPOOL_IOC_STATS _IO(MEMPOOL_IOC_TYPE, 0x81)
#define MEMPOOL_IOC_ALLOC _IO(MEMPOOL_IOC_TYPE, 0x82)
#define MEMPOOL_IOC_FREE _IO(MEMPOOL_IOC_TYPE, 0x83)
#define MEMPOOL_IOC_RESIZE _IO(MEMPOOL_IOC_TYPE, 0x84)
#define MEMPOOL_IOC_QUERY _IO(MEMPOOL_IOC_TYPE, 0x85)
#define MEMPOOL_IOC_OPEN _IO(MEMPOOL_IOC_TYPE, 0x86)
#define MEMPOOL_IOC_REMOVE _IO(MEMPOOL_IOC_TYPE, 0x87)
#define MEMPOOL_IOC_LIST _IO(MEMPOOL_IOC_TYPE, 0x88)
#define MEMPOOL_IOC_CLIENT _IO(MEMPOOL_IOC_TYPE, 0x89)
#define MEMPOOL_IOC_SET_NAME _IO(MEMPOOL_IOC_TYPE, 0x8a)
#define MEMPOOL_IOC_ACCEPT _IO(MEMPOOL_IOC_TYPE, 0x8b)
#define MEMPOOL_IOC_GIVE _IO(MEMPOOL_IOC_TYPE, 0x8c)
#define MEMPOOL_IOC_SHARE _IO(MEMPOOL_IOC_TYPE, 0x8d)
#define MEMPOOL_IOC_RECEIVE _IO(MEMPOOL_IOC_TYPE, 0x8e)
#define MEMPOOL_IOC_SEAL _IO(MEMPOOL_IOC_TYPE, 0x8f)
#define MEMPOOL_IOC_KEEP _IO(MEMPOOL_IOC_TYPE, 0x90)
#define MEMPOOL_IOC_HOLD _IO(MEMPOOL_IOC_TYPE, 0x91)
#define MEMPOOL_IOC_PUBLISH _IO(MEMPOOL_IOC_TYPE, 0x92)
#define MEMPOOL_IOC_UNPUBLISH _IO(MEMPOOL_IOC_TYPE, 0x93)
#define MEMPOOL_IOC_LOOKUP _IO(MEMPOOL_IOC_TYPE, 0x94)
#define MEMPOOL_IOC_BATCH _IO(MEMPOOL_IOC_TYPE, 0x95)
#define MEMPOOL_IOC_LEASE _IO(MEMPOOL_IOC_TYPE, 0x96)
#define MEMPOOL_IOC_END_LEASE _IO(MEMPOOL_IOC_TYPE, 0x97)
#define MEMPOOL_IOC_MAP _IO(MEMPOOL_IOC_TYPE, 0x98)
#define MEMPOOL_IOC_CHECK _IO(MEMPOOL_IOC_TYPE, 0x99)
#define MEMPOOL_IOC_REOPEN _IO(MEMPOOL_IOC_TYPE, 0x9a)
/* 0x9b stays unknown, for programs that see how an unknown ioctl is refused. */
#define MEMPOOL_IOC_TRIM _IO(MEMPOOL_IOC_TYPE, 0x9c)
#define MEMPOOL_IOC_AS _IO(MEMPOOL_IOC_TYPE, 0x9d)
#define MEMPOOL_IOC_WATCH _IO(MEMPOOL_IOC_TYPE, 0x9e)
#define MEMPOOL_IOC_NAMES _IO(MEMPOOL_IOC_TYPE, 0x9f)
#define MEMPOOL_IOC_SHELVES _IO(MEMPOOL_IOC_TYPE, 0xac)
#define MEMPOOL_IOC_FREED _IO(MEMPOOL_IOC_TYPE, 0xad)
#define MEMPOOL_IOC_HEED _IO(MEMPOOL_IOC_TYPE, 0xb0)

#endif /* _UAPI_MEMPOOL_IOCTL_H */
