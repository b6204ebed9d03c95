// SPDX-License-Identifier: MIT
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli.h"
#include "outfile.h"

static const char *given;
static char target[PATH_MAX], draft[PATH_MAX];
static pid_t owner;

static void discard(void)
{
	/* A forked child runs its parent's handlers. */
	if (owner == getpid())
		unlink(draft);
}

static void discard_and_end(int number)
{
	discard();
	raise(number);
}

static void discard_on(int number)
{
	struct sigaction action;

	sigaction(number, NULL, &action);
	if (action.sa_handler == SIG_IGN)
		return;
	action.sa_handler = discard_and_end;
	action.sa_flags = SA_RESETHAND;
	sigaction(number, &action, NULL);
}

void outfile_fail(int error)
{
	die("cannot write '%s': %s", given, strerror(error));
}

int outfile_open(const char *path)
{
	mode_t mask = umask(0);
	struct stat old;
	bool exists = !stat(path, &old);
	int fd;

	umask(mask);
	given = path;
	if (!*path)
		outfile_fail(ENOENT);
	if (exists && !S_ISREG(old.st_mode)) {
		fd = open(path, O_WRONLY | O_CLOEXEC);
		if (fd < 0)
			outfile_fail(errno);
		return fd;
	}

	/* As an ordinary write would: follow links, respect a read-only file. */
	if (exists && (eaccess(path, W_OK) || !realpath(path, target)))
		outfile_fail(errno);
	if (!exists)
		snprintf(target, sizeof(target), "%s", path);
	if (snprintf(draft, sizeof(draft), "%s.XXXXXX", target) >= PATH_MAX)
		outfile_fail(ENAMETOOLONG);
	fd = mkostemp(draft, O_CLOEXEC);
	if (fd < 0)
		outfile_fail(errno);

	owner = getpid();
	atexit(discard);
	discard_on(SIGHUP);
	discard_on(SIGINT);
	discard_on(SIGPIPE);
	discard_on(SIGTERM);
	/* Some file systems have no modes, which is no reason to fail. */
	fchmod(fd, exists ? old.st_mode & 0777 : 0666 & ~mask);
	return fd;
}

void outfile_commit(void)
{
	if (owner && rename(draft, target))
		outfile_fail(errno);
	owner = 0;
}
