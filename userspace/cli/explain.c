// SPDX-License-Identifier: MIT
/*
 * Why the module refused: the limit, its value and how to raise it. ENOMEM
 * stands for several limits, so the one with the least room is named.
 */
#include <errno.h>
#include <limits.h>
#include <stdarg.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "cli.h"

#define MODULE "/sys/module/mempool"
#define PARAMETERS MODULE "/parameters"
#define CGROUPS "/sys/fs/cgroup"
#define UNKNOWN UINT64_MAX
/* What a call may need beyond its own bytes: a run, a huge page, records. */
#define SLACK (MEMPOOL_MAX_RUN_SIZE + MEMPOOL_HUGE_PAGE)

/* One limit on memory: the bytes that it leaves, and the words for it. */
struct limit {
	uint64_t room;
	char text[EXPLANATION_SIZE];
};

static PRINTF_LIKE(1, 2) const char *words(const char *format, ...)
{
	static _Thread_local char text[EXPLANATION_SIZE];
	va_list args;

	va_start(args, format);
	vsnprintf(text, sizeof(text), format, args);
	va_end(args);
	return text;
}

/* The rest of the first line of a file that starts with @key. */
static bool read_line(const char *directory, const char *name, const char *key,
		      char value[PATH_MAX])
{
	size_t skip = strlen(key);
	bool found = false;
	FILE *file;

	if (snprintf(value, PATH_MAX, "%s/%s", directory, name) >= PATH_MAX)
		return false;
	file = fopen(value, "re");
	if (!file)
		return false;
	while (!found && fgets(value, PATH_MAX, file))
		found = !strncmp(value, key, skip);
	fclose(file);
	if (found) {
		value[strcspn(value, "\n")] = '\0';
		memmove(value, value + skip, strlen(value + skip) + 1);
	}
	return found;
}

/* A number, which may have a unit as in /proc/meminfo. */
static uint64_t read_number(const char *directory, const char *name,
			    const char *key, uint64_t otherwise)
{
	char value[PATH_MAX];
	uint64_t number;

	if (!read_line(directory, name, key, value) ||
	    parse_size(value, &number))
		return otherwise;
	return number;
}

static uint64_t less(uint64_t a, uint64_t b)
{
	return a > b ? a - b : 0;
}

