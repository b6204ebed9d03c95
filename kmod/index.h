/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Trees by number and by name. Unlike an xarray they need no memory to insert,
 * so nothing has to be allocated under a lock.
 */
#ifndef MPOOL_INDEX_H
#define MPOOL_INDEX_H

#include <linux/rbtree.h>
#include <linux/string.h>

#include <mempool/ioctl.h>

struct mpool_key {
	struct rb_node node;
	u64 value;
};

struct mpool_name {
	struct rb_node node;
	char text[MEMPOOL_NAME_SIZE];
};

/* container_of() for the answer of a search, which may be NULL. */
#define mpool_entry(ptr, type, member) rb_entry_safe(ptr, type, member)

static inline struct mpool_key *mpool_key_of(const struct rb_node *node)
{
	return rb_entry_safe(node, struct mpool_key, node);
}

static inline bool mpool_key_less(struct rb_node *a, const struct rb_node *b)
{
	return mpool_key_of(a)->value < mpool_key_of(b)->value;
}

/* Values may repeat; the oldest comes first. */
static inline void mpool_key_add(struct rb_root *tree, struct mpool_key *key,
				 u64 value)
{
	key->value = value;
	rb_add(&key->node, tree, mpool_key_less);
}

/* The first key that is at least @value. */
static inline struct mpool_key *mpool_key_from(const struct rb_root *tree,
					       u64 value)
{
	struct rb_node *node = tree->rb_node, *found = NULL;

	while (node) {
		if (mpool_key_of(node)->value >= value) {
			found = node;
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return mpool_key_of(found);
}

static inline struct mpool_key *mpool_key_after(const struct rb_root *tree,
						u64 value)
{
	return value == U64_MAX ? NULL : mpool_key_from(tree, value + 1);
}

static inline struct mpool_key *mpool_key_find(const struct rb_root *tree,
					       u64 value)
{
	struct mpool_key *key = mpool_key_from(tree, value);

	return key && key->value == value ? key : NULL;
}

static inline struct mpool_name *mpool_name_of(const struct rb_node *node)
{
	return rb_entry_safe(node, struct mpool_name, node);
}

static inline int mpool_name_cmp(const void *text, const struct rb_node *node)
{
	return strcmp(text, mpool_name_of(node)->text);
}

static inline bool mpool_name_less(struct rb_node *a, const struct rb_node *b)
{
	return mpool_name_cmp(mpool_name_of(a)->text, b) < 0;
}

static inline void mpool_name_add(struct rb_root *tree, struct mpool_name *name)
{
	rb_add(&name->node, tree, mpool_name_less);
}

static inline struct mpool_name *mpool_name_find(const struct rb_root *tree,
						 const char *text)
{
	return mpool_name_of(rb_find(text, tree, mpool_name_cmp));
}

/* The first name that comes after @text. */
static inline struct mpool_name *mpool_name_after(const struct rb_root *tree,
						  const char *text)
{
	struct rb_node *node = tree->rb_node, *found = NULL;

	while (node) {
		if (mpool_name_cmp(text, node) < 0) {
			found = node;
			node = node->rb_left;
		} else {
			node = node->rb_right;
		}
	}
	return mpool_name_of(found);
}

/* Names are so narrow that they need no quoting wherever they are shown. */
static inline int mpool_name_check(const char text[MEMPOOL_NAME_SIZE])
{
	size_t length = strnlen(text, MEMPOOL_NAME_SIZE);

	if (length == MEMPOOL_NAME_SIZE)
		return -ENAMETOOLONG;
	if (!length || text[0] == '.' || text[0] == '-' ||
	    strspn(text,
		   "abcdefghijklmnopqrstuvwxyz0123456789_.-ABCDEFGHIJKLMNOPQRSTUVWXYZ") !=
		    length)
		return -EINVAL;
	return 0;
}

#endif /* MPOOL_INDEX_H */
