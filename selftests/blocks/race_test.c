// SPDX-License-Identifier: MIT
/*
 * Calls that overlap. Through every test a further thread reads /proc, walks
 * the pool's map and checks its invariants.
 */
#include <linux/magic.h>
#include <linux/userfaultfd.h>
#include <poll.h>
#include <pthread.h>
#include <stdatomic.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <time.h>

#include "util.h"

#define POOL_MAX (16 * MIB)
#define POOL_NAME "race-test"
#define RACE_NS (400 * MILLISECOND)
/* How often the contested step must succeed for a race to count as run. */
#define ENOUGH repeats(32)
#define MAX_RIVALS 4
#define OVERCOMMIT "/proc/sys/vm/overcommit_memory"
#define ADMIN_RESERVE "/proc/sys/vm/admin_reserve_kbytes"

struct peer {
	int fd;
	uint64_t id;
	char *base;
};

/* Each test has a process of its own. */
static struct peer a, b;
static bool isolated;
static struct mempool_config config;
static pthread_t rivals[MAX_RIVALS];
static int rival_count;
static atomic_bool over;
static atomic_long wins, readings;
static _Atomic uint64_t target;
static int64_t started;

static int64_t now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1000 * MILLISECOND + time.tv_nsec;
}

static bool racing(void)
{
	CHECK(now() - started < PATIENCE_NS);
	return now() - started < RACE_NS || wins < ENOUGH || !readings;
}

static void *repeat(void *step)
{
	while (!over)
		((void (*)(void))step)();
	return NULL;
}

static void start_rival(void (*step)(void))
{
	CHECK(!pthread_create(&rivals[rival_count++], NULL, repeat, step));
}

static void stop_rivals(void)
{
	over = true;
	while (rival_count)
		pthread_join(rivals[--rival_count], NULL);
}

static struct peer peer_of(int fd)
{
	struct peer peer = { fd, raw_info(fd).client,
			     raw_map(fd, PROT_READ | PROT_WRITE) };

	CHECK(peer.base && !raw_accept(fd, 64));
	return peer;
}

static int64_t new_block(struct peer *peer, uint64_t size, int fill)
{
	int64_t offset = raw_alloc(peer->fd, size, MEMPOOL_ALLOC_DIRECT);

	CHECK(offset >= 0);
	memset(peer->base + offset, fill, size);
	return offset;
}

static int read_map(int fd, struct mempool_block *entries, uint32_t count)
{
	return raw(fd, MEMPOOL_IOC_MAP,
		   &ARG(mempool_ioc_map, .entries = (uintptr_t)entries,
			.entry_size = sizeof(*entries), .count = count));
}

static void read_everything(void)
{
	int fd = open("/proc/mempool", O_RDONLY);
	struct mempool_block entries[32];
	char text[512];
	ssize_t got;

	while ((got = read(fd, text, sizeof(text))) > 0)
		;
	CHECK(!got && !close(fd));
	CHECK(!read_map(a.fd, entries, ARRAY_SIZE(entries)));
	CHECK(!raw_check(a.fd));
	readings++;
	/* Leave the processors to the two sides of the race. */
	usleep(1000);
}

/* Stops the race, after which nothing may be left in the pool. */
static bool ends_empty(void)
{
	struct mempool_stats stats;

	stop_rivals();
	stats = raw_stats(a.fd);
	return !raw_check(a.fd) && stats.free_bytes == POOL_MAX &&
	       !raw_trimmed(a.fd);
}

