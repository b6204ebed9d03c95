// SPDX-License-Identifier: MIT
/* Blocks that the pool holds from the start, and the shelves that they lie on. */
#include "shelves.h"

#include <pthread.h>

#define MAX (64 * MIB)
#define OTHER(pool, from, block) mempool_at(pool, mempool_offset(from, block))

FIXTURE(any)
{
	struct mempool *a, *b;
};

POOL_VARIANTS(any);
FAST_AND_PLAIN(any, 0);
POOL_VARIANT(any, isolated, MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(any)
{
	self->a = mempool_create(NULL, CONFIG(.max = MAX, .quota = 2 * MIB), 0);
	ASSERT_NE(NULL, self->a);
	self->b = mempool_open_fd(mempool_fd(self->a), 0);
	ASSERT_NE(NULL, self->b);
}

FIXTURE_TEARDOWN(any)
{
	EXPECT_EQ(0, mempool_check(self->b, NULL, 0));
}

TEST_F(any, a_kept_block_outlives_its_allocator)
{
	static const size_t sizes[] = { 0, 100, 5000, MIB };
	uint64_t offsets[4];
	void *blocks[3];
	int i;

	for (i = 0; i < 4; i++)
		offsets[i] =
			mempool_offset(self->a, keep_new(self->a, sizes[i]));
	EXPECT_EQ(3, mempool_alloc_batch(self->a, blocks, 3, 64,
					 MEMPOOL_ALLOC_KEPT));
	mempool_close(self->a);
	EXPECT_EQ(7, stats_of(self->b).kept_blocks);
	for (i = 0; i < 4; i++)
		EXPECT_EQ(0, mempool_free(self->b,
					  mempool_at(self->b, offsets[i])));
	EXPECT_EQ(3, stats_of(self->b).used_blocks);
}

TEST_F(any, kept_blocks_count_against_no_quota)
{
	ASSERT_NE(NULL, mempool_alloc(self->a, 2 * MIB));
	EXPECT_NE(NULL, keep_new(self->a, 100));
	EXPECT_NE(NULL, keep_new(self->a, MIB));
	EXPECT_EQ(-EDQUOT, PTR_ERR(keep_new(self->a, 3 * MIB)));
}

TEST_F(any, wrong_frees_are_refused)
{
	struct mempool *reader =
		mempool_open_fd(mempool_fd(self->a), MEMPOOL_OPEN_READ_ONLY);
	char *first = keep_new(self->a, 3000), *block = keep_new(self->a, 3000);
	char *owned = mempool_alloc(self->b, 3000);

	EXPECT_EQ(-ENOENT, ERR(mempool_free(self->a, block + 16)));
	EXPECT_EQ(-EPERM,
		  ERR(mempool_free(self->a, OTHER(self->a, self->b, owned))));
	EXPECT_EQ(-ENOENT, ERR(mempool_free(self->a, &reader)));
	EXPECT_EQ(-EACCES,
		  ERR(mempool_free(reader, OTHER(reader, self->a, block))));
	EXPECT_EQ(-EACCES, PTR_ERR(keep_new(reader, 3000)));
	EXPECT_EQ(0, mempool_free(self->a, block));
	EXPECT_EQ(-ENOENT, ERR(mempool_free(self->a, block)));
	/* As a client of release 1.0 does it. */
	EXPECT_EQ(0, raw_free(mempool_fd(self->b),
			      mempool_offset(self->a, first)));
	EXPECT_EQ(-ENOENT, ERR(mempool_free(self->a, first)));
	EXPECT_EQ(6, stats_of(self->a).refused_frees);
}

TEST_F(any, a_hold_outlasts_another_writers_free)
{
	char *block = keep_new(self->a, 100);
	char *mine = OTHER(self->b, self->a, block);
	int i;

	ASSERT_EQ(0, mempool_hold(self->b, mine));
	memset(mine, 7, 100);
	EXPECT_EQ(0, mempool_free(self->a, block));
	EXPECT_EQ(-EPERM, ERR(mempool_free(self->a, block)));
	for (i = 0; i < 300; i++)
		ASSERT_NE(block, keep_new(self->a, 100));
	EXPECT_TRUE(is_filled(mine, 7, 100));
	EXPECT_EQ(0, mempool_free(self->b, mine));
	EXPECT_EQ(300, stats_of(self->a).used_blocks);
}

TEST_F(any, a_writer_shares_and_publishes_it_with_no_hold)
{
	struct mempool *reader =
		mempool_open_fd(mempool_fd(self->a), MEMPOOL_OPEN_READ_ONLY);
	uint64_t to_b = mempool_client(self->b);
	char *block = keep_new(self->a, 100);
	struct mempool_message message;

	ASSERT_EQ(0, mempool_accept(self->b, 1));
	EXPECT_EQ(-EPERM, ERR(mempool_give(self->a, block, to_b, 0)));
	EXPECT_EQ(-EPERM, ERR(mempool_seal(self->a, block)));
	EXPECT_EQ(-EPERM,
		  ERR(mempool_share(reader, OTHER(reader, self->a, block), to_b,
				    0, 0)));
	ASSERT_EQ(0, mempool_share(self->a, block, to_b, 0, MEMPOOL_WRITABLE));
	ASSERT_EQ(0, mempool_publish(self->a, "it", block, 0));
	ASSERT_EQ(0, mempool_receive(self->b, &message, 0));
	EXPECT_TRUE(message.state & MEMPOOL_BLOCK_KEPT);
	EXPECT_EQ(0, mempool_free(self->a, block));
	EXPECT_EQ(-EPERM, ERR(mempool_publish(self->a, "late", block, 0)));
	EXPECT_EQ(0, mempool_free(self->b, message.block));
	EXPECT_EQ(1, stats_of(self->a).used_blocks);
	EXPECT_EQ(0, mempool_unpublish(self->a, "it"));
	EXPECT_EQ(0, stats_of(self->a).used_blocks);
}

TEST_F(any, it_is_aligned_and_zeroed_on_request)
{
	size_t alignment;
	char *block;
	int i;

	for (alignment = 16; alignment <= 16384; alignment *= 4) {
		for (i = 0; i < 3; i++) {
			block = mempool_alloc_flags(
				self->a, alignment, 1030,
				MEMPOOL_ALLOC_KEPT | MEMPOOL_ALLOC_ZERO, 0);
			ASSERT_EQ(0, mempool_hold(self->a, block));
			EXPECT_EQ(0, (uintptr_t)block % alignment);
			EXPECT_TRUE(is_filled(block, 0, 1030));
			memset(block, 1, 1030);
			ASSERT_EQ(0, mempool_free(self->a, block));
			ASSERT_EQ(0, mempool_free(self->a, block));
		}
	}
}

static int count_kept(const struct mempool_block *block, void *bytes)
{
	if (block->state == (MEMPOOL_BLOCK_USED | MEMPOOL_BLOCK_KEPT) &&
	    block->holders == 1 && !block->client)
		*(uint64_t *)bytes += block->size;
	return 0;
}

TEST_F(any, statistics_and_the_map_show_them)
{
	uint64_t bytes = 0, shown = 0;
	struct mempool_stats stats;
	void *block;
	int i;

	for (i = 0; i < 60; i++) {
		block = keep_new(self->a, 1 + i % 4 * 700);
		if (i % 3)
			bytes += mempool_usable_size(self->a, block);
		else
			ASSERT_EQ(0, mempool_free(self->a, block));
	}
	stats = stats_of(self->b);
	EXPECT_EQ(40, stats.kept_blocks);
	EXPECT_EQ(40, stats.used_blocks);
	EXPECT_EQ(60, stats.allocs);
	EXPECT_EQ(20, stats.frees);
	EXPECT_EQ(bytes, stats.used_bytes);
	EXPECT_EQ(MAX,
		  stats.used_bytes + stats.cached_bytes + stats.free_bytes);
	EXPECT_EQ(0, mempool_walk(self->b, count_kept, &shown));
	EXPECT_EQ(bytes, shown);
}

FIXTURE(shelf)
{
	struct mempool *a, *b;
	int fd;
};

FIXTURE_SETUP(shelf)
{
	self->a = mempool_create(NULL, &ARG(mempool_config, .max = MAX), 0);
	ASSERT_NE(NULL, self->a);
	self->fd = mempool_fd(self->a);
	self->b = mempool_open_fd(self->fd, 0);
	ASSERT_NE(NULL, self->b);
}

FIXTURE_TEARDOWN(shelf)
{
	EXPECT_EQ(0, mempool_check(self->b, NULL, 0));
}

TEST_F(shelf, steady_work_between_two_clients_needs_no_kernel)
{
	static uint64_t table[2000];
	uint64_t seed = 1, before = 0, *entry;
	int i;

	for (i = 0; i < 60000; i++) {
		if (i == 20000)
			before = kernel_calls(self->a);
		entry = &table[next_random(&seed) % ARRAY_SIZE(table)];
		if (*entry)
			ASSERT_EQ(0, mempool_free(self->b,
						  mempool_at(self->b,
							     *entry - 1)));
		*entry = 1 + mempool_offset(
				     self->a,
				     keep_new(self->a,
					      48 + next_random(&seed) % 2953));
	}
	EXPECT_LT(kernel_calls(self->a) - before, 40000 / 200);
	EXPECT_EQ(ARRAY_SIZE(table), stats_of(self->a).kept_blocks);
	EXPECT_LT(stats_of(self->a).cached_bytes, stats_of(self->a).used_bytes);
}

TEST_F(shelf, a_slot_is_fast_again_after_its_last_hold)
{
	char *block = keep_new(self->a, 100);
	uint64_t metadata = stats_of(self->a).metadata_bytes, before;

	ASSERT_EQ(0, mempool_hold(self->a, block));
	ASSERT_EQ(0, mempool_free(self->a, block));
	EXPECT_EQ(metadata, stats_of(self->a).metadata_bytes);
	before = kernel_calls(self->a);
	EXPECT_EQ(0, mempool_free(self->a, block));
	EXPECT_EQ(before, kernel_calls(self->a));
}

TEST_F(shelf, a_seal_outlasts_the_last_hold)
{
	char *block = keep_new(self->a, 100);
	uint64_t offset = mempool_offset(self->a, block);

	ASSERT_EQ(0, mempool_hold(self->a, block));
	ASSERT_EQ(0, mempool_seal(self->a, block));
	ASSERT_EQ(0, mempool_free(self->a, block));
	EXPECT_TRUE(raw_query(self->fd, offset).state & MEMPOOL_BLOCK_SEALED);
}

TEST_F(shelf, the_slack_at_its_end_is_no_slot)
{
	char *block = keep_new(self->a, 3072);
	struct tables tables = map_tables(self->fd);
	uint64_t entry = entry_of(&tables, 0);

	ASSERT_EQ(0, mempool_offset(self->a, block));
	ASSERT_EQ(MEMPOOL_SHELF_GRANULE, MEMPOOL_SHELF_LENGTH(entry));
	tables.states[word_of(&tables, entry, 5 * 3072)] =
		MEMPOOL_SHELF_FREE(entry) | MEMPOOL_SHELF_KEPT;
	EXPECT_EQ(-ENOENT, ERR(mempool_free(self->a, block + 5 * 3072)));
}

TEST_F(shelf, bookkeeping_is_under_eight_bytes_a_block)
{
	uint64_t before = stats_of(self->a).metadata_bytes, seed = 1;
	int i;

	for (i = 0; i < 50000; i++)
		ASSERT_NE(NULL,
			  keep_new(self->a, 48 + next_random(&seed) % 200));
	EXPECT_LT(stats_of(self->a).metadata_bytes - before, 8 * 50000);
}

TEST_F(shelf, empty_ones_go_on_a_trim_or_a_shortage)
{
	ASSERT_EQ(0, mempool_free(self->a, keep_new(self->a, 100)));
	EXPECT_NE(0, stats_of(self->a).cached_bytes);
	ASSERT_EQ(0, mempool_trim(self->b));
	EXPECT_EQ(0, stats_of(self->a).cached_bytes);
	ASSERT_EQ(0, mempool_free(self->a, keep_new(self->a, 100)));
	EXPECT_NE(NULL, mempool_alloc(self->b, MAX));
	EXPECT_EQ(-ENOMEM, PTR_ERR(keep_new(self->a, 100)));
}

TEST_F(shelf, a_class_that_grows_takes_the_place_of_an_empty_one)
{
	static void *blocks[8000];
	size_t i;

	for (i = 0; i < 8000; i++)
		blocks[i] = keep_new(self->a, 1000);
	for (i = 0; i < 8000; i++)
		ASSERT_EQ(0, mempool_free(self->a, blocks[i]));
	for (i = 0; i < 4000; i++)
		ASSERT_NE(NULL, keep_new(self->a, 2000));
	EXPECT_LT(stats_of(self->a).peak_bytes, 12 * MIB);
}

TEST_F(shelf, a_late_swap_finds_another_generation)
{
	struct tables tables = map_tables(self->fd);
	uint64_t old, new;

	ASSERT_EQ(0, entry_of(&tables, 0));
	ASSERT_EQ(0, mempool_free(self->a, keep_new(self->a, 100)));
	old = entry_of(&tables, 0);
	ASSERT_EQ(0, mempool_trim(self->a));
	EXPECT_EQ(0, entry_of(&tables, 0));
	ASSERT_NE(NULL, keep_new(self->a, 100));
	new = entry_of(&tables, 0);
	ASSERT_EQ(MEMPOOL_SHELF_WORD(old), MEMPOOL_SHELF_WORD(new));
	EXPECT_NE(MEMPOOL_SHELF_FREE(old), MEMPOOL_SHELF_FREE(new));
}

TEST_F(shelf, only_writers_map_the_tables_and_none_writes_the_board)
{
	int reader = raw_rejoin(self->fd, MEMPOOL_OPEN_READ_ONLY);
	int isolated = raw_open(
		"", &ARG(mempool_config, .flags = MEMPOOL_POOL_ISOLATED), 0);
	struct tables tables;

#define MAP(fd, size, protection, offset)                                     \
	(mmap(NULL, size, protection, MAP_SHARED, fd, offset) == MAP_FAILED ? \
		 errno :                                                      \
		 0)
	EXPECT_EQ(ENXIO, MAP(self->fd, PAGE, PROT_READ, MEMPOOL_SHELF_BOARD));
	tables = map_tables(self->fd);
	EXPECT_EQ(EACCES, MAP(self->fd, PAGE, READ_WRITE, MEMPOOL_SHELF_BOARD));
	EXPECT_EQ(-EACCES,
		  ERR(mprotect((void *)tables.board, PAGE, READ_WRITE)));
	EXPECT_EQ(EACCES, MAP(reader, PAGE, PROT_READ, MEMPOOL_SHELF_STATES));
	EXPECT_EQ(ENXIO, MAP(self->fd, tables.sizes.states_size + PAGE,
			     PROT_READ, MEMPOOL_SHELF_STATES));
	EXPECT_EQ(ENXIO, MAP(self->fd, tables.sizes.board_size + PAGE,
			     PROT_READ, MEMPOOL_SHELF_BOARD));
	EXPECT_EQ(-1, peek((void *)tables.states));
	EXPECT_EQ(-EACCES,
		  raw(reader, MEMPOOL_IOC_SHELVES, &ARG(mempool_ioc_shelves)));
	EXPECT_EQ(-ENXIO, raw(isolated, MEMPOOL_IOC_SHELVES,
			      &ARG(mempool_ioc_shelves)));
}

TEST_F(shelf, a_child_is_a_client_of_its_own)
{
	char *block = keep_new(self->a, 100);
	pid_t child = fork();

	if (!child) {
		CHECK(!mempool_free(self->a, block));
		for (int i = 0; i < 10; i++)
			CHECK(keep_new(self->a, 100));
		_exit(0);
	}
	ASSERT_EQ(0, reap(child));
	EXPECT_EQ(10, stats_of(self->a).kept_blocks);
	EXPECT_EQ(11, stats_of(self->a).allocs);
	EXPECT_EQ(2, stats_of(self->a).clients);
}

static long module_users(void)
{
	char text[32];

	read_text("/sys/module/mempool/refcnt", text);
	return atol(text);
}

TEST(shelves_pin_the_module_and_end_with_their_last_block_and_client)
{
	long users = module_users();
	struct mempool *pool = mempool_create("kept_test", NULL, 0);
	uint64_t metadata = stats_of(pool).metadata_bytes;
	uint64_t offset = mempool_offset(pool, keep_new(pool, 100));

	strcpy(mempool_at(pool, offset), "still here");
	mempool_close(pool);
	EXPECT_GT(module_users(), users);
	pool = mempool_open("kept_test");
	EXPECT_STREQ("still here", mempool_at(pool, offset));
	EXPECT_EQ(0, mempool_free(pool, mempool_at(pool, offset)));
	mempool_close(pool);
	EXPECT_LE(module_users(), users);
	pool = mempool_open("kept_test");
	EXPECT_EQ(metadata, stats_of(pool).metadata_bytes);
	EXPECT_NE(NULL, keep_new(pool, 100));
	mempool_close(pool);
	EXPECT_EQ(0, raw_remove("kept_test"));
	EXPECT_LE(module_users(), users);
}

static void *wait_for_kept(void *pool)
{
	return mempool_alloc_flags(pool, 0, 1024, MEMPOOL_ALLOC_KEPT,
				   PATIENCE_NS);
}

TEST(a_free_with_no_system_call_wakes_one_who_waits)
{
	struct mempool *a =
		mempool_create(NULL, &ARG(mempool_config, .max = 64 * KIB), 0);
	struct mempool *b = mempool_open_fd(mempool_fd(a), 0);
	struct tables tables = map_tables(mempool_fd(a));
	const volatile struct mempool_shelf_header *header =
		(const volatile void *)tables.board;
	void *block = keep_new(a, 1024), *got;
	pthread_t waiter;

	while (keep_new(a, 1024))
		;
	ASSERT_EQ(64, stats_of(a).kept_blocks);
	ASSERT_EQ(0, raw(mempool_fd(a), MEMPOOL_IOC_FREED,
			 &ARG(mempool_ioc_freed)));
	ASSERT_EQ(0, header->tell);
	ASSERT_EQ(0, pthread_create(&waiter, NULL, wait_for_kept, b));
	AWAIT(header->tell);
	usleep(20000);
	ASSERT_EQ(0, mempool_free(a, block));
	pthread_join(waiter, &got);
	EXPECT_EQ(OTHER(b, a, block), got);
	EXPECT_EQ(1, stats_of(a).fast_frees);
}

/* A cache whose values change their size. */
FIXTURE(shift){};

FIXTURE_VARIANT(shift)
{
	uint32_t policy;
	bool born_kept;
	size_t old_size, new_size;
	unsigned int percent_left, percent_used;
};

/* clang-format off */
FIXTURE_VARIANT_ADD(shift, shelves) { MEMPOOL_BEST_FIT, true, 200, 1000, 2, 85 };
FIXTURE_VARIANT_ADD(shift, runs) { MEMPOOL_BEST_FIT, false, 200, 1000, 2, 85 };
FIXTURE_VARIANT_ADD(shift, smaller) { MEMPOOL_FIRST_FIT, true, 1000, 200, 60, 85 };
FIXTURE_VARIANT_ADD(shift, buddy) { MEMPOOL_BUDDY, true, 200, 1000, 2, 80 };
/* clang-format on */

FIXTURE_SETUP(shift)
{
}

FIXTURE_TEARDOWN(shift)
{
}

static void *new_value(struct mempool *pool, bool born_kept, size_t size)
{
	void *value = born_kept ? keep_new(pool, size) :
				  mempool_alloc(pool, size);

	CHECK(!value || born_kept || !mempool_keep(pool, value));
	return value ? memset(value, size, size) : NULL;
}

TEST_F(shift, the_space_between_old_values_is_used)
{
	struct mempool *pool = mempool_create(
		NULL,
		&ARG(mempool_config, .max = MIB, .policy = variant->policy), 0);
	static char *values[MIB / 200];
	size_t count = 0, left = 0, i;
	uint64_t seed = 1;

	while ((values[count] =
			new_value(pool, variant->born_kept, variant->old_size)))
		count++;
	for (i = 0; i < count; i++) {
		if (next_random(&seed) % 100 < variant->percent_left)
			values[left++] = values[i];
		else
			ASSERT_EQ(0, mempool_free(pool, values[i]));
	}
	ASSERT_EQ(0, mempool_hold(pool, values[0]));
	while (new_value(pool, variant->born_kept, variant->new_size))
		;
	EXPECT_EQ(ENOMEM, errno);
	EXPECT_GE(stats_of(pool).used_bytes * 100 / MIB, variant->percent_used);
	EXPECT_EQ(0, mempool_check(pool, NULL, 0));
	EXPECT_EQ(0, mempool_free(pool, values[0]));
	for (i = 0; i < left; i++) {
		ASSERT_TRUE(is_filled(values[i], variant->old_size,
				      variant->old_size));
		ASSERT_EQ(0, mempool_free(pool, values[i]));
	}
	EXPECT_EQ(0, mempool_check(pool, NULL, 0));
}

TEST(a_shelf_whose_gaps_would_not_help_stays_whole)
{
	struct mempool *pool =
		mempool_create(NULL, &ARG(mempool_config, .max = 256 * KIB), 0);
	static char *values[1024];
	uint64_t metadata;
	int i;

	ASSERT_EQ(1024, mempool_alloc_batch(pool, (void **)values, 1024, 256,
					    MEMPOOL_ALLOC_KEPT));
	for (i = 0; i < 1024; i += 2)
		ASSERT_EQ(0, mempool_free(pool, values[i]));
	metadata = stats_of(pool).metadata_bytes;
	EXPECT_EQ(-ENOMEM, PTR_ERR(keep_new(pool, 1000)));
	EXPECT_EQ(metadata, stats_of(pool).metadata_bytes);
}

TEST_HARNESS_MAIN
