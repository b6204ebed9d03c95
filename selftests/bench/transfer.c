// SPDX-License-Identifier: MIT
/* Blocks that pass between two processes, one at a time. */
#include <semaphore.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"
#include "channel/channel.h"

/**
 * struct work - the two sides of one operation
 * @name: on the command line
 * @lead: what the first process does
 * @follow: what the second does
 */
struct work {
	const char *name;
	void (*lead)(void);
	void (*follow)(void);
};

static const struct work *work;
static size_t size, page_size;
/* The second process has joined, or has freed a block that was handed over. */
static sem_t *ready;
/* Both sides count the operations, so stale data shows. */
static unsigned char stamp;

static void send_stamped(unsigned char *block, size_t length)
{
	size_t i;

	for (i = 0; i < length; i += page_size)
		block[i] = stamp;
	channel_send(block);
}

static void *receive_stamped(size_t length)
{
	unsigned char *block = channel_receive();
	size_t i;

	for (i = 0; i < length; i += page_size)
		if (block[i] != stamp)
			errx(1, "a block arrived with the wrong contents");
	return block;
}

static void hand_over(void)
{
	send_stamped(channel_alloc(), size);
	check(!sem_wait(ready));
}

static void take_over(void)
{
	channel_free(receive_stamped(size));
	sem_post(ready);
}

static void ask(void)
{
	send_stamped(channel_alloc(), 1);
	channel_free(receive_stamped(1));
}

static void answer(void)
{
	channel_free(receive_stamped(1));
	send_stamped(channel_alloc(), 1);
}

/* Only a pool lets a receiver pass on the block that it got. */
static void ask_in_place(void)
{
	static void *block;

	send_stamped(block ?: channel_alloc(), 1);
	block = receive_stamped(1);
}

static void answer_in_place(void)
{
	send_stamped(receive_stamped(1), 1);
}

static const struct work works[] = {
	{ "handover", hand_over, take_over },
	{ "trip", ask, answer },
	{ "bounce", ask_in_place, answer_in_place },
	{ NULL, NULL, NULL },
};

static void lead(unsigned long steps)
{
	for (; steps; steps--, stamp++)
		work->lead();
}

static void follow(void)
{
	channel_join(1);
	sem_post(ready);
	for (;; stamp++)
		work->follow();
}

int main(int argc, char **argv)
{
	argv = measure_options(argc, argv, 2, "handover|trip|bounce BYTES");
	for (work = works; work->name && strcmp(work->name, argv[0]); work++)
		;
	if (!work->name)
		errx(2, "no such work: %s", argv[0]);
	size = number(argv[1]);
	page_size = sysconf(_SC_PAGESIZE);
	ready = map_zeroes(sizeof(*ready), MAP_SHARED);
	check(!sem_init(ready, 1, 0));

	channel_open(size);
	partner_process(follow);
	channel_join(0);
	check(!sem_wait(ready));
	measure(lead, 1);
	return 0;
}
