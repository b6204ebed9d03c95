// SPDX-License-Identifier: MIT
/*
 * Workers make random calls on one pool while a supervisor kills them. After
 * each round their models together must account for every block, and once they
 * are gone the pool must be as it was when new.
 *
 * FUZZ_SECONDS sets the length of the run and FUZZ_SEED every choice in it. The
 * scheduler still decides how the workers interleave.
 */
#include <sys/prctl.h>
#include <sys/resource.h>
#include <time.h>

#include "fuzz_calls.h"
#include "fuzz_upsets.h"
#include "limits_util.h"

#define URGENT (-15)
#define KINDS_OF_POOL 12
#define LONGEST_ROUND_MS 5000
/* Operations between two kills. */
#define LONGEST_LULL 128

#define OPERATION(name, weight)          \
	{                                \
#name, do_##name, weight \
	}

static const struct operation {
	const char *name;
	bool (*run)(void);
	unsigned int weight;
} operations[] = {
	OPERATION(alloc, 120),	  OPERATION(batch, 10),
	OPERATION(free, 150),	  OPERATION(resize, 40),
	OPERATION(lease, 20),	  OPERATION(take_slot, 60),
	OPERATION(end_lease, 10), OPERATION(give, 50),
	OPERATION(share, 40),	  OPERATION(receive, 100),
	OPERATION(seal, 15),	  OPERATION(keep, 15),
	OPERATION(hold, 20),	  OPERATION(publish, 20),
	OPERATION(unpublish, 10), OPERATION(lookup, 25),
	OPERATION(touch, 50),	  OPERATION(pin, 25),
	OPERATION(audit, 5),	  OPERATION(close, 1),
	OPERATION(reopen, 3),	  OPERATION(mmap, 6),
	OPERATION(mremap, 5),	  OPERATION(madvise, 30),
	OPERATION(fork, 2),	  OPERATION(read_proc, 3),
	OPERATION(trespass, 20),  OPERATION(scribble, 4),
	OPERATION(junk, 140),	  OPERATION(trim, 10),
	OPERATION(recall, 8),	  OPERATION(heed, 25),
	OPERATION(keep_new, 40),  OPERATION(swap_state, 40),
};

_Static_assert(ARRAY_SIZE(operations) <= MAX_OPERATIONS, "the board is full");

static pid_t workers[WORKERS];
static unsigned long kills;

static int64_t now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000LL + now.tv_nsec / MILLISECOND;
}

