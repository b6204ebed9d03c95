// SPDX-License-Identifier: MIT
/* Lines for the user on standard error. */
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "process.h"

/* Above what programs pick for themselves, and below the private pools. */
#define REPORT_FD 699

static struct own_file kept = { .fd = -1 };

/* Report to what is standard error now, even if the program closes that. */
void mempool__keep_stderr(void)
{
	kept = mempool__own_file(
		fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, REPORT_FD));
}

/* One line that the user asked for. stdio could allocate, or be closed. */
void mempool__report(const char *format, ...)
{
	char line[512];
	size_t length;
	va_list args;
	int cancel, fd;

	length = snprintf(line, sizeof(line), "mempool[%d]: ", getpid());
	va_start(args, format);
	(void)vsnprintf(line + length, sizeof(line) - length - 1, format, args);
	va_end(args);
	length = strlen(line);
	line[length++] = '\n';
	fd = mempool__file_fd(&kept);
	if (fd < 0)
		fd = STDERR_FILENO;
	cancel = hold_cancel();
	while (write(fd, line, length) < 0 && errno == EINTR)
		;
	restore_cancel(cancel);
}
