// SPDX-License-Identifier: GPL-2.0-only
/* What each user has taken, against the limits in the module's parameters. */
#include <linux/capability.h>
#include <linux/cred.h>

#include "index.h"
#include "memory.h"

struct mpool_user {
	struct mpool_key uid;
	atomic_long_t refs;
	atomic64_t taken[MPOOL_RESOURCES];
};

unsigned long mpool_user_limits[MPOOL_LIMITS] = {
	[MPOOL_POOLS] = 4096,
	[MPOOL_CLIENTS] = 16384,
};

/* Guards the tree, and the step of a user's refs to 0. */
static DEFINE_SPINLOCK(users_lock);
static struct rb_root users;

/* Whether limits bind the caller. */
bool mpool_is_limited(void)
{
	return !ns_capable_noaudit(&init_user_ns, CAP_SYS_RESOURCE);
}

/* Returns the calling user with a reference, or NULL for lack of memory. */
struct mpool_user *mpool_user_find(void)
{
	struct mpool_user *user, *spare = kzalloc(sizeof(*spare), MPOOL_GFP);
	u64 uid = __kuid_val(current_fsuid());

	if (!spare)
		return NULL;
	spin_lock(&users_lock);
	user = mpool_entry(mpool_key_find(&users, uid), struct mpool_user, uid);
	if (!user) {
		swap(user, spare);
		mpool_key_add(&users, &user->uid, uid);
	}
	atomic_long_inc(&user->refs);
	spin_unlock(&users_lock);
	kfree(spare);
	return user;
}

struct mpool_user *mpool_user_ref(struct mpool_user *user)
{
	if (user)
		atomic_long_inc(&user->refs);
	return user;
}

void mpool_user_unref(struct mpool_user *user)
{
	bool last;

	if (!user || atomic_long_add_unless(&user->refs, -1, 1))
		return;
	spin_lock(&users_lock);
	last = atomic_long_dec_and_test(&user->refs);
	if (last)
		rb_erase(&user->uid.node, &users);
	spin_unlock(&users_lock);
	if (!last)
		return;
	WARN_ON_ONCE(memchr_inv(user->taken, 0, sizeof(user->taken)));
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
	struct mpool_user *user;
	int err;

	if (!mpool_is_limited())
		return NULL;
	user = mpool_user_find();
	if (!user)
		return ERR_PTR(-ENOMEM);
	err = mpool_user_charge(user, resource, 1);
	if (err) {
		mpool_user_unref(user);
		return ERR_PTR(err);
	}
	return user;
}

void mpool_user_put(struct mpool_user *user, enum mpool_resource resource)
{
	mpool_user_add(user, resource, -1);
	mpool_user_unref(user);
}

/* Count with no regard for a limit. A negative @amount undoes a charge. */
void mpool_user_add(struct mpool_user *user, enum mpool_resource resource,
		    s64 amount)
{
	if (user && amount)
		atomic64_add(amount, &user->taken[resource]);
}

u64 mpool_user_taken(const struct mpool_user *user,
		     enum mpool_resource resource)
{
	return atomic64_read(&user->taken[resource]);
}

/* Returns false, with nothing counted, if that would take @user past @limit. */
bool mpool_user_try_add(struct mpool_user *user, enum mpool_resource resource,
			u64 amount, u64 limit)
{
	s64 taken = mpool_user_taken(user, resource);

	do {
		if (taken + amount > limit)
			return false;
	} while (!atomic64_try_cmpxchg(&user->taken[resource], &taken,
				       taken + amount));
	return true;
}

static u64 less(u64 a, u64 b)
{
	return a - min(a, b);
}

/*
 * Pages and records share the limit on bytes. Records have an allowance first,
 * so that a pool as large as the limit can still be used.
 */
u64 mpool_user_limit(const struct mpool_user *user,
		     enum mpool_resource resource)
{
	u64 bytes =
		min_t(u64, READ_ONCE(mpool_user_limits[MPOOL_BYTES]), S64_MAX);
	u64 allowance = SZ_256K + bytes / 16;

	if (resource == MPOOL_RECORD_BYTES)
		return allowance +
		       less(bytes, mpool_user_taken(user, MPOOL_BYTES));
	if (resource == MPOOL_BYTES)
		return less(bytes,
			    less(mpool_user_taken(user, MPOOL_RECORD_BYTES),
				 allowance));
	return READ_ONCE(mpool_user_limits[resource]);
}

/* Returns 0, or the errno of the limit that is in the way. */
int mpool_user_charge(struct mpool_user *user, enum mpool_resource resource,
		      u64 amount)
{
	static const int errors[] = {
		[MPOOL_POOLS] = -ENOSPC,
		[MPOOL_BYTES] = -EFBIG,
		[MPOOL_CLIENTS] = -EUSERS,
		[MPOOL_RECORD_BYTES] = -EFBIG,
	};

	if (!user || !amount ||
	    mpool_user_try_add(user, resource, amount,
			       mpool_user_limit(user, resource)))
		return 0;
	return errors[resource];
}
