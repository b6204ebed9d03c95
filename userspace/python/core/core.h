/* SPDX-License-Identifier: MIT */
/*
 * mempool._core: libmempool as three Python types, on the stable ABI.
 *
 * A Block is one hold, and a Member one end of a channel. Each refers to its
 * Client, and every view of a block refers to the Block. Nothing can be freed or
 * unmapped by hand, so reference counts alone keep memory alive. Counting
 * exported buffers would not do: NumPy gives a buffer back and keeps the object.
 *
 * The interpreter's lock guards every field and list here.
 */
#ifndef MEMPOOL_PYTHON_CORE_H
#define MEMPOOL_PYTHON_CORE_H

/* 3.11 is the first whose stable ABI has the buffer protocol. */
#define Py_LIMITED_API 0x030b0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <structmember.h>

#include <errno.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/queue.h>

#include <mempool.h>

#pragma GCC visibility push(hidden)

/* From this size on an allocation may take long enough to let other threads run. */
#define SLOW_SIZE (1 << 20)

#define FINAL_TYPE                                       \
	(Py_TPFLAGS_DEFAULT | Py_TPFLAGS_IMMUTABLETYPE | \
	 Py_TPFLAGS_DISALLOW_INSTANTIATION)

LIST_HEAD(block_list, block);
LIST_HEAD(client_list, client);

/**
 * struct window - a second mapping of a pool, through which messages are seen
 * @base: where offset 0 is
 * @size: its length
 * @users: the blocks in it, and its client
 *
 * A forked child cannot hold its parent's messages. It turns the window into
 * private copies of them, and still has the whole pool at the first mapping.
 */
struct window {
	char *base;
	size_t size;
	size_t users;
};

/**
 * struct deputy - a further client of a pool, which holds blocks but maps none
 * @fd: its descriptor
 * @id: its id, or 0 if there is none
 */
struct deputy {
	int fd;
	uint64_t id;
};

/**
 * struct block - a Block
 * @ob_base: the object
 * @client: whose hold it is
 * @start: the block as the library knows it; NULL once there is nothing to free
 * @data: where views see it
 * @size: the bytes that they see
 * @spare: those after them, for the description of an array
 * @window: what @data lies in, or NULL
 * @sender: the &member.serial that may send it, or 0
 * @writable: whether new views are
 * @is_message: it came from a channel
 * @copy: during a fork, a message's bytes
 * @link: in &client.blocks
 */
struct block {
	PyObject ob_base;
	struct client *client;
	char *start;
	char *data;
	Py_ssize_t size;
	Py_ssize_t spare;
	struct window *window;
	uint64_t sender;
	bool writable;
	bool is_message;
	void *copy;

	LIST_ENTRY(block) link;
};

/**
 * struct client - a Client
 * @ob_base: the object
 * @weak_references: Python's
 * @pool: the library's handle
 * @info: the pool's settings; the client's id there is stale after a fork
 * @blocks: all that are alive
 * @window: for messages, or NULL
 * @courier: holds the blocks that are on their way to other processes
 * @heir: during a fork, holds the child's share of @blocks
 * @link: in all_clients
 */
struct client {
	PyObject ob_base;
	PyObject *weak_references;
	struct mempool *pool;
	struct mempool_info info;
	struct block_list blocks;
	struct window *window;
	struct deputy courier;
	struct deputy heir;

	LIST_ENTRY(client) link;
};

/* Returns a negative number and sets errno on failure. */
typedef int (*attempt_fn)(void *arg, int64_t timeout_ns);

/* errors.c; each sets an exception and returns NULL */
PyObject *fail(const char *format, ...);
PyObject *fail_because(const char *cause, const char *format, ...);
PyObject *fail_to_allocate(struct client *client, size_t size);

/* arguments.c; converters for "O&" */
int to_name(PyObject *object, void *name);
int to_size(PyObject *object, void *size);
int to_u64(PyObject *object, void *number);
int to_timeout(PyObject *object, void *timeout_ns);

/* wait.c */
int wait_for(attempt_fn attempt, void *arg, int64_t timeout_ns, bool quick,
	     const bool *cancelled);

/* deputy.c; failure is -1 with errno */
int open_deputy(struct deputy *deputy, struct client *client);
void close_deputy(struct deputy *deputy);
int share_with_deputy(const struct deputy *deputy, struct block *block);
int take_from_deputy(const struct deputy *deputy, struct block *block);
int publish_as_deputy(const struct deputy *deputy, struct block *block,
		      const char *name);
int claim_as_deputy(const struct deputy *deputy, const char *name);
int deputy_is_needed(int fd, uint64_t client, const char *prefix);

/* window.c */
int open_window(struct client *client);
void put_window(struct window *window);

/* block.c */
extern PyType_Spec block_spec;
extern PyTypeObject *block_type;
struct block *new_block(struct client *client, void *start, size_t size,
			bool writable);
struct block *new_message(struct client *client, void *start, size_t size,
			  uint64_t sender);

/* member.c */
extern PyType_Spec member_spec;
extern PyTypeObject *member_type;
PyObject *join_channel(PyObject *client, PyObject *args);

/* client.c */
extern PyType_Spec client_spec;
extern PyTypeObject *client_type;
extern struct client_list all_clients;
PyObject *new_client(struct mempool *pool);

/* fork.c */
int watch_forks(void);
PyObject *announce_fork(PyObject *module, PyObject *announced);

static inline void free_object(void *object)
{
	PyObject *type = (PyObject *)Py_TYPE((PyObject *)object);

	PyObject_Free(object);
	Py_DECREF(type);
}

static inline bool is_read_only(const struct client *client)
{
	return client->info.open_flags & MEMPOOL_OPEN_READ_ONLY;
}

#pragma GCC visibility pop

#endif /* MEMPOOL_PYTHON_CORE_H */
