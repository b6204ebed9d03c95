// SPDX-License-Identifier: MIT
/* Each limit and its errno, what is charged to whom, and the largest sizes. */
#include <limits.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>
#include <sys/uio.h>

#include "util.h"

#define PARAMETERS "/sys/module/mempool/parameters/"
#define CGROUP "/sys/fs/cgroup/limits-test/"
#define POOL_NAME "limits-test"
#define USER 4001
#define OTHER_USER 4002
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define DIRECT MEMPOOL_ALLOC_DIRECT

#define AWAIT(condition)                                \
	for (int waits = 0; !(condition); usleep(1000)) \
	CHECK(waits++ < PATIENCE_NS / MILLISECOND)

static const char *const parameters[] = {
	PARAMETERS "user_max_pools",   PARAMETERS "user_max_bytes",
	PARAMETERS "user_max_clients", PARAMETERS "pool_max_blocks",
	PARAMETERS "pool_max_names",
};

static void read_text(const char *path, char text[32])
{
	int fd = open(path, O_RDONLY);

	memset(text, 0, 32);
	CHECK(read(fd, text, 31) > 0 && !close(fd));
}

static long read_number(const char *path)
{
	char text[32];

	read_text(path, text);
	return atol(text);
}

static int new_pool(uint64_t size, uint64_t max)
{
	return raw_open("", &ARG(mempool_config, .size = size, .max = max), 0);
}

static int lease(int fd, uint32_t class_size, uint32_t slots)
{
	return raw(fd, MEMPOOL_IOC_LEASE,
		   &ARG(mempool_ioc_lease, .class_size = class_size,
			.slots = slots));
}

/* Without the capability that lifts the limits, until it is called with 0. */
static void act_as(uid_t user)
{
	CHECK(!seteuid(0) && !seteuid(user));
}

static void make_cgroup(const char *limit)
{
	CHECK(!mkdir(CGROUP, 0755) && write_file(CGROUP "memory.max", limit));
	CHECK(write_file(CGROUP "memory.swap.max", "0"));
}

static void join_cgroup(void)
{
	CHECK(write_file(CGROUP "cgroup.procs", "0"));
}

FIXTURE(limits)
{
	char saved[ARRAY_SIZE(parameters)][32];
};

FIXTURE_SETUP(limits)
{
	for (size_t i = 0; i < ARRAY_SIZE(parameters); i++)
		read_text(parameters[i], self->saved[i]);
	ASSERT_EQ(0,
		  setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 65536, 65536 }));
}

/* In the parent, which is still root however the test ended. */
FIXTURE_TEARDOWN_PARENT(limits)
{
	for (size_t i = 0; i < ARRAY_SIZE(parameters); i++)
		EXPECT_TRUE(write_file(parameters[i], self->saved[i]));
	raw_remove(POOL_NAME);
	if (write_file(CGROUP "cgroup.kill", "1"))
		AWAIT(!rmdir(CGROUP));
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
	join_cgroup();
	charged = read_number(CGROUP "memory.current");
	while (grown < 3 * CHARGE_BATCH) {
		for (int i = 0; i < 256; i++)
			CHECK(push(fd) >= 0);
		grown = raw_stats(fd).metadata_bytes - metadata;
	}
	CHECK(read_number(CGROUP "memory.current") - charged >=
	      grown - CHARGE_BATCH - 8 * PAGE);
}

TEST_F_TIMEOUT(limits, records_are_charged_to_the_caller, LONG_TEST)
{
	for (int i = 0; i < RECORD_PUSHES; i++) {
		/* The data is committed out here, so only records count. */
		int fd = new_pool(
			(pushes[i] == push_leases ? 32 : 1) * CHARGE_BATCH, 0);
		pid_t child;

		make_cgroup("max");
		child = fork();
		if (!child) {
			push_and_compare(fd, pushes[i]);
			_exit(0);
		}
		EXPECT_EQ(0, reap(child))
		TH_LOG("push %d", i);
		close(fd);
		AWAIT(!rmdir(CGROUP));
	}
}

