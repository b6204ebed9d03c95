// SPDX-License-Identifier: MIT
/* Allocating and freeing through raw ioctls, and every way to misuse them. */
#include "util.h"

#include "../host/model.h"

#define MAX (16 * MIB)

FIXTURE(pool)
{
	int fd;
	char *base;
};

POOL_VARIANTS(pool);
EACH_POLICY(pool, , MEMPOOL_POOL_NO_FAST_POOLS);
EACH_POLICY(pool, _fast, 0);

FIXTURE_SETUP(pool)
{
	self->fd = raw_open("", CONFIG(.max = MAX), 0);
	ASSERT_GE(self->fd, 0);
	self->base = raw_map(self->fd, PROT_READ | PROT_WRITE);
	ASSERT_NE(NULL, self->base);
}

FIXTURE_TEARDOWN(pool)
{
	EXPECT_EQ(0, raw_check(self->fd));
}

TEST_F(pool, places_blocks_as_the_model_does)
{
	struct model model = { variant->policy, MAX, PAGE };
	uint64_t seed = 1, size, align;
	int64_t expected;
	int step, i;

	for (step = 0; step < 1500; step++) {
		i = model.count ? next_random(&seed) % model.count : -1;
		size = next_random(&seed) % (16 << next_random(&seed) % 12);
		align = step % 5 ? 1 : 1 << next_random(&seed) % 22;
		if (i >= 0 && (step % 8 < 3 || model.count == MODEL_BLOCKS)) {
			ASSERT_EQ(0, raw_free(self->fd, model.blocks[i].start));
			model_free(&model, i);
		} else if (i >= 0 && step % 8 == 3) {
			expected = model_resize(&model, i, size) ? 0 : -ENOMEM;
			ASSERT_EQ(expected,
				  raw_resize(self->fd, model.blocks[i].start,
					     size));
		} else {
			expected = model_alloc(&model, size, align);
			ASSERT_EQ(expected < 0 ? -ENOMEM : expected,
				  raw_alloc_with(
					  self->fd,
					  ARG(mempool_ioc_alloc,
					      .flags = MEMPOOL_ALLOC_DIRECT,
					      .size = size,
					      .alignment = align)));
		}
	}
}

TEST_F(pool, is_one_free_range_again_after_frees_in_any_order)
{
	struct mempool_stats stats;
	int64_t offsets[400], size;
	uint64_t seed = 2;
	int i, left;

	for (i = 0; i < 400; i++) {
		size = 1 + next_random(&seed) % (i % 9 ? 300 : 30000);
		offsets[i] = raw_alloc(self->fd, size, 0);
		ASSERT_GE(offsets[i], 0);
		ASSERT_EQ(0, offsets[i] % 16);
		memset(self->base + offsets[i], offsets[i] / 16, size);
	}
	EXPECT_EQ(400, raw_stats(self->fd).used_blocks);
	for (left = 400; left; offsets[i] = offsets[--left]) {
		i = next_random(&seed) % left;
		ASSERT_EQ((char)(offsets[i] / 16), self->base[offsets[i]]);
		ASSERT_EQ(0, raw_free(self->fd, offsets[i]));
	}
	stats = raw_stats(self->fd);
	EXPECT_EQ(1, stats.free_blocks);
	EXPECT_EQ(MAX, stats.largest_free_bytes);
	EXPECT_EQ(0, raw_trimmed(self->fd));
	EXPECT_EQ(400, stats.allocs);
	EXPECT_EQ(400, stats.frees);
	EXPECT_EQ(variant->policy == MEMPOOL_BUDDY, stats.free_orders[24]);
}

TEST_F(pool, zeroes_on_request_and_only_the_block)
{
	int64_t before = raw_alloc(self->fd, 5000, 0);
	int64_t block = raw_alloc(self->fd, 5000, 0);
	int64_t after = raw_alloc(self->fd, 5000, 0);

	ASSERT_GT(after, 0);
	memset(self->base + before, 1, 5000);
	memset(self->base + block, 2, 5000);
	memset(self->base + after, 3, 5000);
	ASSERT_EQ(0, raw_free(self->fd, block));
	block = raw_alloc(self->fd, 5000, MEMPOOL_ALLOC_ZERO);
	EXPECT_TRUE(is_filled(self->base + block, 0, 5000));
	EXPECT_TRUE(is_filled(self->base + before, 1, 5000));
	EXPECT_TRUE(is_filled(self->base + after, 3, 5000));
}

