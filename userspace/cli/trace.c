// SPDX-License-Identifier: MIT
#include <inttypes.h>
#include <stdio.h>

#include "text.h"
#include "trace.h"

const char *trace_parse(const char *line, struct trace_op *op)
{
	char kind = *line++;

	if ((kind != TRACE_ALLOC && kind != TRACE_REALLOC &&
	     kind != TRACE_FREE) ||
	    *line != ' ')
		return "expected 'a ID BYTES', 'r ID BYTES' or 'f ID'";

	*op = (struct trace_op){ .kind = kind };
	if (text_number(&line, &op->id))
		return "ID must be a decimal number below 2^64";
	if (kind != TRACE_FREE && text_number(&line, &op->size))
		return "BYTES must be a decimal number below 2^64";
	if (kind == TRACE_ALLOC && *line &&
	    (text_number(&line, &op->alignment) ||
	     __builtin_popcountll(op->alignment) != 1))
		return "ALIGNMENT must be a power of two";
	return *line ? "too many fields" : NULL;
}

size_t trace_format(const struct trace_op *op, char line[TRACE_LINE_SIZE])
{
	size_t length = sprintf(line, "%c %" PRIu64, op->kind, op->id);

	if (op->kind != TRACE_FREE)
		length += sprintf(line + length, " %" PRIu64, op->size);
	if (op->alignment)
		length += sprintf(line + length, " %" PRIu64, op->alignment);
	line[length++] = '\n';
	line[length] = '\0';
	return length;
}
