// SPDX-License-Identifier: MIT
/*
 * A producer shares frames with two read-only consumers in an isolated pool.
 * The pool has room for four frames, so a slow consumer holds the producer back.
 */
#include <err.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include <mempool.h>

#define CONSUMERS 2
#define FRAMES 20
#define FRAME_SIZE (640UL * 480)
#define IN_FLIGHT 4
#define PATIENCE_NS 60000000000LL

static void consume(struct mempool *inherited, int number, int ready)
{
	struct mempool *pool =
		mempool_open_fd(mempool_fd(inherited), MEMPOOL_OPEN_READ_ONLY);
	struct mempool_message message;
	const unsigned char *pixels;
	uint64_t me;
	int frame;

	mempool_close(inherited);
	if (!pool || mempool_accept(pool, IN_FLIGHT))
		err(1, "consumer");
	me = mempool_client(pool);
	if (write(ready, &me, sizeof(me)) != sizeof(me))
		err(1, "write");

	for (frame = 0; frame < FRAMES; frame++) {
		if (mempool_receive(pool, &message, PATIENCE_NS))
			err(1, "receive");
		pixels = message.block;
		if (!(message.state & MEMPOOL_BLOCK_SEALED) ||
		    pixels[0] != message.tag ||
		    pixels[FRAME_SIZE - 1] != message.tag)
			errx(1, "frame %d is wrong", frame);
		mempool_free(pool, message.block);
	}
	printf("consumer %d saw %d frames\n", number, frame);
	exit(0);
}

static void produce(struct mempool *pool, const uint64_t *consumers, int frame)
{
	void *pixels = mempool_alloc_flags(pool, 0, FRAME_SIZE, 0, PATIENCE_NS);
	int i;

	if (!pixels)
		err(1, "alloc");
	memset(pixels, frame, FRAME_SIZE);
	if (mempool_seal(pool, pixels))
		err(1, "seal");
	for (i = 0; i < CONSUMERS; i++)
		if (mempool_share(pool, pixels, consumers[i], frame, 0))
			err(1, "share");
	/* The frame lives on until both consumers have freed it too. */
	mempool_free(pool, pixels);
}

int main(void)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = MEMPOOL_POOL_ISOLATED,
		.size = IN_FLIGHT * FRAME_SIZE,
		.max = IN_FLIGHT * FRAME_SIZE,
	};
	struct mempool *pool = mempool_create(NULL, &config, 0);
	int ready[2], i, status, failed = 0;
	uint64_t consumers[CONSUMERS];

	if (!pool)
		err(1, "create");
	for (i = 0; i < CONSUMERS; i++) {
		if (pipe(ready))
			err(1, "pipe");
		if (!fork())
			consume(pool, i, ready[1]);
		close(ready[1]);
		if (read(ready[0], &consumers[i], sizeof(*consumers)) <= 0)
			errx(1, "consumer %d did not start", i);
		close(ready[0]);
	}
	for (i = 0; i < FRAMES; i++)
		produce(pool, consumers, i);
	while (wait(&status) > 0)
		failed |= status;
	return !!failed;
}
