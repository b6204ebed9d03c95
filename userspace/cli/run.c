// SPDX-License-Identifier: MIT
/*
 * mempool run. The program takes this process's place, so its exit status and
 * its signals need no passing on.
 */
#include "cli.h"
#include "launch.h"
#include "program.h"

enum {
	OPT_LEAKS = OPT_OWN,
	OPT_STATS
};

static int run_main(int argc, char **argv)
{
	struct mempool_config config = { .argsz = sizeof(config) }, trial;
	bool leaks = false, stats = false, policy = false;
	char **program;
	const char *why;
	char max[32];
	int option;

	while (next_option(argc, argv, &option)) {
		config_option(option, &config);
		leaks |= option == OPT_LEAKS;
		stats |= option == OPT_STATS;
		policy |= option == OPT_POLICY;
	}
	program = program_operands(argc, argv);

	/* Learn now whether a pool can be had, while we can still say why not. */
	trial = config;
	/* With no --max, the heap makes do with the addresses that there are. */
	trial.max = config.max ?: MEMPOOL_MAX_ALIGN;
	mempool_close(join_pool(NULL, &trial));
	why = why_no_preload(program[0]);
	if (why)
		complain("warning: '%s' %s, so it keeps its own allocator%s",
			 program[0], why,
			 leaks || stats ?
				 " and there is nothing to report on it" :
				 "");
	add_preload("libmempool-malloc.so");

	snprintf(max, sizeof(max), "%llu", config.max);
	if (config.max)
		set_variable("MEMPOOL_MAX", max);
	if (policy)
		set_variable("MEMPOOL_POLICY", policy_name(config.policy));
	if (leaks)
		set_variable("MEMPOOL_LEAKS", "1");
	if (stats)
		set_variable("MEMPOOL_STATS", "1");
	return launch(program);
}

static const struct option options[] = {
	VALUE("policy", OPT_POLICY), VALUE("max", OPT_MAX),
	FLAG("leaks", OPT_LEAKS),    FLAG("stats", OPT_STATS),
	FLAG("help", 'h'),	     {},
};

const struct command run_command = {
	.name = "run",
	.summary = "Run a program with malloc() served from a private pool",
	.usage = "[OPTION...] -- PROGRAM [ARGUMENT...]",
	.help = HELP_POLICY
	"  --max SIZE         how far the heap may grow (64G)\n"
	"  --leaks            list the blocks still live at exit\n"
	"  --stats            print the pool's counters at exit\n",
	.options = options,
	.launches = true,
	.main = run_main,
};