/* Letting go of a pinned page leaves a copy in the pool, every time. */
TEST_F_TIMEOUT(limits, copies_of_pinned_pages_are_charged_to_the_reader,
	       LONG_TEST)
{
	int fd = raw_open(
		"", &ARG(mempool_config, .flags = MEMPOOL_POOL_ISOLATED), 0);
	int reader = raw_rejoin(fd, MEMPOOL_OPEN_READ_ONLY), ends[2];
	struct iovec block = { raw_map(reader, PROT_READ), 16 * PAGE };
	long pinned = 8 * CHARGE_BATCH, charged;
	pid_t maker;

	make_cgroup("max");
	maker = fork();
	if (!maker) {
		join_cgroup();
		CHECK(!raw_alloc(fd, block.iov_len, DIRECT));
		memset(raw_map(fd, READ_WRITE), 7, block.iov_len);
		CHECK(!raw_label(fd, MEMPOOL_IOC_PUBLISH, "a", 0, 0));
		_exit(0);
	}
	ASSERT_EQ(0, reap(maker));
	charged = read_number(CGROUP "memory.current");

	ASSERT_EQ(0, pipe(ends));
	ASSERT_EQ(pinned, fcntl(ends[1], F_SETPIPE_SZ, pinned));
	for (; pinned; pinned -= block.iov_len) {
		ASSERT_EQ(0, raw_label(reader, MEMPOOL_IOC_LOOKUP, "a", 0, 0));
		ASSERT_TRUE(is_filled(block.iov_base, 7, block.iov_len));
		ASSERT_EQ(block.iov_len, vmsplice(ends[1], &block, 1, 0));
		ASSERT_EQ(0, raw_free(reader, 0));
	}
	EXPECT_LE(read_number(CGROUP "memory.current"), charged + CHARGE_BATCH);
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

	join_cgroup();
	CHECK(become_user(USER));
	fd = new_pool(0, 0);
	CHECK(fd >= 0);
	do
		result = push(fd);
	while (result >= 0);
	_exit(-result);
}

TEST_F_TIMEOUT(limits, a_hog_in_a_cgroup_harms_only_itself, LONG_TEST)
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
	make_cgroup("64M");
	ballast = new_pool(0, 0);
	hog = fork();
	if (!hog) {
		join_cgroup();
		CHECK(become_user(USER));
		CHECK(raw_alloc(ballast, 62 * MIB, 0) >= 0);
		_exit(0);
	}
	EXPECT_EQ(0, reap(hog));
	EXPECT_GE(read_number(CGROUP "memory.current"), 62 * MIB);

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
	EXPECT_LE(read_number(CGROUP "memory.peak"), 65 * MIB);
	*rounds = LONG_MIN;
	EXPECT_EQ(0, reap(neighbour));
}

static int kill_and_reap(pid_t child)
{
	kill(child, SIGKILL);
	return reap(child);
}

static long shared_memory(void)
{
	struct sysinfo info;

	CHECK(!sysinfo(&info));
	return info.sharedram * info.mem_unit;
}

