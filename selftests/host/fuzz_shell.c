// SPDX-License-Identifier: MIT
/* libFuzzer target: each command of a script moves on, and a bad one does not. */
#include "../../userspace/cli/script.h"
#include "fuzz_lines.h"

static void check(const char *line)
{
	const char *end = line + strlen(line);

	while (*line) {
		const char *start = line;
		struct script_step step;

		if (script_parse(&line, &step)) {
			assert(line == start);
			return;
		}
		assert(line > start && line <= end);
		assert(step.verb <= SCRIPT_ABANDON);
		assert(!step.value || *start == 'a' || *start == 'f');
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	each_line(data, size, check);
	return 0;
}
