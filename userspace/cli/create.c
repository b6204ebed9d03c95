// SPDX-License-Identifier: MIT
/* mempool create and mempool rm. */
#include <errno.h>
#include <grp.h>
#include <string.h>

#include "cli.h"

#define DEFAULT_SIZE (4 << 20)

enum {
	OPT_MODE = OPT_OWN,
	OPT_GROUP,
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
	free(view.clients);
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

	pool = mempool_create(name, &config, MEMPOOL_OPEN_EXCL);
	if (!pool && errno == EPERM && config.flags & MEMPOOL_POOL_SET_GID)
		die("cannot create pool '%s': no permission: you are not in the group %s",
		    name, group_label(config.gid).text);
	if (!pool && !(errno == EEXIST && if_missing))
		die("cannot create pool '%s': %s", name, explain(errno));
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
		"  --mode MODE        permission bits in octal, as for a file (0600)\n"
		"  --group GROUP      the pool's group, by name or number (yours)\n"
		"  --quota SIZE       how much one client may hold (no limit)\n"
		"  --if-missing       accept a pool that exists, whatever its settings\n"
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
