// SPDX-License-Identifier: MIT
/*
 * os.fork(): the child inherits every view, but is a new client that holds nothing.
 *
 * So the parent shares each block with a deputy, the heir, from which the child
 * takes it. Neither waits for the other, and either may die at any point. A
 * message cannot be shared, so the child gets a copy at the same address.
 *
 * This runs inside fork(), since other threads may allocate while Python's own
 * hooks run. Those only say that the forking thread has the interpreter's lock.
 */
#include "core.h"

#include <pthread.h>
#include <sys/mman.h>
#include <unistd.h>

static __thread bool python_forks;
/* Why the parent could not provide for the child, or 0. */
static __thread int fork_error;

PyObject *announce_fork(PyObject *Py_UNUSED(module), PyObject *announced)
{
	python_forks = announced == Py_True;
	return Py_NewRef(Py_None);
}

static int bequeath(struct client *client, struct block *block)
{
	if (!block->is_message) {
		if (!client->heir.id && open_deputy(&client->heir, client))
			return -1;
		return share_with_deputy(&client->heir, block);
	}
	/* The package lets no program see a message outside a window. */
	if (!block->start || !block->window || !block->size)
		return 0;
	block->copy = malloc(block->size);
	if (!block->copy)
		return -1;
	memcpy(block->copy, block->data, block->size);
	return 0;
}

static void before_fork(void)
{
	struct client *client;
	struct block *block;

	if (!python_forks)
		return;
	fork_error = 0;
	LIST_FOREACH(client, &all_clients, link)
		LIST_FOREACH(block, &client->blocks, link)
			if (!fork_error && bequeath(client, block) < 0)
				fork_error = errno;
}

static void after_fork(void)
{
	struct client *client;
	struct block *block;
	int error = errno;

	if (!python_forks)
		return;
	LIST_FOREACH(client, &all_clients, link) {
		close_deputy(&client->heir);
		LIST_FOREACH(block, &client->blocks, link) {
			free(block->copy);
			block->copy = NULL;
		}
	}
	errno = error;
}

static int inherit_message(struct block *block)
{
	size_t before = (uintptr_t)block->data % block->client->info.page_size;

	block->start = NULL;
	block->sender = 0;
	if (!block->copy)
		return 0;
	if (mprotect(block->data - before, before + block->size,
		     PROT_READ | PROT_WRITE))
		return -1;
	memcpy(block->data, block->copy, block->size);
	return 0;
}

static int inherit(struct client *client)
{
	struct window *window = client->window;
	struct block *block;

	/* Either would keep a client of the parent's alive. */
	close_deputy(&client->courier);
	if (window &&
	    mmap(window->base, window->size, PROT_NONE,
		 MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED, -1,
		 0) == MAP_FAILED)
		return -1;
	client->window = NULL;
	put_window(window);

	if (client->heir.id && mempool_accept(client->pool, 1))
		return -1;
	LIST_FOREACH(block, &client->blocks, link)
		if (block->is_message ? inherit_message(block) :
					take_from_deputy(&client->heir, block))
			return -1;
	return client->heir.id ? mempool_accept(client->pool, 0) : 0;
}

static void in_child(void)
{
	struct client *client;

	if (!python_forks)
		return;
	LIST_FOREACH(client, &all_clients, link)
		if (!fork_error && inherit(client))
			fork_error = errno;
	/* No handler can make a fork fail, and no view can be taken away. */
	if (fork_error) {
		dprintf(STDERR_FILENO,
			"mempool: fork: the child cannot hold the blocks that it inherits: %s\n",
			strerror(fork_error));
		_exit(127);
	}
	after_fork();
}

/* After a pool has been opened, so that the library's handlers run inside ours. */
int watch_forks(void)
{
	static bool watching;

	if (watching)
		return 0;
	errno = pthread_atfork(before_fork, after_fork, in_child);
	watching = !errno;
	return watching ? 0 : -1;
}
