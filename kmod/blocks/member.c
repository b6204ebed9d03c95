// SPDX-License-Identifier: GPL-2.0-only
/*
 * A member after it has joined. It closes, and then sends or receives no more.
 * It leaves, and then holds nothing. It is gone when nobody has a loan from it.
 */
#include <linux/sched/signal.h>

#include "channel.h"

static struct mpool_member *member_of(struct mpool_key *id)
{
	return mpool_entry(id, struct mpool_member, id);
}

/* One of @client's members that has not left, with a reference; or NULL. */
struct mpool_member *mpool_member_get(struct mpool_client *client, u64 id)
{
	struct mpool_channels *channels = &client->pool->channels;
	struct mpool_member *member;

	mpool_lock(client->pool);
	member = member_of(mpool_key_find(&channels->members, id));
	if (member && member->client == client)
		kref_get(&member->ref);
	else
		member = NULL;
	mpool_unlock(client->pool);
	return member;
}

static void member_release(struct kref *ref)
{
	struct mpool_member *member =
		container_of(ref, struct mpool_member, ref);

	mpool_area_put(member->board);
	mpool_area_put(member->ring);
	mpool_delete(member->pool, MPOOL_MEMBER, member);
}

void mpool_member_put(struct mpool_member *member)
{
	kref_put(&member->ref, member_release);
}

void mpool_lane_delete(struct mpool_pool *pool, struct mpool_lane *lane)
{
	mpool_area_put(lane->marks);
	mpool_delete(pool, MPOOL_LANE, lane);
}

void mpool_channel_delete(struct mpool_pool *pool,
			  struct mpool_channel *channel)
{
	if (IS_ERR_OR_NULL(channel))
		return;
	mpool_area_put(channel->guests);
	mpool_delete(pool, MPOOL_CHANNEL, channel);
}

static void end_lane_locked(struct mpool_lane *lane)
{
	struct mpool_member *receiver = lane->end[MPOOL_RECEIVER];
	struct mpool_pool *pool = receiver->pool;
	u64 dropped = mpool_lane_dropped(lane);
	int role;

	receiver->received += mpool_lane_received(lane);
	receiver->dropped += dropped;
	receiver->channel->dropped += dropped;
	for (role = 0; role < MPOOL_ROLES; role++) {
		list_del(&lane->link[role]);
		mpool_lanes_changed(lane->end[role]);
	}
	mpool_lane_delete(pool, lane);
}

/* Remove a member that has left, if nothing of it is in use. */
static void remove_if_unused_locked(struct mpool_member *member)
{
	struct mpool_channel *channel = member->channel;
	struct mpool_pool *pool = member->pool;

	if (!channel || member->client || !list_empty(&member->lanes) ||
	    !RB_EMPTY_ROOT(&member->trays))
		return;
	if (mpool_is_sender(member))
		channel->sent += mpool_window(member).head;
	rb_erase(&member->in_channel.node, &channel->members);
	rb_erase(&member->id.node, &pool->channels.members);
	member->channel = NULL;
	mpool_member_put(member);
	if (--channel->nr_members)
		return;
	rb_erase(&channel->id.node, &pool->channels.by_id);
	mpool_channel_delete(pool, channel);
}

/* Take from a closed sender, to which the caller refers, what has come back. */
static bool collect_relock(struct mpool_member *sender)
{
	struct list_head *link, *next;
	bool shed, ended = false;
	struct mpool_lane *lane;

	list_for_each_safe(link, next, &sender->lanes) {
		lane = mpool_lane_of(link, sender);
		if (!mpool_lane_is_spent(lane))
			continue;
		end_lane_locked(lane);
		ended = true;
	}
	if (ended)
		mpool_trays_revoke_relock(sender, NULL);
	shed = mpool_trays_shed_relock(sender);
	remove_if_unused_locked(sender);
	return shed;
}

/* Some of a sender's slots may have come back. */
static void returned_relock(struct mpool_member *sender)
{
	mpool_signal_room_locked(&sender->pool->space);
	if (mpool_is_closed(sender))
		collect_relock(sender);
}

