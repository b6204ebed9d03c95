// SPDX-License-Identifier: MIT
/* Sending and receiving: order, queues, waiting, and peers that come and go. */
#include "channels.h"

#include <sys/epoll.h>

FIXTURE(channel)
{
	struct mempool *pool;
	struct end sender;
};

BOTH_KINDS(channel);

FIXTURE_SETUP(channel)
{
	self->pool = mempool_create(NULL, CONFIG(), 0);
	ASSERT_NE(NULL, self->pool);
	self->sender = new_end(self->pool, SEND, 0);
}

FIXTURE_TEARDOWN(channel)
{
	EXPECT_EQ(0, raw_check(mempool_fd(self->pool)));
}

TEST_F(channel, every_receiver_gets_the_same_bytes_with_length_tag_and_sender)
{
	struct end ends[] = { new_end(self->pool, RECEIVE, 0),
			      new_end(self->pool, LATEST, 0) };
	const size_t sizes[] = { 0, 1, 64, 65, 3000, 65537, MIB + 1 };
	struct mempool_message got[2];

	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++)
		ASSERT_EQ(2, send_one(self->sender, sizes[i], ~i, 0));
	for (size_t i = 0; i < ARRAY_SIZE(sizes); i++) {
		for (int j = 0; j < 2; j++) {
			got[j] = hold_one(ends[j]);
			EXPECT_EQ(sizes[i], got[j].size);
			EXPECT_EQ(~i, got[j].tag);
			EXPECT_EQ(mempool_client(self->sender.pool),
				  got[j].client);
			EXPECT_FALSE(got[j].state & MEMPOOL_BLOCK_WRITABLE);
			EXPECT_TRUE(is_whole(&got[j]));
			EXPECT_GE(mempool_usable_size(ends[j].pool,
						      got[j].block),
				  sizes[i]);
		}
		EXPECT_EQ(mempool_offset(ends[0].pool, got[0].block),
			  mempool_offset(ends[1].pool, got[1].block));
	}
	EXPECT_EQ(-EAGAIN, take_one(ends[0], 0));
	EXPECT_EQ(-ETIMEDOUT, take_one(ends[1], MILLISECOND));
}

TEST_F(channel, a_receiver_gets_only_what_is_sent_after_it_joins)
{
	struct end receiver;

	EXPECT_EQ(0, send_one(self->sender, 8, 1, 0));
	receiver = new_end(self->pool, RECEIVE, 0);
	EXPECT_EQ(1, send_one(self->sender, 8, 2, 0));
	EXPECT_EQ(2, take_one(receiver, 0));
	mempool_channel_close(receiver.channel);
	EXPECT_EQ(0, send_one(self->sender, 8, 3, 0));
}

TEST_F_TIMEOUT(channel, a_stream_between_processes_keeps_its_order, LONG_TEST)
{
	const int count = 3 * MEMPOOL_RING_ENTRIES;
	struct end receiver = new_end(self->pool, RECEIVE, 64);
	uint64_t seed = 1;
	pid_t child = fork();

	if (!child) {
		struct end sender = join(self->pool, SEND, 0);

		for (int i = 0; i < count; i++)
			CHECK(send_one(sender, next_random(&seed) % 600, i,
				       MEMPOOL_FOREVER) == 1);
		_exit(0);
	}
	for (int i = 0; i < count; i++)
		ASSERT_EQ(i, take_one(receiver, PATIENCE_NS));
	EXPECT_EQ(0, reap(child));
}

TEST_F(channel, no_sender_starves_another)
{
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	struct end second = new_end(self->pool, SEND, 0);
	int64_t tags[2];

	for (int i = 0; i < 20; i++) {
		ASSERT_EQ(1, send_one(self->sender, 8, i, 0));
		ASSERT_EQ(1, send_one(second, 8, 100 + i, 0));
	}
	for (int i = 0; i < 20; i++) {
		tags[0] = take_one(receiver, 0);
		tags[1] = take_one(receiver, 0);
		EXPECT_EQ(i, tags[0] % 100);
		EXPECT_EQ(100 + 2 * i, tags[0] + tags[1]);
	}
}

