/* SPDX-License-Identifier: MIT */
/*
 * The fuzzer's model. Nobody but a client can change what that client holds, so
 * each worker keeps an exact list with no lock, and may be killed at any point.
 * A block's bytes follow from its offset and a stamp, and are written only
 * while it has one holder, so every holder can verify them at any time.
 */
#ifndef SELFTESTS_FUZZ_MODEL_H
#define SELFTESTS_FUZZ_MODEL_H

#include "shelves.h"

#define WORKERS 4
#define POOL_MAX (16 * MIB)
#define INBOX_DEPTH 16
#define BATCH 4
/* Above this a worker takes nothing new, except to empty its inbox. */
#define BUSY_HOLDS 64
#define MAX_HOLDS (BUSY_HOLDS + BATCH + INBOX_DEPTH)
#define MAX_LEASES 4
#define NAMES 8
#define KEPT_HINTS 8
#define MAX_OPERATIONS 40

struct hold {
	uint64_t offset;
	uint64_t size;
	uint32_t stamp;
	uint32_t count;
	bool writable;
	bool sealed; /* known to be; another holder may seal it unseen */
	bool alone; /* known to have no other holder */
	bool direct;
};

enum phase {
	RUNNING,
	QUIET, /* nothing more is sent */
	DRAINED /* nor does anything wait in an inbox */
};

struct seat {
	_Atomic uint64_t client;
	_Atomic uint64_t junk_client;
	_Atomic enum phase reached;
	unsigned int count;
	struct hold holds[MAX_HOLDS];
};

/* Shared by the supervisor and the workers, outside any pool. */
static struct board {
	_Atomic enum phase phase;
	_Atomic bool failed;
	bool born_kept; /* in this round, blocks with no stamp may be kept */
	_Atomic uint64_t kept[KEPT_HINTS];
	_Atomic uint64_t tried[MAX_OPERATIONS];
	_Atomic uint64_t done[MAX_OPERATIONS];
	struct seat seats[WORKERS];
} * board;

/* The supervisor's clients of the checked pool and of the one for junk. */
static int root_fd, junk_root_fd;

/* This process, if it is a worker. */
static struct {
	uint64_t random;
	const char *doing;
	struct seat *seat;
	struct mempool_info info;
	int fd, junk_fd;
	char *base;
	volatile unsigned char *control;
	struct tables tables; /* of shelves, if the pool can have them */
	uint32_t lease_flags;
	unsigned int lease_count;
	struct mempool_ioc_lease leases[MAX_LEASES];
	int pipe[2];
	struct hold pinned;
} me = { .doing = "supervising" };

static inline _Noreturn void fail(int line, const char *file, const char *what,
				  long long value)
{
	/* First, so that a kill cannot hide it. */
	board->failed = true;
	dprintf(STDOUT_FILENO, "# %s:%d: %s: %s (%lld)\n", file, line, me.doing,
		what, value);
	_exit(1);
}

