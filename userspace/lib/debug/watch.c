// SPDX-License-Identifier: MIT
/* The hooks, which the slow paths call when there is a tool. */
#include <time.h>

#include "debug.h"

/* Set before the first handle exists. */
bool mempool__has_tool;

/* Guards the records, the quarantine and waiters. */
static pthread_mutex_t watch_lock = PTHREAD_MUTEX_INITIALIZER;
/* Threads that wait for room, and must not wait for the quarantine. */
static unsigned int waiters;
/* This thread has the lock for a fork(), and other libraries' handlers may call us. */
static THREAD_LOCAL bool forking;

/* Returns what to pass to unlock(), which leaves errno as it was here. */
static int lock(void)
{
	if (!forking)
		pthread_mutex_lock(&watch_lock);
	return errno;
}

static void unlock(int error)
{
	if (!forking)
		pthread_mutex_unlock(&watch_lock);
	errno = error;
}

/* Those of one handle; for NULL, those of a parent, whose private pools we have too. */
static void end_records(const struct mempool *pool)
{
	struct list *link, *next;
	struct record *record;

	for (link = mempool__records.next; link != &mempool__records;
	     link = next) {
		next = link->next;
		record = container_of(link, struct record, link);
		if (pool ? record->pool == pool : !is_private(record->pool))
			mempool__end_record(record, pool);
	}
}

static void before_fork(void)
{
	lock();
	forking = true;
}

static void in_parent(void)
{
	forking = false;
	unlock(errno);
}

/* The blocks are the parent's, which will free them without telling us. */
static void in_child(void)
{
	end_records(NULL);
	waiters = 0;
	in_parent();
}

/* Once, after the library's other fork handlers, so that this lock comes first. */
void mempool__prepare_watching(void)
{
	if (!mempool__find_tool() ||
	    pthread_atfork(before_fork, in_parent, in_child))
		return;
	mempool__has_tool = true;
	mempool__forbid_caches();
}

/* Just before the report of leaks, to which the quarantine would look like some. */
static __attribute__((destructor(102))) void finish_frees_at_exit(void)
{
	struct timespec deadline;

	if (!mempool__has_tool)
		return;
	/* exit() may come from a signal handler that interrupted the holder. */
	clock_gettime(CLOCK_REALTIME, &deadline);
	deadline.tv_sec++;
	if (pthread_mutex_timedlock(&watch_lock, &deadline))
		return;
	mempool__empty_quarantine(NULL);
	pthread_mutex_unlock(&watch_lock);
}

bool mempool__finish_frees(const struct mempool *pool)
{
	int error = lock();
	bool had_any = mempool__empty_quarantine(pool);

	unlock(error);
	return had_any;
}

/* A longer block must not change what the program can do, or where blocks go. */
static bool can_guard(const struct mempool *pool, size_t size)
{
	return !(pool->info.pool_flags &
		 (MEMPOOL_POOL_ISOLATED | MEMPOOL_POOL_NO_FAST_POOLS)) &&
	       size <= mempool__quarantine_size(pool) / 4;
}

static void count_waiter(int change)
{
	int error = lock();

	waiters += change;
	unlock(error);
}

/* The quarantine gives way before an allocation fails or waits. */
static void *alloc_exactly(struct mempool *pool, size_t alignment, size_t size,
			   unsigned int flags, int64_t timeout_ns,
			   alloc_fn alloc)
{
	void *block;

	if (!timeout_ns) {
		block = alloc(pool, alignment, size, flags, 0);
		if (block || !mempool__finish_frees(pool))
			return block;
		return alloc(pool, alignment, size, flags, 0);
	}
	count_waiter(1);
	mempool__finish_frees(pool);
	block = alloc(pool, alignment, size, flags, timeout_ns);
	count_waiter(-1);
	return block;
}

static size_t whole_steps(size_t size)
{
	return (size + MEMPOOL_MIN_ALIGN - 1) & -(size_t)MEMPOOL_MIN_ALIGN;
}

