// SPDX-License-Identifier: GPL-2.0-only
/* libFuzzer drives the core and the model through the same steps. */
#include <stdio.h>

#include "lockstep.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static struct lockstep both;
	const char *problem = NULL;
	uint32_t step[3];
	size_t at;

	if (size < 2)
		return 0;
	lockstep_init(&both, data[0] % 3, (data[1] + 1) * 16384ULL, 4096);
	for (at = 2; !problem && at + sizeof(step) <= size;
	     at += sizeof(step)) {
		memcpy(step, data + at, sizeof(step));
		problem = lockstep_step(&both, step[0], step[1], step[2]);
	}
	if (problem) {
		fprintf(stderr, "%s\n", problem);
		abort();
	}
	while (both.model.count)
		lockstep_free(&both, 0);
	return 0;
}
