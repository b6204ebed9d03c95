// SPDX-License-Identifier: MIT
/*
 * The heap's pool in the module: having extents placed there, and doing without.
 *
 * Each answer is checked against the heap's own books. If the module cannot be
 * reached, or the two disagree, the heap leaves the pool and places extents
 * itself. It can enter them all in a new pool at any time, as a child does.
 */
#include <fcntl.h>
#include <sys/ioctl.h>

#include "heap.h"

#define WINDOW_SIZE (256 << 10)

/* A frugal child enters so many extents for each that it has needed. */
#define EXTENTS_PER_PLACEMENT 256
/* One that needs none waits for a refill for each extent, and so many more. */
#define LEAST_REFILLS 64

/* Above what programs pick for themselves, below the usual limit of 1024. */
#define FD_BASE 700
#define FD_SPREAD 256
#define FD_LEAST 10

static int ask(struct heap *heap, unsigned long command, void *arg)
{
	return mempool__ioctl_locked(&heap->module.client, command, arg);
}

static size_t window_size(const struct heap_module *module, size_t index)
{
	return min_size(WINDOW_SIZE,
			module->client.info.control_size - index * WINDOW_SIZE);
}

/* The address of an offset in the control area, or NULL. */
static uint8_t *in_control_area(struct heap_module *module, uint64_t offset)
{
	size_t index = offset / WINDOW_SIZE;
	void *window;

	if (index >= HEAP_WINDOWS)
		return NULL;
	if (!module->windows[index]) {
		module->windows_shared = true;
		module->window_count =
			heap_larger(module->window_count, index + 1);
		window = mmap(NULL, window_size(module, index),
			      PROT_READ | PROT_WRITE, MAP_SHARED,
			      module->client.fd,
			      MEMPOOL_CONTROL_OFFSET + index * WINDOW_SIZE);
		if (window == MAP_FAILED)
			return NULL;
		module->windows[index] = window;
		in_order();
	}
	return module->windows[index] + offset % WINDOW_SIZE;
}

static void end_mirror(struct heap *heap, struct heap_extent *extent)
{
	(void)heap;
	if (extent->is_run)
		store(&heap_run_of(extent)->mirror,
		      heap_run_of(extent)->states);
}

/* The windows stay mapped: another thread may be about to write to one. */
static void forget_windows(struct heap *heap)
{
	struct heap_module *module = &heap->module;

	if (!module->window_count)
		return;
	store(&heap->counters, module->no_counters);
	mempool__heap_each_record(heap, end_mirror);
	in_order();
	memset(module->windows, 0,
	       module->window_count * sizeof(*module->windows));
	module->window_count = 0;
}

/* No other thread uses the heap. */
void mempool__heap_unmap_windows(struct heap *heap)
{
	struct heap_module *module = &heap->module;
	unsigned int i;

	for (i = 0; i < module->window_count; i++)
		if (module->windows[i])
			munmap(module->windows[i], window_size(module, i));
	forget_windows(heap);
}

/* Private memory in the windows' place spares us a visit to every run. */
static void blind_windows(struct heap *heap, int how)
{
	struct heap_module *module = &heap->module;
	bool done = true;
	unsigned int i;

	if (!module->windows_shared)
		return;
	for (i = 0; i < module->window_count; i++)
		if (module->windows[i])
			done &= mmap(module->windows[i], window_size(module, i),
				     PROT_READ | PROT_WRITE,
				     MAP_PRIVATE | MAP_ANONYMOUS |
					     MAP_NORESERVE | how,
				     -1, 0) == module->windows[i];
	if (!done)
		forget_windows(heap);
	module->windows_shared = false;
}

static void close_client(struct mempool *client)
{
	int fd = client->fd;

	client->fd = -1;
	client->base = NULL;
	if (fd >= 0 && mempool__is_own(client, fd))
		mempool__close(fd);
}

/* End the pool, and go on without. Leaves errno alone. */
void mempool__heap_leave(struct heap *heap, int error)
{
	struct heap_module *module = &heap->module;
	char *anchor = module->client.base;
	int saved = errno;

	module->link = HEAP_LOST;
	module->error = error;
	blind_windows(heap, MAP_FIXED);
	close_client(&module->client);
	if (anchor)
		munmap(anchor, heap->pages.page);
	errno = saved;
}

/*
 * In a child, which has its parent's descriptor but none of its mappings of the
 * pool. It relies only on what is true, and a second call does nothing.
 */
void mempool__heap_leave_parent(struct heap *heap)
{
	struct heap_module *module = &heap->module;

	if (module->link == HEAP_JOINED)
		module->link = HEAP_DUE;
	if (module->link == HEAP_DUE)
		module->own_placements = 0;
	module->refills = 0;
	blind_windows(heap, MAP_FIXED_NOREPLACE);
	close_client(&module->client);
}

