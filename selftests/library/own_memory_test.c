// SPDX-License-Identifier: MIT
/* The library's own memory follows use. */
#include "util.h"

#include <limits.h>
#include <pthread.h>

#define THREADS 100

/* The number after @key in /proc/self/status; for memory, in KiB. */
static long my_figure(const char *key)
{
	int fd = open("/proc/self/status", O_RDONLY);
	char text[4096] = {};

	CHECK(read(fd, text, sizeof(text) - 1) > 0 && !close(fd));
	CHECK(strstr(text, key));
	return atol(strstr(text, key) + strlen(key));
}

/* Runs at the pool's start, and so far into it that a table has to grow. */
static void use(struct mempool *pool)
{
	static void *blocks[MEMPOOL_MAX_BATCH];

	CHECK(mempool_alloc(pool, 16) && mempool_alloc(pool, 64 * MIB));
	CHECK(mempool_alloc_batch(pool, blocks, 1000, 100, 0) == 1000);
	CHECK(mempool_free_batch(pool, blocks, 1000) == 1000);
	CHECK(stats_of(pool).fast_frees == 1000);
}

TEST(mlockall_before_opening_costs_little)
{
	long before;

	ASSERT_EQ(0, mlockall(MCL_CURRENT | MCL_FUTURE));
	before = my_figure("RssAnon:");
	use(mempool_create(NULL, &ARG(mempool_config, .max = 2 * GIB), 0));
	EXPECT_LT(my_figure("RssAnon:") - before, 1024);
}

TEST(mlockall_after_opening_costs_little)
{
	long before;

	ASSERT_EQ(0, mlockall(MCL_CURRENT));
	before = my_figure("RssAnon:");
	use(mempool_create(NULL, &ARG(mempool_config, .max = 2 * GIB), 0));
	ASSERT_EQ(0, mlockall(MCL_CURRENT));
	EXPECT_LT(my_figure("RssAnon:") - before, 1024);
}

static pthread_key_t key;

/* Its key is newer than the library's, so nothing comes after its last round. */
static void call_in_the_last_round(void *pool)
{
	static __thread int rounds;

	if (++rounds < PTHREAD_DESTRUCTOR_ITERATIONS)
		pthread_setspecific(key, pool);
	else
		CHECK(!mempool_free(pool, mempool_alloc(pool, 100)));
}

static void *set_key(void *pool)
{
	pthread_setspecific(key, pool);
	return NULL;
}

static void run_late_thread(struct mempool *pool)
{
	pthread_t thread;

	if (!key)
		CHECK(!pthread_key_create(&key, call_in_the_last_round));
	CHECK(!pthread_create(&thread, NULL, set_key, pool));
	CHECK(!pthread_join(thread, NULL));
	AWAIT(my_figure("Threads:") == 1);
}

TEST(a_cache_made_after_the_destructors_is_ended_by_a_later_thread)
{
	struct mempool *pool = mempool_create(NULL, NULL, 0);
	long before;
	int i;

	run_late_thread(pool);
	before = my_figure("VmSize:");
	for (i = 0; i < THREADS; i++)
		run_late_thread(pool);
	EXPECT_LT(my_figure("VmSize:") - before, 1024);
	EXPECT_EQ(THREADS + 1, stats_of(pool).fast_frees);
}

TEST(a_cache_made_after_the_destructors_is_ended_by_a_close)
{
	struct mempool *pool;
	long before = 0;
	int i;

	for (i = 0; i < 20; i++) {
		pool = mempool_create(NULL, NULL, 0);
		run_late_thread(pool);
		mempool_close(pool);
		before = before ?: my_figure("VmSize:");
	}
	EXPECT_LT(my_figure("VmSize:") - before, 1024);
}

TEST_HARNESS_MAIN
