// SPDX-License-Identifier: MIT
/* Lines for the user on standard error. */
#include <stdarg.h>
#include <stdio.h>
#include <unistd.h>

#include "process.h"

int mempool__report_fd = STDERR_FILENO;

/* One line that the user asked for. stdio could allocate, or be closed. */
void mempool__report(const char *format, ...)
{
	char line[512];
	size_t length;
	va_list args;
	int cancel;

	length = snprintf(line, sizeof(line), "mempool[%d]: ", getpid());
	va_start(args, format);
	(void)vsnprintf(line + length, sizeof(line) - length - 1, format, args);
	va_end(args);
	length = strlen(line);
	line[length++] = '\n';
	cancel = hold_cancel();
	while (write(mempool__report_fd, line, length) < 0 && errno == EINTR)
		;
	restore_cancel(cancel);
}
