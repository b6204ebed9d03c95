// SPDX-License-Identifier: MIT
/* mempool create and mempool rm. */
#include <errno.h>
#include <grp.h>
#include <string.h>

#include "cli.h"

#define DEFAULT_SIZE (4 << 20)
#define DEFAULT_MAX (1 << 30)

enum {
	OPT_MODE = OPT_OWN,
	OPT_GROUP,
	OPT_HUGE,
	OPT_LOCKED,
	OPT_IF_MISSING
};

static uint32_t mode_option(void)
{
	unsigned long mode = strtoul(optarg, NULL, 8);

	/* The kernel would take 0 to mean its default. */
	if (optarg[strspn(optarg, "01234567")] || !mode || mode > 0777)
		die_usage(
			"--mode: '%s' is not an octal mode from 1 to 0777, such as 0660",
			optarg);
	return mode;
}

static uint32_t group_option(void)
{
	const struct group *group = getgrnam(optarg);

	if (group)
		return group->gr_gid;
	if (optarg[strspn(optarg, "0123456789")])
		die_usage("--group: there is no group '%s'", optarg);
	return number_option("--group", 0, UINT32_MAX - 1);
}

/* Closes @made, which is NULL if the pool was there already. */
static void print_pool(const char *name, struct mempool *made)
{
	struct pool_view view;
	struct mempool *pool;

	/* By descriptor: the mode may shut out even the pool's owner. */
	pool = made ? mempool_open_fd(mempool_fd(made), MEMPOOL_OPEN_OBSERVE) :
		      observe_pool(name);
	if (!pool)
		die("made pool '%s', but cannot read it: %s", name,
		    explain(errno));
	mempool_close(made);
	view_pool(pool, &view);
	mempool_close(pool);
	print_json(pool_json(&view));
	free_view(&view);
}

/* Closes @pool. Returns its settings as JSON, or NULL if it is NULL. */
static json_object *settings_of(struct mempool *pool,
				const struct mempool_config *wanted)
{
	struct mempool_info info;
	json_object *object;

	if (!pool)
		return NULL;
	if (mempool_get_info(pool, &info, sizeof(info)))
		die("cannot read the pool's settings: %s", explain(errno));
	mempool_close(pool);
	if (wanted) {
		uint64_t unit = wanted->flags & MEMPOOL_POOL_HUGE ?
					MEMPOOL_HUGE_PAGE :
					info.page_size;

		info.size = (wanted->size + unit - 1) & -unit;
		info.pool_flags |= wanted->flags;
	}
	object = new_object();
	put_settings(object, &info);
	return object;
}

/* The kernel fills in and rounds the settings, so an empty pool shows them. */
static json_object *wanted_settings(const struct mempool_config *config)
{
	struct mempool_config empty = *config;

	if (!empty.max)
		empty.max = empty.size > DEFAULT_MAX ? empty.size : DEFAULT_MAX;
	empty.size = 0;
	empty.flags &= ~MEMPOOL_POOL_LOCKED;
	return settings_of(mempool_create(NULL, &empty, 0), config);
}

static bool is_asked_for(const char *key, const struct mempool_config *config)
{
	if (!strcmp(key, "gid"))
		return config->flags & MEMPOOL_POOL_SET_GID;
	return strcmp(key, "name") != 0 && strcmp(key, "id") != 0 &&
	       strcmp(key, "uid") != 0;
}

static void warn_of_differences(const char *name,
				const struct mempool_config *config)
{
	json_object *found = settings_of(
		mempool_open_flags(name, MEMPOOL_OPEN_OBSERVE), NULL);
	json_object *wanted = found ? wanted_settings(config) : NULL;
	struct json_object_iterator at, end;

	if (!wanted) {
		complain(
			"pool '%s' exists, but its settings cannot be compared: %s",
			name, explain(errno));
		json_object_put(found);
		return;
	}
	at = json_object_iter_begin(wanted);
	end = json_object_iter_end(wanted);
	for (; !json_object_iter_equal(&at, &end); json_object_iter_next(&at)) {
		const char *key = json_object_iter_peek_name(&at);
		json_object *want = json_object_iter_peek_value(&at);
		json_object *have = json_object_object_get(found, key);

		if (!is_asked_for(key, config) || json_object_equal(have, want))
			continue;
		if (json_object_is_type(want, json_type_array))
			complain("pool '%s' exists with other %s", name, key);
		else
			complain("pool '%s' exists with %s %s, not %s", name,
				 key, json_object_get_string(have),
				 json_object_get_string(want));
	}
	json_object_put(found);
	json_object_put(wanted);
}

