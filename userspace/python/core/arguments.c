// SPDX-License-Identifier: MIT
/* Converters for PyArg_ParseTuple(): each returns 1, or 0 with an exception. */
#include "core.h"

#include "parse.h"

#define NAME_CHARACTERS \
	"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789_.-"
/* Centuries: anything longer is for ever. */
#define LONGEST_TIMEOUT 4e9

/* To a const char *. The kernel checks too, but its EINVAL has many meanings. */
int to_name(PyObject *object, void *name)
{
	const char *text;

	if (!PyArg_Parse(object, "s", &text))
		return 0;
	*(const char **)name = text;
	if (strlen(text) >= MEMPOOL_NAME_SIZE)
		errno = ENAMETOOLONG;
	else if (strchr(".-", *text) || text[strspn(text, NAME_CHARACTERS)])
		errno = EINVAL;
	else
		return 1;
	fail_because(
		"a name has 1 to 63 letters, digits, '_', '.' or '-', and starts with neither '.' nor '-'",
		"use the name %R", object);
	return 0;
}

/* To a uint64_t. */
int to_u64(PyObject *object, void *number)
{
	PyObject *index = PyNumber_Index(object);

	if (!index)
		return 0;
	*(uint64_t *)number = PyLong_AsUnsignedLongLong(index);
	Py_DECREF(index);
	if (!PyErr_Occurred())
		return 1;
	PyErr_Clear();
	PyErr_Format(PyExc_ValueError, "%R is not from 0 to 2**64 - 1", object);
	return 0;
}

/* To a uint64_t, from a number or from text such as "64M". */
int to_size(PyObject *object, void *size)
{
	const char *text;

	if (!PyUnicode_Check(object))
		return to_u64(object, size);
	if (!PyArg_Parse(object, "s", &text))
		return 0;
	if (!parse_size(text, size))
		return 1;
	PyErr_Format(PyExc_ValueError,
		     "%R is not a size, such as 4096 or '64M'", object);
	return 0;
}

/* To an int64_t of nanoseconds, from seconds or None. */
int to_timeout(PyObject *object, void *timeout_ns)
{
	double seconds = object == Py_None ? LONGEST_TIMEOUT :
					     PyFloat_AsDouble(object);

	if (PyErr_Occurred())
		return 0;
	if (!(seconds >= 0)) {
		PyErr_Format(PyExc_ValueError,
			     "a timeout is None or seconds from 0 up, not %R",
			     object);
		return 0;
	}
	*(int64_t *)timeout_ns = seconds < LONGEST_TIMEOUT ?
					 (int64_t)(seconds * 1e9) :
					 MEMPOOL_FOREVER;
	return 1;
}
