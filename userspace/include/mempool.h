/* SPDX-License-Identifier: MIT */
/*
 * libmempool: one heap that many processes share, kept by the kernel.
 *
 * Failure is NULL or -1, with errno as mempool(4) lists. Every function is
 * thread-safe, but a pool must not be closed while another thread uses it.
 * None is a cancellation point. After fork() the child is a new client, with
 * the pool at the same address.
 *
 * A function that fills a structure takes the caller's sizeof for it, so that
 * the structure can grow.
 */
#ifndef MEMPOOL_H
#define MEMPOOL_H

#include <stddef.h>
#include <stdint.h>

#include <mempool/channel.h>
#include <mempool/ioctl.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What mempool_offset() answers for a pointer outside the pool. */
#define MEMPOOL_NO_OFFSET UINT64_MAX

/*
 * An open flag for a new anonymous pool that serves as one process's heap:
 * after fork() the child has a copy of it, and it outlives its descriptor.
 */
#define MEMPOOL_OPEN_PRIVATE (1 << 16)

/*
 * An open flag. A process has room for one handle to a same-address pool. If it
 * has one that can do what is asked, return that; it needs one more close.
 */
#define MEMPOOL_OPEN_REUSE (1 << 17)

struct mempool;
struct mempool_channel;

/**
 * struct mempool_message - a block on its way between two clients
 * @block: the block
 * @size: on receipt, its usable bytes; from a channel, the sender's length
 * @client: the receiver when giving, the sender on receipt
 * @tag: the sender's tag
 * @state: on receipt, &enum mempool_block_state
 * @reserved: zero
 */
struct mempool_message {
	void *block;
	size_t size;
	uint64_t client;
	uint64_t tag;
	uint32_t state;
	uint32_t reserved[3];
};

/**
 * mempool_open() - become a client of a pool and map it
 * @name: the pool, or NULL for the default pool
 *
 * Return: a handle, or NULL. ENODEV means that the module is not loaded, and
 * EADDRINUSE that the pool has one address, which is taken in this process.
 */
struct mempool *mempool_open(const char *name);

/**
 * mempool_open_flags() - mempool_open() with options
 * @name: the pool, or NULL for the default pool
 * @flags: MEMPOOL_OPEN_READ_ONLY, MEMPOOL_OPEN_OBSERVE, MEMPOOL_OPEN_INHERIT,
 *	MEMPOOL_OPEN_REUSE
 *
 * Return: a handle, or NULL.
 */
struct mempool *mempool_open_flags(const char *name, unsigned int flags);

/**
 * mempool_open_fd() - become a new client of the pool behind a descriptor
 * @fd: inherited or received; it stays the caller's to close
 * @flags: as for mempool_open_flags()
 *
 * Return: a handle, or NULL.
 */
struct mempool *mempool_open_fd(int fd, unsigned int flags);

/**
 * mempool_create() - open a pool, making it first if need be
 * @name: the pool, or NULL for a new anonymous one
 * @config: with argsz set; NULL for every default
 * @flags: as for mempool_open_flags(), MEMPOOL_OPEN_EXCL, MEMPOOL_OPEN_EXACT,
 *	MEMPOOL_OPEN_PRIVATE
 *
 * A pool that exists keeps its settings. It is refused with EEXIST if @config
 * asks for isolation or for one address and it lacks that, with MEMPOOL_OPEN_EXACT if any
 * setting differs, and with MEMPOOL_OPEN_EXCL always.
 *
 * Return: a handle, or NULL.
 */
struct mempool *mempool_create(const char *name,
			       const struct mempool_config *config,
			       unsigned int flags);

/**
 * mempool_close() - let go of all that this client holds, and unmap the pool
 * @pool: the handle, or NULL
 */
void mempool_close(struct mempool *pool);

/**
 * mempool_remove() - remove a pool's name; its clients carry on
 * @name: the pool
 *
 * Return: 0 or -1.
 */
int mempool_remove(const char *name);

/**
 * mempool_next_pool() - step through the pools that the caller may see
 * @id: 0 at first; set to the id of the pool found
 * @name: set to a name that MEMPOOL_OPEN_OBSERVE accepts
 *
 * Return: 0, or -1 with ENOENT after the last.
 */
