// SPDX-License-Identifier: MIT
/* Messages that their sender goes on holding. */
#include "channels.h"

#define FRAME (256 * KIB)

FIXTURE(share)
{
	struct mempool *pool;
	struct end sender, receiver;
	void *block;
};

BOTH_KINDS(share);

/* The pool has room for two frames, and the first has been shared. */
FIXTURE_SETUP(share)
{
	self->pool = mempool_create(NULL, CONFIG(.max = 2 * FRAME), 0);
	ASSERT_NE(NULL, self->pool);
	self->sender = new_end(self->pool, SEND, 0);
	self->receiver = new_end(self->pool, RECEIVE, 0);
	self->block = mempool_channel_alloc(self->sender.channel, FRAME, 0);
	ASSERT_NE(NULL, self->block);
	memset(self->block, 7, FRAME);
	ASSERT_EQ(1, mempool_channel_share(self->sender.channel, self->block,
					   FRAME, 7, 0));
}

FIXTURE_TEARDOWN(share)
{
	EXPECT_EQ(0, raw_check(mempool_fd(self->pool)));
}

TEST_F(share, the_slot_is_reused_only_after_the_senders_free)
{
	ASSERT_EQ(7, take_one(self->receiver, 0));
	for (int tag = 8; tag < 20; tag++) {
		ASSERT_EQ(1, send_one(self->sender, FRAME, tag, 0));
		EXPECT_EQ(-ENOMEM, send_one(self->sender, FRAME, tag, 0));
		ASSERT_EQ(tag, take_one(self->receiver, 0));
	}
	EXPECT_TRUE(is_filled(self->block, 7, FRAME));
	ASSERT_EQ(0, mempool_free(self->sender.pool, self->block));
	EXPECT_EQ(1, send_one(self->sender, FRAME, 1, 0));
	EXPECT_EQ(1, send_one(self->sender, FRAME, 2, 0));
}

TEST_F(share, the_senders_free_leaves_the_message_to_its_receiver)
{
	ASSERT_EQ(0, mempool_free(self->sender.pool, self->block));
	ASSERT_EQ(1, send_one(self->sender, FRAME, 8, 0));
	EXPECT_EQ(-ENOMEM, send_one(self->sender, FRAME, 9, 0));
	EXPECT_EQ(7, take_one(self->receiver, 0));
	EXPECT_EQ(1, send_one(self->sender, FRAME, 9, 0));
}

TEST_F(share, it_cannot_be_sent_again)
{
	struct mempool_channel *channel = self->sender.channel;

	EXPECT_EQ(-1, mempool_channel_send(channel, self->block, 0, 0, 0));
	EXPECT_EQ(EXDEV, errno);
	EXPECT_EQ(-1, mempool_channel_share(channel, self->block, 0, 0, 0));
	EXPECT_EQ(EXDEV, errno);
}

TEST_F(share, it_outlives_the_channel_and_a_shortage)
{
	ASSERT_EQ(7, take_one(self->receiver, 0));
	mempool_trim(self->sender.pool);
	mempool_channel_close(self->sender.channel);
	EXPECT_EQ(-EPIPE, take_one(self->receiver, 0));
	mempool_channel_close(self->receiver.channel);
	EXPECT_EQ(NULL, mempool_alloc(self->pool, 2 * FRAME));
	EXPECT_TRUE(is_filled(self->block, 7, FRAME));
	ASSERT_EQ(0, mempool_free(self->sender.pool, self->block));
	EXPECT_TRUE(is_empty(self->pool));
}

TEST_HARNESS_MAIN