TEST_F(channel,
       a_full_queue_leaves_the_block_with_the_sender_and_sends_to_nobody)
{
	struct end slow = new_end(self->pool, RECEIVE, 2),
		   quick = new_end(self->pool, RECEIVE, 8);
	struct mempool_channel *channel = self->sender.channel;
	char *block = memset(mempool_channel_alloc(channel, 8, 0), 3, 8);

	ASSERT_EQ(2, send_one(self->sender, 8, 1, 0));
	ASSERT_EQ(2, send_one(self->sender, 8, 2, 0));
	EXPECT_EQ(-EAGAIN, ERR(mempool_channel_send(channel, block, 8, 3, 0)));
	EXPECT_EQ(-ETIMEDOUT,
		  ERR(mempool_channel_send(channel, block, 8, 3, MILLISECOND)));
	EXPECT_EQ(2, info_of(quick).waiting);
	/* What is held does not wait. */
	EXPECT_EQ(1, hold_one(slow).tag);
	EXPECT_EQ(2, mempool_channel_send(channel, block, 8, 3, 0));
	EXPECT_EQ(-EXDEV, ERR(mempool_channel_send(channel, block, 8, 3, 0)));
	for (int i = 1; i <= 3; i++)
		EXPECT_EQ(i, take_one(quick, 0));
}

TEST_F(channel, the_deepest_queue_fills_and_drains)
{
	struct end all = new_end(self->pool, RECEIVE, MEMPOOL_MAX_DEPTH);
	struct end latest = new_end(self->pool, LATEST, MEMPOOL_MAX_DEPTH);

	for (int i = 0; i < MEMPOOL_MAX_DEPTH; i++)
		ASSERT_EQ(2, send_one(self->sender, 8, i, 0));
	EXPECT_EQ(-EAGAIN, send_one(self->sender, 8, 0, 0));
	for (int i = 0; i < 2 * MEMPOOL_MAX_DEPTH; i++) {
		ASSERT_EQ(i, take_one(all, 0));
		ASSERT_EQ(2,
			  send_one(self->sender, 8, MEMPOOL_MAX_DEPTH + i, 0));
	}
	for (int i = 0; i < MEMPOOL_MAX_DEPTH; i++)
		ASSERT_EQ(2 * MEMPOOL_MAX_DEPTH + i, take_one(latest, 0));
}

TEST_F(channel,
       a_sleeping_sender_goes_on_when_one_message_is_taken_or_the_receiver_leaves)
{
	struct end receiver = new_end(self->pool, RECEIVE, 1);
	pid_t child = fork();

	if (!child) {
		struct end sender = join(self->pool, SEND, 0);

		for (int i = 0; i < 3; i++)
			CHECK(send_one(sender, 8, i, MEMPOOL_FOREVER) ==
			      (i < 2));
		_exit(0);
	}
	for (int round = 0; round < 2; round++) {
		AWAIT(info_of(receiver).waiting == 1);
		await_sleep(child);
		if (!round)
			EXPECT_EQ(0, hold_one(receiver).tag);
	}
	mempool_close(receiver.pool);
	EXPECT_EQ(0, reap(child));
}

TEST_F(channel, a_sleeping_receiver_is_woken)
{
	pid_t child = fork();

	if (!child) {
		struct end receiver = join(self->pool, RECEIVE, 0);

		CHECK(take_one(receiver, MEMPOOL_FOREVER) == 7);
		_exit(take_one(receiver, MEMPOOL_FOREVER) != -EPIPE);
	}
	ASSERT_EQ(1,
		  mempool_channel_peers(self->sender.channel, 1, PATIENCE_NS));
	await_sleep(child);
	ASSERT_EQ(1, send_one(self->sender, 8, 7, 0));
	AWAIT(!stats_of(self->pool).used_blocks);
	await_sleep(child);
	mempool_channel_close(self->sender.channel);
	EXPECT_EQ(0, reap(child));
}

TEST_F(channel, a_latest_receiver_keeps_the_newest_and_counts_the_rest)
{
	struct end latest = new_end(self->pool, LATEST, 3);
	struct mempool_message held;

	ASSERT_EQ(1, send_one(self->sender, 100, 0, 0));
	held = hold_one(latest);
	for (int i = 1; i <= 1000; i++)
		ASSERT_EQ(1, send_one(self->sender, 100, i, 0));
	EXPECT_EQ(997, info_of(latest).dropped);
	EXPECT_EQ(4, stats_of(self->pool).used_blocks);
	for (int i = 998; i <= 1000; i++)
		EXPECT_EQ(i, take_one(latest, 0));
	EXPECT_TRUE(is_whole(&held));
	EXPECT_EQ(997, info_of(latest).dropped);
	EXPECT_EQ(4, info_of(latest).messages);
}

