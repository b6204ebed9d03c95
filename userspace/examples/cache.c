// SPDX-License-Identifier: MIT
/*
 * A prefork server's cache. The table is a published block, which the first worker
 * to come makes. The values are kept blocks, so they outlive their makers, and
 * replacing one takes no system call. One worker is killed with a value that it has
 * not linked yet. The others carry on, and the next to take the mutex frees it.
 */
#include <err.h>
#include <errno.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include <mempool.h>

#define WORKERS 4
#define KEYS 64
#define ROUNDS 200

/* A value is allocated and linked under @lock, so whoever has that sees all links. */
struct table {
	pthread_mutex_t lock;
	unsigned int recovered;
	uint64_t values[KEYS];
};

struct value {
	unsigned int key;
	char text[60];
};

static struct mempool *pool;
static struct table *table;

static void *make_table(struct mempool *in, void *unused)
{
	struct table *fresh = mempool_calloc(in, 1, sizeof(*fresh));
	pthread_mutexattr_t robust;
	int key;

	(void)unused;
	if (!fresh)
		return NULL;
	pthread_mutexattr_init(&robust);
	pthread_mutexattr_setpshared(&robust, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(&fresh->lock, &robust);
	for (key = 0; key < KEYS; key++)
		fresh->values[key] = MEMPOOL_NO_OFFSET;
	return fresh;
}

static void find_table(void)
{
	table = mempool_lookup_or_make(pool, "table", MEMPOOL_WRITABLE,
				       make_table, NULL, MEMPOOL_FOREVER);
	if (!table)
		err(1, "table");
}

/* The value may be half made, but a linked one has the key that leads to it. */
static int free_if_lost(const struct mempool_block *block, void *unused)
{
	struct value *value = mempool_at(pool, block->offset);

	(void)unused;
	if (!(block->state & MEMPOOL_BLOCK_KEPT) ||
	    (value->key < KEYS && table->values[value->key] == block->offset))
		return 0;
	table->recovered++;
	return mempool_free(pool, value);
}

static void lock(void)
{
	if (pthread_mutex_lock(&table->lock) != EOWNERDEAD)
		return;
	/* Linking is one store, so all that the dead owner can leave is a lost value. */
	if (mempool_walk(pool, free_if_lost, NULL))
		err(1, "recovery");
	pthread_mutex_consistent(&table->lock);
}

static void put(unsigned int key, int dies)
{
	struct value *value;
	uint64_t old;

	lock();
	value = mempool_alloc_flags(pool, 0, sizeof(*value), MEMPOOL_ALLOC_KEPT,
				    0);
	if (!value)
		err(1, "alloc");
	value->key = key;
	(void)snprintf(value->text, sizeof(value->text), "value of key %u",
		       key);
	if (dies)
		(void)raise(SIGKILL);

	old = __atomic_exchange_n(&table->values[key],
				  mempool_offset(pool, value),
				  __ATOMIC_RELEASE);
	if (old != MEMPOOL_NO_OFFSET &&
	    mempool_free(pool, mempool_at(pool, old)))
		err(1, "free");
	pthread_mutex_unlock(&table->lock);
}

static void work(unsigned int worker)
{
	unsigned int round;

	find_table();
	for (round = 0; round < ROUNDS; round++)
		put((worker * 17 + round) % KEYS,
		    !worker && round == ROUNDS / 2);
	exit(0);
}

int main(void)
{
	struct mempool_stats stats;
	unsigned int i, intact = 0;
	struct value *value;

	pool = mempool_create(NULL, NULL, 0);
	if (!pool)
		err(1, "create");
	for (i = 0; i < WORKERS; i++)
		if (!fork())
			work(i);
	while (wait(NULL) > 0)
		;

	find_table();
	lock();
	for (i = 0; i < KEYS; i++) {
		value = mempool_at(pool, table->values[i]);
		intact += value && value->key == i;
	}
	if (mempool_get_stats(pool, &stats, sizeof(stats)))
		err(1, "stats");
	printf("%u values intact, %llu kept blocks, %u recovered\n", intact,
	       stats.kept_blocks, table->recovered);
	pthread_mutex_unlock(&table->lock);
	return intact != KEYS;
}
