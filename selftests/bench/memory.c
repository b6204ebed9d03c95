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

static struct recording recording;
/* The highest address that a block has reached. */
static char *top;
static size_t block_size;

static void play(unsigned long steps)
{
	const struct event *event;
	char *block;

	(void)steps;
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
}

static void footprint(const char *path)
{
	recording = recording_load(path);
	heap_open(HEAP_MAX);
	measure_once(play, (recording.end - recording.events) / 2);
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

static void fill(unsigned long steps)
{
	int i;

	(void)steps;
	for (i = 0; i < BLOCKS; i++)
		check(heap_alloc(block_size));
}

static void bookkeeping(size_t size)
{
	double private = private_bytes(), records;

	block_size = size;
	heap_open(HEAP_MAX);
	measure_once(fill, BLOCKS);
	private = private_bytes() - private;
	records = heap_record_bytes(BLOCKS * size);
	printf("memory %g\n", (records + private) / BLOCKS);
	printf("private %g\n", private / BLOCKS);
}

int main(int argc, char **argv)
{
	argv = measure_options(argc, argv, 2,
			       "footprint TRACE | bookkeeping BYTES");
	if (!strcmp(argv[0], "footprint"))
		footprint(argv[1]);
	else if (!strcmp(argv[0], "bookkeeping"))
		bookkeeping(number(argv[1]));
	else
		errx(2, "no such work: %s", argv[0]);
	return 0;
}
