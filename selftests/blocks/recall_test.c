// SPDX-License-Identifier: MIT
/* Idle leases give way, whatever their owners are doing. */
#include "util.h"

#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <sys/prctl.h>
#include <sys/ptrace.h>
#include <sys/syscall.h>

#define MAX (4 * MIB)
#define SMALL 64
#define WORKERS 4
#define SCRATCH 16
#define THREADS (MEMPOOL_COUNTERS + 2)
/* More than a client goes on without its cache once nobody waits. */
#define MANY_CALLS 1000

/* Shared with the children, outside the pool. */
static struct {
	atomic_int ready;
	atomic_int phase;
	atomic_long requests;
	atomic_bool got_block;
} * board;

static void share_board(void)
{
	board = mmap(NULL, sizeof(*board), READ_WRITE,
		     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	CHECK(board != MAP_FAILED);
}

FIXTURE(recall)
{
	struct mempool *pool;
	int fd;
};

POOL_VARIANTS(recall);
POOL_VARIANT(recall, cooperative, MEMPOOL_BEST_FIT, 0);
POOL_VARIANT(recall, isolated, MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(recall)
{
	share_board();
	self->pool = mempool_create(NULL, CONFIG(.max = MAX), 0);
	ASSERT_NE(NULL, self->pool);
	self->fd = mempool_fd(self->pool);
}

FIXTURE_TEARDOWN(recall)
{
	EXPECT_EQ(0, raw_check(self->fd));
}

static pid_t fork_worker(void)
{
	pid_t pid = fork();

	CHECK(pid >= 0 && (pid || !prctl(PR_SET_PDEATHSIG, SIGKILL)));
	return pid;
}

static void end_worker(pid_t pid)
{
	CHECK(!kill(pid, SIGKILL) && reap(pid) == SIGKILL);
}

static void stop_worker(pid_t pid)
{
	int status;

	CHECK(!kill(pid, SIGSTOP) && waitpid(pid, &status, WUNTRACED) == pid);
	CHECK(WIFSTOPPED(status));
}

static struct mempool *another_client(int fd)
{
	struct mempool *pool = mempool_open_fd(fd, 0);

	CHECK(pool);
	return pool;
}

/* Scratch blocks that nobody else may write to, all freed again. */
static void serve(struct mempool *pool, uint64_t *seed)
{
	int mark = 1 + next_random(seed) % 255, i;
	size_t sizes[SCRATCH];
	void *blocks[SCRATCH];

	for (i = 0; i < SCRATCH; i++) {
		sizes[i] = 16 << next_random(seed) % 9;
		blocks[i] = mempool_alloc(pool, sizes[i]);
		CHECK(blocks[i] || errno == ENOMEM);
		if (blocks[i])
			memset(blocks[i], mark, sizes[i]);
	}
	for (i = 0; i < SCRATCH; i++) {
		CHECK(!blocks[i] || is_filled(blocks[i], mark, sizes[i]));
		CHECK(!mempool_free(pool, blocks[i]));
	}
	board->requests++;
}

static void fill_cache(struct mempool *pool)
{
	uint64_t seed = getpid();

	for (int i = 0; i < 20; i++)
		serve(pool, &seed);
}

static void *take_all(struct mempool *pool)
{
	return mempool_alloc(pool, MAX);
}

TEST_F(recall, sleeping_and_stopped_workers_give_way_and_go_on)
{
	pid_t pids[WORKERS];
	void *all;
	int i;

	for (i = 0; i < WORKERS; i++) {
		pids[i] = fork_worker();
		if (pids[i])
			continue;
		fill_cache(self->pool);
		board->ready++;
		AWAIT(board->phase);
		fill_cache(self->pool);
		_exit(0);
	}
	AWAIT(board->ready == WORKERS);
	for (i = 0; i < WORKERS; i += 2)
		stop_worker(pids[i]);
	ASSERT_GT(stats_of(self->pool).cached_bytes, 0);
	all = take_all(self->pool);
	ASSERT_NE(NULL, all);
	EXPECT_EQ(0, stats_of(self->pool).failures);
	ASSERT_EQ(0, mempool_free(self->pool, all));

	board->phase = 1;
	for (i = 0; i < WORKERS; i++) {
		ASSERT_EQ(0, kill(pids[i], SIGCONT));
		EXPECT_EQ(0, reap(pids[i]));
	}
	EXPECT_EQ(0, stats_of(self->pool).failures);
}

TEST_F(recall, a_lease_with_a_live_slot_stays)
{
	struct mempool *owner = another_client(self->fd);
	char *block = mempool_alloc(owner, SMALL);

	memset(block, 7, SMALL);
	fill_cache(owner);
	EXPECT_EQ(-ENOMEM, PTR_ERR(take_all(self->pool)));
	EXPECT_LT(stats_of(owner).cached_bytes, PAGE);
	EXPECT_TRUE(is_filled(block, 7, SMALL));
	ASSERT_EQ(0, mempool_free(owner, block));
	EXPECT_NE(NULL, take_all(self->pool));
}

TEST_F(recall, the_owner_frees_a_block_that_lies_where_its_lease_did)
{
	struct mempool *owner = another_client(self->fd);
	void *slot = mempool_alloc(owner, SMALL);
	struct mempool_message message;

	ASSERT_EQ(0, mempool_free(owner, slot));
	ASSERT_EQ(0, mempool_accept(owner, 1));
	ASSERT_EQ(0, mempool_give(self->pool, take_all(self->pool),
				  raw_info(mempool_fd(owner)).client, 0));
	ASSERT_EQ(0, mempool_receive(owner, &message, 0));
	ASSERT_EQ(slot, message.block);
	EXPECT_EQ(MAX, mempool_usable_size(owner, slot));
	ASSERT_EQ(0, mempool_free(owner, slot));
	EXPECT_EQ(MAX, stats_of(owner).free_bytes);
}

TEST_F(recall, a_cache_gives_way_to_its_own_quota)
{
	struct mempool *giver =
		mempool_create(NULL, CONFIG(.max = MAX, .quota = MIB), 0);
	struct mempool *bystander = another_client(mempool_fd(giver));
	struct mempool *taker = another_client(mempool_fd(giver));
	void *block = mempool_alloc(giver, MIB), *found;
	struct mempool_message message;

	ASSERT_EQ(0, mempool_free(bystander, mempool_alloc(bystander, SMALL)));
	ASSERT_EQ(0, mempool_publish(giver, "block", block, 0));
	fill_cache(taker);
	found = mempool_lookup(taker, "block", 0);
	ASSERT_NE(NULL, found);
	ASSERT_EQ(0, mempool_free(taker, found));

	fill_cache(taker);
	ASSERT_EQ(0, mempool_accept(taker, 1));
	ASSERT_EQ(0, mempool_give(giver, block,
				  raw_info(mempool_fd(taker)).client, 0));
	EXPECT_EQ(0, mempool_receive(taker, &message, 0));
	EXPECT_GT(stats_of(giver).cached_bytes, 0);
	EXPECT_EQ(0, mempool_check(giver, NULL, 0));
}

TEST_F(recall, a_block_that_cannot_grow_in_place_costs_nobody_a_cache)
{
	struct mempool *owner = another_client(self->fd);
	void *block = mempool_alloc(self->pool, 128 * KIB);

	ASSERT_NE(NULL, mempool_alloc(self->pool, 128 * KIB));
	ASSERT_EQ(0, mempool_free(owner, mempool_alloc(owner, SMALL)));
	ASSERT_NE(NULL, mempool_realloc(self->pool, block, 256 * KIB));
	EXPECT_GT(stats_of(owner).cached_bytes, 0);
}

/* The word that tells a client of recalls, through a mapping of our own. */
static const volatile uint32_t *recall_word(int fd)
{
	struct mempool_counter *counters = mmap(
		NULL, PAGE, PROT_READ, MAP_SHARED, fd, MEMPOOL_CONTROL_OFFSET);

	CHECK(counters != MAP_FAILED);
	return &counters[MEMPOOL_COUNTERS - 1].recall;
}

static pid_t start_waiter(struct mempool *pool)
{
	pid_t pid = fork_worker();

	if (!pid)
		_exit(!mempool_alloc_flags(pool, 0, MAX, 0, PATIENCE_NS));
	return pid;
}

TEST_F(recall, a_free_with_no_system_call_reaches_a_waiter)
{
	const volatile uint32_t *recalled = recall_word(self->fd);
	void *first = mempool_alloc(self->pool, SMALL);
	void *second = mempool_alloc(self->pool, SMALL);
	pid_t waiter = start_waiter(self->pool);

	AWAIT(*recalled);
	ASSERT_EQ(0, mempool_free(self->pool, first));
	for (int i = 0; i < MANY_CALLS; i++)
		ASSERT_EQ(0, mempool_free(self->pool,
					  mempool_alloc(self->pool, SMALL)));
	ASSERT_EQ(0, mempool_free(self->pool, second));
	EXPECT_EQ(0, reap(waiter));
}

TEST_F(recall, so_does_one_by_a_client_that_came_later)
{
	const volatile uint32_t *recalled = recall_word(self->fd);
	void *first = mempool_alloc(self->pool, SMALL), *second;
	pid_t waiter = start_waiter(self->pool);
	struct mempool *late;

	AWAIT(*recalled);
	late = another_client(self->fd);
	second = mempool_alloc(late, SMALL);
	ASSERT_EQ(0, mempool_free(self->pool, first));
	ASSERT_EQ(0, mempool_free(late, second));
	EXPECT_EQ(0, reap(waiter));
}

TEST_F(recall, caching_resumes_when_the_waiter_is_gone)
{
	const volatile uint32_t *recalled = recall_word(self->fd);
	void *first = mempool_alloc(self->pool, SMALL);
	void *second = mempool_alloc(self->pool, SMALL);
	pid_t waiter = start_waiter(self->pool);

	AWAIT(*recalled);
	ASSERT_EQ(0, mempool_free(self->pool, first));
	end_worker(waiter);
	ASSERT_EQ(0, mempool_free(self->pool, second));
	for (int i = 0; i < MANY_CALLS; i++)
		ASSERT_EQ(0, mempool_free(self->pool,
					  mempool_alloc(self->pool, SMALL)));
	EXPECT_GT(stats_of(self->pool).cached_bytes, 0);
}

static pthread_barrier_t turn;

static void *cache_and_try_again(void *pool)
{
	void *block = mempool_alloc(pool, SMALL);

	CHECK(block && !mempool_free(pool, block));
	pthread_barrier_wait(&turn);
	pthread_barrier_wait(&turn);
	return mempool_alloc(pool, SMALL);
}

TEST_F(recall, every_thread_hears_of_it)
{
	struct mempool *owner = another_client(self->fd);
	pthread_t threads[THREADS];
	pthread_attr_t small;
	void *block;
	int i;

	pthread_attr_init(&small);
	pthread_attr_setstacksize(&small, 256 * KIB);
	pthread_barrier_init(&turn, NULL, THREADS + 1);
	for (i = 0; i < THREADS; i++)
		ASSERT_EQ(0, pthread_create(&threads[i], &small,
					    cache_and_try_again, owner));
	pthread_barrier_wait(&turn);
	ASSERT_NE(NULL, take_all(self->pool));
	pthread_barrier_wait(&turn);
	for (i = 0; i < THREADS; i++) {
		ASSERT_EQ(0, pthread_join(threads[i], &block));
		EXPECT_EQ(NULL, block);
	}
}

static _Noreturn void be_stepped(struct mempool *pool)
{
	pid_t me = getpid();
	void *block;

	CHECK(!ptrace(PTRACE_TRACEME, 0, NULL, NULL));
	for (;;) {
		for (int i = 0; i < 3; i++)
			CHECK(!mempool_free(pool, mempool_alloc(pool, SMALL)));
		board->phase = 0;
		syscall(SYS_kill, me, SIGSTOP);
		block = mempool_alloc(pool, SMALL);
		board->got_block = block;
		board->phase = 1;
		CHECK(!mempool_free(pool, block));
		board->phase = 2;
		syscall(SYS_kill, me, SIGSTOP);
	}
}

static void resume(pid_t pid, int how)
{
	CHECK(!ptrace(how, pid, NULL, NULL) && WIFSTOPPED(reap(pid)));
}

TEST(an_owner_may_be_stopped_at_any_instruction)
{
	struct mempool *pool =
		mempool_create(NULL, &ARG(mempool_config, .max = PAGE), 0);
	int fd = mempool_fd(pool), steps = 0, refused = 0, phase;
	cpu_set_t one = {};
	int64_t all;
	pid_t pid;

	/* Under emulation, waking another processor for each stop is slow. */
	CPU_SET(sched_getcpu(), &one);
	ASSERT_EQ(0, sched_setaffinity(0, sizeof(one), &one));
	share_board();
	pid = fork_worker();
	if (!pid)
		be_stepped(pool);
	ASSERT_TRUE(WIFSTOPPED(reap(pid)));
	/* Once, so that the dynamic linker has done its part. */
	resume(pid, PTRACE_CONT);
	/* A refusal changes nothing. After a recall the owner starts again. */
	do {
		resume(pid, PTRACE_CONT);
		for (int i = 0; i < steps && board->phase < 2; i++)
			resume(pid, PTRACE_SINGLESTEP);
		while ((all = raw_alloc(fd, PAGE, MEMPOOL_ALLOC_DIRECT)) < 0) {
			ASSERT_LT(board->phase, 2);
			resume(pid, PTRACE_SINGLESTEP);
			refused++;
			steps++;
		}
		steps++;
		phase = board->phase;
		resume(pid, PTRACE_CONT);
		/* We have the one page, so the owner has no block from now on. */
		ASSERT_TRUE(phase || !board->got_block);
		ASSERT_EQ(0, raw_free(fd, all));
	} while (phase < 2);
	EXPECT_GT(refused, 0);
	end_worker(pid);
	EXPECT_EQ(0, raw_check(fd));
}

static void *serve_for_ever(void *pool)
{
	uint64_t seed = syscall(SYS_gettid);

	for (;;) {
		serve(pool, &seed);
		if (next_random(&seed) % 4 == 0)
			usleep(1000);
	}
	return NULL;
}

static pid_t start_busy_worker(struct mempool *pool, uint64_t seed)
{
	pid_t pid = fork_worker(), child;
	pthread_t thread;

	if (pid)
		return pid;
	CHECK(!pthread_create(&thread, NULL, serve_for_ever, pool));
	for (;;) {
		serve(pool, &seed);
		if (next_random(&seed) % 8)
			continue;
		child = fork_worker();
		if (!child) {
			serve(pool, &seed);
			_exit(0);
		}
		CHECK(!reap(child));
	}
}

/* Take all that can be had, and see that nobody else writes to it. */
static void squeeze(struct mempool *pool, int64_t timeout_ns)
{
	static void *blocks[MAX / MEMPOOL_RUN_ALIGN];
	long requests = board->requests;
	int count = 0;

	CHECK(!mempool_free(pool,
			    mempool_alloc_flags(pool, 0, MAX, 0, timeout_ns)));
	for (size_t size = MAX / 2; size >= (size_t)PAGE; size /= 2)
		while (size >= MAX / 64 || count < 8) {
			blocks[count] = mempool_alloc_flags(
				pool, 0, size, MEMPOOL_ALLOC_DIRECT, 0);
			if (!blocks[count])
				break;
			memset(blocks[count++], 0, PAGE);
		}
	AWAIT(board->requests > requests + 2);
	while (count--)
		CHECK(is_filled(blocks[count], 0, PAGE) &&
		      !mempool_free(pool, blocks[count]));
}

TEST_F_TIMEOUT(recall, owners_allocate_free_fork_and_die_meanwhile, LONG_TEST)
{
	pid_t pids[WORKERS], *victim;
	uint64_t seed = 1;
	long requests;

	for (int i = 0; i < WORKERS; i++)
		pids[i] = start_busy_worker(self->pool, i);
	for (int round = 0; round < 12; round++) {
		requests = board->requests;
		AWAIT(board->requests > requests + 2 * WORKERS);
		victim = &pids[next_random(&seed) % WORKERS];
		if (round % 2)
			stop_worker(*victim);
		else
			ASSERT_EQ(0, kill(*victim, SIGKILL));
		squeeze(self->pool, round % 3 ? 0 : 5 * MILLISECOND);
		if (round % 4 == 1) {
			ASSERT_EQ(0, kill(*victim, SIGCONT));
		} else {
			end_worker(*victim);
			*victim = start_busy_worker(self->pool, seed);
		}
		ASSERT_EQ(0, raw_check(self->fd));
	}
	for (int i = 0; i < WORKERS; i++)
		end_worker(pids[i]);
	AWAIT(stats_of(self->pool).clients == 1);
	EXPECT_EQ(MAX, stats_of(self->pool).free_bytes);
}

/* A client that speaks the protocol itself, with one lease. */
struct lessee {
	int fd;
	struct mempool_ioc_lease lease;
	volatile unsigned char *states;
	const volatile uint32_t *recalled;
};

static struct lessee new_lessee(int pool_fd, uint32_t flags)
{
	struct lessee it = { raw_rejoin(pool_fd, 0),
			     ARG(mempool_ioc_lease, .flags = flags,
				 .class_size = SMALL, .slots = 1) };
	unsigned char *control = mmap(NULL, raw_info(it.fd).control_size,
				      READ_WRITE, MAP_SHARED, it.fd,
				      MEMPOOL_CONTROL_OFFSET);

	CHECK(control != MAP_FAILED);
	CHECK(!raw(it.fd, MEMPOOL_IOC_LEASE, &it.lease));
	it.states = control + it.lease.states;
	it.recalled = recall_word(it.fd);
	return it;
}

TEST_F(recall, a_lease_as_release_1_0_takes_it_stays)
{
	struct lessee old = new_lessee(self->fd, 0);

	EXPECT_EQ(-ETIMEDOUT, PTR_ERR(mempool_alloc_flags(self->pool, 0, MAX, 0,
							  10 * MILLISECOND)));
	EXPECT_EQ(0, *old.recalled);
	EXPECT_EQ(0, raw_at(old.fd, MEMPOOL_IOC_END_LEASE, old.lease.offset));
}

TEST_F(recall, a_client_with_nothing_idle_is_not_disturbed)
{
	struct lessee it = new_lessee(self->fd, MEMPOOL_LEASE_RECALLABLE);

	it.states[it.lease.slots - 1] = MEMPOOL_SLOT_CLAIMED;
	EXPECT_EQ(-ENOMEM, PTR_ERR(take_all(self->pool)));
	it.states[it.lease.slots - 1] = MEMPOOL_SLOT_USED;
	EXPECT_EQ(-ENOMEM, PTR_ERR(take_all(self->pool)));
	EXPECT_EQ(0, *it.recalled);
}

TEST_F(recall, a_lease_that_its_owner_cannot_know_for_idle_stays)
{
	struct lessee it = new_lessee(self->fd, MEMPOOL_LEASE_RECALLABLE);

	it.states[0] = MEMPOOL_SLOT_USED;
	ASSERT_EQ(0, raw_free(it.fd, it.lease.offset));
	EXPECT_EQ(-ENOMEM, PTR_ERR(take_all(self->pool)));
}

TEST_F(recall, the_states_stay_until_the_answer_and_mean_nothing)
{
	struct lessee it = new_lessee(self->fd, MEMPOOL_LEASE_RECALLABLE);
	void *all = take_all(self->pool);

	ASSERT_NE(NULL, all);
	EXPECT_NE(0, *it.recalled);
	it.states[0] = MEMPOOL_SLOT_USED;
	EXPECT_EQ(-EPERM, raw_free(it.fd, it.lease.offset));
	EXPECT_EQ(-ENOENT,
		  raw_at(it.fd, MEMPOOL_IOC_END_LEASE, it.lease.offset));
	ASSERT_EQ(0, mempool_free(self->pool, all));
	EXPECT_EQ(-ESTALE, raw(it.fd, MEMPOOL_IOC_LEASE, &it.lease));
	EXPECT_EQ(MAX, stats_of(self->pool).free_bytes);

	EXPECT_EQ(0, raw_heed(it.fd));
	EXPECT_EQ(0, *it.recalled);
	EXPECT_EQ(-1, peek((void *)it.states));
	EXPECT_EQ(0, raw(it.fd, MEMPOOL_IOC_LEASE, &it.lease));
}

TEST_HARNESS_MAIN
