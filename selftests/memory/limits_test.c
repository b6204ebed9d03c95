// SPDX-License-Identifier: MIT
/* Each limit and its errno. */
#include "limits_util.h"

static const char *const parameters[] = {
	PARAMETERS "user_max_pools",   PARAMETERS "user_max_bytes",
	PARAMETERS "user_max_clients", PARAMETERS "pool_max_blocks",
	PARAMETERS "pool_max_names",
};

FIXTURE(limits)
{
	char saved[ARRAY_SIZE(parameters)][32];
};

FIXTURE_SETUP(limits)
{
	for (size_t i = 0; i < ARRAY_SIZE(parameters); i++)
		read_text(parameters[i], self->saved[i]);
}

/* In the parent, which is still root however the test ended. */
FIXTURE_TEARDOWN_PARENT(limits)
{
	for (size_t i = 0; i < ARRAY_SIZE(parameters); i++)
		EXPECT_TRUE(write_file(parameters[i], self->saved[i]));
}

TEST_F(limits, pools_per_user_end_in_enospc)
{
	int first;

	ASSERT_TRUE(write_file(PARAMETERS "user_max_pools", "2"));
	act_as(USER);
	first = new_pool(0, MIB);
	ASSERT_GE(first, 0);
	ASSERT_GE(new_pool(0, MIB), 0);
	EXPECT_EQ(-ENOSPC, new_pool(0, MIB));
	close(first);
	EXPECT_GE(new_pool(0, MIB), 0);
	act_as(OTHER_USER);
	EXPECT_GE(new_pool(0, MIB), 0);
	act_as(0);
	for (int i = 0; i < 3; i++)
		EXPECT_GE(new_pool(0, MIB), 0);
}

TEST_F(limits, bytes_per_owner_end_in_efbig)
{
	int64_t block;
	int fd;

	ASSERT_TRUE(write_file(PARAMETERS "user_max_bytes", "1M"));
	act_as(USER);
	EXPECT_EQ(-EFBIG, new_pool(MIB + 1, 0));
	ASSERT_GE(new_pool(MIB / 2, 0), 0);
	fd = new_pool(0, 0);
	block = raw_alloc(fd, MIB / 2, 0);
	ASSERT_GE(block, 0);
	EXPECT_EQ(-EFBIG, raw_alloc(fd, 1, 0));
	EXPECT_EQ(-EFBIG, raw_resize(fd, block, MIB / 2 + 1));
	EXPECT_EQ(-EFBIG, lease(fd, 64, 1));

	/* It is the pool's owner who counts, not the caller. */
	act_as(OTHER_USER);
	EXPECT_EQ(-EFBIG, raw_alloc(fd, 1, 0));
	EXPECT_GE(new_pool(MIB, 0), 0);
	ASSERT_EQ(0, raw_free(fd, block));
	EXPECT_GE(raw_alloc(fd, MIB / 2, 0), 0);
	EXPECT_EQ(0, raw_check(fd));
}

TEST_F(limits, clients_per_user_end_in_eusers)
{
	int fd = new_pool(0, MIB), first;

	ASSERT_TRUE(write_file(PARAMETERS "user_max_clients", "2"));
	act_as(USER);
	first = raw_rejoin(fd, 0);
	ASSERT_GE(first, 0);
	ASSERT_GE(raw_rejoin(fd, MEMPOOL_OPEN_OBSERVE), 0);
	EXPECT_EQ(-EUSERS, raw_rejoin(fd, 0));
	EXPECT_EQ(-EUSERS, raw_rejoin(fd, MEMPOOL_OPEN_OBSERVE));
	EXPECT_EQ(-EUSERS, ERR(open(MEMPOOL_DEVICE, O_RDWR)));
	close(first);
	EXPECT_GE(raw_rejoin(fd, 0), 0);
	act_as(OTHER_USER);
	EXPECT_GE(raw_rejoin(fd, 0), 0);
}

TEST_F(limits, tracked_blocks_end_in_enobufs)
{
	int fd = new_pool(0, MIB);
	int64_t block, slot;

	ASSERT_TRUE(write_file(PARAMETERS "pool_max_blocks", "2"));
	block = raw_alloc(fd, 16, DIRECT);
	ASSERT_GE(raw_alloc(fd, 16, DIRECT), 0);
	EXPECT_EQ(-ENOBUFS, raw_alloc(fd, 16, DIRECT));
	/* A slot counts only once it is tracked. */
	slot = raw_alloc(fd, 16, 0);
	ASSERT_GE(slot, 0);
	EXPECT_EQ(-ENOBUFS, raw_at(fd, MEMPOOL_IOC_SEAL, slot));
	ASSERT_EQ(0, raw_free(fd, block));
	EXPECT_EQ(0, raw_at(fd, MEMPOOL_IOC_SEAL, slot));
}

TEST_F(limits, names_end_in_etoomanyrefs)
{
	int fd = new_pool(0, MIB);
	int64_t block = raw_alloc(fd, 16, 0);

	ASSERT_TRUE(write_file(PARAMETERS "pool_max_names", "1"));
	ASSERT_EQ(block, raw_label(fd, MEMPOOL_IOC_PUBLISH, "a", block, 0));
	EXPECT_EQ(-ETOOMANYREFS,
		  raw_label(fd, MEMPOOL_IOC_PUBLISH, "b", block, 0));
	ASSERT_EQ(0, raw_named(fd, MEMPOOL_IOC_UNPUBLISH, "a"));
	EXPECT_EQ(block, raw_label(fd, MEMPOOL_IOC_PUBLISH, "b", block, 0));
}