TEST_F(channel, held_messages_stay_whole_and_are_freed_once_in_any_order)
{
	static struct mempool_message held[600];
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	size_t count = ARRAY_SIZE(held), pick;
	uint64_t seed = 2;

	for (size_t i = 0; i < count; i++) {
		ASSERT_EQ(1, send_one(self->sender, 100, i, 0));
		held[i] = hold_one(receiver);
	}
	EXPECT_EQ(-ENOENT,
		  ERR(mempool_free(receiver.pool, (char *)held[0].block + 16)));
	while (count) {
		pick = next_random(&seed) % count;
		ASSERT_TRUE(is_whole(&held[pick]));
		ASSERT_EQ(0, mempool_free(receiver.pool, held[pick].block));
		ASSERT_EQ(-ENOENT,
			  ERR(mempool_free(receiver.pool, held[pick].block)));
		held[pick] = held[--count];
		ASSERT_EQ(1, send_one(self->sender, 100, 0xee, 0));
		ASSERT_EQ(0xee, take_one(receiver, 0));
	}
	EXPECT_EQ(0, stats_of(self->pool).used_blocks);
}

TEST_F(channel, one_client_can_send_and_receive_twice_over)
{
	struct end first = join(self->sender.pool, RECEIVE, 0);
	struct end second = join(self->sender.pool, RECEIVE, 0);
	void *blocks[2];

	ASSERT_EQ(2, send_one(self->sender, 8, 1, 0));
	blocks[0] = hold_one(first).block;
	blocks[1] = hold_one(second).block;
	EXPECT_EQ(blocks[0], blocks[1]);
	EXPECT_EQ(2, mempool_free_batch(self->sender.pool, blocks, 2));
	EXPECT_EQ(-ENOENT, ERR(mempool_free(self->sender.pool, blocks[0])));
}

TEST_F(channel, the_last_senders_end_comes_once_after_its_messages)
{
	struct end receiver = new_end(self->pool, RECEIVE, 0), second;

	second = new_end(self->pool, SEND, 0);
	ASSERT_EQ(1, send_one(self->sender, 8, 1, 0));
	mempool_close(self->sender.pool);
	EXPECT_EQ(1, take_one(receiver, 0));
	EXPECT_EQ(-EAGAIN, take_one(receiver, 0));
	ASSERT_EQ(1, send_one(second, 8, 2, 0));
	mempool_channel_close(second.channel);
	EXPECT_EQ(2, take_one(receiver, 0));
	EXPECT_EQ(POLLIN | POLLHUP, events_of(receiver));
	EXPECT_EQ(-EPIPE, take_one(receiver, 0));
	EXPECT_EQ(0, events_of(receiver));
	EXPECT_EQ(-ETIMEDOUT, take_one(receiver, MILLISECOND));

	second = join(second.pool, SEND, 0);
	ASSERT_EQ(1, send_one(second, 8, 3, 0));
	EXPECT_EQ(3, take_one(receiver, 0));
	mempool_channel_close(second.channel);
	EXPECT_EQ(-EPIPE, take_one(receiver, MEMPOOL_FOREVER));
}

TEST_F(channel, members_count_their_peers)
{
	struct mempool_channel *channel = self->sender.channel;
	struct end receiver;

	EXPECT_EQ(0, mempool_channel_peers(channel, 0, 0));
	EXPECT_EQ(-EAGAIN, ERR(mempool_channel_peers(channel, 1, 0)));
	EXPECT_EQ(-ETIMEDOUT,
		  ERR(mempool_channel_peers(channel, 1, MILLISECOND)));
	receiver = new_end(self->pool, RECEIVE, 0);
	new_end(self->pool, LATEST, 0);
	EXPECT_EQ(2, mempool_channel_peers(channel, 1, 0));
	EXPECT_EQ(1, mempool_channel_peers(receiver.channel, 0, 0));
	mempool_close(receiver.pool);
	EXPECT_EQ(1, mempool_channel_peers(channel, 0, 0));
}

TEST_F(channel, poll_tells_of_input_and_of_room)
{
	struct end receiver = new_end(self->pool, RECEIVE, 1);

	EXPECT_EQ(0, events_of(receiver));
	EXPECT_EQ(POLLOUT, events_of(self->sender));
	ASSERT_EQ(1, send_one(self->sender, 8, 1, 0));
	EXPECT_EQ(POLLIN, events_of(receiver));
	EXPECT_EQ(0, events_of(self->sender));
	EXPECT_EQ(1, take_one(receiver, 0));
	EXPECT_EQ(0, events_of(receiver));
	EXPECT_EQ(POLLOUT, events_of(self->sender));
}

