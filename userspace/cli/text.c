// SPDX-License-Identifier: MIT
/*
 * Bytes pass through three layers: inflation, decoding, lines. gzread() would
 * do the first, but it waits for a full buffer, which stalls a dialogue over a
 * pipe.
 */
#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>

#include "text.h"

#define GZIP_ONLY (16 + MAX_WBITS)
#define UTF8_BOM "\xef\xbb\xbf"
#define UTF8_NBSP "\xc2\xa0"
#define STRING(x) #x
#define DIGITS(x) STRING(x)

enum encoding {
	UNKNOWN,
	UTF8,
	UTF16_LE,
	UTF16_BE
};

struct buffer {
	size_t start, end;
	unsigned char bytes[16384];
};

struct text {
	int fd;
	enum encoding encoding;
	bool gzipped;
	bool in_member;
	bool after_cr;
	const char *problem;
	uint64_t number;
	z_stream zlib;
	struct buffer packed, plain;
	/* One character may be added before the length is checked. */
	char line[TEXT_MAX_LINE + 4];
};

struct text *text_open(int fd)
{
	struct text *text = calloc(1, sizeof(*text));

	if (text)
		text->fd = fd;
	return text;
}

void text_close(struct text *text)
{
	if (text->gzipped)
		inflateEnd(&text->zlib);
	free(text);
}

const char *text_problem(const struct text *text)
{
	return text->problem;
}

uint64_t text_line(const struct text *text)
{
	return text->number;
}

/* Keep the first problem: later ones only follow from it. */
static bool stop(struct text *text, const char *problem)
{
	if (!text->problem)
		text->problem = problem;
	return false;
}

static bool read_more(struct text *text, struct buffer *buffer)
{
	ssize_t got;

	do {
		got = read(text->fd, buffer->bytes + buffer->end,
			   sizeof(buffer->bytes) - buffer->end);
	} while (got < 0 && errno == EINTR);
	if (got < 0)
		return stop(text, strerror(errno));
	buffer->end += got;
	return got > 0;
}

static bool inflate_more(struct text *text)
{
	struct buffer *in = &text->packed, *out = &text->plain;
	size_t before = out->end;
	z_stream *zlib = &text->zlib;
	int status;

	for (;;) {
		zlib->next_in = in->bytes + in->start;
		zlib->avail_in = in->end - in->start;
		zlib->next_out = out->bytes + out->end;
		zlib->avail_out = sizeof(out->bytes) - out->end;
		text->in_member |= zlib->avail_in > 0;
		status = inflate(zlib, Z_NO_FLUSH);
		in->start = zlib->next_in - in->bytes;
		out->end = zlib->next_out - out->bytes;

		if (status == Z_STREAM_END) {
			/* Files joined with cat are one valid gzip file. */
			text->in_member = false;
			inflateReset(zlib);
		} else if (status != Z_OK && status != Z_BUF_ERROR) {
			return stop(text, "the gzip data is damaged");
		}
		if (out->end > before)
			return true;
		if (in->start < in->end)
			continue;
		in->start = 0;
		in->end = 0;
		if (!read_more(text, in))
			break;
	}
	if (text->in_member)
		stop(text, "the gzip data is cut short");
	return false;
}

/* Have @count plain bytes ready, if the input holds that many more. */
static bool want(struct text *text, size_t count)
{
	struct buffer *plain = &text->plain;

	while (plain->end - plain->start < count) {
		plain->end -= plain->start;
		memmove(plain->bytes, plain->bytes + plain->start, plain->end);
		plain->start = 0;
		if (text->gzipped ? !inflate_more(text) :
				    !read_more(text, plain))
			return false;
	}
	return true;
}

