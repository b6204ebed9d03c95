/* SPDX-License-Identifier: GPL-2.0-only */
/* Waits that a client asks for, with a timeout. */
#ifndef MPOOL_WAIT_H
#define MPOOL_WAIT_H

#include <linux/hrtimer.h>
#include <linux/wait.h>

int mpool_deadline(s64 timeout_ns, ktime_t *deadline);
int mpool_interrupted(ktime_t deadline);
void mpool_waits_exit(void);

/*
 * Sleep until @condition holds, a signal comes or @deadline passes. The ioctl
 * must return an error as it is, having changed nothing: unless a handler runs
 * it is then made again, and mpool_deadline() gives it the same deadline.
 */
#define mpool_wait(queue, condition, deadline)                               \
	mpool_wait_error(                                                    \
		(deadline) == KTIME_MAX ?                                    \
			wait_event_interruptible(queue, condition) :         \
			wait_event_interruptible_hrtimeout(                  \
				queue, condition,                            \
				max_t(ktime_t,                               \
				      ktime_sub(deadline, ktime_get()), 0)), \
		deadline)

static inline int mpool_wait_error(int err, ktime_t deadline)
{
	if (err == -ETIME)
		return -ETIMEDOUT;
	return err ? mpool_interrupted(deadline) : 0;
}

#endif /* MPOOL_WAIT_H */
