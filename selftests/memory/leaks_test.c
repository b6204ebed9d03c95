// SPDX-License-Identifier: MIT
/* No way round a quota or a user's limits, and no charge for what is not there. */
#include <stdatomic.h>

#include "limits_util.h"

#define POOL_NAME "leaks-test"
#define RACERS 4

FIXTURE(leaks)
{
	char saved[32];
};

FIXTURE_SETUP(leaks)
{
	read_text(PARAMETERS "user_max_bytes", self->saved);
}

FIXTURE_TEARDOWN_PARENT(leaks)
{
	EXPECT_TRUE(write_file(PARAMETERS "user_max_bytes", self->saved));
	raw_remove(POOL_NAME);
}

static uint64_t charged(int fd)
{
	struct mempool_client_info info =
		ARG(mempool_client_info, .client = raw_info(fd).client);

	CHECK(!raw(fd, MEMPOOL_IOC_CLIENT, &info));
	return info.used_bytes + info.cached_bytes;
}

#define QUOTA (64 * PAGE)
#define SLOTS 384

/* Every eighth slot stays, so that its run does. The pool keeps the others. */
static void slots_come_back(struct mempool *pool, bool by_ioctl)
{
	int fd = mempool_fd(pool), other = raw_rejoin(fd, 0), again = 0;
	int64_t slots[SLOTS];

	for (int i = 0; i < SLOTS; i++) {
		void *slot = by_ioctl ?
				     mempool_at(pool, raw_alloc(fd, PAGE, 0)) :
				     mempool_alloc(pool, PAGE);

		CHECK(slot);
		slots[i] = mempool_offset(pool, slot);
		CHECK(!(i % 8) || !mempool_keep(pool, slot));
	}
	for (int i = 0; i < SLOTS; i++)
		CHECK(!(i % 8) || !raw_free(other, slots[i]));
	CHECK(charged(fd) <= QUOTA && !raw_check(fd));

	/* What had no room comes back as the quota gets some. */
	for (int i = 0; i < SLOTS; i += 16)
		CHECK(!mempool_free(pool, mempool_at(pool, slots[i])));
	while (by_ioctl ? raw_alloc(fd, PAGE, 0) >= 0 :
			  !!mempool_alloc(pool, PAGE))
		again++;
	CHECK(again >= SLOTS / 16 && charged(fd) <= QUOTA && !raw_check(fd));
	mempool_close(pool);
	CHECK(raw_stats(other).free_bytes == GIB && !close(other));
}

TEST_F(leaks, slots_that_come_back_stay_within_the_quota)
{
	for (int kind = 0; kind < 4; kind++)
		slots_come_back(
			mempool_create(
				NULL,
				&ARG(mempool_config, .quota = QUOTA,
				     .flags = kind / 2 * MEMPOOL_POOL_ISOLATED),
				0),
			kind % 2);
}

/* Returns the error that ends it. */
static long push_until_refused(int fd, int kind)
{
	uint64_t me = raw_info(fd).client;
	int64_t block = 0, result = 0;
	char name[16];

	CHECK(!raw_accept(fd, MEMPOOL_MAX_INBOX));
	for (int i = 0; result >= 0 && i < 20000; i++) {
		snprintf(name, sizeof(name), "%d", i);
		if (!kind || i % 1024 == 0)
			result = block = raw_alloc(fd, 16, DIRECT);
		else if (kind == 1)
			result = raw_send(fd, MEMPOOL_IOC_SHARE, block, me, 0);
		else
			result = raw_label(fd, MEMPOOL_IOC_PUBLISH, name, block,
					   0);
	}
	return result;
}

TEST_F_TIMEOUT(leaks, records_count_against_the_owner, LONG_TEST)
{
	set_parameter("user_max_bytes", 256 * KIB);
	act_as(USER);
	for (int kind = 0; kind < 3; kind++) {
		int fd = new_pool(0, 0);

		EXPECT_EQ(-EFBIG, push_until_refused(fd, kind));
		EXPECT_LT(raw_stats(fd).peak_footprint_bytes, 600 * KIB);
		close(fd);
	}
	/* All of it has been given back, and a pool of the full size is of use. */
	EXPECT_EQ(0, raw_alloc(new_pool(256 * KIB, 0), 16, 0));
}

static int join_default_as(uid_t user)
{
	act_as(user);
	return open(MEMPOOL_DEVICE, O_RDWR);
}

