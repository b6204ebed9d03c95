// SPDX-License-Identifier: MIT
/* One handle and many threads. Also built with ThreadSanitizer. */
#include "util.h"

#include <pthread.h>

#define THREADS 4
#define MAX (16 * MIB)

struct shared {
	struct mempool *pool, *peer;
	pthread_barrier_t barrier;
	void *blocks[256];
	uint64_t next_seed;
	int successes;
	bool stop;
};

FIXTURE(threads)
{
	struct shared shared;
};

POOL_VARIANTS(threads);
FAST_AND_PLAIN(threads, 0);

FIXTURE_SETUP(threads)
{
	self->shared =
		(struct shared){ mempool_create(NULL, CONFIG(.max = MAX), 0) };
	ASSERT_NE(NULL, self->shared.pool);
	pthread_barrier_init(&self->shared.barrier, NULL, 2);
}

FIXTURE_TEARDOWN(threads)
{
	EXPECT_EQ(0, mempool_check(self->shared.pool, NULL, 0));
}

static void run_threads(int count, void *(*work)(void *), struct shared *shared)
{
	pthread_t threads[THREADS];
	int i;

	for (i = 0; i < count; i++)
		pthread_create(&threads[i], NULL, work, shared);
	while (i--)
		pthread_join(threads[i], NULL);
}

/* Blocks go through a common table, so most are freed by another thread. */
static void *churn(void *arg)
{
	struct shared *shared = arg;
	uint64_t seed =
		__atomic_add_fetch(&shared->next_seed, 1, __ATOMIC_RELAXED);
	struct mempool *pool = shared->pool;
	struct mempool_message message;
	unsigned char *block;
	size_t size;
	int i;

	for (i = 0; i < 2000; i++) {
		size = 1 + next_random(&seed) % 255;
		block = mempool_alloc(pool, size);
		CHECK(block);
		/* A trip through the inbox makes it the kernel's to free. */
		if (i % 16 == 0) {
			CHECK(!mempool_share(pool, block, mempool_client(pool),
					     0, 0));
			CHECK(!mempool_receive(pool, &message, PATIENCE_NS));
			CHECK(!mempool_free(pool, message.block));
			CHECK(!mempool_free(pool, block));
			continue;
		}
		memset(block, size, size);
		block = __atomic_exchange_n(
			&shared->blocks[next_random(&seed) % 256], block,
			__ATOMIC_ACQ_REL);
		CHECK(!block || is_filled(block, *block, *block));
		CHECK(!mempool_free(pool, block));
		if (i % 500 == 1)
			CHECK(!mempool_trim(pool));
	}
	return NULL;
}

TEST_F_TIMEOUT(threads, free_each_other_s_blocks_trim_and_exit, LONG_TEST)
{
	struct shared *shared = &self->shared;
	struct mempool_stats stats;

	ASSERT_EQ(0, mempool_accept(shared->pool, THREADS));
	run_threads(THREADS, churn, shared);
	ASSERT_EQ(256, mempool_free_batch(shared->pool, shared->blocks, 256));
	ASSERT_EQ(0, mempool_trim(shared->pool));
	stats = stats_of(shared->pool);
	EXPECT_EQ(MAX, stats.largest_free_bytes);
	EXPECT_EQ(THREADS * 2000, stats.allocs);
}

/* The large block is the whole pool, so any slot left in a cache stops it. */
static void *wait_and_churn(void *arg)
{
	struct shared *shared = arg;
	void *large, *small;
	int i;

	for (i = 0; i < 100; i++) {
		small = mempool_alloc_flags(shared->pool, 0, 64, 0,
					    PATIENCE_NS);
		CHECK(small && !mempool_free(shared->pool, small));
		CHECK(!mempool_free(shared->pool,
				    mempool_alloc(shared->pool, 64)));
		large = mempool_alloc_flags(shared->pool, 0, 2 * PAGE, 0,
					    PATIENCE_NS);
		CHECK(large && !mempool_free(shared->pool, large));
	}
	return NULL;
}

