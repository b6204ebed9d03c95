// SPDX-License-Identifier: MIT
/* usage: heap_forks CASE. A heap across fork() in all its forms. */
#include <sched.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <sys/time.h>

#include "heap_case.h"

static pthread_mutex_t guard = PTHREAD_MUTEX_INITIALIZER;
static char *path;
static int stop;

static void before_fork(void)
{
	pthread_mutex_lock(&guard);
	if (path)
		use_heap();
}

static void after_fork(void)
{
	if (path) {
		CHECK(!access(path, F_OK));
		use_heap();
	}
	pthread_mutex_unlock(&guard);
}

/* As a library would whose constructor runs before the allocator's. */
static void register_early(void)
{
	pthread_atfork(before_fork, after_fork, after_fork);
}

static void (*preinit)(void)
	__attribute__((section(".preinit_array"), used)) = register_early;

static bool going(void)
{
	return !__atomic_load_n(&stop, __ATOMIC_RELAXED);
}

static void finish(pthread_t thread)
{
	__atomic_store_n(&stop, 1, __ATOMIC_RELAXED);
	CHECK(!pthread_join(thread, NULL));
}

static long in_data;

static void *count_in_both(void *in_heap)
{
	for (; going(); usleep(100)) {
		pthread_mutex_lock(&guard);
		in_data++;
		free(identity(malloc(100000)));
		++*(long *)in_heap;
		pthread_mutex_unlock(&guard);
	}
	return NULL;
}

static void beside_other_handlers(void)
{
	long *in_heap = calloc(1, sizeof(*in_heap));
	pthread_t thread;

	path = strdup("/");
	CHECK(!pthread_create(&thread, NULL, count_in_both, in_heap));
	for (int i = 0; i < 8; i++)
		CHECK(!IN_CHILD(CHECK(*in_heap == in_data)));
	finish(thread);
}

static void *churn_large(void *unused)
{
	char *blocks[16] = {};

	for (size_t i = 0; going(); i++) {
		free(blocks[i * 7 % 16]);
		blocks[i * 7 % 16] =
			identity(malloc(20000 + i * 7919 % 200000));
	}
	return NULL;
}

/* The other thread is nearly always inside the allocator. */
static void while_a_thread_allocates(void)
{
	char *small = filled(100, 1), *large = filled(100000, 2);
	pthread_t thread;

	CHECK(!pthread_create(&thread, NULL, churn_large, NULL));
	for (int i = 0; i < 16; i++)
		CHECK(!IN_CHILD(use_heap(); CHECK(has_only(small, 100, 1) &&
						  has_only(large, 100000, 2));
				free(small); free(large); malloc_trim(0);
				use_heap()));
	finish(thread);
}

static volatile sig_atomic_t forks, is_child;

static void fork_and_return(int number)
{
	pid_t child = fork();

	is_child = !child;
	CHECK(!child || !status_of(child));
	forks++;
}

/* Each child goes back into the call that the signal interrupted. */
static void in_a_signal_handler(void)
{
	struct itimerval soon = { .it_value.tv_usec = 2000 };

	use_heap();
	signal(SIGVTALRM, fork_and_return);
	for (int i = 0; i < 12; i++) {
		CHECK(!setitimer(ITIMER_VIRTUAL, &soon, NULL));
		while (forks == i)
			free(identity(malloc(i % 2 ? 100 : 100000)));
		use_heap();
		if (is_child)
			_exit(0);
	}
}

static int use_copy(void *text)
{
	CHECK(!strcmp(text, "parent"));
	strcpy(text, "child");
	free(text);
	use_heap();
	_exit(0);
}

static void without_handlers(void)
{
	char *text = strdup("parent"), *stack = malloc(MIB);
	pid_t child = _Fork();

	if (!child)
		use_copy(text);
	CHECK(!status_of(child));
	CHECK(!status_of(clone(use_copy, stack + MIB, SIGCHLD, text)));
	child = syscall(SYS_clone, SIGCHLD, 0, 0, 0, 0);
	if (!child)
		use_copy(text);
	CHECK(!status_of(child) && !strcmp(text, "parent"));
	use_heap();
}

static void *fork_here(void *unused)
{
	CHECK(!IN_CHILD(use_heap()));
	return NULL;
}

static void on_a_stack_in_the_heap(void)
{
	pthread_attr_t attributes;
	pthread_t thread;

	pthread_attr_init(&attributes);
	CHECK(!pthread_attr_setstack(&attributes, valloc(MIB), MIB));
	CHECK(!pthread_create(&thread, &attributes, fork_here, NULL));
	finish(thread);
}

static void keeps_the_state_of_pages(void)
{
	size_t page = getpagesize();
	char *dropped = valloc(page), *wiped = valloc(page);
	char *guarded = valloc(page), *large = valloc(MIB);

	*dropped = 1;
	CHECK(!madvise(dropped, page, MADV_DONTNEED) &&
	      !*(char *)identity(dropped));
	*wiped = 1;
	CHECK(!madvise(wiped, page, MADV_WIPEONFORK));
	CHECK(!IN_CHILD(CHECK(!*wiped)) && *wiped);
	CHECK(!mprotect(guarded, page, PROT_READ));
	CHECK(WTERMSIG(IN_CHILD(*(char *)identity(guarded) = 1)) == SIGSEGV);
	/* A large block takes its protection with it. */
	CHECK(!mprotect(large, page, PROT_NONE));
	free(large);
	free(filled(MIB, 1));
}

/* Until it writes to them, a child has its parent's pages. */
static void copies_nothing(void)
{
	struct rusage usage;

	filled(16 * MIB, 1);
	CHECK(!IN_CHILD(free(filled(100, 1)); free(identity(malloc(MIB)));
			CHECK(!getrusage(RUSAGE_SELF, &usage));
			CHECK(usage.ru_minflt < 4 * MIB / getpagesize())));
}

/* The child runs the command on standard input, which may look at the pools. */
static void child_runs_a_command(void)
{
	for (int i = 0; i < 10000; i++)
		filled(1000, 1);
	CHECK(!IN_CHILD(use_heap(); CHECK(identity(malloc(1234560)));
			unsetenv("LD_PRELOAD"); CHECK(!system("sh"))));
}

static void cycle_slots(int rounds)
{
	void *blocks[200];

	while (rounds--) {
		for (size_t i = 0; i < COUNT(blocks); i++)
			blocks[i] = identity(malloc(1000));
		for (size_t i = 0; i < COUNT(blocks); i++)
			free(blocks[i]);
	}
}

/* The same, from a child that has only ever needed what its parent left it. */
static void steady_child_runs_a_command(void)
{
	unsetenv("LD_PRELOAD");
	CHECK(identity(malloc(3000000)));
	cycle_slots(2);
	CHECK(!IN_CHILD(cycle_slots(40); CHECK(!system("sh"))));
}

int main(int argc, char **argv)
{
	const struct heap_case cases[] = {
		CASE(beside_other_handlers),
		CASE(while_a_thread_allocates),
		CASE(in_a_signal_handler),
		CASE(without_handlers),
		CASE(on_a_stack_in_the_heap),
		CASE(keeps_the_state_of_pages),
		CASE(copies_nothing),
		CASE(child_runs_a_command),
		CASE(steady_child_runs_a_command),
	};

	return run_case(cases, COUNT(cases), argv[1]);
}
