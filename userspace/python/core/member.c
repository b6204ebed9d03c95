// SPDX-License-Identifier: MIT
/* Member: one end of a channel. */
#include "core.h"

/**
 * struct member - a Member
 * @ob_base: the object
 * @client: who has joined
 * @channel: the library's handle, or NULL
 * @serial: tells it from every other that this process has had
 * @calls: those that are using @channel; the last one closes it if @closed
 * @closed: no more may start
 * @name: the channel's
 */
struct member {
	PyObject ob_base;
	struct client *client;
	struct mempool_channel *channel;
	uint64_t serial;
	unsigned int calls;
	bool closed;
	char name[MEMPOOL_NAME_SIZE];
};

/* The arguments and the results of any call that may wait. */
struct call {
	struct mempool_channel *channel;
	struct mempool_message message;
	unsigned int peers;
};

PyTypeObject *member_type;

/* Client.join(name, flags, depth) */
PyObject *join_channel(PyObject *self, PyObject *args)
{
	struct client *client = (struct client *)self;
	static uint64_t last_serial;
	struct member *member;
	unsigned int flags;
	const char *name;
	uint64_t depth;

	if (!PyArg_ParseTuple(args, "O&IO&", to_name, &name, &flags, to_u64,
			      &depth))
		return NULL;
	if (depth > MEMPOOL_MAX_DEPTH)
		return PyErr_Format(PyExc_ValueError,
				    "a channel's depth is at most %d",
				    MEMPOOL_MAX_DEPTH);
	member = (struct member *)PyType_GenericAlloc(member_type, 0);
	if (!member)
		return NULL;
	member->client = (struct client *)Py_NewRef(self);
	member->serial = ++last_serial;
	strcpy(member->name, name);
	if (!open_window(client))
		member->channel =
			mempool_channel_open(client->pool, name, flags, depth);
	if (member->channel)
		return &member->ob_base;
	fail("open channel '%s'", name);
	Py_DECREF(&member->ob_base);
	return NULL;
}

static void close_if_due(struct member *member)
{
	int error = errno;

	if (!member->closed || member->calls || !member->client)
		return;
	mempool_channel_close(member->channel);
	member->channel = NULL;
	Py_CLEAR(member->client);
	errno = error;
}

static PyObject *member_close(struct member *member, PyObject *Py_UNUSED(none))
{
	member->closed = true;
	close_if_due(member);
	return Py_NewRef(Py_None);
}

static void member_dealloc(struct member *member)
{
	member->closed = true;
	close_if_due(member);
	free_object(member);
}

/* Keep the channel and the client open until end_call(). */
static bool begin_call(struct member *member, struct call *call)
{
	if (member->closed) {
		PyErr_Format(PyExc_ValueError, "channel '%s' is closed",
			     member->name);
		return false;
	}
	call->channel = member->channel;
	member->calls++;
	return true;
}

static PyObject *end_call(struct member *member, PyObject *result)
{
	member->calls--;
	close_if_due(member);
	return result;
}

static int attempt_alloc(void *arg, int64_t timeout_ns)
{
	struct call *call = arg;

	call->message.block = mempool_channel_alloc(
		call->channel, call->message.size, timeout_ns);
	return call->message.block ? 0 : -1;
}

/* alloc(size, spare, timeout): with @spare bytes after it that no view sees. */
static PyObject *member_alloc(struct member *member, PyObject *args)
{
	struct call call = {};
	int64_t timeout_ns;
	struct block *block;
	unsigned int spare;
	uint64_t size;

	if (!PyArg_ParseTuple(args, "O&IO&", to_size, &size, &spare, to_timeout,
			      &timeout_ns) ||
	    !begin_call(member, &call))
		return NULL;
	if (size > MEMPOOL_MAX_POOL)
		size = MEMPOOL_MAX_POOL;
	call.message.size = size + spare;
	if (wait_for(attempt_alloc, &call, timeout_ns, size < SLOW_SIZE,
		     &member->closed))
		return end_call(member, fail_to_allocate(member->client, size));
	block = new_message(member->client, call.message.block, size,
			    member->serial);
	if (block)
		block->spare = spare;
	return end_call(member, (PyObject *)block);
}

static PyObject *member_may_send(struct member *member, PyObject *block)
{
	return PyBool_FromLong(Py_TYPE(block) == block_type &&
			       ((struct block *)block)->sender ==
				       member->serial);
}

static int attempt_send(void *arg, int64_t timeout_ns)
{
	struct call *call = arg;

	return mempool_channel_share(call->channel, call->message.block,
				     call->message.size, call->message.tag,
				     timeout_ns);
}

/* Views of @block may live on, so it is shared and not given away. */
static PyObject *send_block(struct member *member, struct call *call,
			    struct block *block, int64_t timeout_ns)
{
	int reached;

	call->message.block = block->start;
	/* No other thread may send it meanwhile. */
	block->sender = 0;
	reached =
		wait_for(attempt_send, call, timeout_ns, true, &member->closed);
	if (reached < 0) {
		block->sender = member->serial;
		return fail_because(errno == EAGAIN || errno == ETIMEDOUT ?
					    "a receiver's queue is full" :
					    NULL,
				    "send on channel '%s'", member->name);
	}
	block->writable = false;
	return PyLong_FromLong(reached);
}

