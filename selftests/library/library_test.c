// SPDX-License-Identifier: MIT
/* libmempool in one process, and across fork. */
#include "library_util.h"

#include <sys/resource.h>

#include <mempool/pool.h>

#define MAX (32 * MIB)

static const size_t sizes[] = { 0, 1, 17, 1000, 5000, 65536, 65537, MIB };

FIXTURE(lib)
{
	struct mempool *pool;
};

POOL_VARIANTS(lib);
EACH_POLICY(lib, , MEMPOOL_POOL_NO_FAST_POOLS);
EACH_POLICY(lib, _fast, 0);
POOL_VARIANT(lib, isolated, MEMPOOL_BEST_FIT, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(lib)
{
	self->pool = mempool_create(NULL, CONFIG(.max = MAX), 0);
	ASSERT_NE(NULL, self->pool);
}

FIXTURE_TEARDOWN(lib)
{
	EXPECT_EQ(0, mempool_check(self->pool, NULL, 0));
	mempool_close(self->pool);
}

TEST_F(lib, blocks_are_usable_aligned_and_counted)
{
	struct mempool *pool = self->pool;
	struct mempool_stats stats;
	char *blocks[ARRAY_SIZE(sizes)];
	size_t i, total = 0;

	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		blocks[i] = mempool_alloc(pool, sizes[i]);
		ASSERT_NE(NULL, blocks[i]);
		EXPECT_EQ(0, (uintptr_t)blocks[i] % 16);
		EXPECT_GE(mempool_usable_size(pool, blocks[i]), sizes[i]);
		EXPECT_EQ(blocks[i],
			  mempool_at(pool, mempool_offset(pool, blocks[i])));
		memset(blocks[i], i, mempool_usable_size(pool, blocks[i]));
		total += mempool_usable_size(pool, blocks[i]);
	}
	ASSERT_EQ(0, mempool_get_stats(pool, &stats, sizeof(stats)));
	EXPECT_EQ(total, stats.used_bytes);
	EXPECT_EQ(i, stats.used_blocks);
	EXPECT_EQ(i, stats.allocs);
	while (i--) {
		EXPECT_TRUE(is_filled(blocks[i], i,
				      mempool_usable_size(pool, blocks[i])));
		EXPECT_EQ(0, mempool_free(pool, blocks[i]));
	}
	EXPECT_EQ(0, mempool_free(pool, NULL));
	EXPECT_EQ(ARRAY_SIZE(sizes), stats_of(pool).frees);
	ASSERT_EQ(0, mempool_trim(pool));
	EXPECT_EQ(MAX, stats_of(pool).largest_free_bytes);
}

TEST_F(lib, calloc_zeroes_reused_memory_and_refuses_overflow)
{
	char *block;
	size_t i;

	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		block = mempool_alloc(self->pool, sizes[i]);
		memset(block, 0xff, sizes[i]);
		mempool_free(self->pool, block);
		EXPECT_TRUE(is_filled(mempool_calloc(self->pool, 1, sizes[i]),
				      0, sizes[i]));
	}
	EXPECT_EQ(-ENOMEM,
		  PTR_ERR(mempool_calloc(self->pool, SIZE_MAX / 2 + 2, 2)));
	EXPECT_EQ(-ENOMEM, PTR_ERR(mempool_alloc(self->pool, SIZE_MAX)));
	EXPECT_EQ(-ENOMEM,
		  PTR_ERR(mempool_aligned_alloc(self->pool, 64, SIZE_MAX - 8)));
}

TEST_F(lib, aligned_alloc_aligns_the_pointer)
{
	size_t align;
	char *block;

	for (align = 1; align <= MEMPOOL_MAX_ALIGN; align *= 2) {
		block = mempool_aligned_alloc(self->pool, align,
					      530 + align % 1000);
		ASSERT_NE(NULL, block);
		EXPECT_EQ(0, (uintptr_t)block % align);
	}
	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_aligned_alloc(self->pool, 0, 1)));
	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_aligned_alloc(self->pool, 48, 1)));
	EXPECT_EQ(-EINVAL,
		  PTR_ERR(mempool_aligned_alloc(self->pool, 4 * MIB, 1)));
}