int mempool_next_pool(uint64_t *id, char name[MEMPOOL_NAME_SIZE]);

/**
 * mempool_fd() - the descriptor, to poll for the inbox or to pass on
 * @pool: the handle, which keeps owning it
 *
 * It has POLLIN while the inbox has an entry. After a give or a share has failed
 * with EXFULL, it has POLLOUT once that inbox has room, until the next one.
 *
 * Return: the descriptor, or -1 if the program has closed it and the library
 * cannot get another.
 */
int mempool_fd(const struct mempool *pool);

/**
 * mempool_client() - this client's id
 * @pool: the handle
 *
 * Return: the id, or 0 for an observer.
 */
uint64_t mempool_client(const struct mempool *pool);

/**
 * mempool_alloc() - allocate a block, aligned to 16 bytes
 * @pool: the handle
 * @size: bytes; 0 gives a block of the least size
 *
 * Return: the block, or NULL.
 */
void *mempool_alloc(struct mempool *pool, size_t size);

/**
 * mempool_calloc() - allocate a zeroed array
 * @pool: the handle
 * @count: elements
 * @size: bytes in each
 *
 * Return: the block, or NULL.
 */
void *mempool_calloc(struct mempool *pool, size_t count, size_t size);

/**
 * mempool_realloc() - resize a block that this client alone holds
 * @pool: the handle
 * @block: the block, or NULL to allocate
 * @size: bytes; 0 leaves a block of the least size
 *
 * Return: the block, which may have moved, or NULL with the block untouched.
 */
void *mempool_realloc(struct mempool *pool, void *block, size_t size);

/**
 * mempool_aligned_alloc() - allocate with both pointer and offset aligned
 * @pool: the handle
 * @alignment: a power of two up to MEMPOOL_MAX_ALIGN
 * @size: bytes
 *
 * Return: the block, or NULL.
 */
void *mempool_aligned_alloc(struct mempool *pool, size_t alignment,
			    size_t size);

/**
 * mempool_alloc_flags() - allocate, with every option
 * @pool: the handle
 * @alignment: 0, or as for mempool_aligned_alloc()
 * @size: bytes
 * @flags: MEMPOOL_ALLOC_ZERO, MEMPOOL_ALLOC_DIRECT, MEMPOOL_ALLOC_KEPT
 * @timeout_ns: how long to wait for room; 0 or MEMPOOL_FOREVER
 *
 * With MEMPOOL_ALLOC_KEPT the pool holds the block and the caller does not, so it
 * outlives the caller and any writer may free it. In a cooperative pool neither
 * step makes a system call for a size that fits a class.
 *
 * Return: the block, or NULL.
 */
void *mempool_alloc_flags(struct mempool *pool, size_t alignment, size_t size,
			  unsigned int flags, int64_t timeout_ns);

/**
 * mempool_free() - let go of a block, which ends with its last holder
 * @pool: the handle
 * @block: a block that this client holds, a kept block, or NULL
 *
 * Return: 0, or -1 with nothing changed.
 */
int mempool_free(struct mempool *pool, void *block);

/**
 * mempool_usable_size() - bytes that a block really has
 * @pool: the handle
 * @block: a live block
 *
 * Return: the size, or 0 with errno.
 */
size_t mempool_usable_size(struct mempool *pool, const void *block);

/**
 * mempool_trim() - give back every thread's idle leases, and the warm pages
 * @pool: the handle
 *
 * Return: 0 or -1.
 */
int mempool_trim(struct mempool *pool);

/**
 * mempool_offset() - turn a pointer into what every process understands
 * @pool: the handle
 * @block: any address in the pool
 *
 * Return: the offset, or MEMPOOL_NO_OFFSET.
 */
uint64_t mempool_offset(const struct mempool *pool, const void *block);

/**
 * mempool_at() - turn an offset into this process's pointer
 * @pool: the handle
 * @offset: any offset in the pool
 *
 * Return: the pointer, or NULL.
 */
void *mempool_at(const struct mempool *pool, uint64_t offset);

