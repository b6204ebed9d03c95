// SPDX-License-Identifier: MIT
/* Who may join a channel, who may touch its memory, and its limits. */
#include "channels.h"

#include <sys/uio.h>

#define INVITE_ALL \
	(MEMPOOL_CHANNEL_INVITE_SENDERS | MEMPOOL_CHANNEL_INVITE_RECEIVERS)

FIXTURE(rights)
{
	struct mempool *pool;
};

FIXTURE_SETUP(rights)
{
	self->pool = mempool_create(
		NULL, &ARG(mempool_config, .flags = MEMPOOL_POOL_ISOLATED), 0);
	ASSERT_NE(NULL, self->pool);
}

FIXTURE_TEARDOWN(rights)
{
	EXPECT_EQ(0, raw_check(mempool_fd(self->pool)));
}

static char *seen_by(struct mempool *viewer, struct mempool *pool, void *block)
{
	return mempool_at(viewer, mempool_offset(pool, block));
}

TEST_F(rights, the_sender_writes_its_receivers_read_and_others_fault)
{
	struct end sender = new_end(self->pool, SEND, 0),
		   rival = new_end(self->pool, SEND, 0);
	struct end receiver = new_end(self->pool, RECEIVE, 0);
	char *block;

	ASSERT_NE(NULL, mempool_channel_open(self->pool, "other", RECEIVE, 0));
	ASSERT_EQ(1, send_one(sender, 64, 7, 0));
	block = hold_one(receiver).block;
	EXPECT_EQ(7, peek(block));
	EXPECT_EQ(-1, poke(block, 8));
	EXPECT_EQ(-1, peek(seen_by(rival.pool, receiver.pool, block)));
	EXPECT_EQ(-1, peek(seen_by(self->pool, receiver.pool, block)));
	EXPECT_EQ(9, poke(seen_by(sender.pool, receiver.pool, block), 9));
}

TEST_F(rights, channel_memory_starts_as_zeroes_and_leaves_as_zeroes)
{
	struct end sender = new_end(self->pool, SEND, 0);
	char *block =
		memset(mempool_alloc(self->pool, 128 * KIB), 1, 128 * KIB);

	ASSERT_NE(NULL, mempool_alloc(self->pool, 128 * KIB));
	ASSERT_EQ(0, mempool_free(self->pool, block));
	block = mempool_channel_alloc(sender.channel, 128 * KIB, 0);
	EXPECT_TRUE(is_filled(block, 0, 128 * KIB));
	memset(block, 2, 128 * KIB);
	mempool_close(sender.pool);
	EXPECT_TRUE(
		is_filled(mempool_alloc(self->pool, 128 * KIB), 0, 128 * KIB));
}

TEST_F(rights, a_receiver_that_leaves_loses_its_mapping_and_its_pins)
{
	struct end sender = new_end(self->pool, SEND, 0),
		   leaver = new_end(self->pool, RECEIVE, 0);
	struct end stayer = new_end(self->pool, RECEIVE, 0);
	char *block, byte;
	int ends[2];

	ASSERT_EQ(2, send_one(sender, 64, 7, 0));
	block = hold_one(leaver).block;
	ASSERT_EQ(0, pipe(ends));
	ASSERT_EQ(1, vmsplice(ends[1], &(struct iovec){ block, 1 }, 1, 0));
	ASSERT_EQ(0, mempool_free(leaver.pool, block));
	mempool_channel_close(leaver.channel);

	EXPECT_EQ(-1, peek(block));
	EXPECT_EQ(8, poke(seen_by(sender.pool, leaver.pool, block), 8));
	ASSERT_EQ(1, read(ends[0], &byte, 1));
	EXPECT_EQ(7, byte);
	EXPECT_EQ(8, peek(hold_one(stayer).block));
}

TEST_F(rights, a_sender_that_leaves_can_change_nothing_more)
{
	struct end sender = new_end(self->pool, SEND, 0),
		   first = new_end(self->pool, RECEIVE, 0);
	struct end second = new_end(self->pool, RECEIVE, 0);
	char *block;

	ASSERT_EQ(2, send_one(sender, 64, 7, 0));
	block = hold_one(first).block;
	mempool_channel_close(sender.channel);
	EXPECT_EQ(-1, poke(seen_by(sender.pool, first.pool, block), 8));
	EXPECT_EQ(-1, peek(seen_by(sender.pool, first.pool, block)));
	EXPECT_EQ(7, peek(block));

	/* Its memory lives on for the second receiver alone. */
	ASSERT_EQ(0, mempool_free(first.pool, block));
	EXPECT_EQ(-1, peek(block));
	EXPECT_EQ(7, take_one(second, 0));
}

TEST_F(rights, a_read_only_client_receives_and_an_observer_only_looks)
{
	int fd = mempool_fd(self->pool);
	struct mempool *reader = mempool_open_fd(fd, MEMPOOL_OPEN_READ_ONLY);
	struct mempool *observer = mempool_open_fd(fd, MEMPOOL_OPEN_OBSERVE);
	struct end receiver = join(reader, RECEIVE, 0);
	struct mempool_channel_info info;

	EXPECT_EQ(-EACCES,
		  PTR_ERR(mempool_channel_open(reader, "test", SEND, 0)));
	EXPECT_EQ(-EACCES,
		  PTR_ERR(mempool_channel_open(observer, "test", RECEIVE, 0)));
	ASSERT_EQ(1, send_one(join(self->pool, SEND, 0), 64, 7, 0));
	EXPECT_EQ(7, take_one(receiver, 0));
	ASSERT_EQ(0, mempool_next_channel(observer, 0, &info, sizeof(info)));
	EXPECT_EQ(1, info.sent);
}