TEST_F(pool, aligns_up_to_two_mebibytes)
{
	uint64_t align;
	int64_t offset;

	for (align = 1; align <= MEMPOOL_MAX_ALIGN; align *= 2) {
		offset = raw_alloc_with(self->fd,
					ARG(mempool_ioc_alloc, .size = 40,
					    .alignment = align));
		ASSERT_GE(offset, 0);
		EXPECT_EQ(0, offset % align);
	}
}

TEST_F(pool, resizes_in_place_and_commits_what_it_adds)
{
	ASSERT_EQ(0, raw_alloc(self->fd, MIB, 0));
	ASSERT_EQ(0, raw_resize(self->fd, 0, 3 * MIB));
	EXPECT_EQ(1, poke(self->base + 3 * MIB - 1, 1));
	ASSERT_EQ(0, raw_resize(self->fd, 0, MIB));
	EXPECT_EQ(MIB, raw_trimmed(self->fd));
	ASSERT_EQ(MIB, raw_alloc(self->fd, MIB, 0));
	EXPECT_EQ(-ENOMEM, raw_resize(self->fd, 0, MIB + 1));
	EXPECT_EQ(-ENOMEM, raw_resize(self->fd, MIB, UINT64_MAX));
	EXPECT_EQ(MIB, raw_query(self->fd, 0).size);
}

TEST_F(pool, refuses_double_interior_and_foreign_frees)
{
	int other = raw_rejoin(self->fd, 0);
	int64_t mine = raw_alloc(self->fd, 64, 0);
	int64_t freed = raw_alloc(self->fd, 64, 0);
	int64_t theirs = raw_alloc(other, 64, 0);

	ASSERT_EQ(0, raw_free(self->fd, freed));
	EXPECT_EQ(-ENOENT, raw_free(self->fd, freed));
	EXPECT_EQ(-ENOENT, raw_free(self->fd, mine + 16));
	EXPECT_EQ(-ENOENT, raw_free(self->fd, MAX));
	EXPECT_EQ(-ENOENT, raw_free(self->fd, UINT64_MAX));
	EXPECT_EQ(-EPERM, raw_free(self->fd, theirs));
	EXPECT_EQ(-EPERM, raw_resize(self->fd, theirs, 16));
	EXPECT_EQ(5, raw_stats(self->fd).refused_frees);
	EXPECT_EQ(2, raw_stats(self->fd).used_blocks);
	EXPECT_EQ(128, raw_stats(self->fd).used_bytes);
}

TEST_F(pool, refuses_impossible_sizes_and_alignments)
{
	EXPECT_EQ(-ENOMEM, raw_alloc(self->fd, MAX + 1, 0));
	EXPECT_EQ(-ENOMEM, raw_alloc(self->fd, UINT64_MAX, 0));
	EXPECT_EQ(-ENOMEM, raw_alloc(self->fd, UINT64_MAX - 14, 0));
	EXPECT_EQ(-EINVAL, raw_alloc_with(self->fd, ARG(mempool_ioc_alloc,
							.alignment = 24)));
	EXPECT_EQ(-EINVAL, raw_alloc_with(self->fd, ARG(mempool_ioc_alloc,
							.alignment = 4 * MIB)));
	EXPECT_EQ(-EINVAL, raw_alloc_with(self->fd, ARG(mempool_ioc_alloc,
							.timeout_ns = -2)));
	EXPECT_EQ(3, raw_stats(self->fd).failures);
	EXPECT_EQ(MAX, raw_stats(self->fd).free_bytes);
}

TEST_F(pool, undoes_an_allocation_that_it_cannot_report)
{
	struct mempool_ioc_alloc *arg = mmap(NULL, PAGE, PROT_READ | PROT_WRITE,
					     MAP_PRIVATE | MAP_ANONYMOUS, -1,
					     0);

	*arg = ARG(mempool_ioc_alloc, .size = 100);
	ASSERT_EQ(0, mprotect(arg, PAGE, PROT_READ));
	EXPECT_EQ(-EFAULT, raw(self->fd, MEMPOOL_IOC_ALLOC, arg));
	EXPECT_EQ(MAX, raw_stats(self->fd).free_bytes);
	EXPECT_EQ(0, raw_stats(self->fd).allocs);
}

