/* SPDX-License-Identifier: MIT */
/* With this in front, headers.abi compiles only if all that it says is true. */
#include <mempool.h>

#define SIZE(type) sizeof(struct type)
#define OFFSET(type, field) offsetof(struct type, field)
#define WIDTH(type, field) sizeof(((struct type *)0)->field)
#define FIXED(what, value) _Static_assert((long long)(what) == (value), #what)