/* A receiver that closes will never pass over what has been dropped for it. */
static void count_pending_drops(struct mpool_member *receiver)
{
	struct mpool_lane *lane;
	u64 pending;

	mpool_for_each_lane(lane, receiver) {
		pending = mpool_lane_dropped(lane) -
			  READ_ONCE(lane->marks->marks->dropped);
		receiver->dropped += pending;
		receiver->channel->dropped += pending;
	}
}

static void close_locked(struct mpool_member *member)
{
	struct mpool_channels *channels = &member->pool->channels;
	struct mpool_channel *channel = member->channel;
	struct mempool_board *board = member->board->board;
	struct mpool_lane *lane;

	if (!mpool_is_sender(member))
		count_pending_drops(member);
	if (mpool_is_sender(member)) {
		board->last = mpool_window(member);
		mpool_set_status(member,
				 MEMPOOL_STATUS_CLOSED | MEMPOOL_TELL_FREE);
	}
	member->flags |= MEMPOOL_CHANNEL_CLOSED;
	channel->open[mpool_role_of(member->flags)]--;
	mpool_for_each_lane(lane, member)
		mpool_lanes_changed(mpool_peer(lane, member));
	wake_up_all(&member->wait);
	if (!channel->open[MPOOL_SENDER] && !channel->open[MPOOL_RECEIVER])
		rb_erase(&channel->name.node, &channels->by_name);
}

static struct mpool_lane *lane_after(struct mpool_member *receiver, u64 id)
{
	struct mpool_lane *lane;

	mpool_for_each_lane(lane, receiver)
		if (lane->end[MPOOL_SENDER]->id.value > id)
			return lane;
	return NULL;
}

/* What waited for a closed receiver has come back, and with @client all else. */
static void return_loans_relock(struct mpool_member *receiver,
				struct mpool_client *client)
{
	struct mpool_member *sender;
	struct mpool_lane *lane;
	u64 id = 0;

	while ((lane = lane_after(receiver, id))) {
		sender = lane->end[MPOOL_SENDER];
		id = sender->id.value;
		kref_get(&sender->ref);
		if (client) {
			end_lane_locked(lane);
			mpool_trays_revoke_relock(sender, client);
		}
		returned_relock(sender);
		mpool_member_put(sender);
		mpool_pause_relock(receiver->pool);
	}
}

/* The caller has a reference. */
static void leave_relock(struct mpool_member *member, bool linger)
{
	struct mpool_client *client = linger ? NULL : member->client;

	if (!mpool_is_closed(member))
		close_locked(member);
	if (client) {
		if (mpool_is_sender(member))
			mpool_trays_count_locked(member);
		list_del(&member->in_client);
		client->nr_members--;
		member->client = NULL;
	}
	if (!mpool_is_sender(member)) {
		return_loans_relock(member, client);
		remove_if_unused_locked(member);
		return;
	}
	if (client)
		mpool_trays_revoke_relock(member, client);
	returned_relock(member);
}

/* As MEMPOOL_IOC_CHANNEL_LEAVE. */
void mpool_member_leave(struct mpool_member *member, bool linger)
{
	mpool_lock(member->pool);
	leave_relock(member, linger);
	mpool_unlock(member->pool);
}

/* The client is ending. */
void mpool_members_end_relock(struct mpool_client *client)
{
	struct mpool_member *member;

	while ((member = list_first_entry_or_null(
			&client->members, struct mpool_member, in_client))) {
		kref_get(&member->ref);
		leave_relock(member, false);
		mpool_member_put(member);
		mpool_pause_relock(client->pool);
	}
}

static void wake_locked(struct mpool_member *sender, u32 flags)
{
	struct mempool_board *board = sender->board->board;
	struct mpool_lane *lane;

	/* A closed sender has nobody to look for its slots but the kernel. */
	if (mpool_is_closed(sender))
		flags &= ~MEMPOOL_TELL_FREE;
	WRITE_ONCE(board->status, board->status & ~(u64)flags);
	if (flags & MEMPOOL_TELL_RECEIVE)
		wake_up_poll(&sender->wait, EPOLLOUT | EPOLLWRNORM);
	if (flags & MEMPOOL_TELL_SEND)
		mpool_for_each_lane(lane, sender)
			wake_up_poll(&lane->end[MPOOL_RECEIVER]->wait,
				     EPOLLIN | EPOLLRDNORM);
}

