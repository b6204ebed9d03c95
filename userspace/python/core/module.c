// SPDX-License-Identifier: MIT
/* The extension's functions, types and constants. */
#include "core.h"

#include "parse.h"

/* The arguments and the result of making a pool, which may commit much memory. */
struct creation {
	const char *name;
	struct mempool_config config;
	unsigned int flags;
	struct mempool *pool;
};

/* open(name, flags) */
static PyObject *open_pool(PyObject *Py_UNUSED(module), PyObject *args)
{
	struct mempool *pool;
	unsigned int flags;
	const char *name;

	if (!PyArg_ParseTuple(args, "O&I", to_name, &name, &flags))
		return NULL;
	pool = mempool_open_flags(name, flags);
	return pool ? new_client(pool) : fail("open pool '%s'", name);
}

/* open_fd(fd, flags) */
static PyObject *open_fd(PyObject *Py_UNUSED(module), PyObject *args)
{
	struct mempool *pool;
	unsigned int flags;
	int fd;

	if (!PyArg_ParseTuple(args, "iI", &fd, &flags))
		return NULL;
	pool = mempool_open_fd(fd, flags);
	return pool ? new_client(pool) :
		      fail("open the pool of descriptor %d", fd);
}

static int attempt_create(void *arg, int64_t Py_UNUSED(timeout_ns))
{
	struct creation *creation = arg;

	creation->pool = mempool_create(creation->name, &creation->config,
					creation->flags);
	return creation->pool ? 0 : -1;
}

static const char *why_not_created(const struct creation *creation)
{
	if (errno == EINVAL)
		return "size must not exceed max, nor max 1 TiB, and an isolated pool cannot be huge";
	if (errno == EEXIST && !(creation->flags & MEMPOOL_OPEN_EXCL))
		return "it exists, but is not isolated or not at one address";
	if (errno == EPERM)
		return "this user is not in that group, or may lock no memory";
	return NULL;
}

/* create(name, flags, pool_flags, size, max, quota, policy, fast_pools, mode, gid) */
static PyObject *create_pool(PyObject *Py_UNUSED(module), PyObject *args)
{
	struct creation creation = { .config.argsz = sizeof(creation.config) };
	struct mempool_config *config = &creation.config;
	const char *policy, *classes;

	if (!PyArg_ParseTuple(args, "O&IIO&O&O&ssII", to_name, &creation.name,
			      &creation.flags, &config->flags, to_size,
			      &config->size, to_size, &config->max, to_size,
			      &config->quota, &policy, &classes, &config->mode,
			      &config->gid))
		return NULL;
	if (parse_policy(policy, &config->policy))
		return PyErr_Format(
			PyExc_ValueError,
			"policy is 'best-fit', 'first-fit' or 'buddy', not '%s'",
			policy);
	if (parse_classes(classes, config))
		return PyErr_Format(
			PyExc_ValueError,
			"fast_pools is 'default', 'none' or up to %d sizes from 1 to %d, not '%s'",
			MEMPOOL_MAX_CLASSES, MEMPOOL_MAX_CLASS_SIZE, classes);
	if (wait_for(attempt_create, &creation, 0, false, NULL))
		return fail_because(why_not_created(&creation),
				    "create pool '%s'", creation.name);
	return new_client(creation.pool);
}

static PyObject *remove_pool(PyObject *Py_UNUSED(module), PyObject *object)
{
	const char *name;

	if (!to_name(object, &name))
		return NULL;
	return mempool_remove(name) ? fail("remove pool '%s'", name) :
				      Py_NewRef(Py_None);
}

/* courier_is_needed(fd, client, prefix) */
static PyObject *courier_is_needed(PyObject *Py_UNUSED(module), PyObject *args)
{
	const char *prefix;
	uint64_t client;
	int fd, needed;

	if (!PyArg_ParseTuple(args, "iO&O&", &fd, to_u64, &client, to_name,
			      &prefix))
		return NULL;
	needed = deputy_is_needed(fd, client, prefix);
	return needed < 0 ? fail("inspect a pool") : PyBool_FromLong(needed);
}

/* address(buffer): where its contiguous bytes start. */
static PyObject *address_of(PyObject *Py_UNUSED(module), PyObject *object)
{
	PyObject *address;
	Py_buffer view;

	if (PyObject_GetBuffer(object, &view, PyBUF_SIMPLE))
		return NULL;
	address = PyLong_FromVoidPtr(view.buf);
	PyBuffer_Release(&view);
	return address;
}

static PyMethodDef functions[] = {
	{ "address", address_of, METH_O, NULL },
	{ "announce_fork", announce_fork, METH_O, NULL },
	{ "courier_is_needed", courier_is_needed, METH_VARARGS, NULL },
	{ "create", create_pool, METH_VARARGS, NULL },
	{ "open", open_pool, METH_VARARGS, NULL },
	{ "open_fd", open_fd, METH_VARARGS, NULL },
	{ "remove", remove_pool, METH_O, NULL },
	{},
};

#define CONSTANT(name)                \
	{                             \
#name, MEMPOOL_##name \
	}

static const struct constant {
	const char *name;
	long value;
} constants[] = {
	CONSTANT(CHANNEL_LATEST),
	CONSTANT(CHANNEL_RECEIVE),
	CONSTANT(CHANNEL_SEND),
	CONSTANT(NAME_REPLACE),
	CONSTANT(NAME_TRANSIENT),
	CONSTANT(OPEN_EXCL),
	CONSTANT(OPEN_READ_ONLY),
	CONSTANT(POOL_HUGE),
	CONSTANT(POOL_ISOLATED),
	CONSTANT(POOL_LOCKED),
	CONSTANT(POOL_SAME_ADDRESS),
	CONSTANT(POOL_SET_GID),
	CONSTANT(POOL_TRANSIENT),
	CONSTANT(WRITABLE),
	{},
};

static int add_type(PyObject *module, PyType_Spec *spec, PyTypeObject **type)
{
	if (!*type)
		*type = (PyTypeObject *)PyType_FromSpec(spec);
	return *type ? PyModule_AddType(module, *type) : -1;
}

static int fill_module(PyObject *module)
{
	const struct constant *constant;

	for (constant = constants; constant->name; constant++)
		if (PyModule_AddIntConstant(module, constant->name,
					    constant->value))
			return -1;
	return PyModule_AddStringConstant(module, "VERSION", MEMPOOL_VERSION) ||
	       add_type(module, &block_spec, &block_type) ||
	       add_type(module, &client_spec, &client_type) ||
	       add_type(module, &member_spec, &member_type);
}

PyMODINIT_FUNC PyInit__core(void)
{
	static PyModuleDef definition = {
		PyModuleDef_HEAD_INIT,
		.m_name = "mempool._core",
		.m_doc = "libmempool, for the package's own use.",
		.m_size = -1,
		.m_methods = functions,
	};
	PyObject *module = PyModule_Create(&definition);

	if (module && fill_module(module))
		Py_CLEAR(module);
	return module;
}
