/* SPDX-License-Identifier: MIT */
/* Circular lists, since not every C library has <sys/queue.h>. */
#ifndef MEMPOOL_LIST_H
#define MEMPOOL_LIST_H

#include <stddef.h>

/* A list's head, or an entry's place in it. */
struct list {
	struct list *next;
	struct list *prev;
};

#define container_of(inner, type, member) \
	((type *)((char *)(inner)-offsetof(type, member)))

#define list_for_each_entry(entry, head, member)                         \
	for (struct list *at_ = (head)->next;                            \
	     at_ != (head) &&                                            \
	     ((entry) = container_of(at_, typeof(*(entry)), member), 1); \
	     at_ = at_->next)

static inline void list_init(struct list *head)
{
	*head = (struct list){ head, head };
}

static inline int list_empty(const struct list *head)
{
	return head->next == head;
}

/* After the head is first; after its prev is last. */
static inline void list_insert(struct list *entry, struct list *after)
{
	*entry = (struct list){ after->next, after };
	after->next->prev = entry;
	after->next = entry;
}

static inline void list_remove(struct list *entry)
{
	entry->prev->next = entry->next;
	entry->next->prev = entry->prev;
}

#endif /* MEMPOOL_LIST_H */