/**
 * mempool_of() - find this process's handle from a pointer, with no lock
 * @address: any address; or NULL for the oldest handle that may write
 *
 * It knows the pools in which a pointer works for every client: those that have
 * MEMPOOL_POOL_SAME_ADDRESS and are not isolated.
 *
 * Return: the handle, which is only borrowed; or NULL, with errno unchanged.
 */
struct mempool *mempool_of(const void *address);

/**
 * mempool_accept() - open, resize or close this client's inbox
 * @pool: the handle
 * @depth: blocks that may wait; 0, as at first, refuses them all
 *
 * Return: 0 or -1.
 */
int mempool_accept(struct mempool *pool, unsigned int depth);

/**
 * mempool_set_name() - take a name that other clients can find
 * @pool: the handle
 * @name: the name, or NULL to have none
 *
 * Return: 0 or -1.
 */
int mempool_set_name(struct mempool *pool, const char *name);

/**
 * mempool_find_client() - look a client up by its name
 * @pool: the handle
 * @name: the name
 * @client: set to its id
 *
 * Return: 0 or -1.
 */
int mempool_find_client(struct mempool *pool, const char *name,
			uint64_t *client);

/**
 * mempool_give() - move a block into another client's inbox
 * @pool: the handle
 * @block: a block that this client holds
 * @client: the receiver
 * @tag: passed on unchanged
 *
 * Return: 0, or -1 with the block still held.
 */
int mempool_give(struct mempool *pool, void *block, uint64_t client,
		 uint64_t tag);

/**
 * mempool_share() - mempool_give(), but go on holding the block
 * @pool: the handle
 * @block: a block that this client holds
 * @client: the receiver
 * @tag: passed on unchanged
 * @flags: 0 or MEMPOOL_WRITABLE
 *
 * Return: 0 or -1.
 */
int mempool_share(struct mempool *pool, void *block, uint64_t client,
		  uint64_t tag, unsigned int flags);

/**
 * mempool_receive() - take the oldest block from the inbox
 * @pool: the handle
 * @message: filled in; its block needs one mempool_free()
 * @timeout_ns: how long to wait; 0 or MEMPOOL_FOREVER
 *
 * Return: 0 or -1.
 */
int mempool_receive(struct mempool *pool, struct mempool_message *message,
		    int64_t timeout_ns);

/**
 * mempool_watch() - ask to be told of another client's end
 * @pool: the handle
 * @client: its id
 * @tag: comes back in the notice
 * @flags: 0, or MEMPOOL_WATCH_CANCEL to watch it no longer
 *
 * mempool_receive() then gives, after all that the client gave, a message with no
 * block and the state MEMPOOL_CLIENT_ENDED.
 *
 * Return: 0, or -1; with ESRCH if it has ended already.
 */
int mempool_watch(struct mempool *pool, uint64_t client, uint64_t tag,
		  unsigned int flags);

/**
 * mempool_seal() - make a block read-only for every holder, for good
 * @pool: the handle
 * @block: a block that this client may write
 *
 * Return: 0 or -1.
 */
int mempool_seal(struct mempool *pool, void *block);

/**
 * mempool_keep() - pass a block to the pool, so that it outlives this client
 * @pool: the handle
 * @block: a block that this client holds writable
 *
 * Any client with write access may then free it.
 *
 * Return: 0 or -1.
 */
int mempool_keep(struct mempool *pool, void *block);

/**
 * mempool_hold() - become a holder of a kept block
 * @pool: the handle
 * @block: the block; it needs one more mempool_free()
 *
 * Return: 0 or -1.
 */
int mempool_hold(struct mempool *pool, void *block);

/**
 * mempool_publish() - bind a name to a block; the name is a holder too
 * @pool: the handle
 * @name: the name
 * @block: a block that this client holds
 * @flags: MEMPOOL_WRITABLE to let those who look it up write, MEMPOOL_NAME_REPLACE,
 *	MEMPOOL_NAME_TRANSIENT
 *
 * Return: 0 or -1.
 */
int mempool_publish(struct mempool *pool, const char *name, void *block,
		    unsigned int flags);

/**
 * mempool_unpublish() - remove a block's name
 * @pool: the handle
 * @name: the name
 *
 * Return: 0 or -1.
 */
