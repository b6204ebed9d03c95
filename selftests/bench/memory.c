// SPDX-License-Identifier: MIT
/* What a shared heap needs beyond the bytes in its blocks. */
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "bench.h"
#include "heap/heap.h"
#include "recording.h"

#define BLOCKS 1000000
#define ANONYMOUS "\nAnonymous:"

static void footprint(const char *path)
{
	struct recording recording = recording_load(path);
	const struct event *event;
	char *block, *top = NULL;

	heap_open();
	for (event = recording.events; event < recording.end; event++) {
		if (!event->size) {
			heap_free(recording.blocks[event->slot]);
			continue;
		}
		block = heap_alloc(event->size);
		check(block);
		recording.blocks[event->slot] = block;
		if (!top || block + event->size > top)
			top = block + event->size;
	}
	printf("memory %g\n",
	       (double)recording.peak_bytes / heap_peak_bytes(top));
}

/* From the page tables, which are exact; the counters in "status" are not. */
static size_t private_bytes(void)
{
	int fd = open("/proc/self/smaps_rollup", O_RDONLY | O_CLOEXEC);
	char text[4096] = "", *field;

	check(fd >= 0 && read(fd, text, sizeof(text) - 1) > 0);
	close(fd);
	field = strstr(text, ANONYMOUS);
	check(field);
	return strtoul(field + strlen(ANONYMOUS), NULL, 10) << 10;
}

static void bookkeeping(size_t size)
{
	double private = private_bytes(), records;
	int i;

	heap_open();
	for (i = 0; i < BLOCKS; i++)
		check(heap_alloc(size));
	private = private_bytes() - private;
	records = heap_record_bytes(BLOCKS * size);
	printf("memory %g\n", (records + private) / BLOCKS);
	printf("private %g\n", private / BLOCKS);
}

int main(int argc, char **argv)
{
	if (argc == 3 && !strcmp(argv[1], "footprint"))
		footprint(argv[2]);
	else if (argc == 3 && !strcmp(argv[1], "bookkeeping"))
		bookkeeping(number(argv[2]));
	else
		errx(2, "usage: footprint TRACE | bookkeeping BYTES");
	return 0;
}
