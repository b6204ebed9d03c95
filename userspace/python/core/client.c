// SPDX-License-Identifier: MIT
/* Client: a handle of the library, which closes with its last block and member. */
#include "core.h"

/* The arguments and the result of a call that waits for a block. */
struct request {
	struct mempool *pool;
	const char *name;
	uint64_t size;
	unsigned int alignment;
	unsigned int flags;
	void *block;
};

PyTypeObject *client_type;
struct client_list all_clients;

/* Takes over @pool, even if it fails. */
PyObject *new_client(struct mempool *pool)
{
	struct client *client =
		(struct client *)PyType_GenericAlloc(client_type, 0);

	if (!client) {
		mempool_close(pool);
		return NULL;
	}
	client->pool = pool;
	LIST_INSERT_HEAD(&all_clients, client, link);
	if (!watch_forks() &&
	    !mempool_get_info(pool, &client->info, sizeof(client->info)))
		return &client->ob_base;
	fail("open a pool");
	Py_DECREF(&client->ob_base);
	return NULL;
}

static void client_dealloc(struct client *client)
{
	LIST_REMOVE(client, link);
	close_deputy(&client->courier);
	put_window(client->window);
	mempool_close(client->pool);
	/* Last, so that a callback finds the client ended. */
	if (client->weak_references)
		PyObject_ClearWeakRefs(&client->ob_base);
	free_object(client);
}

static PyObject *none_unless(bool failed, const char *format, const char *name)
{
	return failed ? fail(format, name) : Py_NewRef(Py_None);
}

static int attempt_alloc(void *arg, int64_t timeout_ns)
{
	struct request *request = arg;

	request->block = mempool_alloc_flags(request->pool, request->alignment,
					     request->size, request->flags,
					     timeout_ns);
	return request->block ? 0 : -1;
}

/* alloc(size, alignment, zero, timeout) */
static PyObject *client_alloc(struct client *client, PyObject *args)
{
	struct request request = { .pool = client->pool };
	int64_t timeout_ns;
	int zero;

	if (!PyArg_ParseTuple(args, "O&IpO&", to_size, &request.size,
			      &request.alignment, &zero, to_timeout,
			      &timeout_ns))
		return NULL;
	if (request.size > MEMPOOL_MAX_POOL) {
		errno = ENOMEM;
		return fail_because("no pool is that large",
				    "allocate %R bytes",
				    PyTuple_GetItem(args, 0));
	}
	if (zero)
		request.flags |= MEMPOOL_ALLOC_ZERO;
	/* Any block may have to go to a forked child, and a slot there could not. */
	if (client->info.pool_flags & MEMPOOL_POOL_ISOLATED)
		request.flags |= MEMPOOL_ALLOC_DIRECT;
	if (wait_for(attempt_alloc, &request, timeout_ns,
		     request.size < SLOW_SIZE, NULL))
		return fail_to_allocate(client, request.size);
	return (PyObject *)new_block(client, request.block, request.size, true);
}

static int attempt_lookup(void *arg, int64_t timeout_ns)
{
	struct request *request = arg;

	request->block = mempool_lookup_wait(request->pool, request->name,
					     request->flags, timeout_ns);
	return request->block ? 0 : -1;
}

/* lookup(name, writable, timeout, size): views see at most @size bytes. */
static PyObject *client_lookup(struct client *client, PyObject *args)
{
	struct request request = { .pool = client->pool, .size = UINT64_MAX };
	int64_t timeout_ns;
	size_t usable;
	int writable;

	if (!PyArg_ParseTuple(args, "O&pO&|O&", to_name, &request.name,
			      &writable, to_timeout, &timeout_ns, to_u64,
			      &request.size))
		return NULL;
	request.flags = writable ? MEMPOOL_WRITABLE : 0;
	if (wait_for(attempt_lookup, &request, timeout_ns, true, NULL))
		return fail("look up block '%s'", request.name);
	usable = mempool_usable_size(client->pool, request.block);
	return (PyObject *)new_block(
		client, request.block,
		usable < request.size ? usable : request.size, writable);
}