TEST_F(lib, realloc_keeps_the_contents_and_on_failure_the_block)
{
	char *block = mempool_realloc(self->pool, NULL, 10);
	size_t size, old = 10;

	memset(block, 7, old);
	for (size = 30; size < 3 * MIB; old = size, size *= 3) {
		ASSERT_NE(NULL, mempool_alloc(self->pool, old));
		EXPECT_EQ(-ENOMEM,
			  PTR_ERR(mempool_realloc(self->pool, block, MAX + 1)));
		block = mempool_realloc(self->pool, block, size);
		ASSERT_TRUE(block && is_filled(block, 7, old));
		memset(block, 7, size);
	}
	block = mempool_realloc(self->pool, block, 5);
	EXPECT_TRUE(is_filled(block, 7, 5));
	EXPECT_LE(mempool_usable_size(self->pool, block), PAGE);
	block = mempool_realloc(self->pool, block, 0);
	ASSERT_NE(NULL, block);
	EXPECT_EQ(0, mempool_free(self->pool, block));
}

TEST_F(lib, refuses_double_interior_and_foreign_pointers)
{
	struct mempool *other = mempool_open_fd(mempool_fd(self->pool), 0);
	struct mempool *pool = self->pool;
	char *block, *theirs, on_stack;
	size_t i;

	for (i = 2; i < ARRAY_SIZE(sizes); i++) {
		block = mempool_alloc(pool, sizes[i]);
		theirs = mempool_at(
			pool,
			mempool_offset(other, mempool_alloc(other, sizes[i])));
		EXPECT_EQ(-EPERM, ERR(mempool_free(pool, theirs)));
		EXPECT_EQ(-EPERM, PTR_ERR(mempool_realloc(pool, theirs, 1)));
		EXPECT_EQ(-ENOENT, ERR(mempool_free(pool, block + 16)));
		EXPECT_EQ(-ENOENT, ERR(mempool_free(pool, block + 1)));
		EXPECT_EQ(0, mempool_free(pool, block));
		EXPECT_EQ(-ENOENT, ERR(mempool_free(pool, block)));
		EXPECT_EQ(-ENOENT, PTR_ERR(mempool_realloc(pool, block, 1)));
		EXPECT_EQ(0, mempool_usable_size(pool, block));
	}
	EXPECT_EQ(-ENOENT, ERR(mempool_free(pool, &on_stack)));
	EXPECT_EQ(MEMPOOL_NO_OFFSET, mempool_offset(pool, &on_stack));
	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_at(pool, MAX)));
	EXPECT_EQ(4 * (i - 2) + 1, stats_of(pool).refused_frees);
	EXPECT_EQ(i - 2, stats_of(pool).used_blocks);
}

TEST_F(lib, batches_stop_at_the_first_failure)
{
	void *blocks[MEMPOOL_MAX_BATCH];

	ASSERT_EQ(200, mempool_alloc_batch(self->pool, blocks, 200, 40, 0));
	ASSERT_EQ(200, mempool_alloc_batch(self->pool, blocks + 200, 200, 40,
					   MEMPOOL_ALLOC_DIRECT));
	blocks[400] = blocks[399];
	EXPECT_EQ(400, mempool_free_batch(self->pool, blocks, 402));
	EXPECT_EQ(-ENOENT, ERR(mempool_free_batch(self->pool, blocks, 1)));
	ASSERT_EQ(0, mempool_trim(self->pool));
	EXPECT_EQ(2, mempool_alloc_batch(self->pool, blocks, 5, MAX / 2, 0));
	EXPECT_EQ(-ENOMEM,
		  ERR(mempool_alloc_batch(self->pool, blocks, 5, 1, 0)));
	EXPECT_EQ(-EMSGSIZE, ERR(mempool_free_batch(self->pool, blocks,
						    MEMPOOL_MAX_BATCH + 1)));
}

