// SPDX-License-Identifier: MIT
/* Sizes, lists of sizes and policy names. No locale is consulted. */
#include <errno.h>
#include <stdbool.h>
#include <string.h>

#include "parse.h"

/* Six decimals times the largest unit still fit in 64 bits. */
#define MAX_SCALE 1000000

static const char *const policies[POLICY_COUNT] = {
	[MEMPOOL_BEST_FIT] = "best-fit",
	[MEMPOOL_FIRST_FIT] = "first-fit",
	[MEMPOOL_BUDDY] = "buddy",
};

static int refuse(int error)
{
	errno = error;
	return -1;
}

static int lower(char c)
{
	return c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c;
}

static bool is_digit(char c)
{
	return c >= '0' && c <= '9';
}

static const char *skip_blanks(const char *text)
{
	return text + strspn(text, " \t\r\n");
}

static bool is_word(const char *text, const char *word)
{
	for (text = skip_blanks(text); *word; word++) {
		if (*word == '-')
			text += *text == '-' || *text == '_';
		else if (lower(*text++) != *word)
			return false;
	}
	return !*skip_blanks(text);
}

/* Step over a unit, if there is one, and return its power of two. */
static unsigned int scan_unit(const char **cursor)
{
	static const char units[] = "kmgt";
	const char *text = skip_blanks(*cursor);
	const char *unit = *text ? strchr(units, lower(*text)) : NULL;

	if (unit) {
		text++;
		text += lower(*text) == 'i';
	}
	text += lower(*text) == 'b';
	*cursor = skip_blanks(text);
	return unit ? 10 * (unit - units + 1) : 0;
}

static int scan_size(const char **cursor, uint64_t *bytes)
{
	const char *text = skip_blanks(*cursor);
	uint64_t whole = 0, part = 0, scale = 1;
	unsigned int shift;

	if (!is_digit(*text))
		return refuse(EINVAL);
	for (; is_digit(*text); text++) {
		if (__builtin_mul_overflow(whole, 10, &whole) ||
		    __builtin_add_overflow(whole, *text - '0', &whole))
			return refuse(ERANGE);
	}
	if (*text == '.' && is_digit(text[1])) {
		for (text++; is_digit(*text) && scale < MAX_SCALE; text++) {
			part = part * 10 + (*text - '0');
			scale *= 10;
		}
	}
	shift = scan_unit(&text);
	/* Without a unit, "1.024" may as well mean a thousand and more. */
	if (scale > 1 && !shift)
		return refuse(EINVAL);
	part = ((part << shift) + scale - 1) / scale;
	if (whole > UINT64_MAX >> shift ||
	    __builtin_add_overflow(whole << shift, part, bytes))
		return refuse(ERANGE);
	*cursor = text;
	return 0;
}

int parse_size(const char *text, uint64_t *bytes)
{
	uint64_t value;

	if (scan_size(&text, &value))
		return -1;
	if (*text)
		return refuse(EINVAL);
	*bytes = value;
	return 0;
}

int parse_size_list(const char *text, uint64_t *sizes, size_t room)
{
	for (size_t count = 0; count < room; text++) {
		text = skip_blanks(text);
		/* "2,048" is far likelier one size than two. */
		if (text[0] == '0' && is_digit(text[1]))
			return refuse(EDOM);
		if (scan_size(&text, &sizes[count++]))
			return -1;
		if (!*text)
			return count;
		if (*text != ',')
			return refuse(EINVAL);
	}
	return refuse(E2BIG);
}

int parse_classes(const char *text, struct mempool_config *config)
{
	uint64_t sizes[MEMPOOL_MAX_CLASSES];
	bool none = is_word(text, "none");
	int count = 0;

	if (!none && !is_word(text, "default"))
		count = parse_size_list(text, sizes, MEMPOOL_MAX_CLASSES);
	if (count < 0)
		return -1;
	for (int i = 0; i < count; i++) {
		if (!sizes[i] || sizes[i] > MEMPOOL_MAX_CLASS_SIZE)
			return refuse(ERANGE);
	}

	for (int i = 0; i < MEMPOOL_MAX_CLASSES; i++)
		config->classes[i] = i < count ? sizes[i] : 0;
	config->class_count = count;
	config->flags &= ~MEMPOOL_POOL_NO_FAST_POOLS;
	if (none)
		config->flags |= MEMPOOL_POOL_NO_FAST_POOLS;
	return 0;
}

int parse_policy(const char *text, uint32_t *policy)
{
	for (uint32_t i = 0; i < POLICY_COUNT; i++) {
		if (is_word(text, policies[i])) {
			*policy = i;
			return 0;
		}
	}
	return refuse(EINVAL);
}

const char *policy_name(uint32_t policy)
{
	return policy < POLICY_COUNT ? policies[policy] : "unknown";
}
