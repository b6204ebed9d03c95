// SPDX-License-Identifier: MIT
/* A trace, again and again. An operation is one allocation and its free. */
#include "bench.h"
#include "heap/heap.h"
#include "recording.h"

static struct recording recording;

static void play(const struct event *event, void **blocks)
{
	char *block;

	if (!event->size) {
		heap_free(blocks[event->slot]);
		return;
	}
	block = heap_alloc(event->size);
	check(block);
	*block = 1;
	blocks[event->slot] = block;
}

static void replay(unsigned long steps)
{
	const struct event *event, *end = recording.end;
	void **blocks = recording.blocks;

	while (steps--)
		for (event = recording.events; event < end; event++)
			play(event, blocks);
}

int main(int argc, char **argv)
{
	argv = measure_options(argc, argv, 1, "TRACE");
	recording = recording_load(argv[0]);
	heap_open(HEAP_MAX);
	measure(replay, (recording.end - recording.events) / 2);
	return 0;
}
