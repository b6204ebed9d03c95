// SPDX-License-Identifier: MIT
/* The threads of mempool stress: allocate, fill, verify, free. */
#include <errno.h>
#include <pthread.h>
#include <string.h>
#include <unistd.h>

#include "stress.h"

/* 2^64 over the golden ratio: odd, so its multiples do not repeat. */
#define STRIDE UINT64_C(0x9e3779b97f4a7c15)

struct block {
	unsigned char *bytes;
	size_t size;
	uint64_t pattern;
};

struct worker {
	pthread_t thread;
	struct mempool *pool;
	const struct workload *workload;
	struct tally *tally;
	uint64_t random;
	int gate;
};

/* Not die(): exit() is unsafe while other threads run. */
#define fault(...)                     \
	do {                           \
		complain(__VA_ARGS__); \
		_exit(EXIT_FAILURE);   \
	} while (0)

/* The SplitMix64 generator: the same numbers on every machine. */
static uint64_t next_random(uint64_t *state)
{
	uint64_t value = *state += STRIDE;

	value = (value ^ value >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	value = (value ^ value >> 27) * UINT64_C(0x94d049bb133111eb);
	return value ^ value >> 31;
}

static size_t choose_size(struct worker *worker)
{
	const struct workload *workload = worker->workload;
	uint64_t pick = next_random(&worker->random);
	const uint64_t *sizes = workload->sizes;

	if (workload->size_count)
		return sizes[pick % workload->size_count];
	return sizes[0] + pick % (sizes[1] - sizes[0] + 1);
}

/* Every word differs, so data that lands in the wrong place shows too. */
static uint64_t word_at(const struct block *block, size_t at)
{
	return block->pattern + at / sizeof(uint64_t) * STRIDE;
}

static unsigned char byte_at(const struct block *block, size_t at)
{
	uint64_t word = word_at(block, at);

	return ((unsigned char *)&word)[at % sizeof(word)];
}

static void fill(const struct block *block)
{
	size_t at = 0;

	for (; block->size - at >= sizeof(uint64_t); at += sizeof(uint64_t))
		*(uint64_t *)(block->bytes + at) = word_at(block, at);
	for (; at < block->size; at++)
		block->bytes[at] = byte_at(block, at);
}

static void verify(struct worker *worker, const struct block *block)
{
	uint64_t offset = mempool_offset(worker->pool, block->bytes);
	size_t at = 0;

	while (block->size - at >= sizeof(uint64_t) &&
	       *(uint64_t *)(block->bytes + at) == word_at(block, at))
		at += sizeof(uint64_t);
	for (; at < block->size; at++) {
		if (block->bytes[at] != byte_at(block, at))
			fault("corrupt byte at offset %" PRIu64
			      ": 0x%02x instead of 0x%02x, in the block of %zu bytes at offset %" PRIu64,
			      offset + at, block->bytes[at], byte_at(block, at),
			      block->size, offset);
	}
	worker->tally->verified_bytes += block->size;
}

static bool means_no_room(int error)
{
	return error == ENOMEM || error == EDQUOT || error == EFBIG ||
	       error == ENOBUFS;
}

static void alloc_block(struct worker *worker, struct block *block)
{
	uint64_t start;

	block->size = choose_size(worker);
	block->pattern = next_random(&worker->random);
	start = now_ns();
	block->bytes = mempool_alloc(worker->pool, block->size);
	if (!block->bytes) {
		if (!means_no_room(errno))
			fault("cannot allocate %zu bytes: %s", block->size,
			      explain(errno));
		if (!worker->tally->failures++)
			snprintf(worker->tally->refusal, EXPLANATION_SIZE, "%s",
				 explain_alloc(worker->pool, block->size,
					       errno));
		return;
	}
	histogram_add(&worker->tally->allocs, now_ns() - start);

	if ((uintptr_t)block->bytes % MEMPOOL_MIN_ALIGN)
		fault("the block at offset %" PRIu64 " is not aligned",
		      mempool_offset(worker->pool, block->bytes));
	fill(block);
}

static void free_block(struct worker *worker, struct block *block)
{
	uint64_t start;

	if (!block->bytes)
		return;
	verify(worker, block);
	start = now_ns();
	if (mempool_free(worker->pool, block->bytes))
		fault("cannot free the block at offset %" PRIu64 ": %s",
		      mempool_offset(worker->pool, block->bytes),
		      strerror(errno));
	histogram_add(&worker->tally->frees, now_ns() - start);
	block->bytes = NULL;
}

static void *work(void *arg)
{
	struct worker *worker = arg;
	uint64_t live = worker->workload->live;
	struct block *blocks = calloc(live, sizeof(*blocks));
	char byte;

	if (!blocks)
		fault("out of memory; lower --live");
	for (uint64_t i = 0; i < worker->workload->count; i++) {
		uint64_t slot = i < live ? i :
					   next_random(&worker->random) % live;

		free_block(worker, &blocks[slot]);
		alloc_block(worker, &blocks[slot]);
		atomic_store_explicit(&worker->tally->done, i + 1,
				      memory_order_relaxed);
	}

	worker->tally->at_peak = true;
	while (read(worker->gate, &byte, 1) < 0 && errno == EINTR)
		;
	for (uint64_t i = 0; i < live; i++)
		free_block(worker, &blocks[i]);
	free(blocks);
	return NULL;
}

static void expect_nothing_held(struct mempool *pool)
{
	struct mempool_client_info self;

	if (mempool_next_client(pool, mempool_client(pool) - 1, &self,
				sizeof(self)))
		fault("cannot read a worker's counters: %s", explain(errno));
	if (self.used_blocks)
		fault("a worker has freed every block, yet the pool counts %llu as held",
		      self.used_blocks);
}

void stress_process(struct mempool *pool, const struct workload *workload,
		    unsigned int index, struct tally *tallies, int gate)
{
	struct worker *workers =
		need(calloc(workload->threads, sizeof(*workers)));
	char name[MEMPOOL_NAME_SIZE];

	/* Only a label for map and top: another run may have taken it. */
	snprintf(name, sizeof(name), "stress-%u", index + 1);
	mempool_set_name(pool, name);

	for (unsigned int i = 0; i < workload->threads; i++) {
		uint64_t number = (uint64_t)index * workload->threads + i;
		uint64_t seed = workload->seed;
		int error;

		seed = next_random(&seed) + number;
		workers[i] = (struct worker){
			.pool = pool,
			.workload = workload,
			.tally = &tallies[number],
			.random = next_random(&seed),
			.gate = gate,
		};
		error = pthread_create(&workers[i].thread, NULL, work,
				       &workers[i]);
		if (error)
			fault("cannot start a thread: %s", strerror(error));
	}
	for (unsigned int i = 0; i < workload->threads; i++)
		pthread_join(workers[i].thread, NULL);
	expect_nothing_held(pool);
	_exit(EXIT_SUCCESS);
}
