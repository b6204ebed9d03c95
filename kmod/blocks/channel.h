/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * Channels, the part of the blocks layer that <mempool/channel.h> describes.
 *
 * The kernel never sees a message pass. It makes the areas through which the
 * members talk (area.c), reads those to learn which slots are lent and who may
 * go on (lane.c), gives senders their memory and takes it back (tray.c), and
 * knows who is a member (member.c, channel.c).
 *
 * A sender that leaves stays behind for as long as its loans do, with its lanes
 * and the trays that they lie in. So its end needs no memory, and a receiver
 * frees a message in the same way whether or not its sender lives.
 *
 * The pool's lock guards all of it, and the kernel's writes to the boards.
 */
#ifndef MPOOL_CHANNEL_H
#define MPOOL_CHANNEL_H

#include <linux/llist.h>

#include <mempool/channel.h>

#include "blocks.h"

/* As an index: whether a member receives. */
enum mpool_role {
	MPOOL_SENDER,
	MPOOL_RECEIVER,
	MPOOL_ROLES
};

/**
 * struct mpool_area - kernel pages that members map
 * @ref: its member or lane, and each mapping
 * @space: whose metadata it is
 * @payer: whose limit it counts against, or NULL
 * @size: whole pages
 * @in_dead: in the list of those that wait to be freed
 * @bytes: the kernel's address, which the other three view by type
 * @board: see @bytes
 * @ring: see @bytes
 * @marks: see @bytes
 */
struct mpool_area {
	struct kref ref;
	struct mpool_space *space;
	struct mpool_user *payer;
	size_t size;
	struct llist_node in_dead;
	union {
		void *bytes;
		struct mempool_board *board;
		struct mempool_ring *ring;
		struct mempool_marks *marks;
	};
};

/* A client that the maker has invited, in these roles. */
struct mpool_guest {
	u64 client;
	u32 flags;
};

/**
 * struct mpool_channel - a name, and the members that have joined it
 * @id: in &mpool_channels.by_id
 * @name: in &mpool_channels.by_name, while a member is open
 * @members: by id
 * @nr_members: their number
 * @open: those that are not closed, by role
 * @last_number: the last that a member got
 * @maker: the client that made it
 * @uid: its owner
 * @mode: permission bits
 * @flags: the INVITE flags of &enum mempool_channel_flags
 * @guests: with an INVITE flag, %MEMPOOL_MAX_GUESTS of them; never mapped
 * @sent: by senders that are gone
 * @dropped: in lanes that are gone
 */
struct mpool_channel {
	struct mpool_key id;
	struct mpool_name name;
	struct rb_root members;
	u32 nr_members;
	u32 open[MPOOL_ROLES];
	u32 last_number;
	u64 maker;
	kuid_t uid;
	u32 mode;
	u32 flags;
	struct mpool_area *guests;
	u64 sent;
	u64 dropped;
};

/**
 * struct mpool_member - a sender or a receiver
 * @ref: its channel, its descriptors, and calls in progress
 * @pool: the pool
 * @id: in &mpool_channels.members
 * @in_channel: in &mpool_channel.members
 * @in_client: in &mpool_client.members, until it leaves
 * @channel: its channel, or NULL once it is gone from there
 * @client: the client that joined, or NULL once it has left
 * @client_id: that client's
 * @number: names its areas
 * @flags: &enum mempool_channel_flags
 * @depth: a receiver's
 * @lanes: by the id of the peer
 * @wait: woken when it may be able to go on, or its peers change
 * @board: what the kernel says of it
 * @had_sender: a receiver has yet to be told that its last sender has closed
 * @received: by a receiver, in lanes that are gone
 * @dropped: the same
 * @ring: a sender's
 * @trays: a sender's, by index
 * @nr_trays: those, and the ones that are being committed
 * @whose_room: from mpool_whose_room(), when a tray last found no room
 * @allocs: what a sender's counters last added to the pool's
 * @frees: the same
 */
