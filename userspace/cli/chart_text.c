// SPDX-License-Identifier: MIT
/*
 * The map as text. It has a section for each fast pool in use and one for the
 * standard pool. A cell is one block; on a screen too small for that, a cell
 * stands for several blocks, and then a section for several fast pools.
 */
#include <string.h>

#include "chart.h"

#define CELL_WIDTH 3
/* The title, what is lent, the key's two, the totals and the next prompt. */
#define OTHER_LINES 6
#define LEAST_LINES 4
/* The screen that is assumed when the output is not a terminal. */
#define PIPED_ROWS 40
#define PIPED_COLUMNS 80

enum kind {
	FREE,
	USED,
	FAST,
	KINDS
};

struct cell {
	uint64_t blocks[KINDS];
};

struct section {
	char label[40];
	uint64_t blocks[KINDS], bytes[KINDS];
	uint64_t per_cell, placed;
	struct cell *cells;
};

/**
 * struct layout - a chart on its way to the screen
 * @chart: what is drawn
 * @sections: the fast pools' in order of size, then the standard pool's
 * @count: sections
 * @by_class: the section of each of the pool's classes
 * @indent: columns before the cells
 * @per_line: cells on a line
 */
struct layout {
	const struct chart *chart;
	struct section sections[MEMPOOL_MAX_CLASSES + 1];
	size_t count;
	struct section *by_class[MEMPOOL_MAX_CLASSES];
	int indent;
	size_t per_line;
};

typedef void (*add_fn)(struct section *section, enum kind kind, uint64_t blocks,
		       uint64_t bytes);

static uint64_t divide_up(uint64_t value, uint64_t by)
{
	return (value + by - 1) / by;
}

static uint64_t total(const uint64_t counts[KINDS])
{
	return counts[FREE] + counts[USED] + counts[FAST];
}

static int compare_class(const void *left, const void *right)
{
	const uint32_t *a = left, *b = right;

	return (*a > *b) - (*a < *b);
}

/* The index of a range's fast pool, or -1. */
static int class_of(const struct chart *chart,
		    const struct mempool_block *range)
{
	const struct mempool_info *info = &chart->view.info;
	const uint32_t *found =
		bsearch(&range->class_size, info->classes, info->class_count,
			sizeof(info->classes[0]), compare_class);

	return found ? found - info->classes : -1;
}

/* The fast pools share @most sections. */
static void make_sections(struct layout *layout, size_t most)
{
	const struct chart *chart = layout->chart;
	const uint32_t *classes = chart->view.info.classes;
	bool in_use[MEMPOOL_MAX_CLASSES] = {};
	size_t used = 0, seen = 0, group;
	struct section *section = NULL;
	uint32_t first = 0;

	for (size_t i = 0; i < chart->count; i++) {
		int index = class_of(chart, &chart->ranges[i]);

		if (index >= 0 && !in_use[index]) {
			in_use[index] = true;
			used++;
		}
	}
	group = used > most ? divide_up(used, most) : 1;

	for (size_t index = 0; index < MEMPOOL_MAX_CLASSES; index++) {
		if (!in_use[index])
			continue;
		if (seen++ % group == 0) {
			section = &layout->sections[layout->count++];
			first = classes[index];
			sprintf(section->label, "fast pool %u", first);
		} else {
			sprintf(section->label, "fast pools %u-%u", first,
				classes[index]);
		}
		layout->by_class[index] = section;
	}
	layout->sections[layout->count++] =
		(struct section){ .label = "standard pool" };
}

/* Pass every block to @add, with the section that shows it. */
static void visit(struct layout *layout, add_fn add)
{
	struct section *standard = &layout->sections[layout->count - 1];
	const struct chart *chart = layout->chart;
	bool in_fast = false;

	for (size_t i = 0; i < chart->count; i++) {
		const struct mempool_block *range = &chart->ranges[i];
		bool used = range->state & MEMPOOL_BLOCK_USED;
		int index = class_of(chart, range);
		bool fast = index >= 0 ||
			    (range->state & MEMPOOL_BLOCK_CACHED && !used);

		/* One range may cover many idle slots, or a run's spare end. */
		if (index >= 0)
			add(layout->by_class[index], used ? USED : FREE,
			    used ? 1 : range->size / range->class_size,
			    range->size);
		/* To the policy, adjacent runs are one stretch that is lent. */
		if (fast)
			add(standard, FAST, !in_fast, range->size);
		else
			add(standard, used ? USED : FREE, 1, range->size);
		in_fast = fast;
	}
}

static void count_blocks(struct section *section, enum kind kind,
			 uint64_t blocks, uint64_t bytes)
{
	section->blocks[kind] += blocks;
	section->bytes[kind] += bytes;
}

