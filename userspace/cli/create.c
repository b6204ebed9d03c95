// SPDX-License-Identifier: MIT
/* mempool create and mempool rm. */
#include <errno.h>
#include <fcntl.h>
#include <grp.h>
#include <string.h>

#include "cli.h"
#include "launch.h"

#define DEFAULT_SIZE (4 << 20)
/* Above the descriptors that a shell script names. */
#define HELD_FD 10

enum {
	OPT_MODE = OPT_OWN,
	OPT_GROUP,
	OPT_HUGE,
	OPT_LOCKED,
	OPT_SAME_ADDRESS,
	OPT_TRANSIENT,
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

/* An anonymous pool with no memory, which is otherwise what @config asks for. */
static struct mempool *make_likeness(const struct mempool_config *config)
{
	struct mempool_config empty = *config;

	empty.max = config_max(config);
	empty.size = 0;
	empty.flags &= ~(MEMPOOL_POOL_LOCKED | MEMPOOL_POOL_SAME_ADDRESS);
	return mempool_create(NULL, &empty, 0);
}

/* The least block depends on the pool's kind and classes, so try one. */
static void warn_of_quota(const char *name, const struct mempool_config *config)
{
	struct mempool *pool;

	if (!config->quota || config->quota >= MEMPOOL_MAX_RUN_SIZE)
		return;
	pool = make_likeness(config);
	if (pool && !mempool_alloc(pool, 1) && errno == EDQUOT)
		complain(
			"warning: nothing can be allocated in pool '%s': --quota is in bytes, and %llu is less than its smallest block",
			name, config->quota);
	mempool_close(pool);
}

static bool is_asked_for(const char *key, const struct mempool_config *config)
{
	if (!strcmp(key, "gid"))
		return config->flags & MEMPOOL_POOL_SET_GID;
	return strcmp(key, "name") != 0 && strcmp(key, "id") != 0 &&
	       strcmp(key, "uid") != 0 && strcmp(key, "address") != 0;
}

static void warn_of_differences(const char *name,
				const struct mempool_config *config)
{
	json_object *found = settings_of(
		mempool_open_flags(name, MEMPOOL_OPEN_OBSERVE), NULL);
	/* The kernel fills in and rounds the settings. */
	json_object *wanted =
		found ? settings_of(make_likeness(config), config) : NULL;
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

/**
 * struct request - what the user asks of mempool create
 * @name: the pool
 * @config: its settings
 * @program: what keeps a transient pool alive, or NULL
 * @if_missing: it may exist
 * @json: print it
 */
struct request {
	const char *name;
	struct mempool_config config;
	char **program;
	bool if_missing, json;
};

static void create_option(struct request *request, int option)
{
	struct mempool_config *config = &request->config;

	switch (option) {
	case OPT_MODE:
		config->mode = mode_option();
		break;
	case OPT_GROUP:
		config->gid = group_option();
		config->flags |= MEMPOOL_POOL_SET_GID;
		break;
	case OPT_HUGE:
		config->flags |= MEMPOOL_POOL_HUGE;
		break;
	case OPT_LOCKED:
		config->flags |= MEMPOOL_POOL_LOCKED;
		break;
	case OPT_SAME_ADDRESS:
		config->flags |= MEMPOOL_POOL_SAME_ADDRESS;
		break;
	case OPT_TRANSIENT:
		config->flags |= MEMPOOL_POOL_TRANSIENT;
		break;
	case OPT_IF_MISSING:
		request->if_missing = true;
		break;
	case OPT_JSON:
		request->json = true;
		break;
	default:
		config_option(option, config);
	}
}

static void read_request(struct request *request, int argc, char **argv)
{
	struct mempool_config *config = &request->config;
	bool sized = false;
	int option;

	while (next_option(argc, argv, &option)) {
		sized |= option == OPT_SIZE;
		create_option(request, option);
	}
	if (optind == argc)
		die_usage("the new pool needs a name");
	if (config->flags & MEMPOOL_POOL_TRANSIENT) {
		request->name = argv[optind];
		request->program = argv + optind + 1;
	} else {
		request->name = operand(argc, argv);
	}
	check_name(request->name, false);
	if (request->program && !request->program[0])
		die_usage(
			"a transient pool ends with its last client, so it needs a first one: add '-- PROGRAM', such as '-- bash'");

	if (!sized && config->max && config->max < DEFAULT_SIZE)
		config->size = config->max;
	else if (!sized)
		config->size = DEFAULT_SIZE;
	check_config(config);
	if (config->flags & MEMPOOL_POOL_HUGE &&
	    config->flags & MEMPOOL_POOL_ISOLATED)
		die_usage(
			"--huge and --isolated exclude each other: rights change page by page");
}

/* Returns NULL if the pool exists and may. */
static struct mempool *make_pool(const struct request *request)
{
	const struct mempool_config *config = &request->config;
	/* A pool that is made and then cannot be mapped would stay behind. */
	const char *why = lack_of_addresses(config_max(config));
	struct mempool *pool = NULL;

	if (!why)
		pool = mempool_create(request->name, config, MEMPOOL_OPEN_EXCL);
	if (pool) {
		warn_of_quota(request->name, config);
		return pool;
	}
	if (why || errno != EEXIST || !request->if_missing)
		die("cannot create pool '%s': %s", request->name,
		    why ?: explain_create(config, errno));
	warn_of_differences(request->name, config);
	return NULL;
}

/* Leave a descriptor of @pool open, for a program that is about to be run. */
static void pass_on(struct mempool *pool)
{
	if (fcntl(mempool_fd(pool), F_DUPFD, HELD_FD) < 0)
		die("cannot keep the pool open: %s", explain(errno));
}

static int create_main(int argc, char **argv)
{
	struct request request = { .config.argsz = sizeof(request.config) };
	struct mempool *pool;

	read_request(&request, argc, argv);
	pool = make_pool(&request);
	if (request.program) {
		pool = pool ?: join_pool(request.name, NULL);
		pass_on(pool);
	}
	if (request.json)
		print_pool(request.name, pool);
	else
		mempool_close(pool);
	if (!request.program)
		return EXIT_SUCCESS;
	fflush(stdout);
	return launch(request.program);
}

static const struct option create_options[] = {
	VALUE("size", OPT_SIZE),
	VALUE("max", OPT_MAX),
	VALUE("policy", OPT_POLICY),
	VALUE("fast-pools", OPT_FAST_POOLS),
	FLAG("isolated", OPT_ISOLATED),
	FLAG("huge", OPT_HUGE),
	FLAG("locked", OPT_LOCKED),
	FLAG("same-address", OPT_SAME_ADDRESS),
	FLAG("transient", OPT_TRANSIENT),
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
	.usage = "NAME [OPTION...] [--transient -- PROGRAM [ARGUMENT...]]",
	.help = "  --size SIZE        memory committed now and kept (4M)\n"
		HELP_MAX
		HELP_POLICY
		HELP_FAST_POOLS
		"  --isolated         let a client touch only the blocks it holds\n"
		"  --huge             use huge pages where they can be had\n"
		"  --locked           never swap its pages, within your ulimit -l\n"
		"  --same-address     map it at one address everywhere, so pointers work\n"
		"  --transient        run PROGRAM; end the pool with its last client\n"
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
			complain_of_pool("remove", argv[i], errno);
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
