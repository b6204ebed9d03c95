// SPDX-License-Identifier: MIT
#include <search.h>

#include "cli.h"
#include "table.h"

struct visitor {
	void (*visit)(void *record, void *arg);
	void *arg;
};

static int compare(const void *left, const void *right)
{
	const uint64_t *a = left, *b = right;

	return (*a > *b) - (*a < *b);
}

void *table_find(const struct table *table, uint64_t key)
{
	void **node = tfind(&key, &table->root, compare);

	return node ? *node : NULL;
}

void *table_add(struct table *table, uint64_t key, size_t size)
{
	uint64_t *record = need(calloc(1, size));
	void **node;

	*record = key;
	node = need(tsearch(record, &table->root, compare));
	if (*node != record) {
		free(record);
		return NULL;
	}
	table->count++;
	return record;
}

void table_remove(struct table *table, void *record)
{
	tdelete(record, &table->root, compare);
	table->count--;
	free(record);
}

static void visit_node(const void *node, VISIT when, void *arg)
{
	const struct visitor *visitor = arg;

	/* In <search.h>, "postorder" is the visit between the two subtrees. */
	if (when == postorder || when == leaf)
		visitor->visit(*(void *const *)node, visitor->arg);
}

void table_each(const struct table *table,
		void (*visit)(void *record, void *arg), void *arg)
{
	twalk_r(table->root, visit_node, &(struct visitor){ visit, arg });
}

void table_clear(struct table *table)
{
	tdestroy(table->root, free);
	*table = (struct table){};
}
