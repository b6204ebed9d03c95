/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * A stand-in for the module, so that the library can be timed on a machine
 * that cannot load it. It has one pool, and one client in each process. It
 * trusts its callers and knows only the ioctls that the benchmarks cause.
 *
 * Each ioctl makes exactly one system call: the fallocate() or futex() that its
 * work needs, or else an ioctl that does nothing.
 */
#ifndef STANDIN_H
#define STANDIN_H

#include <pthread.h>
#include <stdbool.h>

#include <mempool/channel.h>

#include "bench.h"
#include "heap.h"

#define MAX_CLIENTS 2
#define MAX_EXTENTS (1 << 21)
#define MAX_CHANNELS 2
#define CONTROL_SIZE (64UL << 20)
#define AREAS_OFFSET (MEMPOOL_CONTROL_OFFSET + MAX_CLIENTS * CONTROL_SIZE)

/**
 * struct extent - a block, or a run of slots
 * @range: where it is
 * @next: in &pool.spare, or in its owner's &client.fresh
 * @owner: a run's client, until the lease ends
 * @cell: where its states are in the owner's control area
 * @slot_size: 0 for a block
 * @slots: their number
 * @live: once the lease has ended, slots that are still to be freed
 */
struct extent {
	struct mpool_range range;
	struct extent *next;
	struct client *owner;
	u32 cell;
	u32 slot_size;
	u32 slots;
	u32 live;
};

/**
 * struct client - one process
 * @control: its control area
 * @control_used: bytes of that which have been cut into cells
 * @spare_cells: small and large cells to use again, chained through their start
 * @fresh: its runs that slots have come back to
 * @inbox: the one block that may wait
 * @waiting: a futex: whether it does
 */
struct client {
	u8 *control;
	u32 control_used;
	u32 spare_cells[2];
	struct extent *fresh;
	struct mempool_ioc_receive inbox;
	u32 waiting;
};

/**
 * struct channel - one lane
 * @name: empty if it is unused
 * @flags: its sender's and its receiver's, once they have joined
 * @depth: the receiver's
 * @trays: how many the sender has
 * @wakes: a futex: counts notices
 */
struct channel {
	char name[MEMPOOL_NAME_SIZE];
	u32 flags[2];
	u32 depth;
	u32 trays;
	u32 wakes;
};

/**
 * struct shelves - the pool's shelves
 * @states: a mapping of their states
 * @index: and of the board's index
 * @cells: how many cells of @states are in use
 * @classes: each one's shelves: their number, their bytes and the last searched
 */
struct shelves {
	u32 *states;
	u64 *index;
	u64 cells;
	struct stock {
		u32 count;
		u64 bytes;
		u64 cursor;
	} classes[MEMPOOL_MAX_CLASSES];
};

/**
 * struct pool - mapped before any fork, so its pointers hold in every process
 * @lock: all but the inboxes
 * @fd: a memfd with the pool's bytes and, far behind them, the control areas,
 *	the channels' areas and the shelves' tables
 * @areas: a mapping of the channels' areas
 * @channels: by number
 * @shelves: for kept blocks
 * @committed: bytes at its start that have pages
 * @info: the answer to MEMPOOL_IOC_INFO, but for the client's id
 * @heap: the module's own placement code
 * @client_count: entries used in @clients
 * @clients: by id, less one
 * @spare: extents to use again
 * @extent_count: entries ever used in @extents
 * @extents: the store of them
 */
struct pool {
	pthread_mutex_t lock;
	int fd;
	char *areas;
	struct channel channels[MAX_CHANNELS];
	struct shelves shelves;
	u64 committed;
	struct mempool_info info;
	struct mpool_heap heap;
	u32 client_count;
	struct client clients[MAX_CLIENTS];
	struct extent *spare;
	u32 extent_count;
	struct extent extents[MAX_EXTENTS];
};

/* The C library's functions, as the linker's --wrap names them. */
int __real_open64(const char *path, int flags, mode_t mode);
int __real_ioctl(int fd, unsigned long command, void *arg);
void *__real_mmap64(void *address, size_t size, int protection, int flags,
		    int fd, off_t offset);

/* device.c */
extern struct pool *standin_pool;
extern struct client *standin_self;
extern __thread bool standin_called_kernel;

/* extent.c */
struct extent *extent_place_locked(u64 size, u64 align);
struct extent *extent_at_locked(u64 offset);
void extent_release_locked(struct extent *extent);

/* lease.c */
int standin_lease(struct mempool_ioc_lease *arg);
int standin_end_lease(const struct mempool_ioc_offset *arg);
void standin_free_slot_locked(struct extent *run, u64 offset);

/* channel.c */
void standin_map_areas(void);
off_t standin_area_offset(int fd, off_t offset);
int standin_channel_ioctl(unsigned long command, void *arg);

/* shelf.c */
void standin_map_tables(void);
int standin_shelves(struct mempool_ioc_shelves *arg);
int standin_alloc_kept(struct mempool_ioc_alloc *arg);
bool standin_free_kept(u64 offset);

/* inbox.c */
int standin_give(const struct mempool_ioc_send *arg);
int standin_receive(struct mempool_ioc_receive *arg);

#endif /* STANDIN_H */