/* As MEMPOOL_IOC_CHANNEL_NOTIFY. The lane may have gone, which is no error. */
int mpool_member_notify(struct mpool_member *member, u64 number, u32 flags)
{
	struct mpool_pool *pool = member->pool;
	struct mpool_member *sender = member;
	struct mpool_lane *lane;

	if (mpool_is_sender(member) ? number != member->number :
				      flags & MEMPOOL_TELL_SEND)
		return -EPERM;
	mpool_lock(pool);
	if (!mpool_is_sender(member)) {
		lane = mpool_lane_find(member, number);
		sender = lane ? lane->end[MPOOL_SENDER] : NULL;
	}
	if (sender)
		wake_locked(sender, flags);
	if (sender && (flags & MEMPOOL_TELL_FREE)) {
		kref_get(&sender->ref);
		returned_relock(sender);
		mpool_member_put(sender);
	}
	mpool_unlock(pool);
	return 0;
}

/* The pool's next sender after @id, with a reference; or NULL. */
static struct mpool_member *next_sender(struct mpool_pool *pool, u64 *id)
{
	struct mpool_member *member;

	while ((member = member_of(
			mpool_key_after(&pool->channels.members, *id)))) {
		*id = member->id.value;
		if (mpool_is_sender(member)) {
			kref_get(&member->ref);
			return member;
		}
		mpool_pause_relock(pool);
	}
	return NULL;
}

/* Let go of what next_sender() gave. False if the caller is being killed. */
static bool put_sender_relock(struct mpool_member *sender)
{
	struct mpool_pool *pool = sender->pool;

	mpool_member_put(sender);
	mpool_pause_relock(pool);
	return !fatal_signal_pending(current);
}

/*
 * A stopped LATEST receiver must not hold a sender up, not even with what
 * earlier senders have left for it. Drop that, in the channel with this id.
 */
void mpool_drop_latest_relock(struct mpool_pool *pool, u64 channel)
{
	struct mempool_window *last;
	struct mpool_member *sender;
	u64 id = 0;

	while ((sender = next_sender(pool, &id))) {
		if (mpool_is_closed(sender) &&
		    sender->channel->id.value == channel) {
			last = &sender->board->board->last;
			WRITE_ONCE(last->floor, last->head);
			/* Pairs with a receiver's fence, before it reads that. */
			smp_mb();
			collect_relock(sender);
		}
		if (!put_sender_relock(sender))
			break;
	}
}

/**
 * mpool_channels_give_way_relock() - take back the trays that have no live slot
 * @pool: where room is lacking
 * @client: only those of the client with this id, or 0 for all
 *
 * Whoever next frees a slot of the others will then signal room.
 *
 * Return: whether there was such a tray.
 */
bool mpool_channels_give_way_relock(struct mpool_pool *pool, u64 client)
{
	struct mpool_member *sender;
	bool shed = false;
	u64 id = 0;

	while ((sender = next_sender(pool, &id))) {
		if (!client && mpool_is_closed(sender)) {
			shed |= collect_relock(sender);
		} else if (!client || sender->client_id == client) {
			mpool_set_status(sender, MEMPOOL_TELL_FREE);
			shed |= mpool_trays_shed_relock(sender);
		}
		if (!put_sender_relock(sender))
			break;
	}
	return shed;
}

/* Bring the counters up to date for one client's senders, or with 0 for all. */
void mpool_channels_sync_relock(struct mpool_pool *pool, u64 client)
{
	struct mpool_member *sender;
	u64 id = 0;

	while ((sender = next_sender(pool, &id))) {
		if (!client || sender->client_id == client)
			mpool_trays_count_locked(sender);
		if (!put_sender_relock(sender))
			break;
	}
}
