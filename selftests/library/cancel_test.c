// SPDX-License-Identifier: MIT
/* No call is a cancellation point, and none loses a request to cancel. */
#include "library_util.h"

#include <pthread.h>

static struct mempool *pool;
static void (*work)(void);
static bool finished;

static void *work_while_cancelled(void *unused)
{
	pthread_cancel(pthread_self());
	work();
	finished = true;
	pthread_testcancel();
	return NULL;
}

static void survives(struct __test_metadata *_metadata, void (*calls)(void))
{
	pthread_t thread;
	void *result;

	work = calls;
	ASSERT_EQ(0, pthread_create(&thread, NULL, work_while_cancelled, NULL));
	ASSERT_EQ(0, pthread_join(thread, &result));
	ASSERT_TRUE(finished);
	EXPECT_EQ(PTHREAD_CANCELED, result);
	pool = mempool_create(NULL, NULL, 0);
	ASSERT_NE(NULL, pool);
	mempool_close(pool);
}

static void open_and_list(void)
{
	char name[MEMPOOL_NAME_SIZE];
	uint64_t id = 0;

	CHECK(mempool_open(NULL) && !mempool_open("no-such-pool"));
	CHECK(mempool_create(NULL, NULL, MEMPOOL_OPEN_PRIVATE));
	CHECK(!mempool_next_pool(&id, name) && mempool_remove("no-such-pool"));
}

TEST(opening_and_listing)
{
	survives(_metadata, open_and_list);
}

static void close_pool(void)
{
	mempool_close(pool);
}

TEST(closing_with_a_report)
{
	pool = mempool_create(NULL, NULL, 0);
	setenv("MEMPOOL_LEAKS", "1", 1);
	ASSERT_EQ(STDERR_FILENO,
		  dup2(open("/dev/null", O_WRONLY), STDERR_FILENO));
	survives(_metadata, close_pool);
}

static int test_cancel(const struct mempool_block *block, void *unused)
{
	pthread_testcancel();
	return 0;
}

TEST(closing_with_a_leak_function)
{
	pool = mempool_create(NULL, NULL, 0);
	ASSERT_NE(NULL, mempool_alloc(pool, 1));
	mempool_on_leak(pool, test_cancel, NULL);
	survives(_metadata, close_pool);
}

static void alloc_large(void)
{
	CHECK(mempool_alloc(pool, MIB));
}

TEST(getting_a_descriptor_back)
{
	pool = mempool_create(NULL, NULL, MEMPOOL_OPEN_PRIVATE);
	ASSERT_EQ(0, close(mempool_fd(pool)));
	survives(_metadata, alloc_large);
}

static void trim(void)
{
	CHECK(!mempool_trim(pool));
}

/* With membarrier() taken away, the trim is sure to sleep. */
TEST(waiting_for_another_thread_s_cache)
{
	pool = mempool_create(NULL, NULL, 0);
	ASSERT_NE(NULL, mempool_alloc(pool, 1));
	ASSERT_EQ(0, forbid_membarrier());
	survives(_metadata, trim);
}

static pid_t child;

static void fork_a_child(void)
{
	child = fork();
	if (!child)
		_exit(mempool_alloc(pool, MIB) ? 7 : 1);
}

TEST(forking)
{
	pool = mempool_create(NULL, NULL, 0);
	survives(_metadata, fork_a_child);
	EXPECT_EQ(7, WEXITSTATUS(reap(child)));
}

TEST(forking_with_a_private_pool)
{
	pool = mempool_create(NULL, NULL, MEMPOOL_OPEN_PRIVATE);
	survives(_metadata, fork_a_child);
	EXPECT_EQ(7, WEXITSTATUS(reap(child)));
}

TEST_HARNESS_MAIN
