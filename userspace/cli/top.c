// SPDX-License-Identifier: MIT
/*
 * mempool top. No pool stays open between samples, so watching keeps none of
 * them alive.
 */
#include <curses.h>
#include <errno.h>
#include <limits.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "cli.h"

/* Columns for a name at least, and for the figures after it. */
#define NAME_WIDTH 17
#define FIGURES_WIDTH 63
#define NS_PER_MS 1000000

enum {
	OPT_BATCH = OPT_OWN
};

struct sample {
	struct pool_view *pools;
	size_t count;
	uint64_t time;
};

/**
 * struct top - the options, and the two samples that rates come from
 * @name: the only pool to show, or NULL
 * @removed: that pool has lost its name, and is followed by its id
 * @interval: nanoseconds between samples
 * @limit: samples to show, or 0 for no end
 * @before: the older sample, empty at first
 * @now: the newer one
 */
struct top {
	const char *name;
	bool removed;
	uint64_t interval;
	uint64_t limit;
	struct sample before, now;
};

struct rates {
	double allocs, frees;
};

/* Returns NULL once the pool that was watched has ended. */
static struct mempool *observe_again(struct top *top)
{
	struct mempool *pool =
		mempool_open_flags(top->name, MEMPOOL_OPEN_OBSERVE);
	char by_id[MEMPOOL_NAME_SIZE];

	top->removed = !pool && errno == ENOENT;
	if (top->removed) {
		snprintf(by_id, sizeof(by_id), "@%llu",
			 top->now.pools->info.pool);
		pool = mempool_open_flags(by_id, MEMPOOL_OPEN_OBSERVE);
	}
	if (!pool && errno != ENOENT)
		die("cannot open pool '%s': %s", top->name, explain(errno));
	return pool;
}

/* Returns false, and says so, if there is nothing left to watch. */
static bool take_sample(struct top *top)
{
	struct sample next = { .count = 1 };

	if (top->name) {
		struct mempool *pool = top->now.count ? observe_again(top) :
							observe_pool(top->name);

		if (!pool) {
			complain("pool '%s' has ended", top->name);
			return false;
		}
		next.pools = need(malloc(sizeof(*next.pools)));
		view_pool(pool, next.pools);
		mempool_close(pool);
	} else {
		next.count = view_all_pools(&next.pools);
	}
	next.time = now_ns();
	free_views(top->before.pools, top->before.count);
	top->before = top->now;
	top->now = next;
	return true;
}

static int compare_pool(const void *left, const void *right)
{
	const struct pool_view *a = left, *b = right;

	return (a->info.pool > b->info.pool) - (a->info.pool < b->info.pool);
}

static const struct pool_view *earlier(const struct top *top,
				       const struct pool_view *pool)
{
	if (!top->before.count)
		return NULL;
	return bsearch(pool, top->before.pools, top->before.count,
		       sizeof(*pool), compare_pool);
}

static double rate(const struct top *top, uint64_t before, uint64_t now)
{
	/* Clients write part of the counts themselves, so they can go back. */
	if (!top->before.time || now < before)
		return 0;
	return (double)(now - before) * NS_PER_SECOND /
	       (top->now.time - top->before.time);
}

/* What the older sample lacks is new, so all its counts are recent. */
static struct rates pool_rates(const struct top *top,
			       const struct pool_view *pool)
{
	const struct pool_view *old = earlier(top, pool);

	return (struct rates){
		rate(top, old ? old->stats.allocs : 0, pool->stats.allocs),
		rate(top, old ? old->stats.frees : 0, pool->stats.frees),
	};
}

static struct rates client_rates(const struct top *top,
				 const struct pool_view *pool,
				 const struct mempool_client_info *client)
{
	const struct pool_view *old_pool = earlier(top, pool);
	const struct mempool_client_info *old =
		old_pool ? find_client(old_pool, client->client) : NULL;

	return (struct rates){
		rate(top, old ? old->allocs : 0, client->allocs),
		rate(top, old ? old->frees : 0, client->frees),
	};
}

static json_object *with_rates(json_object *object, struct rates rates)
{
	put_fraction(object, "allocs_per_second", rates.allocs);
	put_fraction(object, "frees_per_second", rates.frees);
	return object;
}

static void print_sample_json(const struct top *top)
{
	json_object *list = need(json_object_new_array());

	for (size_t i = 0; i < top->now.count; i++) {
		const struct pool_view *pool = &top->now.pools[i];
		json_object *object =
			with_rates(pool_json(pool), pool_rates(top, pool));
		json_object *clients = put_array(object, "client_list");

		for (size_t j = 0; j < pool->client_count; j++) {
			const struct mempool_client_info *client =
				&pool->clients[j];

			append(clients,
			       with_rates(client_json(client),
					  client_rates(top, pool, client)));
		}
		put_channels(object, pool);
		append(list, object);
	}
	print_json(list);
}

