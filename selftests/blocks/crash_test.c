// SPDX-License-Identifier: MIT
/* Clients that die or scribble harm nobody else. */
#include "util.h"

#define KILLS repeats(200)
#define MAX (64 * MIB)
#define SIDE_POOL "crash_test"

FIXTURE(crash)
{
	struct mempool *pool;
};

POOL_VARIANTS(crash);
FAST_AND_PLAIN(crash, 0);
POOL_VARIANT(crash, isolated, MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(crash)
{
	self->pool = mempool_create(NULL, CONFIG(.size = MIB, .max = MAX), 0);
	ASSERT_NE(NULL, self->pool);
}

FIXTURE_TEARDOWN(crash)
{
	EXPECT_EQ(0, mempool_check(self->pool, NULL, 0));
}

/* Tells @ready once it is busy, and goes on until it is killed. */
static void be_busy(struct mempool *pool, uint64_t survivor, uint64_t seed,
		    int ready)
{
	struct mempool_config side = ARG(mempool_config, .size = 16 * PAGE,
					 .max = MIB,
					 .flags = MEMPOOL_POOL_TRANSIENT);
	struct mempool_message message;
	void *blocks[16] = {}, **block;
	uint32_t choice;

	CHECK(!mempool_accept(pool, 4));
	CHECK(write(ready, "", 1) == 1);
	for (;;) {
		choice = next_random(&seed);
		block = &blocks[choice % 16];
		CHECK(!mempool_free(pool, *block));
		*block = mempool_alloc(pool,
				       choice & 16 ? PAGE : choice % 80000);
		CHECK(*block);
		switch (choice >> 8 & 7) {
		case 0:
			mempool_close(mempool_create(SIDE_POOL, &side, 0));
			break;
		case 1:
			mempool_share(pool, *block, mempool_client(pool), 0, 0);
			break;
		case 2:
			if (!mempool_receive(pool, &message, MILLISECOND))
				CHECK(!mempool_free(pool, message.block));
			break;
		default:
			if (!(choice & 16))
				break;
			memset(*block, choice, PAGE);
			if (!mempool_give(pool, *block, survivor, choice))
				*block = NULL;
		}
	}
}

TEST_F_TIMEOUT(crash, survivors_of_many_kills_lose_nothing, LONG_TEST)
{
	struct mempool *pool = self->pool;
	uint64_t metadata = stats_of(pool).metadata_bytes, seed = 4;
	char *small = memset(mempool_alloc(pool, 100), 1, 100), byte;
	char *large = memset(mempool_alloc(pool, MIB), 2, MIB);
	uint64_t me = mempool_client(pool);
	int i, ready[2], received = 0;
	struct mempool_message message;
	pid_t pids[2];

	ASSERT_EQ(0, pipe(ready));
	ASSERT_EQ(0, mempool_accept(pool, 64));
	/* Two are alive at a time, and the older one is killed. */
	for (i = 0; i <= KILLS; i++) {
		if (i < KILLS) {
			pids[i % 2] = fork();
			if (!pids[i % 2])
				be_busy(pool, me, i, ready[1]);
			ASSERT_EQ(1, read(ready[0], &byte, 1));
		}
		if (!i)
			continue;
		usleep(next_random(&seed) % 4000);
		kill(pids[(i - 1) % 2], SIGKILL);
		ASSERT_EQ(0,
			  mempool_free(pool, mempool_alloc(pool, 100 * KIB)));
		ASSERT_EQ(SIGKILL, reap(pids[(i - 1) % 2]));
		for (int j = 0; j < 64 && !mempool_receive(pool, &message, 0);
		     j++) {
			ASSERT_TRUE(
				is_filled(message.block, message.tag, PAGE));
			ASSERT_EQ(0, mempool_free(pool, message.block));
			received++;
		}
	}
	EXPECT_GT(received, 0);
	EXPECT_TRUE(is_filled(small, 1, 100) && is_filled(large, 2, MIB));
	mempool_free(pool, small);
	mempool_free(pool, large);
	mempool_trim(pool);
	EXPECT_EQ(1, stats_of(pool).clients);
	EXPECT_EQ(MAX, stats_of(pool).largest_free_bytes);
	EXPECT_EQ(MIB, raw_trimmed(mempool_fd(pool)));
	/* Apart from this client's page of counters. */
	EXPECT_LT(stats_of(pool).metadata_bytes, metadata + 2 * PAGE);
	EXPECT_EQ(-ENOENT, PTR_ERR(mempool_open(SIDE_POOL)));
}

static void scribble(char *start, size_t size)
{
	uint64_t seed = 5;
	size_t page, i;

	for (page = 0; page < size; page += PAGE)
		if (poke(start + page, 0) == 0)
			for (i = 0; i < PAGE; i += 4)
				*(uint32_t *)(start + page + i) =
					next_random(&seed);
}

TEST_F_TIMEOUT(crash, overwriting_all_committed_memory_harms_only_data,
	       LONG_TEST)
{
	struct mempool *pool = self->pool;
	char *blocks[300], command[100];
	pid_t pid;
	int i;

	for (i = 0; i < 300; i++)
		blocks[i] = mempool_alloc(pool, 1 + i % 30 * i);
	for (i = 0; i < 300; i += 2)
		ASSERT_EQ(0, mempool_free(pool, blocks[i]));
	pid = fork();
	if (!pid) {
		CHECK(mempool_alloc(pool, MIB));
		scribble(mempool_at(pool, 0), 8 * MIB);
		_exit(0);
	}
	ASSERT_EQ(0, reap(pid));
	snprintf(command, sizeof(command), "mempool check %s >/dev/null",
		 raw_info(mempool_fd(pool)).name);
	EXPECT_EQ(0, system(command));
	for (i = 0; i < 300; i += 2)
		blocks[i] = memset(mempool_alloc(pool, 1 + i), i, 1 + i);
	for (i = 0; i < 300; i++) {
		ASSERT_TRUE(i % 2 || is_filled(blocks[i], i, 1 + i));
		ASSERT_EQ(0, mempool_free(pool, blocks[i]));
	}
	EXPECT_EQ(0, stats_of(pool).used_blocks);
}

TEST(garbage_in_a_control_area_harms_that_client_alone)
{
	struct mempool *pool =
		mempool_create(NULL, &ARG(mempool_config, .max = MAX), 0);
	struct mempool *vandal = mempool_open_fd(mempool_fd(pool), 0);
	char *mine = memset(mempool_alloc(pool, 64), 1, 64);
	char *gift = memset(mempool_alloc(vandal, 64), 2, 64), *control;
	int fd = mempool_fd(vandal);
	uint64_t offset;

	ASSERT_EQ(0, mempool_publish(vandal, "gift", gift, 0));
	ASSERT_EQ(0, mempool_free(vandal, gift));
	control = mmap(NULL, 8 * PAGE, PROT_READ | PROT_WRITE, MAP_SHARED, fd,
		       MEMPOOL_CONTROL_OFFSET);
	scribble(control, 8 * PAGE);
	EXPECT_EQ(0, mempool_check(pool, NULL, 0));
	/* Claim every slot, then try to free them all. */
	memset(control + PAGE, MEMPOOL_SLOT_USED, PAGE);
	EXPECT_EQ(-EPERM, raw_free(fd, mempool_offset(vandal, gift)));
	for (offset = 0; offset < 16 * KIB; offset += 64)
		raw_free(fd, offset);
	EXPECT_EQ(0, mempool_check(pool, NULL, 0));
	EXPECT_EQ(2, stats_of(pool).used_blocks);
	munmap(control, 8 * PAGE);
	mempool_close(vandal);

	EXPECT_TRUE(is_filled(mempool_lookup(pool, "gift", 0), 2, 64));
	EXPECT_TRUE(is_filled(mine, 1, 64));
	EXPECT_EQ(0, mempool_free(pool, mine));
}

TEST_HARNESS_MAIN
