// SPDX-License-Identifier: MIT
/* Which cgroup pays for the memory that a client causes. */
#include <limits.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/uio.h>

#include "cgroup.h"
#include "limits_util.h"

#define CGROUP "charge-test"

FIXTURE(charge){};

FIXTURE_SETUP(charge)
{
	ASSERT_EQ(0,
		  setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 65536, 65536 }));
}

/* In the parent, which is still root however the test ended. */
FIXTURE_TEARDOWN_PARENT(charge)
{
	cgroup_remove(CGROUP);
}

/* Ways to make the kernel use memory. Each call takes a little more. */
static long push_blocks(int fd)
{
	return raw_alloc(fd, 16, DIRECT);
}

static long push_leases(int fd)
{
	return lease(fd, 16, MEMPOOL_MAX_RUN_SLOTS);
}

static long push_holds(int fd)
{
	static int64_t block, sent;
	static uint64_t id;

	if (sent++ % (MEMPOOL_MAX_HOLDERS / 2) == 0) {
		block = raw_alloc(fd, 16, DIRECT);
		id = raw_info(fd).client;
		CHECK(!raw_accept(fd, MEMPOOL_MAX_INBOX));
	}
	return block < 0 ? block :
			   raw_send(fd, MEMPOOL_IOC_SHARE, block, id, 0);
}

static long push_names(int fd)
{
	static int64_t block;
	static int count;
	char name[16];

	if (count % (MEMPOOL_MAX_HOLDERS / 2) == 0)
		block = raw_alloc(fd, 16, DIRECT);
	snprintf(name, sizeof(name), "%d", count++);
	return block < 0 ? block :
			   raw_label(fd, MEMPOOL_IOC_PUBLISH, name, block, 0);
}

static long push_clients(int fd)
{
	return raw_rejoin(fd, 0);
}

static long push_bytes(int fd)
{
	return raw_alloc(fd, 128 * KIB, 0);
}

static long push_pools(int fd)
{
	return new_pool(0, MIB);
}

static long push_mappings(int fd)
{
	return ERR((long)mmap(NULL, PAGE, PROT_READ, MAP_SHARED, fd, 0));
}

/* Those that take records of the one pool come first. */
#define RECORD_PUSHES 5
static long (*const pushes[])(int fd) = {
	push_blocks,  push_leases, push_holds, push_names,
	push_clients, push_bytes,  push_pools, push_mappings,
};

/* A cgroup is charged ahead, by up to this much for each processor. */
#define CHARGE_BATCH (64 * PAGE)

static void push_and_compare(int fd, long (*push)(int fd))
{
	long metadata = raw_stats(fd).metadata_bytes, grown = 0, charged;
	cpu_set_t one = {};

	CPU_SET(sched_getcpu(), &one);
	CHECK(!sched_setaffinity(0, sizeof(one), &one));
	cgroup_join(CGROUP);
	charged = cgroup_number(CGROUP, "memory.current");
	while (grown < 3 * CHARGE_BATCH) {
		for (int i = 0; i < 256; i++)
			CHECK(push(fd) >= 0);
		grown = raw_stats(fd).metadata_bytes - metadata;
	}
	CHECK(cgroup_number(CGROUP, "memory.current") - charged >=
	      grown - CHARGE_BATCH - 8 * PAGE);
}

TEST_F_TIMEOUT(charge, records_are_charged_to_the_caller, LONG_TEST)
{
	for (int i = 0; i < RECORD_PUSHES; i++) {
		/* The data is committed out here, so only records count. */
		int fd = new_pool(
			(pushes[i] == push_leases ? 32 : 1) * CHARGE_BATCH, 0);
		pid_t child;

		cgroup_make(CGROUP, "max");
		child = fork();
		if (!child) {
			push_and_compare(fd, pushes[i]);
			_exit(0);
		}
		EXPECT_EQ(0, reap(child))
		TH_LOG("push %d", i);
		close(fd);
		cgroup_remove(CGROUP);
	}
}