/* A converter for the blocks that can be passed on. */
static int to_own_block(PyObject *object, void *result)
{
	struct block *block = (struct block *)object;

	*(struct block **)result = block;
	if (Py_TYPE(object) != block_type)
		PyErr_Format(PyExc_TypeError, "%R is not a mempool.Block",
			     Py_TYPE(object));
	else if (block->is_message)
		PyErr_SetString(PyExc_ValueError,
				"a channel's block can only be sent");
	return !PyErr_Occurred();
}

/* publish(name, block, flags) */
static PyObject *client_publish(struct client *client, PyObject *args)
{
	struct block *block;
	unsigned int flags;
	const char *name;

	if (!PyArg_ParseTuple(args, "O&O&I", to_name, &name, to_own_block,
			      &block, &flags))
		return NULL;
	if (block->client->info.pool != client->info.pool)
		return PyErr_Format(PyExc_ValueError, "%R lies in another pool",
				    block);
	/* Another Block may have given this client a writable hold. */
	errno = EACCES;
	return none_unless(((flags & MEMPOOL_WRITABLE) && !block->writable) ||
				   mempool_publish(block->client->pool, name,
						   block->start, flags),
			   "publish block '%s'", name);
}

static PyObject *client_unpublish(struct client *client, PyObject *object)
{
	const char *name;

	if (!to_name(object, &name))
		return NULL;
	return none_unless(mempool_unpublish(client->pool, name),
			   "unpublish block '%s'", name);
}

/* next_name(after) -> the next name or None; @after may be empty. */
static PyObject *client_next_name(struct client *client, PyObject *object)
{
	struct mempool_name_info info;
	const char *after;

	if (!PyArg_Parse(object, "s", &after))
		return NULL;
	while (!mempool_next_name(client->pool, after, &info, sizeof(info))) {
		if (!(info.name_flags & MEMPOOL_NAME_CLAIM))
			return PyUnicode_FromString(info.name);
		after = info.name;
	}
	return none_unless(errno != ENOENT, "list the names in pool '%s'",
			   client->info.name);
}

/* courier() -> (fd, id), which the client keeps owning. */
static PyObject *client_courier(struct client *client,
				PyObject *Py_UNUSED(none))
{
	struct deputy *courier = &client->courier;

	if (!courier->id && open_deputy(courier, client))
		return fail("open pool '%s' again", client->info.name);
	return Py_BuildValue("iK", courier->fd,
			     (unsigned long long)courier->id);
}

/* consign(name[, block]) -> writable: have the courier publish, or only claim. */
static PyObject *client_consign(struct client *client, PyObject *args)
{
	struct block *block = NULL;
	const char *name;
	int rights;

	if (!PyArg_ParseTuple(args, "O&|O&", to_name, &name, to_own_block,
			      &block))
		return NULL;
	if (!client->courier.id)
		return PyErr_Format(PyExc_ValueError,
				    "the client has no courier");
	rights = block ? publish_as_deputy(&client->courier, block, name) :
			 claim_as_deputy(&client->courier, name);
	if (rights < 0)
		return fail("publish in pool '%s'", client->info.name);
	return PyBool_FromLong(rights);
}

#define COUNTER(field)                                        \
	{                                                     \
#field, offsetof(struct mempool_stats, field) \
	}

static const struct counter {
	const char *key;
	size_t offset;
} counters[] = {
	COUNTER(clients),
	COUNTER(used_bytes),
	COUNTER(used_blocks),
	COUNTER(cached_bytes),
	COUNTER(free_bytes),
	COUNTER(free_blocks),
	COUNTER(largest_free_bytes),
	COUNTER(peak_bytes),
	COUNTER(kept_blocks),
	COUNTER(names),
	COUNTER(resident_bytes),
	COUNTER(warm_bytes),
	COUNTER(metadata_bytes),
	COUNTER(peak_footprint_bytes),
	COUNTER(allocs),
	COUNTER(frees),
	COUNTER(failures),
	{},
};

