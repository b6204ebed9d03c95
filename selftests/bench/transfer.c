// SPDX-License-Identifier: MIT
/* Blocks that pass between processes. An operation is a delivery or a round trip. */
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"
#include "transport/transport.h"

/**
 * struct work - the two sides of one step
 * @name: on the command line
 * @lead: what the hub does
 * @follow: what each spoke does
 * @outward: whether the hub sends
 * @inward: whether the spokes do
 * @streams: a step is a queue's depth of blocks for each spoke, and not one
 */
struct work {
	const char *name;
	void (*lead)(void);
	void (*follow)(void);
	bool outward;
	bool inward;
	bool streams;
};

/**
 * struct head - the start of every block
 * @touched: bytes of the block in which the first of each page has the stamp
 * @sender: the member
 * @stamp: a count of its blocks, so that a lost or stale one shows
 */
struct head {
	uint32_t touched;
	uint8_t sender;
	uint8_t stamp;
};

struct traffic traffic;

static const struct work *work;
static unsigned int self;
static size_t page_size;
static uint64_t seed = 1;
static uint8_t stamps[MAX_PARTNERS + 1];
static pthread_barrier_t *joined;
static sem_t *acknowledged;

static void send_stamped(struct head *head, size_t size, size_t touched)
{
	uint8_t stamp = stamps[self]++;
	size_t i, step = page_size;

	*head = (struct head){ touched, self, stamp };
	for (i = step; i < touched; i += step)
		((uint8_t *)head)[i] = stamp;
	transport_send(head, size);
}

static void send_new(bool touch_pages)
{
	size_t size = random_between(&seed, traffic.least, traffic.most);

	send_stamped(transport_alloc(size), size, touch_pages ? size : 0);
}

static void *receive_stamped(void)
{
	struct head *head = transport_receive();
	uint8_t stamp = stamps[head->sender]++;
	uint8_t wrong = head->stamp ^ stamp;
	size_t i;

	for (i = page_size; i < head->touched; i += page_size)
		wrong |= ((uint8_t *)head)[i] ^ stamp;
	if (wrong)
		errx(1, "a block arrived with the wrong contents");
	return head;
}

static void hand_over(void)
{
	send_new(true);
	check(!sem_wait(acknowledged));
}

/* Holding the latest blocks keeps as many in flight whoever runs first. */
static void take_over(void)
{
	static void *held[MAX_DEPTH];
	static unsigned int next;

	held[next] = receive_stamped();
	next = (next + 1) % traffic.depth;
	if (held[next])
		transport_free(held[next]);
	sem_post(acknowledged);
}

static void ask(void)
{
	send_new(false);
	transport_free(receive_stamped());
}

static void answer(void)
{
	transport_free(receive_stamped());
	send_new(false);
}

/* Not every transport lets a receiver pass on the block that it got. */
static void ask_in_place(void)
{
	static void *block;

	send_stamped(block ?: transport_alloc(traffic.most), traffic.most, 0);
	block = receive_stamped();
}

static void answer_in_place(void)
{
	send_stamped(receive_stamped(), traffic.most, 0);
}

static void produce(void)
{
	unsigned int left;

	for (left = traffic.depth; left; left--)
		send_new(true);
}

static void consume(void)
{
	unsigned int left = traffic.depth * (self == HUB ? traffic.spokes : 1);

	for (; left; left--)
		transport_free(receive_stamped());
}

static const struct work works[] = {
	{ "handover", hand_over, take_over, true, false, false },
	{ "trip", ask, answer, true, true, false },
	{ "bounce", ask_in_place, answer_in_place, true, true, false },
	{ "stream", produce, consume, true, false, true },
	{ "gather", consume, produce, false, true, true },
	{ 0 },
};

static void join(unsigned int member)
{
	self = member;
	seed += member;
	transport_join(member);
	pthread_barrier_wait(joined);
}

static void lead(unsigned long steps)
{
	while (steps--)
		work->lead();
}

static void follow(void)
{
	join(partner_count + 1);
	for (;;)
		work->follow();
}

static void read_arguments(char **argv)
{
	for (work = works; work->name && strcmp(work->name, argv[0]); work++)
		;
	if (!work->name)
		errx(2, "no such work: %s", argv[0]);
	traffic = (struct traffic){
		.polled = !strcmp(argv[1], "poll"),
		.least = number(argv[2]),
		.most = number(argv[3]),
		.depth = number(argv[4]),
		.spokes = number(argv[5]),
		.outward = work->outward,
		.inward = work->inward,
	};
	if (!traffic.polled && strcmp(argv[1], "sleep"))
		errx(2, "no such way to wait: %s", argv[1]);
	if (traffic.least < sizeof(struct head) ||
	    traffic.least > traffic.most || traffic.most > UINT32_MAX)
		errx(2, "sizes go from %zu bytes to under 4 GiB, LEAST first",
		     sizeof(struct head));
	if (traffic.depth > MAX_DEPTH)
		errx(2, "DEPTH is above %d", MAX_DEPTH);
	if (traffic.spokes > (work->streams ? MAX_PARTNERS : 1))
		errx(2, "too many SPOKES for this work");
}

int main(int argc, char **argv)
{
	pthread_barrierattr_t shared;

	read_arguments(measure_options(
		argc, argv, 6,
		"handover|trip|bounce|stream|gather sleep|poll LEAST MOST DEPTH SPOKES"));
	page_size = sysconf(_SC_PAGESIZE);
	acknowledged = map_zeroes(sizeof(*acknowledged), MAP_SHARED);
	check(!sem_init(acknowledged, 1, 0));
	joined = map_zeroes(sizeof(*joined), MAP_SHARED);
	pthread_barrierattr_init(&shared);
	pthread_barrierattr_setpshared(&shared, PTHREAD_PROCESS_SHARED);
	check(!pthread_barrier_init(joined, &shared, traffic.spokes + 1));

	transport_open();
	partner_processes(traffic.spokes, follow);
	join(HUB);
	measure(lead, work->streams ? traffic.depth * traffic.spokes : 1);
	partner_kill_processes();
	/* A subject's exit handlers would wait for the spokes. */
	_exit(!!fflush(stdout));
}
