// SPDX-License-Identifier: MIT
/* Waiting as Python does: without the interpreter's lock, and open to Ctrl-C. */
#include "core.h"

#include <time.h>

/*
 * A signal that comes just before the sleep, or goes to another thread, ends no
 * system call of ours. Nor does another thread's close.
 */
#define LONGEST_SLEEP_NS 200000000

static int64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static int attempt_unlocked(attempt_fn attempt, void *arg, int64_t timeout_ns)
{
	PyThreadState *state = PyEval_SaveThread();
	int result = attempt(arg, timeout_ns), error = errno;

	PyEval_RestoreThread(state);
	errno = error;
	return result;
}

/**
 * wait_for() - make a call that may wait
 * @attempt: the call
 * @arg: passed to it
 * @timeout_ns: how long to wait in all; 0 or MEMPOOL_FOREVER
 * @quick: try first with the lock held, which is slow to get back from a busy thread
 * @cancelled: NULL, or what another thread sets to end the wait with ENOTCONN
 *
 * Return: as @attempt. After EINTR, a signal's handler has raised an exception.
 */
int wait_for(attempt_fn attempt, void *arg, int64_t timeout_ns, bool quick,
	     const bool *cancelled)
{
	int64_t left = timeout_ns, start;
	int result;

	if (quick) {
		result = attempt(arg, 0);
		/* EPIPE comes only once. */
		if (result >= 0 || !timeout_ns || errno == EPIPE)
			return result;
	}
	start = now_ns();
	do {
		if (left == MEMPOOL_FOREVER || left > LONGEST_SLEEP_NS)
			left = LONGEST_SLEEP_NS;
		result = attempt_unlocked(attempt, arg, left);
		if (result >= 0 || (errno != EINTR && errno != ETIMEDOUT))
			return result;
		if (PyErr_CheckSignals()) {
			errno = EINTR;
			return -1;
		}
		if (cancelled && *cancelled) {
			errno = ENOTCONN;
			return -1;
		}
		if (timeout_ns > 0)
			left = timeout_ns - (now_ns() - start);
	} while (left > 0 || !timeout_ns);
	errno = ETIMEDOUT;
	return -1;
}