static int watch(struct end end, uint32_t events)
{
	int epoll = epoll_create1(0);

	CHECK(!epoll_ctl(epoll, EPOLL_CTL_ADD, mempool_channel_fd(end.channel),
			 &(struct epoll_event){ events }));
	return epoll;
}

static int ready(int epoll)
{
	return epoll_wait(epoll, &(struct epoll_event){}, 1, 0);
}

TEST_F(channel, epoll_sees_every_edge)
{
	struct end receiver = new_end(self->pool, RECEIVE, 1);
	int input = watch(receiver, EPOLLIN | EPOLLET);
	int room = watch(self->sender, EPOLLOUT | EPOLLET);

	ASSERT_EQ(1, ready(room));
	for (int i = 0; i < 3; i++) {
		EXPECT_EQ(0, ready(input));
		ASSERT_EQ(1, send_one(self->sender, 8, i, 0));
		EXPECT_EQ(1, ready(input));
		EXPECT_EQ(0, ready(room));
		EXPECT_EQ(i, take_one(receiver, 0));
		EXPECT_EQ(1, ready(room));
	}
}

TEST_F(channel, blocks_outlive_the_close_of_their_channel)
{
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	char *unsent = mempool_channel_alloc(self->sender.channel, 8, 0);
	struct mempool_message message;

	ASSERT_EQ(1, send_one(self->sender, 8, 1, 0));
	ASSERT_EQ(1, send_one(self->sender, 8, 2, 0));
	message = hold_one(receiver);
	mempool_channel_close(receiver.channel);
	EXPECT_EQ(0, send_one(self->sender, 8, 3, 0));
	mempool_channel_close(self->sender.channel);
	EXPECT_EQ(2, stats_of(self->pool).used_blocks);
	EXPECT_EQ(5, poke(unsent, 5));
	EXPECT_EQ(0, mempool_free(self->sender.pool, unsent));
	EXPECT_TRUE(is_whole(&message));
	EXPECT_EQ(0, mempool_free(receiver.pool, message.block));
	EXPECT_TRUE(is_empty(self->pool));
}

TEST_F(channel, a_forked_child_is_outside)
{
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	struct mempool_message message;
	pid_t child;

	ASSERT_EQ(1, send_one(self->sender, 8, 1, 0));
	message = hold_one(receiver);
	child = fork();
	if (!child) {
		CHECK(send_one(self->sender, 8, 9, 0) == -ENOTCONN);
		CHECK(take_one(receiver, 0) == -ENOTCONN);
		CHECK(mempool_channel_fd(receiver.channel) == -1);
		CHECK(mempool_free(receiver.pool, message.block) == -1);
		mempool_channel_close(receiver.channel);
		CHECK(send_one(join(receiver.pool, SEND, 0), 8, 2, 0) == 1);
		raise(SIGSTOP);
	}
	ASSERT_EQ(child, waitpid(child, NULL, WUNTRACED));
	EXPECT_EQ(2, take_one(receiver, 0));
	EXPECT_TRUE(is_whole(&message));
	/* The child keeps none of its parent's clients alive. */
	mempool_close(receiver.pool);
	EXPECT_EQ(0, mempool_channel_peers(self->sender.channel, 0, 0));
	EXPECT_EQ(-ENOTCONN, take_one(receiver, 0));
	mempool_channel_close(receiver.channel);
	kill(child, SIGKILL);
	EXPECT_EQ(SIGKILL, reap(child));
}

/* Where there are no 32-bit programs, the other is just another program. */
#ifdef __x86_64__
#define OTHER_PROGRAM "client32"
#define OTHER_WIDTH "32"
#else
#define OTHER_PROGRAM "client"
#define OTHER_WIDTH "64"
#endif

