// SPDX-License-Identifier: MIT
/* Threads that share a member. This is also built with ThreadSanitizer. */
#include "channels.h"

#include <pthread.h>
#include <stdatomic.h>

#define THREADS 2
#define MESSAGES 1500

static struct end sender, receiver;
static atomic_int received, freed;
static atomic_bool done;
static int to_free[2];

static void *send_many(void *first)
{
	for (long i = 0; i < MESSAGES; i++)
		CHECK(send_one(sender, 1 + i % 300, (long)first + i,
			       MEMPOOL_FOREVER) >= 1);
	return NULL;
}

static void *receive_many(void *unused)
{
	struct mempool_message message;
	int64_t last[THREADS] = { -1, -1 };

	while (++received <= THREADS * MESSAGES) {
		message = hold_one(receiver);
		CHECK((int64_t)message.tag > last[message.tag / MESSAGES]);
		last[message.tag / MESSAGES] = message.tag;
		CHECK(write(to_free[1], &message, sizeof(message)) ==
		      sizeof(message));
	}
	return NULL;
}

static void *free_many(void *unused)
{
	struct mempool_message message;

	for (; read(to_free[0], &message, sizeof(message)) > 0; freed++)
		CHECK(is_whole(&message) &&
		      !mempool_free(receiver.pool, message.block));
	return NULL;
}

/* Other members of the same clients come and go, and trays are taken back. */
static void *disturb(void *unused)
{
	while (!done) {
		mempool_channel_close(join(receiver.pool, LATEST, 1).channel);
		mempool_trim(sender.pool);
		usleep(5000);
	}
	return NULL;
}

static pthread_t spawn(void *(*work)(void *), long arg)
{
	pthread_t thread;

	CHECK(!pthread_create(&thread, NULL, work, (void *)arg));
	return thread;
}

TEST(threads_send_receive_and_free_through_the_same_members)
{
	struct mempool *pool = mempool_create(NULL, NULL, 0);
	pthread_t workers[2 * THREADS], freers[THREADS], disturber;

	sender = new_end(pool, SEND, 0);
	receiver = new_end(pool, RECEIVE, 8);
	ASSERT_EQ(0, pipe(to_free));
	disturber = spawn(disturb, 0);
	for (int i = 0; i < THREADS; i++) {
		workers[i] = spawn(send_many, i * MESSAGES);
		workers[THREADS + i] = spawn(receive_many, 0);
		freers[i] = spawn(free_many, 0);
	}
	for (int i = 0; i < 2 * THREADS; i++)
		pthread_join(workers[i], NULL);
	done = true;
	pthread_join(disturber, NULL);
	/* The last free, in another thread, then ends the member. */
	mempool_channel_close(receiver.channel);
	close(to_free[1]);
	for (int i = 0; i < THREADS; i++)
		pthread_join(freers[i], NULL);
	EXPECT_EQ(THREADS * MESSAGES, freed);
	mempool_channel_close(sender.channel);
	EXPECT_TRUE(is_empty(pool));
}

TEST_HARNESS_MAIN
