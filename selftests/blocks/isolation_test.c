// SPDX-License-Identifier: MIT
/* Isolated pools: the page tables enforce who holds what. */
#include "util.h"

#include <liburing.h>
#include <pthread.h>
#include <sys/uio.h>

#define SECRET 0x5e

FIXTURE(isolated)
{
	struct mempool *a, *b;
	uint64_t to_b;
	/* Two pages that a holds, and the same as b would see them. */
	char *block, *seen_by_b;
};

POOL_VARIANTS(isolated);
FAST_AND_PLAIN(isolated, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(isolated)
{
	/* Committed for good, so that no test passes because a page was punched. */
	self->a = mempool_create(NULL, CONFIG(.size = MIB, .max = MIB), 0);
	ASSERT_NE(NULL, self->a);
	self->b = mempool_open_fd(mempool_fd(self->a), 0);
	ASSERT_EQ(0, mempool_accept(self->b, 8));
	self->to_b = mempool_client(self->b);
	self->block = memset(mempool_alloc(self->a, 2 * PAGE), 1, 2 * PAGE);
	self->seen_by_b =
		mempool_at(self->b, mempool_offset(self->a, self->block));
}

FIXTURE_TEARDOWN(isolated)
{
	EXPECT_EQ(0, mempool_check(self->b, NULL, 0));
}

static int receive(struct mempool *pool)
{
	struct mempool_message message;

	return mempool_receive(pool, &message, 0);
}

TEST_F(isolated, a_stranger_faults_on_blocks_and_on_free_space)
{
	char *mine = mempool_alloc(self->b, 16),
	     *theirs = mempool_alloc(self->a, 16);
	int ends[2];

	EXPECT_EQ(-1, peek(self->seen_by_b));
	EXPECT_EQ(-1, poke(self->seen_by_b, 2));
	EXPECT_EQ(-1, peek(mempool_at(self->b, MIB - 1)));
	EXPECT_EQ(1, poke(theirs, 1));
	EXPECT_EQ(1, poke(mine, 1));
	EXPECT_EQ(-1,
		  peek(mempool_at(self->b, mempool_offset(self->a, theirs))));
	ASSERT_EQ(0, pipe(ends));
	EXPECT_EQ(-EFAULT, ERR(write(ends[1], self->seen_by_b, 1)));
	EXPECT_EQ(-1, pread(open("/proc/self/mem", O_RDONLY), mine, 1,
			    (uintptr_t)self->seen_by_b));
}

TEST_F(isolated, a_block_that_shares_its_page_cannot_be_passed_on)
{
	int expected = variant->flags & MEMPOOL_POOL_NO_FAST_POOLS ? 0 : -EXDEV;
	char *small = mempool_alloc(self->a, 16);

	EXPECT_EQ(expected,
		  ERR(mempool_share(self->a, small, self->to_b, 0, 0)));
	EXPECT_EQ(0, mempool_free(self->a, small));
	small = mempool_alloc_flags(self->a, 0, 16, MEMPOOL_ALLOC_DIRECT, 0);
	EXPECT_EQ(PAGE, mempool_usable_size(self->a, small));
	EXPECT_EQ(0, mempool_give(self->a, small, self->to_b, 0));
}

TEST_F(isolated, access_moves_with_a_give_and_ends_with_a_free)
{
	ASSERT_EQ(0, mempool_give(self->a, self->block, self->to_b, 0));
	EXPECT_EQ(-1, peek(self->block));
	EXPECT_EQ(-1, poke(self->block + PAGE, 2));
	EXPECT_EQ(-1, peek(self->seen_by_b));
	ASSERT_EQ(0, receive(self->b));
	EXPECT_TRUE(is_filled(self->seen_by_b, 1, 2 * PAGE));
	EXPECT_EQ(2, poke(self->seen_by_b, 2));
	ASSERT_EQ(0, mempool_free(self->b, self->seen_by_b));
	EXPECT_EQ(-1, peek(self->seen_by_b));
}

TEST_F(isolated, a_reader_finds_no_way_to_write)
{
	char *seen = self->seen_by_b, *moved;
	int fd = mempool_fd(self->b);

	ASSERT_EQ(0, mempool_share(self->a, self->block, self->to_b, 0, 0));
	ASSERT_EQ(0, receive(self->b));
	EXPECT_EQ(-1, poke(seen + PAGE, 2));
	EXPECT_EQ(1, peek(seen));
	EXPECT_EQ(-1, poke(seen, 2));

	ASSERT_EQ(0, mprotect(seen, PAGE, PROT_READ));
	ASSERT_EQ(0, mprotect(seen, PAGE, PROT_READ | PROT_WRITE));
	EXPECT_EQ(-1, poke(seen, 2));
	EXPECT_EQ(-1, pwrite(open("/proc/self/mem", O_RDWR), "x", 1,
			     (uintptr_t)seen));
	EXPECT_EQ(MAP_FAILED,
		  mmap(NULL, MIB, PROT_READ | PROT_WRITE, MAP_PRIVATE, fd, 0));

	moved = mmap(NULL, PAGE, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	ASSERT_EQ(moved, mremap(seen, PAGE, PAGE, MREMAP_MAYMOVE | MREMAP_FIXED,
				moved));
	EXPECT_EQ(1, peek(moved));
	EXPECT_EQ(-1, poke(moved, 2));
	EXPECT_EQ(MAP_FAILED, mremap(moved, PAGE, MIB, MREMAP_MAYMOVE));
	ASSERT_EQ(0, mempool_free(self->b, seen));
	EXPECT_EQ(-1, peek(moved));
	EXPECT_TRUE(is_filled(self->block, 1, 2 * PAGE));
}

TEST_F(isolated, a_read_only_descriptor_never_writes)
{
	int fd = raw_rejoin(mempool_fd(self->b), MEMPOOL_OPEN_READ_ONLY);
	char *base = raw_map(fd, PROT_READ), path[40];
	int64_t offset;

	EXPECT_EQ(-EACCES, PTR_ERR(raw_map(fd, PROT_READ | PROT_WRITE)));
	EXPECT_EQ(-EACCES, ERR(mprotect(base, MIB, PROT_READ | PROT_WRITE)));
	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	EXPECT_EQ(-1, open(path, O_RDWR));
	ASSERT_EQ(0, raw_accept(fd, 1));
	ASSERT_EQ(0,
		  mempool_give(self->a, self->block, raw_info(fd).client, 0));
	offset = raw_receive(fd, 0);
	EXPECT_EQ(1, peek(base + offset));
	/* Nor can it pass on a right that it could not use. */
	ASSERT_EQ(0, raw_send(fd, MEMPOOL_IOC_GIVE, offset, self->to_b, 0));
	ASSERT_EQ(0, receive(self->b));
	EXPECT_EQ(-1, poke(self->seen_by_b, 2));
}

TEST_F(isolated, sealing_stops_every_writer)
{
	ASSERT_EQ(0, mempool_share(self->a, self->block, self->to_b, 0,
				   MEMPOOL_WRITABLE));
	ASSERT_EQ(0, receive(self->b));
	EXPECT_EQ(2, poke(self->seen_by_b, 2));
	ASSERT_EQ(0, mempool_seal(self->a, self->block));
	EXPECT_EQ(-1, poke(self->seen_by_b, 3));
	EXPECT_EQ(-1, poke(self->block, 3));
	EXPECT_EQ(2, peek(self->block));
}

TEST_F(isolated, memory_reaches_a_new_client_zeroed)
{
	char *block;

	while ((block = mempool_alloc(self->a, 512)))
		memset(block, SECRET, 512);
	mempool_close(self->a);
	block = mempool_alloc(self->b, MIB / 2);
	ASSERT_NE(NULL, block);
	EXPECT_TRUE(is_filled(block, 0, MIB / 2));
	ASSERT_EQ(block, mempool_realloc(self->b, block, MIB));
	EXPECT_TRUE(is_filled(block, 0, MIB));
	ASSERT_EQ(block, mempool_realloc(self->b, block, PAGE));
	EXPECT_EQ(-1, peek(block + PAGE));
}

TEST_F(isolated, a_slot_comes_back_to_its_lease_zeroed)
{
	int i;

	ASSERT_EQ(0, mempool_give(self->a, self->block, self->to_b, 0));
	ASSERT_EQ(0, receive(self->b));
	memset(self->seen_by_b, SECRET, 2 * PAGE);
	ASSERT_EQ(0, mempool_free(self->b, self->seen_by_b));
	EXPECT_NE(SECRET, peek(self->block));
	for (i = 0; i < 8; i++)
		EXPECT_TRUE(is_filled(mempool_alloc(self->a, 2 * PAGE), 0,
				      2 * PAGE));
}

/* Returns the pipe, which now refers to the block's first page. */
static int splice_page(void *block)
{
	int ends[2];

	if (pipe(ends) ||
	    vmsplice(ends[1], &(struct iovec){ block, PAGE }, 1, 0) != PAGE)
		return -1;
	return ends[0];
}

static bool pipe_shows_old_data(int fd)
{
	char bytes[PAGE];

	return read(fd, bytes, PAGE) == PAGE && is_filled(bytes, 1, PAGE);
}

TEST_F(isolated, a_pipe_filled_before_a_give_shows_nothing_new)
{
	int pipe = splice_page(self->block);

	ASSERT_EQ(0, mempool_give(self->a, self->block, self->to_b, 0));
	ASSERT_EQ(0, receive(self->b));
	EXPECT_TRUE(is_filled(self->seen_by_b, 1, 2 * PAGE));
	memset(self->seen_by_b, SECRET, 2 * PAGE);
	EXPECT_TRUE(pipe_shows_old_data(pipe));
}

TEST_F(isolated, a_pipe_filled_before_a_free_shows_nothing_new)
{
	int pipe = splice_page(self->block);

	ASSERT_EQ(0, mempool_free(self->a, self->block));
	ASSERT_EQ(0, mempool_trim(self->a));
	memset(mempool_alloc(self->b, MIB), SECRET, MIB);
	EXPECT_TRUE(pipe_shows_old_data(pipe));
}

TEST_F(isolated, a_pipe_filled_by_a_reader_that_died_shows_nothing_new)
{
	int pipe;

	ASSERT_EQ(0, mempool_share(self->a, self->block, self->to_b, 0,
				   MEMPOOL_WRITABLE));
	ASSERT_EQ(0, receive(self->b));
	pipe = splice_page(self->block);
	mempool_close(self->a);
	memset(self->seen_by_b, SECRET, 2 * PAGE);
	EXPECT_TRUE(pipe_shows_old_data(pipe));
}

TEST_F(isolated, a_registered_buffer_cannot_write_to_a_sealed_block)
{
	struct io_uring_cqe *done;
	struct io_uring ring;

	ASSERT_EQ(0, io_uring_queue_init(2, &ring, 0));
	ASSERT_EQ(io_uring_register_result(),
		  io_uring_register_buffers(
			  &ring, &(struct iovec){ self->block, PAGE }, 1));
	/* A buffer that was refused gives no way to write. */
	if (io_uring_register_result())
		return;
	ASSERT_EQ(0, mempool_seal(self->a, self->block));
	io_uring_prep_read_fixed(io_uring_get_sqe(&ring),
				 open("/dev/zero", O_RDONLY), self->block, PAGE,
				 0, 0);
	ASSERT_EQ(1, io_uring_submit(&ring));
	ASSERT_EQ(0, io_uring_wait_cqe(&ring, &done));
	EXPECT_EQ(PAGE, done->res);
	EXPECT_TRUE(is_filled(self->block, 1, PAGE));
}

struct racer {
	char *target;
	bool stop, saw_secret;
	unsigned long rounds;
};

static void *race(void *arg)
{
	struct racer *racer = arg;

	while (!__atomic_load_n(&racer->stop, __ATOMIC_ACQUIRE)) {
		racer->saw_secret |= peek(racer->target) == SECRET;
		poke(racer->target + 1, 0x77);
		__atomic_add_fetch(&racer->rounds, 1, __ATOMIC_SEQ_CST);
	}
	return NULL;
}

/* Until the racer has made one whole attempt that began after this call. */
static void let_it_try(struct racer *racer)
{
	unsigned long seen = __atomic_load_n(&racer->rounds, __ATOMIC_SEQ_CST);

	while (__atomic_load_n(&racer->rounds, __ATOMIC_SEQ_CST) < seen + 2)
		sched_yield();
}

TEST_F_TIMEOUT(isolated, a_second_thread_gains_nothing_by_racing, LONG_TEST)
{
	struct racer racer = { self->block };
	char *seen = self->seen_by_b;
	pthread_t thread;
	int round;

	ASSERT_EQ(0, mempool_accept(self->a, 1));
	pthread_create(&thread, NULL, race, &racer);
	for (round = 0; round < 150; round++) {
		/* The racer is the giver, then a stranger, then a reader. */
		ASSERT_EQ(0, mempool_give(self->a, self->block, self->to_b, 0));
		ASSERT_EQ(0, receive(self->b));
		memset(seen, SECRET, 2);
		let_it_try(&racer);
		*seen = 1;
		ASSERT_EQ(0, mempool_share(self->b, seen,
					   mempool_client(self->a), 0, 0));
		ASSERT_EQ(0, receive(self->a));
		let_it_try(&racer);
		ASSERT_EQ(SECRET, peek(seen + 1));
		ASSERT_EQ(0, mempool_free(self->a, self->block));
		ASSERT_EQ(0, mempool_give(self->b, seen,
					  mempool_client(self->a), 0));
		ASSERT_EQ(0, receive(self->a));
		let_it_try(&racer);
		ASSERT_EQ(0x77, peek(self->block + 1));
	}
	__atomic_store_n(&racer.stop, true, __ATOMIC_RELEASE);
	pthread_join(thread, NULL);
	EXPECT_FALSE(racer.saw_secret);
}

TEST_HARNESS_MAIN
