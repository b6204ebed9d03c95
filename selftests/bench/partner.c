// SPDX-License-Identifier: MIT
/*
 * The other processes, or the other thread, of a piece of work. They serve until
 * the program ends. If there are enough processors each side gets its own: left
 * to the scheduler, a wake-up is sometimes local and sometimes not, and the two
 * differ several times over.
 */
#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdbool.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "bench.h"

pid_t partners[MAX_PARTNERS];
unsigned int partner_count;

static cpu_set_t allowed;
static bool crowded;
static sem_t started;

static void count_processors(unsigned int sides)
{
	check(!sched_getaffinity(0, sizeof(allowed), &allowed));
	crowded = (unsigned int)CPU_COUNT(&allowed) < sides;
}

static void pin_all(void)
{
	unsigned int cpu, side = 0;
	cpu_set_t one;

	for (cpu = 0; !crowded && side <= partner_count; cpu++) {
		if (!CPU_ISSET(cpu, &allowed))
			continue;
		CPU_ZERO(&one);
		CPU_SET(cpu, &one);
		check(!sched_setaffinity(side < partner_count ? partners[side] :
								0,
					 sizeof(one), &one));
		side++;
	}
}

/* Between two tries: spin, unless that keeps a processor from another side. */
void partner_relax(void)
{
	if (crowded)
		sched_yield();
}

static void partner_died(int signal)
{
	_exit(128 + signal);
}

void partner_processes(unsigned int count, void (*serve)(void))
{
	struct sigaction action = {
		.sa_handler = partner_died,
		.sa_flags = SA_NOCLDSTOP,
	};
	pid_t parent = getpid(), pid;

	check(!sigaction(SIGCHLD, &action, NULL));
	count_processors(count + 1);
	while (partner_count < count) {
		pid = fork();
		check(pid >= 0);
		if (!pid) {
			check(!prctl(PR_SET_PDEATHSIG, SIGKILL));
			if (getppid() == parent)
				serve();
			_exit(1);
		}
		partners[partner_count++] = pid;
	}
	pin_all();
}

/* Or they would see their peer go, and report that, before its death kills them. */
void partner_kill_processes(void)
{
	signal(SIGCHLD, SIG_DFL);
	while (partner_count)
		kill(partners[--partner_count], SIGKILL);
}

static void *start_thread(void *serve)
{
	partners[partner_count++] = gettid();
	sem_post(&started);
	((void (*)(void))serve)();
	return NULL;
}

void partner_thread(void (*serve)(void))
{
	pthread_t thread;

	count_processors(2);
	sem_init(&started, 0, 0);
	errno = pthread_create(&thread, NULL, start_thread, serve);
	check(!errno && !sem_wait(&started));
	pin_all();
}
