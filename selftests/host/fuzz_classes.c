// SPDX-License-Identifier: MIT
/* libFuzzer target: a class list is within the limits, or changes nothing. */
#include <assert.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "parse.h"

static void check(const struct mempool_config *config, const char *text)
{
	size_t commas = 0;

	for (; *text; text++)
		commas += *text == ',';
	assert(config->class_count <= MEMPOOL_MAX_CLASSES);
	assert(config->class_count == commas + 1 ||
	       (!config->class_count && !commas));
	assert(config->flags & MEMPOOL_POOL_ISOLATED);
	if (config->flags & MEMPOOL_POOL_NO_FAST_POOLS)
		assert(!config->class_count);
	for (uint32_t i = 0; i < MEMPOOL_MAX_CLASSES; i++) {
		assert(config->classes[i] <= MEMPOOL_MAX_CLASS_SIZE);
		assert(!config->classes[i] == (i >= config->class_count));
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct mempool_config before = {
		.flags = MEMPOOL_POOL_ISOLATED,
		.class_count = 2,
		.classes = { 48, 96 },
	};
	char *text = strndup((const char *)data, size);
	struct mempool_config config = before;

	assert(text);
	if (parse_classes(text, &config)) {
		assert(errno == EINVAL || errno == ERANGE || errno == E2BIG ||
		       errno == EDOM);
		assert(!memcmp(&config, &before, sizeof(config)));
	} else {
		check(&config, text);
	}
	free(text);
	return 0;
}