#define MUST(condition) \
	((condition) ? (void)0 : fail(__LINE__, __FILE__, #condition, errno))

/* Evaluates to @call's result, which must be among those that follow. */
#define ONE_OF(call, ...)                                                     \
	one_of(__LINE__, __FILE__, #call, call, (long long[]){ __VA_ARGS__ }, \
	       sizeof((long long[]){ __VA_ARGS__ }) / sizeof(long long))

static inline long long one_of(int line, const char *file, const char *call,
			       long long result, const long long *allowed,
			       size_t count)
{
	while (count--)
		if (allowed[count] == result)
			return result;
	fail(line, file, call, result);
}

/* For ONE_OF(): a result that is allowed only under a condition. */
#define IF(condition, result) ((condition) ? (result) : INT64_MIN)
#define OVER_QUOTA IF(me.info.quota, -EDQUOT)

static inline uint32_t below(uint32_t limit)
{
	return next_random(&me.random) % limit;
}

static inline bool one_in(uint32_t odds)
{
	return !below(odds);
}

static inline bool isolated(void)
{
	return me.info.pool_flags & MEMPOOL_POOL_ISOLATED;
}

static inline bool has_shelves(void)
{
	return me.info.class_count && !isolated();
}

/* Mostly small, now and then a large part of the pool. */
static inline uint64_t any_size(void)
{
	if (one_in(200))
		return below(2 * MIB);
	return one_in(4) ? (1 + below(4)) * PAGE : below(16 << below(13));
}

static inline uint64_t word_at(const struct hold *hold, uint64_t i)
{
	return i ? (hold->offset + 8 * i + hold->stamp) * 0x9e3779b97f4a7c15 :
		   hold->stamp;
}

static inline void stamp(struct hold *hold)
{
	uint64_t *words = (uint64_t *)(me.base + hold->offset);

	hold->stamp = next_random(&me.random) | 1;
	for (uint64_t i = 0; i < hold->size / 8; i++)
		words[i] = word_at(hold, i);
}

static inline void verify_copy(const struct hold *hold, const void *bytes,
			       uint64_t size)
{
	const uint64_t *words = bytes;

	for (uint64_t i = 0; i < size / 8; i++)
		if (words[i] != word_at(hold, i))
			fail(__LINE__, __FILE__, "wrong bytes at offset",
			     hold->offset + 8 * i);
}

static inline void verify(const struct hold *hold)
{
	verify_copy(hold, me.base + hold->offset, hold->size);
}

/* Any other SIGBUS must kill the worker, so the handler does not stay. */
static inline bool faults(char *address, int value)
{
	bool faulted = touch(address, value) < 0;

	signal(SIGBUS, SIG_DFL);
	return faulted;
}

static inline struct hold *held_by(struct seat *seat, uint64_t offset)
{
	for (unsigned int i = 0; i < seat->count; i++)
		if (seat->holds[i].offset == offset)
			return &seat->holds[i];
	return NULL;
}

static inline struct hold *any_hold(void)
{
	return me.seat->count ? &me.seat->holds[below(me.seat->count)] : NULL;
}

static inline bool is_busy(void)
{
	return me.seat->count >= BUSY_HOLDS;
}

static inline struct hold *add_hold(uint64_t offset, uint64_t size)
{
	struct mempool_block block = raw_query(me.fd, offset);
	struct hold *hold = me.seat->holds;

	MUST(block.size == size && (block.state & MEMPOOL_BLOCK_HELD));
	MUST(offset + size <= me.info.max && me.seat->count < MAX_HOLDS);
	for (; hold < me.seat->holds + me.seat->count; hold++)
		MUST(offset >= hold->offset + hold->size ||
		     hold->offset >= offset + size);
	*hold = (struct hold){ .offset = offset,
			       .size = size,
			       .count = 1,
			       .direct = !block.class_size };
	me.seat->count++;
	return hold;
}

static inline void add_new_block(uint64_t offset, uint64_t size)
{
	struct hold *hold = add_hold(offset, size);

	hold->writable = true;
	hold->alone = true;
	stamp(hold);
}

/* A hold on a block that was there before, and whose first word is its stamp. */
static inline struct hold *gain(uint64_t offset, uint64_t size, bool writable)
{
	struct hold *hold = held_by(me.seat, offset);

	if (hold) {
		MUST(hold->size == size && !hold->alone);
		hold->count++;
	} else {
		hold = add_hold(offset, size);
		hold->stamp = *(uint64_t *)(me.base + offset);
	}
	hold->writable |= writable;
	verify(hold);
	return hold;
}

/* The kernel has let go once. */
static inline void lose(struct hold *hold)
{
	if (--hold->count)
		return;
	/* A slot may lie in a run that is still this client's. */
	if (isolated() && hold->direct)
		MUST(faults(me.base + hold->offset + below(hold->size), -1));
	*hold = me.seat->holds[--me.seat->count];
}

/* In an isolated pool such a slot cannot gain a holder. */
static inline bool shares_pages(const struct hold *hold)
{
	return isolated() && hold->size % PAGE;
}

/* Calls @visit for each range of the pool, and checks that they ascend. */
static inline void walk_map(int fd, void (*visit)(const struct mempool_block *))
{
	struct mempool_ioc_map map = ARG(mempool_ioc_map);
	struct mempool_block entries[128];
	uint64_t end = 0;

	while (map.offset < POOL_MAX) {
		map.entries = (uintptr_t)entries;
		map.entry_size = sizeof(*entries);
		map.count = ARRAY_SIZE(entries);
		ONE_OF(raw(fd, MEMPOOL_IOC_MAP, &map), 0);
		for (uint32_t i = 0; i < map.count; i++) {
			MUST(entries[i].offset >= end && entries[i].size);
			end = entries[i].offset + entries[i].size;
			visit(&entries[i]);
		}
	}
	MUST(end <= POOL_MAX);
}

static inline const char *label(unsigned int number)
{
	static char name[16];

	snprintf(name, sizeof(name), "name-%u", number);
	return name;
}

#endif /* SELFTESTS_FUZZ_MODEL_H */