TEST_F(lib, a_forked_child_is_a_new_client_at_the_same_address)
{
	struct mempool *pool = self->pool;
	char *block = mempool_alloc(pool, 64), *own;
	uint64_t parent = mempool_client(pool);
	int expected = variant->flags & MEMPOOL_POOL_ISOLATED ? -1 : 9;
	pid_t pid;

	*block = 9;
	pid = fork();
	if (!pid) {
		CHECK(mempool_client(pool) > parent);
		CHECK(peek(block) == expected);
		CHECK(ERR(mempool_free(pool, block)) == -EPERM);
		own = mempool_alloc(pool, 64);
		CHECK(own && own != block && poke(own, 1) == 1);
		CHECK(stats_of(pool).used_blocks == 2);
		CHECK(fcntl(mempool_fd(pool), F_GETFD) == FD_CLOEXEC);
		_exit(0);
	}
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(1, stats_of(pool).used_blocks);
	EXPECT_EQ(0, mempool_free(pool, block));
}

TEST_F(lib, a_child_does_not_keep_its_parent_s_client_alive)
{
	struct mempool *parent = mempool_open_fd(mempool_fd(self->pool), 0);
	int ready[2];
	pid_t pid;
	char byte;

	ASSERT_NE(NULL, mempool_alloc(parent, 64));
	ASSERT_EQ(0, pipe(ready));
	pid = fork();
	if (!pid) {
		CHECK(write(ready[1], "", 1) == 1);
		pause();
	}
	ASSERT_EQ(1, read(ready[0], &byte, 1));
	mempool_close(parent);
	EXPECT_EQ(0, stats_of(self->pool).used_blocks);
	kill(pid, SIGKILL);
	reap(pid);
}

TEST_F(lib, a_child_that_cannot_become_a_client_gets_errors)
{
	char *block = mempool_alloc(self->pool, 64);
	pid_t pid;

	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 3, 3 }));
	pid = fork();
	if (!pid) {
		CHECK(PTR_ERR(mempool_alloc(self->pool, 64)) == -EBADF);
		CHECK(ERR(mempool_free(self->pool, block)) == -EBADF);
		mempool_close(self->pool);
		_exit(0);
	}
	EXPECT_EQ(0, reap(pid));
	EXPECT_EQ(0, mempool_free(self->pool, block));
}

static int add_size(const struct mempool_block *block, void *total)
{
	*(uint64_t *)total += block->size;
	return 0;
}

TEST_F(lib, hands_over_the_blocks_still_held_at_close)
{
	struct mempool *pool = mempool_open_fd(mempool_fd(self->pool), 0);
	uint64_t total = 0;

	ASSERT_NE(NULL, mempool_alloc(self->pool, 100));
	ASSERT_NE(NULL, mempool_alloc(pool, PAGE));
	ASSERT_NE(NULL, mempool_alloc(pool, MIB));
	mempool_free(pool, mempool_alloc(pool, 100));
	mempool_on_leak(pool, add_size, &total);
	mempool_close(pool);
	EXPECT_EQ(PAGE + MIB, total);
}

TEST_F(lib, a_child_gets_its_own_copy_of_a_private_pool)
{
	struct mempool *pool =
		mempool_create(NULL, CONFIG(.max = MAX), MEMPOOL_OPEN_PRIVATE);
	char *blocks[ARRAY_SIZE(sizes)];
	size_t i;
	pid_t pid;

	for (i = 0; i < ARRAY_SIZE(sizes); i++) {
		blocks[i] = mempool_alloc(pool, sizes[i]);
		memset(blocks[i], i, sizes[i]);
	}
	/* The fork must cope with a program that has closed the descriptor. */
	close(mempool_fd(pool));
	pid = fork();
	if (!pid) {
		while (i--) {
			CHECK(is_filled(blocks[i], i, sizes[i]));
			memset(blocks[i], 0xee, sizes[i]);
			CHECK(!mempool_free(pool, blocks[i]));
		}
		CHECK(!stats_of(pool).used_blocks &&
		      stats_of(pool).clients == 1);
		_exit(0);
	}
	memset(blocks[i - 1], 0xdd, sizes[i - 1]);
	EXPECT_EQ(0, reap(pid));
	for (i--; i--;)
		EXPECT_TRUE(is_filled(blocks[i], i, sizes[i]));
	EXPECT_EQ(ARRAY_SIZE(sizes), stats_of(pool).used_blocks);
}

