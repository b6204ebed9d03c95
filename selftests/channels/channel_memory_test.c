// SPDX-License-Identifier: MIT
/* A sender's memory: how it counts, grows and gives way, and what it costs. */
#include "channels.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#define FRAME (250 * KIB)
#define FRAMES 4
#define MAX (FRAMES * 256 * KIB)

FIXTURE(memory)
{
	struct mempool *pool;
};

BOTH_KINDS(memory);

FIXTURE_SETUP(memory)
{
	self->pool = mempool_create(NULL, CONFIG(.max = MAX), 0);
	ASSERT_NE(NULL, self->pool);
}

FIXTURE_TEARDOWN(memory)
{
	EXPECT_EQ(0, raw_check(mempool_fd(self->pool)));
}

static int count_held(const struct mempool_block *block, void *count)
{
	*(int *)count += (block->state & MEMPOOL_BLOCK_CHANNEL) &&
			 (block->state & MEMPOOL_BLOCK_HELD);
	return 0;
}

static int held_by(struct mempool *client)
{
	int count = 0;

	CHECK(!mempool_walk(client, count_held, &count));
	return count;
}

TEST_F(memory, messages_count_in_the_figures_like_any_block)
{
	struct end sender = new_end(self->pool, SEND, 0),
		   receiver = new_end(self->pool, RECEIVE, 9);
	void *unsent = mempool_channel_alloc(sender.channel, 128, 0);
	struct mempool_channel_info channel;
	struct mempool_client_info client;
	struct mempool_member_info member;
	struct mempool_stats stats;

	for (int i = 0; i < 4; i++)
		ASSERT_EQ(1, send_one(sender, 128, i, 0));
	EXPECT_EQ(0, take_one(receiver, 0));
	hold_one(receiver);
	ASSERT_EQ(0, mempool_next_client(self->pool,
					 mempool_client(sender.pool) - 1,
					 &client, sizeof(client)));
	EXPECT_EQ(4 * 128, client.used_bytes);
	stats = stats_of(self->pool);
	EXPECT_EQ(4, stats.used_blocks);
	EXPECT_EQ(5, stats.allocs);
	EXPECT_EQ(1, stats.frees);
	EXPECT_EQ(MAX,
		  stats.used_bytes + stats.cached_bytes + stats.free_bytes);
	EXPECT_EQ(1, held_by(sender.pool));
	EXPECT_EQ(1, held_by(receiver.pool));
	EXPECT_EQ(0, mempool_free(sender.pool, unsent));
	EXPECT_EQ(0, held_by(sender.pool));

	ASSERT_EQ(0, mempool_next_channel(self->pool, 0, &channel,
					  sizeof(channel)));
	EXPECT_STREQ("test", channel.name);
	EXPECT_EQ(1, channel.senders);
	EXPECT_EQ(1, channel.receivers);
	EXPECT_EQ(4, channel.sent);
	EXPECT_EQ(2, channel.waiting);
	ASSERT_EQ(0, mempool_next_member(self->pool, channel.channel,
					 info_of(sender).member, &member,
					 sizeof(member)));
	EXPECT_EQ(mempool_client(receiver.pool), member.client);
	EXPECT_EQ(9, member.depth);
	EXPECT_EQ(2, member.messages);
	EXPECT_EQ(
		0,
		system("grep -q 'name test senders 1 receivers 1 waiting 2 sent 4 dropped 0$' /proc/mempool"));
	EXPECT_EQ(
		0,
		system("grep -q 'role receive closed 0 depth 9 waiting 2 messages 2 dropped 0$' /proc/mempool"));
}

TEST_F(memory, it_counts_against_the_senders_quota)
{
	struct mempool *pool =
		mempool_create(NULL, CONFIG(.quota = 2 * 256 * KIB), 0);
	struct end sender = new_end(pool, SEND, 0),
		   receiver = new_end(pool, RECEIVE, 0);

	EXPECT_EQ(-EDQUOT, send_one(sender, MIB, 0, MEMPOOL_FOREVER));
	for (int i = 0; i < 2; i++)
		ASSERT_EQ(1, send_one(sender, FRAME, i, 0));
	EXPECT_EQ(-EDQUOT, send_one(sender, FRAME, 2, 0));
	EXPECT_EQ(-ETIMEDOUT, send_one(sender, FRAME, 2, MILLISECOND));
	EXPECT_EQ(0, take_one(receiver, 0));
	EXPECT_EQ(1, send_one(sender, FRAME, 2, 0));
}

