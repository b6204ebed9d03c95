/* SPDX-License-Identifier: MIT */
/*
 * For the helpers that lean on malloc() in one awkward way, named by their one
 * argument. They know nothing of the pool, so each case must pass on glibc too.
 */
#ifndef SELFTESTS_HEAP_CASE_H
#define SELFTESTS_HEAP_CASE_H

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>

#include "check.h"

#define MIB ((size_t)1 << 20)
#define COUNT(array) (sizeof(array) / sizeof(*(array)))

/* Through a pointer, so that the compiler assumes nothing about the results. */
static inline void *identity(void *value)
{
	__asm__ __volatile__("" : "+r"(value) : : "memory");
	return value;
}

#define opaque(size) ((size_t)identity((void *)(size_t)(size)))
#define aligned(block, to) ((block) && (uintptr_t)identity(block) % (to) == 0)

static inline char *filled(size_t size, int value)
{
	char *block = malloc(size);

	CHECK(block);
	return identity(memset(block, value, size));
}

static inline bool has_only(const char *block, size_t size, char value)
{
	return !size ||
	       (*block == value && !memcmp(block, block + 1, size - 1));
}

/* Blocks of all kinds, and enough of them to need new runs. */
static inline void use_heap(void)
{
	static const size_t sizes[] = { 1, 100, 3000, 40000, 70000, 300000 };
	char *blocks[4 * COUNT(sizes)];
	size_t i;

	for (i = 0; i < COUNT(blocks); i++)
		blocks[i] = filled(sizes[i % COUNT(sizes)], i);
	for (i = 0; i < COUNT(blocks); i++) {
		CHECK(has_only(blocks[i], sizes[i % COUNT(sizes)], i));
		free(blocks[i]);
	}
}

static inline int status_of(pid_t child)
{
	int status;

	CHECK(child > 0 && waitpid(child, &status, 0) == child);
	return status;
}

/* The wait status of a forked child that does just this. */
#define IN_CHILD(work)                 \
	({                             \
		pid_t child_ = fork(); \
		if (!child_) {         \
			work;          \
			_exit(0);      \
		}                      \
		status_of(child_);     \
	})

/* A figure of /proc/self/status, read without malloc(). */
static inline size_t status_bytes(const char *key)
{
	int fd = open("/proc/self/status", O_RDONLY);
	char text[4096] = "";

	CHECK(read(fd, text, sizeof(text) - 1) > 0 && strstr(text, key));
	close(fd);
	return strtoul(strstr(text, key) + strlen(key), NULL, 10) << 10;
}

struct heap_case {
	const char *name;
	void (*run)(void);
};

#define CASE(function) ((struct heap_case){ .name = #function, function })

static inline int run_case(const struct heap_case *cases, size_t count,
			   const char *name)
{
	/* A deadlock fails its own test, and not the whole guest. */
	alarm(300);
	for (; name && count--; cases++) {
		if (!strcmp(name, cases->name)) {
			cases->run();
			return 0;
		}
	}
	return 2;
}

#endif /* SELFTESTS_HEAP_CASE_H */