/* The column for names is as wide as they need, up to @most. */
static int name_width(const struct top *top, int most)
{
	int width = NAME_WIDTH, length;

	for (size_t i = 0; i < top->now.count; i++) {
		const struct pool_view *pool = &top->now.pools[i];

		length = strlen(pool->info.name);
		if (length > width && length <= most)
			width = length;
		for (size_t j = 0; j < pool->client_count; j++) {
			length =
				2 + strlen(client_label(pool,
							pool->clients[j].client)
						   .text);
			if (length > width && length <= most)
				width = length;
		}
	}
	return width;
}

/* Two names may differ anywhere, so one that is too long gets a line to itself. */
static void write_name(FILE *out, int indent, int width, const char *name)
{
	if (indent + (int)strlen(name) > width)
		fprintf(out, "%*s%s\n%*s", indent, "", name, width, "");
	else
		fprintf(out, "%*s%-*s", indent, "", width - indent, name);
}

/* The columns that pools and clients share. */
static void write_use(FILE *out, const struct top *top, uint64_t bytes,
		      uint64_t blocks, uint64_t cached, struct rates rates)
{
	fprintf(out, " %6s %7" PRIu64 " %6s", size_label(bytes).text, blocks,
		size_label(cached).text);
	/* One sample makes no rate. */
	if (top->before.time)
		fprintf(out, " %8.0f %8.0f", rates.allocs, rates.frees);
	else
		fprintf(out, " %8s %8s", "-", "-");
}

static void write_clients(FILE *out, const struct top *top,
			  const struct pool_view *pool, int width)
{
	const struct mempool_client_info **order = clients_by_use(pool);

	for (size_t i = 0; i < pool->client_count; i++) {
		const struct mempool_client_info *client = order[i];

		write_name(out, 2, width,
			   client_label(pool, client->client).text);
		fprintf(out, " %7u", client->pid);
		write_use(out, top, client->used_bytes, client->used_blocks,
			  client->cached_bytes,
			  client_rates(top, pool, client));
		fputc('\n', out);
	}
	free(order);
}

/* A line of totals, a line of headings, then each pool with its clients and channels. */
static void write_table(FILE *out, const struct top *top, int columns)
{
	int width = name_width(top, columns - FIGURES_WIDTH);
	uint64_t clients = 0, used = 0, resident = 0;

	for (size_t i = 0; i < top->now.count; i++) {
		clients += top->now.pools[i].stats.clients;
		used += top->now.pools[i].stats.used_bytes;
		resident += top->now.pools[i].stats.resident_bytes;
	}
	fprintf(out, "%zu pool%s, %" PRIu64 " client%s, %s used, %s resident",
		top->now.count, plural(top->now.count), clients,
		plural(clients), size_label(used).text,
		size_label(resident).text);
	if (top->removed)
		fprintf(out, "; removed: %s", top->name);
	fprintf(out, "\n%-*s %7s %6s %7s %6s %8s %8s %8s %5s\n", width,
		"POOL/CLIENT", "PID", "USED", "BLOCKS", "CACHED", "ALLOCS/S",
		"FREES/S", "RESIDENT", "FRAG");

	for (size_t i = 0; i < top->now.count; i++) {
		const struct pool_view *pool = &top->now.pools[i];
		const struct mempool_stats *stats = &pool->stats;

		write_name(out, 0, width, pool->info.name);
		fprintf(out, " %7s", "");
		write_use(out, top, stats->used_bytes, stats->used_blocks,
			  stats->cached_bytes, pool_rates(top, pool));
		fprintf(out, " %8s %4.0f%%\n",
			size_label(stats->resident_bytes).text,
			100 * fragmentation(stats));
		write_clients(out, top, pool, width);
		write_channels(out, pool, 2);
	}
}

static void run_batch(struct top *top, bool json)
{
	const struct timespec pause = {
		.tv_sec = top->interval / NS_PER_SECOND,
		.tv_nsec = top->interval % NS_PER_SECOND,
	};

	for (uint64_t shown = 0; !top->limit || shown < top->limit; shown++) {
		nanosleep(&pause, NULL);
		if (!take_sample(top))
			break;
		if (shown && !json)
			putchar('\n');
		if (json)
			print_sample_json(top);
		else
			write_table(stdout, top, INT_MAX);
		if (fflush(stdout))
			break;
	}
}

