/* SPDX-License-Identifier: MIT */
/* The placement rules, the slow and plain way: a sorted array and full scans. */
#ifndef SELFTESTS_MODEL_H
#define SELFTESTS_MODEL_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#define MODEL_BLOCKS 256
#define MODEL_FAILED (-1LL)

/* In the order of enum mempool_policy. */
enum model_policy {
	MODEL_BEST_FIT,
	MODEL_FIRST_FIT,
	MODEL_BUDDY
};

struct model_span {
	uint64_t start, size;
};

struct model {
	enum model_policy policy;
	uint64_t size, page;
	int count;
	struct model_span blocks[MODEL_BLOCKS];
};

static inline uint64_t model_align(uint64_t value, uint64_t unit)
{
	return (value + unit - 1) / unit * unit;
}

static inline uint64_t model_power(uint64_t size)
{
	uint64_t power = 16;

	while (power < size)
		power *= 2;
	return power;
}

static inline uint64_t model_round(const struct model *model, uint64_t size)
{
	if (model->policy != MODEL_BUDDY)
		return model_align(size ?: 1, 16);
	return size > model->page ? model_align(size, model->page) :
				    model_power(size);
}

/* The free range before block @i; @i may be the count. */
static inline struct model_span model_hole(const struct model *model, int i)
{
	const struct model_span *blocks = model->blocks;
	uint64_t start = i ? blocks[i - 1].start + blocks[i - 1].size : 0;
	uint64_t end = i < model->count ? blocks[i].start : model->size;

	return (struct model_span){ start, end - start };
}

/* The free range, or for buddy the free block, that the policy takes. */
static inline struct model_span model_choose(const struct model *model,
					     uint64_t size)
{
	struct model_span best = {}, hole, piece;
	int i;

	for (i = 0; i <= model->count; i++) {
		for (hole = model_hole(model, i); hole.size;
		     hole.start += piece.size, hole.size -= piece.size) {
			piece = hole;
			if (model->policy == MODEL_BUDDY)
				for (piece.size = model_power(hole.size);
				     piece.size > hole.size ||
				     piece.start % piece.size;)
					piece.size /= 2;
			if (piece.size < size)
				continue;
			if (model->policy == MODEL_FIRST_FIT)
				return piece;
			if (!best.size || piece.size < best.size)
				best = piece;
		}
	}
	return best;
}

static inline int64_t model_alloc_at(struct model *model, uint64_t size,
				     uint64_t start)
{
	struct model_span hole;
	int i;

	size = model_round(model, size);
	if (model->policy == MODEL_BUDDY && start % model_power(size))
		return MODEL_FAILED;
	for (i = 0; i <= model->count; i++) {
		hole = model_hole(model, i);
		if (start < hole.start || start + size > hole.start + hole.size)
			continue;
		memmove(&model->blocks[i + 1], &model->blocks[i],
			(model->count++ - i) * sizeof(hole));
		model->blocks[i] = (struct model_span){ start, size };
		return start;
	}
	return MODEL_FAILED;
}

static inline int64_t model_alloc(struct model *model, uint64_t size,
				  uint64_t align)
{
	struct model_span hole;

	size = model_round(model, size);
	if (model->policy == MODEL_BUDDY) {
		hole = model_choose(model, size > align ? size : align);
	} else {
		hole = model_choose(model, size);
		if (model_align(hole.start, align) + size >
		    hole.start + hole.size)
			hole = model_choose(model,
					    size + model_align(align, 16) - 16);
	}
	if (!hole.size)
		return MODEL_FAILED;
	return model_alloc_at(model, size, model_align(hole.start, align));
}

static inline void model_free(struct model *model, int i)
{
	memmove(&model->blocks[i], &model->blocks[i + 1],
		(--model->count - i) * sizeof(model->blocks[0]));
}

static inline bool model_resize(struct model *model, int i, uint64_t size)
{
	struct model_span *block = &model->blocks[i];

	size = model_round(model, size);
	if (size > block->size + model_hole(model, i + 1).size ||
	    (model->policy == MODEL_BUDDY && block->start % model_power(size)))
		return false;
	block->size = size;
	return true;
}

#endif /* SELFTESTS_MODEL_H */
