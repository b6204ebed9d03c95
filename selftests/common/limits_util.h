/* SPDX-License-Identifier: MIT */
/* What the tests of limits, charges and long calls share. */
#ifndef SELFTESTS_LIMITS_UTIL_H
#define SELFTESTS_LIMITS_UTIL_H

#include "util.h"

#define USER 4001
#define OTHER_USER 4002
#define DIRECT MEMPOOL_ALLOC_DIRECT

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
