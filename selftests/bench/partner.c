// SPDX-License-Identifier: MIT
/*
 * The second process or thread of a piece of work. It serves until the program
 * ends. Each side gets a processor of its own: left to the scheduler, a wake-up
 * is sometimes local and sometimes not, and the two differ several times over.
 */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "bench.h"

pid_t partner;

static sem_t started;

static void pin_both(void)
{
	pid_t sides[] = { partner, 0 };
	cpu_set_t allowed, one;
	int cpu, side = 0;

	check(!sched_getaffinity(0, sizeof(allowed), &allowed));
	for (cpu = 0; cpu < CPU_SETSIZE && side < 2; cpu++) {
		if (!CPU_ISSET(cpu, &allowed))
			continue;
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		check(!sched_setaffinity(sides[side++], sizeof(one), &one));
	}
}

static void partner_died(int signal)
{
	_exit(128 + signal);
}

void partner_process(void (*serve)(void))
{
	struct sigaction action = {
		.sa_handler = partner_died,
		.sa_flags = SA_NOCLDSTOP,
	};
	pid_t parent = getpid();

	check(!sigaction(SIGCHLD, &action, NULL));
	partner = fork();
	check(partner >= 0);
	if (!partner) {
		check(!prctl(PR_SET_PDEATHSIG, SIGKILL));
		if (getppid() == parent)
			serve();
		_exit(1);
	}
	pin_both();
}

static void *start_thread(void *serve)
{
	partner = gettid();
	sem_post(&started);
	((void (*)(void))serve)();
	return NULL;
}

void partner_thread(void (*serve)(void))
{
	pthread_t thread;

	sem_init(&started, 0, 0);
	errno = pthread_create(&thread, NULL, start_thread, serve);
	check(!errno && !sem_wait(&started));
	pin_both();
}
