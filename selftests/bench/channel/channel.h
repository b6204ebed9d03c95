/* SPDX-License-Identifier: MIT */
/* A way to pass blocks between two processes. A program links one. */
#ifndef BENCH_CHANNEL_H
#define BENCH_CHANNEL_H

#include <stddef.h>

/* Before the fork, for blocks of @size bytes. */
void channel_open(size_t size);
/* After it, as side 0 or 1. Both sides have joined before either sends. */
void channel_join(int side);

void *channel_alloc(void);
void channel_send(void *block);
/* Sleeps until there is a block. */
void *channel_receive(void);
void channel_free(void *block);

#endif /* BENCH_CHANNEL_H */
