// SPDX-License-Identifier: MIT
/* Both C and C++: uses an installed library through each of its headers. */
#include <stdio.h>
#include <string.h>

#include <mempool.h>
#include <mempool/pool.h>

static int fail(const char *what)
{
	perror(what);
	return 1;
}

int main(void)
{
	struct mempool *writer = mempool_open(NULL);
	struct mempool *reader = mempool_open(NULL);
	char *block, *copy;

	if (!writer || !reader)
		return fail("mempool_open");
	block = (char *)mempool_alloc(writer, 16);
	copy = (char *)palloc(16);
	if (!block || !copy)
		return fail("allocating");
	memcpy(block, "shared", sizeof("shared"));
	memcpy(copy, mempool_at(reader, mempool_offset(writer, block)), 16);
	puts(copy);
	pfree(copy);
	mempool_close(reader);
	mempool_close(writer);
	return 0;
}
