// SPDX-License-Identifier: MIT
/* libFuzzer target: a size that is accepted means the same in other spellings. */
#include <assert.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "parse.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	char *text = strndup((const char *)data, size), plain[32];
	uint64_t bytes = 42, again = 0;
	uint32_t policy, same = -1;

	assert(text);
	if (parse_size(text, &bytes)) {
		assert(errno == EINVAL || errno == ERANGE);
		assert(bytes == 42);
	} else {
		int count = parse_size_list(text, &again, 1);
		const char *digits = text + strspn(text, " \t\r\n");

		if (digits[0] == '0' && digits[1] >= '0' && digits[1] <= '9')
			assert(count == -1 && errno == EDOM);
		else
			assert(count == 1 && again == bytes);
		/* Without a unit or a fraction, libc must agree. */
		if (!text[strspn(text, "0123456789")])
			assert(bytes == strtoull(text, NULL, 10));
		snprintf(plain, sizeof(plain), "%" PRIu64 " KiB", bytes >> 10);
		parse_size(plain, &again);
		assert(again == bytes >> 10 << 10);
	}
	if (!parse_policy(text, &policy)) {
		parse_policy(policy_name(policy), &same);
		assert(same == policy);
	}
	free(text);
	return 0;
}
