// SPDX-License-Identifier: GPL-2.0-only
/*
 * Reading what a channel's members have written: which messages wait, which
 * slots are lent, and who can go on. Any of it may be a lie, so each value is
 * read once and brought into range. A lie changes only the answers about the
 * liar's own lanes.
 *
 * "The protocol" in <mempool/channel.h> has the members' side of each barrier.
 * What does not take the pool's lock needs it.
 */
#include "channel.h"
#include "wait.h"

/* Tell a member to list its lanes again. */
void mpool_lanes_changed(struct mpool_member *member)
{
	struct mempool_board *board = member->board->board;

	WRITE_ONCE(board->status, board->status + ~MEMPOOL_STATUS_VERSION + 1);
	wake_up_all(&member->wait);
}

/* Set flags of &enum mempool_status. */
void mpool_set_status(struct mpool_member *sender, u64 flags)
{
	struct mempool_board *board = sender->board->board;

	/* A needless store would take the line from every member. */
	if (flags & ~board->status)
		/* Pairs with a member's read of the status, before the board's. */
		smp_store_release(&board->status, board->status | flags);
	/* Pairs with the fence before that read: one side sees the other. */
	smp_mb();
}

static bool is_sent(const struct mpool_member *sender, u64 number, u64 *word)
{
	struct mempool_entry *entries = sender->ring->ring->entries;

	*word = READ_ONCE(entries[number % MEMPOOL_RING_ENTRIES].word);
	return MEMPOOL_WORD_LAP(*word) == MEMPOOL_LAP(number);
}

struct mempool_window mpool_window(const struct mpool_member *sender)
{
	struct mempool_window *said = &sender->ring->ring->window, window;
	u64 word;

	if (mpool_is_closed(sender))
		return sender->board->board->last;
	/* Pairs with the sender's release of the head, after the entry. */
	window.head = smp_load_acquire(&said->head);
	window.floor = READ_ONCE(said->floor);
	/* It may have stopped, or died, between the two. */
	window.head += is_sent(sender, window.head, &word);
	return window;
}

static u64 distance(u64 from, u64 to, u64 most)
{
	return clamp_t(s64, to - from, 0, most);
}

static u64 lane_tail(const struct mpool_lane *lane)
{
	/* Pairs with the receiver's release of the tail, after its held bit. */
	return smp_load_acquire(&lane->marks->marks->tail);
}

static u64 waiting_from(const struct mpool_lane *lane,
			struct mempool_window window, u64 tail)
{
	const struct mpool_member *receiver = lane->end[MPOOL_RECEIVER];
	u64 waiting = distance(tail, window.head, receiver->depth);

	if (receiver->flags & MEMPOOL_CHANNEL_LATEST)
		return distance(window.floor, window.head, waiting);
	return waiting;
}

/* How many of the messages before @window's head wait in @lane. */
u64 mpool_lane_waiting(const struct mpool_lane *lane,
		       struct mempool_window window)
{
	if (mpool_is_closed(lane->end[MPOOL_RECEIVER]))
		return 0;
	return waiting_from(lane, window, lane_tail(lane));
}

/* The most that wait in any of @sender's lanes. */
u64 mpool_sender_waiting(const struct mpool_member *sender,
			 struct mempool_window window)
{
	struct mpool_lane *lane;
	u64 most = 0;

	mpool_for_each_lane(lane, sender)
		most = max(most, mpool_lane_waiting(lane, window));
	return most;
}

u64 mpool_lane_received(const struct mpool_lane *lane)
{
	u64 passed = distance(lane->start, lane_tail(lane), S64_MAX);

	return passed - min(passed, READ_ONCE(lane->marks->marks->dropped));
}

/* Those that the receiver has passed over, and those that it is going to. */
u64 mpool_lane_dropped(const struct mpool_lane *lane)
{
	u64 dropped = READ_ONCE(lane->marks->marks->dropped), tail;
	struct mempool_window window;

	if (mpool_is_closed(lane->end[MPOOL_RECEIVER]))
		return dropped;
	window = mpool_window(lane->end[MPOOL_SENDER]);
	tail = lane_tail(lane);
	return dropped + distance(tail, window.head, S64_MAX) -
	       waiting_from(lane, window, tail);
}

static u64 held_slots(const struct mpool_lane *lane,
		      const struct mpool_tray *tray)
{
	/* Pairs with the receiver's release of the bit, after its last read. */
	return smp_load_acquire(&lane->marks->marks->held[tray->index.value]) &
	       mpool_tray_mask(tray);
}

static u64 unsent_slots(const struct mpool_tray *tray)
{
	__u64 *unsent = tray->sender->ring->ring->unsent;

	/* Pairs with the sender's release of the bit, after the entry. */
	return tray->owner ? smp_load_acquire(&unsent[tray->index.value]) : 0;
}

