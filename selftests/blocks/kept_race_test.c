// SPDX-License-Identifier: MIT
/*
 * Workers share a table of kept blocks while they are killed, stopped, raced and
 * lied to. CRASHES says how often.
 */
#include "shelves.h"

#include <stdatomic.h>

#define WORKERS 3
#define ENTRIES 512
#define MAX (2 * MIB)
#define CANARY 0xc5

/* Outside the pool. An entry is an offset plus 1, or 0. */
struct board {
	_Atomic long progress[WORKERS];
	_Atomic long freed;
	_Atomic uint64_t entries[ENTRIES];
};

FIXTURE(cache)
{
	struct mempool *pool;
	struct board *board;
	pid_t workers[WORKERS];
	uint64_t seed;
	int rounds;
};

FIXTURE_SETUP(cache)
{
	self->pool = mempool_create(NULL, &ARG(mempool_config, .max = MAX), 0);
	self->board = mmap(NULL, sizeof(*self->board), READ_WRITE,
			   MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	ASSERT_NE(NULL, self->pool);
	self->seed = getpid();
	self->rounds = atoi(getenv("CRASHES") ?: "") ?: repeats(60);
}

FIXTURE_TEARDOWN(cache)
{
	for (int i = 0; i < WORKERS; i++)
		if (self->workers[i] && !kill(self->workers[i], SIGKILL))
			reap(self->workers[i]);
	EXPECT_EQ(0, mempool_check(self->pool, NULL, 0));
}

typedef void (*step_fn)(struct mempool *pool, struct board *board,
			uint64_t *seed);

static void start(FIXTURE_DATA(cache) * self, int i, step_fn step)
{
	uint64_t seed = next_random(&self->seed);
	pid_t pid = fork();

	for (; !pid; self->board->progress[i]++)
		step(self->pool, self->board, &seed);
	self->workers[i] = pid;
}

static void end(FIXTURE_DATA(cache) * self, int i)
{
	kill(self->workers[i], SIGKILL);
	CHECK(reap(self->workers[i]) == SIGKILL);
	self->workers[i] = 0;
}

static void await_progress(struct board *board, int stopped, long steps)
{
	for (int i = 0; i < WORKERS; i++) {
		long wanted = board->progress[i] + steps;

		AWAIT(i == stopped || board->progress[i] >= wanted);
	}
}

/* A value starts with its length, and is filled with a byte that follows from it. */
static bool is_whole(const uint32_t *value)
{
	return is_filled(value + 1, *value / 4, *value - sizeof(*value));
}

/* The sizes drift, so that shelves come, go and are broken up. */
static void replace(struct mempool *pool, struct board *board, uint64_t *seed)
{
	uint32_t size = 16 + (board->progress[0] / 1000 % 4 * 4 +
			      next_random(seed) % 4) *
				     100;
	uint32_t *value = keep_new(pool, size);
	uint64_t old;

	if (!value) {
		CHECK(errno == ENOMEM);
		return;
	}
	*value = size;
	memset(value + 1, size / 4, size - sizeof(*value));
	if (next_random(seed) % 64 == 0)
		CHECK(!mempool_hold(pool, value) && !mempool_free(pool, value));
	old = atomic_exchange(&board->entries[next_random(seed) % ENTRIES],
			      mempool_offset(pool, value) + 1);
	value = old ? mempool_at(pool, old - 1) : NULL;
	CHECK(!value || (is_whole(value) && !mempool_free(pool, value)));
}

static int free_if_kept(const struct mempool_block *block, void *pool)
{
	return block->state & MEMPOOL_BLOCK_KEPT ?
		       mempool_free(pool, mempool_at(pool, block->offset)) :
		       0;
}

/* Once the workers have gone, no slot is out of reach. */
static bool can_be_emptied(struct mempool *pool)
{
	AWAIT(stats_of(pool).clients == 1);
	return !mempool_walk(pool, free_if_kept, pool) &&
	       mempool_alloc(pool, MAX);
}

TEST_F_TIMEOUT(cache, a_killed_worker_loses_only_the_block_in_its_hands,
	       6 * LONG_TEST)
{
	int kills = WORKERS, status, i;
	void *value;

	for (i = 0; i < WORKERS; i++)
		start(self, i, replace);
	for (int round = 0; round < self->rounds; round++) {
		i = next_random(&self->seed) % WORKERS;
		usleep(next_random(&self->seed) % 2000);
		kill(self->workers[i], SIGSTOP);
		ASSERT_EQ(self->workers[i],
			  waitpid(self->workers[i], &status, WUNTRACED));
		ASSERT_TRUE(WIFSTOPPED(status));
		/* Empty shelves go and sparse ones are broken up, under its feet. */
		mempool_free(self->pool,
			     mempool_alloc(self->pool,
					   MAX / 2 + round % 2 * MAX / 4));
		await_progress(self->board, i, 50);
		ASSERT_EQ(0, mempool_check(self->pool, NULL, 0));
		if (next_random(&self->seed) % 2) {
			kill(self->workers[i], SIGCONT);
			continue;
		}
		end(self, i);
		start(self, i, replace);
		kills++;
	}
	for (i = 0; i < WORKERS; i++)
		end(self, i);

	for (i = 0; i < ENTRIES; i++) {
		if (!self->board->entries[i])
			continue;
		value = mempool_at(self->pool, self->board->entries[i] - 1);
		ASSERT_TRUE(is_whole(value));
		ASSERT_EQ(0, mempool_free(self->pool, value));
	}
	EXPECT_LE(stats_of(self->pool).kept_blocks, kills);
	EXPECT_TRUE(can_be_emptied(self->pool));
}

/* Each frees every entry, one of them by ioctl, when the supervisor has filled them. */
static void free_all(struct mempool *pool, struct board *board, uint64_t *seed)
{
	bool by_ioctl = next_random(seed) % WORKERS == 0;
	uint64_t offset;

	raise(SIGSTOP);
	for (int i = 0; i < ENTRIES; i++) {
		offset = board->entries[i] - 1;
		board->freed +=
			by_ioctl ?
				!raw_free(mempool_fd(pool), offset) :
				!mempool_free(pool, mempool_at(pool, offset));
	}
}

TEST_F_TIMEOUT(cache, of_racing_frees_exactly_one_succeeds, LONG_TEST)
{
	int i;

	for (i = 0; i < WORKERS; i++)
		start(self, i, free_all);
	for (int round = 0; round < 10; round++) {
		for (i = 0; i < WORKERS; i++)
			ASSERT_EQ(self->workers[i],
				  waitpid(self->workers[i], NULL, WUNTRACED));
		ASSERT_EQ(round * ENTRIES, self->board->freed);
		ASSERT_EQ(0, stats_of(self->pool).used_blocks);
		for (i = 0; i < ENTRIES; i++)
			self->board->entries[i] =
				1 + mempool_offset(self->pool,
						   keep_new(self->pool, 100));
		for (i = 0; i < WORKERS; i++)
			kill(self->workers[i], SIGCONT);
	}
}

/* Garbage may give two workers one slot, so nothing is asked of its bytes. */
static void overwrite(struct mempool *pool, struct board *board, uint64_t *seed)
{
	uint32_t size = 16 + next_random(seed) % 4 * 100;
	char *value = keep_new(pool, size);
	uint64_t old;

	if (!value)
		return;
	memset(value, 0, size);
	old = atomic_exchange(&board->entries[next_random(seed) % ENTRIES],
			      mempool_offset(pool, value) + 1);
	if (old)
		mempool_free(pool, mempool_at(pool, old - 1));
}

/* Free and kept states, links to anywhere, and noise. */
static void scribble(struct tables *tables, uint64_t *seed)
{
	uint64_t entry;
	uint32_t word, lies[4];

	for (uint64_t offset = 0; offset < MAX;
	     offset += MEMPOOL_SHELF_GRANULE) {
		entry = entry_of(tables, offset);
		for (word = 0; entry && word <= slots_of(tables, entry);
		     word++) {
			lies[0] = MEMPOOL_SHELF_FREE(entry);
			lies[1] = lies[0] | MEMPOOL_SHELF_KEPT;
			lies[2] = MEMPOOL_SHELF_LINK | next_random(seed) % 200;
			lies[3] = next_random(seed) << 1;
			tables->states[MEMPOOL_SHELF_WORD(entry) + word] =
				lies[next_random(seed) % 4];
		}
	}
}

TEST_F_TIMEOUT(cache, garbage_in_the_states_reaches_no_block_that_is_not_kept,
	       6 * LONG_TEST)
{
	struct tables tables = map_tables(mempool_fd(self->pool));
	int other = raw_rejoin(mempool_fd(self->pool), 0);
	char *held[32];
	size_t i;

	/* Half are slots of shelves that this client has taken over. */
	for (i = 0; i < ARRAY_SIZE(held); i++) {
		held[i] = i % 2 ? keep_new(self->pool, 116) :
				  mempool_alloc(self->pool, 116);
		if (i % 2) {
			ASSERT_EQ(0, mempool_hold(self->pool, held[i]));
			ASSERT_EQ(0, raw_free(other, mempool_offset(self->pool,
								    held[i])));
		}
		memset(held[i], CANARY, 116);
	}
	close(other);
	for (i = 0; i < WORKERS; i++)
		start(self, i, overwrite);
	for (int round = 0; round < self->rounds / 2; round++) {
		scribble(&tables, &self->seed);
		await_progress(self->board, -1, 100);
		ASSERT_EQ(0, mempool_check(self->pool, NULL, 0));
		ASSERT_LE(stats_of(self->pool).used_bytes, MAX);
	}
	for (i = 0; i < WORKERS; i++)
		end(self, i);
	for (i = 0; i < ARRAY_SIZE(held); i++) {
		EXPECT_TRUE(is_filled(held[i], CANARY, 116));
		EXPECT_EQ(0, mempool_free(self->pool, held[i]));
	}
	EXPECT_TRUE(can_be_emptied(self->pool));
}

/* While it is zeroed, the slot is all that is in use of its run. */
static void alloc_zeroed(struct mempool *pool, struct board *board,
			 uint64_t *seed)
{
	int fd = mempool_fd(pool);
	int64_t offset = raw_alloc(fd, 64, MEMPOOL_ALLOC_ZERO);

	CHECK(offset >= 0 && !raw_free(fd, offset));
}

TEST_F_TIMEOUT(cache, a_run_is_not_broken_up_under_an_allocation, LONG_TEST)
{
	ASSERT_NE(NULL, mempool_alloc(self->pool, MIB));
	start(self, 0, alloc_zeroed);
	while (self->board->progress[0] < 2000) {
		ASSERT_EQ(-ENOMEM,
			  raw_alloc(mempool_fd(self->pool), MIB + PAGE, 0));
		ASSERT_EQ(0, waitpid(self->workers[0], NULL, WNOHANG));
	}
}

TEST_HARNESS_MAIN
