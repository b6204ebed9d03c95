// SPDX-License-Identifier: GPL-2.0-only
/* From an ioctl's number to its handler, with its argument copied in. */
#include <linux/nospec.h>
#include <linux/sched/signal.h>
#include <linux/uaccess.h>

#include "device.h"

#define FIRST_COMMAND MEMPOOL_IOC_INFO

enum {
	FOR_CLIENTS = BIT(0),
	FOR_WRITERS = BIT(1),
	IN_BATCH = BIT(2),
	/* The argument starts as a struct mempool_ioc_member does. */
	FOR_MEMBERS = BIT(3),
};

/* The least size of a structure is that of the first release that had it. */
struct command {
	int (*handler)(struct mpool_call *call);
	u16 size;
	u16 least;
	u16 rules;
	u16 flags;
};

union argument {
	struct {
		u32 argsz;
		u32 flags;
	} header;
	struct mempool_block block;
	struct mempool_channel_info channel_info;
	struct mempool_client_info client_info;
	struct mempool_info info;
	struct mempool_ioc_accept accept;
	struct mempool_ioc_alloc alloc;
	struct mempool_ioc_as as;
	struct mempool_ioc_batch batch;
	struct mempool_ioc_check check;
	struct mempool_ioc_freed freed;
	struct mempool_ioc_heed heed;
	struct mempool_ioc_join join;
	struct mempool_ioc_lanes lanes;
	struct mempool_ioc_lease lease;
	struct mempool_ioc_list list;
	struct mempool_ioc_map map;
	struct mempool_ioc_member member;
	struct mempool_ioc_name name;
	struct mempool_ioc_offset offset;
	struct mempool_ioc_open open;
	struct mempool_ioc_publish publish;
	struct mempool_ioc_receive receive;
	struct mempool_ioc_reopen reopen;
	struct mempool_ioc_resize resize;
	struct mempool_ioc_send send;
	struct mempool_ioc_shelves shelves;
	struct mempool_ioc_trim trim;
	struct mempool_ioc_tray tray;
	struct mempool_ioc_wait wait;
	struct mempool_ioc_watch watch;
	struct mempool_member_info member_info;
	struct mempool_name_info name_info;
	struct mempool_stats stats;
};

static int mpool_ioctl_batch(struct mpool_call *call);
static int mpool_ioctl_as(struct mpool_call *call);

#define GROWN_COMMAND(number, name, member, who, known_flags, first_size) \
	[MEMPOOL_IOC_##number - FIRST_COMMAND] = {                        \
		.handler = mpool_ioctl_##name,                            \
		.size = sizeof_field(union argument, member),             \
		.least = first_size,                                      \
		.rules = who,                                             \
		.flags = known_flags,                                     \
	}

#define COMMAND(number, name, member, who, known_flags)       \
	GROWN_COMMAND(number, name, member, who, known_flags, \
		      sizeof_field(union argument, member))

