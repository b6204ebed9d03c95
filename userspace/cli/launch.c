// SPDX-License-Identifier: MIT
#include <dlfcn.h>
#include <errno.h>
#include <libgen.h>
#include <signal.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "cli.h"
#include "launch.h"

char **program_operands(int argc, char **argv)
{
	if (optind == argc)
		die_usage("name the program to run");
	return argv + optind;
}

void set_variable(const char *name, const char *value)
{
	if (setenv(name, value, 1))
		die("cannot set %s: %s", name, strerror(errno));
}

static char *join(const char *head, const char *middle, const char *tail)
{
	char *text;

	return need(asprintf(&text, "%s%s%s", head, middle, tail) < 0 ? NULL :
									text);
}

static void prepend(const char *name, const char *entry)
{
	const char *old = getenv(name) ?: "";
	char *value = join(entry, *old ? ":" : "", old);

	set_variable(name, value);
	free(value);
}

static char *find_in(const char *directory, const char *between,
		     const char *library)
{
	char *guess = join(directory, between, library);
	char *path = realpath(guess, NULL);

	free(guess);
	return path;
}

static char *find_file(const char *library)
{
	char *self = realpath("/proc/self/exe", NULL);
	char *path = self ? find_in(dirname(self), "/../lib/", library) : NULL;

	free(self);
#ifdef MEMPOOL_LIBDIR
	if (!path)
		path = find_in(MEMPOOL_LIBDIR, "/", library);
#endif
	return path;
}

/*
 * The loader runs a program even if a preload is missing, so ask beforehand,
 * from a child, where the library's constructors can do no harm.
 */
static bool loader_finds(const char *library)
{
	sighandler_t old = signal(SIGCHLD, SIG_DFL);
	pid_t child = fork();
	int status = -1;

	if (child < 0)
		die("cannot start a process: %s", strerror(errno));
	if (!child)
		_exit(!dlopen(library, RTLD_LAZY));
	waitpid(child, &status, 0);
	signal(SIGCHLD, old);
	return !status;
}

void add_preload(const char *library)
{
	char *path = find_file(library);

	if (!path && !loader_finds(library))
		die("cannot find %s; install it, or name its directory in LD_LIBRARY_PATH",
		    library);
	if (path && strpbrk(path, ":;"))
		die("cannot preload '%s': move it to a path without ':' or ';'",
		    path);

	if (path && !strchr(path, ' ')) {
		prepend("LD_PRELOAD", path);
	} else {
		/* A space ends an entry of LD_PRELOAD, but not one of these. */
		if (path)
			prepend("LD_LIBRARY_PATH", dirname(path));
		prepend("LD_PRELOAD", library);
	}
	free(path);
}

int launch(char **program)
{
	int error;

	execvp(program[0], program);
	error = errno;
	complain("cannot run '%s': %s", program[0], strerror(error));
	return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}
