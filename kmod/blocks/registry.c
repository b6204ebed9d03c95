// SPDX-License-Identifier: GPL-2.0-only
/* The list of pools: creating, finding, joining, leaving and removing. */
#include <linux/file.h>
#include <linux/sched/signal.h>
#include <linux/uaccess.h>

#include "mpool.h"

/* Guards both trees, and each pool's listed, named and members. */
static DEFINE_MUTEX(registry_lock);
static struct rb_root pools_by_id, pools_by_name;

static struct mpool_pool *pool_of(struct mpool_key *id)
{
	return mpool_entry(id, struct mpool_pool, id);
}

static struct mpool_pool *find_by_name(const char *name)
{
	return mpool_entry(mpool_name_find(&pools_by_name, name),
			   struct mpool_pool, name);
}

static void enlist(struct mpool_pool *pool)
{
	mpool_key_add(&pools_by_id, &pool->id, pool->id.value);
	pool->listed = true;
	if (!pool->name.text[0])
		return;
	kref_get(&pool->ref);
	mpool_name_add(&pools_by_name, &pool->name);
	WRITE_ONCE(pool->named, true);
}

static void delist_if_unreachable(struct mpool_pool *pool)
{
	if (pool->listed && !pool->named && !pool->members) {
		rb_erase(&pool->id.node, &pools_by_id);
		pool->listed = false;
	}
}

/* The caller puts the name's reference, once it has let go of the lock. */
static void unname(struct mpool_pool *pool)
{
	rb_erase(&pool->name.node, &pools_by_name);
	WRITE_ONCE(pool->named, false);
	delist_if_unreachable(pool);
}

static void join(struct mpool_pool *pool, bool member)
{
	kref_get(&pool->ref);
	pool->members += member;
}

/**
 * mpool_registry_leave() - undo a join
 * @pool: the pool, which may be gone afterwards
 * @member: false for an observer
 */
void mpool_registry_leave(struct mpool_pool *pool, bool member)
{
	bool expired;

	mutex_lock(&registry_lock);
	pool->members -= member;
	expired = pool->named && !pool->members &&
		  (pool->config.flags & MEMPOOL_POOL_TRANSIENT);
	if (expired)
		unname(pool);
	delist_if_unreachable(pool);
	mutex_unlock(&registry_lock);

	if (expired)
		mpool_pool_put(pool);
	mpool_pool_put(pool);
}

struct mpool_pool *mpool_registry_join_default(void)
{
	struct mpool_pool *pool;

	mutex_lock(&registry_lock);
	pool = find_by_name(MEMPOOL_DEFAULT_NAME);
	join(pool, true);
	mutex_unlock(&registry_lock);
	return pool;
}

/**
 * mpool_registry_next() - find the first pool that the caller may see
 * @from: the lowest id to consider
 *
 * Return: the pool with a reference, or NULL.
 */
struct mpool_pool *mpool_registry_next(u64 from)
{
	struct mpool_pool *pool;

	for (;;) {
		mutex_lock(&registry_lock);
		pool = pool_of(mpool_key_from(&pools_by_id, from));
		if (pool)
			kref_get(&pool->ref);
		mutex_unlock(&registry_lock);
		if (!pool || mpool_pool_permits(pool, false))
			return pool;
		from = pool->id.value + 1;
		mpool_pool_put(pool);
		cond_resched();
	}
}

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

static bool wants_write(u32 flags)
{
	return !(flags & (MEMPOOL_OPEN_READ_ONLY | MEMPOOL_OPEN_OBSERVE));
}

static struct file *open_own(struct mpool_client *caller, u32 flags)
{
	bool member = !(flags & MEMPOOL_OPEN_OBSERVE);
	struct file *file;

	if ((member && mpool_is_observer(caller)) ||
	    (wants_write(flags) && !caller->writable))
		return ERR_PTR(-EACCES);
	mutex_lock(&registry_lock);
	join(caller->pool, member);
	mutex_unlock(&registry_lock);

	file = mpool_client_file(caller->pool, flags);
	if (IS_ERR(file))
		mpool_registry_leave(caller->pool, member);
	return file;
}

