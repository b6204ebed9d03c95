/* SPDX-License-Identifier: MIT */
/* What can be told of a program before it is run. */
#ifndef CLI_PROGRAM_H
#define CLI_PROGRAM_H

/**
 * why_no_preload() - see if a program will ignore LD_PRELOAD
 * @name: as for execvp(); a script stands for its interpreter
 *
 * Return: words such as "is statically linked", or NULL if nothing is known
 * to be in the way.
 */
const char *why_no_preload(const char *name);

#endif /* CLI_PROGRAM_H */
