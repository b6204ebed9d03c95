// SPDX-License-Identifier: MIT
/* Committing, charging and returning pages, and using them like any others. */
#include "cgroup.h"

#include <liburing.h>
#include <linux/futex.h>
#include <sys/resource.h>
#include <sys/syscall.h>

#define CGROUP "memory-test"
#define MAX (32 * MIB)

FIXTURE(memory)
{
	struct mempool *pool;
};

POOL_VARIANTS(memory);
FAST_AND_PLAIN(memory, 0);
POOL_VARIANT(memory, isolated, MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(memory)
{
	self->pool = mempool_create(NULL, CONFIG(.max = MAX), 0);
	ASSERT_NE(NULL, self->pool);
}

FIXTURE_TEARDOWN(memory)
{
	EXPECT_EQ(0, mempool_check(self->pool, NULL, 0));
}

/* Allocate until that fails, touching every byte. Returns the bytes, or -1. */
static long fill(struct mempool *pool, size_t size, int error)
{
	long total = 0;
	void *block;

	for (; (block = mempool_alloc(pool, size)); total += size)
		memset(block, 1, size);
	return errno == error ? total : -1;
}

TEST_F(memory, grows_under_an_existing_mapping)
{
	struct mempool *other = mempool_open_fd(mempool_fd(self->pool), 0);
	char *block = mempool_alloc(self->pool, 8 * MIB);

	EXPECT_EQ(8 * MIB, stats_of(other).resident_bytes);
	block[8 * MIB - 1] = 5;
	ASSERT_EQ(0, mempool_publish(self->pool, "block", block, 0));
	block = mempool_lookup(other, "block", 0);
	EXPECT_EQ(5, peek(block + 8 * MIB - 1));
}

TEST_F(memory, touching_uncommitted_space_faults_and_commits_nothing)
{
	char *far = mempool_at(self->pool, MAX / 2), *block;

	EXPECT_EQ(-1, peek(far));
	EXPECT_EQ(-1, poke(far, 1));
	EXPECT_EQ(-EFAULT, ERR(madvise(far, PAGE, MADV_POPULATE_WRITE)));
	EXPECT_EQ(0, stats_of(self->pool).resident_bytes);
	block = memset(mempool_alloc(self->pool, MIB), 1, MIB);
	EXPECT_EQ(-1, madvise(block, MIB, MADV_REMOVE));
	ASSERT_EQ(0, mempool_free(self->pool, block));
	EXPECT_EQ(0, raw_trimmed(mempool_fd(self->pool)));
	EXPECT_EQ(-1, peek(block));
}

TEST_F(memory, size_stays_and_free_ranges_go)
{
	struct mempool *pool = mempool_create(NULL, CONFIG(.size = MIB), 0);
	void *base = mempool_alloc(pool, MIB),
	     *large = mempool_alloc(pool, 4 * MIB);
	void *wall = mempool_alloc(pool, MIB),
	     *small = mempool_alloc(pool, 128 * KIB);

	ASSERT_EQ(0, mempool_free(pool, small));
	ASSERT_EQ(0, mempool_free(pool, large));
	EXPECT_EQ(2 * MIB, raw_trimmed(mempool_fd(pool)));
	ASSERT_EQ(0, mempool_free(pool, base));
	ASSERT_EQ(0, mempool_free(pool, wall));
	EXPECT_EQ(MIB, raw_trimmed(mempool_fd(pool)));
}

TEST_F_TIMEOUT(memory,
	       a_full_pool_or_quota_fails_the_allocation_and_not_the_touch,
	       LONG_TEST)
{
	EXPECT_EQ(MAX, fill(self->pool, 16 * KIB, ENOMEM));
	EXPECT_EQ(MIB, fill(mempool_create(NULL, CONFIG(.quota = MIB), 0),
			    16 * KIB, EDQUOT));
}

TEST_F_TIMEOUT(memory, a_full_cgroup_fails_the_allocation_and_not_the_touch,
	       LONG_TEST)
{
	struct mempool *pool;
	char *block, *reserve;
	long total = 0;
	pid_t pid = fork();

	if (!pid) {
		cgroup_make(CGROUP, "24M");
		cgroup_join(CGROUP);
		pool = mempool_create(NULL, CONFIG(.max = GIB), 0);
		reserve = mempool_alloc(pool, 2 * MIB);
		CHECK(PTR_ERR(mempool_alloc(pool, 64 * MIB)) == -ENOMEM);
		CHECK(stats_of(pool).resident_bytes == 2 * MIB);
		while (mempool_alloc(pool, MIB))
			total += MIB;
		CHECK(errno == ENOMEM && total > 12 * MIB && total < 24 * MIB);
		/* Page tables are charged too, so leave room for them. */
		CHECK(!mempool_free(pool, reserve));
		block = mempool_at(pool, 2 * MIB);
		memset(block, 1, total);
		_exit(0);
	}
	EXPECT_EQ(0, reap(pid));
	cgroup_remove(CGROUP);
}

TEST_F_TIMEOUT(memory,
	       filled_with_small_blocks_and_emptied_it_holds_at_most_1_mib,
	       LONG_TEST)
{
	void **blocks = calloc(MAX / 16, sizeof(*blocks));
	struct mempool_stats stats;
	size_t count = 0, i;
	uint64_t seed = 3;

	while ((blocks[count] = mempool_alloc(self->pool,
					      16 + next_random(&seed) % 2000)))
		count++;
	ASSERT_EQ(ENOMEM, errno);
	EXPECT_GT(stats_of(self->pool).used_bytes, MAX / 10 * 9);
	for (; count; blocks[i] = blocks[--count]) {
		i = next_random(&seed) % count;
		ASSERT_EQ(0, mempool_free(self->pool, blocks[i]));
	}
	ASSERT_EQ(0, raw_trim(mempool_fd(self->pool)));
	stats = stats_of(self->pool);
	EXPECT_LE(stats.resident_bytes + stats.metadata_bytes, MIB);
	EXPECT_NE(NULL, mempool_alloc(self->pool, MAX - PAGE));
}

TEST_F(memory, a_futex_works_between_processes)
{
	int *word = mempool_calloc(self->pool, 1, PAGE);
	pid_t pid;

	ASSERT_EQ(0,
		  mempool_publish(self->pool, "word", word, MEMPOOL_WRITABLE));
	pid = fork();
	if (!pid) {
		/* At another address, so that only the page can match them up. */
		word = mempool_lookup(mempool_open_fd(mempool_fd(self->pool),
						      0),
				      "word", MEMPOOL_WRITABLE);
		_exit(syscall(SYS_futex, word, FUTEX_WAIT, 0, NULL));
	}
	while (syscall(SYS_futex, word, FUTEX_WAKE, 1) != 1)
		usleep(1000);
	EXPECT_EQ(0, reap(pid));
}

TEST_F(memory, direct_io_works)
{
	char *out = mempool_aligned_alloc(self->pool, PAGE, 128 * KIB);
	char *in = mempool_aligned_alloc(self->pool, PAGE, 128 * KIB);
	int disk = open(DISK, O_RDWR | O_DIRECT);

	memset(out, 1 + variant->flags, 128 * KIB);
	ASSERT_EQ(128 * KIB, pwrite(disk, out, 128 * KIB, MIB));
	ASSERT_EQ(128 * KIB, pread(disk, in, 128 * KIB, MIB));
	EXPECT_TRUE(is_filled(in, 1 + variant->flags, 128 * KIB));
}

/* Reads through io_uring, registered if it can. Returns what registering did. */
static int read_by_io_uring(char *block, size_t size)
{
	struct io_uring_cqe *done;
	struct io_uring_sqe *request;
	struct io_uring ring;
	int ends[2], result;

	CHECK(!pipe(ends) && write(ends[1], "fixed", 6) == 6);
	CHECK(!io_uring_queue_init(2, &ring, 0));
	result = io_uring_register_buffers(&ring,
					   &(struct iovec){ block, size }, 1);
	request = io_uring_get_sqe(&ring);
	if (result)
		io_uring_prep_read(request, ends[0], block, 6, 0);
	else
		io_uring_prep_read_fixed(request, ends[0], block, 6, 0, 0);
	CHECK(io_uring_submit(&ring) == 1 && !io_uring_wait_cqe(&ring, &done));
	CHECK(done->res == 6 && !strcmp(block, "fixed"));
	return result;
}

TEST_F(memory, io_uring_registers_a_block_below_the_size_on_every_kernel)
{
	struct mempool *pool =
		mempool_create(NULL, CONFIG(.size = 128 * KIB), 0);
	bool isolated = variant->flags & MEMPOOL_POOL_ISOLATED;
	char *below = mempool_alloc(pool, 128 * KIB);
	char *above = mempool_alloc(pool, 128 * KIB);

	ASSERT_EQ(0, mempool_offset(pool, below));
	if (isolated)
		memset(below, 0, 256 * KIB);
	EXPECT_EQ(isolated ? io_uring_register_result() : 0,
		  read_by_io_uring(below, 128 * KIB));
	EXPECT_EQ(io_uring_register_result(),
		  read_by_io_uring(above, 128 * KIB));
}

/* On some kernels shmem serves such a mapping, and shmem would allow all this. */
TEST_F(memory, a_mapping_below_the_size_cannot_punch_grow_or_gain_rights)
{
	int fd = raw_open("", CONFIG(.size = 2 * PAGE, .max = MIB), 0);
	int reader = raw_rejoin(fd, MEMPOOL_OPEN_READ_ONLY);
	char *fixed = mmap(NULL, 2 * PAGE, PROT_WRITE, MAP_SHARED, fd, 0);
	char *longer = mmap(NULL, 2 * PAGE, PROT_WRITE, MAP_SHARED, fd, PAGE);
	char *seen = mmap(NULL, 2 * PAGE, PROT_READ, MAP_SHARED, reader, 0);

	ASSERT_EQ(0, raw_alloc(fd, 2 * PAGE, MEMPOOL_ALLOC_DIRECT));
	memset(fixed, 4, 2 * PAGE);
	EXPECT_EQ(-1, madvise(fixed, 2 * PAGE, MADV_REMOVE));
	EXPECT_EQ(MAP_FAILED,
		  mremap(fixed, 2 * PAGE, 3 * PAGE, MREMAP_MAYMOVE));
	EXPECT_EQ(-1, remap_file_pages(fixed, PAGE, 0, 2, 0));
	EXPECT_EQ(-EACCES, ERR(mprotect(seen, PAGE, PROT_WRITE)));
	EXPECT_EQ(variant->flags & MEMPOOL_POOL_ISOLATED ? -1 : 4, peek(seen));
	EXPECT_EQ(4, peek(longer));
	EXPECT_EQ(-1, peek(longer + PAGE));
	EXPECT_EQ(2 * PAGE, raw_stats(fd).resident_bytes);
}

/* Paging out leaves copies in the swap cache, until reclaim comes by again. */
static bool push_to_disk(char *start, size_t size)
{
	unsigned char in_memory[size / PAGE];
	int tries;

	for (tries = 0; tries < 1000; tries++) {
		CHECK(!madvise(start, size, MADV_PAGEOUT));
		cgroup_set(CGROUP, "memory.reclaim", "8M");
		CHECK(!mincore(start, size, in_memory));
		if (is_filled(in_memory, 0, sizeof(in_memory)))
			return true;
		usleep(10000);
	}
	return false;
}

static long major_faults(void)
{
	struct rusage usage;

	CHECK(!getrusage(RUSAGE_SELF, &usage));
	return usage.ru_majflt;
}

TEST_F_TIMEOUT(memory, pages_go_to_swap_and_come_back, LONG_TEST)
{
	struct mempool *pool;
	char *block, *freed;
	long i, major;

	cgroup_make(CGROUP, "max");
	cgroup_join(CGROUP);
	ASSERT_TRUE(cgroup_set(CGROUP, "memory.swap.max", "max"));
	pool = mempool_create(NULL, CONFIG(.size = MIB), 0);
	block = mempool_alloc(pool, 2 * MIB);
	freed = mempool_alloc(pool, 2 * MIB);
	ASSERT_TRUE(start_swap());
	for (i = 0; i < 2 * MIB; i += PAGE) {
		memset(block + i, i / PAGE, PAGE);
		freed[i] = 1;
	}
	EXPECT_TRUE(push_to_disk(block, 4 * MIB));
	EXPECT_EQ(4 * MIB, stats_of(pool).resident_bytes);
	major = major_faults();
	for (i = 0; i < 2 * MIB; i += PAGE)
		EXPECT_TRUE(is_filled(block + i, i / PAGE, PAGE));
	/* Reading ahead spares some of them. */
	EXPECT_GE(major_faults() - major, 2 * MIB / PAGE / 8);
	EXPECT_EQ(0, mempool_free(pool, freed));
	EXPECT_EQ(2 * MIB, raw_trimmed(mempool_fd(pool)));
	EXPECT_EQ(-1, peek(freed));
	EXPECT_EQ(0, swapoff(DISK));
	cgroup_join("");
	cgroup_remove(CGROUP);
}

TEST_F(memory, a_debugger_can_read_a_block)
{
	char *block = strcpy(mempool_alloc(self->pool, 32), "seen"),
	     text[8] = {};
	int memory = open("/proc/self/mem", O_RDONLY);

	/* A debugger reads through this file. */
	ASSERT_EQ(5, pread(memory, text, 5, (uintptr_t)block));
	EXPECT_STREQ("seen", text);
}

TEST_HARNESS_MAIN