static int enter_block(struct heap *heap, const struct heap_extent *extent,
		       size_t alignment, size_t *at)
{
	bool anywhere = *at == HEAP_ANYWHERE;
	struct mempool_ioc_alloc arg = {
		.argsz = sizeof(arg),
		.flags = anywhere ? MEMPOOL_ALLOC_DIRECT : MEMPOOL_ALLOC_AT,
		.size = extent->size,
		.alignment = anywhere ? alignment : 0,
		.offset = anywhere ? 0 : *at,
	};

	if (ask(heap, MEMPOOL_IOC_ALLOC, &arg))
		return -1;
	*at = arg.offset;
	return arg.size == extent->size ? 0 : fail(EUCLEAN);
}

static int enter_run(struct heap *heap, struct heap_run *run, size_t *at)
{
	bool anywhere = *at == HEAP_ANYWHERE;
	struct mempool_ioc_lease arg;
	uint8_t *mirror, *counters;
	unsigned int i;
	int result;

	/* An answer of 1 tells of a tracked slot's end, which is known here. */
	do {
		arg = (struct mempool_ioc_lease){
			.argsz = sizeof(arg),
			.flags = anywhere ? 0 : MEMPOOL_ALLOC_AT,
			.offset = anywhere ? 0 : *at,
			.class_size = run->slot_size,
			.slots = run->slots,
		};
		result = ask(heap, MEMPOOL_IOC_LEASE, &arg);
	} while (result == 1);
	if (result)
		return -1;
	if (arg.slots != run->slots || !arg.states)
		return fail(EUCLEAN);
	*at = arg.offset;

	counters = in_control_area(&heap->module, 0);
	if (counters)
		store(&heap->counters, (struct mempool_counter *)counters);
	mirror = in_control_area(&heap->module, arg.states);
	if (!mirror)
		return 0;
	store(&run->mirror, mirror);
	for (i = 0; run->extent.kind && i < run->slots; i++)
		store(&mirror[i], load(&run->states[i]));
	return 0;
}

static int enter(struct heap *heap, struct heap_extent *extent,
		 size_t alignment, size_t *at)
{
	return extent->is_run ? enter_run(heap, heap_run_of(extent), at) :
				enter_block(heap, extent, alignment, at);
}

/* In a new pool, each block has this one holder. */
static void untrack(struct heap *heap, struct heap_extent *extent)
{
	unsigned int i;

	(void)heap;
	extent->tracked = false;
	for (i = 0; extent->is_run && i < heap_run_of(extent)->slots; i++)
		if (heap_run_of(extent)->states[i] == MEMPOOL_SLOT_KERNEL)
			heap_run_of(extent)->states[i] = MEMPOOL_SLOT_USED;
}

static int enter_all(struct heap *heap)
{
	struct heap_extent *extent;
	size_t at = 0;

	if (heap->tracked)
		mempool__heap_each_record(heap, untrack);
	heap->tracked = false;
	for (; (extent = mempool__heap_after(heap, at)); at += extent->size) {
		at = extent->start;
		if (enter(heap, extent, 0, &at))
			return -1;
	}
	return 0;
}

static void move_fd_aside(struct mempool *client)
{
	int least = FD_BASE + client->info.pool % FD_SPREAD, fd = -1;

	for (; fd < 0 && least >= FD_LEAST; least /= 2)
		fd = fcntl(client->fd, F_DUPFD_CLOEXEC, least);
	if (fd < 0)
		return;
	mempool__close(client->fd);
	client->fd = fd;
}

static int open_client(struct heap *heap)
{
	struct mempool *client = &heap->module.client;
	struct mempool_config config = heap->config;
	void *anchor;
	int fd;

	config.flags |= MEMPOOL_POOL_UNBACKED;
	fd = mempool__join(NULL, &config, 0);
	/* The module of release 1.0 commits pages, though we never touch them. */
	if (fd < 0 && errno == EOPNOTSUPP)
		fd = mempool__join(NULL, &heap->config, 0);
	if (fd < 0)
		return -1;
	client->info = (struct mempool_info){ .argsz = sizeof(client->info) };
	if (ioctl(fd, MEMPOOL_IOC_INFO, &client->info)) {
		mempool__close(fd);
		return -1;
	}
	client->fd = fd;
	mempool__probe_module(client);
	move_fd_aside(client);
	anchor = mmap(NULL, heap->pages.page, PROT_NONE, MAP_SHARED, client->fd,
		      0);
	if (anchor == MAP_FAILED)
		return -1;
	client->base = anchor;
	return madvise(anchor, heap->pages.page, MADV_DONTFORK);
}

/* Make a new pool, and enter every extent in it. Returns 0 or -1. */
int mempool__heap_join(struct heap *heap)
{
	struct heap_module *module = &heap->module;

	if (is_single_threaded())
		mempool__heap_unmap_windows(heap);
	forget_windows(heap);
	module->link = HEAP_JOINED;
	if (open_client(heap))
		goto leave;
	if ((heap->flags & HEAP_FRUGAL) &&
	    !(module->client.info.pool_flags & MEMPOOL_POOL_UNBACKED)) {
		/* The pool stays, empty, to show that there is a heap. */
		module->link = HEAP_LOST;
		module->error = EOPNOTSUPP;
		return fail(EOPNOTSUPP);
	}
	if (enter_all(heap))
		goto leave;
	module->own_placements = 0;
	return 0;

leave:
	mempool__heap_leave(heap, errno);
	return -1;
}

