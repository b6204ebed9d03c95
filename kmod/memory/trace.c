// SPDX-License-Identifier: GPL-2.0-only
/* The tracepoints are defined in the lowest layer that has any. */
#define CREATE_TRACE_POINTS
#include "trace.h"
