/* SPDX-License-Identifier: MIT */
/*
 * An output file that takes the place of an old one only when it is complete.
 * A process has one at a time. Each function dies with a message if it fails.
 */
#ifndef CLI_OUTFILE_H
#define CLI_OUTFILE_H

/**
 * outfile_open() - start a file; exit() before outfile_commit() discards it
 * @path: where it belongs. A device or a pipe there is written directly.
 *
 * Return: a descriptor, which the caller closes before outfile_commit().
 */
int outfile_open(const char *path);
void outfile_commit(void);

/* Die, because writing has failed with @error. */
_Noreturn void outfile_fail(int error);

#endif /* CLI_OUTFILE_H */
