/* SPDX-License-Identifier: MIT */
/* What all subcommands share: their table, messages, options and output. */
#ifndef CLI_H
#define CLI_H

#include <getopt.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>

#include <json.h>
#include <mempool.h>

#include "parse.h"

#define ARRAY_SIZE(array) (sizeof(array) / sizeof((array)[0]))
#define PRINTF_FORMAT(string, first) __format__(__printf__, string, first)
#define PRINTF_LIKE(string, first) __attribute__((PRINTF_FORMAT(string, first)))

#define DEFAULT_MAX (1 << 30)
#define EXPLANATION_SIZE 512
#define NS_PER_SECOND UINT64_C(1000000000)
#define PROBLEM_SIZE sizeof(((struct mempool_ioc_check *)0)->problem)

/* The last three are those of env(1), for commands that run a program. */
enum {
	EXIT_USAGE = 2,
	EXIT_LAUNCHER = 125,
	EXIT_CANNOT_RUN = 126,
	EXIT_NOT_FOUND = 127,
};

/**
 * struct command - a subcommand
 * @name: what the user types
 * @summary: one line for the list of commands
 * @usage: its arguments
 * @help: the lines that explain its options
 * @options: for getopt_long(), with --help as 'h', and an empty last entry
 * @launches: it runs a program, so options end at the first operand and its
 *	own failures exit with %EXIT_LAUNCHER
 * @main: gets the arguments from its name on, and returns the exit status
 */
struct command {
	const char *name;
	const char *summary;
	const char *usage;
	const char *help;
	const struct option *options;
	bool launches;
	int (*main)(int argc, char **argv);
};

extern const struct command create_command, rm_command, ls_command,
	stat_command, names_command, check_command, map_command, top_command,
	shell_command, stress_command, record_command, replay_command,
	run_command;

/* The subcommand that is running, or NULL before one is chosen. */
extern const struct command *this_command;

/*
 * message.c. Each prints one line on stderr with control characters escaped,
 * so a caller may pass whatever the user typed.
 */
PRINTF_LIKE(1, 2) void complain(const char *format, ...);
_Noreturn PRINTF_LIKE(1, 2) void die(const char *format, ...);
_Noreturn PRINTF_LIKE(1, 2) void die_usage(const char *format, ...);

/* If set, it is called first, to clear the screen of what would hide them. */
extern void (*before_message)(void);

/* Returns @pointer, or dies if it is NULL for want of memory. */
void *need(void *pointer) __attribute__((returns_nonnull));

/**
 * grow() - make room for one more element in an array that starts as NULL
 * @array: the array, which has only ever grown through this function
 * @count: elements in it
 * @size: bytes in each
 *
 * Return: the array, which may have moved.
 */
void *grow(void *array, size_t count, size_t size);

/*
 * explain.c. The cause of an errno from libmempool and its cure, in words that
 * last until the thread's next call of any of these.
 */
const char *explain(int error);
const char *explain_create(const struct mempool_config *config, int error);
const char *explain_alloc(struct mempool *pool, uint64_t size, int error);

/* Why a pool of @max bytes cannot be mapped here, or NULL if it can. */
const char *lack_of_addresses(uint64_t max);

/* How far a pool that is made from @config may grow. */
static inline uint64_t config_max(const struct mempool_config *config)
{
	if (config->max)
		return config->max;
	return config->size > DEFAULT_MAX ? config->size : DEFAULT_MAX;
}

/* options.c. Whatever finds a bad argument dies with a usage error. */
enum {
	OPT_JSON = 256,
	OPT_SIZE,
	OPT_MAX,
	OPT_POLICY,
	OPT_FAST_POOLS,
	OPT_ISOLATED,
	OPT_QUOTA,
	OPT_OWN, /* a command numbers its other options from here */
};

/* clang-format off */
#define FLAG(name, id) { name, no_argument, NULL, id }
#define VALUE(name, id) { name, required_argument, NULL, id }
/* clang-format on */

#define HELP_POLICY \
	"  --policy P         best-fit (the default), first-fit or buddy\n"
#define HELP_FAST_POOLS \
	"  --fast-pools LIST  block sizes such as 64,256,1k, default or none\n"
#define HELP_MAX "  --max SIZE         how far the pool may grow (1G)\n"
#define HELP_JSON "  --json             print JSON\n"

