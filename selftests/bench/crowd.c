// SPDX-License-Identifier: MIT
/*
 * A policy's cost among many blocks. An operation frees a random block and
 * allocates another, both by ioctl. The pages are committed in advance, or
 * their fixed cost would hide how the policy's grows.
 */
#include <sys/mman.h>

#include <mempool.h>

#include "bench.h"
#include "parse.h"

#define LEAST 16
#define MOST 256
#define STEP 256

static struct mempool *pool;
static uint64_t seed = 1;
static void **blocks;
static size_t live;

static void *new_block(void)
{
	void *block = mempool_alloc(pool, random_between(&seed, LEAST, MOST));

	check(block);
	return block;
}

static void **free_any(size_t count)
{
	void **slot = &blocks[random_between(&seed, 0, count - 1)];

	check(!mempool_free(pool, *slot));
	return slot;
}

/* Leave a hole for every four blocks, scattered at random. */
static void fragment(void)
{
	size_t count, most = live + live / 4;

	blocks = map_zeroes(most * sizeof(*blocks), MAP_PRIVATE);
	for (count = 0; count < most; count++)
		blocks[count] = new_block();
	for (; count > live; count--)
		*free_any(count) = blocks[count - 1];
}

static void churn(unsigned long steps)
{
	unsigned long left;
	void **slot;

	for (left = steps * STEP; left; left--) {
		slot = free_any(live);
		*slot = new_block();
	}
}

int main(int argc, char **argv)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = MEMPOOL_POOL_NO_FAST_POOLS,
	};

	argv = measure_options(argc, argv, 2, "POLICY BLOCKS");
	if (parse_policy(argv[0], &config.policy))
		errx(2, "no such policy: %s", argv[0]);
	live = number(argv[1]);
	config.size = live * MOST;
	config.max = config.size;
	pool = mempool_create(NULL, &config, 0);
	check(pool);
	fragment();
	measure(churn, STEP);
	return 0;
}
