// SPDX-License-Identifier: GPL-2.0-only
/*
 * Deadlines that outlast a stop or a freeze.
 *
 * Either one makes a thread leave its system call and make it again later. The
 * task's restart block is no place for the deadline: its function could be
 * called after the module is unloaded. So the deadline waits in a bookmark.
 */
#include <linux/hashtable.h>
#include <linux/pid.h>
#include <linux/ptrace.h>
#include <linux/sched/signal.h>
#include <linux/sched/task_stack.h>

#include <asm/syscall.h>

#include "blocks.h"
#include "wait.h"

/* Of a system call's six, an ioctl has this many. */
#define IOCTL_ARGS 3

/* A thread's interrupted ioctl. Its next timed call takes the bookmark out. */
struct bookmark {
	struct hlist_node link;
	struct pid *thread;
	ktime_t deadline;
	unsigned long args[6];
};

/* Guards the table. */
static DEFINE_SPINLOCK(bookmarks_lock);
static DEFINE_HASHTABLE(bookmarks, 8);

static struct hlist_head *my_bucket(void)
{
	return &bookmarks[hash_ptr(task_pid(current), HASH_BITS(bookmarks))];
}

static void forget(struct bookmark *mark)
{
	hlist_del(&mark->link);
	put_pid(mark->thread);
	kfree(mark);
}

/* Also clears away what threads that have ended left in this bucket. */
static ktime_t take_bookmark(void)
{
	ktime_t deadline = KTIME_MAX;
	struct hlist_node *next;
	struct bookmark *mark;
	unsigned long args[6];

	if (hlist_empty(my_bucket()))
		return deadline;
	syscall_get_arguments(current, current_pt_regs(), args);
	spin_lock(&bookmarks_lock);
	hlist_for_each_entry_safe(mark, next, my_bucket(), link)
	{
		bool mine = mark->thread == task_pid(current);

		if (mine &&
		    !memcmp(mark->args, args, IOCTL_ARGS * sizeof(*args)))
			deadline = mark->deadline;
		if (mine || !pid_has_task(mark->thread, PIDTYPE_PID))
			forget(mark);
	}
	spin_unlock(&bookmarks_lock);
	return deadline;
}

/**
 * mpool_deadline() - begin a call that may wait
 * @timeout_ns: as the client gave it
 * @deadline: set for mpool_wait(); to 0 if the caller will not wait
 *
 * Return: 0 or -EINVAL.
 */
int mpool_deadline(s64 timeout_ns, ktime_t *deadline)
{
	if (timeout_ns == MEMPOOL_FOREVER)
		*deadline = KTIME_MAX;
	else if (timeout_ns > 0)
		*deadline = min(take_bookmark(),
				ktime_add_safe(ktime_get(), timeout_ns));
	else
		*deadline = 0;
	return timeout_ns < MEMPOOL_FOREVER ? -EINVAL : 0;
}

static bool handler_is_due(void)
{
	/* Only the task itself ever replaces that. */
	struct sighand_struct *sighand =
		rcu_dereference_protected(current->sighand, true);
	__sighandler_t handler;
	bool due = false;
	sigset_t pending;
	int number;

	spin_lock_irq(&sighand->siglock);
	sigorsets(&pending, &current->pending.signal,
		  &current->signal->shared_pending.signal);
	sigandnsets(&pending, &pending, &current->blocked);
	for (number = 1; number <= _NSIG && !due; number++) {
		handler = sighand->action[number - 1].sa.sa_handler;
		due = sigismember(&pending, number) && handler != SIG_DFL &&
		      handler != SIG_IGN;
	}
	spin_unlock_irq(&sighand->siglock);
	return due;
}

/**
 * mpool_interrupted() - end a wait because a signal is pending
 * @deadline: the wait's
 *
 * Return: what the ioctl must return.
 */
int mpool_interrupted(ktime_t deadline)
{
	struct bookmark *mark;

	if (deadline == KTIME_MAX)
		return -ERESTARTNOHAND;
	/* A call that the program itself repeats gets its whole timeout. */
	if (fatal_signal_pending(current) || handler_is_due())
		return -EINTR;
	mark = kmalloc(sizeof(*mark), MPOOL_GFP);
	if (!mark)
		return -EINTR;
	mark->thread = get_pid(task_pid(current));
	mark->deadline = deadline;
	syscall_get_arguments(current, current_pt_regs(), mark->args);
	spin_lock(&bookmarks_lock);
	hlist_add_head(&mark->link, my_bucket());
	spin_unlock(&bookmarks_lock);
	return -ERESTARTNOHAND;
}

void mpool_waits_exit(void)
{
	struct hlist_node *next;
	struct bookmark *mark;
	int bucket;

	hash_for_each_safe(bookmarks, bucket, next, mark, link) forget(mark);
}
