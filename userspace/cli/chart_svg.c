// SPDX-License-Identifier: MIT
/*
 * The map as a picture: the pool's addresses up to the last one in use, wrapped
 * into rows like text. Ranges snap to pixels, which bounds the file's size.
 */
#include <string.h>

#include "chart.h"

#define LEFT 64
#define TOP 68
#define MARGIN 20
#define ROW_WIDTH 800
#define ROW_HEIGHT 18
#define ROW_PITCH 21
#define MAX_ROWS 16
#define LEGEND_PITCH 22
#define LEGEND_COLUMNS 2
#define WIDTH (LEFT + ROW_WIDTH + MARGIN)
/* A range this many pixels wide gets an edge and a tooltip. */
#define DISTINCT 4

/* The holders of the most bytes have a colour each. */
static const char *const palette[] = {
	"#2f6fb5", "#e08a1e", "#2e9e77", "#c8463d", "#8a63b8",
	"#4db8d9", "#d878b0", "#a3b02e", "#8c5e3c", "#e6c62e",
};

enum {
	OTHERS = ARRAY_SIZE(palette),
	POOL,
	CACHED,
	FREE,
	INKS
};

static const struct {
	const char *colour, *label;
} fixed[INKS] = {
	[OTHERS] = { "#76808c", "other clients" },
	[POOL] = { "#2b303a", "kept or published, with no client" },
	[CACHED] = { "#c3cad4", "cached in fast pools" },
	[FREE] = { "#eef0f3", "free" },
};

/**
 * struct picture - a chart on its way into a file
 * @chart: what is drawn
 * @out: where to
 * @owners: the client of each ink below %OTHERS, or NULL
 * @bytes: how much of the pool has each ink
 * @row_bytes: addresses in a row, a power of two
 * @rows: their number
 */
struct picture {
	const struct chart *chart;
	FILE *out;
	const struct mempool_client_info *owners[OTHERS];
	uint64_t bytes[INKS];
	uint64_t row_bytes;
	unsigned int rows;
};

/* Pixels along the rows laid end to end, with the range if they are just one. */
struct stroke {
	uint64_t start, end;
	int ink;
	const struct mempool_block *range;
};

/* The kernel allows no markup in a name; the picture does not rely on that. */
static void put_text(FILE *out, const char *text)
{
	for (; *text; text++) {
		if (*text < ' ' || *text > '~')
			fputc('?', out);
		else if (strchr("<>&\"'", *text))
			fprintf(out, "&#%d;", *text);
		else
			fputc(*text, out);
	}
}

static const char *colour(int ink)
{
	return ink < OTHERS ? palette[ink] : fixed[ink].colour;
}

static void choose_owners(struct picture *picture)
{
	const struct mempool_client_info **owners = picture->owners;
	const struct pool_view *view = &picture->chart->view;

	for (size_t i = 0; i < view->client_count; i++) {
		const struct mempool_client_info *client = &view->clients[i];

		/* Insert it by size, and carry each one displaced further. */
		for (int ink = 0; ink < OTHERS && client; ink++) {
			const struct mempool_client_info *old = owners[ink];

			if (!old || client->used_bytes > old->used_bytes) {
				owners[ink] = client;
				client = old;
			}
		}
	}
}

static int ink_of(const struct picture *picture,
		  const struct mempool_block *range)
{
	if (!(range->state & MEMPOOL_BLOCK_USED))
		return range->state & MEMPOOL_BLOCK_CACHED ? CACHED : FREE;
	if (!range->client)
		return POOL;
	for (int ink = 0; ink < OTHERS && picture->owners[ink]; ink++) {
		if (picture->owners[ink]->client == range->client)
			return ink;
	}
	return OTHERS;
}

static void measure(struct picture *picture)
{
	const struct chart *chart = picture->chart;
	uint64_t end = 1;

	for (size_t i = 0; i < chart->count; i++) {
		const struct mempool_block *range = &chart->ranges[i];
		int ink = ink_of(picture, range);

		picture->bytes[ink] += range->size;
		if (ink != FREE)
			end = range->offset + range->size;
	}
	picture->row_bytes = 256;
	while (picture->row_bytes * MAX_ROWS < end)
		picture->row_bytes *= 2;
	picture->rows = (end - 1) / picture->row_bytes + 1;
}

static uint64_t pixel(const struct picture *picture, uint64_t offset)
{
	uint64_t end = picture->rows * picture->row_bytes;

	return ((offset < end ? offset : end) * ROW_WIDTH +
		picture->row_bytes / 2) /
	       picture->row_bytes;
}

