/* SPDX-License-Identifier: MIT */
/* "Did you mean": the known word that is nearest to a mistyped one. */
#ifndef CLI_SUGGEST_H
#define CLI_SUGGEST_H

#include <mempool.h>

/**
 * struct suggestion - a search, which starts with only @typed set
 * @typed: the word that was not understood
 * @best: the nearest so far, or empty if none is near enough
 * @distance: how near that is
 */
struct suggestion {
	const char *typed;
	char best[MEMPOOL_NAME_SIZE];
	size_t distance;
};

/* Consider one known word. The first of equally near ones stays. */
void suggest(struct suggestion *suggestion, const char *known);

struct hint {
	char text[MEMPOOL_NAME_SIZE + 32];
};

/* "; did you mean 'PREFIXBEST'?" to end a message with, or nothing. */
struct hint did_you_mean(const struct suggestion *suggestion,
			 const char *prefix);

#endif /* CLI_SUGGEST_H */