static PyObject *client_stats(struct client *client, PyObject *Py_UNUSED(none))
{
	const struct counter *counter;
	struct mempool_stats stats;
	PyObject *all, *value;

	if (mempool_get_stats(client->pool, &stats, sizeof(stats)))
		return fail("inspect pool '%s'", client->info.name);
	all = PyDict_New();
	for (counter = counters; all && counter->key; counter++) {
		value = PyLong_FromUnsignedLongLong(
			*(__u64 *)((char *)&stats + counter->offset));
		if (!value || PyDict_SetItemString(all, counter->key, value))
			Py_CLEAR(all);
		Py_XDECREF(value);
	}
	return all;
}

static int attempt_trim(void *pool, int64_t Py_UNUSED(timeout_ns))
{
	return mempool_trim(pool);
}

static PyObject *client_trim(struct client *client, PyObject *Py_UNUSED(none))
{
	return none_unless(wait_for(attempt_trim, client->pool, 0, false, NULL),
			   "trim pool '%s'", client->info.name);
}

static PyObject *client_fileno(struct client *client, PyObject *Py_UNUSED(none))
{
	int fd = mempool_fd(client->pool);

	return fd >= 0 ? PyLong_FromLong(fd) :
			 fail("use pool '%s'", client->info.name);
}

static PyObject *client_id(struct client *client, void *Py_UNUSED(closure))
{
	return PyLong_FromUnsignedLongLong(mempool_client(client->pool));
}

static PyObject *client_read_only(struct client *client,
				  void *Py_UNUSED(closure))
{
	return PyBool_FromLong(is_read_only(client));
}

static PyMethodDef client_methods[] = {
	{ "alloc", (PyCFunction)client_alloc, METH_VARARGS, NULL },
	{ "consign", (PyCFunction)client_consign, METH_VARARGS, NULL },
	{ "courier", (PyCFunction)client_courier, METH_NOARGS, NULL },
	{ "fileno", (PyCFunction)client_fileno, METH_NOARGS, NULL },
	{ "join", join_channel, METH_VARARGS, NULL },
	{ "lookup", (PyCFunction)client_lookup, METH_VARARGS, NULL },
	{ "next_name", (PyCFunction)client_next_name, METH_O, NULL },
	{ "publish", (PyCFunction)client_publish, METH_VARARGS, NULL },
	{ "stats", (PyCFunction)client_stats, METH_NOARGS, NULL },
	{ "trim", (PyCFunction)client_trim, METH_NOARGS, NULL },
	{ "unpublish", (PyCFunction)client_unpublish, METH_O, NULL },
	{},
};

static PyGetSetDef client_properties[] = {
	{ "id", .get = (getter)client_id },
	{ "read_only", .get = (getter)client_read_only },
	{},
};

#define FIELD(name, type, field)                                           \
	{                                                                  \
		name, type, offsetof(struct client, field), READONLY, NULL \
	}

static PyMemberDef client_members[] = {
	FIELD("pool_id", T_ULONGLONG, info.pool),
	FIELD("pool_name", T_STRING_INPLACE, info.name),
	FIELD("pool_flags", T_UINT, info.pool_flags),
	FIELD("__weaklistoffset__", T_PYSSIZET, weak_references),
	{},
};

static PyType_Slot client_slots[] = {
	{ Py_tp_dealloc, client_dealloc },
	{ Py_tp_methods, client_methods },
	{ Py_tp_getset, client_properties },
	{ Py_tp_members, client_members },
	{},
};

PyType_Spec client_spec = {
	.name = "mempool._core.Client",
	.basicsize = sizeof(struct client),
	.flags = FINAL_TYPE,
	.slots = client_slots,
};
