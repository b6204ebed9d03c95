/* SPDX-License-Identifier: MIT */
#ifndef SELFTESTS_CHECK_H
#define SELFTESTS_CHECK_H

#include <stdio.h>
#include <unistd.h>

/* An assertion for children, threads and helpers, which have no harness. */
#define CHECK(condition)                                                       \
	do {                                                                   \
		if (!(condition)) {                                            \
			dprintf(STDOUT_FILENO, "# %s:%d: %s (%m)\n", __FILE__, \
				__LINE__, #condition);                         \
			_exit(1);                                              \
		}                                                              \
	} while (0)

#endif /* SELFTESTS_CHECK_H */