TEST_F(pool, frees_a_client_s_blocks_when_it_closes)
{
	int other = raw_rejoin(self->fd, 0), i;

	for (i = 1; i <= 100; i++)
		ASSERT_GE(raw_alloc(other, i * i, 0), 0);
	EXPECT_EQ(2, raw_stats(self->fd).clients);
	close(other);
	EXPECT_EQ(1, raw_stats(self->fd).clients);
	EXPECT_EQ(0, raw_stats(self->fd).used_blocks);
	EXPECT_EQ(MAX, raw_stats(self->fd).largest_free_bytes);
}

TEST_F(pool, a_map_tiles_the_pool_page_by_page)
{
	struct mempool_block entries[7];
	struct mempool_ioc_map page = ARG(mempool_ioc_map,
					  .entries = (uintptr_t)entries,
					  .entry_size = sizeof(*entries));
	uint64_t end = 0, used = 0, cached = 0;
	int i;

	for (i = 0; i < 60; i++)
		ASSERT_GE(raw_alloc(self->fd, 40 + i % 3 * 3000, 0), 0);
	ASSERT_EQ(0, raw_free(self->fd, 0));
	while (page.offset < MAX) {
		page.count = 7;
		ASSERT_EQ(0, raw(self->fd, MEMPOOL_IOC_MAP, &page));
		for (i = 0; i < page.count; i++) {
			ASSERT_EQ(end, entries[i].offset);
			end += entries[i].size;
			if (entries[i].state & MEMPOOL_BLOCK_USED)
				used += entries[i].size;
			if (entries[i].state & MEMPOOL_BLOCK_CACHED)
				cached += entries[i].size;
		}
	}
	EXPECT_EQ(MAX, end);
	EXPECT_EQ(raw_stats(self->fd).used_bytes, used);
	EXPECT_EQ(raw_stats(self->fd).cached_bytes, cached);
}

FIXTURE(device)
{
	int fd;
};

FIXTURE_SETUP(device)
{
	self->fd = open(MEMPOOL_DEVICE, O_RDWR);
	ASSERT_GE(self->fd, 0);
}

FIXTURE_TEARDOWN(device)
{
	EXPECT_EQ(0, raw_stats(self->fd).used_blocks);
}

TEST_F(device, joins_the_default_pool)
{
	struct mempool_info info = raw_info(self->fd);

	EXPECT_STREQ("default", info.name);
	EXPECT_EQ(MEMPOOL_BEST_FIT, info.policy);
	EXPECT_EQ(GIB, info.max);
	EXPECT_EQ(info.size, raw_trimmed(self->fd));
	EXPECT_GT(raw_info(raw_rejoin(self->fd, 0)).client, info.client);
}

TEST_F(device, every_ioctl_checks_its_pointer_size_flags_and_tail)
{
	uint32_t arg[512];
	unsigned int command;

	for (command = MEMPOOL_IOC_INFO; command <= MEMPOOL_IOC_REOPEN;
	     command++) {
		memset(arg, 0, sizeof(arg));
		EXPECT_EQ(-EFAULT, raw(self->fd, command, NULL));
		arg[0] = 8;
		EXPECT_EQ(-EINVAL, raw(self->fd, command, arg));
		arg[0] = UINT32_MAX;
		EXPECT_EQ(-E2BIG, raw(self->fd, command, arg));
		arg[0] = sizeof(arg);
		arg[1] = 1U << 31;
		EXPECT_EQ(-EOPNOTSUPP, raw(self->fd, command, arg));
		arg[1] = 0;
		arg[511] = 1;
		EXPECT_EQ(-E2BIG, raw(self->fd, command, arg));
	}
	EXPECT_EQ(-ENOTTY, raw(self->fd, MEMPOOL_IOC_REOPEN + 1, arg));
	EXPECT_EQ(-ENOTTY, raw(self->fd, MEMPOOL_IOC_INFO - 1, arg));
}

TEST_F(device, takes_the_statistics_of_release_1_0)
{
	struct mempool_stats stats = {
		.argsz = offsetof(struct mempool_stats, warm_bytes),
		.warm_bytes = 77,
	};

	ASSERT_EQ(0, raw(self->fd, MEMPOOL_IOC_STATS, &stats));
	EXPECT_GT(stats.clients, 0);
	EXPECT_EQ(77, stats.warm_bytes);
	stats.argsz--;
	EXPECT_EQ(-EINVAL, raw(self->fd, MEMPOOL_IOC_STATS, &stats));
}