static const struct command commands[] = {
	GROWN_COMMAND(INFO, info, info, 0, 0,
		      offsetof(struct mempool_info, address)),
	GROWN_COMMAND(STATS, stats, stats, 0, 0,
		      offsetof(struct mempool_stats, warm_bytes)),
	COMMAND(ALLOC, alloc, alloc, FOR_WRITERS | IN_BATCH,
		MEMPOOL_ALLOC_ZERO | MEMPOOL_ALLOC_DIRECT | MEMPOOL_ALLOC_AT |
			MEMPOOL_ALLOC_KEPT),
	COMMAND(FREE, free, offset, FOR_CLIENTS | IN_BATCH,
		MEMPOOL_FREE_REPORT),
	COMMAND(RESIZE, resize, resize, FOR_WRITERS, MEMPOOL_ALLOC_ZERO),
	COMMAND(QUERY, query, block, 0, 0),
	COMMAND(OPEN, open, open, 0,
		MEMPOOL_OPEN_READ_ONLY | MEMPOOL_OPEN_OBSERVE |
			MEMPOOL_OPEN_INHERIT | MEMPOOL_OPEN_EXCL |
			MEMPOOL_OPEN_EXACT),
	COMMAND(REMOVE, remove, name, 0, 0),
	COMMAND(LIST, list, list, 0, 0),
	COMMAND(CLIENT, client, client_info, 0, MEMPOOL_CLIENT_NEXT),
	COMMAND(SET_NAME, set_name, name, FOR_CLIENTS, 0),
	COMMAND(ACCEPT, accept, accept, FOR_CLIENTS, 0),
	COMMAND(GIVE, give, send, FOR_CLIENTS | IN_BATCH, 0),
	COMMAND(SHARE, share, send, FOR_CLIENTS | IN_BATCH, MEMPOOL_WRITABLE),
	COMMAND(RECEIVE, receive, receive, FOR_CLIENTS | IN_BATCH, 0),
	COMMAND(SEAL, seal, offset, FOR_WRITERS, 0),
	COMMAND(KEEP, keep, offset, FOR_WRITERS, 0),
	COMMAND(HOLD, hold, offset, FOR_CLIENTS, 0),
	GROWN_COMMAND(PUBLISH, publish, publish, FOR_WRITERS,
		      MEMPOOL_WRITABLE | MEMPOOL_NAME_REPLACE |
			      MEMPOOL_NAME_TRANSIENT,
		      offsetof(struct mempool_ioc_publish, timeout_ns)),
	COMMAND(UNPUBLISH, unpublish, name, FOR_WRITERS, MEMPOOL_NAME_CLAIM),
	COMMAND(NAMES, names, name_info, 0, 0),
	GROWN_COMMAND(LOOKUP, lookup, publish, FOR_CLIENTS,
		      MEMPOOL_WRITABLE | MEMPOOL_NAME_CLAIM,
		      offsetof(struct mempool_ioc_publish, timeout_ns)),
	COMMAND(BATCH, batch, batch, 0, 0),
	COMMAND(LEASE, lease, lease, FOR_WRITERS,
		MEMPOOL_ALLOC_AT | MEMPOOL_LEASE_RECALLABLE),
	COMMAND(END_LEASE, end_lease, offset, FOR_WRITERS | IN_BATCH, 0),
	COMMAND(HEED, heed, heed, FOR_WRITERS, 0),
	COMMAND(SHELVES, shelves, shelves, FOR_WRITERS, 0),
	COMMAND(FREED, freed, freed, FOR_WRITERS, 0),
	COMMAND(MAP, map, map, 0, MEMPOOL_MAP_DIRECT),
	COMMAND(CHECK, check, check, 0, 0),
	COMMAND(REOPEN, reopen, reopen, 0, 0),
	COMMAND(TRIM, trim, trim, FOR_WRITERS, 0),
	COMMAND(WATCH, watch, watch, FOR_CLIENTS, MEMPOOL_WATCH_CANCEL),
	COMMAND(CHANNEL_JOIN, channel_join, join, FOR_CLIENTS,
		MEMPOOL_CHANNEL_SEND | MEMPOOL_CHANNEL_RECEIVE |
			MEMPOOL_CHANNEL_LATEST | MEMPOOL_CHANNEL_CREATE |
			MEMPOOL_CHANNEL_INVITE_SENDERS |
			MEMPOOL_CHANNEL_INVITE_RECEIVERS),
	COMMAND(CHANNEL_LEAVE, channel_leave, member, FOR_MEMBERS,
		MEMPOOL_LEAVE_LINGER),
	COMMAND(CHANNEL_FD, channel_fd, member, FOR_MEMBERS, 0),
	COMMAND(CHANNEL_LANES, channel_lanes, lanes, FOR_MEMBERS, 0),
	COMMAND(CHANNEL_TRAY, channel_tray, tray, FOR_MEMBERS,
		MEMPOOL_TRAY_DROP_LATEST),
	COMMAND(CHANNEL_NOTIFY, channel_notify, member, FOR_MEMBERS,
		MEMPOOL_TELL_SEND | MEMPOOL_TELL_RECEIVE | MEMPOOL_TELL_FREE),
	COMMAND(CHANNEL_WAIT, channel_wait, wait, FOR_MEMBERS, 0),
	COMMAND(CHANNEL_INVITE, channel_invite, member, FOR_MEMBERS,
		MEMPOOL_CHANNEL_SEND | MEMPOOL_CHANNEL_RECEIVE),
	COMMAND(CHANNEL, channel, channel_info, 0, MEMPOOL_CHANNEL_NEXT),
	COMMAND(MEMBER, member, member_info, 0, MEMPOOL_CHANNEL_NEXT),
	COMMAND(AS, as, as, FOR_CLIENTS, 0),
};