TEST_F_TIMEOUT(leaks, the_default_pool_counts_against_whoever_allocates,
	       LONG_TEST)
{
	int one, two;

	set_parameter("user_max_bytes", 4 * PAGE);
	one = join_default_as(USER);
	two = join_default_as(OTHER_USER);
	/* Its size has been paid for. */
	EXPECT_GE(raw_alloc(one, MIB, 0), 0);
	EXPECT_EQ(-EFBIG, alloc_at(one, GIB / 2, 4 * PAGE + 1));

	/* A page that blocks share counts for the lowest of them. */
	ASSERT_EQ(GIB / 2 + 16, alloc_at(two, GIB / 2 + 16, 4 * PAGE - 16));
	EXPECT_EQ(-EFBIG, alloc_at(two, GIB / 4, 16));
	ASSERT_EQ(GIB / 2, alloc_at(one, GIB / 2, 16));
	ASSERT_EQ(GIB / 4, alloc_at(two, GIB / 4, 16));
	ASSERT_EQ(0, raw_free(two, GIB / 4));
	ASSERT_EQ(0, raw_free(one, GIB / 2));
	EXPECT_EQ(-EFBIG, alloc_at(two, GIB / 4, 16));

	/* Whoever grows a block takes its bill over. */
	ASSERT_EQ(0, raw_accept(one, 1));
	ASSERT_EQ(0, raw_send(two, MEMPOOL_IOC_GIVE, GIB / 2 + 16,
			      raw_info(one).client, 0));
	ASSERT_EQ(GIB / 2 + 16, raw_receive(one, 0));
	ASSERT_EQ(0, raw_resize(one, GIB / 2 + 16, 3 * PAGE));
	ASSERT_EQ(0, raw_resize(one, GIB / 2 + 16, 3 * PAGE + 16));
	EXPECT_EQ(-EFBIG, alloc_at(one, GIB / 4, 16));
	EXPECT_EQ(GIB / 4, alloc_at(two, GIB / 4, 4 * PAGE));

	EXPECT_EQ(-EFBIG, push_until_refused(two, 1));
	EXPECT_EQ(0, raw_check(two));
}

TEST_F(leaks, an_observer_keeps_nothing_of_a_removed_pool)
{
	int fd, observer;

	set_parameter("user_max_bytes", 2 * MIB);
	act_as(USER);
	for (int removed_first = 0; removed_first < 2; removed_first++) {
		fd = raw_open(POOL_NAME, &ARG(mempool_config, .size = MIB), 0);
		observer = raw_rejoin(fd, MEMPOOL_OPEN_OBSERVE);
		ASSERT_EQ(0, raw_alloc(fd, 2 * MIB, 0));
		ASSERT_EQ(0, raw_at(fd, MEMPOOL_IOC_KEEP, 0));
		ASSERT_EQ(0, removed_first ? raw_remove(POOL_NAME) : close(fd));
		EXPECT_EQ(2 * MIB, raw_stats(observer).resident_bytes);
		ASSERT_EQ(0, removed_first ? close(fd) : raw_remove(POOL_NAME));
		EXPECT_EQ(0, raw_stats(observer).resident_bytes);
		EXPECT_EQ(0, raw_check(observer));
	}
	EXPECT_GE(new_pool(2 * MIB, 0), 0);
}

static void race_to_create(atomic_int *ready, uint32_t flags)
{
	int fd;

	act_as(USER);
	for (++*ready; *ready < RACERS;)
		;
	fd = raw_open(POOL_NAME, &ARG(mempool_config, .size = 32 * MIB), flags);
	CHECK(fd < 0 || raw_stats(fd).resident_bytes == 32 * MIB);
	_exit(fd < 0 ? -fd : 0);
}

TEST_F_TIMEOUT(leaks, those_who_race_to_create_a_pool_pay_for_one, LONG_TEST)
{
	atomic_int *ready =
		mmap(NULL, PAGE, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	int status, made;

	set_parameter("user_max_bytes", 32 * MIB);
	for (int exclusive = 0; exclusive < 2; exclusive++) {
		*ready = made = 0;
		for (int i = 0; i < RACERS; i++)
			if (!fork())
				race_to_create(ready,
					       exclusive * MEMPOOL_OPEN_EXCL);
		while (wait(&status) > 0) {
			made += !status;
			if (status)
				EXPECT_EQ(EEXIST, WEXITSTATUS(status));
		}
		EXPECT_EQ(exclusive ? 1 : RACERS, made);
		ASSERT_EQ(0, raw_remove(POOL_NAME));
	}
}

TEST_HARNESS_MAIN
