/* SPDX-License-Identifier: GPL-2.0-only */
/* The core and the model, taking the same steps. */
#ifndef SELFTESTS_LOCKSTEP_H
#define SELFTESTS_LOCKSTEP_H

#include <stdlib.h>

#include "heap.h"
#include "model.h"

struct lockstep {
	struct mpool_heap heap;
	struct model model;
};

static inline void lockstep_init(struct lockstep *both,
				 enum model_policy policy, uint64_t size,
				 uint64_t page)
{
	static const struct mpool_policy *const policies[] = { &mpool_best_fit,
							       &mpool_first_fit,
							       &mpool_buddy };

	both->model = (struct model){ policy, size, page };
	mpool_heap_init(&both->heap, policies[policy], size, page);
}

/* The invariants, as the module checks them. NULL if they hold. */
static inline const char *heap_problem(struct mpool_heap *heap)
{
	struct mpool_heap_tally tally = {};
	struct mpool_range *range;
	const char *problem;

	for (range = &heap->head; range; range = mpool_range_next(range)) {
		problem = mpool_heap_check_range(heap, range, &tally) ?:
				  mpool_heap_check_policy(heap, range);
		if (problem)
			return problem;
	}
	return mpool_heap_check_totals(heap, &tally);
}

static inline const char *lockstep_compare(struct lockstep *both)
{
	struct mpool_range *range = &both->heap.head;
	uint64_t longest = range->hole;
	int i;

	for (i = 0; (range = mpool_range_next(range)); i++) {
		if (i == both->model.count ||
		    range->start != both->model.blocks[i].start ||
		    range->size != both->model.blocks[i].size)
			return "the ranges differ from the model's";
		if (range->hole > longest)
			longest = range->hole;
	}
	if (i != both->model.count)
		return "a range of the model's is missing";
	if (longest != mpool_heap_longest_hole(&both->heap))
		return "the longest hole is wrong";
	return heap_problem(&both->heap);
}

static inline void lockstep_free(struct lockstep *both, int i)
{
	struct mpool_range *range =
		mpool_heap_floor(&both->heap, both->model.blocks[i].start);

	mpool_heap_free(&both->heap, range);
	free(range);
	model_free(&both->model, i);
}

/* One step, chosen by three arbitrary numbers. NULL if the two still agree. */
static inline const char *lockstep_step(struct lockstep *both, uint32_t what,
					uint32_t a, uint32_t b)
{
	struct model *model = &both->model;
	uint64_t size = a % (16ULL << (what >> 4) % 18), align = 1ULL << b % 22;
	uint64_t start = b % model->size & -16ULL << (what >> 9) % 12;
	int i = model->count ? b % model->count : -1, err;
	struct mpool_range *range;

	what %= 16;
	if (i >= 0 && (what < 6 || model->count == MODEL_BLOCKS)) {
		lockstep_free(both, i);
	} else if (i >= 0 && what < 8) {
		range = mpool_heap_floor(&both->heap, model->blocks[i].start);
		err = mpool_heap_resize(&both->heap, range, size);
		if (!err != model_resize(model, i, size))
			return "only one of the two could resize";
	} else {
		range = malloc(sizeof(*range));
		if (what == 8) {
			err = mpool_heap_alloc_at(&both->heap, range, size,
						  start);
			model_alloc_at(model, size, start);
		} else {
			align = what < 11 ? align : 1;
			err = mpool_heap_alloc(&both->heap, range, size, align);
			model_alloc(model, size, align);
		}
		if (err)
			free(range);
	}
	return lockstep_compare(both);
}

#endif /* SELFTESTS_LOCKSTEP_H */
