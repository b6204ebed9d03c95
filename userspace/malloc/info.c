// SPDX-License-Identifier: MIT
/* glibc's calls for looking at the heap and tuning it. */
#include <stdio.h>

#include "preload.h"

/* The values that glibc takes. */
#define MXFAST_MOST (20 * (int)sizeof(size_t))
#define MMAP_THRESHOLD_MOST (sizeof(long) > 4 ? 32 << 20 : 512 << 10)

/* Fills freed blocks, and its complement new ones. Set under the heap's lock. */
uint8_t perturb_byte;

/* The blocks that glibc would map singly are those with pages of their own. */
static struct mallinfo2 get_info(void)
{
	struct heap_survey survey;
	size_t mapped, own_blocks, own_bytes;

	lock_heap();
	survey = mempool__heap_survey(&the_heap);
	mapped = heap_larger(the_heap.pages.bytes, survey.bytes);
	own_blocks = the_heap.own_blocks;
	own_bytes = the_heap.own_bytes;
	unlock_heap();
	return (struct mallinfo2){
		.arena = mapped - own_bytes,
		.ordblks = survey.holes,
		.smblks = survey.free_slots,
		.hblks = own_blocks,
		.hblkhd = own_bytes,
		.fsmblks = survey.free_slot_bytes,
		.uordblks = survey.bytes - own_bytes,
		.fordblks = mapped - survey.bytes,
		.keepcost = survey.top_bytes,
	};
}

struct mallinfo2 mallinfo2(void)
{
	return get_info();
}

struct mallinfo mallinfo(void)
{
	struct mallinfo2 info = get_info();

	return (struct mallinfo){
		.arena = info.arena,
		.ordblks = info.ordblks,
		.smblks = info.smblks,
		.hblks = info.hblks,
		.hblkhd = info.hblkhd,
		.fsmblks = info.fsmblks,
		.uordblks = info.uordblks,
		.fordblks = info.fordblks,
		.keepcost = info.keepcost,
	};
}

/* These two keep to glibc's keys, which programs parse. */
void malloc_stats(void)
{
	struct mallinfo2 info = get_info();
	int cancel = hold_cancel();

	(void)fprintf(stderr,
		      "Arena 0:\n"
		      "system bytes     = %10zu\n"
		      "in use bytes     = %10zu\n"
		      "Total (incl. mmap):\n"
		      "system bytes     = %10zu\n"
		      "in use bytes     = %10zu\n"
		      "max mmap regions = %10zu\n"
		      "max mmap bytes   = %10zu\n",
		      info.arena, info.uordblks, info.arena + info.hblkhd,
		      info.uordblks + info.hblkhd,
		      load(&the_heap.totals.peak_own_blocks),
		      load(&the_heap.totals.peak_own_bytes));
	restore_cancel(cancel);
}

static void print_totals(FILE *stream, const struct mallinfo2 *info, bool all)
{
	(void)fprintf(stream,
		      "<total type=\"fast\" count=\"%zu\" size=\"%zu\"/>\n"
		      "<total type=\"rest\" count=\"%zu\" size=\"%zu\"/>\n",
		      info->smblks, info->fsmblks, info->ordblks,
		      info->fordblks - min_size(info->fordblks, info->fsmblks));
	if (all)
		(void)fprintf(
			stream,
			"<total type=\"mmap\" count=\"%zu\" size=\"%zu\"/>\n",
			info->hblks, info->hblkhd);
	(void)fprintf(stream,
		      "<system type=\"current\" size=\"%zu\"/>\n"
		      "<system type=\"max\" size=\"%zu\"/>\n"
		      "<aspace type=\"total\" size=\"%zu\"/>\n"
		      "<aspace type=\"mprotect\" size=\"%zu\"/>\n",
		      info->arena,
		      heap_larger(info->arena,
				  load(&the_heap.totals.peak_footprint)),
		      info->arena, info->arena);
}

int malloc_info(int options, FILE *stream)
{
	struct mallinfo2 info;
	int cancel;

	/* Not -1, whatever glibc's manual says. */
	if (options)
		return EINVAL;
	info = get_info();
	cancel = hold_cancel();
	(void)fputs(
		"<malloc version=\"1\">\n<heap nr=\"0\">\n<sizes>\n</sizes>\n",
		stream);
	print_totals(stream, &info, false);
	(void)fputs("</heap>\n", stream);
	print_totals(stream, &info, true);
	(void)fputs("</malloc>\n", stream);
	restore_cancel(cancel);
	return 0;
}

static bool set_option(struct heap_pages *pages, int option, int value)
{
	static bool never_own;

	switch (option) {
	case M_TRIM_THRESHOLD:
		pages->trim_from = value;
		break;
	case M_TOP_PAD:
		pages->pad = value < 0 ? 0 : value;
		break;
	case M_MMAP_THRESHOLD:
		if (value < 0 || value > MMAP_THRESHOLD_MOST)
			return false;
		pages->own_from = never_own ? SIZE_MAX : (size_t)value;
		break;
	case M_MMAP_MAX:
		never_own = value <= 0;
		if (never_own)
			pages->own_from = SIZE_MAX;
		else if (pages->own_from == SIZE_MAX)
			pages->own_from = HEAP_FIRST_THRESHOLD;
		break;
	case M_PERTURB:
		store(&perturb_byte, value);
		set_caching(!perturb_byte);
		return true;
	case M_MXFAST:
		return value >= 0 && value <= MXFAST_MOST;
	default:
		/* There are no arenas to limit, and glibc takes any other too. */
		return true;
	}
	pages->tuned = true;
	return true;
}

int mallopt(int option, int value)
{
	bool taken;

	lock_heap();
	taken = set_option(&the_heap.pages, option, value);
	unlock_heap();
	return taken;
}

int malloc_trim(size_t pad)
{
	int error = errno;
	bool any;

	lock_heap();
	empty_cache();
	any = mempool__heap_trim(&the_heap, pad);
	unlock_heap();
	errno = error;
	return any;
}