/* send(block, length, trailer, tag, timeout): @trailer goes after @length bytes. */
static PyObject *member_send(struct member *member, PyObject *args)
{
	Py_ssize_t length, trailer_length;
	struct call call = {};
	struct block *block;
	const char *trailer;
	int64_t timeout_ns;

	if (!PyArg_ParseTuple(args, "O!ny#O&O&", block_type, &block, &length,
			      &trailer, &trailer_length, to_u64,
			      &call.message.tag, to_timeout, &timeout_ns) ||
	    !begin_call(member, &call))
		return NULL;
	call.message.size = (size_t)length + trailer_length;
	if (block->sender != member->serial || length < 0 ||
	    length > block->size || trailer_length > block->spare) {
		PyErr_SetString(
			PyExc_ValueError,
			"the block has been sent, or the message does not fit it");
		return end_call(member, NULL);
	}
	memcpy(block->data + length, trailer, trailer_length);
	return end_call(member, send_block(member, &call, block, timeout_ns));
}

static int attempt_receive(void *arg, int64_t timeout_ns)
{
	struct call *call = arg;

	return mempool_channel_receive(call->channel, &call->message,
				       timeout_ns);
}

/* receive(timeout) -> (block, tag, sender) */
static PyObject *member_receive(struct member *member, PyObject *timeout)
{
	struct call call = {};
	struct mempool_message *got = &call.message;
	int64_t timeout_ns;

	if (!to_timeout(timeout, &timeout_ns) || !begin_call(member, &call))
		return NULL;
	if (wait_for(attempt_receive, &call, timeout_ns, true, &member->closed))
		return end_call(member,
				fail("receive on channel '%s'", member->name));
	return end_call(member,
			Py_BuildValue("NKK",
				      new_message(member->client, got->block,
						  got->size, 0),
				      (unsigned long long)got->tag,
				      (unsigned long long)got->client));
}

static int attempt_peers(void *arg, int64_t timeout_ns)
{
	struct call *call = arg;

	return mempool_channel_peers(call->channel, call->peers, timeout_ns);
}

/* peers(at_least, timeout) */
static PyObject *member_peers(struct member *member, PyObject *args)
{
	struct call call = {};
	int64_t timeout_ns;
	uint64_t at_least;
	int peers;

	if (!PyArg_ParseTuple(args, "O&O&", to_u64, &at_least, to_timeout,
			      &timeout_ns))
		return NULL;
	if (at_least > MEMPOOL_MAX_RECEIVERS)
		return PyErr_Format(PyExc_ValueError,
				    "a member has at most %d peers",
				    MEMPOOL_MAX_RECEIVERS);
	if (!begin_call(member, &call))
		return NULL;
	call.peers = at_least;
	peers = wait_for(attempt_peers, &call, timeout_ns, true,
			 &member->closed);
	return end_call(member, peers >= 0 ?
					PyLong_FromLong(peers) :
					fail("find %u peers on channel '%s'",
					     call.peers, member->name));
}

static PyObject *member_fileno(struct member *member, PyObject *Py_UNUSED(none))
{
	struct call call;
	int fd;

	if (!begin_call(member, &call))
		return NULL;
	fd = mempool_channel_fd(call.channel);
	return end_call(member,
			fd >= 0 ? PyLong_FromLong(fd) :
				  fail("poll channel '%s'", member->name));
}

static PyObject *member_stats(struct member *member, PyObject *Py_UNUSED(none))
{
	struct mempool_member_info info;
	struct call call;

	if (!begin_call(member, &call))
		return NULL;
	if (mempool_channel_get_info(call.channel, &info, sizeof(info)))
		return end_call(member,
				fail("inspect channel '%s'", member->name));
	return end_call(member,
			Py_BuildValue("{sKsKsK}", "waiting", info.waiting,
				      "messages", info.messages, "dropped",
				      info.dropped));
}

static PyMethodDef member_methods[] = {
	{ "alloc", (PyCFunction)member_alloc, METH_VARARGS, NULL },
	{ "close", (PyCFunction)member_close, METH_NOARGS, NULL },
	{ "fileno", (PyCFunction)member_fileno, METH_NOARGS, NULL },
	{ "may_send", (PyCFunction)member_may_send, METH_O, NULL },
	{ "peers", (PyCFunction)member_peers, METH_VARARGS, NULL },
	{ "receive", (PyCFunction)member_receive, METH_O, NULL },
	{ "send", (PyCFunction)member_send, METH_VARARGS, NULL },
	{ "stats", (PyCFunction)member_stats, METH_NOARGS, NULL },
	{},
};

static PyMemberDef member_members[] = {
	{ "closed", T_BOOL, offsetof(struct member, closed), READONLY, NULL },
	{},
};

static PyType_Slot member_slots[] = {
	{ Py_tp_dealloc, member_dealloc },
	{ Py_tp_methods, member_methods },
	{ Py_tp_members, member_members },
	{},
};

PyType_Spec member_spec = {
	.name = "mempool._core.Member",
	.basicsize = sizeof(struct member),
	.flags = FINAL_TYPE,
	.slots = member_slots,
};
