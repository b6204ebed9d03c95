// SPDX-License-Identifier: GPL-2.0-only
/* Making a channel, who may join it, and joining. */
#include <linux/sched/signal.h>

#include "channel.h"

#define ROLE_FLAGS (MEMPOOL_CHANNEL_SEND | MEMPOOL_CHANNEL_RECEIVE)
#define INVITE_FLAGS \
	(MEMPOOL_CHANNEL_INVITE_SENDERS | MEMPOOL_CHANNEL_INVITE_RECEIVERS)

/* So that an area's offset suits a 32-bit mmap(). */
#define NUMBERS BIT(20)

static_assert(sizeof(struct mempool_ring) <= BIT(MEMPOOL_AREA_SHIFT));
static_assert(PAGE_SHIFT <= MEMPOOL_AREA_SHIFT);

/**
 * struct joining - what a join needs, made while the pool is unlocked
 * @member: the new member
 * @channel: for the case that there is none of that name, or NULL
 * @lanes: spare lanes, by their first link
 * @nr_lanes: their number
 * @lanes_needed: as last counted
 */
struct joining {
	struct mpool_member *member;
	struct mpool_channel *channel;
	struct list_head lanes;
	u32 nr_lanes;
	u32 lanes_needed;
};

static int check_join(const struct mpool_client *client,
		      const struct mempool_ioc_join *arg)
{
	bool send = arg->flags & MEMPOOL_CHANNEL_SEND;

	if (hweight32(arg->flags & ROLE_FLAGS) != 1 || arg->mode & ~0777 ||
	    (send ? arg->flags & MEMPOOL_CHANNEL_LATEST :
		    arg->depth > MEMPOOL_MAX_DEPTH))
		return -EINVAL;
	if (!(arg->flags & MEMPOOL_CHANNEL_CREATE) &&
	    (arg->mode || (arg->flags & INVITE_FLAGS)))
		return -EINVAL;
	if (send && !client->writable)
		return -EACCES;
	return mpool_name_check(arg->name);
}

static struct mpool_member *member_create(struct mpool_client *client,
					  const struct mempool_ioc_join *arg)
{
	struct mpool_member *member = mpool_new_for(client, MPOOL_MEMBER);
	size_t board_size = sizeof(struct mempool_board);
	int err;

	if (IS_ERR(member))
		return member;
	kref_init(&member->ref);
	member->pool = client->pool;
	member->client = client;
	member->client_id = client->id.value;
	member->flags = arg->flags & (ROLE_FLAGS | MEMPOOL_CHANNEL_LATEST);
	INIT_LIST_HEAD(&member->lanes);
	init_waitqueue_head(&member->wait);
	if (mpool_is_sender(member)) {
		member->ring =
			mpool_area_create(client, sizeof(struct mempool_ring));
	} else {
		member->depth = arg->depth ?: MEMPOOL_DEFAULT_DEPTH;
		board_size = offsetof(struct mempool_board, trays);
	}
	member->board = mpool_area_create(client, board_size);
	err = PTR_ERR_OR_ZERO(member->ring) ?: PTR_ERR_OR_ZERO(member->board);
	if (!err)
		return member;
	mpool_member_put(member);
	return ERR_PTR(err);
}

static struct mpool_channel *channel_create(struct mpool_client *client,
					    const struct mempool_ioc_join *arg)
{
	struct mpool_channel *channel = mpool_new_for(client, MPOOL_CHANNEL);
	int err;

	if (IS_ERR(channel))
		return channel;
	strscpy(channel->name.text, arg->name, sizeof(channel->name.text));
	channel->maker = client->id.value;
	channel->uid = current_fsuid();
	channel->mode = arg->mode ?: 0666;
	channel->flags = arg->flags & INVITE_FLAGS;
	if (!channel->flags)
		return channel;
	channel->guests = mpool_area_create(
		client, MEMPOOL_MAX_GUESTS * sizeof(struct mpool_guest));
	err = PTR_ERR_OR_ZERO(channel->guests);
	if (!err)
		return channel;
	mpool_channel_delete(client->pool, channel);
	return ERR_PTR(err);
}

