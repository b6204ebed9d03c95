/* SPDX-License-Identifier: MIT */
/* What the tests of limits, charges and long calls share. */
#ifndef SELFTESTS_LIMITS_UTIL_H
#define SELFTESTS_LIMITS_UTIL_H

#include <sys/syscall.h>

#include "util.h"

#define USER 4001
#define OTHER_USER 4002
#define DIRECT MEMPOOL_ALLOC_DIRECT
#define PARAMETERS "/sys/module/mempool/parameters/"

static inline void set_parameter(const char *name, long value)
{
	char path[128], text[32];

	snprintf(path, sizeof(path), PARAMETERS "%s", name);
	snprintf(text, sizeof(text), "%ld", value);
	CHECK(write_file(path, text));
}

/* Without the capability that lifts the limits, until it is called with 0. */
static inline void act_as(uid_t user)
{
	CHECK(!seteuid(0) && !seteuid(user));
}

static inline long available_memory(void)
{
	return number_after("/proc/meminfo", "MemAvailable:") * KIB;
}

/* Which page of RAM is mapped at @address, or 0. */
static inline uint64_t page_frame(const void *address)
{
	int fd = open("/proc/self/pagemap", O_RDONLY);
	uint64_t entry;

	CHECK(pread(fd, &entry, 8, (uintptr_t)address / PAGE * 8) == 8);
	close(fd);
	return entry >> 63 ? entry & ((1ULL << 55) - 1) : 0;
}

/* Whether it sleeps there. */
static inline bool is_in_ioctl(pid_t pid)
{
	char path[32], text[32];

	snprintf(path, sizeof(path), "/proc/%d/syscall", pid);
	read_text(path, text);
	if (atol(text) != SYS_ioctl)
		return false;
	snprintf(path, sizeof(path), "/proc/%d/stat", pid);
	read_text(path, text);
	return strstr(text, ") S");
}

static inline int64_t alloc_at(int fd, uint64_t offset, uint64_t size)
{
	return raw_alloc_with(fd,
			      ARG(mempool_ioc_alloc, .size = size,
				  .flags = MEMPOOL_ALLOC_AT, .offset = offset));
}

static inline int new_pool(uint64_t size, uint64_t max)
{
	return raw_open("", &ARG(mempool_config, .size = size, .max = max), 0);
}

static inline int lease(int fd, uint32_t class_size, uint32_t slots)
{
	return raw(fd, MEMPOOL_IOC_LEASE,
		   &ARG(mempool_ioc_lease, .class_size = class_size,
			.slots = slots));
}

static inline int kill_and_reap(pid_t child)
{
	kill(child, SIGKILL);
	return reap(child);
}

#endif /* SELFTESTS_LIMITS_UTIL_H */
