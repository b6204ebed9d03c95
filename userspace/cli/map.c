// SPDX-License-Identifier: MIT
/* mempool map: read a pool's ranges, and list them or have them drawn. */
#include <errno.h>
#include <string.h>

#include "chart.h"

enum {
	OPT_SVG = OPT_OWN
};

static int keep_range(const struct mempool_block *range, void *arg)
{
	struct chart *chart = arg;

	chart->ranges = grow(chart->ranges, chart->count, sizeof(*range));
	chart->ranges[chart->count++] = *range;
	return 0;
}

void chart_read(struct mempool *pool, struct chart *chart)
{
	*chart = (struct chart){};
	if (mempool_walk(pool, keep_range, chart))
		die("cannot read the pool's map: %s", explain(errno));
	view_pool(pool, &chart->view);
}

void chart_free(struct chart *chart)
{
	free(chart->ranges);
	free_view(&chart->view);
}

static const char *state_name(const struct mempool_block *range)
{
	if (range->state & MEMPOOL_BLOCK_USED)
		return "used";
	return range->state & MEMPOOL_BLOCK_CACHED ? "cached" : "free";
}

static void print_holder(const struct chart *chart,
			 const struct mempool_block *range)
{
	const struct mempool_client_info *client =
		find_client(&chart->view, range->client);

	if (range->client)
		printf(" client %llu", range->client);
	if (client && client->name[0])
		printf(" %s", client->name);
	if (client && client->pid)
		printf(" (pid %u)", client->pid);
	if (range->state & MEMPOOL_BLOCK_KEPT)
		fputs(" kept", stdout);
	if (range->state & MEMPOOL_BLOCK_PUBLISHED)
		fputs(" published", stdout);
	if (range->state & MEMPOOL_BLOCK_SEALED)
		fputs(" sealed", stdout);
	if (range->state & MEMPOOL_BLOCK_CHANNEL)
		fputs(" channel", stdout);
	if (range->holders > 1)
		printf(", %u holders", range->holders);
	if (!range->client && !range->holders)
		fputs(" -", stdout);
}

static void list_ranges(const struct chart *chart)
{
	printf("\n%13s %13s %-6s %10s HOLDER\n", "OFFSET", "SIZE", "STATE",
	       "CLASS_SIZE");
	for (size_t i = 0; i < chart->count; i++) {
		const struct mempool_block *range = &chart->ranges[i];

		printf("%13llu %13llu %-6s %10u", range->offset, range->size,
		       state_name(range), range->class_size);
		print_holder(chart, range);
		putchar('\n');
	}
}

static json_object *range_json(const struct mempool_block *range)
{
	json_object *object = new_object();

	put_number(object, "offset", range->offset);
	put_number(object, "size", range->size);
	put_string(object, "state", state_name(range));
	put_number(object, "class_size", range->class_size);
	put_number(object, "client", range->client);
	put_number(object, "holders", range->holders);
	put_bool(object, "sealed", range->state & MEMPOOL_BLOCK_SEALED);
	put_bool(object, "kept", range->state & MEMPOOL_BLOCK_KEPT);
	put_bool(object, "published", range->state & MEMPOOL_BLOCK_PUBLISHED);
	put_bool(object, "channel", range->state & MEMPOOL_BLOCK_CHANNEL);
	return object;
}

/* One range at a time: a tree of a million would take over a gigabyte. */
static void print_chart_json(const struct chart *chart)
{
	json_object *object = pool_json(&chart->view);
	json_object *clients = put_array(object, "client_list");
	const char *head;

	for (size_t i = 0; i < chart->view.client_count; i++)
		append(clients, client_json(&chart->view.clients[i]));
	put_channels(object, &chart->view);
	put_array(object, "ranges");
	head = json_text(object);
	fwrite(head, 1, strlen(head) - strlen("]}"), stdout);
	json_object_put(object);

	for (size_t i = 0; i < chart->count; i++) {
		object = range_json(&chart->ranges[i]);
		printf("%s%s", i ? "," : "", json_text(object));
		json_object_put(object);
	}
	puts("]}");
}

static int map_main(int argc, char **argv)
{
	struct mempool *pool;
	struct chart chart;
	int option, form = 0;

	while (next_option(argc, argv, &option)) {
		if (form && form != option)
			die_usage("choose one of -v, --svg and --json");
		form = option;
	}
	pool = observe_pool(operand(argc, argv));
	chart_read(pool, &chart);
	mempool_close(pool);

	if (form == OPT_JSON) {
		print_chart_json(&chart);
	} else if (form == OPT_SVG) {
		chart_svg(&chart, stdout);
	} else {
		printf("pool %s: %s, max %s\n", chart.view.info.name,
		       policy_name(chart.view.info.policy),
		       size_label(chart.view.info.max).text);
		chart_print(&chart, channel_lines(&chart.view));
		write_channels(stdout, &chart.view, 0);
		if (form == 'v')
			list_ranges(&chart);
	}
	chart_free(&chart);
	return EXIT_SUCCESS;
}

static const struct option options[] = {
	FLAG("verbose", 'v'),
	FLAG("svg", OPT_SVG),
	FLAG("json", OPT_JSON),
	FLAG("help", 'h'),
	{},
};

/* clang-format off */
const struct command map_command = {
	.name = "map",
	.summary = "Draw a pool's used and free blocks",
	.usage = "[NAME] [-v | --svg | --json]",
	.help = "  -v, --verbose      also list each range's offset, size and holder\n"
		"  --svg              print a picture, coloured by holder\n"
		HELP_JSON,
	.options = options,
	.main = map_main,
};
/* clang-format on */
