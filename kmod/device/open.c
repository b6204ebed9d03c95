// SPDX-License-Identifier: GPL-2.0-only
/* The ioctls that open, create, list and remove pools. */
#include <linux/file.h>
#include <linux/sched/signal.h>

#include "device.h"

/*
 * A descriptor for one pool must not stand in for access to the device, or
 * passing it to a sandbox would open every other pool too.
 */
static int check_device(const struct mpool_client *caller, bool write)
{
	if (!caller->from_device)
		return -EPERM;
	return write && !caller->writable ? -EACCES : 0;
}

/* @pool has been joined, or is an ERR_PTR(). */
static struct file *open_joined(struct mpool_pool *pool, u32 flags)
{
	struct file *file;

	if (IS_ERR(pool))
		return ERR_CAST(pool);
	file = mpool_client_file(pool, flags);
	if (IS_ERR(file))
		mpool_registry_leave(pool, !(flags & MEMPOOL_OPEN_OBSERVE));
	return file;
}

static struct file *open_own(struct mpool_client *caller, u32 flags)
{
	bool member = !(flags & MEMPOOL_OPEN_OBSERVE);

	if ((member && mpool_is_observer(caller)) ||
	    (mpool_wants_write(flags) && !caller->writable))
		return ERR_PTR(-EACCES);
	mpool_registry_rejoin(caller->pool, member);
	return open_joined(caller->pool, flags);
}

/*
 * The name appears last, so nobody ever finds a pool that is half made. Returns
 * -EEXIST if another has made it first.
 */
static struct file *open_new(const char *name,
			     const struct mempool_config *config, u32 flags)
{
	struct mpool_pool *pool = mpool_registry_draft(name, config);
	struct file *file;
	int err;

	if (IS_ERR(pool))
		return ERR_CAST(pool);
	err = mpool_space_commit(&pool->space);
	file = err ? ERR_PTR(err) : mpool_client_file(pool, flags);
	if (IS_ERR(file)) {
		mpool_registry_leave(pool, true);
		return file;
	}
	if (mpool_registry_add(pool))
		return file;
	fput(file);
	return ERR_PTR(-EEXIST);
}

static struct file *
open_existing(const char *name, const struct mempool_config *config, u32 flags)
{
	return open_joined(mpool_registry_join(name, config, flags), flags);
}

static struct file *open_or_create(const struct mempool_ioc_open *arg)
{
	struct mempool_config __user *from = u64_to_user_ptr(arg->config);
	struct mempool_config config;
	struct file *file;
	u32 argsz;
	int err;

	if (get_user(argsz, &from->argsz))
		return ERR_PTR(-EFAULT);
	if (argsz < offsetof(struct mempool_config, classes))
		return ERR_PTR(-EINVAL);
	if (argsz > PAGE_SIZE)
		return ERR_PTR(-E2BIG);
	err = copy_struct_from_user(&config, sizeof(config), from, argsz);
	if (!err)
		err = mpool_config_settle(&config);
	if (err)
		return ERR_PTR(err);

	file = open_existing(arg->name, &config, arg->flags);
	if (file != ERR_PTR(-ENOENT))
		return file;
	file = open_new(arg->name, &config, arg->flags);
	if (!IS_ERR(file))
		return file;
	/* Whatever went wrong, another may have made the pool meanwhile. */
	err = PTR_ERR(file);
	file = open_existing(arg->name, &config, arg->flags);
	if (file != ERR_PTR(-ENOENT))
		return file;
	/* If the winner is gone again already, start over. */
	return ERR_PTR(err == -EEXIST ? restart_syscall() : err);
}

static int check_open(struct mpool_call *call)
{
	struct mempool_ioc_open *arg = call->arg;
	bool observe = arg->flags & MEMPOOL_OPEN_OBSERVE;
	int err = 0;

	if (arg->config ? observe :
			  arg->flags & (MEMPOOL_OPEN_EXCL | MEMPOOL_OPEN_EXACT))
		return -EINVAL;
	if (!arg->name[0] && !arg->config)
		return 0;
	if (arg->name[0] == '@' && observe)
		arg->name[MEMPOOL_NAME_SIZE - 1] = 0;
	else if (arg->name[0])
		err = mpool_name_check(arg->name);
	return err   ?:
		       check_device(call->client,
				    arg->config ||
					    mpool_wants_write(arg->flags));
}

int mpool_ioctl_open(struct mpool_call *call)
{
	struct mempool_ioc_open *arg = call->arg;
	struct file *file;
	int fd = check_open(call);

	if (fd)
		return fd;
	fd = get_unused_fd_flags(arg->flags & MEMPOOL_OPEN_INHERIT ? 0 :
								     O_CLOEXEC);
	if (fd < 0)
		return fd;

	if (arg->config)
		file = open_or_create(arg);
	else if (arg->name[0])
		file = open_existing(arg->name, NULL, arg->flags);
	else
		file = open_own(call->client, arg->flags);
	if (IS_ERR(file)) {
		put_unused_fd(fd);
		return PTR_ERR(file);
	}
	fd_install(fd, file);
	return fd;
}

int mpool_ioctl_remove(struct mpool_call *call)
{
	struct mempool_ioc_name *arg = call->arg;
	struct mpool_pool *pool, *successor = NULL;
	int err;

	err = mpool_name_check(arg->name) ?: check_device(call->client, true);
	if (err)
		return err;
	/* The device always needs a default pool, so that one is replaced. */
	if (!strcmp(arg->name, MEMPOOL_DEFAULT_NAME)) {
		pool = call->client->pool;
		if (!mpool_pool_is_mine(pool))
			return -EPERM;
		successor = mpool_pool_create(arg->name, &pool->space.config);
		if (IS_ERR(successor))
			return PTR_ERR(successor);
	}

	err = mpool_registry_remove(arg->name, successor);
	if (successor)
		mpool_pool_put(successor);
	return err;
}

int mpool_ioctl_list(struct mpool_call *call)
{
	struct mempool_ioc_list *arg = call->arg;
	int err = check_device(call->client, false);
	struct mpool_pool *pool;

	if (err)
		return err;
	pool = arg->pool == U64_MAX ? NULL : mpool_registry_next(arg->pool + 1);
	if (!pool)
		return -ENOENT;
	arg->pool = pool->id.value;
	mpool_pool_name(pool, arg->name);
	mpool_pool_put(pool);
	return mpool_respond(call);
}
