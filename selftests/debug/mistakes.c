// SPDX-License-Identifier: MIT
/*
 * For debuggers_test.sh, to run under a tool. Each case has a process of its own,
 * which the tool ends with the status REPORTED at its first report. Prints the
 * cases that end otherwise than they should.
 */
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>

#include <mempool/pool.h>

#include "check.h"

#define REPORTED 99
#define MIB (1 << 20)
#define PATIENCE_NS 120000000000LL

static struct mempool *pool;
static struct mempool_channel *sender, *receiver;
/* Shared with the parent: the case has come as far as its mistake. */
static int reached[2];

static void use(const char *byte)
{
	static volatile int uses;

	/* A branch, so that valgrind minds a byte that it takes for undefined. */
	if (*(const volatile char *)byte)
		uses++;
	else
		uses--;
}

static void misuse(const char *byte)
{
	CHECK(write(reached[1], "", 1) == 1);
	use(byte);
}

static void open_pool(unsigned int flags, size_t max)
{
	struct mempool_config config = { .argsz = sizeof(config),
					 .flags = flags,
					 .max = max };

	mempool_close(pool);
	pool = mempool_create(NULL, &config, 0);
	CHECK(pool);
}

static char *filled(size_t size, unsigned int flags)
{
	char *block = mempool_alloc_flags(pool, 0, size, flags, 0);

	CHECK(block);
	return memset(block, 1, size);
}

static char *freed(void *block)
{
	CHECK(!mempool_free(pool, block));
	return block;
}

static struct mempool_stats stats(void)
{
	struct mempool_stats now;

	CHECK(!mempool_get_stats(pool, &now, sizeof(now)));
	return now;
}

static int in_child(void (*work)(void))
{
	pid_t child = fork();
	int status;

	if (!child) {
		work();
		_exit(0);
	}
	CHECK(waitpid(child, &status, 0) == child);
	return status;
}

static void open_channel(void)
{
	sender = mempool_channel_open(pool, "c", MEMPOOL_CHANNEL_SEND, 0);
	receiver = mempool_channel_open(pool, "c", MEMPOOL_CHANNEL_RECEIVE, 0);
	CHECK(sender && receiver);
}

static char *received(struct mempool_channel *channel)
{
	struct mempool_message message;

	CHECK(!mempool_channel_receive(channel, &message, 0));
	return message.block;
}

static char *round_trip(size_t size)
{
	char *block = mempool_channel_alloc(sender, size, 0);

	CHECK(block);
	memset(block, 1, size);
	CHECK(mempool_channel_send(sender, block, size, 0, 0) > 0);
	return received(receiver);
}

/* Mistakes. */

static void use_after_free(void)
{
	char *block = freed(mempool_alloc(pool, 64));

	/* It would be the same block again, were it not held back. */
	CHECK(mempool_alloc(pool, 64));
	misuse(block);
}

static void use_after_free_of_a_frame(void)
{
	misuse(freed(mempool_alloc(pool, 2 * MIB)) + MIB);
}

static void use_after_free_in_a_batch(void)
{
	void *blocks[2];

	CHECK(mempool_alloc_batch(pool, blocks, 2, 100, MEMPOOL_ALLOC_DIRECT) ==
	      2);
	CHECK(mempool_free_batch(pool, blocks, 2) == 2);
	misuse(blocks[1]);
}

static void use_after_realloc(void)
{
	char *block = filled(100, 0),
	     *grown = mempool_realloc(pool, block, 101);

	CHECK(grown && grown[99] == 1);
	misuse(block);
}

static void use_after_free_of_a_kept_block(void)
{
	misuse(freed(filled(48, MEMPOOL_ALLOC_KEPT)));
}

static void give_to_parent(void)
{
	uint64_t parent;

	CHECK(!mempool_find_client(pool, "parent", &parent));
	CHECK(!mempool_give(pool, filled(48, 0), parent, 0));
}

static void use_after_free_of_a_gift(void)
{
	struct mempool_message gift;

	CHECK(!mempool_set_name(pool, "parent") && !mempool_accept(pool, 1));
	CHECK(!in_child(give_to_parent) && !mempool_receive(pool, &gift, 0));
	use(gift.block);
	misuse(freed(gift.block));
}

static void use_after_free_of_a_message(void)
{
	open_channel();
	freed(round_trip(64));
	misuse(freed(round_trip(64)));
}

static void use_after_pfree_in_a_child(void)
{
	char *block = palloc(100);
	int status;

	pfree(block);
	if (!fork())
		misuse(block);
	else if (wait(&status) > 0)
		_exit(WEXITSTATUS(status));
}

