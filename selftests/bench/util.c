// SPDX-License-Identifier: MIT
#include <sys/mman.h>

#include "bench.h"

/* The programs' own tables stay out of malloc(), which is being measured. */
void *map_zeroes(size_t size, int sharing)
{
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE,
			    sharing | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	check(memory != MAP_FAILED);
	return memory;
}

unsigned long number(const char *text)
{
	char *end;
	unsigned long value = strtoul(text, &end, 10);

	if (*end || !value || *text == '-')
		errx(2, "'%s' is not a positive integer", text);
	return value;
}
