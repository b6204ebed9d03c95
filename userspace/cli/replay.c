// SPDX-License-Identifier: MIT
/*
 * mempool replay. The trace is read once, so it may be a pipe, and each line is
 * applied to one pool for each policy. Only live blocks are remembered.
 */
#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "cli.h"
#include "table.h"
#include "text.h"
#include "trace.h"

enum {
	OPT_OFFSETS = OPT_OWN
};

struct block {
	uint64_t id;
	uint64_t size;
	void *address[POLICY_COUNT];
};

/* One policy's pool, and the highest end of a block in it so far. */
struct lane {
	uint32_t policy;
	struct mempool *pool;
	uint64_t span;
};

struct replay {
	const char *path;
	struct text *text;
	struct lane lanes[POLICY_COUNT];
	size_t lane_count;
	struct table blocks;
	uint64_t operations, live_bytes, peak_live_bytes;
	bool offsets;
};

static _Noreturn void die_at(const struct replay *replay, const char *subject,
			     const char *problem)
{
	die("%s: line %" PRIu64 ": '%.60s': %s", replay->path,
	    text_line(replay->text), subject, problem);
}

/* Returns 0, or -1 with errno. */
static int apply(struct lane *lane, const struct trace_op *op, void **address)
{
	size_t size = op->size < SIZE_MAX ? op->size : SIZE_MAX;
	uint64_t end;

	if (op->kind == TRACE_FREE)
		return mempool_free(lane->pool, *address);
	if (op->kind == TRACE_REALLOC)
		*address = mempool_realloc(lane->pool, *address, size);
	else if (op->alignment > MEMPOOL_MAX_ALIGN)
		*address = mempool_aligned_alloc(lane->pool, MEMPOOL_MAX_ALIGN,
						 size);
	else if (op->alignment)
		*address =
			mempool_aligned_alloc(lane->pool, op->alignment, size);
	else
		*address = mempool_alloc(lane->pool, size);
	if (!*address)
		return -1;

	end = mempool_offset(lane->pool, *address) + size;
	if (end > lane->span)
		lane->span = end;
	return 0;
}

static void replay_line(struct replay *replay, const char *line)
{
	struct trace_op op;
	const char *problem = trace_parse(line, &op);
	struct block *block;

	if (problem)
		die_at(replay, line, problem);
	if (op.kind == TRACE_ALLOC)
		block = table_add(&replay->blocks, op.id, sizeof(*block));
	else
		block = table_find(&replay->blocks, op.id);
	if (!block)
		die_at(replay, line,
		       op.kind == TRACE_ALLOC ? "that ID is already live" :
						"that ID is not live");

	for (size_t i = 0; i < replay->lane_count; i++) {
		struct lane *lane = &replay->lanes[i];
		char why[EXPLANATION_SIZE + 16];

		if (!apply(lane, &op, &block->address[i]))
			continue;
		snprintf(why, sizeof(why), "%s: %s", policy_name(lane->policy),
			 explain_alloc(lane->pool, op.size, errno));
		die_at(replay, line, why);
	}
	if (replay->offsets && op.kind == TRACE_ALLOC)
		printf("%" PRIu64 "\n", mempool_offset(replay->lanes[0].pool,
						       block->address[0]));

	replay->operations++;
	replay->live_bytes += op.size - block->size;
	if (replay->live_bytes > replay->peak_live_bytes)
		replay->peak_live_bytes = replay->live_bytes;
	block->size = op.size;
	if (op.kind == TRACE_FREE)
		table_remove(&replay->blocks, block);
}

static void replay_file(struct replay *replay, int fd)
{
	const char *line;

	replay->text = need(text_open(fd));
	while ((line = text_read(replay->text))) {
		if (*line)
			replay_line(replay, line);
	}
	if (text_problem(replay->text))
		die("%s: line %" PRIu64 ": %s", replay->path,
		    text_line(replay->text), text_problem(replay->text));
	if (!replay->operations)
		die("%s: the trace is empty", replay->path);
	text_close(replay->text);
}

static uint64_t footprint(const struct lane *lane)
{
	struct mempool_stats stats;

	if (mempool_get_stats(lane->pool, &stats, sizeof(stats)))
		die("cannot read the pool's state: %s", explain(errno));
	return stats.peak_footprint_bytes;
}

