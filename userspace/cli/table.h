/* SPDX-License-Identifier: MIT */
/*
 * Records in order of a 64-bit key, on libc's balanced tree: no choice of keys
 * makes it slow, and its memory follows the number of live records.
 */
#ifndef CLI_TABLE_H
#define CLI_TABLE_H

#include <stddef.h>
#include <stdint.h>

/* Starts zeroed. The first member of every record is its uint64_t key. */
struct table {
	void *root;
	size_t count;
};

/* The record with @key, or NULL. */
void *table_find(const struct table *table, uint64_t key);

/* Add a zeroed record of @size bytes. Returns NULL if @key is taken. */
void *table_add(struct table *table, uint64_t key, size_t size);

/* Take a record out, and free it. */
void table_remove(struct table *table, void *record);

/* Call @visit with each record, in order. It must not change the table. */
void table_each(const struct table *table,
		void (*visit)(void *record, void *arg), void *arg);

/* Free every record. */
void table_clear(struct table *table);

#endif /* CLI_TABLE_H */
