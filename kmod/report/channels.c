// SPDX-License-Identifier: GPL-2.0-only
/* What channels and their members report about themselves. */
#include "report.h"

static void describe_member(const struct mpool_member *member,
			    struct mempool_member_info *info)
{
	struct mempool_window window;
	struct mpool_lane *lane;

	*info = (struct mempool_member_info){
		.argsz = info->argsz,
		.flags = info->flags,
		.member = member->id.value,
		.channel = member->channel->id.value,
		.client = member->client_id,
		.messages = member->received,
		.dropped = member->dropped,
		.member_flags = member->flags,
		.depth = member->depth,
	};
	if (mpool_is_sender(member)) {
		window = mpool_window(member);
		info->messages = window.head;
		info->waiting = mpool_sender_waiting(member, window);
		return;
	}
	mpool_for_each_lane(lane, member) {
		window = mpool_window(lane->end[MPOOL_SENDER]);
		info->waiting += mpool_lane_waiting(lane, window);
		info->messages += mpool_lane_received(lane);
		info->dropped += mpool_lane_dropped(lane);
	}
}

static void describe_channel(const struct mpool_channel *channel,
			     struct mempool_channel_info *info)
{
	struct mempool_member_info part = {};
	struct mpool_member *member;

	info->channel = channel->id.value;
	info->waiting = 0;
	info->sent = channel->sent;
	info->dropped = channel->dropped;
	info->senders = channel->open[MPOOL_SENDER];
	info->receivers = channel->open[MPOOL_RECEIVER];
	info->channel_flags = channel->flags;
	info->mode = channel->mode;
	info->uid = from_kuid_munged(current_user_ns(), channel->uid);
	strscpy_pad(info->name, channel->name.text, sizeof(info->name));
	mpool_for_each_member(member, channel) {
		describe_member(member, &part);
		if (mpool_is_sender(member)) {
			info->sent += part.messages;
		} else {
			info->waiting += part.waiting;
			info->dropped += part.dropped - member->dropped;
		}
	}
}

static struct mpool_channel *find_channel(struct mpool_pool *pool, u64 id,
					  bool next)
{
	struct rb_root *tree = &pool->channels.by_id;

	return mpool_entry(next ? mpool_key_after(tree, id) :
				  mpool_key_find(tree, id),
			   struct mpool_channel, id);
}

/* Describe the channel that @info asks for, as MEMPOOL_IOC_CHANNEL does. */
int mpool_get_channel(struct mpool_pool *pool,
		      struct mempool_channel_info *info)
{
	struct mpool_channel *channel;

	mpool_lock(pool);
	channel = find_channel(pool, info->channel,
			       info->flags & MEMPOOL_CHANNEL_NEXT);
	if (channel)
		describe_channel(channel, info);
	mpool_unlock(pool);
	return channel ? 0 : -ENOENT;
}

static struct mpool_member *find_member(struct mpool_pool *pool,
					const struct mempool_member_info *info)
{
	struct mpool_channel *channel;

	if (!(info->flags & MEMPOOL_CHANNEL_NEXT))
		return mpool_entry(mpool_key_find(&pool->channels.members,
						  info->member),
				   struct mpool_member, id);
	channel = find_channel(pool, info->channel, false);
	return channel ? mpool_member_after(channel, info->member) : NULL;
}

/* Describe the member that @info asks for, as MEMPOOL_IOC_MEMBER does. */
int mpool_get_member(struct mpool_pool *pool, struct mempool_member_info *info)
{
	struct mpool_member *member;

	mpool_lock(pool);
	member = find_member(pool, info);
	if (member)
		describe_member(member, info);
	mpool_unlock(pool);
	return member ? 0 : -ENOENT;
}
