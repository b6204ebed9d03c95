// SPDX-License-Identifier: MIT
/* Warnings and errors. */
#include <stdarg.h>
#include <string.h>
#include <wchar.h>
#include <wctype.h>

#include "cli.h"

#define MESSAGE_SIZE 2048

void (*before_message)(void);

/* Copy @text with every byte that a terminal might obey turned into \xNN. */
static void escape(char *out, const char *text)
{
	while (*text) {
		mbstate_t state = {};
		wchar_t wide;
		size_t length = mbrtowc(&wide, text, strlen(text), &state);

		if (length <= MB_CUR_MAX && iswprint(wide)) {
			out = mempcpy(out, text, length);
			text += length;
		} else {
			out += sprintf(out, "\\x%02x", (unsigned char)*text++);
		}
	}
	*out = '\0';
}

static PRINTF_LIKE(1, 0) void say(const char *format, va_list args)
{
	char raw[MESSAGE_SIZE], safe[4 * MESSAGE_SIZE];
	int length = vsnprintf(raw, sizeof(raw), format, args);

	escape(safe, raw);
	if (before_message)
		before_message();
	/* Keep the order when both streams go to one place. */
	fflush(stdout);
	fprintf(stderr, "mempool: %s%s\n", safe,
		length >= MESSAGE_SIZE ? "..." : "");
}

static _Noreturn void leave(int status)
{
	exit(this_command && this_command->launches ? EXIT_LAUNCHER : status);
}

void complain(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say(format, args);
	va_end(args);
}

void die(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say(format, args);
	va_end(args);
	leave(EXIT_FAILURE);
}

void die_usage(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say(format, args);
	va_end(args);
	fprintf(stderr, "Try 'mempool %s%s--help'.\n",
		this_command ? this_command->name : "",
		this_command ? " " : "");
	leave(EXIT_USAGE);
}

void *need(void *pointer)
{
	if (!pointer)
		die("out of memory");
	return pointer;
}

void *grow(void *array, size_t count, size_t size)
{
	/* The capacity is implied: the array is full at each power of two. */
	if (count & (count - 1))
		return array;
	return need(reallocarray(array, count ? 2 * count : 1, size));
}