static int create_main(int argc, char **argv)
{
	struct mempool_config config = { .argsz = sizeof(config) };
	bool sized = false, if_missing = false, json = false;
	struct mempool *pool;
	const char *name;
	int option;

	while (next_option(argc, argv, &option)) {
		sized |= option == OPT_SIZE;
		if (option == OPT_MODE) {
			config.mode = mode_option();
		} else if (option == OPT_GROUP) {
			config.gid = group_option();
			config.flags |= MEMPOOL_POOL_SET_GID;
		} else if (option == OPT_HUGE) {
			config.flags |= MEMPOOL_POOL_HUGE;
		} else if (option == OPT_LOCKED) {
			config.flags |= MEMPOOL_POOL_LOCKED;
		} else if (option == OPT_IF_MISSING) {
			if_missing = true;
		} else if (option == OPT_JSON) {
			json = true;
		} else {
			config_option(option, &config);
		}
	}
	name = operand(argc, argv);
	if (!name)
		die_usage("the new pool needs a name");
	check_name(name, false);
	if (!sized && config.max && config.max < DEFAULT_SIZE)
		config.size = config.max;
	else if (!sized)
		config.size = DEFAULT_SIZE;
	check_config(&config);
	if (config.flags & MEMPOOL_POOL_HUGE &&
	    config.flags & MEMPOOL_POOL_ISOLATED)
		die_usage(
			"--huge and --isolated exclude each other: rights change page by page");

	pool = mempool_create(name, &config, MEMPOOL_OPEN_EXCL);
	if (!pool && errno == EPERM && config.flags & MEMPOOL_POOL_SET_GID)
		die("cannot create pool '%s': no permission: you are not in the group %s",
		    name, group_label(config.gid).text);
	if (!pool && config.flags & MEMPOOL_POOL_LOCKED &&
	    (errno == EPERM || errno == ENOMEM))
		die("cannot create pool '%s': its size is more memory than you may lock (ulimit -l), or than is free",
		    name);
	if (!pool && !(errno == EEXIST && if_missing))
		die("cannot create pool '%s': %s", name, explain(errno));
	if (!pool)
		warn_of_differences(name, &config);
	if (json)
		print_pool(name, pool);
	else
		mempool_close(pool);
	return EXIT_SUCCESS;
}

static const struct option create_options[] = {
	VALUE("size", OPT_SIZE),
	VALUE("max", OPT_MAX),
	VALUE("policy", OPT_POLICY),
	VALUE("fast-pools", OPT_FAST_POOLS),
	FLAG("isolated", OPT_ISOLATED),
	FLAG("huge", OPT_HUGE),
	FLAG("locked", OPT_LOCKED),
	VALUE("mode", OPT_MODE),
	VALUE("group", OPT_GROUP),
	VALUE("quota", OPT_QUOTA),
	FLAG("if-missing", OPT_IF_MISSING),
	FLAG("json", OPT_JSON),
	FLAG("help", 'h'),
	{},
};

/* clang-format off */
const struct command create_command = {
	.name = "create",
	.summary = "Make a named pool, which stays until it is removed",
	.usage = "NAME [OPTION...]",
	.help = "  --size SIZE        memory committed now and kept (4M)\n"
		HELP_MAX
		HELP_POLICY
		HELP_FAST_POOLS
		"  --isolated         let a client touch only the blocks it holds\n"
		"  --huge             use huge pages where they can be had\n"
		"  --locked           never swap its pages, within your ulimit -l\n"
		"  --mode MODE        permission bits in octal, as for a file (0600)\n"
		"  --group GROUP      the pool's group, by name or number (yours)\n"
		"  --quota SIZE       how much one client may hold (no limit)\n"
		"  --if-missing       accept a pool that exists, and say how it differs\n"
		HELP_JSON,
	.options = create_options,
	.main = create_main,
};
/* clang-format on */

static int rm_main(int argc, char **argv)
{
	int option, status = EXIT_SUCCESS;
	bool force = false, json = false;
	json_object *list;

	while (next_option(argc, argv, &option)) {
		force |= option == 'f';
		json |= option == OPT_JSON;
	}
	if (optind == argc)
		die_usage("name the pool to remove");
	for (int i = optind; i < argc; i++)
		check_name(argv[i], false);

	list = need(json_object_new_array());
	for (int i = optind; i < argc; i++) {
		json_object *entry = append(list, new_object());
		bool removed = !mempool_remove(argv[i]);

		if (!removed && !(force && errno == ENOENT)) {
			complain("cannot remove pool '%s': %s", argv[i],
				 explain(errno));
			status = EXIT_FAILURE;
		}
		put_string(entry, "name", argv[i]);
		put_bool(entry, "removed", removed);
	}
	if (json)
		puts(json_text(list));
	json_object_put(list);
	return status;
}

static const struct option rm_options[] = {
	FLAG("force", 'f'),
	FLAG("json", OPT_JSON),
	FLAG("help", 'h'),
	{},
};

const struct command rm_command = {
	.name = "rm",
	.summary = "Remove a pool's name; its clients carry on",
	.usage = "[-f] [--json] NAME...",
	.help = "  -f, --force        accept a pool that does not exist\n" HELP_JSON,
	.options = rm_options,
	.main = rm_main,
};
