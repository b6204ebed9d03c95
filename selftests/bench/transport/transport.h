/* SPDX-License-Identifier: MIT */
/*
 * A way to pass blocks between processes. A program links one.
 *
 * The processes are members: the hub, which is member 0, and its spokes. What
 * the hub sends reaches every spoke, and what a spoke sends reaches the hub.
 */
#ifndef BENCH_TRANSPORT_H
#define BENCH_TRANSPORT_H

#include <stdbool.h>
#include <stddef.h>

#define HUB 0
#define MAX_DEPTH 256

/**
 * struct traffic - what a transport has to carry
 * @least: bytes in the smallest block
 * @most: bytes in the largest
 * @depth: blocks of one sender that may wait, and that a receiver may hold
 * @spokes: their number
 * @outward: whether the hub sends
 * @inward: whether the spokes do
 * @polled: wait by trying again after partner_relax(), and never sleep
 */
struct traffic {
	size_t least;
	size_t most;
	unsigned int depth;
	unsigned int spokes;
	bool outward;
	bool inward;
	bool polled;
};

extern struct traffic traffic;

static inline bool member_sends(unsigned int member)
{
	return member == HUB ? traffic.outward : traffic.inward;
}

static inline bool member_receives(unsigned int member)
{
	return member == HUB ? traffic.inward : traffic.outward;
}

/* Before the forks. */
void transport_open(void);
/* After them. All members have joined before any sends. */
void transport_join(unsigned int member);

void *transport_alloc(size_t size);
/* Waits for room. */
void transport_send(void *block, size_t size);
/* Waits for a block. */
void *transport_receive(void);
void transport_free(void *block);

#endif /* BENCH_TRANSPORT_H */
