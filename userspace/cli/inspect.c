// SPDX-License-Identifier: MIT
/* mempool ls, mempool stat and mempool check. */
#include <errno.h>
#include <string.h>

#include "cli.h"

/* A longer list of classes is shown by its ends. */
#define CLASSES_SHOWN 12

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
		       size_label(info->max).text,
		       info->pool_flags & MEMPOOL_POOL_ISOLATED ? " isolated" :
								  "");
	}
}

static int ls_main(int argc, char **argv)
{
	bool json = wants_json(argc, argv);
	struct pool_view *views;
	size_t count;

	if (optind < argc)
		die_usage("unexpected argument '%s'", argv[optind]);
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

static void print_classes(const struct mempool_info *info)
{
	uint32_t count = info->class_count;

	if (!count) {
		fputs(" none", stdout);
	} else if (count > CLASSES_SHOWN) {
		printf(" %u sizes from %u to %u", count, info->classes[0],
		       info->classes[count - 1]);
	} else {
		for (uint32_t i = 0; i < count; i++)
			printf("%c%u", i ? ',' : ' ', info->classes[i]);
	}
}

static void print_orders(const struct mempool_stats *stats)
{
	for (size_t i = 0; i < MEMPOOL_ORDERS; i++) {
		if (stats->free_orders[i])
			printf(" %llux%s", stats->free_orders[i],
			       size_label(1ULL << i).text);
	}
}

static bool counts_bytes(const char *key)
{
	return strstr(key, "_bytes") || !strcmp(key, "size") ||
	       !strcmp(key, "max") || !strcmp(key, "quota");
}

/* Driven by the JSON, so that the labels and the keys cannot drift apart. */
static void print_fields(const struct pool_view *view, json_object *object)
{
	struct json_object_iterator at = json_object_iter_begin(object);
	struct json_object_iterator end = json_object_iter_end(object);

	for (; !json_object_iter_equal(&at, &end); json_object_iter_next(&at)) {
		json_object *value = json_object_iter_peek_value(&at);
		const char *key = json_object_iter_peek_name(&at);

		printf("%-21s", key);
		if (!strcmp(key, "fast_pools"))
			print_classes(&view->info);
		else if (!strcmp(key, "free_orders"))
			print_orders(&view->stats);
		else
			printf(" %s", json_object_get_string(value));
		if (counts_bytes(key) && json_object_get_uint64(value) >= 1024)
			printf(" (%s)",
			       size_label(json_object_get_uint64(value)).text);
		putchar('\n');
	}
}

static void print_clients(const struct pool_view *view)
{
	if (!view->client_count)
		return;
	printf("\n%7s %7s %-8s %11s %11s %12s %5s  %s\n", "CLIENT", "PID",
	       "USER", "USED_BYTES", "USED_BLOCKS", "CACHED_BYTES", "INBOX",
	       "NAME");
	for (size_t i = 0; i < view->client_count; i++) {
		const struct mempool_client_info *client = &view->clients[i];

		printf("%7llu %7u %-8s %11llu %11llu %12llu %5u  %s\n",
		       client->client, client->pid,
		       user_label(client->uid).text, client->used_bytes,
		       client->used_blocks, client->cached_bytes, client->inbox,
		       client->name[0] ? client->name : "-");
	}
}

static int stat_main(int argc, char **argv)
{
	bool json = wants_json(argc, argv);
	struct mempool *pool = observe_pool(operand(argc, argv));
	struct pool_view view;
	json_object *object;

	view_pool(pool, &view);
	mempool_close(pool);
	object = pool_json(&view);
	if (json) {
		json_object *list = put_array(object, "client_list");

		for (size_t i = 0; i < view.client_count; i++)
			append(list, client_json(&view.clients[i]));
		put_channels(object, &view);
		puts(json_text(object));
	} else {
		print_fields(&view, object);
		print_clients(&view);
		if (view.channel_count)
			putchar('\n');
		write_channels(stdout, &view, 0);
	}
	json_object_put(object);
	free_view(&view);
	return EXIT_SUCCESS;
}

const struct command stat_command = {
	.name = "stat",
	.summary =
		"Show a pool's settings and counters, and who holds how much",
	.usage = "[NAME] [--json]",
	.help = HELP_JSON,
	.options = options,
	.main = stat_main,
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
