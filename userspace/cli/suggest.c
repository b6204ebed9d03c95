// SPDX-License-Identifier: MIT
#include <ctype.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

#include "suggest.h"

/* A word this long is taken for the start of a longer one. */
#define LEAST_STEM 3

static size_t least(size_t a, size_t b)
{
	return a < b ? a : b;
}

static bool alike(char a, char b)
{
	return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Letters to add, drop, change or swap. Both words are shorter than a name. */
static size_t slips(const char *a, size_t rows, const char *b, size_t columns)
{
	unsigned char cost[MEMPOOL_NAME_SIZE][MEMPOOL_NAME_SIZE];

	for (size_t i = 0; i <= rows; i++) {
		for (size_t j = 0; j <= columns; j++) {
			size_t best = i + j;

			if (i && j)
				best = least(
					least(cost[i - 1][j], cost[i][j - 1]) +
						1,
					cost[i - 1][j - 1] +
						!alike(a[i - 1], b[j - 1]));
			if (i > 1 && j > 1 && alike(a[i - 1], b[j - 2]) &&
			    alike(a[i - 2], b[j - 1]))
				best = least(best, cost[i - 2][j - 2] + 1);
			cost[i][j] = best;
		}
	}
	return cost[rows][columns];
}

void suggest(struct suggestion *suggestion, const char *known)
{
	const char *typed = suggestion->typed;
	size_t length = strlen(typed), known_length = strlen(known);
	size_t stem = least(length, known_length), distance;

	if (length >= MEMPOOL_NAME_SIZE || known_length >= MEMPOOL_NAME_SIZE)
		return;
	distance = slips(typed, length, known, known_length);
	if (distance > least((length + 1) / 3, 3) &&
	    (stem < LEAST_STEM || strncasecmp(typed, known, stem) != 0))
		return;
	if (suggestion->best[0] && distance >= suggestion->distance)
		return;
	memcpy(suggestion->best, known, known_length + 1);
	suggestion->distance = distance;
}

struct hint did_you_mean(const struct suggestion *suggestion,
			 const char *prefix)
{
	struct hint hint = {};

	if (suggestion->best[0])
		snprintf(hint.text, sizeof(hint.text), "; did you mean '%s%s'?",
			 prefix, suggestion->best);
	return hint;
}