static void detect(struct text *text)
{
	const unsigned char *head = text->plain.bytes;

	text->encoding = UTF8;
	if (!want(text, 2))
		return;
	if (head[0] == 0x1f && head[1] == 0x8b) {
		if (inflateInit2(&text->zlib, GZIP_ONLY) != Z_OK) {
			stop(text, strerror(ENOMEM));
			return;
		}
		text->gzipped = true;
		text->packed = text->plain;
		text->plain.end = 0;
		if (!want(text, 2))
			return;
	}
	/* Valid input starts with ASCII, so UTF-16 shows without a mark too. */
	if ((head[0] == 0xff && head[1] == 0xfe) || (head[0] && !head[1]))
		text->encoding = UTF16_LE;
	else if ((head[0] == 0xfe && head[1] == 0xff) || (!head[0] && head[1]))
		text->encoding = UTF16_BE;
}

/* A byte of UTF-8 or a unit of UTF-16, or -1 when there is no more. */
static int next_unit(struct text *text)
{
	struct buffer *plain = &text->plain;
	const unsigned char *pair;

	if (!want(text, 1))
		return -1;
	if (text->encoding == UTF8)
		return plain->bytes[plain->start++];
	if (!want(text, 2)) {
		stop(text, "the UTF-16 text ends in half a character");
		return -1;
	}
	pair = plain->bytes + plain->start;
	plain->start += 2;
	if (text->encoding == UTF16_LE)
		return pair[1] << 8 | pair[0];
	return pair[0] << 8 | pair[1];
}

static size_t put_utf8(char *out, int unit)
{
	/* No valid word has a surrogate, so they need not be paired up. */
	if (unit >= 0xd800 && unit < 0xe000)
		unit = 0xfffd;
	if (unit < 0x800) {
		out[0] = 0xc0 | unit >> 6;
		out[1] = 0x80 | (unit & 0x3f);
		return 2;
	}
	out[0] = 0xe0 | unit >> 12;
	out[1] = 0x80 | (unit >> 6 & 0x3f);
	out[2] = 0x80 | (unit & 0x3f);
	return 3;
}

char *text_read(struct text *text)
{
	size_t length = 0;
	int unit = -1;

	if (text->problem)
		return NULL;
	if (text->encoding == UNKNOWN)
		detect(text);
	text->number++;

	while (!text->problem) {
		bool after_cr = text->after_cr;

		unit = next_unit(text);
		text->after_cr = unit == '\r';
		if (unit == '\n' && after_cr)
			continue;
		if (unit < 0 || unit == '\n' || unit == '\r')
			break;
		if (unit < 0x80 || text->encoding == UTF8)
			text->line[length++] = unit;
		else
			length += put_utf8(text->line + length, unit);

		if (!unit)
			stop(text,
			     "a zero byte: this is not UTF-8 or UTF-16 text");
		else if (length > TEXT_MAX_LINE)
			stop(text,
			     "longer than " DIGITS(TEXT_MAX_LINE) " bytes");
	}
	if (text->problem || (unit < 0 && !length))
		return NULL;
	text->line[length] = '\0';
	text_tidy(text->line);
	return text->line;
}

void text_tidy(char *line)
{
	char *out = line, *end = line;

	for (const char *in = line; *in && *in != '#'; in++) {
		char c = *in;

		if (c >= 'A' && c <= 'Z') {
			c += 'a' - 'A';
		} else if (c & 0x80 && !strncmp(in, UTF8_BOM, 3)) {
			in += 2;
			continue;
		} else if (c & 0x80 && !strncmp(in, UTF8_NBSP, 2)) {
			in++;
			c = ' ';
		}

		if (c > ' ' || !strchr(TEXT_BLANKS, c)) {
			*out++ = c;
			end = out;
		} else if (out > line) {
			*out++ = ' ';
		}
	}
	*end = '\0';
}

int text_number(const char **cursor, uint64_t *number)
{
	const char *start = *cursor + strspn(*cursor, TEXT_BLANKS), *at;
	uint64_t value = 0;

	for (at = start; *at >= '0' && *at <= '9'; at++) {
		if (__builtin_mul_overflow(value, 10, &value) ||
		    __builtin_add_overflow(value, *at - '0', &value))
			return -1;
	}
	if (at == start || (*at && !strchr(TEXT_BLANKS, *at)))
		return -1;
	*cursor = at;
	*number = value;
	return 0;
}