static void overrun_by_a_byte(void)
{
	misuse(filled(100, 0) + 100);
}

static void overrun_into_the_next_block(void)
{
	char *block = filled(64, 0);

	CHECK(mempool_alloc(pool, 64));
	misuse(block + 64);
}

static void overrun_of_a_message(void)
{
	open_channel();
	misuse((char *)mempool_channel_alloc(sender, 64, 0) + 64);
}

/* Correct programs. */

static void keep_the_whole_pool(void)
{
	filled(MIB, MEMPOOL_ALLOC_KEPT);
}

/* No call tells this process of the block, as with a pointer in a container. */
static void another_process_reuses_freed_addresses(void)
{
	char *start;

	open_pool(MEMPOOL_POOL_SAME_ADDRESS, MIB);
	start = mempool_at(pool, 0);
	for (int i = 0; i < 100; i++)
		freed(filled(i * 100 + 1, i % 2 ? MEMPOOL_ALLOC_KEPT : 0));
	freed(filled(MIB / 2, 0));
	CHECK(!mempool_trim(pool) && !in_child(keep_the_whole_pool));
	CHECK(!memcmp(start, start + 1, MIB - 1));
}

static void fill_what_is_left(void)
{
	while (mempool_alloc_flags(
		pool, 0, 4096, MEMPOOL_ALLOC_KEPT | MEMPOOL_ALLOC_DIRECT, 0))
		;
}

static int use_kept(const struct mempool_block *block, void *arg)
{
	char *start = mempool_at(pool, block->offset);

	if (block->state & MEMPOOL_BLOCK_KEPT)
		memset(start, 1, block->size);
	return 0;
}

/* The walk is an observer's, which leaves the quarantine as it is. */
static void another_process_allocates_beside_the_quarantine(void)
{
	struct mempool *observer;
	char *given;

	open_pool(0, MIB);
	given = filled(4000, MEMPOOL_ALLOC_DIRECT);
	CHECK(!mempool_keep(pool, given));
	for (int i = 0; i < 50; i++)
		freed(filled(4000, MEMPOOL_ALLOC_DIRECT));
	CHECK(!in_child(fill_what_is_left));
	observer = mempool_open_fd(mempool_fd(pool), MEMPOOL_OPEN_OBSERVE);
	CHECK(observer && !mempool_walk(observer, use_kept, NULL));
	CHECK(stats().kept_blocks > 200);
}

static void a_block_with_another_holder_stays_usable(void)
{
	char *block = filled(100, 0);

	CHECK(!mempool_publish(pool, "a", block, 0));
	use(freed(block));
	CHECK(mempool_lookup(pool, "a", 0) && mempool_lookup(pool, "a", 0));
	CHECK(!mempool_unpublish(pool, "a"));
	use(freed(block) + 100);
	freed(block);
	CHECK(!stats().used_blocks && !stats().names);
}

static void a_message_with_two_receivers_stays_usable(void)
{
	struct mempool_channel *second;

	open_channel();
	second = mempool_channel_open(pool, "c", MEMPOOL_CHANNEL_RECEIVE, 0);
	for (int i = 1; i < 40; i++) {
		char *block = round_trip(i * 7);

		if (i % 2)
			freed(block);
		CHECK(received(second) == block);
		if (!(i % 2))
			freed(block);
		use(block + i * 7 - 1);
		freed(block);
	}
	mempool_channel_close(second);
	mempool_channel_close(receiver);
	mempool_channel_close(sender);
	CHECK(!stats().used_blocks);
}

static void use_the_whole_pool(void)
{
	memset(mempool_at(pool, 0), 1, 4096);
}

/* Their marks were of another client, or of another pool. */
static void a_child_and_a_new_pool_start_afresh(void)
{
	open_pool(MEMPOOL_POOL_SAME_ADDRESS, MIB);
	freed(filled(100, MEMPOOL_ALLOC_DIRECT));
	filled(4000, MEMPOOL_ALLOC_DIRECT);
	CHECK(!in_child(use_the_whole_pool));
	open_pool(MEMPOOL_POOL_SAME_ADDRESS, MIB);
	filled(MIB, MEMPOOL_ALLOC_KEPT);
}

static void free_and_die(void)
{
	freed(filled(100, MEMPOOL_ALLOC_KEPT));
	freed(filled(100, 0));
	raise(SIGKILL);
}

static int count_leak(const struct mempool_block *block, void *leaks)
{
	++*(int *)leaks;
	return mempool_free(pool, mempool_at(pool, block->offset));
}

