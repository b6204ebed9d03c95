// SPDX-License-Identifier: MIT
/* The reports of MEMPOOL_STATS and MEMPOOL_LEAKS, however the program leaves. */
#include "preload.h"

static bool wants_stats, wants_leaks;

/*
 * The process whose heap this is, and the last to have reported. A child of
 * vfork() shares both with its parent, and has no heap to report on.
 */
static pid_t owner, reporter;

static void *next_exit;

static void report_module(const struct heap_module *module)
{
	const char *why = error_text(module->error);

	if (module->link != HEAP_LOST)
		return;
	if (module->error == EOPNOTSUPP)
		why = "it is older than the library";
	else if (module->error == ECANCELED)
		why = "the program entered a seccomp sandbox";
	else if (module->error == EBADF)
		why = "its descriptor was closed or refused, and no other could be had";
	mempool__report(
		"lost the module (%s); the library placed %zu blocks and runs itself",
		why, module->own_placements);
}

static void report_stats(void)
{
	struct heap_survey survey;
	uint64_t allocs, frees;

	if (!mempool__heap_lock_at_exit(&the_heap))
		return;
	survey = mempool__heap_survey(&the_heap);
	allocs = the_heap.totals.allocs;
	frees = the_heap.totals.frees;
	count_cached_calls(&allocs, &frees);
	unlock_heap();
	mempool__report(
		"allocs %llu frees %llu failures %llu used_blocks %zu used_bytes %zu peak_bytes %zu peak_footprint_bytes %zu",
		(unsigned long long)allocs, (unsigned long long)frees,
		(unsigned long long)the_heap.totals.failures, survey.blocks,
		survey.bytes, the_heap.totals.peak_taken,
		the_heap.totals.peak_footprint);
	report_module(&the_heap.module);
}

/* The lowest priority runs last, after the program has freed what it will. */
static __attribute__((destructor(101))) void report(void)
{
	pid_t self;

	if (!wants_stats && !wants_leaks)
		return;
	self = getpid();
	if (__atomic_exchange_n(&reporter, self, __ATOMIC_RELAXED) == self)
		return;
	if (wants_stats)
		report_stats();
	if (wants_leaks)
		mempool__report_heap_leaks(&the_heap, NULL, NULL);
}

void note_new_process(void)
{
	if (wants_stats || wants_leaks)
		owner = getpid();
	reporter = 0;
}

void prepare_reports(void)
{
	wants_stats = wanted("MEMPOOL_STATS");
	wants_leaks = wanted("MEMPOOL_LEAKS");
	note_new_process();
	/* Many programs close stderr before the reports are due. */
	if (wants_stats || wants_leaks)
		mempool__keep_stderr();
}

/* Now, since a signal handler may call _exit(), and must not call dlsym(). */
static __attribute__((constructor)) void prepare_exits(void)
{
	next_function(&next_exit, "_exit");
	need_heap();
	if (wants_stats || wants_leaks)
		(void)at_quick_exit(report);
}

void _exit(int status)
{
	void (*leave)(int status) = next_function(&next_exit, "_exit");

	if (owner && owner == getpid())
		report();
	leave(status);
	__builtin_unreachable();
}

void _Exit(int status)
{
	_exit(status);
}