/**
 * next_option() - getopt_long() for the running command; it answers --help
 * @argc: as the command got it
 * @argv: the same
 * @option: set to the id. One below 256 is a short option too.
 *
 * Return: false after the last option.
 */
bool next_option(int argc, char **argv, int *option);

/* Apply one of OPT_SIZE to OPT_QUOTA, with its optarg. */
void config_option(int option, struct mempool_config *config);

/* Die because optarg has a size with a leading zero. */
_Noreturn void die_of_leading_zero(const char *name);

/* optarg as a whole number within limits; @name is for the message. */
uint64_t number_option(const char *name, uint64_t least, uint64_t most);

/* The only operand, or NULL if there is none. */
const char *operand(int argc, char **argv);

/* pool.c. These too die with a message when they fail. */
void check_name(const char *name, bool allow_id);
void check_config(const struct mempool_config *config);

/* Say that pool @name cannot be opened or removed, which is @verb. Does not die. */
void complain_of_pool(const char *verb, const char *name, int error);

/* Observe the pool that the user named; NULL is the default pool. */
struct mempool *observe_pool(const char *name);

/* Join the pool @name or, if that is NULL, a new anonymous one. */
struct mempool *join_pool(const char *name,
			  const struct mempool_config *config);

/* A channel, and its members in order of id. */
struct channel_view {
	struct mempool_channel_info info;
	struct mempool_member_info *members;
	size_t member_count;
};

/**
 * struct pool_view - a pool at one moment
 * @info: its settings
 * @stats: its counters
 * @clients: in order of id
 * @client_count: entries in @clients
 * @channels: in order of id
 * @channel_count: entries in @channels
 */
struct pool_view {
	struct mempool_info info;
	struct mempool_stats stats;
	struct mempool_client_info *clients;
	size_t client_count;
	struct channel_view *channels;
	size_t channel_count;
};

void view_pool(struct mempool *pool, struct pool_view *view);
void free_view(struct pool_view *view);

/* View each pool that the user may see, in order of id. Returns how many. */
size_t view_all_pools(struct pool_view **views);
void free_views(struct pool_view *views, size_t count);
const struct mempool_client_info *find_client(const struct pool_view *view,
					      uint64_t client);

/* The view's clients, the largest first, in an array for free(). */
const struct mempool_client_info **clients_by_use(const struct pool_view *view);

static inline double fragmentation(const struct mempool_stats *stats)
{
	return stats->fragmentation_ppm / 1e6;
}

/* channels.c */
void view_channels(struct mempool *pool, struct pool_view *view);
void put_channels(json_object *pool, const struct pool_view *view);

/* A line for each channel, and below it one for each of its members. */
void write_channels(FILE *out, const struct pool_view *view, int indent);
size_t channel_lines(const struct pool_view *view);

/* output.c */
struct label {
	char text[MEMPOOL_NAME_SIZE];
};

/* Returned by value, so that several fit in one printf(). */
struct label size_label(uint64_t bytes);
struct label user_label(uint32_t uid);
struct label group_label(uint32_t gid);

/* Never 0% for something, nor 100% for less than all. */
struct label percent_label(uint64_t part, uint64_t whole);

/* A pool's properties, such as "isolated", each after @separator. */
struct label flags_label(const struct mempool_info *info,
			 const char *separator);

/* A client's name, or else its id and the program that opened it. */
struct label client_label(const struct pool_view *view, uint64_t id);

/* Zeroes unless standard output is a terminal that knows its size. */
struct winsize terminal_size(void);

static inline const char *plural(uint64_t count)
{
	return count == 1 ? "" : "s";
}

uint64_t now_ns(void);

json_object *new_object(void);
json_object *put_object(json_object *object, const char *key);
json_object *put_array(json_object *object, const char *key);
void put_number(json_object *object, const char *key, uint64_t value);
void put_fraction(json_object *object, const char *key, double value);
void put_string(json_object *object, const char *key, const char *value);
void put_bool(json_object *object, const char *key, bool value);

/* Add @value to @array, which then owns it, and return it. */
json_object *append(json_object *array, json_object *value);

/* The text of @value, on one line. It lasts as long as @value. */
const char *json_text(json_object *value);

/* Print @value as one line, and release it. */
void print_json(json_object *value);

/* A pool's settings and counters, and one client's, under their JSON keys. */
void put_settings(json_object *object, const struct mempool_info *info);
json_object *pool_json(const struct pool_view *view);
json_object *client_json(const struct mempool_client_info *client);

#endif /* CLI_H */
