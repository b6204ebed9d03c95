// SPDX-License-Identifier: MIT
/* Pages that go bad, and pages that the kernel moves. */
#include <stdatomic.h>

#include "limits_util.h"

#ifndef MADV_SOFT_OFFLINE
#define MADV_SOFT_OFFLINE 101
#endif

FIXTURE(pages)
{
	int fd;
	char *base;
};

POOL_VARIANTS(pages);
POOL_VARIANT(pages, cooperative, MEMPOOL_FIRST_FIT, 0);
POOL_VARIANT(pages, isolated, MEMPOOL_FIRST_FIT, MEMPOOL_POOL_ISOLATED);
POOL_VARIANT(pages, huge, MEMPOOL_FIRST_FIT, MEMPOOL_POOL_HUGE);
POOL_VARIANT(pages, locked, MEMPOOL_FIRST_FIT, MEMPOOL_POOL_LOCKED);

FIXTURE_SETUP(pages)
{
	self->fd = raw_open("", CONFIG(.size = 4 * PAGE), 0);
	self->base = raw_map(self->fd, READ_WRITE);
	ASSERT_NE(NULL, self->base);
}

FIXTURE_TEARDOWN(pages)
{
	EXPECT_EQ(0, raw_check(self->fd));
}

/* In a child, since the kernel may kill whoever has the page mapped. */
static void poison(char *byte)
{
	pid_t child = fork();

	if (!child) {
		*byte = 1;
		signal(SIGBUS, SIG_DFL);
		_exit(madvise((void *)((uintptr_t)byte & -PAGE), PAGE,
			      MADV_HWPOISON));
	}
	reap(child);
	CHECK(peek(byte) == -1);
}

static bool is_usable(char *block, long size)
{
	for (long i = 0; i < size; i += 16)
		if (poke(block + i, 3) != 3)
			return false;
	return true;
}

TEST_F(pages, a_bad_page_is_replaced_once_no_block_uses_it)
{
	int fd = self->fd;

	/* One below the pool's size and one above. */
	ASSERT_EQ(0, raw_alloc(fd, 8 * PAGE, DIRECT));
	poison(self->base + PAGE);
	poison(self->base + 6 * PAGE);
	ASSERT_GE(raw_alloc(fd, PAGE, DIRECT), 0);
	EXPECT_EQ(-1, peek(self->base + PAGE));
	ASSERT_EQ(0, raw_free(fd, 0));
	ASSERT_EQ(0, raw_alloc(fd, 8 * PAGE, DIRECT));
	EXPECT_TRUE(is_usable(self->base, 8 * PAGE));
}

TEST_F(pages, no_new_block_shares_a_bad_page)
{
	for (uint32_t flags = 0; flags <= DIRECT; flags += DIRECT) {
		int64_t first = raw_alloc(self->fd, 64, flags), next;

		poison(self->base + first);
		next = raw_alloc(self->fd, 64, flags);
		ASSERT_GE(next, 0);
		EXPECT_TRUE(is_usable(self->base + next, 64));
		/* Its holder is not left to find zeroes there. */
		EXPECT_EQ(-1, peek(self->base + first));
		ASSERT_EQ(0, raw_free(self->fd, first));
		next = raw_alloc(self->fd, 64, flags);
		ASSERT_GE(next, 0);
		EXPECT_TRUE(is_usable(self->base + next, 64));
	}
}

TEST_F(pages, a_bad_page_can_be_given_and_sealed)
{
	int other = raw_rejoin(self->fd, 0);

	ASSERT_EQ(0, raw_alloc(self->fd, PAGE, DIRECT));
	poison(self->base);
	ASSERT_EQ(0, raw_at(self->fd, MEMPOOL_IOC_SEAL, 0));
	ASSERT_EQ(0, raw_accept(other, 1));
	ASSERT_EQ(0, raw_send(self->fd, MEMPOOL_IOC_GIVE, 0,
			      raw_info(other).client, 0));
	ASSERT_EQ(0, raw_receive(other, 0));
	EXPECT_EQ(-1, peek(raw_map(other, PROT_READ)));
}

#define WATCHED_PAGES 512
#define BUSY_BLOCK (24 * PAGE)
#define FILLER (1024 * PAGE)

