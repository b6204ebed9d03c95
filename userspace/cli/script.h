/* SPDX-License-Identifier: MIT */
/* The language of mempool shell. */
#ifndef CLI_SCRIPT_H
#define CLI_SCRIPT_H

#include <stddef.h>
#include <stdint.h>

/* What the word of a command is made of. */
#define SCRIPT_LETTERS "abcdefghijklmnopqrstuvwxyz!?:()"

enum script_verb {
	SCRIPT_ALLOC,
	SCRIPT_FREE,
	SCRIPT_PRINT,
	SCRIPT_HELP,
	SCRIPT_QUIT,
	SCRIPT_ABANDON,
};

/**
 * struct script_step - one command
 * @verb: what to do
 * @value: bytes to allocate, the number of the block to free, or 0
 */
struct script_step {
	enum script_verb verb;
	uint64_t value;
};

/**
 * script_parse() - read the next command of a line
 * @cursor: in a line from text_tidy(), not at its end. On success it moves to
 *	the following command or to the end.
 * @step: filled in
 *
 * Return: NULL, or what is wrong with the command.
 */
const char *script_parse(const char **cursor, struct script_step *step);

/* The words for commands, from @index 0 up; NULL after the last. */
const char *script_word(size_t index);

#endif /* CLI_SCRIPT_H */
