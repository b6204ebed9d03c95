// SPDX-License-Identifier: MIT
/* Passing blocks on: inboxes, sealing and keeping. */
#include "calls.h"

static int pass_offset_on(struct mempool *pool, unsigned long command,
			  const void *block)
{
	struct mempool_ioc_offset arg = {
		.argsz = sizeof(arg),
		.offset = mempool_offset(pool, block),
	};

	return pass_on(pool, command, &arg, block);
}

static struct mempool_ioc_send envelope(const struct mempool *pool,
					const void *block, uint64_t client,
					uint64_t tag)
{
	return (struct mempool_ioc_send){
		.argsz = sizeof(struct mempool_ioc_send),
		.offset = mempool_offset(pool, block),
		.client = client,
		.tag = tag,
	};
}

static struct mempool_message unwrap(const struct mempool *pool,
				     const struct mempool_ioc_receive *arg)
{
	return (struct mempool_message){
		.block = arg->state & MEMPOOL_CLIENT_ENDED ?
				 NULL :
				 pool->base + arg->offset,
		.size = arg->size,
		.client = arg->client,
		.tag = arg->tag,
		.state = arg->state,
	};
}

int mempool_accept(struct mempool *pool, unsigned int depth)
{
	struct mempool_ioc_accept arg = { .argsz = sizeof(arg),
					  .depth = depth };

	return ask_kernel(pool, MEMPOOL_IOC_ACCEPT, &arg);
}

int mempool_set_name(struct mempool *pool, const char *name)
{
	return ask_about_name(pool, MEMPOOL_IOC_SET_NAME, name, 0);
}

int mempool_find_client(struct mempool *pool, const char *name,
			uint64_t *client)
{
	struct mempool_client_info info = { .argsz = sizeof(info) };

	if (mempool__copy_name(info.name, name ?: "") ||
	    ask_kernel(pool, MEMPOOL_IOC_CLIENT, &info))
		return -1;
	*client = info.client;
	return 0;
}

int mempool_give(struct mempool *pool, void *block, uint64_t client,
		 uint64_t tag)
{
	struct mempool_ioc_send arg = envelope(pool, block, client, tag);

	return pass_on(pool, MEMPOOL_IOC_GIVE, &arg, block);
}

int mempool_share(struct mempool *pool, void *block, uint64_t client,
		  uint64_t tag, unsigned int flags)
{
	struct mempool_ioc_send arg = envelope(pool, block, client, tag);

	arg.flags = flags;
	return pass_on(pool, MEMPOOL_IOC_SHARE, &arg, block);
}

int mempool_receive(struct mempool *pool, struct mempool_message *message,
		    int64_t timeout_ns)
{
	struct mempool_ioc_receive arg = {
		.argsz = sizeof(arg),
		.timeout_ns = timeout_ns,
	};

	if (cannot_wait(pool, timeout_ns))
		return fail(EINVAL);
	if (ask_kernel(pool, MEMPOOL_IOC_RECEIVE, &arg))
		return -1;
	*message = unwrap(pool, &arg);
	return 0;
}

int mempool_watch(struct mempool *pool, uint64_t client, uint64_t tag,
		  unsigned int flags)
{
	struct mempool_ioc_watch arg = { sizeof(arg), flags, client, tag };

	return ask_kernel(pool, MEMPOOL_IOC_WATCH, &arg);
}

int mempool_seal(struct mempool *pool, void *block)
{
	return pass_offset_on(pool, MEMPOOL_IOC_SEAL, block);
}

int mempool_keep(struct mempool *pool, void *block)
{
	return pass_offset_on(pool, MEMPOOL_IOC_KEEP, block);
}

int mempool_hold(struct mempool *pool, void *block)
{
	return ask_about_block(pool, MEMPOOL_IOC_HOLD, block);
}

static int give_chunk(struct mempool *pool,
		      const struct mempool_message *messages, size_t count)
{
	struct mempool_ioc_send items[BATCH_CHUNK];
	int classes[BATCH_CHUNK], done;
	size_t i;

	settle_fork();
	for (i = 0; i < count; i++) {
		items[i] = envelope(pool, messages[i].block, messages[i].client,
				    messages[i].tag);
		unwatch(pool, messages[i].block);
		classes[i] = mempool__hand_to_kernel(pool, messages[i].block);
	}
	done = ask_in_batch(pool, MEMPOOL_IOC_GIVE, items, sizeof(*items),
			    count);
	for (i = 0; i < count; i++)
		mempool__handed(pool, classes[i]);
	return done;
}

int mempool_give_batch(struct mempool *pool,
		       const struct mempool_message *messages, size_t count)
{
	size_t done;
	int step;

	if (count > MEMPOOL_MAX_BATCH)
		return fail(EMSGSIZE);
	for (done = 0; done < count; done += step) {
		step = give_chunk(pool, messages + done,
				  min_size(count - done, BATCH_CHUNK));
		if (step < 0)
			return done ? (int)done : -1;
	}
	return done;
}

int mempool_receive_batch(struct mempool *pool,
			  struct mempool_message *messages, size_t count,
			  int64_t timeout_ns)
{
	struct mempool_ioc_receive items[BATCH_CHUNK];
	int done = 0, chunk, step, i;

	if (count > MEMPOOL_MAX_BATCH)
		return fail(EMSGSIZE);
	if (cannot_wait(pool, timeout_ns))
		return fail(EINVAL);
	do {
		chunk = min_size(count - done, BATCH_CHUNK);
		for (i = 0; i < chunk; i++)
			items[i] = (struct mempool_ioc_receive){
				.argsz = sizeof(*items),
				.timeout_ns = done + i ? 0 : timeout_ns,
			};
		step = ask_in_batch(pool, MEMPOOL_IOC_RECEIVE, items,
				    sizeof(*items), chunk);
		if (step < 0)
			return done ?: -1;
		for (i = 0; i < step; i++)
			messages[done++] = unwrap(pool, &items[i]);
	} while (step == chunk && done < (int)count);
	return done;
}
