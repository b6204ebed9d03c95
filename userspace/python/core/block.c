// SPDX-License-Identifier: MIT
/* Block: one hold, with the buffer protocol. */
#include "core.h"

/* Takes over the caller's hold, even if it fails. */
struct block *new_block(struct client *client, void *start, size_t size,
			bool writable)
{
	struct block *block =
		(struct block *)PyType_GenericAlloc(block_type, 0);

	if (!block) {
		mempool_free(client->pool, start);
		return NULL;
	}
	block->client = (struct client *)Py_NewRef(&client->ob_base);
	block->start = start;
	block->data = start;
	block->size = size;
	block->writable = writable;
	LIST_INSERT_HEAD(&client->blocks, block, link);
	return block;
}

/* The same for a channel's block: one that @sender may send, or with 0 a received one. */
struct block *new_message(struct client *client, void *start, size_t size,
			  uint64_t sender)
{
	struct block *block = new_block(client, start, size, sender);

	if (!block)
		return NULL;
	block->is_message = true;
	block->sender = sender;
	block->window = client->window;
	if (block->window) {
		block->window->users++;
		block->data = block->window->base +
			      mempool_offset(client->pool, start);
	}
	return block;
}

static void block_dealloc(struct block *block)
{
	struct client *client = block->client;

	LIST_REMOVE(block, link);
	mempool_free(client->pool, block->start);
	put_window(block->window);
	free_object(block);
	Py_DECREF(&client->ob_base);
}

static int block_get_buffer(struct block *block, Py_buffer *view, int flags)
{
	return PyBuffer_FillInfo(view, &block->ob_base, block->data,
				 block->size, !block->writable, flags);
}

static Py_ssize_t block_length(struct block *block)
{
	return block->size;
}

static PyObject *block_get_item(PyObject *block, PyObject *key)
{
	PyObject *view = PyMemoryView_FromObject(block);
	PyObject *item = view ? PyObject_GetItem(view, key) : NULL;

	Py_XDECREF(view);
	return item;
}

static int block_set_item(PyObject *block, PyObject *key, PyObject *value)
{
	PyObject *view = PyMemoryView_FromObject(block);
	int result;

	if (!view)
		return -1;
	result = value ? PyObject_SetItem(view, key, value) :
			 PyObject_DelItem(view, key);
	Py_DECREF(view);
	return result;
}

static PyObject *block_compare(PyObject *block, PyObject *other, int relation)
{
	PyObject *view, *result;

	if (relation != Py_EQ && relation != Py_NE)
		return Py_NewRef(Py_NotImplemented);
	view = PyMemoryView_FromObject(block);
	result = view ? PyObject_RichCompare(view, other, relation) : NULL;
	Py_XDECREF(view);
	return result;
}

static PyObject *block_repr(struct block *block)
{
	return PyUnicode_FromFormat("<mempool.Block of %zd bytes in '%s'%s>",
				    block->size, block->client->info.name,
				    block->writable ? "" : ", read-only");
}

static PyObject *block_reduce(struct block *block, PyObject *Py_UNUSED(none))
{
	return Py_BuildValue(
		"O(y#)", block->writable ? &PyByteArray_Type : &PyBytes_Type,
		block->data, block->size);
}

static PyObject *block_offset(struct block *block, void *Py_UNUSED(closure))
{
	if (!block->start)
		return Py_NewRef(Py_None);
	return PyLong_FromUnsignedLongLong(
		mempool_offset(block->client->pool, block->start));
}

static PyObject *block_read_only(struct block *block, void *Py_UNUSED(closure))
{
	return PyBool_FromLong(!block->writable);
}

static PyMethodDef block_methods[] = {
	{ "__reduce__", (PyCFunction)block_reduce, METH_NOARGS,
	  "Pickle or copy the bytes." },
	{},
};

static PyGetSetDef block_properties[] = {
	{ "offset", (getter)block_offset,
	  .doc = "Where it lies in the pool; None for a forked child's copy of a message." },
	{ "readonly", (getter)block_read_only,
	  .doc = "Whether its views are read-only." },
	{},
};

static PyMemberDef block_members[] = {
	{ "_client", T_OBJECT, offsetof(struct block, client), READONLY, NULL },
	{ "_spare", T_PYSSIZET, offsetof(struct block, spare), READONLY, NULL },
	{ "_is_message", T_BOOL, offsetof(struct block, is_message), READONLY,
	  NULL },
	{},
};

static PyType_Slot block_slots[] = {
	{ Py_tp_doc,
	  "Bytes in a pool, which stay allocated while this object or any view of it lives.\n\n"
	  "It has the buffer protocol, and is indexed and compared like a memoryview." },
	{ Py_tp_dealloc, block_dealloc },
	{ Py_tp_repr, block_repr },
	{ Py_tp_richcompare, block_compare },
	{ Py_tp_methods, block_methods },
	{ Py_tp_getset, block_properties },
	{ Py_tp_members, block_members },
	{ Py_bf_getbuffer, block_get_buffer },
	{ Py_mp_length, block_length },
	{ Py_mp_subscript, block_get_item },
	{ Py_mp_ass_subscript, block_set_item },
	{},
};

PyTypeObject *block_type;

PyType_Spec block_spec = {
	.name = "mempool.Block",
	.basicsize = sizeof(struct block),
	.flags = FINAL_TYPE,
	.slots = block_slots,
};
