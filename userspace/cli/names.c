// SPDX-License-Identifier: MIT
/* mempool names: list the names of a pool's blocks, or remove some. */
#include <errno.h>
#include <string.h>

#include "cli.h"
#include "suggest.h"

enum {
	OPT_REMOVE = OPT_OWN
};

/* In the order of strcmp(). Returns false, with errno, if they cannot be read. */
static bool read_names(struct mempool *pool, struct mempool_name_info **names,
		       size_t *count)
{
	struct mempool_name_info info = {};

	*names = NULL;
	*count = 0;
	while (!mempool_next_name(pool, *count ? info.name : NULL, &info,
				  sizeof(info))) {
		*names = grow(*names, *count, sizeof(info));
		(*names)[(*count)++] = info;
	}
	return errno == ENOENT;
}

static bool is_claimed(const struct mempool_name_info *info)
{
	return info->name_flags & MEMPOOL_NAME_CLAIM;
}

/* By id: a pid of 0 may also mean another namespace. */
static bool has_ended(const struct pool_view *view,
		      const struct mempool_name_info *info)
{
	return !info->pid && !find_client(view, info->client);
}

static json_object *name_json(const struct pool_view *view,
			      const struct mempool_name_info *info)
{
	json_object *object = new_object();

	put_string(object, "name", info->name);
	put_number(object, "offset", is_claimed(info) ? 0 : info->offset);
	put_number(object, "size", info->size);
	put_number(object, "client", info->client);
	put_number(object, "pid", info->pid);
	put_number(object, "uid", info->uid);
	put_bool(object, "ended", has_ended(view, info));
	put_bool(object, "writable", info->name_flags & MEMPOOL_WRITABLE);
	put_bool(object, "transient",
		 info->name_flags & MEMPOOL_NAME_TRANSIENT);
	put_bool(object, "claimed", is_claimed(info));
	put_bool(object, "sealed", info->state & MEMPOOL_BLOCK_SEALED);
	put_bool(object, "kept", info->state & MEMPOOL_BLOCK_KEPT);
	return object;
}

static void print_name(const struct pool_view *view,
		       const struct mempool_name_info *info, int width)
{
	char offset[24] = "-", flags[64];

	if (!is_claimed(info))
		snprintf(offset, sizeof(offset), "%llu", info->offset);
	snprintf(flags, sizeof(flags), "%s%s%s%s%s",
		 info->name_flags & MEMPOOL_WRITABLE ? ",writable" : "",
		 info->name_flags & MEMPOOL_NAME_TRANSIENT ? ",transient" : "",
		 is_claimed(info) ? ",claimed" : "",
		 info->state & MEMPOOL_BLOCK_SEALED ? ",sealed" : "",
		 info->state & MEMPOOL_BLOCK_KEPT ? ",kept" : "");
	printf("%-*s %6s %10s %-8s %-18s %s", width, info->name,
	       is_claimed(info) ? "-" : size_label(info->size).text, offset,
	       user_label(info->uid).text, flags[0] ? flags + 1 : "-",
	       client_label(view, info->client).text);
	if (has_ended(view, info))
		fputs(", ended", stdout);
	else if (info->pid)
		printf(", pid %u", info->pid);
	putchar('\n');
}

static void print_names(const struct pool_view *view,
			const struct mempool_name_info *names, size_t count)
{
	int width = strlen("NAME");

	for (size_t i = 0; i < count; i++) {
		if ((int)strlen(names[i].name) > width)
			width = strlen(names[i].name);
	}
	printf("%-*s %6s %10s %-8s %-18s %s\n", width, "NAME", "SIZE", "OFFSET",
	       "USER", "FLAGS", "PUBLISHER");
	for (size_t i = 0; i < count; i++)
		print_name(view, &names[i], width);
}

static void list_names(const char *pool_name, bool json)
{
	struct mempool *pool = observe_pool(pool_name);
	struct mempool_name_info *names;
	struct pool_view view;
	size_t count;

	if (!read_names(pool, &names, &count))
		die("cannot list the names in pool '%s': %s", pool_name,
		    explain(errno));
	view_pool(pool, &view);
	mempool_close(pool);
	if (json) {
		json_object *list = need(json_object_new_array());

		for (size_t i = 0; i < count; i++)
			append(list, name_json(&view, &names[i]));
		print_json(list);
	} else {
		print_names(&view, names, count);
	}
	free_view(&view);
	free(names);
}

static void complain_of_name(struct mempool *pool, const char *name, int error)
{
	struct suggestion suggestion = { .typed = name };
	struct mempool_name_info *names;
	size_t count;

	if (error != ENOENT) {
		complain(
			"cannot remove name '%s': %s", name,
			error == EPERM ?
				"no permission: only its publisher's user, the pool's owner or root may do that" :
				explain(error));
		return;
	}
	read_names(pool, &names, &count);
	for (size_t i = 0; i < count; i++)
		suggest(&suggestion, names[i].name);
	free(names);
	complain("cannot remove name '%s': the pool has no such name%s", name,
		 did_you_mean(&suggestion, "").text);
}

static int remove_names(const char *pool_name, char **names, size_t count,
			bool json)
{
	struct mempool *pool = join_pool(pool_name, NULL);
	json_object *list = need(json_object_new_array());
	int status = EXIT_SUCCESS;

	for (size_t i = 0; i < count; i++) {
		json_object *entry = append(list, new_object());
		bool removed = !mempool_unpublish(pool, names[i]);

		if (!removed) {
			complain_of_name(pool, names[i], errno);
			status = EXIT_FAILURE;
		}
		put_string(entry, "name", names[i]);
		put_bool(entry, "removed", removed);
	}
	mempool_close(pool);
	if (json)
		puts(json_text(list));
	json_object_put(list);
	return status;
}

static int names_main(int argc, char **argv)
{
	int option, status = EXIT_SUCCESS;
	char **doomed = NULL;
	const char *pool;
	bool json = false;
	size_t count = 0;

	while (next_option(argc, argv, &option)) {
		json |= option == OPT_JSON;
		if (option != OPT_REMOVE)
			continue;
		check_name(optarg, false);
		doomed = grow(doomed, count, sizeof(*doomed));
		doomed[count++] = optarg;
	}
	if (optind + 1 < argc)
		die_usage(
			"unexpected argument '%s'; to remove names, put --remove before each",
			argv[optind + 1]);
	pool = operand(argc, argv) ?: MEMPOOL_DEFAULT_NAME;
	if (count)
		status = remove_names(pool, doomed, count, json);
	else
		list_names(pool, json);
	free(doomed);
	return status;
}

static const struct option options[] = {
	VALUE("remove", OPT_REMOVE),
	FLAG("json", OPT_JSON),
	FLAG("help", 'h'),
	{},
};

const struct command names_command = {
	.name = "names",
	.summary =
		"List the names that blocks are published under, or remove some",
	.usage = "[POOL] [--remove NAME]... [--json]",
	.help = "  --remove NAME      remove it; its block goes with its last holder\n" HELP_JSON,
	.options = options,
	.main = names_main,
};
