// SPDX-License-Identifier: MIT
/*
 * mempool stat. It opens with answers for a person, in lines that start with a
 * capital or a blank, so that no script takes one for a key.
 */
#include <stdarg.h>
#include <string.h>

#include "cli.h"

/* A longer list of classes is shown by its ends. */
#define CLASSES_SHOWN 12
#define HOLDERS_SHOWN 3
#define TROUBLES_SHOWN 8
#define NEARLY_FULL 0.9

/* One answer, which may take several lines. */
struct answer {
	const char *heading;
	size_t lines, most;
};

static PRINTF_LIKE(2, 3) void say(struct answer *answer, const char *format,
				  ...)
{
	va_list args;

	if (answer->most && answer->lines >= answer->most) {
		answer->lines++;
		return;
	}
	printf("%-9s", answer->lines++ ? "" : answer->heading);
	va_start(args, format);
	vprintf(format, args);
	va_end(args);
	putchar('\n');
}

static size_t say_identity(const struct mempool_info *info)
{
	struct answer answer = { .heading = "Pool:" };

	say(&answer, "%s (%s:%s %04o, %s%s)", info->name,
	    user_label(info->uid).text, group_label(info->gid).text, info->mode,
	    policy_name(info->policy), flags_label(info, ", ").text);
	if (info->pool_flags & MEMPOOL_POOL_SAME_ADDRESS)
		say(&answer, "at %#llx in every client", info->address);
	return answer.lines;
}

static size_t say_fullness(const struct pool_view *view)
{
	const struct mempool_stats *stats = &view->stats;
	struct answer answer = { .heading = "Full:" };

	say(&answer, "%s: %s of %s, in %llu block%s",
	    percent_label(stats->used_bytes, view->info.max).text,
	    size_label(stats->used_bytes).text, size_label(view->info.max).text,
	    stats->used_blocks, plural(stats->used_blocks));
	say(&answer, "%s cached, %s resident; the largest free range is %s",
	    size_label(stats->cached_bytes).text,
	    size_label(stats->resident_bytes).text,
	    size_label(stats->largest_free_bytes).text);
	return answer.lines;
}

static size_t say_holders(const struct pool_view *view)
{
	const struct mempool_client_info **order = clients_by_use(view);
	const struct mempool_stats *stats = &view->stats;
	struct answer answer = { .heading = "Held by:" };
	size_t holders = 0, idle;
	uint64_t rest = 0;

	for (; holders < view->client_count && order[holders]->used_blocks;
	     holders++) {
		const struct mempool_client_info *client = order[holders];

		if (holders >= HOLDERS_SHOWN)
			rest += client->used_bytes;
		else
			say(&answer, "%s, pid %u: %s in %llu block%s",
			    client_label(view, client->client).text,
			    client->pid, size_label(client->used_bytes).text,
			    client->used_blocks, plural(client->used_blocks));
	}
	free(order);
	if (holders > HOLDERS_SHOWN)
		say(&answer, "%zu more client%s: %s", holders - HOLDERS_SHOWN,
		    plural(holders - HOLDERS_SHOWN), size_label(rest).text);
	if (stats->kept_blocks)
		say(&answer, "the pool itself: %llu kept block%s",
		    stats->kept_blocks, plural(stats->kept_blocks));
	if (stats->names)
		say(&answer, "%llu published name%s", stats->names,
		    plural(stats->names));
	/* A message outlives its sender, and counts for no receiver. */
	if (!answer.lines)
		say(&answer, stats->used_blocks && view->channel_count ?
				     "channels, for senders that have ended" :
				     "nobody");
	idle = view->client_count - holders;
	if (idle)
		say(&answer, "%zu client%s nothing", idle,
		    idle == 1 ? " holds" : "s hold");
	return answer.lines;
}

static void say_client_trouble(struct answer *answer,
			       const struct pool_view *view,
			       const struct mempool_client_info *client)
{
	uint64_t quota = view->info.quota;

	if (client->inbox_depth && client->inbox >= client->inbox_depth)
		say(answer, "%s has a full inbox, of %u",
		    client_label(view, client->client).text, client->inbox);
	if (quota && client->used_bytes >= NEARLY_FULL * quota)
		say(answer, "%s holds %s of the %s that it may",
		    client_label(view, client->client).text,
		    size_label(client->used_bytes).text,
		    size_label(quota).text);
}

