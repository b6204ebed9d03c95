/* SPDX-License-Identifier: MIT */
/* Starting a program with one of our libraries preloaded. */
#ifndef CLI_LAUNCH_H
#define CLI_LAUNCH_H

/* The program and its arguments, after the options. Dies if there is none. */
char **program_operands(int argc, char **argv);

/* Set an environment variable, or die. */
void set_variable(const char *name, const char *value);

/* Find @library and put it first in LD_PRELOAD, or die. */
void add_preload(const char *library);

/* Execute @program. If that fails, say why and return the status to end with. */
int launch(char **program);

#endif /* CLI_LAUNCH_H */
