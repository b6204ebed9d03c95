// SPDX-License-Identifier: MIT
/*
 * One ring each way between the hub and each spoke, with one writer and one
 * reader. Each side publishes its counter with a release that pairs with the
 * other's acquire. Members that sleep count blocks and room in semaphores too.
 */
#include <semaphore.h>
#include <stdatomic.h>
#include <sys/mman.h>

#include "bench.h"
#include "ring.h"
#include "transport.h"

/* A side reads the other's counter only when what it last saw is used up. */
struct ring {
	_Alignas(128) atomic_uint sent;
	_Alignas(128) atomic_uint taken;
	_Alignas(128) unsigned int taken_seen;
	_Alignas(128) unsigned int sent_seen;
	_Alignas(128) void *blocks[MAX_DEPTH];
	sem_t room;
	sem_t *waiting;
};

static struct ring *outward, *inward;
/* For each member, the blocks in all the rings that it reads. */
static sem_t *waiting;
/* This member's rings: @count to write and as many to read. */
static struct ring *writing, *reading;
static unsigned int count, turn;

void ring_open(void)
{
	unsigned int i;

	outward = map_zeroes(2 * traffic.spokes * sizeof(*outward), MAP_SHARED);
	inward = outward + traffic.spokes;
	waiting =
		map_zeroes((traffic.spokes + 1) * sizeof(*waiting), MAP_SHARED);
	for (i = 0; i <= traffic.spokes; i++)
		check(!sem_init(&waiting[i], 1, 0));
	for (i = 0; i < traffic.spokes; i++) {
		check(!sem_init(&outward[i].room, 1, traffic.depth));
		check(!sem_init(&inward[i].room, 1, traffic.depth));
		outward[i].waiting = &waiting[i + 1];
		inward[i].waiting = &waiting[HUB];
	}
}

void ring_join(unsigned int member)
{
	writing = member == HUB ? outward : &inward[member - 1];
	reading = member == HUB ? inward : &outward[member - 1];
	count = member == HUB ? traffic.spokes : 1;
}

static bool push(struct ring *ring, void *block)
{
	unsigned int sent =
		atomic_load_explicit(&ring->sent, memory_order_relaxed);

	if (sent - ring->taken_seen == traffic.depth)
		ring->taken_seen = atomic_load_explicit(&ring->taken,
							memory_order_acquire);
	if (sent - ring->taken_seen == traffic.depth)
		return false;
	ring->blocks[sent % MAX_DEPTH] = block;
	atomic_store_explicit(&ring->sent, sent + 1, memory_order_release);
	return true;
}

static void *pop(struct ring *ring)
{
	unsigned int taken =
		atomic_load_explicit(&ring->taken, memory_order_relaxed);
	void *block;

	if (taken == ring->sent_seen)
		ring->sent_seen =
			atomic_load_explicit(&ring->sent, memory_order_acquire);
	if (taken == ring->sent_seen)
		return NULL;
	block = ring->blocks[taken % MAX_DEPTH];
	atomic_store_explicit(&ring->taken, taken + 1, memory_order_release);
	return block;
}

void ring_send(void *block)
{
	struct ring *ring;

	for (ring = writing; ring < writing + count; ring++) {
		check(traffic.polled || !sem_wait(&ring->room));
		while (!push(ring, block))
			partner_relax();
		check(traffic.polled || !sem_post(ring->waiting));
	}
}

/* The rings take turns. */
void *ring_receive(void)
{
	unsigned int empty = 0;
	struct ring *ring;
	void *block;

	check(traffic.polled || !sem_wait(reading->waiting));
	for (;;) {
		ring = &reading[turn];
		turn = turn + 1 == count ? 0 : turn + 1;
		block = pop(ring);
		if (block)
			break;
		if (++empty % count == 0)
			partner_relax();
	}
	check(traffic.polled || !sem_post(&ring->room));
	return block;
}