static void place_blocks(struct section *section, enum kind kind,
			 uint64_t blocks, uint64_t bytes)
{
	(void)bytes;
	while (blocks--)
		section->cells[section->placed++ / section->per_cell]
			.blocks[kind]++;
}

/* The most lines that a section may take if all are to fit in @lines. */
static size_t share_lines(const struct layout *layout, size_t lines)
{
	for (size_t share = lines; share > 1; share--) {
		size_t taken = 0;

		for (size_t i = 0; i < layout->count; i++) {
			uint64_t wanted =
				divide_up(total(layout->sections[i].blocks),
					  layout->per_line);

			taken += 1 + (wanted < share ? wanted : share);
		}
		if (taken <= lines)
			return share;
	}
	return 1;
}

/* What is only lent is not in use: its own section says how much of it is. */
static char symbol(const struct cell *cell)
{
	uint64_t all = total(cell->blocks), used = cell->blocks[USED];

	if (used == all)
		return 'X';
	if (used)
		return '0' + (10 * used / all ?: 1);
	if (!cell->blocks[FAST])
		return '.';
	return cell->blocks[FREE] ? 'f' : 'F';
}

static void print_section(const struct layout *layout,
			  const struct section *section)
{
	uint64_t cells = divide_up(section->placed, section->per_cell);

	printf("%-*s", layout->indent, section->label);
	for (uint64_t i = 0; i < cells; i++) {
		if (i && i % layout->per_line == 0)
			printf("\n%*s", layout->indent, "");
		printf("[%c]", symbol(&section->cells[i]));
	}
	printf("\n  %" PRIu64 " used (%" PRIu64 " bytes), %" PRIu64
	       " free (%" PRIu64 " bytes)",
	       section->blocks[USED], section->bytes[USED],
	       section->blocks[FREE], section->bytes[FREE]);
	if (section->per_cell > 1)
		printf("; %" PRIu64 " to a cell", section->per_cell);
	putchar('\n');
	if (section->blocks[FAST])
		printf("  %" PRIu64 " lent (%" PRIu64 " bytes)\n",
		       section->blocks[FAST], section->bytes[FAST]);
}

static void print_totals(const struct layout *layout, bool summarised)
{
	const struct section *standard = &layout->sections[layout->count - 1];
	uint64_t blocks = 0, bytes = 0;

	for (size_t i = 0; i < layout->count; i++) {
		blocks += layout->sections[i].blocks[USED];
		bytes += layout->sections[i].bytes[USED];
	}
	if (summarised || standard->blocks[FAST])
		printf("key: X used, . free, F lent to fast pools%s\n",
		       layout->chart->view.channel_count ? " or channels" : "");
	if (summarised)
		puts("     1-9 tenths of the blocks used, f partly lent and partly free");
	printf("total: %" PRIu64 " bytes used in %" PRIu64
	       " block%s, fragmentation %.1f%%\n",
	       bytes, blocks, plural(blocks),
	       100 * fragmentation(&layout->chart->view.stats));
}

void chart_print(const struct chart *chart, size_t after)
{
	struct winsize screen = terminal_size();
	size_t rows = screen.ws_row ?: PIPED_ROWS, lines = LEAST_LINES, share;
	int columns = screen.ws_col ?: PIPED_COLUMNS;
	struct layout layout = { .chart = chart };
	bool summarised = false;

	/* What follows may not squeeze the map into less than half the screen. */
	rows -= after < rows / 2 ? after : rows / 2;
	if (rows > OTHER_LINES + LEAST_LINES)
		lines = rows - OTHER_LINES;
	/* A section takes two lines or more, and one is the standard pool. */
	make_sections(&layout, lines / 2 - 1 ?: 1);
	visit(&layout, count_blocks);

	for (size_t i = 0; i < layout.count; i++) {
		int width = strlen(layout.sections[i].label) + 1;

		if (width > layout.indent)
			layout.indent = width;
	}
	layout.per_line = columns > layout.indent + CELL_WIDTH ?
				  (columns - layout.indent) / CELL_WIDTH :
				  1;
	share = share_lines(&layout, lines);

	for (size_t i = 0; i < layout.count; i++) {
		struct section *section = &layout.sections[i];
		size_t room = share * layout.per_line;

		section->per_cell = divide_up(total(section->blocks), room) ?:
									      1;
		section->cells = need(calloc(room, sizeof(*section->cells)));
		summarised |= section->per_cell > 1;
	}
	visit(&layout, place_blocks);

	for (size_t i = 0; i < layout.count; i++) {
		print_section(&layout, &layout.sections[i]);
		free(layout.sections[i].cells);
	}
	print_totals(&layout, summarised);
}