int mempool_unpublish(struct mempool *pool, const char *name);

/**
 * mempool_lookup() - become a holder of a published block
 * @pool: the handle
 * @name: the name
 * @flags: 0 or MEMPOOL_WRITABLE
 *
 * Return: the block, which needs one mempool_free(), or NULL.
 */
void *mempool_lookup(struct mempool *pool, const char *name,
		     unsigned int flags);

/**
 * mempool_lookup_wait() - mempool_lookup(), but wait for the name
 * @pool: the handle
 * @name: the name
 * @flags: 0 or MEMPOOL_WRITABLE
 * @timeout_ns: how long to wait; 0 or MEMPOOL_FOREVER
 *
 * Return: the block, which needs one mempool_free(), or NULL.
 */
void *mempool_lookup_wait(struct mempool *pool, const char *name,
			  unsigned int flags, int64_t timeout_ns);

/* Returns a block that the caller of mempool_lookup_or_make() holds, or NULL. */
typedef void *(*mempool_make_fn)(struct mempool *pool, void *arg);

/**
 * mempool_lookup_or_make() - look a block up, or be the one client that makes it
 * @pool: the handle
 * @name: the name
 * @flags: MEMPOOL_WRITABLE, MEMPOOL_NAME_TRANSIENT
 * @make: called with no lock held if the name is free; its block is published
 * @arg: passed to @make
 * @timeout_ns: how long to wait while another makes it; 0 or MEMPOOL_FOREVER
 *
 * Nobody finds the block before @make has returned. If @make fails or its process
 * dies, one of those who wait makes it instead. @make must return: an exception or
 * a longjmp() would leave the name claimed.
 *
 * Return: the block, which needs one mempool_free(), or NULL; with @make's errno
 * if that failed.
 */
void *mempool_lookup_or_make(struct mempool *pool, const char *name,
			     unsigned int flags, mempool_make_fn make,
			     void *arg, int64_t timeout_ns);

/**
 * mempool_next_name() - step through a pool's names
 * @pool: the handle
 * @after: NULL at first, then the last name found
 * @info: filled in
 * @size: sizeof(*info)
 *
 * Return: 0, or -1 with ENOENT after the last.
 */
int mempool_next_name(struct mempool *pool, const char *after,
		      struct mempool_name_info *info, size_t size);

/**
 * mempool_alloc_batch() - allocate many blocks of one size
 * @pool: the handle
 * @blocks: filled in
 * @count: up to MEMPOOL_MAX_BATCH
 * @size: bytes in each
 * @flags: as for mempool_alloc_flags()
 *
 * Each batch call stops at the first failure.
 *
 * Return: how many were done, or -1 if the first failed.
 */
int mempool_alloc_batch(struct mempool *pool, void **blocks, size_t count,
			size_t size, unsigned int flags);

/**
 * mempool_free_batch() - free many blocks
 * @pool: the handle
 * @blocks: the blocks
 * @count: up to MEMPOOL_MAX_BATCH
 *
 * Return: how many were done, or -1 if the first failed.
 */
int mempool_free_batch(struct mempool *pool, void *const *blocks, size_t count);

/**
 * mempool_give_batch() - give many blocks
 * @pool: the handle
 * @messages: block, client and tag for each
 * @count: up to MEMPOOL_MAX_BATCH
 *
 * Return: how many were done, or -1 if the first failed.
 */
int mempool_give_batch(struct mempool *pool,
		       const struct mempool_message *messages, size_t count);

/**
 * mempool_receive_batch() - wait for one block, then take what else is there
 * @pool: the handle
 * @messages: filled in
 * @count: up to MEMPOOL_MAX_BATCH
 * @timeout_ns: how long to wait for the first
 *
 * Return: how many were received, or -1 if none was.
 */
int mempool_receive_batch(struct mempool *pool,
			  struct mempool_message *messages, size_t count,
			  int64_t timeout_ns);

