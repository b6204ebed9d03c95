/* SPDX-License-Identifier: MIT */
/*
 * How libmempool-record.so reports to mempool record: a ring in shared memory,
 * with one writing process and one reader. Unlike a buffered file it loses
 * nothing when the program is killed, calls _exit() or closes its descriptors.
 */
#ifndef MEMPOOL_RECORD_RING_H
#define MEMPOOL_RECORD_RING_H

#include <limits.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdint.h>

/* The environment variable that holds the ring's path. */
#define RING_VARIABLE "MEMPOOL_RECORD_RING"
/* Change it with the layout: the two sides may be of different releases. */
#define RING_MAGIC UINT64_C(0x6d706f6f6c726731)
#define RING_EVENTS 65536

/**
 * struct ring_event - a change to the heap
 * @old: the block that is freed or resized, or 0
 * @new: the block that results, or 0. With neither, a new program has started.
 * @size: bytes asked for
 * @alignment: as asked for, or 0
 */
struct ring_event {
	uint64_t old;
	uint64_t new;
	uint64_t size;
	uint64_t alignment;
};

/**
 * struct ring - the shared memory
 * @magic: %RING_MAGIC
 * @reader: a robust mutex, locked for as long as anyone reads
 * @pid: the process that writes, or 0 until one called @program claims it
 * @program: the last part of that process's argv[0]
 * @written: events so far
 * @events: indexed by the two counts, modulo its length
 * @read: events consumed; far from @written, to be on another cache line
 */
struct ring {
	uint64_t magic;
	pthread_mutex_t reader;
	atomic_int pid;
	char program[NAME_MAX + 1];
	atomic_uint written;
	struct ring_event events[RING_EVENTS];
	atomic_uint read;
};

#endif /* MEMPOOL_RECORD_RING_H */