TEST_F(device, as_reaches_only_the_client_that_it_names)
{
	struct mempool_info info = ARG(mempool_info);
	struct mempool_ioc_as as =
		ARG(mempool_ioc_as, .client = raw_info(self->fd).client + 1,
		    .argument = (uintptr_t)&info, .command = MEMPOOL_IOC_INFO);

	EXPECT_EQ(-EBADF, raw(self->fd, MEMPOOL_IOC_AS, &as));
	EXPECT_EQ(0, info.client);
	as.client--;
	EXPECT_EQ(0, raw(self->fd, MEMPOOL_IOC_AS, &as));
	EXPECT_EQ(as.client, info.client);
	as.command = MEMPOOL_IOC_AS;
	EXPECT_EQ(-EINVAL, raw(self->fd, MEMPOOL_IOC_AS, &as));
	as.command = MEMPOOL_IOC_REOPEN + 1;
	EXPECT_EQ(-EOPNOTSUPP, raw(self->fd, MEMPOOL_IOC_AS, &as));
}

TEST_F(device, refuses_padding_that_is_not_zero)
{
	EXPECT_EQ(-EOPNOTSUPP, raw(self->fd, MEMPOOL_IOC_ACCEPT,
				   &ARG(mempool_ioc_accept, .reserved = 1)));
	EXPECT_EQ(-EOPNOTSUPP, raw(self->fd, MEMPOOL_IOC_RECEIVE,
				   &ARG(mempool_ioc_receive, .reserved = 1)));
	EXPECT_EQ(-EOPNOTSUPP, raw(self->fd, MEMPOOL_IOC_QUERY,
				   &ARG(mempool_block, .reserved = 1)));
	EXPECT_EQ(-EOPNOTSUPP, raw(self->fd, MEMPOOL_IOC_BATCH,
				   &ARG(mempool_ioc_batch, .reserved = 1)));
}

TEST_F(device, accepts_a_longer_argument_with_a_zero_tail)
{
	struct {
		struct mempool_info info;
		uint64_t future;
	} arg = { .info.argsz = sizeof(arg) };

	ASSERT_EQ(0, raw(self->fd, MEMPOOL_IOC_INFO, &arg));
	EXPECT_EQ(GIB, arg.info.max);
	EXPECT_EQ(0, arg.future);
}

static int map_error(int fd, size_t size, int flags, off_t offset)
{
	return mmap(NULL, size, PROT_READ, flags, fd, offset) == MAP_FAILED ?
		       -errno :
		       0;
}

TEST_F(device, refuses_a_mapping_past_the_end_or_a_private_one)
{
	uint64_t control = raw_info(self->fd).control_size;

	EXPECT_EQ(0, map_error(self->fd, PAGE, MAP_SHARED, GIB - PAGE));
	EXPECT_EQ(-ENXIO, map_error(self->fd, GIB + PAGE, MAP_SHARED, 0));
	EXPECT_EQ(-ENXIO, map_error(self->fd, PAGE, MAP_SHARED, GIB));
	EXPECT_EQ(-ENXIO, map_error(self->fd, control + PAGE, MAP_SHARED,
				    MEMPOOL_CONTROL_OFFSET));
	EXPECT_EQ(-EINVAL, map_error(self->fd, PAGE, MAP_PRIVATE, 0));
}

TEST(raw_callers_get_fast_pools_with_the_last_freed_first)
{
	int fd = raw_open("",
			  &ARG(mempool_config, .class_count = 3,
			       .classes = { 1024, 64, 250 }),
			  0);
	int64_t blocks[12];
	int i;

	EXPECT_EQ(256, raw_info(fd).classes[1]);
	for (i = 0; i < 12; i++)
		blocks[i] = raw_alloc(fd, 1000, 0);
	EXPECT_EQ(1024, raw_query(fd, blocks[0]).class_size);
	EXPECT_EQ(0, raw_query(fd, raw_alloc(fd, 1025, 0)).class_size);
	ASSERT_EQ(0, raw_free(fd, blocks[1]));
	ASSERT_EQ(0, raw_free(fd, blocks[9]));
	ASSERT_EQ(0, raw_free(fd, blocks[2]));
	EXPECT_EQ(blocks[2], raw_alloc(fd, 300, 0));
	EXPECT_EQ(blocks[9], raw_alloc(fd, 300, 0));
	EXPECT_EQ(blocks[1], raw_alloc(fd, 300, 0));
}

TEST_HARNESS_MAIN
