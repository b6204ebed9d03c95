/* SPDX-License-Identifier: MIT */
/*
 * The lines of an allocation trace, as mempool(1) defines them. Users keep
 * their traces: a line that is valid today must keep its meaning for good.
 */
#ifndef CLI_TRACE_H
#define CLI_TRACE_H

#include <stddef.h>
#include <stdint.h>

/* Room for the longest line that trace_format() writes. */
#define TRACE_LINE_SIZE 72

enum trace_kind {
	TRACE_ALLOC = 'a',
	TRACE_REALLOC = 'r',
	TRACE_FREE = 'f',
};

/**
 * struct trace_op - one line
 * @kind: what happens
 * @id: to which block
 * @size: its new size; 0 for a free
 * @alignment: a power of two for an allocation that asks for one, or else 0
 */
struct trace_op {
	enum trace_kind kind;
	uint64_t id;
	uint64_t size;
	uint64_t alignment;
};

/**
 * trace_parse() - read one line
 * @line: from text_read(), and not empty
 * @op: filled in
 *
 * Return: NULL, or what is wrong with the line.
 */
const char *trace_parse(const char *line, struct trace_op *op);

/**
 * trace_format() - write one line, with its end
 * @op: the operation
 * @line: filled in
 *
 * Return: its length.
 */
size_t trace_format(const struct trace_op *op, char line[TRACE_LINE_SIZE]);

#endif /* CLI_TRACE_H */
