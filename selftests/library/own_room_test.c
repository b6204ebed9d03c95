// SPDX-License-Identifier: MIT
/* A thread waits for room that another thread of its client makes. */
#include "util.h"

#include <pthread.h>
#include <sys/syscall.h>

#define MAX (256 * KIB)
#define SMALL 64

struct waiter {
	struct mempool *pool;
	size_t size;
	pthread_t thread;
	pid_t id;
};

FIXTURE(full)
{
	struct mempool *pool;
	struct waiter waiter;
	int count;
};

FIXTURE_VARIANT(full)
{
	uint64_t max, quota;
};

FIXTURE_VARIANT_ADD(full, pool){ MAX, 0 };
FIXTURE_VARIANT_ADD(full, quota){ GIB, MAX };

static char *blocks[MAX / SMALL + 1];

FIXTURE_SETUP(full)
{
	self->pool = mempool_create(NULL,
				    &ARG(mempool_config, .max = variant->max,
					 .quota = variant->quota),
				    0);
	ASSERT_NE(NULL, self->pool);
	while ((blocks[self->count] = mempool_alloc(self->pool, SMALL)))
		memset(blocks[self->count++], 1, SMALL);
	ASSERT_EQ(MAX / SMALL, self->count);
}

FIXTURE_TEARDOWN(full)
{
	EXPECT_EQ(0, mempool_check(self->pool, NULL, 0));
}

static void *wait_for_room(void *arg)
{
	struct waiter *waiter = arg;

	__atomic_store_n(&waiter->id, syscall(SYS_gettid), __ATOMIC_RELAXED);
	return mempool_alloc_flags(waiter->pool, 0, waiter->size,
				   MEMPOOL_ALLOC_ZERO, PATIENCE_NS);
}

static bool sleeps_in_ioctl(const struct waiter *waiter)
{
	pid_t id = __atomic_load_n(&waiter->id, __ATOMIC_RELAXED);
	char path[64], text[32];

	if (!id)
		return false;
	sprintf(path, "/proc/self/task/%d/syscall", id);
	read_text(path, text);
	return atoi(text) == SYS_ioctl;
}

static void start(struct waiter *waiter, struct mempool *pool, size_t size)
{
	*waiter = (struct waiter){ pool, size };
	CHECK(!pthread_create(&waiter->thread, NULL, wait_for_room, waiter));
	AWAIT(sleeps_in_ioctl(waiter));
}

static char *result_of(struct waiter *waiter)
{
	void *block;

	CHECK(!pthread_join(waiter->thread, &block));
	return block;
}

/* Fewer than a bin takes, so that nothing but the waiter sends them further. */
TEST_F(full, the_slots_of_one_run_make_room_for_another_size)
{
	start(&self->waiter, self->pool, MEMPOOL_RUN_ALIGN);
	for (int i = 0; i < MEMPOOL_RUN_ALIGN / SMALL; i++)
		ASSERT_EQ(0, mempool_free(self->pool, blocks[i]));
	EXPECT_EQ(blocks[0], result_of(&self->waiter));
}

TEST_F(full, one_slot_makes_room_for_its_own_size)
{
	start(&self->waiter, self->pool, SMALL);
	ASSERT_EQ(0, mempool_free(self->pool, blocks[5]));
	ASSERT_EQ(blocks[5], result_of(&self->waiter));
	EXPECT_TRUE(is_filled(blocks[5], 0, SMALL));

	/* The rest of that run is as good as ever. */
	EXPECT_EQ(SMALL, mempool_usable_size(self->pool, blocks[6]));
	ASSERT_EQ(0, mempool_free(self->pool, blocks[6]));
	EXPECT_EQ(-ENOENT, ERR(mempool_free(self->pool, blocks[6])));
	EXPECT_EQ(blocks[6], mempool_alloc(self->pool, SMALL));
	while (self->count--)
		ASSERT_EQ(0, mempool_free(self->pool, blocks[self->count]));
	EXPECT_NE(NULL, mempool_alloc(self->pool, MAX));
}

TEST_F(full, two_waiters_get_a_slot_each)
{
	struct waiter second;

	start(&self->waiter, self->pool, SMALL);
	start(&second, self->pool, SMALL);
	ASSERT_EQ(0, mempool_free(self->pool, blocks[5]));
	ASSERT_EQ(0, mempool_free(self->pool, blocks[500]));
	EXPECT_EQ((uintptr_t)blocks[5] + (uintptr_t)blocks[500],
		  (uintptr_t)result_of(&self->waiter) +
			  (uintptr_t)result_of(&second));
}

TEST_F(full, a_slot_that_is_free_already_needs_no_wait)
{
	ASSERT_EQ(0, mempool_free(self->pool, blocks[5]));
	EXPECT_EQ(blocks[5], mempool_alloc_flags(self->pool, 0, SMALL, 0, 1));
}

TEST_F(full, caching_resumes_after_the_wait)
{
	EXPECT_EQ(-ETIMEDOUT, PTR_ERR(mempool_alloc_flags(self->pool, 0, SMALL,
							  0, MILLISECOND)));
	ASSERT_EQ(0, mempool_free(self->pool, blocks[5]));
	ASSERT_EQ(0, mempool_free(self->pool, blocks[6]));
	EXPECT_EQ(2, stats_of(self->pool).fast_frees);
	EXPECT_EQ(blocks[6], mempool_alloc(self->pool, SMALL));
}

TEST_HARNESS_MAIN