static int make_lanes(struct mpool_client *client, struct joining *joining)
{
	struct mpool_lane *lane;

	for (; joining->nr_lanes < joining->lanes_needed; joining->nr_lanes++) {
		if (fatal_signal_pending(current))
			return -EINTR;
		lane = mpool_new_for(client, MPOOL_LANE);
		if (IS_ERR(lane))
			return PTR_ERR(lane);
		list_add(&lane->link[0], &joining->lanes);
		lane->marks =
			mpool_area_create(client, sizeof(struct mempool_marks));
		if (IS_ERR(lane->marks))
			return PTR_ERR(lane->marks);
	}
	return 0;
}

static struct mpool_lane *take_lane(struct joining *joining)
{
	struct mpool_lane *lane = list_first_entry_or_null(
		&joining->lanes, struct mpool_lane, link[0]);

	if (lane)
		list_del(&lane->link[0]);
	return lane;
}

static struct mpool_guest *find_guest(const struct mpool_channel *channel,
				      u64 client)
{
	struct mpool_guest *guests = channel->guests->bytes;
	int i;

	for (i = 0; i < MEMPOOL_MAX_GUESTS; i++)
		if (guests[i].client == client)
			return &guests[i];
	return NULL;
}

/* No capability overrides this: a channel's maker has the last word. */
static bool permits(const struct mpool_channel *channel,
		    const struct mpool_member *member)
{
	bool send = mpool_is_sender(member);
	const struct mpool_guest *guest;
	u32 mode = channel->mode;

	if (member->client_id == channel->maker)
		return true;
	if (channel->flags & (send ? MEMPOOL_CHANNEL_INVITE_SENDERS :
				     MEMPOOL_CHANNEL_INVITE_RECEIVERS)) {
		guest = find_guest(channel, member->client_id);
		return guest && (guest->flags & member->flags);
	}
	if (uid_eq(current_fsuid(), channel->uid))
		mode >>= 6;
	else if (in_group_p(member->pool->gid))
		mode >>= 3;
	return mode & (send ? MAY_WRITE : MAY_READ);
}

static int admit_locked(const struct mpool_channel *channel,
			const struct mpool_member *member, u32 flags)
{
	u32 most = mpool_is_sender(member) ? MEMPOOL_MAX_SENDERS :
					     MEMPOOL_MAX_RECEIVERS;

	if (flags & MEMPOOL_CHANNEL_CREATE)
		return -EEXIST;
	if (!permits(channel, member))
		return -EACCES;
	if (channel->open[mpool_role_of(member->flags)] == most ||
	    channel->nr_members == MEMPOOL_MAX_MEMBERS)
		return -EUSERS;
	return 0;
}

/* Numbers go round, so that a stale one is most unlikely to name another. */
static u32 next_number(struct mpool_channel *channel)
{
	struct mpool_member *member;

	do {
		channel->last_number = (channel->last_number + 1) % NUMBERS;
		mpool_for_each_member(member, channel)
			if (member->number == channel->last_number)
				break;
	} while (member);
	return channel->last_number;
}

/* Ids only rise, so each list stays in their order. */
static void connect(struct mpool_lane *lane, struct mpool_member *member,
		    struct mpool_member *peer)
{
	struct mpool_member **end = lane->end;
	int role;

	end[mpool_role_of(member->flags)] = member;
	end[mpool_role_of(peer->flags)] = peer;
	for (role = 0; role < MPOOL_ROLES; role++) {
		list_add_tail(&lane->link[role], &end[role]->lanes);
		mpool_lanes_changed(end[role]);
	}
	end[MPOOL_RECEIVER]->had_sender = true;
	/*
	 * Pairs with the sender's fence after it advances its head: of any
	 * message that this lane gets, it learns in time to keep the slot.
	 */
	smp_mb();
	lane->start = READ_ONCE(end[MPOOL_SENDER]->ring->ring->window.head);
	lane->marks->marks->tail = lane->start;
}

static void enter_locked(struct mpool_channel *channel, struct joining *joining)
{
	static atomic64_t last_id;
	struct mpool_member *member = joining->member, *peer;
	struct mpool_channels *channels = &member->pool->channels;
	u64 id = atomic64_inc_return(&last_id);

	if (channel == joining->channel) {
		mpool_key_add(&channels->by_id, &channel->id, id);
		mpool_name_add(&channels->by_name, &channel->name);
		joining->channel = NULL;
	}
	kref_get(&member->ref);
	member->channel = channel;
	member->number = next_number(channel);
	list_add_tail(&member->in_client, &member->client->members);
	member->client->nr_members++;

	mpool_key_add(&channels->members, &member->id, id);
	channel->open[mpool_role_of(member->flags)]++;
	mpool_for_each_member(peer, channel)
		if (!mpool_is_closed(peer) &&
		    mpool_is_sender(peer) != mpool_is_sender(member))
			connect(take_lane(joining), member, peer);
	mpool_key_add(&channel->members, &member->in_channel, id);
	channel->nr_members++;
}

