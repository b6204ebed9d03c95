// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"
#include "recording.h"
#include "text.h"
#include "trace.h"

#define MAX_LINES (1 << 24)

/* What is known of one id; a size of 0 means that it is not live. */
static struct event *by_id;
/* Slots are reused, so that the player's table stays in the cache. */
static uint32_t *spare_slots, spare_count, slot_count;
static size_t live_bytes;

static void add_alloc(struct recording *recording, struct event *block,
		      uint32_t size)
{
	block->slot = spare_count ? spare_slots[--spare_count] : slot_count++;
	block->size = size;
	*recording->end++ = *block;
	live_bytes += size;
	if (live_bytes > recording->peak_bytes)
		recording->peak_bytes = live_bytes;
}

static void add_free(struct recording *recording, struct event *block)
{
	live_bytes -= block->size;
	block->size = 0;
	*recording->end++ = *block;
	spare_slots[spare_count++] = block->slot;
}

/* Not every subject resizes or aligns: a resize is a free and an allocation. */
static const char *add(struct recording *recording, const struct trace_op *op)
{
	if (op->id >= MAX_LINES || op->size > UINT32_MAX ||
	    recording->end - recording->events >= MAX_LINES - 1)
		return "the trace is too large";
	if ((op->kind != TRACE_ALLOC) != !!by_id[op->id].size)
		return "the id is in use, or was never allocated";
	if (op->kind != TRACE_ALLOC)
		add_free(recording, &by_id[op->id]);
	if (op->kind != TRACE_FREE)
		add_alloc(recording, &by_id[op->id], op->size ?: 1);
	return NULL;
}

static void read_events(struct recording *recording, const char *path)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	struct text *text = text_open(fd);
	const char *problem = NULL, *line;
	struct trace_op op;

	if (fd < 0 || !text)
		err(1, "%s", path);
	while (!problem && (line = text_read(text)))
		if (*line)
			problem = trace_parse(line, &op) ?: add(recording, &op);
	problem = problem ?: text_problem(text);
	if (!problem && !slot_count)
		problem = "the trace is empty";
	if (problem)
		errx(1, "%s:%ju: %s", path, (uintmax_t)text_line(text),
		     problem);
	text_close(text);
	close(fd);
}

struct recording recording_load(const char *path)
{
	struct recording recording = { 0 };
	struct event *block;

	by_id = map_zeroes(MAX_LINES * sizeof(*by_id), MAP_PRIVATE);
	spare_slots = map_zeroes(MAX_LINES * sizeof(*spare_slots), MAP_PRIVATE);
	recording.events =
		map_zeroes(2 * MAX_LINES * sizeof(struct event), MAP_PRIVATE);
	recording.end = recording.events;
	read_events(&recording, path);
	for (block = by_id; live_bytes; block++)
		if (block->size)
			add_free(&recording, block);
	recording.blocks = map_zeroes(slot_count * sizeof(void *), MAP_PRIVATE);
	return recording;
}