static struct file *open_existing(const char *name, u32 flags)
{
	bool member = !(flags & MEMPOOL_OPEN_OBSERVE);
	struct mpool_pool *pool;
	struct file *file;
	int err = 0;
	u64 id;

	mutex_lock(&registry_lock);
	if (name[0] != '@')
		pool = find_by_name(name);
	else if (!kstrtou64(name + 1, 10, &id))
		pool = pool_of(mpool_key_find(&pools_by_id, id));
	else
		pool = NULL;
	if (!pool)
		err = -ENOENT;
	else if (flags & MEMPOOL_OPEN_EXCL)
		err = -EEXIST;
	else if (!mpool_pool_permits(pool, wants_write(flags)))
		err = -EACCES;
	else
		join(pool, member);
	mutex_unlock(&registry_lock);
	if (err)
		return ERR_PTR(err);

	file = mpool_client_file(pool, flags);
	if (IS_ERR(file))
		mpool_registry_leave(pool, member);
	return file;
}

/* The name appears last, so nobody ever finds a pool that is half made. */
static struct file *open_new(const char *name,
			     const struct mempool_config *config, u32 flags)
{
	struct mpool_pool *pool = mpool_pool_create(name, config);
	struct file *file;
	bool lost_race;

	if (IS_ERR(pool))
		return ERR_CAST(pool);
	pool->members = 1;
	file = mpool_client_file(pool, flags);
	if (IS_ERR(file)) {
		mpool_pool_put(pool);
		return file;
	}

	mutex_lock(&registry_lock);
	lost_race = find_by_name(name);
	if (!lost_race)
		enlist(pool);
	mutex_unlock(&registry_lock);
	if (!lost_race)
		return file;
	fput(file);
	return ERR_PTR(-EEXIST);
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

	file = open_existing(arg->name, arg->flags);
	if (file != ERR_PTR(-ENOENT))
		return file;
	file = open_new(arg->name, &config, arg->flags);
	if (file != ERR_PTR(-EEXIST))
		return file;
	/* If the winner is gone again already, start over. */
	file = open_existing(arg->name, arg->flags);
	return file == ERR_PTR(-ENOENT) ? ERR_PTR(restart_syscall()) : file;
}

static int check_open(struct mpool_call *call)
{
	struct mempool_ioc_open *arg = call->arg;
	bool observe = arg->flags & MEMPOOL_OPEN_OBSERVE;
	int err = 0;

	if (arg->config ? observe : arg->flags & MEMPOOL_OPEN_EXCL)
		return -EINVAL;
	if (!arg->name[0] && !arg->config)
		return 0;
	if (arg->name[0] == '@' && observe)
		arg->name[MEMPOOL_NAME_SIZE - 1] = 0;
	else if (arg->name[0])
		err = mpool_name_check(arg->name);
	return err   ?:
		       check_device(call->client,
				    arg->config || wants_write(arg->flags));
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
		file = open_existing(arg->name, arg->flags);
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
		successor = mpool_pool_create(arg->name, &pool->config);
		if (IS_ERR(successor))
			return PTR_ERR(successor);
	}

	mutex_lock(&registry_lock);
	pool = find_by_name(arg->name);
	if (!pool)
		err = -ENOENT;
	else if (!mpool_pool_is_mine(pool))
		err = -EPERM;
	else
		unname(pool);
	if (!err && successor)
		enlist(successor);
	mutex_unlock(&registry_lock);

	if (successor)
		mpool_pool_put(successor);
	if (!err)
		mpool_pool_put(pool);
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

int mpool_registry_init(const struct mempool_config *config)
{
	struct mpool_pool *pool;

	pool = mpool_pool_create(MEMPOOL_DEFAULT_NAME, config);
	if (IS_ERR(pool))
		return PTR_ERR(pool);
	enlist(pool);
	mpool_pool_put(pool);
	return 0;
}

/* Clients and kept data pin the module, so only empty, named pools are left. */
void mpool_registry_exit(void)
{
	struct mpool_pool *pool;

	while ((pool = pool_of(mpool_key_from(&pools_by_id, 0)))) {
		unname(pool);
		mpool_pool_put(pool);
		cond_resched();
	}
}
