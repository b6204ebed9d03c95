/* SPDX-License-Identifier: MIT */
/* Cgroups for tests. Each has a name, and lies directly below the root. */
#ifndef SELFTESTS_CGROUP_H
#define SELFTESTS_CGROUP_H

#include "util.h"

#define CGROUP_PATH(group, file) cgroup_path((char[128]){ 0 }, group, file)

static inline const char *cgroup_path(char path[128], const char *group,
				      const char *file)
{
	snprintf(path, 128, "/sys/fs/cgroup/%s/%s", group, file);
	return path;
}

static inline bool cgroup_set(const char *group, const char *file,
			      const char *text)
{
	return write_file(CGROUP_PATH(group, file), text);
}

static inline long cgroup_number(const char *group, const char *file)
{
	char text[32];

	read_text(CGROUP_PATH(group, file), text);
	return atol(text);
}

static inline long cgroup_key(const char *group, const char *file,
			      const char *key)
{
	return number_after(CGROUP_PATH(group, file), key);
}

/* With this memory.max, and no swap. */
static inline void cgroup_make(const char *group, const char *limit)
{
	CHECK(!mkdir(CGROUP_PATH(group, ""), 0755));
	CHECK(cgroup_set(group, "memory.max", limit));
	CHECK(cgroup_set(group, "memory.swap.max", "0"));
}

static inline void cgroup_join(const char *group)
{
	CHECK(cgroup_set(group, "cgroup.procs", "0"));
}

/* Returns once all in it have stopped. */
static inline void cgroup_freeze(const char *group)
{
	CHECK(cgroup_set(group, "cgroup.freeze", "1"));
	AWAIT(cgroup_key(group, "cgroup.events", "frozen"));
}

static inline void set_other_processors(const char *online)
{
	char path[64];

	for (long i = 1; i < sysconf(_SC_NPROCESSORS_CONF); i++) {
		snprintf(path, sizeof(path),
			 "/sys/devices/system/cpu/cpu%ld/online", i);
		write_file(path, online);
	}
}

/*
 * The first cpu.max makes the kernel patch its scheduler, which can hang an
 * emulated guest while a second processor runs. So one empty cgroup keeps a
 * limit for good, and gets it with the other processors off.
 */
static inline void cgroup_allow_throttling(void)
{
	if (mkdir(CGROUP_PATH("throttling", ""), 0755))
		return;
	set_other_processors("0");
	CHECK(cgroup_set("", "cgroup.subtree_control", "+cpu"));
	CHECK(cgroup_set("throttling", "cpu.max", "50000"));
	set_other_processors("1");
}

/* Kills whoever is in it. There need not be such a cgroup. */
static inline void cgroup_remove(const char *group)
{
	if (cgroup_set(group, "cgroup.kill", "1"))
		AWAIT(!rmdir(CGROUP_PATH(group, "")));
}

#endif /* SELFTESTS_CGROUP_H */
