/* SPDX-License-Identifier: GPL-2.0-only */
/* Waits that a client asks for, with a timeout. */
#ifndef MPOOL_WAIT_H
#define MPOOL_WAIT_H

#include <linux/hrtimer.h>
#include <linux/wait.h>

#include <mempool/ioctl.h>

/* Sets @deadline for mpool_wait(); to 0 if the caller will not wait. */
static inline int mpool_deadline(s64 timeout_ns, ktime_t *deadline)
{
	if (timeout_ns == MEMPOOL_FOREVER)
		*deadline = KTIME_MAX;
	else if (timeout_ns > 0)
		*deadline = ktime_add_safe(ktime_get(), timeout_ns);
	else
		*deadline = 0;
	return timeout_ns < MEMPOOL_FOREVER ? -EINVAL : 0;
}

/*
 * Sleep until @condition holds, a signal comes or @deadline passes. A wait with
 * no deadline starts again after a signal that ran no handler.
 */
#define mpool_wait(queue, condition, deadline)                         \
	((deadline) == KTIME_MAX ?                                     \
		 (wait_event_interruptible(queue, condition) ?         \
			  -ERESTARTNOHAND :                            \
			  0) :                                         \
		 mpool_timed_error(wait_event_interruptible_hrtimeout( \
			 queue, condition,                             \
			 max_t(ktime_t, ktime_sub(deadline, ktime_get()), 0))))

static inline int mpool_timed_error(int err)
{
	if (err == -ETIME)
		return -ETIMEDOUT;
	return err ? -EINTR : 0;
}

#endif /* MPOOL_WAIT_H */