static int try_join(struct mempool *client, unsigned int flags)
{
	struct mempool_channel *channel =
		mempool_channel_open(client, "test", flags, 0);
	int result = PTR_ERR(channel);

	mempool_channel_close(channel);
	return result;
}

TEST_F(rights, a_mode_says_which_users_may_send_and_receive)
{
	struct mempool *other = new_client(self->pool);

	ASSERT_NE(NULL,
		  mempool_channel_create(self->pool, "test", SEND, 0, 0644));
	EXPECT_EQ(-EEXIST,
		  PTR_ERR(mempool_channel_create(other, "test", SEND, 0, 0)));
	EXPECT_EQ(-EINVAL,
		  PTR_ERR(mempool_channel_create(other, "a", SEND, 0, 01777)));
	EXPECT_EQ(0, try_join(other, SEND));
	ASSERT_EQ(0, seteuid(NOBODY));
	EXPECT_EQ(-EACCES, try_join(other, SEND));
	EXPECT_EQ(0, try_join(other, RECEIVE));
}

TEST_F(rights, the_maker_invites_clients_by_role)
{
	struct mempool_channel *made = mempool_channel_create(
		self->pool, "test", SEND | INVITE_ALL, 0, 0);
	struct mempool *guest = new_client(self->pool);
	uint64_t id = mempool_client(guest);
	struct end receiver;

	EXPECT_EQ(-EACCES, try_join(guest, RECEIVE));
	EXPECT_EQ(0, try_join(self->pool, RECEIVE));
	EXPECT_EQ(-ESRCH,
		  ERR(mempool_channel_invite(made, id + 1000, RECEIVE)));
	ASSERT_EQ(0, mempool_channel_invite(made, id, RECEIVE));
	EXPECT_EQ(-EACCES, try_join(guest, SEND));
	receiver = join(guest, RECEIVE, 0);
	EXPECT_EQ(-EPERM,
		  ERR(mempool_channel_invite(receiver.channel, id, SEND)));
	ASSERT_EQ(0, mempool_channel_invite(made, id, 0));
	EXPECT_EQ(-EACCES, try_join(guest, RECEIVE));
}

static int raw_join(int fd, const char *name, uint32_t flags,
		    struct mempool_ioc_join *arg)
{
	*arg = ARG(mempool_ioc_join, .flags = flags);
	set_name(arg->name, name);
	return raw(fd, MEMPOOL_IOC_CHANNEL_JOIN, arg);
}

static int try_map(int fd, uint32_t number, int area, int protection)
{
	void *map = mmap(NULL, PAGE, protection, MAP_SHARED, fd,
			 MEMPOOL_AREA_OFFSET(number, area));

	if (map == MAP_FAILED)
		return -errno;
	/* 1 if it can be made writable. */
	return !mprotect(map, PAGE, READ_WRITE);
}

TEST_F(rights, each_area_has_one_writer_and_only_peers_see_it)
{
	struct mempool_ioc_join ends[4];
	int client = mempool_fd(self->pool), fds[4];
	uint32_t sender, receiver;

	for (int i = 0; i < 4; i++) {
		ASSERT_EQ(0, raw_join(client, "test", i % 2 ? RECEIVE : SEND,
				      &ends[i]));
		fds[i] =
			raw(client, MEMPOOL_IOC_CHANNEL_FD,
			    &ARG(mempool_ioc_member, .member = ends[i].member));
	}
	sender = ends[0].number;
	receiver = ends[1].number;
	EXPECT_EQ(1, try_map(fds[0], sender, MEMPOOL_AREA_RING, PROT_READ));
	EXPECT_EQ(0, try_map(fds[0], sender, MEMPOOL_AREA_BOARD, PROT_READ));
	EXPECT_EQ(0, try_map(fds[0], receiver, MEMPOOL_AREA_MARKS, PROT_READ));
	EXPECT_EQ(0, try_map(fds[1], sender, MEMPOOL_AREA_RING, PROT_READ));
	EXPECT_EQ(-EACCES,
		  try_map(fds[1], sender, MEMPOOL_AREA_RING, READ_WRITE));
	EXPECT_EQ(1, try_map(fds[1], sender, MEMPOOL_AREA_MARKS, PROT_READ));
	EXPECT_EQ(-ENXIO,
		  try_map(fds[2], sender, MEMPOOL_AREA_RING, PROT_READ));
	EXPECT_EQ(-ENXIO,
		  try_map(fds[3], receiver, MEMPOOL_AREA_MARKS, PROT_READ));
	EXPECT_EQ(-ENOENT,
		  raw(mempool_fd(new_client(self->pool)),
		      MEMPOOL_IOC_CHANNEL_LEAVE,
		      &ARG(mempool_ioc_member, .member = ends[0].member)));
}

TEST_F_TIMEOUT(rights, members_end_in_eusers, LONG_TEST)
{
	int fd = mempool_fd(self->pool);
	struct mempool_ioc_join arg;
	struct end sender;

	for (int i = 0; i < MEMPOOL_MAX_RECEIVERS; i++)
		ASSERT_EQ(0, raw_join(fd, "test", RECEIVE, &arg));
	EXPECT_EQ(-EUSERS, try_join(self->pool, RECEIVE));
	sender = join(self->pool, SEND, 0);
	EXPECT_EQ(MEMPOOL_MAX_RECEIVERS, send_one(sender, 8, 1, 0));
	ASSERT_EQ(0, raw(fd, MEMPOOL_IOC_CHANNEL_LEAVE,
			 &ARG(mempool_ioc_member, .member = arg.member)));
	EXPECT_EQ(0, try_join(self->pool, RECEIVE));
}

TEST_HARNESS_MAIN