/* Whether a closed sender's lane has no more use. */
bool mpool_lane_is_spent(const struct mpool_lane *lane)
{
	const struct mpool_member *sender = lane->end[MPOOL_SENDER];
	const struct mpool_tray *tray;

	if (mpool_lane_waiting(lane, mpool_window(sender)))
		return false;
	mpool_for_each_tray(tray, sender)
		if (held_slots(lane, tray))
			return false;
	return true;
}

/*
 * A slot goes from unsent to waiting to held, and is marked in each new place
 * before it leaves the old. Looking in the same order therefore misses none.
 */
u64 mpool_live_slots(const struct mpool_tray *tray)
{
	const struct mpool_member *sender = tray->sender;
	u64 live = unsent_slots(tray), waiting, word;
	struct mempool_window window = mpool_window(sender);
	struct mpool_lane *lane;

	for (waiting = mpool_sender_waiting(sender, window); waiting; waiting--)
		if (is_sent(sender, window.head - waiting, &word) &&
		    MEMPOOL_WORD_TRAY(word) == tray->index.value)
			live |= BIT_ULL(MEMPOOL_WORD_SLOT(word));
	mpool_for_each_lane(lane, sender)
		live |= held_slots(lane, tray);
	return live & mpool_tray_mask(tray);
}

/* As mpool_live_slots(), for every tray in one pass. */
void mpool_mark_live_slots(struct mpool_member *sender)
{
	struct mempool_window window;
	struct mpool_lane *lane;
	struct mpool_tray *tray;
	u64 waiting, word;

	mpool_for_each_tray(tray, sender)
		tray->live = unsent_slots(tray);
	window = mpool_window(sender);
	for (waiting = mpool_sender_waiting(sender, window); waiting;
	     waiting--) {
		if (!is_sent(sender, window.head - waiting, &word))
			continue;
		tray = mpool_tray_from(sender, MEMPOOL_WORD_TRAY(word));
		if (tray && tray->index.value == MEMPOOL_WORD_TRAY(word))
			tray->live |= BIT_ULL(MEMPOOL_WORD_SLOT(word));
	}
	mpool_for_each_tray(tray, sender) {
		mpool_for_each_lane(lane, sender)
			tray->live |= held_slots(lane, tray);
		tray->live &= mpool_tray_mask(tray);
	}
}

/* The slots that @client has to free: unsent ones, and those it has received. */
u64 mpool_slots_held_by(const struct mpool_tray *tray,
			const struct mpool_client *client)
{
	u64 held = tray->owner == client ? unsent_slots(tray) : 0;
	struct mpool_lane *lane;

	mpool_for_each_lane(lane, tray->sender)
		if (lane->end[MPOOL_RECEIVER]->client == client)
			held |= held_slots(lane, tray);
	return held;
}

/* In an isolated pool, rights go by channel. Only the owner may also write. */
bool mpool_tray_admits(const struct mpool_tray *tray,
		       const struct mpool_client *client)
{
	struct mpool_lane *lane;

	if (!tray->sender || tray->owner == client)
		return tray->sender;
	mpool_for_each_lane(lane, tray->sender)
		if (lane->end[MPOOL_RECEIVER]->client == client)
			return true;
	return false;
}

static __poll_t poll_sender(struct mpool_member *sender)
{
	struct mempool_window window;
	struct mpool_member *receiver;
	struct mpool_lane *lane;

	mpool_set_status(sender, MEMPOOL_TELL_RECEIVE);
	window = mpool_window(sender);
	mpool_for_each_lane(lane, sender) {
		receiver = lane->end[MPOOL_RECEIVER];
		if (!(receiver->flags & MEMPOOL_CHANNEL_LATEST) &&
		    mpool_lane_waiting(lane, window) == receiver->depth)
			return 0;
	}
	return EPOLLOUT | EPOLLWRNORM;
}

/* Whether the receiver would find something at its tail, if only to drop it. */
static bool has_input(const struct mpool_lane *lane)
{
	const struct mpool_member *sender = lane->end[MPOOL_SENDER];
	struct mempool_window window = mpool_window(sender);
	u64 first = lane_tail(lane), word;
	u64 waiting = waiting_from(lane, window, first);

	if (!waiting)
		return false;
	if (lane->end[MPOOL_RECEIVER]->flags & MEMPOOL_CHANNEL_LATEST)
		first = window.head - waiting;
	return mpool_is_closed(sender) || is_sent(sender, first, &word);
}

static __poll_t poll_receiver(struct mpool_member *receiver)
{
	bool input = false, has_sender = false;
	struct mpool_member *sender;
	struct mpool_lane *lane;

	mpool_for_each_lane(lane, receiver) {
		sender = lane->end[MPOOL_SENDER];
		has_sender |= !mpool_is_closed(sender);
		mpool_set_status(sender, MEMPOOL_TELL_SEND);
		input = input || has_input(lane);
	}
	if (input)
		return EPOLLIN | EPOLLRDNORM;
	if (receiver->had_sender && !has_sender)
		return EPOLLIN | EPOLLRDNORM | EPOLLHUP;
	return 0;
}

