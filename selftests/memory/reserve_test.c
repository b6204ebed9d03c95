// SPDX-License-Identifier: MIT
/* A pool stops short of the limits of the machine and of a cgroup. */
#include "cgroup.h"
#include "limits_util.h"

#define CGROUP "reserve-test"
#define INNER CGROUP "/inner"
#define LIMIT (32 * MIB)

FIXTURE(reserve)
{
	char saved[32];
};

FIXTURE_SETUP(reserve)
{
	/* The limit is on the parent, as it often is. */
	cgroup_make(CGROUP, "32M");
	ASSERT_TRUE(cgroup_set(CGROUP, "cgroup.subtree_control", "+memory"));
	cgroup_make(INNER, "max");
}

FIXTURE_TEARDOWN_PARENT(reserve)
{
	cgroup_remove(INNER);
	cgroup_remove(CGROUP);
	if (self->saved[0])
		EXPECT_TRUE(write_file(PARAMETERS "reserve", self->saved));
}

TEST_F(reserve, what_a_cgroup_cannot_hold_is_refused_before_it_is_begun)
{
	int fd = new_pool(0, 0);

	cgroup_join(INNER);
	EXPECT_EQ(-ENOMEM, raw_alloc(fd, 2 * LIMIT, 0));
	EXPECT_EQ(-ENOMEM, new_pool(2 * LIMIT, 0));
	ASSERT_EQ(0, raw_alloc(fd, PAGE, DIRECT));
	EXPECT_EQ(-ENOMEM, raw_resize(fd, 0, 2 * LIMIT));
	EXPECT_LT(cgroup_number(CGROUP, "memory.peak"), LIMIT / 2);
}

TEST_F(reserve, small_blocks_leave_room_in_a_cgroup)
{
	int fd = new_pool(0, 0);
	int64_t block;

	cgroup_join(INNER);
	do
		block = raw_alloc(fd, 128 * KIB, 0);
	while (block >= 0);
	EXPECT_EQ(-ENOMEM, block);
	EXPECT_GT(raw_stats(fd).used_bytes, LIMIT / 4 * 3);
	/* How often the cgroup was at its limit. */
	EXPECT_EQ(0, cgroup_key(CGROUP, "memory.events", "max"));
}

TEST_F(reserve, a_cgroup_full_of_page_cache_is_not_full)
{
	static char buffer[MIB];
	int fd = new_pool(0, 0), disk = open(DISK, O_RDONLY);

	cgroup_join(INNER);
	for (long done = 0; done < LIMIT; done += sizeof(buffer))
		ASSERT_EQ(sizeof(buffer), read(disk, buffer, sizeof(buffer)));
	ASSERT_GT(cgroup_number(CGROUP, "memory.current"), LIMIT / 2);
	EXPECT_EQ(0, raw_alloc(fd, LIMIT / 4 * 3, 0));
}

/* Raising the reserve stands in for filling the machine. */
TEST_F_TIMEOUT(reserve, the_machine_keeps_its_reserve_whatever_the_size,
	       LONG_TEST)
{
	int fd = new_pool(MIB, 512 * MIB);
	int64_t block;

	read_text(PARAMETERS "reserve", self->saved);
	ASSERT_GT(atol(self->saved), 0);
	set_parameter("reserve", available_memory() - 16 * MIB);
	do
		block = raw_alloc(fd, 128 * KIB, 0);
	while (block >= 0);
	EXPECT_EQ(-ENOMEM, block);
	EXPECT_GT(raw_stats(fd).free_bytes, MIB);

	/* Records stop too, and what is committed already can still be used. */
	set_parameter("reserve", 4 * available_memory());
	ASSERT_EQ(0, raw_free(fd, 0));
	ASSERT_EQ(0, raw_alloc(fd, 16, DIRECT));
	do
		block = raw_alloc(fd, 16, DIRECT);
	while (block >= 0);
	EXPECT_EQ(-ENOMEM, block);
	EXPECT_LT(raw_stats(fd).metadata_bytes, MIB);
}

TEST_HARNESS_MAIN
