// SPDX-License-Identifier: MIT
/* The settings, and making the heap. */
#include <dlfcn.h>

#include "parse.h"
#include "preload.h"

struct heap the_heap;
uint8_t class_of_size[LARGEST_CLASS / MEMPOOL_MIN_ALIGN + 1];

static bool started;

/* Where the kernel put argc, the arguments and the environment. */
extern long *__libc_stack_end;

/* A call from .preinit_array comes before the C library has set environ. */
static const char *setting(const char *variable)
{
	const char *value;

	if (environ)
		return secure_getenv(variable);
	environ = (char **)(__libc_stack_end + *__libc_stack_end + 2);
	value = secure_getenv(variable);
	environ = NULL;
	return value;
}

bool wanted(const char *variable)
{
	const char *value = setting(variable);

	return value && *value && strcmp(value, "0") != 0;
}

/* What the program would call without us. Only the first call looks it up. */
void *next_function(void **found, const char *name)
{
	if (!load(found))
		store(found, dlsym(RTLD_NEXT, name));
	return load(found);
}

static __attribute__((noreturn)) void refuse(const char *what, const char *why)
{
	mempool__report("%s: %s", what, why);
	_exit(127);
}

/*
 * The module may be out of reach, so the classes are ours: every 16 bytes up to
 * 512, then 16 to a doubling up to 8 KiB, and 8 from there on.
 */
static void choose_classes(struct mempool_config *config)
{
	size_t size = MEMPOOL_MIN_ALIGN, from = 0, to, doubling;

	while (size <= LARGEST_CLASS) {
		to = size / MEMPOOL_MIN_ALIGN + 1;
		memset(class_of_size + from, config->class_count, to - from);
		from = to;
		config->classes[config->class_count++] = size;
		doubling = heap_power_of_two(size + 1) / 2;
		size += heap_larger(doubling / (size < 8192 ? 16 : 8),
				    MEMPOOL_MIN_ALIGN);
	}
}

static void create_heap(void)
{
	const char *policy = setting("MEMPOOL_POLICY");
	const char *max = setting("MEMPOOL_MAX");
	struct mempool_config config = { .argsz = sizeof(config) };
	uint64_t bytes = HEAP_DEFAULT_MAX;
	int error = errno;

	if (policy && parse_policy(policy, &config.policy))
		refuse("MEMPOOL_POLICY", "give best-fit, first-fit or buddy");
	if (max &&
	    (parse_size(max, &bytes) || !bytes || bytes > MEMPOOL_MAX_POOL))
		refuse("MEMPOOL_MAX", "give a size from 1 to 1T, such as 64M");
	config.max = bytes;
	choose_classes(&config);

	/* A heap that has to reserve its addresses settles for what there is. */
	while (mempool__heap_init(&the_heap, &config,
				  HEAP_SPARSE | HEAP_FRUGAL)) {
		config.max /= 2;
		if (max || config.max < MEMPOOL_MAX_ALIGN)
			refuse("cannot create the heap", error_text(errno));
		mempool__heap_destroy(&the_heap);
		memset(&the_heap, 0, sizeof(the_heap));
	}
	/* Without a pool the program runs all the same: it may be in a sandbox. */
	if (the_heap.module.link == HEAP_DUE)
		mempool__heap_join(&the_heap);
	prepare_caches();
	prepare_reports();
	/* Pairs with need_heap(). */
	store_release(&started, true);
	errno = error;
}

/* The first call may come before any constructor has run. */
void need_heap(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	/* Pairs with create_heap(). */
	if (unlikely(!load_acquire(&started)))
		pthread_once(&once, create_heap);
}

void lock_heap(void)
{
	need_heap();
	mempool__heap_lock(&the_heap);
	/* A child starts with the caches shut, until the books are its own. */
	if (unlikely(!the_heap.process->cached_sizes))
		set_caching(!perturb_byte);
}

static void in_child(void)
{
	mempool__heap_in_child(&the_heap);
	note_new_process();
}

static __attribute__((constructor)) void start(void)
{
	int error = errno;

	need_heap();
	prepare_sandboxes();
	pthread_atfork(NULL, NULL, in_child);
	errno = error;
}
