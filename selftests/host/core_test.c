// SPDX-License-Identifier: GPL-2.0-only
/* The placement core on the host, under ASan and UBSan. */
#include <errno.h>

#include "lockstep.h"

#undef ARRAY_SIZE
#include <kselftest_harness.h>

#define SEEDS 24
#define STEPS 3000

FIXTURE(core)
{
	struct lockstep both;
};

FIXTURE_VARIANT(core)
{
	enum model_policy policy;
};

FIXTURE_VARIANT_ADD(core, best_fit){ MODEL_BEST_FIT };
FIXTURE_VARIANT_ADD(core, first_fit){ MODEL_FIRST_FIT };
FIXTURE_VARIANT_ADD(core, buddy){ MODEL_BUDDY };

FIXTURE_SETUP(core)
{
	lockstep_init(&self->both, variant->policy, 1 << 22, 4096);
}

FIXTURE_TEARDOWN(core)
{
}

TEST_F_TIMEOUT(core, agrees_with_the_model_and_merges_back_to_one_range, 300)
{
	static const uint64_t sizes[] = { 1 << 16, 3 << 20, 1 << 24,
					  1ULL << 40 };
	struct lockstep *both = &self->both;
	const char *problem;
	int seed, step;
	long a, b;

	for (seed = 0; seed < SEEDS; seed++) {
		srandom(seed);
		lockstep_init(both, variant->policy, sizes[seed % 4],
			      seed % 3 ? 4096 : 65536);
		for (step = 0; step < STEPS; step++) {
			a = random();
			b = random();
			problem = lockstep_step(both, random(), a, b);
			if (problem)
				TH_LOG("seed %d step %d: %s", seed, step,
				       problem);
			ASSERT_EQ(NULL, problem);
		}
		while (both->model.count)
			lockstep_free(both, random() % both->model.count);
		ASSERT_EQ(NULL, lockstep_compare(both));
		ASSERT_EQ(1, both->heap.nr_holes);
		ASSERT_EQ(sizes[seed % 4],
			  mpool_heap_longest_hole(&both->heap));
	}
}

TEST_F(core, refuses_sizes_that_would_overflow)
{
	struct mpool_heap *heap = &self->both.heap;
	struct mpool_range range, other;

	EXPECT_EQ(-ENOMEM, mpool_heap_alloc(heap, &range, UINT64_MAX, 1));
	EXPECT_EQ(-ENOMEM, mpool_heap_alloc(heap, &range, heap->size + 1, 1));
	EXPECT_EQ(-ENOMEM, mpool_heap_alloc_at(heap, &range, 32, -16ULL));
	ASSERT_EQ(0, mpool_heap_alloc(heap, &range, heap->size, 1 << 21));
	EXPECT_EQ(-ENOMEM, mpool_heap_resize(heap, &range, UINT64_MAX - 3));
	EXPECT_EQ(-ENOMEM, mpool_heap_alloc(heap, &other, 1, 1));
	EXPECT_EQ(NULL, heap_problem(heap));
}

TEST_F(core, the_checker_notices_each_kind_of_damage)
{
	struct mpool_heap *heap = &self->both.heap;
	struct mpool_range ranges[3];
	u64 *fields[] = { &ranges[0].hole,	     &ranges[2].size,
			  &ranges[2].start,	     &ranges[0].subtree.longest,
			  &ranges[2].subtree.orders, &heap->taken,
			  &heap->nr_holes,	     &heap->free_orders[7] };
	size_t i;

	for (i = 0; i < 3; i++)
		ASSERT_EQ(0, mpool_heap_alloc(heap, &ranges[i], 64, 1));
	mpool_heap_free(heap, &ranges[1]);
	for (i = 0; i < ARRAY_SIZE(fields); i++) {
		ASSERT_EQ(NULL, heap_problem(heap));
		*fields[i] ^= 16;
		EXPECT_NE(NULL, heap_problem(heap));
		*fields[i] ^= 16;
	}
}

TEST_HARNESS_MAIN