/* Letting go of a pinned page leaves a copy in the pool, every time. */
TEST_F_TIMEOUT(charge, copies_of_pinned_pages_are_charged_to_the_reader,
	       LONG_TEST)
{
	int fd = raw_open(
		"", &ARG(mempool_config, .flags = MEMPOOL_POOL_ISOLATED), 0);
	int reader = raw_rejoin(fd, MEMPOOL_OPEN_READ_ONLY), ends[2];
	struct iovec block = { raw_map(reader, PROT_READ), 16 * PAGE };
	long pinned = 8 * CHARGE_BATCH, charged;
	pid_t maker;

	cgroup_make(CGROUP, "max");
	maker = fork();
	if (!maker) {
		cgroup_join(CGROUP);
		CHECK(!raw_alloc(fd, block.iov_len, DIRECT));
		memset(raw_map(fd, READ_WRITE), 7, block.iov_len);
		CHECK(!raw_label(fd, MEMPOOL_IOC_PUBLISH, "a", 0, 0));
		_exit(0);
	}
	ASSERT_EQ(0, reap(maker));
	charged = cgroup_number(CGROUP, "memory.current");

	ASSERT_EQ(0, pipe(ends));
	ASSERT_EQ(pinned, fcntl(ends[1], F_SETPIPE_SZ, pinned));
	for (; pinned; pinned -= block.iov_len) {
		ASSERT_EQ(0, raw_label(reader, MEMPOOL_IOC_LOOKUP, "a", 0, 0));
		ASSERT_TRUE(is_filled(block.iov_base, 7, block.iov_len));
		ASSERT_EQ(block.iov_len, vmsplice(ends[1], &block, 1, 0));
		ASSERT_EQ(0, raw_free(reader, 0));
	}
	EXPECT_LE(cgroup_number(CGROUP, "memory.current"),
		  charged + CHARGE_BATCH);
}

static void be_a_neighbour(atomic_long *rounds)
{
	char *base;
	int fd;

	CHECK(become_user(OTHER_USER));
	fd = new_pool(0, 0);
	base = raw_map(fd, READ_WRITE);
	for (; *rounds >= 0; usleep(20000)) {
		int64_t block = raw_alloc(fd, 4 * PAGE, DIRECT);

		CHECK(base && block >= 0);
		memset(base + block, 1, 4 * PAGE);
		CHECK(!raw_check(fd) && !raw_free(fd, block));
		++*rounds;
	}
}

static void be_a_hog(long (*push)(int fd))
{
	long result;
	int fd;

	cgroup_join(CGROUP);
	CHECK(become_user(USER));
	fd = new_pool(0, 0);
	CHECK(fd >= 0);
	do
		result = push(fd);
	while (result >= 0);
	_exit(-result);
}

TEST_F_TIMEOUT(charge, a_hog_in_a_cgroup_harms_only_itself, LONG_TEST)
{
	atomic_long *rounds =
		mmap(NULL, PAGE, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	pid_t neighbour = fork(), hog;
	int ballast, status;
	long before;

	if (!neighbour) {
		be_a_neighbour(rounds);
		_exit(0);
	}
	/* Most of the cgroup is filled once, and each push takes the rest. */
	cgroup_make(CGROUP, "64M");
	ballast = new_pool(0, 0);
	hog = fork();
	if (!hog) {
		cgroup_join(CGROUP);
		CHECK(become_user(USER));
		CHECK(raw_alloc(ballast, 62 * MIB, 0) >= 0);
		_exit(0);
	}
	EXPECT_EQ(0, reap(hog));
	EXPECT_GE(cgroup_number(CGROUP, "memory.current"), 62 * MIB);

	for (size_t i = 0; i < ARRAY_SIZE(pushes); i++) {
		hog = fork();
		if (!hog)
			be_a_hog(pushes[i]);
		status = reap(hog);
		EXPECT_TRUE(status == SIGKILL || WEXITSTATUS(status) == ENOMEM)
		TH_LOG("push %zu ended with status %#x", i, status);
		before = *rounds;
		AWAIT(*rounds > before);
	}
	/* The kernel lets a dying task go a little over. */
	EXPECT_LE(cgroup_number(CGROUP, "memory.peak"), 65 * MIB);
	*rounds = LONG_MIN;
	EXPECT_EQ(0, reap(neighbour));
}

TEST_HARNESS_MAIN