/* Most children are about to exec, and entering a large heap takes long. */
static bool should_join(const struct heap *heap)
{
	return heap->module.link == HEAP_DUE &&
	       (!(heap->flags & HEAP_FRUGAL) ||
		heap->module.own_placements >=
			heap->extents / EXTENTS_PER_PLACEMENT);
}

/* Slots are about to be taken. A child that works on should come into view. */
void mempool__heap_note_refill(struct heap *heap)
{
	if (heap->module.link == HEAP_DUE &&
	    ++heap->module.refills > heap->extents + LEAST_REFILLS)
		mempool__heap_join(heap);
}

/* After a failure: whether it stands. If not, the heap has left the module. */
static bool is_refusal(struct heap *heap)
{
	if (errno == ENOMEM || errno == EDQUOT)
		return true;
	mempool__heap_leave(heap, errno);
	return false;
}

static bool is_free(const struct heap *heap, size_t start, size_t size)
{
	size_t end = mempool__heap_hole(heap, start).end;

	return start < end && size <= end - start;
}

/* What a later pool would insist on. */
static size_t policy_alignment(const struct heap *heap, size_t size)
{
	return heap->config.policy == MEMPOOL_BUDDY ? heap_power_of_two(size) :
						      1;
}

static bool exceeds_quota(const struct heap *heap, size_t more)
{
	return heap->config.quota && heap->taken + more > heap->config.quota;
}

/**
 * mempool__heap_place() - choose an extent's start
 * @heap: the heap
 * @extent: has its rounded size, and is not in the tree
 * @alignment: a power of two, for its address
 * @at: a free offset that suits the policy, or HEAP_ANYWHERE
 *
 * Return: 0, or -1 with ENOMEM or EDQUOT.
 */
int mempool__heap_place(struct heap *heap, struct heap_extent *extent,
			size_t alignment, size_t at)
{
	size_t strict =
		heap_larger(alignment, policy_alignment(heap, extent->size));

	if (should_join(heap))
		mempool__heap_join(heap);
	if (at == HEAP_ANYWHERE && alignment > MEMPOOL_MAX_ALIGN) {
		at = mempool__heap_first_fit(heap, extent->size, strict);
		if (at == HEAP_ANYWHERE)
			return fail(ENOMEM);
	}
	if (heap->module.link == HEAP_JOINED) {
		extent->start = at;
		if (!enter(heap, extent, alignment, &extent->start)) {
			if (is_free(heap, extent->start, extent->size))
				return 0;
			errno = EUCLEAN;
		}
		if (is_refusal(heap))
			return -1;
	}

	if (exceeds_quota(heap, extent->size))
		return fail(EDQUOT);
	if (at == HEAP_ANYWHERE)
		at = mempool__heap_first_fit(heap, extent->size, strict);
	if (at == HEAP_ANYWHERE)
		return fail(ENOMEM);
	extent->start = at;
	heap->module.own_placements++;
	return 0;
}

/* The module forgets an extent, unless it is tracked and has done so already. */
void mempool__heap_unplace(struct heap *heap, struct heap_extent *extent)
{
	struct mempool_ioc_offset arg = {
		.argsz = sizeof(arg),
		.offset = extent->start,
	};

	if (heap->module.link != HEAP_JOINED || extent->tracked)
		return;
	/* A free may have passed the copy that enter_run() made. */
	if (extent->is_run)
		memset(heap_run_of(extent)->mirror, MEMPOOL_SLOT_FRESH,
		       heap_run_of(extent)->slots);
	if (ask(heap, extent->is_run ? MEMPOOL_IOC_END_LEASE : MEMPOOL_IOC_FREE,
		&arg))
		mempool__heap_leave(heap, errno);
}

/* Give an extent in the tree another rounded size. Returns 0 or -1. */
int mempool__heap_replace(struct heap *heap, struct heap_extent *extent,
			  size_t size)
{
	struct mempool_ioc_resize arg = {
		.argsz = sizeof(arg),
		.offset = extent->start,
		.size = size,
	};

	if (size > extent->size) {
		if (!is_free(heap, heap_span_of(extent).end,
			     size - extent->size) ||
		    extent->start % policy_alignment(heap, size))
			return fail(ENOMEM);
		if (exceeds_quota(heap, size - extent->size))
			return fail(EDQUOT);
	}
	if (heap->module.link == HEAP_JOINED &&
	    ask(heap, MEMPOOL_IOC_RESIZE, &arg) &&
	    (extent->tracked || is_refusal(heap)))
		return -1;
	mempool__heap_remove(heap, extent);
	extent->size = size;
	mempool__heap_insert(heap, extent);
	return 0;
}