static int ask_for_tray(struct end sender, uint64_t slot_size)
{
	return raw(mempool_fd(sender.pool), MEMPOOL_IOC_CHANNEL_TRAY,
		   &ARG(mempool_ioc_tray, .member = info_of(sender).member,
			.slot_size = slot_size, .slots = 1));
}

/* Inside the module these are one error, which no client is to see. */
TEST_F(memory, each_ioctl_has_its_own_errno_for_a_full_pool)
{
	struct end sender = new_end(self->pool, SEND, 0);
	int fd = mempool_fd(new_client(self->pool));

	EXPECT_EQ(-EAGAIN, ask_for_tray(sender, 2 * MAX));
	ASSERT_EQ(0, raw_alloc(fd, MAX, 0));
	EXPECT_EQ(-EAGAIN, ask_for_tray(sender, 64));
	EXPECT_EQ(-ENOMEM, raw_alloc(fd, 64, 0));
	EXPECT_EQ(-ENOMEM, raw_alloc(fd, 64, MEMPOOL_ALLOC_DIRECT));
	EXPECT_EQ(-ENOMEM, raw_alloc(fd, 64, MEMPOOL_ALLOC_KEPT));
	EXPECT_EQ(-ENOMEM,
		  raw(fd, MEMPOOL_IOC_LEASE,
		      &ARG(mempool_ioc_lease, .class_size = 64, .slots = 1)));
}

static void fill_and_stop(struct mempool *pool)
{
	struct end sender = join(pool, SEND, 0);

	for (int round = 0; round < 2; round++) {
		for (int i = 0; i < FRAMES; i++)
			CHECK(send_one(sender, FRAME, i, 0) == 1);
		CHECK(send_one(sender, FRAME, 9, 0) == -ENOMEM);
		raise(SIGSTOP);
	}
	_exit(0);
}

TEST_F(memory, a_stopped_sender_gives_way_with_all_but_its_loans)
{
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	struct mempool_message last;
	pid_t child = fork();
	char *block;

	if (!child)
		fill_and_stop(self->pool);
	ASSERT_EQ(child, waitpid(child, NULL, WUNTRACED));
	EXPECT_EQ(-ENOMEM, PTR_ERR(mempool_alloc(self->pool, FRAME)));
	for (int i = 0; i < FRAMES - 1; i++)
		ASSERT_EQ(i, take_one(receiver, 0));
	last = hold_one(receiver);
	block = mempool_alloc(self->pool, (FRAMES - 1) * FRAME);
	ASSERT_NE(NULL, block);
	memset(block, 0xee, (FRAMES - 1) * FRAME);
	EXPECT_TRUE(is_whole(&last));
	EXPECT_EQ(0, mempool_free(receiver.pool, last.block));
	EXPECT_EQ(0, mempool_free(self->pool, block));

	/* It finds its trays gone, and gets new ones. */
	kill(child, SIGCONT);
	for (int i = 0; i < FRAMES; i++) {
		if (!i)
			ASSERT_EQ(child, waitpid(child, NULL, WUNTRACED));
		EXPECT_EQ(i, take_one(receiver, 0));
	}
	kill(child, SIGCONT);
	EXPECT_EQ(0, reap(child));
}

TEST_F(memory, a_receivers_free_wakes_whoever_waits_for_room)
{
	struct end sender = new_end(self->pool, SEND, 0),
		   receiver = new_end(self->pool, RECEIVE, 0);
	pid_t child;

	for (int i = 0; i < FRAMES; i++)
		ASSERT_EQ(1, send_one(sender, FRAME, i, 0));
	child = fork();
	if (!child)
		_exit(!mempool_alloc_flags(self->pool, 0, FRAME, 0,
					   PATIENCE_NS));
	await_sleep(child);
	EXPECT_EQ(0, take_one(receiver, 0));
	EXPECT_EQ(0, reap(child));
}

TEST_F(memory, a_small_pool_holds_a_sender_back)
{
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	pid_t child = fork();

	if (!child) {
		struct end sender = join(self->pool, SEND, 0);

		for (int i = 0; i < 40; i++)
			CHECK(send_one(sender,
				       i < 20 ? FRAME : FRAME * (1 + i % 3), i,
				       MEMPOOL_FOREVER) == 1);
		_exit(0);
	}
	for (int i = 0; i < 40; i++)
		ASSERT_EQ(i, take_one(receiver, PATIENCE_NS));
	EXPECT_EQ(0, reap(child));
	mempool_channel_close(receiver.channel);
	EXPECT_TRUE(is_empty(self->pool));
}