static uint64_t least(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static uint64_t resource_limit(int resource)
{
	struct rlimit limit;

	if (getrlimit(resource, &limit) || limit.rlim_cur == RLIM_INFINITY)
		return UNKNOWN;
	return limit.rlim_cur;
}

static const char *at_parameter(const char *problem, const char *name,
				const char *cure)
{
	uint64_t value = read_number(PARAMETERS, name, "", UNKNOWN);
	struct label label = size_label(value);

	if (value == UNKNOWN)
		strcpy(label.text, "reached");
	else if (!strstr(name, "_bytes"))
		snprintf(label.text, sizeof(label.text), "%" PRIu64, value);
	return words("%s: %s is %s; %s, or as root raise " PARAMETERS "/%s",
		     problem, name, label.text, cure, name);
}

static void machine_limit(struct limit *limit, uint64_t swap)
{
	uint64_t reserve = read_number(PARAMETERS, "reserve", "", 0);
	uint64_t available =
		read_number("/proc", "meminfo", "MemAvailable:", UNKNOWN);
	char kept[MEMPOOL_NAME_SIZE + 64] = "";

	limit->room = UNKNOWN;
	if (available == UNKNOWN)
		return;
	limit->room = less(available + swap, reserve);
	if (reserve)
		snprintf(kept, sizeof(kept),
			 ", of which pools leave a reserve of %s",
			 size_label(reserve).text);
	snprintf(
		limit->text, sizeof(limit->text),
		"no room in memory: the machine has %s available%s%s; ask for less, or free or add memory",
		size_label(available + swap).text, swap ? " with swap" : "",
		kept);
}

/* Replaces @limit if the cgroup at @path leaves less. */
static void cgroup_limit(struct limit *limit, const char *path, uint64_t swap)
{
	uint64_t max = read_number(path, "memory.max", "", UNKNOWN), used, room;

	if (max == UNKNOWN)
		return;
	used = less(read_number(path, "memory.current", "", 0),
		    read_number(path, "memory.stat", "active_file ", 0) +
			    read_number(path, "memory.stat", "inactive_file ",
					0));
	swap = least(swap,
		     less(read_number(path, "memory.swap.max", "", UNKNOWN),
			  read_number(path, "memory.swap.current", "", 0)));
	room = less(max + swap, used + max / 64);
	if (room >= limit->room)
		return;
	limit->room = room;
	snprintf(
		limit->text, sizeof(limit->text),
		"no room in the cgroup: its memory.max is %s, with %s in use; ask for less, or raise %.200s/memory.max",
		size_label(max).text, size_label(used).text, path);
}

/* The machine's limit or that of one of the caller's cgroups. */
static struct limit tightest_limit(bool locked)
{
	uint64_t swap =
		locked ? 0 : read_number("/proc", "meminfo", "SwapFree:", 0);
	char own[PATH_MAX], path[sizeof(CGROUPS) + PATH_MAX];
	struct limit limit;

	machine_limit(&limit, swap);
	if (!read_line("/proc/self", "cgroup", "0::", own))
		return limit;
	snprintf(path, sizeof(path), CGROUPS "%s", own[1] ? own : "");
	for (; strlen(path) >= strlen(CGROUPS); *strrchr(path, '/') = '\0')
		cgroup_limit(&limit, path, swap);
	return limit;
}

/* Why @bytes more cannot be committed, or NULL if it seems that they can. */
static const char *lack_of_memory(uint64_t bytes, bool locked)
{
	struct limit limit = tightest_limit(locked);

	return less(limit.room, SLACK) < bytes ? words("%s", limit.text) : NULL;
}

static const char *too_old(void)
{
	char version[PATH_MAX];

	if (!read_line(MODULE, "version", "", version))
		strcpy(version, "unknown");
	return words(
		"the loaded module (version %.20s) is too old for that; as root, load that of " MEMPOOL_VERSION
		" with 'modprobe -r mempool && modprobe mempool'",
		version);
}

const char *explain(int error)
{
	switch (error) {
	case ENODEV:
		return "the module is not loaded; as root, run 'modprobe mempool'";
	case EACCES:
		if (eaccess(MEMPOOL_DEVICE, R_OK | W_OK))
			return "no permission to open " MEMPOOL_DEVICE
			       "; join the group 'mempool' and log in again";
		return "no permission: the pool's mode forbids it; ask its owner for a wider --mode";
	case EPERM:
		return "no permission: only its owner or root may do that";
	case EEXIST:
		return "the name is taken; choose another, remove that pool or pass --if-missing";
	case ENOMEM:
		return lack_of_memory(1, false) ?: strerror(error);
	case ENOSPC:
		return at_parameter("this user has too many pools",
				    "user_max_pools", "remove one");
	case EFBIG:
		return at_parameter(
			"the owner's pools would hold too much memory",
			"user_max_bytes", "ask for less, free some");
	case EUSERS:
		return at_parameter("this user has too many clients",
				    "user_max_clients", "end some");
	case ENOBUFS:
		return at_parameter("the pool has too many blocks",
				    "pool_max_blocks", "free some");
	case EMFILE:
		return words("too many open files: the limit is %" PRIu64
			     "; raise it with 'ulimit -n'",
			     resource_limit(RLIMIT_NOFILE));
	case EMEDIUMTYPE:
		return "an isolated pool cannot have huge pages; as root, set /sys/kernel/mm/transparent_hugepage/shmem_enabled to something other than 'force'";
	case EADDRINUSE:
		return "something else lies at the pool's one address in this process";
	case EOPNOTSUPP:
	case ENOTTY:
		return too_old();
	default:
		return strerror(error);
	}
}

const char *lack_of_addresses(uint64_t max)
{
	uint64_t limit = resource_limit(RLIMIT_AS);
	size_t length = least(max + MEMPOOL_MAX_ALIGN, SIZE_MAX);
	void *area = mmap(NULL, length, PROT_NONE,
			  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (area != MAP_FAILED) {
		munmap(area, length);
		return NULL;
	}
	if (limit == UNKNOWN)
		return words(
			"no room to map it: this process has no %s of free addresses; use a smaller --max",
			size_label(max).text);
	return words(
		"no room to map its max of %s: the limit on address space is %s; use a smaller --max, or raise 'ulimit -v'",
		size_label(max).text, size_label(limit).text);
}

const char *explain_create(const struct mempool_config *config, int error)
{
	bool locked = config->flags & MEMPOOL_POOL_LOCKED;
	uint64_t lockable = resource_limit(RLIMIT_MEMLOCK);
	const char *why = NULL;

	if (error == ENOMEM)
		why = lack_of_addresses(config_max(config)) ?:
			      lack_of_memory(config->size ?: 1, locked);
	if (!why && locked && lockable != UNKNOWN &&
	    (error == ENOMEM || (error == EPERM && !lockable)))
		why = words(
			"no room in locked memory: your locked pools may have %s in all; use a smaller --size, or raise 'ulimit -l'",
			size_label(lockable).text);
	if (error == EADDRNOTAVAIL)
		why = words(
			"no room for a max of %s among the addresses for --same-address, of which a user may have a 16th; use a smaller --max, or remove such a pool",
			size_label(config_max(config)).text);
	if (!why && error == EPERM && config->flags & MEMPOOL_POOL_SET_GID)
		why = words("no permission: you are not in the group %s",
			    group_label(config->gid).text);
	return why ?: explain(error);
}

static const char *over_quota(struct mempool *pool,
			      const struct mempool_info *info)
{
	struct mempool_client_info self = {};

	mempool_next_client(pool, mempool_client(pool) - 1, &self,
			    sizeof(self));
	return words(
		"over the quota: a client may hold %s, and this one has %s; free some, or use a pool with a larger --quota",
		size_label(info->quota).text,
		size_label(self.used_bytes + self.cached_bytes).text);
}

const char *explain_alloc(struct mempool *pool, uint64_t size, int error)
{
	struct mempool_stats stats;
	struct mempool_info info;
	const char *why;
	bool locked;

	if ((error != ENOMEM && error != EDQUOT) ||
	    mempool_get_info(pool, &info, sizeof(info)) ||
	    mempool_get_stats(pool, &stats, sizeof(stats)))
		return explain(error);
	if (error == EDQUOT)
		return over_quota(pool, &info);
	if (size > info.max)
		return words(
			"no room in the pool: its max is %s; use a pool with a larger --max",
			size_label(info.max).text);

	locked = info.pool_flags & MEMPOOL_POOL_LOCKED;
	if (size <= stats.largest_free_bytes) {
		why = lack_of_memory(size, locked);
		if (why)
			return why;
		if (locked && stats.largest_free_bytes / 2 >= size)
			return words(
				"no room in locked memory: the pool has %s, and with its maker's other locked pools may have no more; make it under a higher 'ulimit -l'",
				size_label(stats.resident_bytes).text);
	}
	return words(
		"no room in the pool: its max is %s, with %s free and at most %s in one piece%s; free some, or use a pool with a larger --max",
		size_label(info.max).text, size_label(stats.free_bytes).text,
		size_label(stats.largest_free_bytes).text,
		size <= stats.largest_free_bytes ?
			", which is too little once it is aligned" :
			"");
}
