// SPDX-License-Identifier: MIT
/* Values as people read them, and as JSON. */
#include <grp.h>
#include <pwd.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "cli.h"

/* A key is the name of the field in the uapi header. */
#define PUT_FIELD(object, from, field) put_number(object, #field, (from)->field)

struct label size_label(uint64_t bytes)
{
	const char *unit = "BKMGTPE";
	double value = bytes;
	struct label label;

	for (; value >= 1024; unit++)
		value /= 1024;
	snprintf(label.text, sizeof(label.text), "%.*f%c",
		 value < 99.95 && value != (int)value, value, *unit);
	return label;
}

static struct label owner_label(const char *name, uint32_t id)
{
	struct label label;

	if (name)
		snprintf(label.text, sizeof(label.text), "%s", name);
	else
		snprintf(label.text, sizeof(label.text), "%" PRIu32, id);
	return label;
}

struct label user_label(uint32_t uid)
{
	const struct passwd *user = getpwuid(uid);

	return owner_label(user ? user->pw_name : NULL, uid);
}

struct label group_label(uint32_t gid)
{
	const struct group *group = getgrgid(gid);

	return owner_label(group ? group->gr_name : NULL, gid);
}

struct label percent_label(uint64_t part, uint64_t whole)
{
	uint64_t percent = 100 * part / whole;
	struct label label = { "under 1%" };

	if (percent || !part)
		snprintf(label.text, sizeof(label.text), "%" PRIu64 "%%",
			 percent);
	return label;
}

struct label flags_label(const struct mempool_info *info, const char *separator)
{
	static const struct {
		uint32_t flag;
		const char *word;
	} flags[] = {
		{ MEMPOOL_POOL_ISOLATED, "isolated" },
		{ MEMPOOL_POOL_TRANSIENT, "transient" },
		{ MEMPOOL_POOL_LOCKED, "locked" },
		{ MEMPOOL_POOL_HUGE, "huge" },
		{ MEMPOOL_POOL_SAME_ADDRESS, "same-address" },
	};
	struct label label = {};

	for (size_t i = 0; i < ARRAY_SIZE(flags); i++) {
		size_t length = strlen(label.text);

		if (info->pool_flags & flags[i].flag)
			snprintf(label.text + length,
				 sizeof(label.text) - length, "%s%s", separator,
				 flags[i].word);
	}
	return label;
}

/* A process chooses its own name, so all but plain characters become '?'. */
static bool read_program(uint32_t pid, char *name, size_t room)
{
	size_t length;
	char path[32];
	FILE *file;

	snprintf(path, sizeof(path), "/proc/%" PRIu32 "/comm", pid);
	file = fopen(path, "re");
	if (!file)
		return false;
	length = fread(name, 1, room, file);
	fclose(file);
	if (length < 2)
		return false;
	name[--length] = '\0';
	while (length--) {
		if (name[length] < ' ' || name[length] > '~')
			name[length] = '?';
	}
	return true;
}

struct label client_label(const struct pool_view *view, uint64_t id)
{
	const struct mempool_client_info *client = find_client(view, id);
	struct label label;
	char program[16];

	if (client && client->name[0])
		snprintf(label.text, sizeof(label.text), "%s", client->name);
	else if (client && read_program(client->pid, program, sizeof(program)))
		snprintf(label.text, sizeof(label.text),
			 "client %" PRIu64 " (%s)", id, program);
	else
		snprintf(label.text, sizeof(label.text), "client %" PRIu64, id);
	return label;
}

struct winsize terminal_size(void)
{
	struct winsize size;

	if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) || !size.ws_col ||
	    !size.ws_row)
		return (struct winsize){};
	return size;
}

uint64_t now_ns(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * NS_PER_SECOND + now.tv_nsec;
}

json_object *new_object(void)
{
	return need(json_object_new_object());
}

static json_object *put(json_object *object, const char *key,
			json_object *value)
{
	if (json_object_object_add(object, key, need(value)))
		die("out of memory");
	return value;
}

json_object *append(json_object *array, json_object *value)
{
	if (json_object_array_add(array, need(value)))
		die("out of memory");
	return value;
}

json_object *put_object(json_object *object, const char *key)
{
	return put(object, key, json_object_new_object());
}

json_object *put_array(json_object *object, const char *key)
{
	return put(object, key, json_object_new_array());
}

void put_number(json_object *object, const char *key, uint64_t value)
{
	put(object, key, json_object_new_uint64(value));
}

