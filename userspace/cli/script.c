// SPDX-License-Identifier: MIT
#include <string.h>

#include "parse.h"
#include "script.h"
#include "text.h"

static const struct {
	const char *word;
	enum script_verb verb;
} verbs[] = {
	{ "a", SCRIPT_ALLOC },
	{ "alloc", SCRIPT_ALLOC },
	{ "f", SCRIPT_FREE },
	{ "free", SCRIPT_FREE },
	{ "p", SCRIPT_PRINT },
	{ "print", SCRIPT_PRINT },
	{ "h", SCRIPT_HELP },
	{ "help", SCRIPT_HELP },
	{ "q", SCRIPT_QUIT },
	{ "quit", SCRIPT_QUIT },
	{ "q!", SCRIPT_ABANDON },
	{ "quit!", SCRIPT_ABANDON },
	{},
};

static int scan_verb(const char **cursor, enum script_verb *verb)
{
	size_t length = strspn(*cursor, "abcdefghijklmnopqrstuvwxyz!");

	for (size_t i = 0; verbs[i].word; i++) {
		if (strlen(verbs[i].word) == length &&
		    !memcmp(verbs[i].word, *cursor, length)) {
			*verb = verbs[i].verb;
			*cursor += length;
			return 0;
		}
	}
	return -1;
}

static int scan_size(const char **cursor, uint64_t *bytes)
{
	const char *start = *cursor + strspn(*cursor, " ");
	size_t length = strcspn(start, " ");
	char word[32];

	if (length >= sizeof(word))
		return -1;
	memcpy(word, start, length);
	word[length] = '\0';
	*cursor = start + length;
	return parse_size(word, bytes);
}

const char *script_parse(const char **cursor, struct script_step *step)
{
	static const char unknown[] = "unknown command; h lists them";
	const char *at = *cursor;

	step->value = 0;
	if (scan_verb(&at, &step->verb))
		return unknown;
	if (step->verb == SCRIPT_ALLOC && scan_size(&at, &step->value))
		return "a needs a size, as in a8000 or a64k";
	if (step->verb == SCRIPT_FREE && text_number(&at, &step->value))
		return "f needs the number of a block, as in f1";
	if (*at && *at != ' ')
		return unknown;
	*cursor = at + strspn(at, " ");
	return NULL;
}
