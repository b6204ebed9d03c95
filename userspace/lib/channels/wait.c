// SPDX-License-Identifier: MIT
/*
 * Waiting for a peer: spin, yield, sleep.
 *
 * A spin pays when the peer runs on another processor and answers sooner than a
 * sleeper could be woken. A member whose spins fail spins ever more seldom. A
 * yield pays in a stream between two members that share a processor: the peer
 * then does a queue's worth at a time, where each wake-up would switch back.
 */
#include <sched.h>
#include <time.h>
#include <unistd.h>

#include "channels.h"

/* Longer than a wake-up takes, or two members that sleep would go on doing so. */
#define SPIN_NS 50000
#define POLLS_PER_CLOCK 32
#define MAX_SPIN_PENALTY 255
/* This many messages with no wait make a stream. */
#define STREAM 16

static bool has_other_processors;

void mempool__prepare_waits(void)
{
	int cancel = hold_cancel();

	store(&has_other_processors, sysconf(_SC_NPROCESSORS_ONLN) != 1);
	restore_cancel(cancel);
}

static int64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static void relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("isb");
#endif
}

/* Threads that share a member may lose each other's changes, which does no harm. */
static void begin(struct mempool_channel *channel, struct waiting *waiting)
{
	unsigned int no_spin = load(&channel->no_spin);

	waiting->start = now_ns() ?: 1;
	if (no_spin)
		store(&channel->no_spin, no_spin - 1);
	if (no_spin || !load(&has_other_processors))
		waiting->phase = WAIT_YIELD;
}

static bool has_spun_enough(struct mempool_channel *channel,
			    const struct waiting *waiting)
{
	int64_t spent = now_ns() - waiting->start;
	unsigned int penalty;

	if (spent < SPIN_NS)
		return waiting->timeout_ns > 0 && spent >= waiting->timeout_ns;
	penalty = load(&channel->spin_penalty);
	store(&channel->no_spin, penalty);
	store(&channel->spin_penalty,
	      min_size(2 * penalty + 1, MAX_SPIN_PENALTY));
	return true;
}

/**
 * mempool__spin() - wait a moment without sleeping, if that is likely to pay
 * @channel: the member
 * @waiting: with a timeout that is not 0
 * @pauses: how long a moment; looking takes a cache line from the peer
 *
 * Return: true to look again, or false to call mempool__sleep().
 */
bool mempool__spin(struct mempool_channel *channel, struct waiting *waiting,
		   unsigned int pauses)
{
	bool in_stream;

	if (!waiting->start)
		begin(channel, waiting);
	if (waiting->phase == WAIT_SPIN) {
		waiting->polls += pauses;
		while (pauses--)
			relax();
		if (waiting->polls < POLLS_PER_CLOCK)
			return true;
		waiting->polls = 0;
		if (!has_spun_enough(channel, waiting))
			return true;
	}
	in_stream = waiting->phase != WAIT_SLEEP &&
		    load(&channel->streak) >= STREAM;
	waiting->phase = WAIT_SLEEP;
	store(&channel->streak, 0);
	if (in_stream)
		sched_yield();
	return in_stream;
}

/* As MEMPOOL_IOC_CHANNEL_WAIT, for the time that is left. */
int mempool__sleep(struct mempool_channel *channel, struct waiting *waiting,
		   enum mempool_wait_for what, uint64_t value)
{
	struct mempool_ioc_wait arg = {
		.argsz = sizeof(arg),
		.timeout_ns = waiting->timeout_ns,
		.member = channel->member,
		.value = value,
		.what = what,
	};

	if (arg.timeout_ns > 0 && !waiting->start) {
		waiting->start = now_ns();
	} else if (arg.timeout_ns > 0) {
		arg.timeout_ns -= now_ns() - waiting->start;
		if (arg.timeout_ns <= 0)
			return fail(ETIMEDOUT);
	}
	return mempool__ioctl(channel->pool, MEMPOOL_IOC_CHANNEL_WAIT, &arg);
}
