// SPDX-License-Identifier: MIT
/* Giving, sharing, sealing, publishing and keeping. */
#include "util.h"

#include <poll.h>
#include <pthread.h>
#include <sys/epoll.h>
#include <sys/resource.h>
#include <sys/time.h>

FIXTURE(pair)
{
	struct mempool *a, *b;
	uint64_t to_b;
	/* The least that can be passed on: a slot, if there are fast pools. */
	size_t size;
};

POOL_VARIANTS(pair);
FAST_AND_PLAIN(pair, 0);
POOL_VARIANT(pair, isolated, MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(pair)
{
	self->a = mempool_create(NULL, CONFIG(.max = 64 * MIB), 0);
	ASSERT_NE(NULL, self->a);
	self->b = mempool_open_fd(mempool_fd(self->a), 0);
	ASSERT_EQ(0, mempool_accept(self->b, 300));
	self->to_b = mempool_client(self->b);
	self->size = variant->flags & MEMPOOL_POOL_ISOLATED ? PAGE : 64;
}

FIXTURE_TEARDOWN(pair)
{
	EXPECT_EQ(0, mempool_check(self->b, NULL, 0));
}

static char *new_block(struct mempool *pool, size_t size, int fill)
{
	return memset(mempool_alloc(pool, size), fill, size);
}

TEST_F(pair, give_moves_a_block_with_its_tag)
{
	char *block = new_block(self->a, self->size, 5);
	struct mempool_message message;

	EXPECT_EQ(-EAGAIN, ERR(mempool_receive(self->b, &message, 0)));
	ASSERT_EQ(0, mempool_give(self->a, block, self->to_b, UINT64_MAX - 1));
	EXPECT_EQ(-EPERM, ERR(mempool_free(self->a, block)));
	ASSERT_EQ(0, mempool_receive(self->b, &message, 0));
	EXPECT_EQ(mempool_offset(self->a, block),
		  mempool_offset(self->b, message.block));
	EXPECT_EQ(UINT64_MAX - 1, message.tag);
	EXPECT_EQ(mempool_client(self->a), message.client);
	EXPECT_EQ(self->size, message.size);
	EXPECT_TRUE(message.state & MEMPOOL_BLOCK_WRITABLE);
	EXPECT_TRUE(is_filled(message.block, 5, self->size));
	EXPECT_EQ(0, mempool_free(self->b, message.block));
	EXPECT_EQ(0, stats_of(self->a).used_blocks);
}

TEST_F(pair, a_refused_give_leaves_the_block_with_the_giver)
{
	char *block = new_block(self->a, self->size, 5);

	EXPECT_EQ(-ESRCH,
		  ERR(mempool_give(self->a, block, self->to_b + 100, 0)));
	EXPECT_EQ(-ECONNREFUSED, ERR(mempool_give(self->a, block,
						  mempool_client(self->a), 0)));
	ASSERT_EQ(0, mempool_accept(self->b, 1));
	ASSERT_EQ(0, mempool_give(self->a, new_block(self->a, self->size, 0),
				  self->to_b, 0));
	EXPECT_EQ(-EXFULL, ERR(mempool_give(self->a, block, self->to_b, 0)));
	EXPECT_TRUE(is_filled(block, 5, self->size));
	EXPECT_EQ(0, mempool_free(self->a, block));
	EXPECT_EQ(-ENOENT, ERR(mempool_give(self->a, block, self->to_b, 0)));
}

TEST_F(pair, poll_and_epoll_see_the_inbox)
{
	struct pollfd inbox = { mempool_fd(self->b), POLLIN };
	struct epoll_event event = { EPOLLIN | EPOLLET };
	int epoll = epoll_create1(0);
	struct mempool_message message;

	ASSERT_EQ(0, epoll_ctl(epoll, EPOLL_CTL_ADD, inbox.fd, &event));
	EXPECT_EQ(0, poll(&inbox, 1, 0));
	ASSERT_EQ(0, mempool_give(self->a, new_block(self->a, self->size, 0),
				  self->to_b, 0));
	EXPECT_EQ(1, poll(&inbox, 1, 0));
	EXPECT_EQ(1, epoll_wait(epoll, &event, 1, 0));
	ASSERT_EQ(0, mempool_receive(self->b, &message, 0));
	EXPECT_EQ(0, poll(&inbox, 1, 0));
}

static void do_nothing(int number)
{
}

static void interrupt_every(long microseconds)
{
	struct itimerval timer = { { 0, microseconds }, { 0, microseconds } };

	sigaction(SIGALRM, &(struct sigaction){ .sa_handler = do_nothing },
		  NULL);
	setitimer(ITIMER_REAL, &timer, NULL);
}

TEST_F(pair, receive_waits_until_a_block_a_timeout_or_a_signal)
{
	struct mempool_message message;
	pid_t pid;

	EXPECT_EQ(-ETIMEDOUT,
		  ERR(mempool_receive(self->b, &message, MILLISECOND)));
	interrupt_every(20000);
	EXPECT_EQ(-EINTR,
		  ERR(mempool_receive(self->b, &message, MEMPOOL_FOREVER)));
	interrupt_every(0);
	pid = fork();
	if (!pid) {
		usleep(30000);
		_exit(mempool_give(self->a, new_block(self->a, self->size, 8),
				   self->to_b, 0));
	}
	ASSERT_EQ(0, mempool_receive(self->b, &message, MEMPOOL_FOREVER));
	EXPECT_EQ(0, reap(pid));
	EXPECT_TRUE(is_filled(message.block, 8, self->size));
}

static void *close_soon(void *pool)
{
	usleep(30000);
	mempool_close(pool);
	return NULL;
}

TEST_F(pair, an_allocation_waits_until_room_a_timeout_or_a_signal)
{
	pthread_t thread;

	ASSERT_NE(NULL, mempool_alloc(self->a, 2 * MIB));
	EXPECT_EQ(-ETIMEDOUT, PTR_ERR(mempool_alloc_flags(self->b, 0, 63 * MIB,
							  0, MILLISECOND)));
	EXPECT_EQ(-ENOMEM, PTR_ERR(mempool_alloc_flags(self->b, 0, 65 * MIB, 0,
						       MEMPOOL_FOREVER)));
	interrupt_every(20000);
	EXPECT_EQ(-EINTR, PTR_ERR(mempool_alloc_flags(self->b, 0, 63 * MIB, 0,
						      PATIENCE_NS)));
	interrupt_every(0);
	pthread_create(&thread, NULL, close_soon, self->a);
	EXPECT_NE(NULL, mempool_alloc_flags(self->b, 0, 63 * MIB, 0,
					    MEMPOOL_FOREVER));
	pthread_join(thread, NULL);
}

TEST_F(pair, a_shared_block_lives_until_its_last_free)
{
	char *block = new_block(self->a, self->size, 6);
	struct mempool_message first, second;

	ASSERT_EQ(0, mempool_share(self->a, block, self->to_b, 1, 0));
	ASSERT_EQ(0, mempool_share(self->a, block, self->to_b, 2, 0));
	EXPECT_EQ(-EBUSY, PTR_ERR(mempool_realloc(self->a, block, MIB)));
	mempool_close(self->a);
	ASSERT_EQ(0, mempool_receive(self->b, &first, 0));
	ASSERT_EQ(0, mempool_receive(self->b, &second, 0));
	EXPECT_TRUE(first.tag == 1 && second.tag == 2);
	EXPECT_EQ(0, mempool_free(self->b, first.block));
	EXPECT_TRUE(is_filled(second.block, 6, self->size));
	EXPECT_EQ(0, mempool_free(self->b, second.block));
	EXPECT_EQ(64 * MIB, stats_of(self->b).largest_free_bytes);
}

TEST_F(pair, a_reader_cannot_raise_its_own_rights)
{
	struct mempool_message message;
	struct mempool *b = self->b;

	ASSERT_EQ(0, mempool_share(self->a, new_block(self->a, self->size, 0),
				   self->to_b, 0, 0));
	ASSERT_EQ(0, mempool_receive(b, &message, 0));
	EXPECT_FALSE(message.state & MEMPOOL_BLOCK_WRITABLE);
	EXPECT_EQ(-EACCES, ERR(mempool_share(b, message.block, self->to_b, 0,
					     MEMPOOL_WRITABLE)));
	EXPECT_EQ(-EACCES, ERR(mempool_publish(b, "x", message.block,
					       MEMPOOL_WRITABLE)));
	EXPECT_EQ(-EACCES, ERR(mempool_keep(b, message.block)));
	EXPECT_EQ(-EACCES, ERR(mempool_seal(b, message.block)));
	EXPECT_EQ(-EPERM, ERR(mempool_hold(b, message.block)));
	ASSERT_EQ(0, mempool_give(b, message.block, self->to_b, 0));
	ASSERT_EQ(0, mempool_receive(b, &message, 0));
	EXPECT_FALSE(message.state & MEMPOOL_BLOCK_WRITABLE);
}

TEST_F(pair, a_sealed_block_is_read_only_for_good)
{
	char *block = new_block(self->a, self->size, 0);
	struct mempool_message message;

	ASSERT_EQ(0, mempool_seal(self->a, block));
	EXPECT_EQ(-EROFS, ERR(mempool_share(self->a, block, self->to_b, 0,
					    MEMPOOL_WRITABLE)));
	EXPECT_EQ(-EROFS, PTR_ERR(mempool_realloc(self->a, block, 16)));
	ASSERT_EQ(0, mempool_give(self->a, block, self->to_b, 0));
	ASSERT_EQ(0, mempool_receive(self->b, &message, 0));
	EXPECT_EQ(MEMPOOL_BLOCK_SEALED,
		  message.state &
			  (MEMPOOL_BLOCK_SEALED | MEMPOOL_BLOCK_WRITABLE));
}

TEST_F(pair, a_name_holds_a_block_for_those_who_look_it_up)
{
	char *block = new_block(self->a, self->size, 4);

	ASSERT_EQ(0, mempool_publish(self->a, "root", block, 0));
	EXPECT_EQ(-EEXIST, ERR(mempool_publish(self->a, "root", block, 0)));
	EXPECT_EQ(-EINVAL, ERR(mempool_publish(self->a, "a b", block, 0)));
	mempool_close(self->a);
	EXPECT_EQ(-EACCES,
		  PTR_ERR(mempool_lookup(self->b, "root", MEMPOOL_WRITABLE)));
	block = mempool_lookup(self->b, "root", 0);
	ASSERT_NE(NULL, block);
	ASSERT_EQ(0, mempool_unpublish(self->b, "root"));
	EXPECT_EQ(-ENOENT, PTR_ERR(mempool_lookup(self->b, "root", 0)));
	EXPECT_TRUE(is_filled(block, 4, self->size));
	EXPECT_EQ(0, mempool_free(self->b, block));
	EXPECT_EQ(0, stats_of(self->b).used_blocks);
}

TEST_F(pair, a_client_s_name_ends_with_it)
{
	uint64_t found;

	ASSERT_EQ(0, mempool_set_name(self->a, "camera"));
	EXPECT_EQ(-EEXIST, ERR(mempool_set_name(self->b, "camera")));
	EXPECT_EQ(-EINVAL, ERR(mempool_set_name(self->b, "\033[2J\n")));
	ASSERT_EQ(0, mempool_find_client(self->b, "camera", &found));
	EXPECT_EQ(mempool_client(self->a), found);
	mempool_close(self->a);
	EXPECT_EQ(-ESRCH, ERR(mempool_find_client(self->b, "camera", &found)));
	EXPECT_EQ(0, mempool_set_name(self->b, "camera"));
}

TEST_F(pair, a_kept_block_outlives_its_allocator_until_a_writer_frees_it)
{
	struct mempool *reader =
		mempool_open_fd(mempool_fd(self->b), MEMPOOL_OPEN_READ_ONLY);
	char *block = new_block(self->a, self->size, 3);
	uint64_t offset = mempool_offset(self->a, block);

	ASSERT_EQ(0, mempool_keep(self->a, block));
	mempool_close(self->a);
	EXPECT_EQ(1, stats_of(self->b).kept_blocks);
	block = mempool_at(reader, offset);
	EXPECT_EQ(-EACCES, ERR(mempool_free(reader, block)));
	ASSERT_EQ(0, mempool_hold(reader, block));
	EXPECT_EQ(0, mempool_free(self->b, mempool_at(self->b, offset)));
	EXPECT_TRUE(is_filled(block, 3, self->size));
	EXPECT_EQ(0, mempool_free(reader, block));
	EXPECT_EQ(0, stats_of(self->b).used_blocks);
}

TEST_F(pair, batches_keep_their_order_and_stop_at_a_full_inbox)
{
	struct mempool_message messages[400] = {};
	int i;

	for (i = 0; i < 400; i++)
		messages[i] = (struct mempool_message){
			new_block(self->a, self->size, i), .client = self->to_b,
			.tag = i
		};
	ASSERT_EQ(300, mempool_give_batch(self->a, messages, 400));
	for (i = 300; i < 400; i++)
		ASSERT_EQ(0, mempool_free(self->a, messages[i].block));
	ASSERT_EQ(300, mempool_receive_batch(self->b, messages, 400,
					     MEMPOOL_FOREVER));
	for (i = 0; i < 300; i++)
		ASSERT_TRUE(messages[i].tag == i &&
			    is_filled(messages[i].block, i, self->size));
	EXPECT_EQ(-EAGAIN,
		  ERR(mempool_receive_batch(self->b, messages, 400, 0)));
}

TEST_F(pair, a_steady_stream_of_blocks_reuses_its_memory)
{
	struct mempool_message message;
	int i;

	for (i = 0; i < 1500; i++) {
		/* Blocks that stay must not strand the slots around them. */
		if (i % 100 == 0)
			new_block(self->a, self->size, 0);
		ASSERT_EQ(0, mempool_give(self->a,
					  new_block(self->a, self->size, i),
					  self->to_b, 0));
		ASSERT_EQ(0, mempool_receive(self->b, &message, 0));
		ASSERT_TRUE(is_filled(message.block, i, self->size));
		ASSERT_EQ(0, mempool_free(self->b, message.block));
	}
	EXPECT_LE(stats_of(self->a).peak_bytes, 200 * self->size);
}

TEST(a_quota_covers_leases_and_the_inbox)
{
	struct mempool *a =
		mempool_create(NULL, &ARG(mempool_config, .quota = MIB), 0);
	struct mempool *b = mempool_open_fd(mempool_fd(a), 0);
	char *big = mempool_alloc(b, MIB / 2), *last = NULL, *block;

	while ((block = mempool_alloc(a, 256)))
		last = memset(block, 1, 256);
	EXPECT_EQ(EDQUOT, errno);
	EXPECT_EQ(MIB + MIB / 2, stats_of(a).used_bytes);
	ASSERT_EQ(0, mempool_accept(a, 1));
	EXPECT_EQ(-EDQUOT, ERR(mempool_give(b, big, mempool_client(a), 0)));
	ASSERT_EQ(0, mempool_free(a, last));
	EXPECT_NE(NULL, mempool_alloc(a, 256));
}

FIXTURE(crowd){};

FIXTURE_SETUP(crowd)
{
	ASSERT_EQ(0, setrlimit(RLIMIT_NOFILE, &(struct rlimit){ 32, 32 }));
}

FIXTURE_TEARDOWN(crowd)
{
}

TEST_F_TIMEOUT(crowd, shares_100000_blocks_with_32_descriptors, LONG_TEST)
{
	enum {
		BATCH = 1000
	};
	/* There the full count takes minutes, and reaches no other code. */
	const int blocks = on_debug_kernel() ? 4000 : 100000;
	struct mempool_message messages[BATCH];
	struct mempool *a, *b;
	int i, j, *block;

	a = mempool_create(NULL, NULL, 0);
	b = mempool_open_fd(mempool_fd(a), MEMPOOL_OPEN_READ_ONLY);
	ASSERT_EQ(0, mempool_accept(b, BATCH));
	for (i = 0; i < blocks; i += BATCH) {
		for (j = 0; j < BATCH; j++) {
			block = mempool_alloc(a, sizeof(*block));
			*block = i + j;
			ASSERT_EQ(0, mempool_share(a, block, mempool_client(b),
						   0, 0));
		}
		ASSERT_EQ(BATCH, mempool_receive_batch(b, messages, BATCH, 0));
		for (j = 0; j < BATCH; j++)
			ASSERT_EQ(i + j, *(int *)messages[j].block);
	}
	mempool_close(a);
	EXPECT_EQ(blocks, stats_of(b).used_blocks);
}

/* Elsewhere the compiler cannot build one. */
#ifdef __x86_64__
TEST_F(pair, a_32_bit_client_shares_the_pool)
{
	int fd = dup(mempool_fd(self->b));
	struct mempool_message message;
	char fd_text[16], id_text[24];
	pid_t pid;

	snprintf(fd_text, sizeof(fd_text), "%d", fd);
	snprintf(id_text, sizeof(id_text), "%llu",
		 (unsigned long long)self->to_b);
	ASSERT_EQ(0, mempool_publish(self->a, "question",
				     strcpy(new_block(self->a, self->size, 0),
					    "how wide?"),
				     0));
	pid = fork();
	if (!pid)
		CHECK(!execl(beside_me("client32"), "client32", fd_text,
			     id_text, NULL));
	ASSERT_EQ(0, reap(pid));
	ASSERT_EQ(0, mempool_receive(self->b, &message, 0));
	EXPECT_STREQ("how wide? 32 bits", (char *)message.block);
	EXPECT_EQ(1ULL << 40, message.tag);
}
#endif

TEST_HARNESS_MAIN