struct mpool_member {
	struct kref ref;
	struct mpool_pool *pool;
	struct mpool_key id;
	struct mpool_key in_channel;
	struct list_head in_client;
	struct mpool_channel *channel;
	struct mpool_client *client;
	u64 client_id;
	u32 number;
	u32 flags;
	u32 depth;
	struct list_head lanes;
	wait_queue_head_t wait;
	struct mpool_area *board;

	bool had_sender;
	u64 received;
	u64 dropped;

	struct mpool_area *ring;
	struct rb_root trays;
	u32 nr_trays;
	u64 whose_room;
	u64 allocs;
	u64 frees;
};

/**
 * struct mpool_lane - a pair of a sender and a receiver
 * @link: in each one's &mpool_member.lanes, by role
 * @end: the two, by role
 * @marks: what the receiver says
 * @start: the number of the first message for it
 */
struct mpool_lane {
	struct list_head link[MPOOL_ROLES];
	struct mpool_member *end[MPOOL_ROLES];
	struct mpool_area *marks;
	u64 start;
};

/**
 * struct mpool_tray - equal slots that one sender lends
 * @extent: its range
 * @index: in &mpool_member.trays, and on the sender's board
 * @sender: whose it is; NULL while it is being committed or freed
 * @owner: whose quota it counts against, and who may write; NULL once the
 *	sender has left
 * @slot_size: bytes in a slot
 * @slots: their number; 0 when @sender is NULL
 * @users: calls that have let go of the pool's lock and need it to stay
 * @live: a bit for each slot that is unsent, waits or is held, as last counted
 */
struct mpool_tray {
	struct mpool_extent extent;
	struct mpool_key index;
	struct mpool_member *sender;
	struct mpool_client *owner;
	u64 slot_size;
	u32 slots;
	u32 users;
	u64 live;
};

/* area.c */
struct mpool_area *mpool_area_create(struct mpool_client *client, size_t size);
void mpool_areas_exit(void);
void mpool_area_put(struct mpool_area *area);
int mpool_area_map(struct mpool_area *area, struct vm_area_struct *vma);

/* lane.c */
void mpool_lanes_changed(struct mpool_member *member);
void mpool_set_status(struct mpool_member *sender, u64 flags);
struct mempool_window mpool_window(const struct mpool_member *sender);
u64 mpool_lane_waiting(const struct mpool_lane *lane,
		       struct mempool_window window);
u64 mpool_lane_received(const struct mpool_lane *lane);
u64 mpool_lane_dropped(const struct mpool_lane *lane);
bool mpool_lane_is_spent(const struct mpool_lane *lane);
u64 mpool_sender_waiting(const struct mpool_member *sender,
			 struct mempool_window window);
u64 mpool_live_slots(const struct mpool_tray *tray);
void mpool_mark_live_slots(struct mpool_member *sender);
u64 mpool_slots_held_by(const struct mpool_tray *tray,
			const struct mpool_client *client);
bool mpool_tray_admits(const struct mpool_tray *tray,
		       const struct mpool_client *client);
__poll_t mpool_member_poll(struct mpool_member *member);
int mpool_member_wait(struct mpool_member *member,
		      const struct mempool_ioc_wait *arg);
struct mpool_lane *mpool_lane_find(const struct mpool_member *member,
				   u64 number);
u32 mpool_member_lanes(struct mpool_member *member, u64 after,
		       struct mempool_lane *entries, u32 room);
struct mpool_area *mpool_member_area(struct mpool_member *member, u32 number,
				     u32 kind, bool *writable);

/* tray.c */
int mpool_tray_create_relock(struct mpool_member *sender,
			     struct mempool_ioc_tray *arg);
void mpool_trays_count_locked(struct mpool_member *sender);
bool mpool_trays_shed_relock(struct mpool_member *sender);
void mpool_trays_revoke_relock(struct mpool_member *sender,
			       struct mpool_client *client);

