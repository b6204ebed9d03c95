/* SPDX-License-Identifier: MIT */
/* What the kselftests share. */
#ifndef SELFTESTS_UTIL_H
#define SELFTESTS_UTIL_H

#include <grp.h>
#include <setjmp.h>
#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/swap.h>
#include <sys/utsname.h>
#include <sys/wait.h>

#include <kselftest_harness.h>
#include <mempool.h>

#include "check.h"
#include "raw.h"

#define KIB 1024L
#define MIB (1024 * KIB)
#define GIB (1024 * MIB)
#define PAGE ((long)getpagesize())
#define MILLISECOND 1000000LL
/* Long enough for the debug kernel under emulation. No test asserts a time. */
#define PATIENCE_NS (120000 * MILLISECOND)
#undef TEST_TIMEOUT_DEFAULT
#define TEST_TIMEOUT_DEFAULT 180
#define LONG_TEST 600
#define READ_WRITE (PROT_READ | PROT_WRITE)
#define NOBODY 65534
/* The guest's empty scratch disk. */
#define DISK "/dev/vda"

static inline bool on_debug_kernel(void)
{
	const char *kernel = getenv("MEMPOOL_KERNEL");

	return kernel && !strcmp(kernel, "debug");
}

/* How often to repeat something. The debug kernel is several times slower. */
static inline int repeats(int count)
{
	return on_debug_kernel() ? count / 4 : count;
}

/* A fixture's variant is a pool's policy and flags. */
#define POOL_VARIANTS(fixture)   \
	FIXTURE_VARIANT(fixture) \
	{                        \
		uint32_t policy; \
		uint32_t flags;  \
	}

#define POOL_VARIANT(fixture, name, the_policy, the_flags) \
	FIXTURE_VARIANT_ADD(fixture, name)                 \
	{                                                  \
		the_policy, the_flags                      \
	}

#define EACH_POLICY(fixture, suffix, flags)                                 \
	POOL_VARIANT(fixture, best_fit##suffix, MEMPOOL_BEST_FIT, flags);   \
	POOL_VARIANT(fixture, first_fit##suffix, MEMPOOL_FIRST_FIT, flags); \
	POOL_VARIANT(fixture, buddy##suffix, MEMPOOL_BUDDY, flags)

#define FAST_AND_PLAIN(fixture, flags)                        \
	POOL_VARIANT(fixture, fast, MEMPOOL_BEST_FIT, flags); \
	POOL_VARIANT(fixture, plain, MEMPOOL_BEST_FIT,        \
		     (flags) | MEMPOOL_POOL_NO_FAST_POOLS)

#define CONFIG(...)                                      \
	(&ARG(mempool_config, .policy = variant->policy, \
	      .flags = variant->flags, __VA_ARGS__))

/* For a library call: its negative errno if it failed, else 0. */
#define ERR(call) ((call) == -1 ? -errno : 0)
#define PTR_ERR(call) ((call) ? 0 : -errno)

static inline struct mempool_stats stats_of(struct mempool *pool)
{
	return raw_stats(mempool_fd(pool));
}

/* The wait status: 0 if the child exited well. */
static inline int reap(pid_t pid)
{
	int status = -1;

	while (waitpid(pid, &status, 0) < 0 && errno == EINTR)
		;
	return status;
}

static inline uint32_t next_random(uint64_t *seed)
{
	*seed = *seed * 6364136223846793005ULL + 1442695040888963407ULL;
	return *seed >> 33;
}

static inline bool is_filled(const void *block, int value, size_t size)
{
	const unsigned char *bytes = block;

	return !size || (bytes[0] == (unsigned char)value &&
			 !memcmp(bytes, bytes + 1, size - 1));
}

static inline bool become_user(uid_t id)
{
	return !setgroups(0, NULL) && !setresgid(id, id, id) &&
	       !setresuid(id, id, id);
}

static inline bool write_file(const char *path, const char *text)
{
	int fd = open(path, O_WRONLY | O_CLOEXEC);
	bool done = write(fd, text, strlen(text)) == (ssize_t)strlen(text);

	close(fd);
	return done;
}

#define AWAIT(condition)                                \
	for (int waits = 0; !(condition); usleep(1000)) \
	CHECK(waits++ < PATIENCE_NS / MILLISECOND)

static inline void read_text(const char *path, char text[32])
{
	int fd = open(path, O_RDONLY);

	memset(text, 0, 32);
	CHECK(read(fd, text, 31) > 0 && !close(fd));
}

/* The number on the line of a file that starts with the word @key. */
static inline long number_after(const char *path, const char *key)
{
	FILE *file = fopen(path, "r");
	size_t length = strlen(key);
	char line[128];

	do
		CHECK(file && fgets(line, sizeof(line), file));
	while (strncmp(line, key, length) || line[length] != ' ');
	fclose(file);
	return atol(line + length);
}

/* For a buffer in an isolated pool, or above a pool's size. */
static inline int io_uring_register_result(void)
{
	struct utsname system;

	uname(&system);
	return strverscmp(system.release, "6.5") < 0 ? -EOPNOTSUPP : 0;
}

/* The path of a helper program, which is built beside the tests. */
static inline const char *beside_me(const char *name)
{
	static char path[4096];

	if (readlink("/proc/self/exe", path, sizeof(path) - 64) < 0)
		return name;
	strcpy(strrchr(path, '/') + 1, name);
	return path;
}

static inline bool start_swap(void)
{
	return !system("/run/job/busybox mkswap " DISK " >/dev/null") &&
	       !swapon(DISK, 0);
}

static __thread sigjmp_buf fault_return;

static inline void on_bus_error(int number)
{
	siglongjmp(fault_return, 1);
}

/* Reads the byte, or writes @value to it. Returns the byte, or -1 on a fault. */
static inline int touch(void *address, int value)
{
	struct sigaction action = { .sa_handler = on_bus_error };

	sigaction(SIGBUS, &action, NULL);
	if (sigsetjmp(fault_return, 1))
		return -1;
	if (value < 0)
		return __atomic_load_n((unsigned char *)address,
				       __ATOMIC_RELAXED);
	__atomic_store_n((unsigned char *)address, value, __ATOMIC_RELAXED);
	return value;
}

#define peek(address) touch(address, -1)
#define poke(address, value) touch(address, value)

#endif /* SELFTESTS_UTIL_H */
