// SPDX-License-Identifier: MIT
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/xattr.h>
#include <unistd.h>

#include "cli.h"
#include "program.h"

/* How deep the kernel follows "#!", and how much of such a line it reads. */
#define MAX_SCRIPTS 5
#define HEAD_SIZE 256

/* The linker's name for this program's own header. */
extern const ElfW(Ehdr) __ehdr_start;

union head {
	ElfW(Ehdr) elf;
	char text[HEAD_SIZE + 1];
};

static bool is_program(const char *path)
{
	struct stat file;

	return !stat(path, &file) && S_ISREG(file.st_mode) &&
	       !eaccess(path, X_OK);
}

static bool find_program(const char *name, char path[PATH_MAX])
{
	const char *entry = getenv("PATH") ?: "/bin:/usr/bin";

	if (strchr(name, '/'))
		return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX;
	do {
		int length = strcspn(entry, ":");

		if (snprintf(path, PATH_MAX, "%.*s%s%s", length, entry,
			     length ? "/" : "", name) < PATH_MAX &&
		    is_program(path))
			return true;
		entry += length;
	} while (*entry++);
	return false;
}

/* The loader takes no preload from a user for a program with more rights. */
static bool gains_rights(const char *path)
{
	struct statvfs mount;
	struct stat file;

	if (stat(path, &file) || statvfs(path, &mount) ||
	    mount.f_flag & ST_NOSUID)
		return false;
	return (file.st_mode & S_ISUID && file.st_uid != getuid()) ||
	       (file.st_mode & S_ISGID && file.st_gid != getgid()) ||
	       (getuid() && getxattr(path, "security.capability", NULL, 0) > 0);
}

static bool is_static(int fd, const ElfW(Ehdr) * elf, const char *path)
{
	ElfW(Phdr) segment;

	for (unsigned int i = 0; i < elf->e_phnum; i++) {
		if (pread(fd, &segment, sizeof(segment),
			  elf->e_phoff + i * sizeof(segment)) !=
			    sizeof(segment) ||
		    segment.p_type == PT_INTERP)
			return false;
	}
	/* The loader has no loader either, but it does preload. */
	return strncmp(basename(path), "ld-", 3) != 0 &&
	       strcmp(basename(path), "ld.so") != 0;
}

/* Fills in @head, which starts zeroed, if the file can be read. */
static const char *inspect(const char *path, union head *head)
{
	int fd = open(path, O_RDONLY | O_CLOEXEC);
	const typeof(head->elf) *elf = &head->elf;
	const char *why = NULL;

	if (fd < 0)
		return NULL;
	if (read(fd, head->text, HEAD_SIZE) > 0 &&
	    !memcmp(elf->e_ident, ELFMAG, SELFMAG)) {
		if (elf->e_ident[EI_CLASS] != __ehdr_start.e_ident[EI_CLASS] ||
		    elf->e_machine != __ehdr_start.e_machine)
			why = "is built for another word size or processor";
		else if (is_static(fd, elf, path))
			why = "is statically linked";
	}
	close(fd);
	return why;
}

const char *why_no_preload(const char *name)
{
	char path[PATH_MAX];

	if (!find_program(name, path))
		return NULL;
	for (int depth = 0; depth < MAX_SCRIPTS && is_program(path); depth++) {
		union head head = { .text = "" };
		const char *why = inspect(path, &head), *interpreter;

		if (strncmp(head.text, "#!", 2) != 0) {
			if (!why && gains_rights(path))
				why = "is set-user-ID, set-group-ID or has capabilities";
			return why && depth ?
				       "has an interpreter that takes no preloaded library" :
				       why;
		}
		interpreter = head.text + 2 + strspn(head.text + 2, " \t");
		snprintf(path, sizeof(path), "%.*s",
			 (int)strcspn(interpreter, " \t\n"), interpreter);
	}
	return NULL;
}
