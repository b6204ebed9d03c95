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
	{ "map", SCRIPT_PRINT },
	{ "?", SCRIPT_HELP },
	{ "h", SCRIPT_HELP },
	{ "help", SCRIPT_HELP },
	{ "q", SCRIPT_QUIT },
	{ "quit", SCRIPT_QUIT },
	{ "exit", SCRIPT_QUIT },
	{ "bye", SCRIPT_QUIT },
	{ "logout", SCRIPT_QUIT },
	{ ":q", SCRIPT_QUIT },
	{ "quit()", SCRIPT_QUIT },
	{ "exit()", SCRIPT_QUIT },
	{ "q!", SCRIPT_ABANDON },
	{ "quit!", SCRIPT_ABANDON },
	{ "exit!", SCRIPT_ABANDON },
	{ ":q!", SCRIPT_ABANDON },
	{},
};

const char *script_word(size_t index)
{
	return verbs[index].word;
}

static int scan_verb(const char **cursor, enum script_verb *verb)
{
	size_t length = strspn(*cursor, SCRIPT_LETTERS);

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

/* Read the text from @start up to @end as a size. */
static int size_between(const char *start, const char *end, uint64_t *bytes)
{
	char text[32];

	if ((size_t)(end - start) >= sizeof(text))
		return -1;
	memcpy(text, start, end - start);
	text[end - start] = '\0';
	return parse_size(text, bytes);
}

static const char *end_of_word(const char *text)
{
	text += strspn(text, " ");
	return text + strcspn(text, " ");
}

/* No command is spelled like a unit, so the next word is one if it can be. */
static int scan_size(const char **cursor, uint64_t *bytes)
{
	const char *start = *cursor + strspn(*cursor, " ");
	const char *end = end_of_word(start);

	*cursor = end_of_word(end);
	if (!size_between(start, *cursor, bytes))
		return 0;
	*cursor = end;
	return size_between(start, end, bytes);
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
