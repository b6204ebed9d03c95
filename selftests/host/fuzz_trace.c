// SPDX-License-Identifier: MIT
/* libFuzzer target: a line that is accepted is written and read back the same. */
#include "../../userspace/cli/trace.h"
#include "fuzz_lines.h"

static void check(const char *line)
{
	char written[TRACE_LINE_SIZE];
	struct trace_op op, again;
	const char *problem;
	size_t length;

	if (trace_parse(line, &op))
		return;
	length = trace_format(&op, written);
	assert(length == strlen(written) && written[length - 1] == '\n');
	text_tidy(written);
	problem = trace_parse(written, &again);
	assert(!problem && again.kind == op.kind && again.id == op.id);
	assert(again.size == op.size && again.alignment == op.alignment);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	each_line(data, size, check);
	return 0;
}