static const struct command *find_command(unsigned int number)
{
	unsigned int index = number - FIRST_COMMAND;
	const struct command *command;

	if (index >= ARRAY_SIZE(commands))
		return NULL;
	command = &commands[array_index_nospec(index, ARRAY_SIZE(commands))];
	return command->handler ? command : NULL;
}

static int call_for_member(struct mpool_call *call,
			   const struct command *command)
{
	const struct mempool_ioc_member *arg = call->arg;
	int result;

	call->member = mpool_member_get(call->client, arg->member);
	if (!call->member)
		return -ENOENT;
	result = command->handler(call);
	mpool_member_put(call->member);
	return result;
}

static int dispatch(struct file *file, const struct command *command,
		    union argument *arg, void __user *user)
{
	struct mpool_client *client = file->private_data;
	struct mpool_call call = { client, arg, user, command->size, file };
	u32 argsz;
	int err;

	if (get_user(argsz, (u32 __user *)user))
		return -EFAULT;
	if (argsz < command->least)
		return -EINVAL;
	if (argsz > PAGE_SIZE)
		return -E2BIG;
	call.size = min_t(size_t, call.size, argsz);
	err = copy_struct_from_user(arg, command->size, user, argsz);
	if (err)
		return err;
	if (arg->header.flags & ~command->flags)
		return -EOPNOTSUPP;
	if (((command->rules & FOR_CLIENTS) && mpool_is_observer(client)) ||
	    ((command->rules & FOR_WRITERS) && !client->writable))
		return -EACCES;
	if (command->rules & FOR_MEMBERS)
		return call_for_member(&call, command);
	return command->handler(&call);
}

static int mpool_ioctl_batch(struct mpool_call *call)
{
	const struct mempool_ioc_batch batch = *(typeof(batch) *)call->arg;
	const struct command *command = find_command(batch.command);
	void __user *item = u64_to_user_ptr(batch.items);
	int err = 0;
	u32 done;

	if (batch.reserved)
		return -EOPNOTSUPP;
	if (!command || !(command->rules & IN_BATCH) ||
	    batch.item_size < command->least)
		return -EINVAL;
	if (batch.count > MEMPOOL_MAX_BATCH)
		return -EMSGSIZE;

	for (done = 0; done < batch.count; done++, item += batch.item_size) {
		err = fatal_signal_pending(current) ?
			      -EINTR :
			      dispatch(call->file, command, call->arg, item);
		if (err < 0)
			break;
		cond_resched();
	}
	return done ?: err;
}

static int mpool_ioctl_as(struct mpool_call *call)
{
	const struct mempool_ioc_as *as = call->arg;
	const struct command *command = find_command(as->command);

	if (as->client != call->client->account.id)
		return -EBADF;
	if (as->reserved || !command)
		return -EOPNOTSUPP;
	if (as->command == MEMPOOL_IOC_AS)
		return -EINVAL;
	return dispatch(call->file, command, call->arg,
			u64_to_user_ptr(as->argument));
}

/*
 * The library wraps every call in MEMPOOL_IOC_AS, so the usual case of that has a
 * short way. Leaves anything else, errors included, to mpool_ioctl_as().
 */
static void unwrap(const struct mpool_client *client, unsigned int *number,
		   void __user **user)
{
	struct mempool_ioc_as __user *as = *user;
	u32 argsz, flags, command, reserved;
	u64 id, argument;

	if (!user_read_access_begin(as, sizeof(*as)))
		return;
	unsafe_get_user(argsz, &as->argsz, out);
	unsafe_get_user(flags, &as->flags, out);
	unsafe_get_user(id, &as->client, out);
	unsafe_get_user(argument, &as->argument, out);
	unsafe_get_user(command, &as->command, out);
	unsafe_get_user(reserved, &as->reserved, out);
	user_read_access_end();
	if (argsz == sizeof(*as) && !flags && !reserved && id &&
	    id == client->account.id && command != MEMPOOL_IOC_AS &&
	    find_command(command)) {
		*number = command;
		*user = u64_to_user_ptr(argument);
	}
	return;
out:
	user_read_access_end();
}

long mpool_ioctl(struct file *file, unsigned int number, unsigned long address)
{
	void __user *user = (void __user *)address;
	union argument arg __uninitialized;
	const struct command *command;

	if (number == MEMPOOL_IOC_AS)
		unwrap(file->private_data, &number, &user);
	command = find_command(number);
	if (!command)
		return -ENOTTY;
	return dispatch(file, command, &arg, user);
}
