/* SPDX-License-Identifier: MIT */
/* Feed a fuzzer's input through the reader that scripts and traces share. */
#ifndef FUZZ_LINES_H
#define FUZZ_LINES_H

#include <assert.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "../../userspace/cli/text.h"

/* Call @check with each line that is not empty. */
static inline void each_line(const uint8_t *data, size_t size,
			     void (*check)(const char *line))
{
	int fd = memfd_create("input", 0);
	ssize_t written = pwrite(fd, data, size, 0);
	struct text *text = text_open(fd);
	uint64_t number = 0;
	const char *line;

	assert(text && written == (ssize_t)size);
	while ((line = text_read(text))) {
		size_t length = strlen(line);

		number++;
		assert(text_line(text) == number);
		assert(length <= TEXT_MAX_LINE && !strpbrk(line, "#\r\n\t"));
		if (!length)
			continue;
		assert(line[0] != ' ' && line[length - 1] != ' ');
		check(line);
	}
	text_close(text);
	close(fd);
}

#endif /* FUZZ_LINES_H */