/**
 * mempool_channel_open() - join a channel, making it first if need be
 * @pool: the handle
 * @name: the channel, a named queue in the pool
 * @flags: MEMPOOL_CHANNEL_SEND, or MEMPOOL_CHANNEL_RECEIVE with or without
 *	MEMPOOL_CHANNEL_LATEST
 * @depth: for a receiver, the messages of one sender that may wait, up to
 *	MEMPOOL_MAX_DEPTH; 0 for MEMPOOL_DEFAULT_DEPTH
 *
 * Each block that any sender sends reaches all the receivers, read-only. A
 * forked child starts outside its parent's channels.
 *
 * Return: a handle, or NULL.
 */
struct mempool_channel *mempool_channel_open(struct mempool *pool,
					     const char *name,
					     unsigned int flags,
					     unsigned int depth);

/**
 * mempool_channel_create() - make a channel that not everybody may join, and join it
 * @pool: the handle
 * @name: the channel, which must not exist
 * @flags: as for mempool_channel_open(), MEMPOOL_CHANNEL_INVITE_SENDERS and
 *	MEMPOOL_CHANNEL_INVITE_RECEIVERS
 * @depth: as for mempool_channel_open()
 * @mode: for a role that needs no invitation, permission bits, where reading is
 *	receiving and writing is sending; 0 for 0666
 *
 * Return: a handle, or NULL.
 */
struct mempool_channel *mempool_channel_create(struct mempool *pool,
					       const char *name,
					       unsigned int flags,
					       unsigned int depth,
					       unsigned int mode);

/**
 * mempool_channel_invite() - let a client join a channel that this client made
 * @channel: the handle
 * @client: the client's id
 * @flags: MEMPOOL_CHANNEL_SEND, MEMPOOL_CHANNEL_RECEIVE, both, or 0 to take an
 *	invitation back
 *
 * Return: 0 or -1.
 */
int mempool_channel_invite(struct mempool_channel *channel, uint64_t client,
			   unsigned int flags);

/**
 * mempool_channel_close() - send or receive no more
 * @channel: the handle, which no other thread is using; or NULL
 *
 * Blocks that the caller still has stay valid until it frees them.
 */
void mempool_channel_close(struct mempool_channel *channel);

/**
 * mempool_channel_alloc() - allocate a block to send, aligned to 64 bytes
 * @channel: a sender
 * @size: bytes
 * @timeout_ns: how long to wait for memory; 0 or MEMPOOL_FOREVER
 *
 * Return: the block, which may have an earlier message's bytes, or NULL. Send
 * it, or mempool_free() it.
 */
void *mempool_channel_alloc(struct mempool_channel *channel, size_t size,
			    int64_t timeout_ns);

/**
 * mempool_channel_send() - pass a block to every receiver
 * @channel: a sender
 * @block: from mempool_channel_alloc() on this handle
 * @length: how many of its bytes are the message
 * @tag: passed on unchanged
 * @timeout_ns: how long to wait while a queue is full; 0 or MEMPOOL_FOREVER
 *
 * Return: how many receivers it reached, and the caller has let go; or -1, and
 * the caller still holds it.
 */
int mempool_channel_send(struct mempool_channel *channel, void *block,
			 size_t length, uint64_t tag, int64_t timeout_ns);

/**
 * mempool_channel_share() - mempool_channel_send(), but go on holding the block
 * @channel: a sender
 * @block: from mempool_channel_alloc() on this handle, and not yet sent
 * @length: how many of its bytes are the message
 * @tag: passed on unchanged
 * @timeout_ns: how long to wait while a queue is full; 0 or MEMPOOL_FOREVER
 *
 * Return: how many receivers it reached, or -1. Either way the block needs one
 * mempool_free().
 */
int mempool_channel_share(struct mempool_channel *channel, void *block,
			  size_t length, uint64_t tag, int64_t timeout_ns);

/**
 * mempool_channel_receive() - take the oldest message of some sender
 * @channel: a receiver
 * @message: filled in; its block needs one mempool_free(), from any thread
 * @timeout_ns: how long to wait; 0 or MEMPOOL_FOREVER
 *
 * Return: 0 or -1. EPIPE comes once when the last sender has gone and nothing
 * waits; later calls wait for a new sender.
 */
int mempool_channel_receive(struct mempool_channel *channel,
			    struct mempool_message *message,
			    int64_t timeout_ns);

