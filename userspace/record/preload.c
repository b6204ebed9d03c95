// SPDX-License-Identifier: MIT
/*
 * libmempool-record.so: pass each allocation on to the program's own allocator,
 * and report it through the ring. A free is reported before it happens and an
 * allocation after, so no address appears to be in use twice.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#include "ring.h"

#define NS_PER_SECOND 1000000000
#define FULL_WAIT_NS 1000000
#define RESOLVE(name) (next.name = dlsym(RTLD_NEXT, #name))

static struct {
	void *(*malloc)(size_t size);
	void *(*calloc)(size_t count, size_t size);
	void *(*realloc)(void *block, size_t size);
	void *(*memalign)(size_t alignment, size_t size);
	void *(*aligned_alloc)(size_t alignment, size_t size);
	int (*posix_memalign)(void **block, size_t alignment, size_t size);
	void *(*valloc)(size_t size);
	void *(*pvalloc)(size_t size);
	void (*free)(void *block);
} next;

/* In a page that every kind of fork clears, so a child records nothing. */
struct writer {
	_Atomic(struct ring *) ring;
	pthread_mutex_t lock;
};

static struct writer *writer;

/* How many of these functions the thread is in. Only the outermost reports. */
static __thread int depth __attribute__((tls_model("initial-exec")));

/* Wait a moment for the reader. Returns false if it has gone. */
static bool await_reader(struct ring *ring)
{
	struct timespec until;
	int error;

	clock_gettime(CLOCK_REALTIME, &until);
	until.tv_nsec += FULL_WAIT_NS;
	until.tv_sec += until.tv_nsec / NS_PER_SECOND;
	until.tv_nsec %= NS_PER_SECOND;
	error = pthread_mutex_timedlock(&ring->reader, &until);
	if (!error || error == EOWNERDEAD)
		pthread_mutex_unlock(&ring->reader);
	return error == ETIMEDOUT;
}

static void push_locked(struct ring_event event)
{
	struct ring *ring = writer->ring;
	unsigned int written;

	if (!ring)
		return;
	written = ring->written;
	/* This load of @read pairs with the release in drain(). */
	while (written - ring->read >= RING_EVENTS) {
		if (!await_reader(ring)) {
			writer->ring = NULL;
			return;
		}
	}
	ring->events[written % RING_EVENTS] = event;
	/* Pairs with drain(), which then reads the event. */
	atomic_store_explicit(&ring->written, written + 1,
			      memory_order_release);
}

static struct ring *map_ring(const char *path)
{
	struct ring *ring = MAP_FAILED;
	int fd = open(path, O_RDWR | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
	struct stat file;

	if (fd < 0)
		return NULL;
	if (!fstat(fd, &file) && file.st_size == sizeof(*ring))
		ring = mmap(NULL, sizeof(*ring), PROT_READ | PROT_WRITE,
			    MAP_SHARED, fd, 0);
	close(fd);
	return ring == MAP_FAILED ? NULL : ring;
}

static bool claim(struct ring *ring)
{
	int nobody = 0;

	if (ring->magic != RING_MAGIC)
		return false;
	return ring->pid == getpid() ||
	       (!strcmp(ring->program, program_invocation_short_name) &&
		atomic_compare_exchange_strong(&ring->pid, &nobody, getpid()));
}

static struct writer *map_writer(void)
{
	void *page = mmap(NULL, sizeof(*writer), PROT_READ | PROT_WRITE,
			  MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (page == MAP_FAILED)
		return NULL;
	if (!madvise(page, sizeof(*writer), MADV_WIPEONFORK))
		return page;
	munmap(page, sizeof(*writer));
	return NULL;
}

static void attach(void)
{
	const char *path = secure_getenv(RING_VARIABLE);
	struct ring *ring = path ? map_ring(path) : NULL;

	if (!ring)
		return;
	if (claim(ring))
		writer = map_writer();
	if (!writer) {
		munmap(ring, sizeof(*ring));
		return;
	}
	pthread_mutex_init(&writer->lock, NULL);
	writer->ring = ring;
	push_locked((struct ring_event){});
}

/*
 * Constructors of other libraries may allocate before ours has run. There is
 * only one thread then, because starting a second one allocates.
 */
static __attribute__((constructor)) void start(void)
{
	static bool attached;
	int error;

	if (attached || depth)
		return;
	error = errno;
	depth++;
	if (!next.free) {
		RESOLVE(malloc);
		RESOLVE(calloc);
		RESOLVE(realloc);
		RESOLVE(memalign);
		RESOLVE(aligned_alloc);
		RESOLVE(posix_memalign);
		RESOLVE(valloc);
		RESOLVE(pvalloc);
		RESOLVE(free);
	}
	/* Before libc has set itself up there is no environment to read. */
	attached = environ;
	if (attached)
		attach();
	depth--;
	errno = error;
}

/* Returns false, with nothing to undo, while dlsym() itself is allocating. */
static bool enter(void)
{
	start();
	if (!next.free)
		return false;
	depth++;
	return true;
}

static bool recording(void)
{
	return depth == 1 && writer && writer->ring;
}

static void report(struct ring_event event)
{
	if (!recording())
		return;
	pthread_mutex_lock(&writer->lock);
	push_locked(event);
	pthread_mutex_unlock(&writer->lock);
}

static void *leave(void *block, size_t size, size_t alignment)
{
	if (block)
		report((struct ring_event){ .new = (uintptr_t)block,
					    .size = size,
					    .alignment = alignment });
	depth--;
	return block;
}

void *malloc(size_t size)
{
	return enter() ? leave(next.malloc(size), size, 0) : NULL;
}

void *calloc(size_t count, size_t size)
{
	return enter() ? leave(next.calloc(count, size), count * size, 0) :
			 NULL;
}

void *memalign(size_t alignment, size_t size)
{
	if (!enter())
		return NULL;
	return leave(next.memalign(alignment, size), size, alignment);
}

void *aligned_alloc(size_t alignment, size_t size)
{
	if (!enter())
		return NULL;
	return leave(next.aligned_alloc(alignment, size), size, alignment);
}

int posix_memalign(void **block, size_t alignment, size_t size)
{
	int error = ENOMEM;

	if (enter()) {
		error = next.posix_memalign(block, alignment, size);
		leave(error ? NULL : *block, size, alignment);
	}
	return error;
}

void *valloc(size_t size)
{
	return enter() ? leave(next.valloc(size), size, getpagesize()) : NULL;
}

void *pvalloc(size_t size)
{
	size_t page = getpagesize();

	if (!enter())
		return NULL;
	return leave(next.pvalloc(size), (size + page - 1) & -page, page);
}

void *realloc(void *block, size_t size)
{
	struct ring_event event = { .old = (uintptr_t)block, .size = size };
	void *moved;

	if (!enter())
		return NULL;
	if (!block || !recording())
		return leave(next.realloc(block, size), size, 0);

	/* It both frees and allocates, so no other report may come between. */
	pthread_mutex_lock(&writer->lock);
	moved = next.realloc(block, size);
	event.new = (uintptr_t)moved;
	if (moved || !size)
		push_locked(event);
	pthread_mutex_unlock(&writer->lock);
	depth--;
	return moved;
}

void *reallocarray(void *block, size_t count, size_t size)
{
	size_t bytes;

	if (!__builtin_mul_overflow(count, size, &bytes))
		return realloc(block, bytes);
	errno = ENOMEM;
	return NULL;
}

void free(void *block)
{
	if (!block || !enter())
		return;
	report((struct ring_event){ .old = (uintptr_t)block });
	next.free(block);
	depth--;
}
