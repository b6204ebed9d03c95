// SPDX-License-Identifier: MIT
/* Waiting for room in an inbox, and for a client's end. */
#include "util.h"

#include <poll.h>

FIXTURE(watch)
{
	struct mempool *a, *b;
	uint64_t b_id;
};

FIXTURE_SETUP(watch)
{
	self->a = mempool_create(NULL, NULL, 0);
	self->b = mempool_open_fd(mempool_fd(self->a), 0);
	self->b_id = mempool_client(self->b);
	ASSERT_EQ(0, mempool_accept(self->b, 1));
}

FIXTURE_TEARDOWN(watch)
{
	EXPECT_EQ(0, raw_check(mempool_fd(self->a)));
}

static int events(struct mempool *pool, int timeout_ms)
{
	struct pollfd event = { mempool_fd(pool), POLLIN | POLLOUT };

	CHECK(poll(&event, 1, timeout_ms) >= 0);
	return event.revents;
}

static int give(struct mempool *pool, uint64_t client)
{
	return ERR(mempool_give(pool, mempool_alloc(pool, 64), client, 0));
}

TEST_F(watch, poll_tells_when_an_inbox_that_refused_has_room)
{
	struct mempool_message message;

	ASSERT_EQ(0, give(self->a, self->b_id));
	for (int round = 0; round < 2; round++) {
		EXPECT_EQ(0, events(self->a, 0));
		ASSERT_EQ(-EXFULL, give(self->a, self->b_id));
		EXPECT_EQ(0, events(self->a, 0));
		EXPECT_EQ(0, round ? mempool_accept(self->b, 2) :
				     mempool_receive(self->b, &message, 0));
		EXPECT_EQ(POLLOUT, events(self->a, 0));
		EXPECT_EQ(0, give(self->a, self->b_id));
	}
	ASSERT_EQ(-EXFULL, give(self->a, self->b_id));
	mempool_close(self->b);
	EXPECT_EQ(POLLOUT, events(self->a, 0));
	EXPECT_EQ(-ESRCH, give(self->a, self->b_id));
}

TEST_F(watch, a_death_is_told_after_what_the_client_gave)
{
	uint64_t a_id = mempool_client(self->a), worker;
	struct mempool_message message;
	pid_t child;

	ASSERT_EQ(0, mempool_accept(self->a, 1));
	child = fork();
	if (!child) {
		CHECK(!mempool_set_name(self->a, "worker"));
		raise(SIGSTOP);
		CHECK(!give(self->a, a_id));
		raise(SIGKILL);
	}
	ASSERT_EQ(child, waitpid(child, NULL, WUNTRACED));
	ASSERT_EQ(0, mempool_find_client(self->a, "worker", &worker));
	ASSERT_EQ(0, mempool_watch(self->a, worker, 1, 0));
	ASSERT_EQ(0, mempool_watch(self->a, worker, 7, 0));
	kill(child, SIGCONT);

	ASSERT_EQ(0, mempool_receive(self->a, &message, PATIENCE_NS));
	EXPECT_NE(NULL, message.block);
	EXPECT_EQ(POLLIN, events(self->a, PATIENCE_NS / MILLISECOND));
	ASSERT_EQ(0, mempool_receive(self->a, &message, 0));
	EXPECT_EQ(NULL, message.block);
	EXPECT_EQ(MEMPOOL_CLIENT_ENDED, message.state);
	EXPECT_EQ(worker, message.client);
	EXPECT_EQ(7, message.tag);
	EXPECT_EQ(-EAGAIN, ERR(mempool_receive(self->a, &message, 0)));
	EXPECT_EQ(-ESRCH, ERR(mempool_watch(self->a, worker, 0, 0)));
	EXPECT_EQ(SIGKILL, reap(child));
}

TEST_F(watch, a_watch_can_be_cancelled_and_leaves_nothing)
{
	struct mempool *c = mempool_open_fd(mempool_fd(self->a), 0);
	uint64_t metadata;

	mempool_close(self->b);
	metadata = stats_of(self->a).metadata_bytes;
	self->b = mempool_open_fd(mempool_fd(self->a), 0);
	self->b_id = mempool_client(self->b);
	EXPECT_EQ(-ENOENT, ERR(mempool_watch(self->a, self->b_id, 0,
					     MEMPOOL_WATCH_CANCEL)));
	ASSERT_EQ(0, mempool_watch(self->a, self->b_id, 0, 0));
	ASSERT_EQ(0,
		  mempool_watch(self->a, self->b_id, 0, MEMPOOL_WATCH_CANCEL));
	/* One watcher ends first, and one with its notice unread. */
	ASSERT_EQ(0, mempool_watch(self->b, mempool_client(self->a), 0, 0));
	ASSERT_EQ(0, mempool_watch(c, self->b_id, 0, 0));
	mempool_close(self->b);
	EXPECT_EQ(POLLIN, events(c, 0));
	mempool_close(c);
	EXPECT_EQ(0, events(self->a, 0));
	mempool_open_fd(mempool_fd(self->a), 0);
	EXPECT_EQ(metadata, stats_of(self->a).metadata_bytes);
}

TEST_HARNESS_MAIN