void put_fraction(json_object *object, const char *key, double value)
{
	char text[64];

	snprintf(text, sizeof(text), "%.6f", value);
	put(object, key, json_object_new_double_s(value, text));
}

void put_string(json_object *object, const char *key, const char *value)
{
	put(object, key, json_object_new_string(value));
}

void put_bool(json_object *object, const char *key, bool value)
{
	put(object, key, json_object_new_boolean(value));
}

const char *json_text(json_object *value)
{
	return need((char *)json_object_to_json_string_ext(
		value, JSON_C_TO_STRING_PLAIN));
}

void print_json(json_object *value)
{
	puts(json_text(value));
	json_object_put(value);
}

void put_settings(json_object *object, const struct mempool_info *info)
{
	json_object *classes;
	char mode[16];

	snprintf(mode, sizeof(mode), "%04o", info->mode);
	put_string(object, "name", info->name);
	put_number(object, "id", info->pool);
	put_string(object, "policy", policy_name(info->policy));
	PUT_FIELD(object, info, size);
	PUT_FIELD(object, info, max);
	PUT_FIELD(object, info, quota);
	put_string(object, "mode", mode);
	PUT_FIELD(object, info, uid);
	PUT_FIELD(object, info, gid);
	put_bool(object, "isolated", info->pool_flags & MEMPOOL_POOL_ISOLATED);
	put_bool(object, "transient",
		 info->pool_flags & MEMPOOL_POOL_TRANSIENT);
	put_bool(object, "locked", info->pool_flags & MEMPOOL_POOL_LOCKED);
	put_bool(object, "huge", info->pool_flags & MEMPOOL_POOL_HUGE);
	put_bool(object, "same_address",
		 info->pool_flags & MEMPOOL_POOL_SAME_ADDRESS);
	PUT_FIELD(object, info, address);
	PUT_FIELD(object, info, page_size);
	classes = put_array(object, "fast_pools");
	for (uint32_t i = 0; i < info->class_count; i++)
		append(classes, json_object_new_uint64(info->classes[i]));
}

static void put_counters(json_object *object, const struct mempool_stats *stats)
{
	PUT_FIELD(object, stats, clients);
	PUT_FIELD(object, stats, used_bytes);
	PUT_FIELD(object, stats, used_blocks);
	PUT_FIELD(object, stats, cached_bytes);
	PUT_FIELD(object, stats, free_bytes);
	PUT_FIELD(object, stats, free_blocks);
	PUT_FIELD(object, stats, largest_free_bytes);
	put_fraction(object, "fragmentation", fragmentation(stats));
	PUT_FIELD(object, stats, peak_bytes);
	PUT_FIELD(object, stats, kept_blocks);
	PUT_FIELD(object, stats, names);
	PUT_FIELD(object, stats, resident_bytes);
	PUT_FIELD(object, stats, metadata_bytes);
	PUT_FIELD(object, stats, peak_footprint_bytes);
	PUT_FIELD(object, stats, allocs);
	PUT_FIELD(object, stats, frees);
	PUT_FIELD(object, stats, fast_allocs);
	PUT_FIELD(object, stats, fast_frees);
	PUT_FIELD(object, stats, failures);
	PUT_FIELD(object, stats, refused_frees);
	PUT_FIELD(object, stats, warm_bytes);
}

json_object *pool_json(const struct pool_view *view)
{
	json_object *object = new_object(), *orders;

	put_settings(object, &view->info);
	put_counters(object, &view->stats);
	if (view->info.policy != MEMPOOL_BUDDY)
		return object;
	orders = put_array(object, "free_orders");
	for (size_t i = 0; i < MEMPOOL_ORDERS; i++)
		append(orders,
		       json_object_new_uint64(view->stats.free_orders[i]));
	return object;
}

json_object *client_json(const struct mempool_client_info *client)
{
	json_object *object = new_object();

	PUT_FIELD(object, client, client);
	put_string(object, "name", client->name);
	PUT_FIELD(object, client, pid);
	PUT_FIELD(object, client, uid);
	PUT_FIELD(object, client, used_bytes);
	PUT_FIELD(object, client, used_blocks);
	PUT_FIELD(object, client, cached_bytes);
	PUT_FIELD(object, client, allocs);
	PUT_FIELD(object, client, frees);
	PUT_FIELD(object, client, inbox);
	PUT_FIELD(object, client, inbox_depth);
	return object;
}
