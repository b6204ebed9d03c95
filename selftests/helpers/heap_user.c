// SPDX-License-Identifier: MIT
/*
 * usage: heap_user CASE
 *
 * An ordinary program that leans on malloc() in one awkward way. It knows
 * nothing of the pool, so each case must pass under glibc too.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "check.h"

/* Through a pointer, so that the compiler assumes nothing about the results. */
static void *identity(void *value)
{
	__asm__("" : "+r"(value) : : "memory");
	return value;
}

#define opaque(size) ((size_t)identity((void *)(size_t)(size)))
#define aligned(block, to) ((block) && (uintptr_t)identity(block) % (to) == 0)

static char *early;

static void before_constructors(void)
{
	early = strdup("early");
}

static void (*preinit)(void)
	__attribute__((section(".preinit_array"), used)) = before_constructors;

static void edges(void)
{
	void *block = identity(malloc(0)), *other = identity(malloc(0));
	size_t page = getpagesize();

	CHECK(!strcmp(early, "early"));
	CHECK(block && other && block != other);
	CHECK(!identity(realloc(other, 0)));
	errno = EDOM;
	free(block);
	free(identity(malloc(1 << 20)));
	CHECK(errno == EDOM);

	CHECK(!identity(malloc(opaque(SIZE_MAX))) && errno == ENOMEM);
	CHECK(!identity(calloc(opaque(SIZE_MAX / 2), 3)) && errno == ENOMEM);
	CHECK(!identity(reallocarray(NULL, opaque(SIZE_MAX / 2), 3)) &&
	      errno == ENOMEM);
	CHECK(!identity(pvalloc(opaque(SIZE_MAX - 5))) && errno == ENOMEM);
	CHECK(!identity(memalign(opaque(SIZE_MAX), 1)) && errno == EINVAL);
	CHECK(posix_memalign(&block, 4, 1) == EINVAL);
	CHECK(posix_memalign(&block, 24, 1) == EINVAL);
	CHECK(posix_memalign(&block, 64, opaque(SIZE_MAX - 99)) == ENOMEM);
	CHECK(!posix_memalign(&block, 16 << 20, 1) && aligned(block, 16 << 20));
	block = memalign(opaque(48), 1);
	CHECK(aligned(block, 64));
	block = aligned_alloc(256, 100);
	CHECK(aligned(block, 256));
	block = valloc(1);
	CHECK(aligned(block, page));
	block = pvalloc(1);
	CHECK(aligned(block, page) && malloc_usable_size(block) >= page);
	CHECK(!malloc_usable_size(NULL));
}

static void closes_everything(void)
{
	char *old = strdup("old");
	int fd, status;

	CHECK(!close_range(3, ~0U, 0));
	CHECK(identity(malloc(1 << 20)));
	/* Now every number is taken by something else. */
	for (fd = 3; fd < 1000; fd++)
		CHECK(dup2(STDIN_FILENO, fd) == fd);
	CHECK(identity(malloc(1 << 20)));
	CHECK(!close_range(3, ~0U, 0));
	if (!fork())
		_exit(strcmp(old, "old") || !identity(malloc(1 << 20)));
	CHECK(wait(&status) > 0 && !status);
}

/* Every number is now a client of the default pool. */
static void takes_every_number(void)
{
	char *first = identity(malloc(1 << 20)), *second;
	int fd;

	CHECK(!close_range(3, ~0U, 0));
	CHECK(open("/dev/mempool", O_RDWR) == 3);
	for (fd = 4; fd < 1000; fd++)
		CHECK(dup2(3, fd) == fd);
	second = identity(malloc(1 << 20));
	CHECK(second && labs(second - first) >= 1 << 20);
}

static void writes_data_on_every_number(void)
{
	int fd;

	for (fd = 3; fd < 700; fd++)
		CHECK(dup2(STDOUT_FILENO, fd) == fd);
	CHECK(write(699, "data\n", 5) == 5);
}

static pthread_key_t keys[40];

static void allocate_while_exiting(void *value)
{
	static __thread int rounds;

	free(value);
	if (++rounds < 3)
		pthread_setspecific(keys[39], strdup("again"));
}

static void *set_key(void *unused)
{
	pthread_setspecific(keys[39], strdup("value"));
	return NULL;
}

static void create_keys(void)
{
	int i;

	/* glibc keeps keys past the 32nd in the heap. */
	for (i = 0; i < 40; i++)
		CHECK(!pthread_key_create(&keys[i], allocate_while_exiting));
}

static void thread_exit_and_dlopen(void)
{
	pthread_t thread;
	void *library;
	int i;

	create_keys();
	for (i = 0; i < 80; i++) {
		CHECK(!pthread_create(&thread, NULL, set_key, NULL));
		pthread_join(thread, NULL);
	}
	library = dlopen("libz.so.1", RTLD_NOW);
	CHECK(library && dlsym(library, "deflate") && !dlclose(library));
}

static int stop;

/* glibc's fork() writes to this key and these FILEs before any handler runs. */
static void *use_files(void *unused)
{
	set_key(NULL);
	while (!__atomic_load_n(&stop, __ATOMIC_RELAXED)) {
		fclose(fopen("/dev/null", "r"));
		free(identity(malloc(100000)));
	}
	CHECK(!strcmp(pthread_getspecific(keys[39]) ?: "", "value"));
	return NULL;
}

static void forks_among_threads(void)
{
	char *text = strdup("parent");
	pthread_t thread;
	int i, status;

	create_keys();
	CHECK(!pthread_create(&thread, NULL, use_files, NULL));
	for (i = 0; i < 20; i++) {
		if (!fork()) {
			CHECK(!strcmp(text, "parent"));
			text[0] = 'x';
			free(text);
			_exit(fclose(fopen("/dev/null", "r")));
		}
		CHECK(wait(&status) > 0 && !status);
	}
	__atomic_store_n(&stop, 1, __ATOMIC_RELAXED);
	pthread_join(thread, NULL);
	CHECK(!strcmp(text, "parent"));
}

static void frees_twice(void)
{
	void *block = malloc(10), *same = identity(block);

	free(block);
	free(same);
}

static void leaks(void)
{
	CHECK(identity(malloc(123456)));
	fclose(stderr);
}

#define CASE(name)          \
	{                   \
#name, name \
	}

int main(int argc, char **argv)
{
	static const struct {
		const char *name;
		void (*run)(void);
	} cases[] = { CASE(edges),
		      CASE(closes_everything),
		      CASE(takes_every_number),
		      CASE(writes_data_on_every_number),
		      CASE(thread_exit_and_dlopen),
		      CASE(forks_among_threads),
		      CASE(frees_twice),
		      CASE(leaks) };
	size_t i;

	for (i = 0; argc == 2 && i < sizeof(cases) / sizeof(*cases); i++) {
		if (!strcmp(argv[1], cases[i].name)) {
			cases[i].run();
			return 0;
		}
	}
	return 2;
}