TEST_F(memory, an_idle_latest_receiver_cannot_take_all_the_memory)
{
	struct end idle = new_end(self->pool, LATEST, 2 * FRAMES);
	struct end healthy = new_end(self->pool, RECEIVE, 0), sender;

	/* Nor with what an earlier sender has left for it. */
	for (int i = 0; i < 40; i++) {
		if (i % 20 == 0)
			sender = new_end(self->pool, SEND, 0);
		ASSERT_EQ(2, send_one(sender, FRAME, i, 0));
		ASSERT_EQ(i, take_one(healthy, 0));
		if (i == 19)
			mempool_close(sender.pool);
	}
	EXPECT_EQ(40 - FRAMES, info_of(idle).dropped);
	for (int i = 40 - FRAMES; i < 40; i++)
		EXPECT_EQ(i, take_one(idle, 0));
}

TEST_F(memory, a_trim_returns_what_is_idle)
{
	struct end sender = new_end(self->pool, SEND, 0);

	ASSERT_EQ(0, send_one(sender, FRAME, 0, 0));
	EXPECT_GE(stats_of(self->pool).cached_bytes, FRAME);
	EXPECT_EQ(0, mempool_trim(sender.pool));
	EXPECT_EQ(0, stats_of(self->pool).cached_bytes);
	EXPECT_EQ(0, send_one(sender, FRAME, 0, 0));
}

TEST_F(memory, a_dead_senders_memory_goes_with_its_loans)
{
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	uint64_t metadata = stats_of(self->pool).metadata_bytes;
	pid_t child = fork();

	if (!child) {
		struct end sender = join(self->pool, SEND, 0);

		CHECK(mempool_channel_alloc(sender.channel, FRAME, 0));
		CHECK(send_one(sender, FRAME, 1, 0) == 1 &&
		      send_one(sender, FRAME, 2, 0) == 1);
		raise(SIGKILL);
	}
	ASSERT_EQ(SIGKILL, reap(child));
	for (int i = 1; i <= 2; i++) {
		EXPECT_EQ(3 - i, stats_of(self->pool).used_blocks);
		EXPECT_GT(stats_of(self->pool).free_bytes, (1 + i) * FRAME);
		EXPECT_EQ(i, take_one(receiver, 0));
	}
	EXPECT_EQ(-EPIPE, take_one(receiver, 0));
	EXPECT_EQ(MAX, stats_of(self->pool).free_bytes);
	EXPECT_EQ(0, raw_trim(mempool_fd(self->pool)));
	EXPECT_EQ(metadata, stats_of(self->pool).metadata_bytes);
}

static void pass_messages(struct end sender, struct end receiver)
{
	const size_t sizes[] = { 48, 1000, 3000, 70 * KIB };

	for (int round = 0; round < 100; round++) {
		for (int i = 0; i < 8; i++)
			CHECK(send_one(sender, sizes[i % 4] >> (i == 7), i,
				       MEMPOOL_FOREVER) == 1);
		for (int i = 0; i < 8; i++)
			CHECK(take_one(receiver, MEMPOOL_FOREVER) == i);
	}
}

/* Any system call but the two that the test needs kills the process. */
static void forbid_system_calls(void)
{
	struct sock_filter rules[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
			 offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_getrusage, 2, 0),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_exit_group, 1, 0),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_KILL_PROCESS),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	CHECK(!prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
		     &(struct sock_fprog){ ARRAY_SIZE(rules), rules }));
}

static long page_faults(void)
{
	struct rusage usage;

	CHECK(!getrusage(RUSAGE_SELF, &usage));
	return usage.ru_minflt + usage.ru_majflt;
}

TEST_F(memory, steady_work_makes_no_system_call_and_no_fault)
{
	pid_t child = fork();
	long faults;

	if (!child) {
		struct mempool *pool = mempool_create(NULL, CONFIG(), 0);
		struct end sender = new_end(pool, SEND, 0),
			   receiver = new_end(pool, RECEIVE, 0);

		pass_messages(sender, receiver);
		forbid_system_calls();
		page_faults();
		faults = page_faults();
		pass_messages(sender, receiver);
		_exit(page_faults() != faults);
	}
	EXPECT_EQ(0, reap(child));
}

TEST_HARNESS_MAIN