TEST(open_says_why_it_fails)
{
	char name[100] = {};

	EXPECT_EQ(-ENOENT, PTR_ERR(mempool_open("no-such-pool")));
	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_open("")));
	EXPECT_EQ(-ENAMETOOLONG, PTR_ERR(mempool_open(memset(name, 'a', 64))));
	EXPECT_EQ(-EOPNOTSUPP, PTR_ERR(mempool_open_flags(NULL, 1 << 20)));
	EXPECT_EQ(-ENOTTY,
		  PTR_ERR(mempool_open_fd(open("/dev/null", O_RDWR), 0)));
	EXPECT_EQ(-EINVAL,
		  PTR_ERR(mempool_create("x", NULL, MEMPOOL_OPEN_PRIVATE)));
}

TEST(a_private_pool_refuses_to_wait)
{
	struct mempool *pool = mempool_create(NULL, NULL, MEMPOOL_OPEN_PRIVATE);
	struct mempool_message message;

	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_alloc_flags(pool, 0, 1, 0, 1)));
	EXPECT_EQ(-EINVAL, ERR(mempool_receive(pool, &message, 1)));
	EXPECT_EQ(-EINVAL, ERR(mempool_receive_batch(pool, &message, 1, 1)));
}

TEST(palloc_is_first_fit_and_extends_and_shrinks)
{
	struct mempool *pool = pool_init(2 * PAGE);
	char *wide = palloc(320), *wall = palloc(16), *narrow = palloc(64),
	     *big;

	ASSERT_TRUE(pool && wide && wall && narrow);
	big = palloc(MIB);
	ASSERT_NE(NULL, big);
	memset(big, 1, MIB);
	pfree(wide);
	pfree(narrow);
	EXPECT_EQ(wide, palloc(64));
	pfree(wide);
	pfree(wide);
	pfree(NULL);
	EXPECT_EQ(2, stats_of(pool).used_blocks);
	pfree(wall);
	pfree(big);
	mempool_trim(pool);
	EXPECT_EQ(2 * PAGE, heap_bytes(pool));
}

TEST(l_malloc_is_best_fit_and_needs_no_set_up)
{
	char *wide = l_malloc(320), *wall = l_malloc(16);
	char *narrow = l_calloc(8, 8), *last = l_malloc(16);

	ASSERT_TRUE(wide && wall && narrow && last);
	l_free(wide);
	l_free(narrow);
	EXPECT_EQ(narrow, l_malloc(64));
	l_free(narrow);
	l_free(narrow);
	l_free(NULL);
	l_free(wall);
	l_free(last);
	mempool_trim(mempool_classic(MEMPOOL_BEST_FIT, 0));
	EXPECT_EQ(0, heap_bytes(mempool_classic(MEMPOOL_BEST_FIT, 0)));
}

TEST(l_realloc_zeroes_the_bytes_that_it_adds)
{
	char *wall = l_malloc(1), *block = l_malloc(9000);

	l_free(memset(block, 0xff, 9000));
	block = memset(l_malloc(21), 1, 21);
	block = l_realloc(l_realloc(block, 18), 3000);
	EXPECT_TRUE(is_filled(block, 1, 18) && is_filled(block + 18, 0, 2982));
	*wall = 2;
	wall = l_realloc(wall, 4000);
	EXPECT_TRUE(*wall == 2 && is_filled(wall + 1, 0, 3999));
}

TEST_HARNESS_MAIN