static void draw_stroke(const struct picture *picture, struct stroke stroke)
{
	FILE *out = picture->out;

	if (stroke.range && stroke.ink != FREE)
		stroke.end--;
	while (stroke.start < stroke.end) {
		unsigned int row = stroke.start / ROW_WIDTH;
		unsigned int x = stroke.start % ROW_WIDTH,
			     width = ROW_WIDTH - x;

		if (width > stroke.end - stroke.start)
			width = stroke.end - stroke.start;
		fprintf(out,
			"<rect x=\"%u\" y=\"%u\" width=\"%u\" height=\"%d\" fill=\"%s\"",
			LEFT + x, TOP + row * ROW_PITCH, width, ROW_HEIGHT,
			colour(stroke.ink));
		if (stroke.range)
			fprintf(out,
				"><title>%llu bytes at %llu</title></rect>\n",
				stroke.range->size, stroke.range->offset);
		else
			fputs("/>\n", out);
		stroke.start += width;
	}
}

static void draw_ranges(const struct picture *picture)
{
	const struct chart *chart = picture->chart;
	struct stroke last = {};

	fputs("<g shape-rendering=\"crispEdges\">\n", picture->out);
	for (size_t i = 0; i < chart->count; i++) {
		const struct mempool_block *range = &chart->ranges[i];
		struct stroke next = {
			.start = pixel(picture, range->offset),
			.end = pixel(picture, range->offset + range->size),
			.ink = ink_of(picture, range),
		};

		if (next.start == next.end)
			continue;
		if (next.end - next.start >= DISTINCT)
			next.range = range;
		if (!next.range && !last.range && next.ink == last.ink &&
		    next.start == last.end) {
			last.end = next.end;
		} else {
			draw_stroke(picture, last);
			last = next;
		}
	}
	draw_stroke(picture, last);
	fputs("</g>\n", picture->out);

	for (unsigned int row = 0; row < picture->rows; row++)
		fprintf(picture->out,
			"<text x=\"%d\" y=\"%u\" text-anchor=\"end\" font-size=\"11\">%s</text>\n",
			LEFT - 8, TOP + row * ROW_PITCH + 13,
			size_label(row * picture->row_bytes).text);
}

static void draw_legend(const struct picture *picture, unsigned int top)
{
	FILE *out = picture->out;
	unsigned int entry = 0;

	for (int ink = 0; ink < INKS; ink++) {
		unsigned int x, y;

		if (!picture->bytes[ink])
			continue;
		x = LEFT +
		    entry % LEGEND_COLUMNS * (ROW_WIDTH / LEGEND_COLUMNS);
		y = top + entry++ / LEGEND_COLUMNS * LEGEND_PITCH;
		fprintf(out,
			"<rect x=\"%u\" y=\"%u\" width=\"14\" height=\"14\" fill=\"%s\" stroke=\"%s\"/>\n"
			"<text x=\"%u\" y=\"%u\">",
			x, y, colour(ink), colour(ink == FREE ? CACHED : ink),
			x + 22, y + 12);
		if (ink < OTHERS) {
			const struct mempool_client_info *owner =
				picture->owners[ink];
			char name[32];

			/* Cut to leave the next column clear. */
			snprintf(name, sizeof(name), "%.24s%s", owner->name,
				 strlen(owner->name) > 24 ? "..." : "");
			put_text(out, name);
			fprintf(out, "%sclient %llu, pid %u",
				name[0] ? ", " : "", owner->client, owner->pid);
		} else {
			fputs(fixed[ink].label, out);
		}
		fprintf(out, ": %s</text>\n",
			size_label(picture->bytes[ink]).text);
	}
}

static void draw_heading(const struct picture *picture)
{
	const struct pool_view *view = &picture->chart->view;
	FILE *out = picture->out;

	fprintf(out,
		"<text x=\"%d\" y=\"30\" font-size=\"17\" font-weight=\"bold\">pool ",
		LEFT);
	put_text(out, view->info.name);
	fprintf(out,
		"</text>\n<text x=\"%d\" y=\"52\">%s, %s used in %llu block%s, %s resident, max %s, fragmentation %.1f%%</text>\n",
		LEFT, policy_name(view->info.policy),
		size_label(view->stats.used_bytes).text,
		view->stats.used_blocks, plural(view->stats.used_blocks),
		size_label(view->stats.resident_bytes).text,
		size_label(view->info.max).text,
		100 * fragmentation(&view->stats));
}

void chart_svg(const struct chart *chart, FILE *out)
{
	struct picture picture = { .chart = chart, .out = out };
	unsigned int entries = 0, legend, height;

	choose_owners(&picture);
	measure(&picture);
	for (int ink = 0; ink < INKS; ink++)
		entries += picture.bytes[ink] > 0;
	legend = TOP + picture.rows * ROW_PITCH + 16;
	height = legend + MARGIN / 2 +
		 (entries + LEGEND_COLUMNS - 1) / LEGEND_COLUMNS * LEGEND_PITCH;

	fprintf(out,
		"<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%u\" viewBox=\"0 0 %d %u\" font-family=\"sans-serif\" font-size=\"13\" fill=\"#2b303a\">\n"
		"<title>The blocks of a pool, coloured by holder</title>\n"
		"<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n",
		WIDTH, height, WIDTH, height);
	draw_heading(&picture);
	draw_ranges(&picture);
	draw_legend(&picture, legend);
	fputs("</svg>\n", out);
}
