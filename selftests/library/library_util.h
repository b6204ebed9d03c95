/* SPDX-License-Identifier: MIT */
/* What the tests of the library share. */
#ifndef SELFTESTS_LIBRARY_UTIL_H
#define SELFTESTS_LIBRARY_UTIL_H

#include "util.h"

#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sys/prctl.h>
#include <sys/syscall.h>

static inline int forbid_membarrier(void)
{
	struct sock_filter rules[] = {
		BPF_STMT(BPF_LD | BPF_W | BPF_ABS,
			 offsetof(struct seccomp_data, nr)),
		BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_membarrier, 0, 1),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
		BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
	};

	return prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER,
		     &(struct sock_fprog){ ARRAY_SIZE(rules), rules });
}

/* What a private pool has mapped, which the module does not know. */
static inline uint64_t heap_bytes(struct mempool *pool)
{
	struct mempool_stats stats;

	CHECK(!mempool_get_stats(pool, &stats, sizeof(stats)));
	return stats.resident_bytes;
}

#endif /* SELFTESTS_LIBRARY_UTIL_H */