static __poll_t poll_locked(struct mpool_member *member)
{
	if (mpool_is_closed(member))
		return EPOLLERR;
	return mpool_is_sender(member) ? poll_sender(member) :
					 poll_receiver(member);
}

/*
 * This asks the peers for a wake-up even if the member is ready, since an
 * edge-triggered epoll does not look again until it gets one.
 */
__poll_t mpool_member_poll(struct mpool_member *member)
{
	__poll_t events;

	mpool_lock(member->pool);
	events = poll_locked(member);
	mpool_unlock(member->pool);
	return events;
}

/* Returns -EAGAIN for as long as the wait has to go on. */
static int wait_result(struct mpool_member *member,
		       const struct mempool_ioc_wait *arg)
{
	struct mpool_pool *pool = member->pool;
	int result = -EAGAIN;
	__poll_t events;
	u32 peers;

	mpool_lock(pool);
	if (mpool_is_closed(member)) {
		result = -ENOTCONN;
	} else if (arg->what == MEMPOOL_WAIT_MEMORY) {
		if (mpool_room_ticket(pool) != arg->value)
			result = 0;
	} else if (arg->what == MEMPOOL_WAIT_PEERS) {
		peers = member->channel->open[mpool_is_sender(member)];
		if (peers >= arg->value)
			result = peers;
	} else {
		events = poll_locked(member);
		if (events)
			result = events & EPOLLHUP ? -EPIPE : 0;
		if (result == -EPIPE)
			member->had_sender = false;
	}
	mpool_unlock(pool);
	return result;
}

/* As MEMPOOL_IOC_CHANNEL_WAIT. */
int mpool_member_wait(struct mpool_member *member,
		      const struct mempool_ioc_wait *arg)
{
	wait_queue_head_t *queue = arg->what == MEMPOOL_WAIT_MEMORY ?
					   &member->pool->space.room_wait :
					   &member->wait;
	ktime_t deadline;
	int result, err = mpool_deadline(arg->timeout_ns, &deadline);

	if (err)
		return err;
	result = wait_result(member, arg);
	if (result != -EAGAIN || !deadline)
		return result;
	if (arg->what == MEMPOOL_WAIT_MEMORY)
		mpool_want_room(member->pool, READ_ONCE(member->whose_room),
				arg->value - 1, deadline);
	err = mpool_wait(*queue, (result = wait_result(member, arg)) != -EAGAIN,
			 deadline);
	return result == -EAGAIN ? err : result;
}

/* Describe up to @room lanes whose peers have ids above @after. */
u32 mpool_member_lanes(struct mpool_member *member, u64 after,
		       struct mempool_lane *entries, u32 room)
{
	struct mpool_member *peer;
	struct mpool_lane *lane;
	u32 count = 0;

	mpool_lock(member->pool);
	mpool_for_each_lane(lane, member) {
		peer = mpool_peer(lane, member);
		if (peer->id.value <= after)
			continue;
		if (count == room)
			break;
		entries[count++] = (struct mempool_lane){
			.member = peer->id.value,
			.client = peer->client_id,
			.start = lane->start,
			.number = peer->number,
			.depth = lane->end[MPOOL_RECEIVER]->depth,
			.flags = peer->flags,
		};
	}
	mpool_unlock(member->pool);
	return count;
}

/* The lane to the peer with @number, or NULL. */
struct mpool_lane *mpool_lane_find(const struct mpool_member *member,
				   u64 number)
{
	struct mpool_lane *lane;

	mpool_for_each_lane(lane, member)
		if (mpool_peer(lane, member)->number == number)
			return lane;
	return NULL;
}

static struct mpool_area *find_area(struct mpool_member *member, u32 number,
				    u32 kind, bool *writable)
{
	struct mpool_lane *lane = mpool_lane_find(member, number);
	struct mpool_member *writer = NULL;

	if (number == member->number)
		writer = member;
	else if (lane && !mpool_is_sender(member))
		writer = lane->end[MPOOL_SENDER];

	switch (kind) {
	case MEMPOOL_AREA_BOARD:
		*writable = false;
		return writer ? writer->board : NULL;
	case MEMPOOL_AREA_RING:
		*writable = writer == member;
		return writer ? writer->ring : NULL;
	case MEMPOOL_AREA_MARKS:
		*writable = !mpool_is_sender(member);
		return lane ? lane->marks : NULL;
	}
	return NULL;
}

/**
 * mpool_member_area() - find an area that a member may map
 * @member: the member
 * @number: its own or a peer's
 * @kind: &enum mempool_area
 * @writable: set to whether it may write there
 *
 * Return: the area with a reference, or NULL.
 */
struct mpool_area *mpool_member_area(struct mpool_member *member, u32 number,
				     u32 kind, bool *writable)
{
	struct mpool_area *area;

	mpool_lock(member->pool);
	area = find_area(member, number, kind, writable);
	if (area)
		kref_get(&area->ref);
	mpool_unlock(member->pool);
	return area;
}