TEST_F_TIMEOUT(threads, wait_for_each_other_s_frees, LONG_TEST)
{
	struct shared *shared = &self->shared;

	shared->pool = mempool_create(NULL, CONFIG(.max = 2 * PAGE), 0);
	run_threads(THREADS, wait_and_churn, shared);
	EXPECT_NE(NULL, mempool_alloc(shared->pool, 2 * PAGE));
}

static void *free_them_all(void *arg)
{
	struct shared *shared = arg;
	int i;

	for (i = 0; i < 256; i++) {
		pthread_barrier_wait(&shared->barrier);
		if (!mempool_free(shared->pool, shared->blocks[i]))
			__atomic_add_fetch(&shared->successes, 1,
					   __ATOMIC_RELAXED);
	}
	return NULL;
}

TEST_F_TIMEOUT(threads, of_two_frees_at_once_exactly_one_succeeds, LONG_TEST)
{
	ASSERT_EQ(256, mempool_alloc_batch(self->shared.pool,
					   self->shared.blocks, 256, 32, 0));
	run_threads(2, free_them_all, &self->shared);
	EXPECT_EQ(256, self->shared.successes);
}

static void *use_then_idle(void *arg)
{
	struct shared *shared = arg;

	CHECK(!mempool_free(shared->pool, mempool_alloc(shared->pool, 100)));
	CHECK(!mempool_free(shared->peer, mempool_alloc(shared->peer, 100)));
	pthread_barrier_wait(&shared->barrier);
	pthread_barrier_wait(&shared->barrier);
	/* The new handle may well have the closed one's address. */
	CHECK(mempool_alloc(shared->peer, 100));
	return NULL;
}

TEST_F(threads, an_idle_thread_pins_neither_its_leases_nor_a_closed_pool)
{
	struct shared *shared = &self->shared;
	pthread_t thread;

	shared->peer = mempool_create(NULL, CONFIG(.max = MAX), 0);
	pthread_create(&thread, NULL, use_then_idle, shared);
	pthread_barrier_wait(&shared->barrier);
	EXPECT_NE(NULL, mempool_alloc(shared->pool, MAX));
	mempool_close(shared->peer);
	shared->peer = mempool_create(NULL, CONFIG(.max = MAX), 0);
	pthread_barrier_wait(&shared->barrier);
	pthread_join(thread, NULL);
	EXPECT_EQ(1, stats_of(shared->peer).used_blocks);
}

/*
 * Outlives every fork. A child that inherited a finished thread could not join
 * it, which ThreadSanitizer reports as a leak.
 */
static void *churn_until_stopped(void *arg)
{
	struct shared *shared = arg;

	pthread_barrier_wait(&shared->barrier);
	while (!__atomic_load_n(&shared->stop, __ATOMIC_RELAXED))
		churn(shared);
	return NULL;
}

TEST_F_TIMEOUT(threads, a_fork_among_busy_threads_gives_a_working_child,
	       LONG_TEST)
{
	struct shared *shared = &self->shared;
	pthread_t thread;
	pid_t pid;
	int i;

	ASSERT_EQ(0, mempool_accept(shared->pool, THREADS));
	pthread_create(&thread, NULL, churn_until_stopped, shared);
	pthread_barrier_wait(&shared->barrier);
	for (i = 0; i < 20; i++) {
		pid = fork();
		if (!pid)
			_exit(!mempool_alloc(shared->pool, 50));
		EXPECT_EQ(0, reap(pid));
	}
	__atomic_store_n(&shared->stop, true, __ATOMIC_RELAXED);
	pthread_join(thread, NULL);
}

/* ThreadSanitizer leaves a program few addresses. */
TEST(a_pool_has_its_one_address)
{
	struct mempool *pool = mempool_create(
		NULL, &ARG(mempool_config, .flags = MEMPOOL_POOL_SAME_ADDRESS),
		0);

	ASSERT_NE(NULL, pool);
	EXPECT_NE(NULL, mempool_calloc(pool, 1, MIB));
	mempool_close(pool);
}

TEST_HARNESS_MAIN
