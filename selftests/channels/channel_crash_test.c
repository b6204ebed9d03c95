// SPDX-License-Identifier: MIT
/*
 * Senders and receivers are killed and stopped at random. No message is torn,
 * lost or repeated, nobody hangs, and nothing is left. CRASHES says how often.
 */
#include "channels.h"

#include <stdatomic.h>

#define SENDERS 3
#define WORKERS (SENDERS + 3)
#define HELD 4
#define MAX (16 * MIB)

/* What the workers count, where it outlives them. */
struct board {
	atomic_long progress[WORKERS];
};

/* Every word of a message follows from its tag, which is its sender's count. */
static size_t length_of(uint64_t tag)
{
	return tag % 61 ? 8 + tag * 40 % 3000 : 70 * KIB;
}

static void be_a_sender(struct mempool *pool, atomic_long *progress)
{
	struct end sender = join(pool, SEND, 0);

	for (uint64_t tag = 0;; tag++, ++*progress)
		CHECK(send_one(sender, length_of(tag), tag, MEMPOOL_FOREVER) >=
		      0);
}

/* The last tag from each sender. Ids rise, so the oldest entry is a dead one's. */
static void check_order(const struct mempool_message *message, bool latest)
{
	static struct mempool_message last[64];
	struct mempool_message *known = last;

	for (size_t i = 0; i < ARRAY_SIZE(last); i++) {
		if (last[i].client == message->client) {
			known = &last[i];
			CHECK(latest ? message->tag > known->tag :
				       message->tag == known->tag + 1);
			break;
		}
		if (last[i].client < known->client)
			known = &last[i];
	}
	*known = *message;
}

static void be_a_receiver(struct mempool *pool, atomic_long *progress,
			  bool latest, uint64_t seed)
{
	struct end receiver = join(pool, latest ? LATEST : RECEIVE,
				   1 + next_random(&seed) % 20);
	struct mempool_message held[HELD] = {}, *message;

	for (;;) {
		message = &held[next_random(&seed) % HELD];
		CHECK(is_whole(message) && !mempool_free(pool, message->block));
		*message = (struct mempool_message){};
		if (mempool_channel_receive(receiver.channel, message,
					    MEMPOOL_FOREVER)) {
			CHECK(errno == EPIPE);
			continue;
		}
		CHECK(message->size == length_of(message->tag) &&
		      is_whole(message));
		check_order(message, latest);
		++*progress;
	}
}

FIXTURE(crash)
{
	struct mempool *pool;
	struct board *board;
	pid_t workers[WORKERS];
	uint64_t seed;
};

BOTH_KINDS(crash);

FIXTURE_SETUP(crash)
{
	self->pool = mempool_create(NULL, CONFIG(.max = MAX), 0);
	self->board =
		mmap(NULL, PAGE, READ_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	ASSERT_NE(NULL, self->pool);
	self->seed = getpid();
}

FIXTURE_TEARDOWN(crash)
{
	for (int i = 0; i < WORKERS; i++)
		if (self->workers[i])
			kill(self->workers[i], SIGKILL);
}

static void start(FIXTURE_DATA(crash) * self, int i)
{
	uint64_t seed = next_random(&self->seed);
	pid_t pid = fork();

	if (!pid && i < SENDERS)
		be_a_sender(self->pool, &self->board->progress[i]);
	if (!pid)
		be_a_receiver(self->pool, &self->board->progress[i],
			      i == SENDERS, seed);
	self->workers[i] = pid;
}

/* All but @stopped go on, and so does it if that is -1. */
static void await_progress(struct board *board, int stopped)
{
	long before[WORKERS];

	for (int i = 0; i < WORKERS; i++)
		before[i] = board->progress[i];
	for (int i = 0; i < WORKERS; i++)
		AWAIT(i == stopped || board->progress[i] > before[i]);
}

static void end(FIXTURE_DATA(crash) * self, int i)
{
	kill(self->workers[i], SIGKILL);
	CHECK(reap(self->workers[i]) == SIGKILL);
	self->workers[i] = 0;
}

static void upset(FIXTURE_DATA(crash) * self)
{
	int i = next_random(&self->seed) % WORKERS, status;
	int what = next_random(&self->seed) % 4;

	usleep(next_random(&self->seed) % 2000);
	if (what) {
		kill(self->workers[i], SIGSTOP);
		CHECK(waitpid(self->workers[i], &status, WUNTRACED) > 0 &&
		      WIFSTOPPED(status));
		/* This needs all there is, so every idle tray has to go. */
		CHECK(!mempool_free(self->pool,
				    mempool_alloc(self->pool, MAX)));
		/* Only a receiver that wants every message may hold the others up. */
		if (i <= SENDERS && what == 1)
			await_progress(self->board, i);
	}
	if (what == 1 || what == 2) {
		kill(self->workers[i], SIGCONT);
	} else {
		end(self, i);
		start(self, i);
	}
}

TEST_F_TIMEOUT(crash, kills_and_stops_tear_nothing_leak_nothing_and_hang_nobody,
	       6 * LONG_TEST)
{
	int crashes = atoi(getenv("CRASHES") ?: "") ?: repeats(100);
	uint64_t metadata = stats_of(self->pool).metadata_bytes;

	for (int i = 0; i < WORKERS; i++)
		start(self, i);
	for (int done = 0; done < crashes; done++) {
		upset(self);
		if (done % 20 == 0) {
			await_progress(self->board, -1);
			ASSERT_EQ(0, raw_check(mempool_fd(self->pool)));
		}
	}
	await_progress(self->board, -1);
	TH_LOG("%d kills and stops, %ld messages sent", crashes,
	       self->board->progress[0] + self->board->progress[1] +
		       self->board->progress[2]);
	for (int i = 0; i < WORKERS; i++)
		end(self, i);
	AWAIT(stats_of(self->pool).clients == 1);
	EXPECT_TRUE(is_empty(self->pool));
	EXPECT_EQ(0, raw_trim(mempool_fd(self->pool)));
	EXPECT_EQ(metadata, stats_of(self->pool).metadata_bytes);
}

TEST_HARNESS_MAIN