TEST_F(channel, a_32_bit_program_takes_part)
{
	struct mempool_channel *ask =
		mempool_channel_open(self->pool, "question", SEND, 0);
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	struct mempool_message answer;
	char fd[16];
	pid_t child = fork();

	if (!child) {
		snprintf(fd, sizeof(fd), "%d", dup(mempool_fd(self->pool)));
		CHECK(!execl(beside_me(OTHER_PROGRAM), "client", fd, NULL));
	}
	ASSERT_EQ(1, mempool_channel_peers(ask, 1, PATIENCE_NS));
	ASSERT_EQ(1,
		  mempool_channel_send(ask,
				       strcpy(mempool_channel_alloc(ask, 16, 0),
					      "how wide??"),
				       9, 1ULL << 40, 0));
	EXPECT_EQ(0, reap(child));
	answer = hold_one(receiver);
	EXPECT_STREQ("how wide? " OTHER_WIDTH " bits", (char *)answer.block);
	EXPECT_EQ((1ULL << 40) + 1, answer.tag);
}

TEST_F(channel, the_command_shows_it)
{
	struct end latest = new_end(self->pool, LATEST, 2);
	const char *const checks[] = {
		"stat %s | grep -qx 'channel test: 1 sender, 1 receiver, 2 waiting, 5 sent, 3 dropped'",
		"top -n 1 -d 0.01 %s | grep -qx '    viewer receives the latest: 2 of 2 waiting, 0 received, 3 dropped'",
		"map -v %s | grep -c ' used .* channel$' | grep -qx 2",
		"map --json %s | grep -q '\"role\":\"latest\",\"closed\":false,\"depth\":2,\"waiting\":2'",
	};
	char command[256] = "mempool ";

	ASSERT_EQ(0, mempool_set_name(latest.pool, "viewer"));
	for (int i = 0; i < 5; i++)
		ASSERT_EQ(1, send_one(self->sender, 8, i, 0));
	for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
		snprintf(command + 8, sizeof(command) - 8, checks[i],
			 raw_info(mempool_fd(self->pool)).name);
		EXPECT_EQ(0, system(command))
		TH_LOG("%s", command);
	}
}

TEST_F(channel, goes_on_after_the_program_closes_its_descriptor)
{
	int fd = mempool_channel_fd(self->sender.channel);
	struct end receiver;

	ASSERT_EQ(fd, dup2(STDOUT_FILENO, fd));
	receiver = new_end(self->pool, RECEIVE, 0);
	EXPECT_EQ(1, send_one(self->sender, 8, 1, 0));
	EXPECT_EQ(1, take_one(receiver, 0));
	mempool_channel_close(self->sender.channel);
	EXPECT_EQ(0, close(fd));
}

TEST_F(channel, bad_arguments_name_their_cause)
{
	struct mempool_channel *channel = self->sender.channel;
	struct mempool *pool = self->sender.pool;
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	char *block = mempool_channel_alloc(channel, 64, 0);

	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_channel_open(pool, "a b", SEND, 0)));
	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_channel_open(pool, NULL, SEND, 0)));
	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_channel_open(pool, "a", 0, 0)));
	EXPECT_EQ(-EINVAL,
		  PTR_ERR(mempool_channel_open(pool, "a", SEND | RECEIVE, 0)));
	EXPECT_EQ(-EINVAL,
		  PTR_ERR(mempool_channel_open(
			  pool, "a", SEND | MEMPOOL_CHANNEL_LATEST, 0)));
	EXPECT_EQ(-EINVAL, PTR_ERR(mempool_channel_open(
				   pool, "a", RECEIVE, MEMPOOL_MAX_DEPTH + 1)));
	EXPECT_EQ(-EOPNOTSUPP,
		  PTR_ERR(mempool_channel_open(pool, "a", SEND | 1 << 20, 0)));
	EXPECT_EQ(-EBADF, send_one(receiver, 8, 0, 0));
	EXPECT_EQ(-EBADF, take_one(self->sender, 0));
	EXPECT_EQ(-EINVAL, take_one(receiver, -2));
	EXPECT_EQ(-ENOMEM, PTR_ERR(mempool_channel_alloc(channel, SIZE_MAX,
							 MEMPOOL_FOREVER)));
	EXPECT_EQ(-EMSGSIZE,
		  ERR(mempool_channel_send(channel, block, 65, 0, 0)));
	EXPECT_EQ(-EXDEV, ERR(mempool_channel_send(
				  channel, mempool_alloc(pool, 8), 8, 0, 0)));
	EXPECT_EQ(-EXDEV, ERR(mempool_keep(pool, block)));
	EXPECT_EQ(NULL, mempool_realloc(pool, block, 128));
	EXPECT_EQ(0, mempool_free(pool, block));
}

TEST_HARNESS_MAIN