static struct mpool_channel *find_channel(struct mpool_pool *pool,
					  const char *name)
{
	return mpool_entry(mpool_name_find(&pool->channels.by_name, name),
			   struct mpool_channel, name);
}

/* Returns -EAGAIN if more lanes have to be made first. */
static int join_relock(struct joining *joining,
		       const struct mempool_ioc_join *arg)
{
	struct mpool_member *member = joining->member;
	struct mpool_channel *channel = find_channel(member->pool, arg->name);
	int err;

	if (channel && channel->nr_members == MEMPOOL_MAX_MEMBERS &&
	    mpool_is_sender(member) && permits(channel, member)) {
		mpool_drop_latest_relock(member->pool, channel->id.value);
		channel = find_channel(member->pool, arg->name);
	}
	if (member->client->nr_members == MEMPOOL_MAX_MEMBERSHIPS)
		return -EUSERS;
	if (channel) {
		err = admit_locked(channel, member, arg->flags);
		if (err)
			return err;
		joining->lanes_needed = channel->open[mpool_is_sender(member)];
		if (joining->nr_lanes < joining->lanes_needed)
			return -EAGAIN;
	}
	enter_locked(channel ?: joining->channel, joining);
	return 0;
}

/* Fills in @arg's answers. Returns the member with a reference, or an ERR_PTR(). */
struct mpool_member *mpool_channel_join(struct mpool_client *client,
					struct mempool_ioc_join *arg)
{
	struct joining joining = { .lanes = LIST_HEAD_INIT(joining.lanes) };
	struct mpool_pool *pool = client->pool;
	int err = check_join(client, arg);
	struct mpool_lane *lane;

	if (err)
		return ERR_PTR(err);
	joining.member = member_create(client, arg);
	if (IS_ERR(joining.member))
		return joining.member;
	joining.channel = channel_create(client, arg);
	/* Each round makes more lanes than the last, and peers are limited. */
	for (err = PTR_ERR_OR_ZERO(joining.channel) ?: -EAGAIN;
	     err == -EAGAIN;) {
		err = make_lanes(client, &joining);
		if (err)
			break;
		mpool_lock(pool);
		err = join_relock(&joining, arg);
		mpool_unlock(pool);
	}

	while ((lane = take_lane(&joining)))
		mpool_lane_delete(pool, lane);
	mpool_channel_delete(pool, joining.channel);
	if (err) {
		mpool_member_put(joining.member);
		return ERR_PTR(err);
	}
	arg->member = joining.member->id.value;
	arg->number = joining.member->number;
	return joining.member;
}

/* The client's own entry, or one whose client has ended or is not invited. */
static struct mpool_guest *place_for_guest(struct mpool_pool *pool,
					   struct mpool_channel *channel,
					   u64 client)
{
	struct mpool_guest *guest = find_guest(channel, client);
	struct mpool_guest *guests = channel->guests->bytes;
	int i;

	for (i = 0; !guest && i < MEMPOOL_MAX_GUESTS; i++)
		if (!guests[i].flags ||
		    !mpool_key_find(&pool->clients, guests[i].client))
			guest = &guests[i];
	return guest;
}

static int invite_locked(struct mpool_member *maker, u64 client, u32 flags)
{
	struct mpool_channel *channel = maker->channel;
	struct mpool_guest *guest;

	if (mpool_is_closed(maker))
		return -ENOTCONN;
	if (channel->maker != maker->client_id)
		return -EPERM;
	if (!channel->guests)
		return -EINVAL;
	if (!mpool_key_find(&maker->pool->clients, client))
		return -ESRCH;
	guest = place_for_guest(maker->pool, channel, client);
	if (!guest)
		return flags ? -EUSERS : 0;
	*guest = (struct mpool_guest){ client, flags };
	return 0;
}

/* As MEMPOOL_IOC_CHANNEL_INVITE. */
int mpool_channel_invite(struct mpool_member *maker, u64 client, u32 flags)
{
	int err;

	mpool_lock(maker->pool);
	err = invite_locked(maker, client, flags);
	mpool_unlock(maker->pool);
	return err;
}
