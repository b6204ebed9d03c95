/* SPDX-License-Identifier: MIT */
/* An allocator under test. A program links one, so that every call is direct. */
#ifndef BENCH_HEAP_H
#define BENCH_HEAP_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Room for the largest piece of work: a million blocks of 1,024 bytes. */
#define HEAP_MAX (1280UL << 20)

/* A shared heap has room for @max bytes. */
void heap_open(size_t max);
void *heap_alloc(size_t size);
void heap_free(void *block);

/*
 * Shared heaps only. The most memory needed so far, given the highest address
 * that a block has reached; and the bytes spent on records outside the process's
 * private memory, given the bytes in live blocks.
 */
size_t heap_peak_bytes(const void *top);
size_t heap_record_bytes(size_t live);

#ifdef __cplusplus
}
#endif

#endif /* BENCH_HEAP_H */