static double ratio(const struct replay *replay, uint64_t bytes)
{
	return bytes ? (double)replay->peak_live_bytes / bytes : 0;
}

static void print_table(const struct replay *replay)
{
	printf("%" PRIu64 " operation%s\n", replay->operations,
	       plural(replay->operations));
	printf("%-9s %15s %20s %6s %12s\n", "POLICY", "PEAK_LIVE_BYTES",
	       "PEAK_FOOTPRINT_BYTES", "RATIO", "SPAN_BYTES");
	for (size_t i = 0; i < replay->lane_count; i++) {
		const struct lane *lane = &replay->lanes[i];
		uint64_t bytes = footprint(lane);

		printf("%-9s %15" PRIu64 " %20" PRIu64 " %6.3f %12" PRIu64 "\n",
		       policy_name(lane->policy), replay->peak_live_bytes,
		       bytes, ratio(replay, bytes), lane->span);
	}
}

static void print_result_json(const struct replay *replay)
{
	json_object *object = new_object(), *list;

	put_number(object, "operations", replay->operations);
	list = put_array(object, "policies");
	for (size_t i = 0; i < replay->lane_count; i++) {
		const struct lane *lane = &replay->lanes[i];
		json_object *entry = append(list, new_object());
		uint64_t bytes = footprint(lane);

		put_string(entry, "policy", policy_name(lane->policy));
		put_number(entry, "peak_live_bytes", replay->peak_live_bytes);
		put_number(entry, "peak_footprint_bytes", bytes);
		put_fraction(entry, "ratio", ratio(replay, bytes));
		put_number(entry, "span_bytes", lane->span);
	}
	print_json(object);
}

static int open_trace(struct replay *replay)
{
	int fd;

	if (!replay->path)
		die_usage("name a trace, or - for standard input");
	if (!strcmp(replay->path, "-")) {
		replay->path = "standard input";
		return STDIN_FILENO;
	}
	fd = open(replay->path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		die("cannot open '%s': %s", replay->path, strerror(errno));
	return fd;
}

static int replay_main(int argc, char **argv)
{
	struct mempool_config config = { .argsz = sizeof(config) };
	struct replay replay = {};
	unsigned int chosen = 0;
	bool json = false;
	int option, fd;

	while (next_option(argc, argv, &option)) {
		if (option == OPT_JSON)
			json = true;
		else if (option == OPT_OFFSETS)
			replay.offsets = true;
		else
			config_option(option, &config);
		if (option == OPT_POLICY)
			chosen |= 1U << config.policy;
	}
	if (replay.offsets && (json || __builtin_popcount(chosen) != 1))
		die_usage("--offsets needs one --policy, and no --json");
	replay.path = operand(argc, argv);
	fd = open_trace(&replay);

	for (config.policy = 0; config.policy < POLICY_COUNT; config.policy++) {
		if (chosen && !(chosen & 1U << config.policy))
			continue;
		replay.lanes[replay.lane_count++] = (struct lane){
			.policy = config.policy,
			.pool = join_pool(NULL, &config),
		};
	}
	replay_file(&replay, fd);
	close(fd);

	if (json)
		print_result_json(&replay);
	else if (!replay.offsets)
		print_table(&replay);
	table_clear(&replay.blocks);
	for (size_t i = 0; i < replay.lane_count; i++)
		mempool_close(replay.lanes[i].pool);
	return EXIT_SUCCESS;
}

static const struct option options[] = {
	VALUE("policy", OPT_POLICY),
	VALUE("fast-pools", OPT_FAST_POOLS),
	VALUE("size", OPT_SIZE),
	VALUE("max", OPT_MAX),
	FLAG("offsets", OPT_OFFSETS),
	FLAG("json", OPT_JSON),
	FLAG("help", 'h'),
	{},
};

/* clang-format off */
const struct command replay_command = {
	.name = "replay",
	.summary = "Run a trace under each policy and compare the memory they need",
	.usage = "[OPTION...] TRACE",
	.help = "  --policy P         only best-fit, first-fit or buddy; may be repeated\n"
		HELP_FAST_POOLS
		"  --size SIZE        memory committed at the start (0)\n"
		HELP_MAX
		"  --offsets          print only where each 'a' line lands, for one --policy\n"
		HELP_JSON,
	.options = options,
	.main = replay_main,
};
/* clang-format on */
