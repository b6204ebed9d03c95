// SPDX-License-Identifier: MIT
/* From errno to an exception that says what failed, and why. */
#include "core.h"

#include <unistd.h>

#define PARAMETER "/sys/module/mempool/parameters/"

// NOLINTBEGIN(bugprone-suspicious-missing-comma): paths are joined on purpose.
static const char *const causes[] = {
	[EACCES] =
		"the mode of the pool or the channel, or the rights to the block, forbid it",
	[EADDRINUSE] = "something else is mapped at the pool's address",
	[EAGAIN] = "it would have to wait, and the timeout is 0",
	[EBADF] =
		"the descriptor is closed, or the channel was opened for the other role",
	[EDQUOT] = "this client's quota is spent",
	[EEXIST] = "the name is taken",
	[EFBIG] = "the owner's pools have reached " PARAMETER "user_max_bytes",
	[EMLINK] = "the block has too many holders",
	[ENOBUFS] = "the pool has reached " PARAMETER "pool_max_blocks",
	[ENODEV] = "the module is not loaded; as root, run 'modprobe mempool'",
	[ENOENT] = "there is none of that name",
	[ENOMEM] =
		"the machine or the cgroup lacks memory, or the limit on locked memory is reached",
	[ENOSPC] = "this user has reached " PARAMETER "user_max_pools",
	[ENOTCONN] = "the channel is closed, or was opened before a fork",
	[ENOTTY] = "the descriptor is not a pool's",
	[EOPNOTSUPP] = "the module that is loaded is too old for that",
	[EPERM] = "only its owner or root may do that",
	[EPIPE] = "the last sender has gone",
	[EROFS] = "the block is sealed",
	[ETIMEDOUT] = "the timeout has passed",
	[ETOOMANYREFS] = "the pool has reached " PARAMETER "pool_max_names",
	[EUSERS] = "the channel is full, or this user has reached " PARAMETER
		   "user_max_clients",
	[EXDEV] = "the block is a channel's",
};
// NOLINTEND(bugprone-suspicious-missing-comma)

static const char *cause_of(int error)
{
	if (error == EACCES && eaccess(MEMPOOL_DEVICE, R_OK | W_OK))
		return "no permission to open " MEMPOOL_DEVICE
		       "; join the group 'mempool' and log in again";
	if ((size_t)error < sizeof(causes) / sizeof(*causes) && causes[error])
		return causes[error];
	return strerror(error);
}

static void raise_error(const char *cause, const char *format, va_list args)
{
	int error = errno;
	PyObject *what, *text, *exception;

	/* A signal's handler has raised its own. */
	if (PyErr_Occurred())
		return;
	what = PyUnicode_FromFormatV(format, args);
	if (!what)
		return;
	text = PyUnicode_FromFormat("cannot %U: %s", what,
				    cause ?: cause_of(error));
	Py_DECREF(what);
	if (!text)
		return;
	/* OSError picks its own subclass. A timeout of 0 is a timeout too. */
	if (error == ENOMEM)
		exception = PyObject_CallFunction(PyExc_MemoryError, "N", text);
	else
		exception = PyObject_CallFunction(
			PyExc_OSError, "iN",
			error == EAGAIN ? ETIMEDOUT : error, text);
	if (exception)
		PyErr_SetObject((PyObject *)Py_TYPE(exception), exception);
	Py_XDECREF(exception);
}

/* @format says what could not be done, as for PyUnicode_FromFormat(). */
PyObject *fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	raise_error(NULL, format, args);
	va_end(args);
	return NULL;
}

/* For a caller who knows the @cause better than errno does; or NULL. */
PyObject *fail_because(const char *cause, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	raise_error(cause, format, args);
	va_end(args);
	return NULL;
}

PyObject *fail_to_allocate(struct client *client, size_t size)
{
	const struct mempool_info *info = &client->info;
	struct mempool_stats stats;
	char cause[160] = "";
	int error = errno;

	if (error == EACCES && is_read_only(client))
		strcpy(cause, "it was opened read-only");
	else if (error == EDQUOT)
		snprintf(cause, sizeof(cause), "a client's quota is %llu bytes",
			 info->quota);
	else if ((error == ENOMEM || error == ETIMEDOUT) &&
		 !mempool_get_stats(client->pool, &stats, sizeof(stats)) &&
		 stats.largest_free_bytes < size + info->page_size)
		snprintf(
			cause, sizeof(cause),
			"its max is %llu bytes, %llu are used, and the largest free range has %llu",
			info->max, stats.used_bytes, stats.largest_free_bytes);
	errno = error;
	return fail_because(*cause ? cause : NULL,
			    "allocate %zu bytes in pool '%s'", size,
			    info->name);
}
