/* SPDX-License-Identifier: MIT */
/*
 * The one place where scripts and traces are decoded. Input may be gzipped, in
 * UTF-8 or UTF-16, with any kind of line end. Memory use is constant.
 */
#ifndef CLI_TEXT_H
#define CLI_TEXT_H

#include <stddef.h>
#include <stdint.h>

#define TEXT_MAX_LINE 65536
#define TEXT_BLANKS " \t\r\n\f\v"

struct text;

/**
 * text_open() - start to read lines
 * @fd: a file or a pipe; it stays the caller's to close
 *
 * Return: a reader for text_close(), or NULL when out of memory.
 */
struct text *text_open(int fd);
void text_close(struct text *text);

/**
 * text_read() - take the next line, without waiting for more than that
 * @text: the reader
 *
 * Return: the line after text_tidy(), valid until the next call; or NULL, at
 * the end or, when text_problem() says so, because reading cannot go on.
 */
char *text_read(struct text *text);

/* Why text_read() stopped early, or NULL. */
const char *text_problem(const struct text *text);

/* The number of the line last read or failed on, from 1. */
uint64_t text_line(const struct text *text);

/**
 * text_tidy() - remove the differences that carry no meaning
 * @line: loses its comment and outer blanks, and turns to lower case
 */
void text_tidy(char *line);

/**
 * text_number() - read a word that is a decimal number
 * @cursor: moved past the word and the blanks before it
 * @number: set on success
 *
 * Return: 0, or -1 if it is anything else or needs more than 64 bits.
 */
int text_number(const char **cursor, uint64_t *number);

#endif /* CLI_TEXT_H */
