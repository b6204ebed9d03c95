/* SPDX-License-Identifier: MIT */
/* A pool's ranges, and the ways to draw them. */
#ifndef CLI_CHART_H
#define CLI_CHART_H

#include "cli.h"

/**
 * struct chart - a copy of a pool's layout
 * @view: its settings, counters and clients
 * @ranges: used, cached and free, in address order
 * @count: entries in @ranges
 */
struct chart {
	struct pool_view view;
	struct mempool_block *ranges;
	size_t count;
};

/* Read a chart, or die. chart_free() releases it. */
void chart_read(struct mempool *pool, struct chart *chart);
void chart_free(struct chart *chart);

/* Print rows of [X][.] with bytes and counts, to fit a screen with @after more lines. */
void chart_print(const struct chart *chart, size_t after);

/* Write a picture, coloured by holder. Its size has a fixed bound. */
void chart_svg(const struct chart *chart, FILE *out);

#endif /* CLI_CHART_H */
