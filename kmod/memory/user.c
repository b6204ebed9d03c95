// SPDX-License-Identifier: GPL-2.0-only
/* What each user has taken, against the limits in the module's parameters. */
#include <linux/capability.h>
#include <linux/cred.h>

#include "index.h"
#include "memory.h"

struct mpool_user {
	struct mpool_key uid;
	unsigned long refs;
	atomic64_t taken[MPOOL_RESOURCES];
};

unsigned long mpool_user_limits[MPOOL_RESOURCES] = {
	[MPOOL_POOLS] = 4096,
	[MPOOL_CLIENTS] = 16384,
};

/* Guards the tree and each user's refs. */
static DEFINE_SPINLOCK(users_lock);
static struct rb_root users;

static const int limit_errors[MPOOL_RESOURCES] = {
	[MPOOL_POOLS] = -ENOSPC,
	[MPOOL_BYTES] = -EFBIG,
	[MPOOL_CLIENTS] = -EUSERS,
};

static void user_unref(struct mpool_user *user)
{
	bool last;

	spin_lock(&users_lock);
	last = !--user->refs;
	if (last)
		rb_erase(&user->uid.node, &users);
	spin_unlock(&users_lock);
	if (last)
		kfree(user);
}

/**
 * mpool_user_get() - charge one pool or one client to the calling user
 * @resource: which
 *
 * Return: the user, NULL if the caller has no limits, or an ERR_PTR().
 */
struct mpool_user *mpool_user_get(enum mpool_resource resource)
{
	u64 uid = __kuid_val(current_fsuid());
	struct mpool_user *user, *spare;
	int err;

	if (ns_capable_noaudit(&init_user_ns, CAP_SYS_RESOURCE))
		return NULL;
	spare = kzalloc(sizeof(*spare), MPOOL_GFP);
	if (!spare)
		return ERR_PTR(-ENOMEM);

	spin_lock(&users_lock);
	user = mpool_entry(mpool_key_find(&users, uid), struct mpool_user, uid);
	if (!user) {
		swap(user, spare);
		mpool_key_add(&users, &user->uid, uid);
	}
	user->refs++;
	spin_unlock(&users_lock);
	kfree(spare);

	err = mpool_user_charge(user, resource, 1);
	if (err) {
		user_unref(user);
		return ERR_PTR(err);
	}
	return user;
}

void mpool_user_put(struct mpool_user *user, enum mpool_resource resource)
{
	if (!user)
		return;
	mpool_user_uncharge(user, resource, 1);
	user_unref(user);
}

int mpool_user_charge(struct mpool_user *user, enum mpool_resource resource,
		      u64 amount)
{
	s64 taken;

	if (!user || !amount)
		return 0;
	taken = atomic64_read(&user->taken[resource]);
	do {
		if (taken + amount > READ_ONCE(mpool_user_limits[resource]))
			return limit_errors[resource];
	} while (!atomic64_try_cmpxchg(&user->taken[resource], &taken,
				       taken + amount));
	return 0;
}

void mpool_user_uncharge(struct mpool_user *user, enum mpool_resource resource,
			 u64 amount)
{
	if (user)
		atomic64_sub(amount, &user->taken[resource]);
}