TEST_F_TIMEOUT(limits, holders_end_in_emlink, LONG_TEST)
{
	int fd = new_pool(0, MIB), other = raw_rejoin(fd, 0);
	int64_t block = raw_alloc(fd, 16, 0);
	uint64_t id = raw_info(other).client;

	ASSERT_EQ(0, raw_accept(other, MEMPOOL_MAX_INBOX));
	ASSERT_EQ(block, raw_label(fd, MEMPOOL_IOC_PUBLISH, "a", block, 0));
	for (int i = 2; i < MEMPOOL_MAX_HOLDERS; i++)
		ASSERT_EQ(0, raw_send(fd, MEMPOOL_IOC_SHARE, block, id, 0));
	EXPECT_EQ(MEMPOOL_MAX_HOLDERS, raw_query(fd, block).holders);
	EXPECT_EQ(-EMLINK, raw_send(fd, MEMPOOL_IOC_SHARE, block, id, 0));
	EXPECT_EQ(-EMLINK, raw_label(fd, MEMPOOL_IOC_PUBLISH, "b", block, 0));
	EXPECT_EQ(-EMLINK, raw_label(other, MEMPOOL_IOC_LOOKUP, "a", 0, 0));
	close(other);
	EXPECT_EQ(2, raw_query(fd, block).holders);
}

TEST_F(limits, an_inbox_ends_in_exfull)
{
	int fd = new_pool(0, MIB);
	int64_t block = raw_alloc(fd, 16, 0);
	uint64_t id = raw_info(fd).client;

	EXPECT_EQ(-EINVAL, raw_accept(fd, MEMPOOL_MAX_INBOX + 1));
	ASSERT_EQ(0, raw_accept(fd, 1));
	ASSERT_EQ(0, raw_send(fd, MEMPOOL_IOC_SHARE, block, id, 0));
	EXPECT_EQ(-EXFULL, raw_send(fd, MEMPOOL_IOC_SHARE, block, id, 0));
	ASSERT_EQ(block, raw_receive(fd, 0));
	EXPECT_EQ(0, raw_send(fd, MEMPOOL_IOC_SHARE, block, id, 0));
}

TEST_F_TIMEOUT(limits, a_batch_ends_in_emsgsize, LONG_TEST)
{
	static struct mempool_ioc_alloc items[MEMPOOL_MAX_BATCH + 1];
	struct mempool_ioc_batch batch =
		ARG(mempool_ioc_batch, .items = (uintptr_t)items,
		    .item_size = sizeof(*items), .count = ARRAY_SIZE(items),
		    .command = MEMPOOL_IOC_ALLOC);
	int fd = new_pool(0, MIB);

	for (size_t i = 0; i < ARRAY_SIZE(items); i++)
		items[i] = ARG(mempool_ioc_alloc, .size = 16);
	EXPECT_EQ(-EMSGSIZE, raw(fd, MEMPOOL_IOC_BATCH, &batch));
	batch.count--;
	EXPECT_EQ(MEMPOOL_MAX_BATCH, raw(fd, MEMPOOL_IOC_BATCH, &batch));
	EXPECT_EQ(MEMPOOL_MAX_BATCH, raw_stats(fd).used_blocks);
}

TEST_F(limits, a_quota_ends_in_edquot_and_a_pool_in_enomem)
{
	int fd = raw_open(
		"", &ARG(mempool_config, .max = MIB, .quota = MIB / 2), 0);

	ASSERT_GE(raw_alloc(fd, MIB / 2, 0), 0);
	EXPECT_EQ(-EDQUOT, raw_alloc(fd, 1, 0));
	ASSERT_GE(raw_alloc(raw_rejoin(fd, 0), MIB / 2, 0), 0);
	EXPECT_EQ(-ENOMEM, raw_alloc(raw_rejoin(fd, 0), 1, 0));
	EXPECT_EQ(-EINVAL, new_pool(0, MEMPOOL_MAX_POOL + 1));
}

TEST_F_TIMEOUT(limits, an_allocation_counts_while_it_is_being_committed,
	       LONG_TEST)
{
	int fd = raw_open(
		"", &ARG(mempool_config, .max = 2 * GIB, .quota = GIB), 0);
	int other = raw_rejoin(fd, 0);
	pid_t child;

	ASSERT_TRUE(write_file(PARAMETERS "pool_max_blocks", "1"));
	child = fork();
	if (!child)
		_exit(raw_alloc(fd, GIB, 0) < 0);
	AWAIT(raw_stats(fd).resident_bytes);
	EXPECT_EQ(-ENOBUFS, raw_alloc(other, 16, DIRECT));
	EXPECT_EQ(-EDQUOT, lease(fd, 64, 1));
	kill_and_reap(child);
	/* In case it finished after all. */
	raw_free(fd, 0);
	EXPECT_GE(raw_alloc(fd, 16, DIRECT), 0);
}

TEST_HARNESS_MAIN