/* A line that is too long ends in '>', and never in half a number. */
static void draw_line(int y, const char *line)
{
	int length = COLS - 1;

	if ((int)strlen(line) <= COLS) {
		mvaddstr(y, 0, line);
		return;
	}
	while (length > 0 && line[length] != ' ')
		length--;
	mvaddnstr(y, 0, line, length > 2 ? length : COLS - 1);
	mvaddch(y, COLS - 1, '>');
}

/* Draw the table from row @first on, and return that row kept in range. */
static int draw(const struct top *top, int first)
{
	int rows = -2, room = LINES - 3, number = 0;
	char *table = NULL, *rest, *line;
	size_t size;
	FILE *out = need(open_memstream(&table, &size));

	write_table(out, top, COLS);
	if (fclose(out))
		die("out of memory");
	for (size_t i = 0; i < size; i++)
		rows += table[i] == '\n';
	if (first > rows - room)
		first = rows - room;
	if (first < 0)
		first = 0;

	erase();
	for (rest = table; (line = strsep(&rest, "\n")); number++) {
		int y = number < 2 ? number : number - first;

		if (number >= 2 && (y < 2 || y >= 2 + room))
			continue;
		draw_line(y, line);
		if (number == 1)
			mvchgat(y, 0, -1, A_REVERSE, 0, NULL);
		else if (number && line[0] != ' ')
			mvchgat(y, 0, -1, A_BOLD, 0, NULL);
	}
	mvaddnstr(LINES - 1, 0,
		  rows > room ? "q quits; arrows, PgUp and PgDn scroll" :
				"q quits",
		  COLS - 1);
	refresh();
	free(table);
	return first;
}

static int scroll_for(int key)
{
	switch (key) {
	case KEY_UP:
		return -1;
	case KEY_DOWN:
		return 1;
	case KEY_PPAGE:
		return 3 - LINES;
	case KEY_NPAGE:
		return LINES - 3;
	default:
		return 0;
	}
}

static void leave_screen(void)
{
	if (!isendwin())
		endwin();
}

static void run_screen(struct top *top)
{
	uint64_t shown = 0;
	int first = 0;

	if (!newterm(NULL, stdout, stdin))
		die("cannot drive the terminal '%s'; set TERM or pass --batch",
		    getenv("TERM") ?: "");
	before_message = leave_screen;
	cbreak();
	noecho();
	curs_set(0);
	keypad(stdscr, TRUE);

	for (;;) {
		uint64_t due = top->now.time + top->interval, time;
		int key;

		first = draw(top, first);
		time = now_ns();
		timeout(time < due ? (due - time) / NS_PER_MS + 1 : 0);
		key = getch();
		/* A terminal that has hung up answers at once, for ever. */
		if (key == 'q' || key == 'Q' || !isatty(STDIN_FILENO))
			break;
		first += scroll_for(key);
		if (now_ns() < due)
			continue;
		if (top->limit && shown++ == top->limit)
			break;
		if (!take_sample(top))
			break;
	}
	leave_screen();
}

static uint64_t interval_option(void)
{
	char *end;
	double seconds = strtod(optarg, &end);

	if (*end || !(seconds >= 0.01 && seconds <= 3600))
		die_usage(
			"--interval: '%s' is not a number of seconds from 0.01 to 3600",
			optarg);
	return seconds * NS_PER_SECOND;
}

static int top_main(int argc, char **argv)
{
	bool batch = !isatty(STDIN_FILENO) || !isatty(STDOUT_FILENO);
	struct top top = { .interval = NS_PER_SECOND };
	bool json = false;
	int option;

	while (next_option(argc, argv, &option)) {
		if (option == 'd')
			top.interval = interval_option();
		else if (option == 'n')
			top.limit = number_option("--count", 1, UINT32_MAX);
		else if (option == OPT_JSON)
			json = true;
		else
			batch = true;
	}
	top.name = operand(argc, argv);

	take_sample(&top);
	if (batch || json)
		run_batch(&top, json);
	else
		run_screen(&top);
	free_views(top.before.pools, top.before.count);
	free_views(top.now.pools, top.now.count);
	return EXIT_SUCCESS;
}

static const struct option options[] = {
	VALUE("interval", 'd'), VALUE("count", 'n'), FLAG("batch", OPT_BATCH),
	FLAG("json", OPT_JSON), FLAG("help", 'h'),   {},
};

const struct command top_command = {
	.name = "top",
	.summary = "Watch pools and their clients live",
	.usage = "[NAME] [OPTION...]",
	.help = "  -d, --interval S   seconds between samples (1)\n"
		"  -n, --count N      stop after N samples\n"
		"  --batch            print plain tables, as when not on a terminal\n"
		"  --json             print a line of JSON for each sample\n",
	.options = options,
	.main = top_main,
};
