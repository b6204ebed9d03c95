/* SPDX-License-Identifier: MIT */
/*
 * Rings in shared memory, for the transports that have no queue of their own.
 * Every member maps a block at the same address, which so serves as its offset.
 */
#ifndef BENCH_RING_H
#define BENCH_RING_H

void ring_open(void);
void ring_join(unsigned int member);
void ring_send(void *block);
void *ring_receive(void);

#endif /* BENCH_RING_H */
