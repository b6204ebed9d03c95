// SPDX-License-Identifier: MIT
/*
 * A seccomp filter may kill a process for an ioctl, and no program has written
 * its filter with ours in mind. So the heap leaves the module before one is
 * installed. The C library has two ways to do that, and both pass through here.
 */
#include <linux/seccomp.h>
#include <stdarg.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

#include "preload.h"

static void *next_prctl, *next_syscall;

/* Now, since a signal handler may call either, and must not call dlsym(). */
void prepare_sandboxes(void)
{
	next_function(&next_prctl, "prctl");
	next_function(&next_syscall, "syscall");
}

/* A call with no filter only asks what the kernel can do. */
static void before_seccomp(bool is_filter, long filter)
{
	if (!is_filter || !filter)
		return;
	lock_heap();
	mempool__heap_leave(&the_heap, the_heap.module.link == HEAP_LOST ?
					       the_heap.module.error :
					       ECANCELED);
	unlock_heap();
}

static void before_prctl(int option, long mode, long filter)
{
	before_seccomp(option == PR_SET_SECCOMP && mode == SECCOMP_MODE_FILTER,
		       filter);
}

/* As the C library does, these take as many arguments as there can be. */
int prctl(int option, ...)
{
	int (*next)(int option, ...) = next_function(&next_prctl, "prctl");
	va_list list;
	long arg[4];

	va_start(list, option);
	for (int i = 0; i < 4; i++)
		arg[i] = va_arg(list, long);
	va_end(list);
	before_prctl(option, arg[0], arg[1]);
	return next(option, arg[0], arg[1], arg[2], arg[3]);
}

long syscall(long number, ...)
{
	long (*next)(long number, ...) =
		next_function(&next_syscall, "syscall");
	va_list list;
	long arg[6];

	va_start(list, number);
	for (int i = 0; i < 6; i++)
		arg[i] = va_arg(list, long);
	va_end(list);
	if (number == SYS_prctl)
		before_prctl(arg[0], arg[1], arg[2]);
	else if (number == SYS_seccomp)
		before_seccomp((int)arg[0] == SECCOMP_SET_MODE_FILTER, arg[2]);
	return next(number, arg[0], arg[1], arg[2], arg[3], arg[4], arg[5]);
}