/* member.c */
struct mpool_member *mpool_member_get(struct mpool_client *client, u64 id);
void mpool_member_put(struct mpool_member *member);
void mpool_lane_delete(struct mpool_pool *pool, struct mpool_lane *lane);
void mpool_channel_delete(struct mpool_pool *pool,
			  struct mpool_channel *channel);
void mpool_member_leave(struct mpool_member *member, bool linger);
void mpool_members_end_relock(struct mpool_client *client);
int mpool_member_notify(struct mpool_member *member, u64 number, u32 flags);
void mpool_drop_latest_relock(struct mpool_pool *pool, u64 channel);
bool mpool_channels_give_way_relock(struct mpool_pool *pool, u64 client);
void mpool_channels_sync_relock(struct mpool_pool *pool, u64 client);

/* channel.c */
struct mpool_member *mpool_channel_join(struct mpool_client *client,
					struct mempool_ioc_join *arg);
int mpool_channel_invite(struct mpool_member *maker, u64 client, u32 flags);

/* room.c */
int mpool_alloc_tray(struct mpool_client *client, struct mpool_member *sender,
		     struct mempool_ioc_tray *arg);
void mpool_alloc_tray_undo(struct mpool_member *sender);

static inline enum mpool_role mpool_role_of(u32 flags)
{
	return flags & MEMPOOL_CHANNEL_RECEIVE ? MPOOL_RECEIVER : MPOOL_SENDER;
}

/* Changes whenever memory may have become free, and is not 0. */
static inline u64 mpool_room_ticket(const struct mpool_pool *pool)
{
	return READ_ONCE(pool->space.room) + 1;
}

static inline bool mpool_is_sender(const struct mpool_member *member)
{
	return member->flags & MEMPOOL_CHANNEL_SEND;
}

static inline bool mpool_is_closed(const struct mpool_member *member)
{
	return member->flags & MEMPOOL_CHANNEL_CLOSED;
}

static inline struct mpool_member *mpool_peer(const struct mpool_lane *lane,
					      const struct mpool_member *member)
{
	return lane->end[lane->end[MPOOL_SENDER] == member];
}

/* The lane whose link for @member is @link. */
static inline struct mpool_lane *
mpool_lane_of(struct list_head *link, const struct mpool_member *member)
{
	return container_of(link - mpool_role_of(member->flags),
			    struct mpool_lane, link[0]);
}

#define mpool_for_each_lane(lane, member)                 \
	for (struct list_head *at = (member)->lanes.next; \
	     at != &(member)->lanes &&                    \
	     ((lane) = mpool_lane_of(at, member), true);  \
	     at = at->next)

/* The first of the channel's members whose id is above @id, or NULL. */
static inline struct mpool_member *
mpool_member_after(const struct mpool_channel *channel, u64 id)
{
	return mpool_entry(mpool_key_after(&channel->members, id),
			   struct mpool_member, in_channel);
}

#define mpool_for_each_member(member, channel)                    \
	for ((member) = mpool_member_after(channel, 0); (member); \
	     (member) = mpool_member_after(channel, (member)->id.value))

/* The sender's first tray whose index is at least @index, or NULL. */
static inline struct mpool_tray *
mpool_tray_from(const struct mpool_member *sender, u64 index)
{
	return mpool_entry(mpool_key_from(&sender->trays, index),
			   struct mpool_tray, index);
}

#define mpool_for_each_tray(tray, sender)                 \
	for ((tray) = mpool_tray_from(sender, 0); (tray); \
	     (tray) = mpool_tray_from(sender, (tray)->index.value + 1))

static inline u64 mpool_tray_size(const struct mpool_space *space,
				  const struct mempool_ioc_tray *arg)
{
	return mpool_space_round(space, round_up(arg->slot_size * arg->slots,
						 MEMPOOL_RUN_ALIGN));
}

/* A bit for each of its slots. */
static inline u64 mpool_tray_mask(const struct mpool_tray *tray)
{
	return tray->slots ? GENMASK_ULL(tray->slots - 1, 0) : 0;
}

#endif /* MPOOL_CHANNEL_H */