static void the_quarantine_is_no_leak(void)
{
	char *block = freed(filled(100, 0));
	int leaks = 0;

	CHECK(mempool_free(pool, block) == -1 &&
	      mempool_seal(pool, block) == -1);
	CHECK(in_child(free_and_die) == SIGKILL);
	CHECK(!stats().used_blocks && !stats().names);
	freed(filled(100, 0));
	block = filled(100, 0);
	memset(block, 1, mempool_usable_size(pool, block));
	mempool_on_leak(pool, count_leak, &leaks);
	mempool_close(pool);
	CHECK(leaks == 1);
	/* It would trip over anything left of the closed handle. */
	exit(0);
}

static void *wait_for_the_whole_pool(void *unused)
{
	return mempool_alloc_flags(pool, 0, MIB, 0, PATIENCE_NS);
}

static void the_quarantine_gives_way(void)
{
	pthread_t waiter;
	void *block;

	open_pool(0, MIB);
	freed(filled(100, 0));
	freed(filled(MIB, 0));
	block = filled(10000, MEMPOOL_ALLOC_DIRECT);
	CHECK(!pthread_create(&waiter, NULL, wait_for_the_whole_pool, NULL));
	usleep(100000);
	freed(block);
	CHECK(!pthread_join(waiter, &block) && block);
}

static void an_isolated_pool_passes_pages_on(void)
{
	char *block;

	open_pool(MEMPOOL_POOL_ISOLATED, 0);
	block = filled(getpagesize(), 0);
	CHECK(!mempool_publish(pool, "a", block, 0) &&
	      !mempool_unpublish(pool, "a"));
	freed(block);
	CHECK(!stats().used_blocks);
}

static void the_classic_calls_zero_what_they_add(void)
{
	char *block = memset(l_malloc(100), 1, 100);

	block = l_realloc(l_realloc(block, 10), 3 * MIB);
	CHECK(block[9] == 1 && !block[10] && !block[3 * MIB - 1]);
	l_free(block);
	l_free(block);
}

#define MISTAKE(name)             \
	{                         \
#name, name, true \
	}
#define CORRECT(name)              \
	{                          \
#name, name, false \
	}

static const struct {
	const char *name;
	void (*run)(void);
	bool is_mistake;
} cases[] = {
	MISTAKE(use_after_free),
	MISTAKE(use_after_free_of_a_frame),
	MISTAKE(use_after_free_in_a_batch),
	MISTAKE(use_after_realloc),
	MISTAKE(use_after_free_of_a_kept_block),
	MISTAKE(use_after_free_of_a_gift),
	MISTAKE(use_after_free_of_a_message),
	MISTAKE(use_after_pfree_in_a_child),
	MISTAKE(overrun_by_a_byte),
	MISTAKE(overrun_into_the_next_block),
	MISTAKE(overrun_of_a_message),
	CORRECT(another_process_reuses_freed_addresses),
	CORRECT(another_process_allocates_beside_the_quarantine),
	CORRECT(a_block_with_another_holder_stays_usable),
	CORRECT(a_message_with_two_receivers_stays_usable),
	CORRECT(a_child_and_a_new_pool_start_afresh),
	CORRECT(the_quarantine_is_no_leak),
	CORRECT(the_quarantine_gives_way),
	CORRECT(the_classic_calls_zero_what_they_add),
	CORRECT(an_isolated_pool_passes_pages_on),
};

static size_t current;

static void run_current(void)
{
	open_pool(0, 256 * MIB);
	cases[current].run();
}

/* Valgrind translates code at its first use, so let the children inherit that. */
static void warm_up(void)
{
	open_pool(0, MIB);
	open_channel();
	freed(round_trip(1));
	freed(filled(1, 0));
	freed(filled(1, MEMPOOL_ALLOC_KEPT));
	mempool_channel_close(sender);
	mempool_channel_close(receiver);
	mempool_close(pool);
	pool = NULL;
}

/* Runs the case that is named, or else all. */
int main(int argc, char **argv)
{
	bool has_reached;
	int status;
	char byte;

	warm_up();
	for (; current < sizeof(cases) / sizeof(*cases); current++) {
		if (argc > 1 && strcmp(argv[1], cases[current].name))
			continue;
		CHECK(!pipe(reached));
		status = in_child(run_current);
		close(reached[1]);
		has_reached = read(reached[0], &byte, 1) == 1;
		close(reached[0]);
		if (has_reached != cases[current].is_mistake ||
		    status != (has_reached ? REPORTED << 8 : 0))
			dprintf(STDOUT_FILENO, "%s: status %#x\n",
				cases[current].name, status);
	}
	return 0;
}