#define AWAIT_WORKERS(condition)                                               \
	for (int64_t end = now_ms() + PATIENCE_NS / MILLISECOND; !(condition); \
	     usleep(10000))                                                    \
		if (board->failed || now_ms() > end)                           \
	fail(__LINE__, __FILE__, "gave up on " #condition, 0)

static void operate(void)
{
	unsigned int total = 0, pick, i;

	for (i = 0; i < ARRAY_SIZE(operations); i++)
		total += operations[i].weight;
	pick = below(total);
	for (i = 0; pick >= operations[i].weight; i++)
		pick -= operations[i].weight;
	me.doing = operations[i].name;
	board->tried[i]++;
	board->done[i] += operations[i].run();
}

static void work(void)
{
	me.doing = "joining";
	MUST(!prctl(PR_SET_PDEATHSIG, SIGKILL) && !pipe(me.pipe));
	join();
	setpriority(PRIO_PROCESS, 0, 0);
	while (board->phase == RUNNING)
		operate();

	me.doing = "settling";
	me.seat->reached = QUIET;
	AWAIT_WORKERS(board->phase == DRAINED);
	while (receive_one(0))
		;
	for (unsigned int i = 0; i < me.seat->count; i++)
		verify(&me.seat->holds[i]);
	me.seat->reached = DRAINED;
	for (;;)
		pause();
}

static void start_worker(int i)
{
	uint64_t seed = next_random(&me.random);

	board->seats[i].reached = RUNNING;
	workers[i] = fork();
	MUST(workers[i] >= 0);
	/* On both sides, since either may run first. */
	setpgid(workers[i], 0);
	if (workers[i])
		return;
	me.random = seed;
	me.seat = &board->seats[i];
	work();
}

static bool has_ended(uint64_t client)
{
	return raw(root_fd, MEMPOOL_IOC_CLIENT,
		   &ARG(mempool_client_info, .client = client)) == -ESRCH;
}

/* With any child that it has forked. */
static void kill_worker(int i)
{
	MUST(!kill(-workers[i], SIGKILL));
	/* Or on a slow machine the living would keep it from dying. */
	setpriority(PRIO_PGRP, workers[i], URGENT);
	ONE_OF(reap(workers[i]), SIGKILL);
	while (waitpid(-workers[i], NULL, 0) > 0)
		;
	MUST(!board->failed);
	AWAIT_WORKERS(has_ended(board->seats[i].client));
}

static void expect_all_alive(void)
{
	int status = 0;

	if (waitpid(-1, &status, WNOHANG))
		fail(__LINE__, __FILE__, "a worker ended with status", status);
}

static uint64_t total_tried(void)
{
	uint64_t total = 0;

	for (size_t i = 0; i < ARRAY_SIZE(operations); i++)
		total += board->tried[i];
	return total;
}

static void advance(enum phase phase)
{
	board->phase = phase;
	for (int i = 0; i < WORKERS; i++)
		AWAIT_WORKERS(board->seats[i].reached == phase ||
			      (expect_all_alive(), false));
}

static struct {
	uint64_t blocks, bytes, holds, kept, names, end;
} census;

static void compare_with_all(const struct mempool_block *block)
{
	uint32_t holders = 0, kept = !!(block->state & MEMPOOL_BLOCK_KEPT);

	MUST(block->offset == census.end);
	census.end += block->size;
	if (!(block->state & MEMPOOL_BLOCK_USED))
		return;
	for (int i = 0; i < WORKERS; i++) {
		struct hold *hold = held_by(&board->seats[i], block->offset);

		MUST(!hold || hold->size == block->size);
		holders += !!hold;
	}
	MUST(block->holders && block->holders >= holders + kept);
	MUST((block->holders > holders + kept) ==
	     !!(block->state & MEMPOOL_BLOCK_PUBLISHED));
	census.blocks++;
	census.bytes += block->size;
	census.holds += holders;
	census.kept += kept;
	census.names += block->holders - holders - kept;
}

static void take_census(void)
{
	struct mempool_stats stats = raw_stats(root_fd);
	uint64_t holds = 0;

	memset(&census, 0, sizeof(census));
	walk_map(root_fd, compare_with_all);
	for (int i = 0; i < WORKERS; i++)
		holds += board->seats[i].count;
	ONE_OF(census.holds, holds);
	ONE_OF(census.end, POOL_MAX);
	ONE_OF(stats.used_blocks, census.blocks);
	ONE_OF(stats.used_bytes, census.bytes);
	ONE_OF(stats.kept_blocks, census.kept);
	ONE_OF(stats.names, census.names);
	ONE_OF(raw_check(root_fd), 0);
}

static void free_if_kept(const struct mempool_block *block)
{
	if (block->state & MEMPOOL_BLOCK_KEPT)
		ONE_OF(raw_free(root_fd, block->offset), 0);
}

static void expect_as_new(const struct mempool_stats *new)
{
	struct mempool_stats stats;

	AWAIT_WORKERS(raw_stats(root_fd).clients == 1);
	for (int i = 0; i < NAMES; i++)
		ONE_OF(raw_named(root_fd, MEMPOOL_IOC_UNPUBLISH, label(i)), 0,
		       -ENOENT);
	walk_map(root_fd, free_if_kept);
	ONE_OF(raw_trim(root_fd), 0);
	stats = raw_stats(root_fd);
	ONE_OF(stats.used_blocks, 0);
	ONE_OF(stats.free_bytes, POOL_MAX);
	ONE_OF(stats.free_blocks, 1);
	/* A page that is just on its way to swap may be counted twice. */
	AWAIT_WORKERS(raw_stats(root_fd).resident_bytes == new->resident_bytes);
	/* The shelves' tables stay while the pool has a client. */
	if (!board->born_kept)
		ONE_OF(stats.metadata_bytes, new->metadata_bytes);
	ONE_OF(raw_check(root_fd), 0);
}

static struct mempool_config any_config(unsigned int kind)
{
	struct mempool_config config =
		ARG(mempool_config, .policy = kind % 3, .max = POOL_MAX);

	config.size = one_in(2) ? below(MIB) : 0;
	config.quota = one_in(4) ? MIB : 0;
	if (one_in(4))
		config.flags |= MEMPOOL_POOL_LOCKED;
	if (kind / 3 % 2)
		config.flags |= MEMPOOL_POOL_ISOLATED;
	else if (one_in(3))
		config.flags |= MEMPOOL_POOL_HUGE;
	if (kind / 6 % 2) {
		config.flags |= MEMPOOL_POOL_NO_FAST_POOLS;
	} else if (one_in(2)) {
		memcpy(config.classes, (uint32_t[]){ 48, 1024, 4096, 16384 },
		       4 * sizeof(uint32_t));
		config.class_count = 4;
	}
	return config;
}

static void play_round(unsigned int kind, int64_t length_ms)
{
	struct mempool_config config = any_config(kind);
	int64_t over = now_ms() + length_ms;
	struct mempool_stats new;

	/* A user's pools are charged, and the module warns of a charge that stays. */
	if (!(config.flags & MEMPOOL_POOL_LOCKED) && one_in(2))
		act_as(USER);
	root_fd = raw_open("", &config, 0);
	junk_root_fd = raw_open("", &config, 0);
	act_as(0);
	MUST(root_fd >= 0 && junk_root_fd >= 0);
	new = raw_stats(root_fd);
	memset(board->seats, 0, sizeof(board->seats));
	board->phase = RUNNING;
	board->born_kept = !(kind % 2);
	for (int i = 0; i < WORKERS; i++)
		start_worker(i);

	do {
		uint64_t due = total_tried() + below(LONGEST_LULL);
		/* Mostly the same ones, so that others live to hold much. */
		int victim = below(1 + below(WORKERS));

		victim = one_in(2) ? 0 : victim;
		AWAIT_WORKERS(total_tried() >= due ||
			      (expect_all_alive(), false));
		kill_worker(victim);
		kills++;
		start_worker(victim);
	} while (now_ms() < over);

	advance(QUIET);
	advance(DRAINED);
	take_census();
	for (int i = 0; i < WORKERS; i++)
		kill_worker(i);
	expect_as_new(&new);
	ONE_OF(raw_check(junk_root_fd), 0);
	MUST(!close(root_fd) && !close(junk_root_fd));
}

static uint64_t setting(const char *name, uint64_t otherwise)
{
	const char *text = getenv(name);

	return text && *text ? strtoull(text, NULL, 0) : otherwise;
}

static bool all_had_effect(void)
{
	for (size_t i = 0; i < ARRAY_SIZE(operations); i++)
		if (!board->done[i])
			return false;
	return true;
}

static void report(unsigned int rounds)
{
	dprintf(STDOUT_FILENO, "# %u rounds, %llu operations, %lu kills\n",
		rounds, (unsigned long long)total_tried(), kills);
}

FIXTURE(fuzz)
{
	int64_t length_ms;
	char warm_ms[32];
};

FIXTURE_SETUP(fuzz)
{
	self->length_ms = 1000 * setting("FUZZ_SECONDS", 10);
	me.random = setting("FUZZ_SEED", time(NULL));
	dprintf(STDOUT_FILENO, "# seed %llu\n", (unsigned long long)me.random);
	/* So that pages age many times in a round. */
	read_text(PARAMETERS "warm_ms", self->warm_ms);
	set_parameter("warm_ms", 20);
	board = mmap(NULL, sizeof(*board), READ_WRITE,
		     MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	ASSERT_NE(MAP_FAILED, board);
	ASSERT_EQ(0, setpriority(PRIO_PROCESS, 0, URGENT));
	ASSERT_EQ(0, prctl(PR_SET_CHILD_SUBREAPER, 1));
}

FIXTURE_TEARDOWN_PARENT(fuzz)
{
	EXPECT_TRUE(write_file(PARAMETERS "warm_ms", self->warm_ms));
}

TEST_F_TIMEOUT(fuzz, random_calls_and_kills_agree_with_the_model,
	       setting("FUZZ_SECONDS", 0) + LONG_TEST)
{
	int64_t round_ms = self->length_ms / KINDS_OF_POOL;
	int64_t over = now_ms() + self->length_ms;
	unsigned int rounds = 0;

	if (round_ms > LONGEST_ROUND_MS)
		round_ms = LONGEST_ROUND_MS;
	/* A slow machine gets longer, so that it covers as much. */
	while (rounds < KINDS_OF_POOL || now_ms() < over ||
	       (!all_had_effect() && rounds < 8 * KINDS_OF_POOL)) {
		play_round(rounds++, round_ms);
		if (rounds % (5 * KINDS_OF_POOL) == 0)
			report(rounds);
	}
	for (size_t i = 0; i < ARRAY_SIZE(operations); i++)
		dprintf(STDOUT_FILENO,
			"# %-10s %9llu tried %9llu with effect\n",
			operations[i].name, (unsigned long long)board->tried[i],
			(unsigned long long)board->done[i]);
	report(rounds);
	EXPECT_TRUE(all_had_effect());
}

TEST_HARNESS_MAIN
