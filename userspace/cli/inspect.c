// SPDX-License-Identifier: MIT
/* mempool ls and mempool check. */
#include <errno.h>
#include <string.h>

#include "cli.h"

static const struct option options[] = {
	FLAG("json", OPT_JSON),
	FLAG("help", 'h'),
	{},
};

static bool wants_json(int argc, char **argv)
{
	bool json = false;
	int option;

	while (next_option(argc, argv, &option))
		json = true;
	return json;
}

static void print_pools(const struct pool_view *views, size_t count)
{
	int width = strlen("NAME");

	for (size_t i = 0; i < count; i++) {
		if ((int)strlen(views[i].info.name) > width)
			width = strlen(views[i].info.name);
	}
	printf("%-*s  %-9s %-8s %-8s %4s %7s %6s %8s %6s\n", width, "NAME",
	       "POLICY", "OWNER", "GROUP", "MODE", "CLIENTS", "USED",
	       "RESIDENT", "MAX");
	for (size_t i = 0; i < count; i++) {
		const struct mempool_stats *stats = &views[i].stats;
		const struct mempool_info *info = &views[i].info;

		printf("%-*s  %-9s %-8s %-8s %04o %7llu %6s %8s %6s%s\n", width,
		       info->name, policy_name(info->policy),
		       user_label(info->uid).text, group_label(info->gid).text,
		       info->mode, stats->clients,
		       size_label(stats->used_bytes).text,
		       size_label(stats->resident_bytes).text,
		       size_label(info->max).text, flags_label(info, " ").text);
	}
}

static int ls_main(int argc, char **argv)
{
	bool json = wants_json(argc, argv);
	struct pool_view *views;
	size_t count;

	if (optind < argc)
		die_usage(
			"unexpected argument '%s'; 'mempool stat' shows one pool",
			argv[optind]);
	count = view_all_pools(&views);
	if (json) {
		json_object *list = need(json_object_new_array());

		for (size_t i = 0; i < count; i++)
			append(list, pool_json(&views[i]));
		print_json(list);
	} else {
		print_pools(views, count);
	}
	free_views(views, count);
	return EXIT_SUCCESS;
}

const struct command ls_command = {
	.name = "ls",
	.summary = "List the pools that you may see",
	.usage = "[--json]",
	.help = HELP_JSON,
	.options = options,
	.main = ls_main,
};

static int check_main(int argc, char **argv)
{
	bool json = wants_json(argc, argv);
	const char *name = operand(argc, argv) ?: MEMPOOL_DEFAULT_NAME;
	struct mempool *pool = observe_pool(name);
	char problem[PROBLEM_SIZE] = "";
	bool ok = !mempool_check(pool, problem, sizeof(problem));

	if (!ok && errno != EUCLEAN)
		die("cannot check pool '%s': %s", name, explain(errno));
	mempool_close(pool);

	if (json) {
		json_object *object = new_object();

		put_string(object, "name", name);
		put_bool(object, "ok", ok);
		put_string(object, "problem", problem);
		print_json(object);
	} else if (ok) {
		printf("%s: ok\n", name);
	}
	if (!ok)
		die("pool '%s' is damaged: %s; this is a bug in the module, so please report it",
		    name, problem);
	return EXIT_SUCCESS;
}

const struct command check_command = {
	.name = "check",
	.summary = "Have the kernel verify a pool's invariants",
	.usage = "[NAME] [--json]",
	.help = HELP_JSON,
	.options = options,
	.main = check_main,
};