static void say_channel_trouble(struct answer *answer,
				const struct pool_view *view,
				const struct channel_view *channel)
{
	for (size_t i = 0; i < channel->member_count; i++) {
		const struct mempool_member_info *member = &channel->members[i];

		/* With several senders, each has a queue of that depth. */
		if (member->member_flags == MEMPOOL_CHANNEL_RECEIVE &&
		    member->waiting >= member->depth)
			say(answer, "%s %s channel %s: %llu message%s unread",
			    client_label(view, member->client).text,
			    channel->info.senders == 1 ? "holds up" :
							 "is behind in",
			    channel->info.name, member->waiting,
			    plural(member->waiting));
	}
	if (channel->info.dropped)
		say(answer, "channel %s has dropped %llu message%s",
		    channel->info.name, channel->info.dropped,
		    plural(channel->info.dropped));
}

static size_t say_trouble(const struct pool_view *view)
{
	struct answer answer = { .heading = "Trouble:",
				 .most = TROUBLES_SHOWN };
	const struct mempool_stats *stats = &view->stats;

	if (stats->used_bytes >= NEARLY_FULL * view->info.max)
		say(&answer, "the pool is %sfull",
		    stats->used_bytes < view->info.max ? "nearly " : "");
	if (stats->failures)
		say(&answer, "%llu allocation%s found no room so far",
		    stats->failures, plural(stats->failures));
	if (stats->refused_frees)
		say(&answer,
		    "%llu free%s refused so far: twice, or of another's block",
		    stats->refused_frees, plural(stats->refused_frees));
	for (size_t i = 0; i < view->channel_count; i++)
		say_channel_trouble(&answer, view, &view->channels[i]);
	for (size_t i = 0; i < view->client_count; i++)
		say_client_trouble(&answer, view, &view->clients[i]);
	if (!answer.lines)
		say(&answer, "none");
	if (answer.lines <= answer.most)
		return answer.lines;
	printf("%9sand %zu more\n", "", answer.lines - answer.most);
	return answer.most + 1;
}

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
		else if (!strcmp(key, "address"))
			printf(" %#llx", view->info.address);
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

static void print_text(const struct pool_view *view, json_object *object,
		       bool verbose)
{
	size_t rows = terminal_size().ws_row, lines = say_identity(&view->info);

	lines += say_fullness(view);
	lines += say_holders(view);
	lines += say_trouble(view);
	/* With the headings, the blank lines and the prompt that follows. */
	lines += json_object_object_length(object) + view->client_count +
		 channel_lines(view) + 5;
	if (!verbose && rows && lines > rows) {
		printf("%-9s%s\n", "Details:",
		       "add -v for every setting, counter, client and channel");
		return;
	}
	puts("Details:");
	print_fields(view, object);
	print_clients(view);
	if (view->channel_count)
		putchar('\n');
	write_channels(stdout, view, 0);
}

static int stat_main(int argc, char **argv)
{
	bool json = false, verbose = false;
	struct pool_view view;
	struct mempool *pool;
	json_object *object;
	int option;

	while (next_option(argc, argv, &option)) {
		json |= option == OPT_JSON;
		verbose |= option == 'v';
	}
	pool = observe_pool(operand(argc, argv));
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
		print_text(&view, object, verbose);
	}
	json_object_put(object);
	free_view(&view);
	return EXIT_SUCCESS;
}

static const struct option options[] = {
	FLAG("verbose", 'v'),
	FLAG("json", OPT_JSON),
	FLAG("help", 'h'),
	{},
};

const struct command stat_command = {
	.name = "stat",
	.summary = "Show how full a pool is, who holds it, and any trouble",
	.usage = "[NAME] [-v | --json]",
	.help = "  -v, --verbose      print the details even if they overflow the screen\n" HELP_JSON,
	.options = options,
	.main = stat_main,
};
