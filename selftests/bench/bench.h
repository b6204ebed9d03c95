/* SPDX-License-Identifier: MIT */
/*
 * What the benchmark programs share. Each prints its figures as lines of a
 * label and numbers, and exits at the first failure.
 */
#ifndef BENCH_H
#define BENCH_H

#include <err.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/types.h>

#define check(condition)                                                     \
	do {                                                                 \
		if (__builtin_expect(!(condition), 0))                       \
			err(1, "%s:%d: %s", __FILE__, __LINE__, #condition); \
	} while (0)

/* measure.c */
char **measure_options(int argc, char **argv, int count, const char *usage);
void measure_once(void (*run)(unsigned long steps), unsigned long operations);
void measure(void (*run)(unsigned long steps), unsigned long operations);

/* count.c */
void count_hold(void);
void count_events(void (*run)(unsigned long steps), unsigned long steps,
		  unsigned long operations);

/* partner.c */
#define MAX_PARTNERS 64
extern pid_t partners[MAX_PARTNERS];
/* In a partner process, how many were started before it. */
extern unsigned int partner_count;
void partner_processes(unsigned int count, void (*serve)(void));
void partner_kill_processes(void);
void partner_thread(void (*serve)(void));
void partner_relax(void);

/* util.c */
void *map_zeroes(size_t size, int sharing);
unsigned long number(const char *text);

/* Cheap enough not to hide a fast allocator, and it never repeats in a run. */
static inline uint32_t random_between(uint64_t *state, uint32_t low,
				      uint32_t high)
{
	*state = *state * 6364136223846793005ULL + 1;
	return low + ((*state >> 32) * (high - low + 1) >> 32);
}

#endif /* BENCH_H */
