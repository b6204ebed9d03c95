// SPDX-License-Identifier: MIT
/* mempool: choose a subcommand and run it. */
#include <errno.h>
#include <locale.h>
#include <string.h>

#include "cli.h"
#include "suggest.h"

const struct command *this_command;

static const struct command *const commands[] = {
	&create_command, &rm_command,	  &ls_command,	   &stat_command,
	&names_command,	 &check_command,  &map_command,	   &top_command,
	&shell_command,	 &stress_command, &record_command, &replay_command,
	&run_command,
};

static void list_commands(FILE *out)
{
	fputs("usage: mempool COMMAND [OPTION...]\n\n"
	      "Manage, watch and try out the shared heaps of " MEMPOOL_DEVICE
	      ".\n\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-8s%s\n", commands[i]->name,
			commands[i]->summary);
	fputs("\n'mempool COMMAND --help' lists a command's options, and\n"
	      "'mempool --version' prints the version. See mempool(1).\n",
	      out);
}

/* What other tools call our commands. */
static const struct {
	const char *theirs, *ours;
} synonyms[] = {
	{ "list", "ls" },      { "pools", "ls" },    { "new", "create" },
	{ "make", "create" },  { "add", "create" },  { "remove", "rm" },
	{ "delete", "rm" },    { "del", "rm" },	     { "destroy", "rm" },
	{ "info", "stat" },    { "show", "stat" },   { "verify", "check" },
	{ "watch", "top" },    { "monitor", "top" }, { "bench", "stress" },
	{ "trace", "record" }, { "exec", "run" },    { "version", "--version" },
	{ "-v", "--version" },
};

static _Noreturn void die_of_command(const char *typed)
{
	struct suggestion suggestion = { .typed = typed };

	for (size_t i = 0; i < ARRAY_SIZE(synonyms); i++) {
		if (!strcasecmp(typed, synonyms[i].theirs))
			die_usage("unknown command '%s'; did you mean '%s'?",
				  typed, synonyms[i].ours);
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		suggest(&suggestion, commands[i]->name);
	suggest(&suggestion, "help");
	suggest(&suggestion, "--help");
	suggest(&suggestion, "--version");
	if (typed[0] == '-' && suggestion.best[0] != '-')
		die_usage(
			"the command comes first, and options such as '%s' after it",
			typed);
	die_usage("unknown command '%s'%s", typed,
		  did_you_mean(&suggestion, "").text);
}

static int run(int argc, char **argv)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (!strcmp(argv[0], commands[i]->name)) {
			this_command = commands[i];
			return this_command->main(argc, argv);
		}
	}
	die_of_command(argv[0]);
}

int main(int argc, char **argv)
{
	int status = EXIT_SUCCESS;
	bool help;

	/* Characters only: numbers are the same in every locale. */
	setlocale(LC_CTYPE, "");
	if (argc < 2) {
		list_commands(stderr);
		return EXIT_USAGE;
	}

	help = !strcmp(argv[1], "help");
	if (help && argc > 2 && argv[2][0] != '-' &&
	    strcmp(argv[2], "help") != 0)
		status = run(2, (char *[]){ argv[2], "--help", NULL });
	else if (help || !strcmp(argv[1], "--help") || !strcmp(argv[1], "-h"))
		list_commands(stdout);
	else if (!strcmp(argv[1], "--version"))
		puts("mempool " MEMPOOL_VERSION);
	else
		status = run(argc - 1, argv + 1);

	if (fflush(stdout))
		die("cannot write the output: %s", strerror(errno));
	if (ferror(stdout))
		die("cannot write all of the output");
	return status;
}