static char *make_filler(void)
{
	char *filler = mmap(NULL, FILLER, READ_WRITE,
			    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	CHECK(filler != MAP_FAILED);
	madvise(filler, FILLER, MADV_NOHUGEPAGE);
	return memset(filler, 1, FILLER);
}

/* Compaction moves pages only into stretches of RAM that are partly in use. */
static void make_gaps(char *filler)
{
	for (long i = 0; i < FILLER; i += 8 * PAGE)
		CHECK(!madvise(filler + i, 7 * PAGE, MADV_DONTNEED));
}

/* Fills blocks, passes them between two clients, and sees rights and bytes. */
static void be_busy(int root, bool isolated, const atomic_bool *over)
{
	int from = raw_rejoin(root, 0), to = raw_rejoin(root, 0);
	char *mine = raw_map(from, READ_WRITE), *its = raw_map(to, READ_WRITE);
	int64_t block;

	CHECK(!raw_accept(to, 1));
	for (int round = 1; !*over; round++) {
		block = raw_alloc(from, BUSY_BLOCK, DIRECT);
		CHECK(block >= 0);
		CHECK(!isolated || is_filled(mine + block, 0, BUSY_BLOCK));
		memset(mine + block, round, BUSY_BLOCK);
		CHECK(!raw_send(from, MEMPOOL_IOC_SHARE, block,
				raw_info(to).client, 0));
		CHECK(raw_receive(to, 0) == block);
		CHECK(is_filled(its + block, round, BUSY_BLOCK));
		CHECK(!raw_free(from, block));
		CHECK(!isolated ||
		      (peek(mine + block) == -1 && poke(its + block, 0) == -1));
		CHECK(is_filled(its + block, round, BUSY_BLOCK));
		CHECK(!raw_free(to, block));
		if (round % 2)
			raw_trim(from);
	}
}

TEST_F_TIMEOUT(pages, compaction_moves_them_under_a_busy_pool, LONG_TEST)
{
	atomic_bool *over =
		mmap(NULL, PAGE, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	int fd = self->fd, reader = raw_rejoin(fd, 0), moved = 0;
	char *seen = raw_map(reader, READ_WRITE), *filler = make_filler();
	bool isolated = variant->flags & MEMPOOL_POOL_ISOLATED;
	uint64_t frames[WATCHED_PAGES];
	pid_t busy[2];

	ASSERT_EQ(0, raw_alloc(fd, WATCHED_PAGES * PAGE, DIRECT));
	make_gaps(make_filler());
	make_gaps(filler);
	ASSERT_EQ(0, raw_label(fd, MEMPOOL_IOC_PUBLISH, "a", 0, 0));
	ASSERT_EQ(0, raw_label(reader, MEMPOOL_IOC_LOOKUP, "a", 0, 0));
	for (int i = 0; i < WATCHED_PAGES; i++) {
		memset(self->base + i * PAGE, i, PAGE);
		ASSERT_EQ(i % 256, peek(seen + i * PAGE));
		frames[i] = page_frame(self->base + i * PAGE);
	}
	for (int i = 0; i < 2; i++) {
		busy[i] = fork();
		if (!busy[i]) {
			be_busy(fd, isolated, over);
			_exit(0);
		}
	}

	/* Compaction moves only what lies in its way, so some are made to move. */
	for (int round = 0; round < 8; round++) {
		ASSERT_TRUE(write_file("/proc/sys/vm/compact_memory", "1"));
		madvise(self->base + round * PAGE, PAGE, MADV_SOFT_OFFLINE);
	}
	*over = true;
	for (int i = 0; i < 2; i++)
		EXPECT_EQ(0, reap(busy[i]));
	for (int i = 0; i < WATCHED_PAGES; i++) {
		EXPECT_TRUE(is_filled(seen + i * PAGE, i, PAGE));
		if (isolated)
			EXPECT_EQ(-1, poke(seen + i * PAGE, 0));
		EXPECT_EQ(i % 256, poke(self->base + i * PAGE, i % 256));
		moved += frames[i] != page_frame(self->base + i * PAGE);
	}
	TH_LOG("%d of %d pages moved", moved, WATCHED_PAGES);
	EXPECT_GT(moved, 0);
}

TEST_HARNESS_MAIN
