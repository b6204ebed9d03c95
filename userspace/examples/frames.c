// SPDX-License-Identifier: MIT
/*
 * A producer sends frames through a channel to two read-only consumers, in an
 * isolated pool. A consumer that falls behind by its depth holds the producer back.
 */
#include <err.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <mempool.h>

#define CONSUMERS 2
#define FRAMES 20
#define FRAME_SIZE (640UL * 480)
#define DEPTH 4
#define PATIENCE_NS 60000000000LL

static void consume(struct mempool *inherited, int number)
{
	struct mempool *pool =
		mempool_open_fd(mempool_fd(inherited), MEMPOOL_OPEN_READ_ONLY);
	struct mempool_channel *in = NULL;
	struct mempool_message frame;
	const unsigned char *pixels;
	int seen = 0;

	mempool_close(inherited);
	if (pool)
		in = mempool_channel_open(pool, "frames",
					  MEMPOOL_CHANNEL_RECEIVE, DEPTH);
	if (!in)
		err(1, "consumer");
	for (; !mempool_channel_receive(in, &frame, PATIENCE_NS); seen++) {
		pixels = frame.block;
		if (pixels[0] != frame.tag ||
		    pixels[frame.size - 1] != frame.tag)
			errx(1, "frame %d is wrong", seen);
		mempool_free(pool, frame.block);
	}
	/* The producer has gone, and all that it sent has come. */
	if (errno != EPIPE)
		err(1, "receive");
	printf("consumer %d saw %d frames\n", number, seen);
	exit(0);
}

static void produce(struct mempool *pool)
{
	struct mempool_channel *out =
		mempool_channel_open(pool, "frames", MEMPOOL_CHANNEL_SEND, 0);
	void *pixels;

	/* A receiver gets only what is sent after it has joined. */
	if (!out || mempool_channel_peers(out, CONSUMERS, PATIENCE_NS) < 0)
		err(1, "producer");
	for (int frame = 0; frame < FRAMES; frame++) {
		pixels = mempool_channel_alloc(out, FRAME_SIZE, PATIENCE_NS);
		if (!pixels)
			err(1, "alloc");
		memset(pixels, frame, FRAME_SIZE);
		if (mempool_channel_send(out, pixels, FRAME_SIZE, frame,
					 PATIENCE_NS) < 0)
			err(1, "send");
	}
	mempool_channel_close(out);
}

int main(void)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = MEMPOOL_POOL_ISOLATED,
	};
	struct mempool *pool = mempool_create(NULL, &config, 0);
	int status, failed = 0;

	if (!pool)
		err(1, "create");
	for (int i = 0; i < CONSUMERS; i++)
		if (!fork())
			consume(pool, i);
	produce(pool);
	while (wait(&status) > 0)
		failed |= status;
	return !!failed;
}
