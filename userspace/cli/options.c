// SPDX-License-Identifier: MIT
/* The command line. */
#include <errno.h>
#include <limits.h>
#include <string.h>

#include "cli.h"
#include "suggest.h"
#include "text.h"

static _Noreturn void show_help(void)
{
	printf("usage: mempool %s %s\n\n%s.\n\n%s", this_command->name,
	       this_command->usage, this_command->summary, this_command->help);
	puts("  -h, --help         print this help");
	exit(fflush(stdout) ? EXIT_FAILURE : EXIT_SUCCESS);
}

/* @word is a long option that getopt_long() has refused, perhaps with one dash. */
static _Noreturn void die_of_option(const char *word)
{
	const char *start = word + strspn(word, "-"), *first = NULL;
	char *typed = need(strndup(start, strcspn(start, "=")));
	struct suggestion suggestion = { .typed = typed };

	for (const struct option *each = this_command->options; each->name;
	     each++) {
		suggest(&suggestion, each->name);
		if (word[1] != '-' || !*typed ||
		    strncmp(each->name, typed, strlen(typed)) != 0)
			continue;
		if (first)
			die_usage(
				"'--%s' is ambiguous; did you mean '--%s' or '--%s'?",
				typed, first, each->name);
		first = each->name;
	}
	die_usage("unknown option '%s'%s", word,
		  did_you_mean(&suggestion, "--").text);
}

/* The word of several letters that getopt_long() is in the middle of, if any. */
static const char *unfinished_word(int argc, char **argv, int before)
{
	const char *word = optind < argc ? argv[optind] : "";
	bool finished = optind > before && argv[optind - 1][0] == '-' &&
			argv[optind - 1][1];

	return !finished && word[0] == '-' ? word : NULL;
}

bool next_option(int argc, char **argv, int *option)
{
	const struct option *options = this_command->options;
	int before = optind;
	const char *word;
	char letters[32];
	char *end = stpcpy(letters, this_command->launches ? "+:" : ":");

	for (const struct option *each = options; each->name; each++) {
		if (each->val > UCHAR_MAX)
			continue;
		*end++ = each->val;
		if (each->has_arg)
			*end++ = ':';
	}
	*end = '\0';

	*option = getopt_long(argc, argv, letters, options, NULL);
	if (*option == 'h')
		show_help();
	if (*option == ':')
		die_usage("%s needs a value", argv[optind - 1]);
	if (*option != '?')
		return *option != -1;
	if (!optopt)
		die_of_option(argv[optind - 1]);
	if (optopt > UCHAR_MAX || (optopt != ':' && strchr(letters, optopt)))
		die_usage("'%s' takes no value", argv[optind - 1]);
	word = unfinished_word(argc, argv, before);
	if (word)
		die_of_option(word);
	die_usage("unknown option '-%c'", optopt);
}

void die_of_leading_zero(const char *name)
{
	die_usage(
		"%s: '%.60s' has a size with a leading zero; a comma separates sizes, so write 2048 and not 2,048",
		name, optarg);
}

static uint64_t size_option(const char *name)
{
	uint64_t bytes = UINT64_MAX;

	if (parse_size(optarg, &bytes) && errno == EINVAL)
		die_usage(
			"%s: '%s' is not a size such as 4096, 64M or 1.5GiB%s",
			name, optarg,
			strchr(optarg, ',') ? "; it can have no comma" : "");
	if (bytes > MEMPOOL_MAX_POOL)
		die_usage("%s: '%s' is above the limit of %s", name, optarg,
			  size_label(MEMPOOL_MAX_POOL).text);
	return bytes;
}

static void classes_option(struct mempool_config *config)
{
	if (!parse_classes(optarg, config))
		return;
	if (errno == EDOM)
		die_of_leading_zero("--fast-pools");
	if (errno == E2BIG)
		die_usage("--fast-pools: more than %d sizes",
			  MEMPOOL_MAX_CLASSES);
	if (errno == ERANGE)
		die_usage("--fast-pools: each size must be from 1 to %s",
			  size_label(MEMPOOL_MAX_CLASS_SIZE).text);
	die_usage(
		"--fast-pools: '%s' is not none, default or a list such as 64,256,1k",
		optarg);
}

void config_option(int option, struct mempool_config *config)
{
	switch (option) {
	case OPT_SIZE:
		config->size = size_option("--size");
		break;
	case OPT_MAX:
		config->max = size_option("--max");
		if (!config->max)
			die_usage("--max must be above 0");
		break;
	case OPT_QUOTA:
		config->quota = size_option("--quota");
		break;
	case OPT_POLICY:
		if (parse_policy(optarg, &config->policy))
			die_usage(
				"--policy: '%s' is not best-fit, first-fit or buddy",
				optarg);
		break;
	case OPT_FAST_POOLS:
		classes_option(config);
		break;
	case OPT_ISOLATED:
		config->flags |= MEMPOOL_POOL_ISOLATED;
		break;
	}
}

uint64_t number_option(const char *name, uint64_t least, uint64_t most)
{
	const char *cursor = optarg;
	uint64_t value;

	if (text_number(&cursor, &value) || *cursor || value < least ||
	    value > most)
		die_usage("%s: '%s' is not a whole number from %" PRIu64
			  " to %" PRIu64,
			  name, optarg, least, most);
	return value;
}

const char *operand(int argc, char **argv)
{
	if (optind + 1 < argc)
		die_usage("unexpected argument '%s'", argv[optind + 1]);
	return optind < argc ? argv[optind] : NULL;
}