void *mempool__watch_alloc(struct mempool *pool, size_t alignment, size_t size,
			   unsigned int flags, int64_t timeout_ns,
			   alloc_fn alloc)
{
	size_t used = size ?: 1, extent = whole_steps(used) + GUARD;
	struct record *stale;
	void *block = NULL;
	int error;

	/* Another process may free a kept block, so it can have no guard. */
	if (flags & MEMPOOL_ALLOC_KEPT)
		return alloc_exactly(pool, alignment, size, flags, timeout_ns,
				     alloc);
	if (can_guard(pool, size) && timeout_ns >= MEMPOOL_FOREVER)
		block = alloc(pool, alignment, extent,
			      flags | (timeout_ns ? MEMPOOL_ALLOC_DIRECT : 0),
			      0);
	if (!block) {
		extent -= GUARD;
		block = alloc_exactly(pool, alignment, size, flags, timeout_ns,
				      alloc);
	}
	if (!block)
		return NULL;
	error = lock();
	/* The program may have freed its forerunner by an ioctl of its own. */
	stale = mempool__find_record(block);
	if (stale)
		mempool__end_record(stale, false);
	mempool__add_record(pool, block, used, extent);
	unlock(error);
	return block;
}

static int free_locked(struct mempool *pool, void *block, free_fn release)
{
	struct record *record = mempool__find_record(block);

	if (!record && !waiters && !is_private(pool))
		return mempool__quarantine_unknown(pool, block, release);
	if (!record || record->pool != pool)
		return release(pool, block);
	if (record->release)
		return fail(ENOENT);
	if (waiters && record->holds == 1) {
		mempool__end_record(record, true);
		return release(pool, block);
	}
	if (--record->holds)
		return release(pool, block);
	mempool__quarantine(record, release);
	return 0;
}

int mempool__watch_free(struct mempool *pool, void *block, free_fn release)
{
	int error = lock(), result = free_locked(pool, block, release);

	unlock(result ? errno : error);
	return result;
}

/* A member has got a message, whose slot has at least @room bytes. */
void mempool__watch_message(struct mempool *pool, void *block, size_t size,
			    size_t room)
{
	size_t extent = whole_steps(room ?: 1);
	int error = lock();
	struct record *record = mempool__find_record(block);
	unsigned int others = record && !record->release ? record->holds : 0;

	if (record)
		mempool__end_record(record, true);
	/* The others may have been told another size. */
	record = mempool__add_record(pool, block, others ? extent : size,
				     extent);
	if (record) {
		record->is_message = true;
		record->holds += others;
	}
	unlock(error);
}

/* It has been sent, and a receiver of this same client may have it already. */
void mempool__unwatch_message(const void *block)
{
	int error = lock();
	struct record *record = mempool__find_record(block);

	if (record && !record->release && !--record->holds)
		mempool__end_record(record, true);
	unlock(error);
}

/* The record of a block that is no message, or else NULL. Freed blocks go first. */
static struct record *find_live_block(const void *block)
{
	struct record *record = mempool__find_record(block);

	if (!record || !record->release)
		return record && !record->is_message ? record : NULL;
	mempool__end_record(record, true);
	return NULL;
}

/* The bytes before a block's guard, or 0 if it has no record. */
size_t mempool__watched_size(const void *block)
{
	int error = lock();
	struct record *record = find_live_block(block);
	size_t size = record ? record->size : 0;

	unlock(error);
	return size;
}

void mempool__unwatch(const void *block)
{
	int error = lock();
	struct record *record = find_live_block(block);

	if (record)
		mempool__end_record(record, true);
	unlock(error);
}

/* Before a close. AddressSanitizer's marks would outlast the mapping. */
void mempool__unwatch_all(const struct mempool *pool)
{
	int error = lock();

	end_records(pool);
	unlock(error);
}
