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

/* Kills whoever is in it. There need not be such a cgroup. */
static inline void cgroup_remove(const char *group)
{
	if (cgroup_set(group, "cgroup.kill", "1"))
		AWAIT(!rmdir(CGROUP_PATH(group, "")));
}

#endif /* SELFTESTS_CGROUP_H */
