// SPDX-License-Identifier: MIT
/* Pools that every client maps at one address. */
#include "util.h"

#define SAME(...) \
	(&ARG(mempool_config, .flags = MEMPOOL_POOL_SAME_ADDRESS, __VA_ARGS__))

static char *address_of(struct mempool *pool)
{
	struct mempool_info info;

	CHECK(!mempool_get_info(pool, &info, sizeof(info)));
	return (char *)(uintptr_t)info.address;
}

FIXTURE(address)
{
	char *base;
};

/* The pool has a block that points into itself, and no client. */
FIXTURE_SETUP(address)
{
	struct mempool *pool =
		mempool_create("address", SAME(), MEMPOOL_OPEN_EXCL);
	char **block;

	ASSERT_NE(NULL, pool);
	self->base = address_of(pool);
	ASSERT_EQ(mempool_at(pool, 0), self->base);
	block = mempool_alloc(pool, 64);
	*block = strcpy((char *)(block + 1), "pointed at");
	ASSERT_EQ(0, mempool_publish(pool, "root", block, 0));
	mempool_close(pool);
}

FIXTURE_TEARDOWN(address)
{
	EXPECT_EQ(0, mempool_remove("address"));
}

static bool pointer_works(struct mempool *pool)
{
	char **block = pool ? mempool_lookup(pool, "root", 0) : NULL;

	return block && !strcmp(*block, "pointed at");
}

TEST_F(address, a_plain_pointer_works_for_a_later_client_and_its_child)
{
	struct mempool *pool = mempool_open("address");
	pid_t pid;

	EXPECT_TRUE(pointer_works(pool));
	pid = fork();
	if (!pid)
		_exit(!pointer_works(pool));
	EXPECT_EQ(0, reap(pid));
	mempool_close(pool);
}

TEST_F(address, no_two_live_pools_overlap_and_a_dead_ones_is_reused)
{
	struct mempool *pool = mempool_create(NULL, SAME(.max = 3 * MIB), 0);
	char *base;

	ASSERT_NE(NULL, pool);
	base = address_of(pool);
	EXPECT_TRUE(base + 3 * MIB <= self->base || base >= self->base + GIB);
	EXPECT_EQ(0, (uintptr_t)base % MEMPOOL_MAX_ALIGN);
	mempool_close(pool);
	pool = mempool_create(NULL, SAME(.max = 3 * MIB), 0);
	EXPECT_EQ(base, address_of(pool));
	mempool_close(pool);
}

TEST_F(address, one_that_is_taken_is_refused_and_not_mapped_over)
{
	char *page = self->base + GIB - PAGE;
	struct mempool *pool, *observer;

	ASSERT_EQ(page, mmap(page, PAGE, READ_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
	*page = 7;
	EXPECT_EQ(-EADDRINUSE, PTR_ERR(mempool_open("address")));
	EXPECT_EQ(7, *page);
	observer = mempool_open_flags("address", MEMPOOL_OPEN_OBSERVE);
	ASSERT_NE(NULL, observer);
	EXPECT_EQ(self->base, address_of(observer));
	EXPECT_EQ(0, stats_of(observer).clients);

	munmap(page, PAGE);
	pool = mempool_open("address");
	EXPECT_EQ(-EADDRINUSE, PTR_ERR(mempool_open("address")));
	EXPECT_TRUE(pointer_works(pool));
	mempool_close(pool);
	mempool_close(observer);
}

TEST_F(address, the_module_refuses_any_other)
{
	struct mempool *pool = mempool_open("address");

	ASSERT_NE(NULL, pool);
	EXPECT_EQ(MAP_FAILED,
		  mmap(NULL, PAGE, PROT_READ, MAP_SHARED, mempool_fd(pool), 0));
	EXPECT_EQ(EADDRNOTAVAIL, errno);
	mempool_close(pool);
}

TEST(a_pool_that_cannot_have_one_is_refused)
{
	struct mempool *pool = mempool_open(NULL);

	EXPECT_EQ(NULL, address_of(pool));
	EXPECT_EQ(-EEXIST,
		  PTR_ERR(mempool_create(MEMPOOL_DEFAULT_NAME, SAME(), 0)));
	EXPECT_EQ(-EINVAL,
		  PTR_ERR(mempool_create(NULL, SAME(), MEMPOOL_OPEN_PRIVATE)));
	mempool_close(pool);
}

/* Returns how many of the largest pools the caller gets. They end with the process. */
static int take_all_addresses(void)
{
	int count = 0;

	while (mempool_create(NULL, SAME(.max = MEMPOOL_MAX_POOL), 0))
		count++;
	CHECK(errno == EADDRNOTAVAIL);
	return count;
}

TEST(one_user_cannot_take_them_all)
{
	pid_t pid = fork();

	if (!pid) {
		CHECK(become_user(NOBODY));
		_exit(take_all_addresses());
	}
	EXPECT_EQ(1, WEXITSTATUS(reap(pid)));
	EXPECT_LT(16, take_all_addresses());
}

TEST_HARNESS_MAIN