FIXTURE(race){};
POOL_VARIANTS(race);
POOL_VARIANT(race, cooperative, MEMPOOL_BEST_FIT, 0);
POOL_VARIANT(race, isolated, MEMPOOL_FIRST_FIT, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(race)
{
	config = *CONFIG(.max = POOL_MAX);
	isolated = config.flags & MEMPOOL_POOL_ISOLATED;
	a = peer_of(raw_open("", &config, 0));
	b = peer_of(raw_rejoin(a.fd, 0));
	started = now();
	start_rival(read_everything);
}

FIXTURE_TEARDOWN_PARENT(race)
{
	raw_remove(POOL_NAME);
	swapoff(DISK);
	EXPECT_TRUE(write_file(OVERCOMMIT, "0"));
	EXPECT_TRUE(write_file(ADMIN_RESERVE, "8192"));
}

static void come_and_go(void)
{
	int fd = raw_rejoin(a.fd, 0);

	CHECK(!raw_accept(fd, 4));
	target = raw_info(fd).client;
	/* Leave just as something arrives, or is about to. */
	poll(&(struct pollfd){ fd, POLLIN }, 1, wins % 2);
	CHECK(!close(fd));
}

TEST_F_TIMEOUT(race, close_against_give_loses_no_block, LONG_TEST)
{
	start_rival(come_and_go);
	for (int i = 0; racing(); i++) {
		/* A slot, then a block long enough to take time to revoke. */
		int64_t offset = i % 2 ? raw_alloc(a.fd, PAGE, 0) :
					 new_block(&a, 8 * PAGE, 1);
		int err = raw_send(a.fd, MEMPOOL_IOC_GIVE, offset, target, 0);

		ASSERT_TRUE(!err || err == -ESRCH || err == -EXFULL);
		ASSERT_EQ(!err, !!raw_free(a.fd, offset));
		wins += !err;
	}
	EXPECT_TRUE(ends_empty());
}

static void use_and_close(int fd)
{
	int64_t offset = raw_alloc(fd, PAGE, 0);

	CHECK(offset >= 0 && !raw_check(fd) && !close(fd));
}

static void create_or_join(void)
{
	use_and_close(raw_open(POOL_NAME, &config, 0));
}

static void remove_pool(void)
{
	int err = raw_remove(POOL_NAME);

	CHECK(!err || err == -ENOENT);
	wins += !err;
}

TEST_F_TIMEOUT(race, remove_against_open_gives_a_whole_pool_or_none, LONG_TEST)
{
	start_rival(create_or_join);
	start_rival(remove_pool);
	while (racing()) {
		int fd = raw_open(POOL_NAME, NULL, 0);

		if (fd != -ENOENT)
			use_and_close(fd);
		create_or_join();
	}
	stop_rivals();
	remove_pool();
	EXPECT_EQ(-ENOENT, raw_open(POOL_NAME, NULL, 0));
}

TEST_F_TIMEOUT(race, last_close_against_open_ends_a_transient_pool, LONG_TEST)
{
	config.flags |= MEMPOOL_POOL_TRANSIENT;
	start_rival(create_or_join);
	for (; racing(); wins++)
		create_or_join();
	stop_rivals();
	EXPECT_EQ(-ENOENT, raw_open(POOL_NAME, NULL, 0));
}

#define LONG_BLOCK (320 * KIB)

static void touch_both_ends(void)
{
	CHECK(peek(a.base + target) == 7);
	poke(a.base + target + LONG_BLOCK - 1, 9);
	madvise(a.base + target, LONG_BLOCK, MADV_DONTNEED);
}

TEST_F_TIMEOUT(race, shrink_against_fault_leaves_no_page_behind, LONG_TEST)
{
	target = new_block(&a, PAGE, 7);
	start_rival(touch_both_ends);
	for (; racing(); wins++) {
		ASSERT_EQ(0, raw_resize(a.fd, target, LONG_BLOCK));
		ASSERT_EQ(9, poke(a.base + target + LONG_BLOCK - 1, 9));
		ASSERT_EQ(0, raw_resize(a.fd, target, PAGE));
		ASSERT_EQ(PAGE, raw_trimmed(a.fd));
		ASSERT_EQ(-1, peek(a.base + target + LONG_BLOCK - 1));
	}
	stop_rivals();
	ASSERT_EQ(0, raw_free(a.fd, target));
	EXPECT_TRUE(ends_empty());
}

/* Of an odd length, so that neighbours share their first and last pages. */
static void fill_and_free(struct peer *peer, int fill)
{
	int64_t offset = new_block(peer, PAGE + 80, fill);

	CHECK(is_filled(peer->base + offset, fill, PAGE + 80));
	CHECK(!raw_free(peer->fd, offset));
}

static void be_a_neighbour(void)
{
	fill_and_free(&b, 2);
	CHECK(!raw_trim(b.fd));
}

TEST_F_TIMEOUT(race, free_against_alloc_takes_no_page_in_use, LONG_TEST)
{
	start_rival(be_a_neighbour);
	for (; racing(); wins++)
		fill_and_free(&a, 1);
	EXPECT_TRUE(ends_empty());
}

static _Atomic enum {
	PAGED_OUT,
	PAGING_IN,
	PAGING_OUT
} paging;

static void page_in_and_out(void)
{
	if (paging != PAGING_IN)
		return;
	b.base[0] = 1;
	paging = PAGING_OUT;
	CHECK(!madvise(b.base, PAGE, MADV_PAGEOUT));
	paging = PAGED_OUT;
}

/* shmem's count of pages can miss a punch that overlaps a move to swap. */
TEST_F_TIMEOUT(race, free_against_swapping_leaves_the_resident_bytes_right,
	       LONG_TEST)
{
	int64_t block, due, longest = MILLISECOND / 10;
	uint64_t seed = 1;

	b = peer_of(raw_open("", &ARG(mempool_config, .size = PAGE), 0));
	ASSERT_TRUE(start_swap());
	start_rival(page_in_and_out);
	for (started = now(); racing() || wins < 20 * ENOUGH; wins++) {
		block = raw_alloc_with(
			b.fd, ARG(mempool_ioc_alloc, .size = PAGE,
				  .flags = MEMPOOL_ALLOC_AT, .offset = PAGE));
		for (paging = PAGING_IN; paging == PAGING_IN;)
			;
		/* Close in on the moment at which the page moves. */
		for (due = now() + next_random(&seed) % longest; now() < due;)
			;
		ASSERT_EQ(0, raw_free(b.fd, block) ?: raw_trim(b.fd));
		longest += (paging == PAGED_OUT ? -longest : longest) / 8;
		while (paging != PAGED_OUT)
			;
		ASSERT_EQ(PAGE, raw_stats(b.fd).resident_bytes);
	}
	EXPECT_TRUE(ends_empty());
}

static atomic_bool starved;

static void be_refused(struct peer *peer)
{
	if (starved)
		CHECK(raw_alloc(peer->fd, 16, MEMPOOL_ALLOC_DIRECT) == -ENOMEM);
}

static void be_refused_too(void)
{
	be_refused(&b);
}

/* shmem puts a page in the file first, and takes it out if it is refused. */
TEST_F_TIMEOUT(race, nobody_gets_a_page_that_the_system_refuses_to_commit,
	       LONG_TEST)
{
	/* Under this user, the reader could not get memory for its buffer. */
	stop_rivals();
	over = false;
	readings++;
	start_rival(be_refused_too);
	ASSERT_TRUE(write_file(ADMIN_RESERVE, "1000000000"));
	ASSERT_TRUE(write_file(OVERCOMMIT, "2"));
	ASSERT_TRUE(become_user(NOBODY));
	for (starved = true; racing(); wins++)
		be_refused(&a);
	EXPECT_TRUE(ends_empty());
}

static void share_and_receive(void)
{
	uint64_t offset = target;
	int err = raw_send(a.fd, MEMPOOL_IOC_SHARE, offset, b.id, 0);

	CHECK(!err || err == -ENOENT || err == -EPERM);
	CHECK(raw_receive(b.fd, 0) == (err ? -EAGAIN : (int64_t)offset));
	if (err)
		return;
	CHECK(peek(b.base + offset) >= 0);
	CHECK(!raw_free(b.fd, offset));
	wins++;
}

TEST_F_TIMEOUT(race, free_against_share_delivers_a_live_block_or_none,
	       LONG_TEST)
{
	start_rival(share_and_receive);
	for (int i = 0; racing(); i++) {
		target =
			raw_alloc(a.fd, PAGE, i % 2 ? MEMPOOL_ALLOC_DIRECT : 0);
		if (i % 8 < 2)
			usleep(1);
		ASSERT_EQ(0, raw_free(a.fd, target));
	}
	EXPECT_TRUE(ends_empty());
}

static void keep_writing(void)
{
	static unsigned char value;

	/* Dropping the entry makes every other write a fault. */
	poke(a.base + target, ++value);
	if (value % 2)
		madvise(a.base + target, PAGE, MADV_DONTNEED);
}

TEST_F_TIMEOUT(race, write_against_give_or_seal_is_never_late, LONG_TEST)
{
	start_rival(keep_writing);
	for (; racing(); wins++) {
		bool seal = wins % 2;
		int seen;

		target = new_block(&a, PAGE, 0);
		ASSERT_EQ(0,
			  raw_send(a.fd,
				   seal ? MEMPOOL_IOC_SHARE : MEMPOOL_IOC_GIVE,
				   target, b.id, 0));
		if (seal)
			ASSERT_EQ(0, raw_at(a.fd, MEMPOOL_IOC_SEAL, target));
		ASSERT_EQ(target, raw_receive(b.fd, 0));
		seen = peek(b.base + target);
		ASSERT_GE(seen, 0);
		usleep(100);
		/* Only an isolated pool stops the writer. */
		if (isolated)
			ASSERT_EQ(seen, peek(b.base + target));
		ASSERT_EQ(0, raw_free(b.fd, target));
		ASSERT_EQ(seal, !raw_free(a.fd, target));
	}
	EXPECT_TRUE(ends_empty());
}

static void drop_entries(void)
{
	CHECK(!madvise(a.base + target, PAGE, MADV_DONTNEED));
}

TEST_F_TIMEOUT(race, an_argument_may_lie_in_the_pool, LONG_TEST)
{
	union {
		struct mempool_ioc_alloc alloc;
		struct mempool_ioc_receive receive;
		struct mempool_ioc_offset offset;
		struct mempool_stats stats;
		struct mempool_block entries[8];
	} * arg;
	uint64_t offset;

	target = new_block(&a, PAGE, 0);
	arg = (void *)(a.base + target);
	start_rival(drop_entries);
	for (; racing(); wins++) {
		arg->alloc = ARG(mempool_ioc_alloc, .size = PAGE);
		drop_entries();
		ASSERT_EQ(0, raw(a.fd, MEMPOOL_IOC_ALLOC, arg));
		offset = arg->alloc.offset;
		ASSERT_EQ(0, raw_send(a.fd, MEMPOOL_IOC_GIVE, offset, a.id, 0));
		arg->receive = ARG(mempool_ioc_receive);
		ASSERT_EQ(0, raw(a.fd, MEMPOOL_IOC_RECEIVE, arg));
		ASSERT_EQ(offset, arg->receive.offset);
		drop_entries();
		ASSERT_EQ(0, read_map(a.fd, arg->entries, 8));
		arg->stats = ARG(mempool_stats);
		ASSERT_EQ(0, raw(a.fd, MEMPOOL_IOC_STATS, arg));
		ASSERT_EQ(2, arg->stats.used_blocks);
		ASSERT_EQ(0, raw_free(a.fd, offset));
	}
	/* Even in the block that the call ends. */
	arg->offset = ARG(mempool_ioc_offset, .offset = target);
	ASSERT_EQ(0, raw(a.fd, MEMPOOL_IOC_FREE, arg));
	EXPECT_TRUE(ends_empty());
}

/* Returns how many kB smaps gives for @key in the mapping at @base, or -1. */
static long smaps_figure(const void *base, const char *key)
{
	FILE *file = fopen("/proc/self/smaps", "r");
	bool inside = false;
	long figure = -1;
	char line[512], *end;

	while (file && fgets(line, sizeof(line), file)) {
		unsigned long start = strtoul(line, &end, 16);

		if (*end == '-')
			inside = start == (uintptr_t)base;
		else if (inside && !strncmp(line, key, strlen(key)))
			figure = atol(line + strlen(key));
	}
	CHECK(file && !fclose(file));
	return figure;
}

/* The kernel reads a mapping's inode as a shmem one here, so it has to be. */
TEST_F_TIMEOUT(race, smaps_describes_a_pool_in_use, LONG_TEST)
{
	void *control = mmap(NULL, PAGE, PROT_READ, MAP_SHARED, a.fd,
			     MEMPOOL_CONTROL_OFFSET);

	new_block(&a, 4 * PAGE, 1);
	start_rival(be_a_neighbour);
	EXPECT_EQ(4 * PAGE / KIB, smaps_figure(a.base, "Rss:"));
	EXPECT_EQ(0, smaps_figure(a.base, "Swap:"));
	EXPECT_EQ(0, smaps_figure(control, "Swap:"));
	EXPECT_EQ(0, smaps_figure(a.base, "THPeligible:"));
	stop_rivals();
}

TEST_F(race, a_mapping_leads_to_a_shmem_inode_that_no_user_may_open)
{
	struct statfs filesystem;
	struct stat inode;
	char path[64];

	snprintf(path, sizeof(path), "/proc/self/map_files/%lx-%lx",
		 (long)a.base, (long)a.base + POOL_MAX);
	ASSERT_EQ(0, statfs(path, &filesystem));
	EXPECT_EQ(TMPFS_MAGIC, filesystem.f_type);
	ASSERT_EQ(0, stat(path, &inode));
	EXPECT_EQ(S_IFREG, inode.st_mode);
}

/* A page that stops whoever touches it, until the descriptor is closed. */
static void *trap;

static int set_trap(void)
{
	int fd = syscall(SYS_userfaultfd, O_CLOEXEC);
	struct uffdio_register region = { .mode = UFFDIO_REGISTER_MODE_MISSING };

	trap = mmap(NULL, PAGE, PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	region.range = (struct uffdio_range){ (uintptr_t)trap, PAGE };
	CHECK(!ioctl(fd, UFFDIO_API, &(struct uffdio_api){ .api = UFFD_API }));
	CHECK(!ioctl(fd, UFFDIO_REGISTER, &region));
	return fd;
}

/* Takes each of the module's locks, and fails by never returning. */
static void do_a_bit_of_everything(void)
{
	int64_t offset = new_block(&a, PAGE, 3);

	CHECK(!raw_send(a.fd, MEMPOOL_IOC_GIVE, offset, b.id, 0));
	CHECK(raw_receive(b.fd, 0) == offset && peek(b.base + offset) == 3);
	CHECK(!raw_free(b.fd, offset));
	use_and_close(raw_rejoin(a.fd, 0));
	create_or_join();
	CHECK(!raw_remove(POOL_NAME));
	read_everything();
}

static void outlast(void (*reader)(void))
{
	int fd = set_trap();
	struct uffd_msg caught;

	start_rival(reader);
	CHECK(read(fd, &caught, sizeof(caught)) == sizeof(caught));
	do_a_bit_of_everything();
	CHECK(!wins && !close(fd));
}

static void read_proc_into_trap(void)
{
	int fd = open("/proc/mempool", O_RDONLY);

	CHECK(read(fd, trap, PAGE) > 0 && !close(fd));
	wins++;
}

TEST_F_TIMEOUT(race, a_stuck_reader_of_proc_stalls_nobody, LONG_TEST)
{
	outlast(read_proc_into_trap);
	EXPECT_TRUE(ends_empty());
}

static void read_map_into_trap(void)
{
	CHECK(!read_map(a.fd, trap, 8));
	wins++;
}

TEST_F_TIMEOUT(race, a_stuck_reader_of_a_map_stalls_nobody, LONG_TEST)
{
	outlast(read_map_into_trap);
	EXPECT_TRUE(ends_empty());
}

TEST_F_TIMEOUT(race, a_paused_reader_of_proc_keeps_no_pool_alive, LONG_TEST)
{
	int fd = raw_open(POOL_NAME, &config, 0);
	FILE *file = fopen("/proc/mempool", "r");
	char line[256] = "", id[32];

	ASSERT_NE(NULL, file);
	snprintf(id, sizeof(id), "@%llu", raw_info(fd).pool);
	setbuf(file, NULL);
	while (strcmp(line, "pool " POOL_NAME "\n"))
		ASSERT_NE(NULL, fgets(line, sizeof(line), file));
	ASSERT_EQ(0, close(fd));
	ASSERT_EQ(0, raw_remove(POOL_NAME));
	EXPECT_EQ(-ENOENT, raw_open(id, NULL, MEMPOOL_OPEN_OBSERVE));
	do_a_bit_of_everything();
	while (fgets(line, sizeof(line), file))
		;
	EXPECT_EQ(0, ferror(file));
	EXPECT_TRUE(ends_empty());
}

TEST_HARNESS_MAIN