TEST_F_TIMEOUT(limits, a_long_allocation_can_be_killed, LONG_TEST)
{
	int fd = new_pool(0, GIB);
	pid_t child = fork();

	if (!child)
		_exit(raw_alloc(fd, GIB, 0) < 0);
	AWAIT(raw_stats(fd).resident_bytes);
	EXPECT_EQ(SIGKILL, kill_and_reap(child));
	/* The client is ours too, so a finished block would still be there. */
	EXPECT_EQ(GIB, raw_stats(fd).free_bytes);
	EXPECT_EQ(0, raw_stats(fd).resident_bytes);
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

TEST_F_TIMEOUT(limits, a_long_creation_can_be_killed, LONG_TEST)
{
	long before = shared_memory();
	pid_t child = fork();

	if (!child)
		_exit(raw_open(POOL_NAME, &ARG(mempool_config, .size = GIB),
			       0) < 0);
	AWAIT(shared_memory() > before + 4 * MIB);
	EXPECT_EQ(SIGKILL, kill_and_reap(child));
	EXPECT_EQ(-ENOENT, raw_open(POOL_NAME, NULL, 0));
}

static bool is_asleep(pid_t pid)
{
	char path[32], text[32];

	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	read_text(path, text);
	return strstr(text, ") S");
}

TEST_F_TIMEOUT(limits, an_endless_wait_can_be_killed, LONG_TEST)
{
	int fd = new_pool(0, PAGE);

	ASSERT_EQ(0, raw_alloc(fd, PAGE, DIRECT));
	for (int receive = 0; receive < 2; receive++) {
		pid_t child = fork();

		if (!child && receive)
			_exit(raw_receive(fd, MEMPOOL_FOREVER));
		if (!child)
			_exit(raw_alloc_with(fd, ARG(mempool_ioc_alloc,
						     .timeout_ns =
							     MEMPOOL_FOREVER)));
		AWAIT(is_asleep(child));
		EXPECT_EQ(SIGKILL, kill_and_reap(child));
	}
	EXPECT_EQ(1, raw_stats(fd).used_blocks);
}

FIXTURE(large){};
POOL_VARIANTS(large);
EACH_POLICY(large, , 0);
POOL_VARIANT(large, isolated, MEMPOOL_BEST_FIT, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(large)
{
}

FIXTURE_TEARDOWN(large)
{
}

/* An offset cut to 32 bits would land on the block at 0. */
TEST_F(large, a_pool_works_past_4_gib)
{
	int fd = raw_open("", CONFIG(.max = 9 * GIB), 0);
	int other = raw_rejoin(fd, 0);
	char *base = raw_map(fd, READ_WRITE), *view = raw_map(other, PROT_READ);
	struct mempool_ioc_lease run =
		ARG(mempool_ioc_lease, .flags = MEMPOOL_ALLOC_AT,
		    .offset = 8 * GIB, .class_size = 64, .slots = 8);
	int64_t high = raw_alloc_with(fd, ARG(mempool_ioc_alloc,
					      .flags = MEMPOOL_ALLOC_AT,
					      .size = PAGE, .offset = 4 * GIB));
	unsigned char *states;

	ASSERT_EQ(4 * GIB, high);
	ASSERT_EQ(0, raw_alloc_with(fd, ARG(mempool_ioc_alloc, .size = PAGE,
					    .flags = MEMPOOL_ALLOC_AT)));
	memset(base, 1, PAGE);
	ASSERT_EQ(0, raw_resize(fd, high, MIB));
	memset(base + high, 2, MIB);
	ASSERT_EQ(0, raw_accept(other, 1));
	ASSERT_EQ(0, raw_send(fd, MEMPOOL_IOC_GIVE, high,
			      raw_info(other).client, 0));
	ASSERT_EQ(high, raw_receive(other, 0));
	EXPECT_TRUE(is_filled(view + high, 2, MIB));
	EXPECT_EQ(variant->flags ? -1 : 2, peek(base + high));

	ASSERT_EQ(0, raw(fd, MEMPOOL_IOC_LEASE, &run));
	states = mmap(NULL, raw_info(fd).control_size, READ_WRITE, MAP_SHARED,
		      fd, MEMPOOL_CONTROL_OFFSET);
	states[run.states + 1] = MEMPOOL_SLOT_USED;
	EXPECT_EQ(3, poke(base + 8 * GIB + 64, 3));
	EXPECT_EQ(0, raw_free(fd, 8 * GIB + 64));
	EXPECT_EQ(0, raw_at(fd, MEMPOOL_IOC_END_LEASE, 8 * GIB));

	EXPECT_EQ(0, raw_free(other, high));
	EXPECT_EQ(-1, peek(view + high));
	EXPECT_TRUE(is_filled(base, 1, PAGE));
	EXPECT_EQ(9 * GIB - PAGE, raw_stats(fd).free_bytes);
	EXPECT_EQ(0, raw_check(fd));
}

TEST_HARNESS_MAIN
