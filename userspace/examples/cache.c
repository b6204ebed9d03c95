// SPDX-License-Identifier: MIT
/*
 * A prefork server's cache. The table is a published block with a robust mutex;
 * the values are kept blocks, so they outlive the worker that made them. One
 * worker is killed while it has the mutex, and the others carry on.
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

struct table {
	pthread_mutex_t lock;
	unsigned int recoveries;
	uint64_t values[KEYS];
};

struct value {
	unsigned int key;
	char text[60];
};

static void lock(struct table *table)
{
	/* Each update is one store, so a dead owner leaves nothing half done. */
	if (pthread_mutex_lock(&table->lock) == EOWNERDEAD) {
		table->recoveries++;
		pthread_mutex_consistent(&table->lock);
	}
}

static void put(struct mempool *pool, struct table *table, unsigned int key)
{
	struct value *value = mempool_alloc(pool, sizeof(*value));
	uint64_t old;

	if (!value)
		err(1, "alloc");
	value->key = key;
	(void)snprintf(value->text, sizeof(value->text), "made by %d",
		       getpid());

	lock(table);
	if (mempool_keep(pool, value))
		err(1, "keep");
	old = table->values[key];
	table->values[key] = mempool_offset(pool, value);
	if (old != MEMPOOL_NO_OFFSET &&
	    mempool_free(pool, mempool_at(pool, old)))
		err(1, "free");
	pthread_mutex_unlock(&table->lock);
}

static void work(struct mempool *pool, unsigned int worker)
{
	struct table *table = mempool_lookup(pool, "table", MEMPOOL_WRITABLE);
	unsigned int round;

	if (!table)
		err(1, "lookup");
	for (round = 0; round < ROUNDS; round++) {
		put(pool, table, (worker * 17 + round) % KEYS);
		if (!worker && round == ROUNDS / 2) {
			lock(table);
			(void)raise(SIGKILL);
		}
	}
	exit(0);
}

static struct table *create_table(struct mempool *pool)
{
	struct table *table = mempool_calloc(pool, 1, sizeof(*table));
	pthread_mutexattr_t robust;
	int key;

	if (!table)
		err(1, "alloc");
	pthread_mutexattr_init(&robust);
	pthread_mutexattr_setpshared(&robust, PTHREAD_PROCESS_SHARED);
	pthread_mutexattr_setrobust(&robust, PTHREAD_MUTEX_ROBUST);
	pthread_mutex_init(&table->lock, &robust);
	for (key = 0; key < KEYS; key++)
		table->values[key] = MEMPOOL_NO_OFFSET;
	if (mempool_publish(pool, "table", table, MEMPOOL_WRITABLE))
		err(1, "publish");
	return table;
}

int main(void)
{
	struct mempool *pool = mempool_create(NULL, NULL, 0);
	struct mempool_stats stats;
	unsigned int i, intact = 0;
	struct table *table;
	struct value *value;

	if (!pool)
		err(1, "create");
	table = create_table(pool);
	for (i = 0; i < WORKERS; i++)
		if (!fork())
			work(pool, i);
	while (wait(NULL) > 0)
		;

	lock(table);
	for (i = 0; i < KEYS; i++) {
		value = mempool_at(pool, table->values[i]);
		intact += value && value->key == i;
	}
	if (mempool_get_stats(pool, &stats, sizeof(stats)))
		err(1, "stats");
	printf("%u values intact, %llu kept blocks, %u recovery\n", intact,
	       stats.kept_blocks, table->recoveries);
	pthread_mutex_unlock(&table->lock);
	return intact != KEYS;
}