/**
 * mempool_channel_fd() - a descriptor to poll
 * @channel: the handle, which keeps owning it
 *
 * A receiver's has POLLIN while a receive would not wait, with POLLHUP if it would
 * give EPIPE. A sender's has POLLOUT while no queue is full.
 *
 * Return: the descriptor, or -1.
 */
int mempool_channel_fd(const struct mempool_channel *channel);

/**
 * mempool_channel_peers() - count a sender's receivers, or a receiver's senders
 * @channel: the handle
 * @at_least: wait until there are this many; 0 only counts
 * @timeout_ns: how long to wait; 0 or MEMPOOL_FOREVER
 *
 * Return: how many there are, or -1 if too few.
 */
int mempool_channel_peers(struct mempool_channel *channel,
			  unsigned int at_least, int64_t timeout_ns);

/**
 * mempool_channel_get_info() - read this member's figures, such as its drops
 * @channel: the handle
 * @info: filled in
 * @size: sizeof(*info)
 *
 * Return: 0 or -1.
 */
int mempool_channel_get_info(struct mempool_channel *channel,
			     struct mempool_member_info *info, size_t size);

/**
 * mempool_next_channel() - step through a pool's channels
 * @pool: the handle
 * @after: 0 at first, then the id of the last one found
 * @info: filled in
 * @size: sizeof(*info)
 *
 * Return: 0, or -1 with ENOENT after the last.
 */
int mempool_next_channel(struct mempool *pool, uint64_t after,
			 struct mempool_channel_info *info, size_t size);

/**
 * mempool_next_member() - step through a channel's senders and receivers
 * @pool: the handle
 * @channel: the channel's id
 * @after: 0 at first, then the id of the last one found
 * @info: filled in
 * @size: sizeof(*info)
 *
 * Return: 0, or -1 with ENOENT after the last.
 */
int mempool_next_member(struct mempool *pool, uint64_t channel, uint64_t after,
			struct mempool_member_info *info, size_t size);

/**
 * mempool_get_info() - read a pool's settings
 * @pool: the handle
 * @info: filled in
 * @size: sizeof(*info)
 *
 * Return: 0 or -1.
 */
int mempool_get_info(struct mempool *pool, struct mempool_info *info,
		     size_t size);

/**
 * mempool_get_stats() - read a pool's counters
 * @pool: the handle
 * @stats: filled in
 * @size: sizeof(*stats)
 *
 * Return: 0 or -1.
 */
int mempool_get_stats(struct mempool *pool, struct mempool_stats *stats,
		      size_t size);

/**
 * mempool_next_client() - step through a pool's clients
 * @pool: the handle
 * @after: 0 at first, then the id of the last one found
 * @info: filled in
 * @size: sizeof(*info)
 *
 * Return: 0, or -1 with ESRCH after the last.
 */
int mempool_next_client(struct mempool *pool, uint64_t after,
			struct mempool_client_info *info, size_t size);

/* Called with one range. Anything but 0 ends the walk. */
typedef int (*mempool_block_fn)(const struct mempool_block *block, void *arg);

/**
 * mempool_walk() - visit every used, cached and free range, in address order
 * @pool: the handle
 * @visit: called with no lock held
 * @arg: passed to @visit
 *
 * Return: 0, what @visit ended the walk with, or -1.
 */
int mempool_walk(struct mempool *pool, mempool_block_fn visit, void *arg);

/**
 * mempool_check() - have the kernel verify the pool's invariants
 * @pool: the handle
 * @problem: set to the broken rule on EUCLEAN; may be NULL
 * @size: room in @problem
 *
 * Return: 0 or -1.
 */
int mempool_check(struct mempool *pool, char *problem, size_t size);

/**
 * mempool_on_leak() - learn which blocks are still held at close or exit
 * @pool: the handle
 * @report: called with each, or NULL. It must not open or close a pool.
 * @arg: passed to @report
 *
 * With no function set, MEMPOOL_LEAKS=1 in the environment prints them.
 */
void mempool_on_leak(struct mempool *pool, mempool_block_fn report, void *arg);

#ifdef __cplusplus
}
#endif

#endif /* MEMPOOL_H */
