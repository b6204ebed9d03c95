// SPDX-License-Identifier: MIT
/* Receiving: the lanes take turns, and each entry is checked against the board. */
#include "channels.h"

/* So that a sender's garbage cannot keep a call from ending. */
#define MAX_DROPS MEMPOOL_RING_ENTRIES
/* Idle lanes that a message is worth looking at. */
#define LOOKS_PER_MESSAGE 4

enum outcome {
	NOTHING,
	RECEIVED,
	DROPPED,
	FAILED
};

/* Which messages can still wait, after reading the sender's @status. */
static inline struct mempool_window window_of(const struct link *link,
					      uint64_t status)
{
	const struct mempool_window *window = status & MEMPOOL_STATUS_CLOSED ?
						      &link->board->last :
						      &link->ring->window;

	return (struct mempool_window){ load_fenced(&window->head),
					load_fenced(&window->floor) };
}

/* The number of the first message that waits, or of the next to be sent. */
static uint64_t first_waiting(const struct mempool_channel *channel,
			      const struct link *link,
			      struct mempool_window window, uint64_t tail)
{
	uint64_t waiting = distance(tail, window.head, link->lane.depth);

	if ((int64_t)(window.head - tail) <= 0)
		return tail;
	if (channel->flags & MEMPOOL_CHANNEL_LATEST)
		waiting = distance(window.floor, window.head, waiting);
	return window.head - waiting;
}

/* Pass over the messages from @tail up to @to. */
static __attribute__((noinline)) enum outcome
drop(struct mempool_channel *channel, struct link *link, uint64_t tail,
     uint64_t to)
{
	struct mempool_marks *marks = link->marks;

	store(&marks->dropped, load(&marks->dropped) + to - tail);
	store_fenced(&marks->tail, to);
	notify(channel, link->lane.number,
	       load_fenced(&link->board->status) &
		       (MEMPOOL_TELL_RECEIVE | MEMPOOL_TELL_FREE));
	return DROPPED;
}

/* With the slot marked as held: whether the message had been dropped by then. */
static bool came_too_late(const struct mempool_channel *channel,
			  const struct link *link, uint64_t number,
			  uint64_t status)
{
	struct mempool_window window = window_of(link, status);

	if ((status & MEMPOOL_STATUS_CLOSED) &&
	    (int64_t)(window.head - number) <= 0)
		return true;
	return first_waiting(channel, link, window, number) != number;
}

static ALWAYS_INLINE enum outcome claim(struct mempool_channel *channel,
					struct link *link, uint64_t number,
					uint64_t word,
					struct mempool_message *message)
{
	unsigned int index = MEMPOOL_WORD_TRAY(word),
		     slot = MEMPOOL_WORD_SLOT(word);
	uint64_t tag =
		load(&link->ring->entries[number % MEMPOOL_RING_ENTRIES].tag);
	uint64_t bit = 1ULL << slot, before, status, shape;
	const struct mempool_tray *tray;
	__u64 *held;

	if (unlikely(index >= MEMPOOL_MAX_TRAYS))
		return drop(channel, link, number, number + 1);
	held = &link->marks->held[index];
	before = load(held);
	if (unlikely(before & bit))
		return drop(channel, link, number, number + 1);
	if (reserve_loan(&channel->loans))
		return FAILED;

	store(held, before | bit);
	store_fenced(&link->marks->tail, number + 1);
	status = load_fenced(&link->board->status);
	tray = &link->board->trays[index];
	shape = tray_shape(channel, tray, link->lane.number);
	if (unlikely(slot >= MEMPOOL_SHAPE_SLOTS(shape) ||
		     MEMPOOL_WORD_LENGTH(word) >
			     MEMPOOL_SHAPE_SLOT_SIZE(shape)) ||
	    (unlikely((channel->flags & MEMPOOL_CHANNEL_LATEST) ||
		      (status & MEMPOOL_STATUS_CLOSED)) &&
	     came_too_late(channel, link, number, status))) {
		store(held, before);
		return drop(channel, link, number, number + 1);
	}

	*message = (struct mempool_message){
		.block = channel->pool->base + load(&tray->offset) +
			 slot * MEMPOOL_SHAPE_SLOT_SIZE(shape),
		.size = MEMPOOL_WORD_LENGTH(word),
		.client = link->lane.client,
		.tag = tag,
		.state = MEMPOOL_BLOCK_USED | MEMPOOL_BLOCK_HELD |
			 MEMPOOL_BLOCK_CHANNEL,
	};
	add_loan(&channel->loans,
		 (struct loan){ message->block, held, link->board,
				link->lane.number, index, slot });
	notify(channel, link->lane.number, status & MEMPOOL_TELL_RECEIVE);
	return RECEIVED;
}

static ALWAYS_INLINE enum outcome take(struct mempool_channel *channel,
				       struct link *link,
				       struct mempool_message *message)
{
	bool closed = link->lane.flags & MEMPOOL_CHANNEL_CLOSED;
	uint64_t tail = load(&link->marks->tail), first, word;
	struct mempool_window window;

	if (unlikely(closed || (channel->flags & MEMPOOL_CHANNEL_LATEST))) {
		window = window_of(link, load_acquire(&link->board->status));
		first = first_waiting(channel, link, window, tail);
		if (first != tail)
			drop(channel, link, tail, first);
		tail = first;
		if (closed && (int64_t)(window.head - tail) <= 0)
			return NOTHING;
	}
	word = load_acquire(
		&link->ring->entries[tail % MEMPOOL_RING_ENTRIES].word);
	if (MEMPOOL_WORD_LAP(word) == MEMPOOL_LAP(tail))
		return claim(channel, link, tail, word, message);
	return closed ? drop(channel, link, tail, tail + 1) : NOTHING;
}

/*
 * Each lane gets one message in its turn. One that had to be found among many
 * idle ones gets a few, so that looking costs the same however many there are.
 */
static ALWAYS_INLINE enum outcome take_in_turn(struct mempool_channel *channel,
					       struct mempool_message *message)
{
	unsigned int turn = channel->turn, idle = 0, drops = 0;
	enum outcome outcome;

	for (; idle < channel->nr_links && drops < MAX_DROPS; turn++) {
		if (turn >= channel->nr_links)
			turn = 0;
		outcome = take(channel, &channel->links[turn], message);
		if (outcome == NOTHING) {
			idle++;
		} else if (outcome == DROPPED) {
			idle = 0;
			drops++;
		} else {
			if (idle || !channel->stay)
				channel->stay = idle / LOOKS_PER_MESSAGE;
			else
				channel->stay--;
			channel->turn = turn + !channel->stay;
			return outcome;
		}
	}
	return NOTHING;
}

/* Set errno: EPIPE, once, when the last sender has gone, and otherwise EAGAIN. */
static void explain_silence(struct mempool_channel *channel)
{
	struct waiting at_once = { 0 };

	if (channel->may_have_ended &&
	    mempool__sleep(channel, &at_once, MEMPOOL_WAIT_READY, 0))
		channel->may_have_ended = false;
	else
		errno = EAGAIN;
}

/* Returns 0, or -1 with errno, which is EAGAIN if there is no message. */
static ALWAYS_INLINE int try_receive(struct mempool_channel *channel,
				     struct mempool_message *message)
{
	bool locked = lock_channel(channel);
	enum outcome outcome = FAILED;

	if (likely(!sync_links(channel)))
		outcome = take_in_turn(channel, message);
	if (likely(outcome == RECEIVED))
		store(&channel->streak, load(&channel->streak) + 1);
	else if (outcome == NOTHING)
		explain_silence(channel);
	unlock_channel(channel, locked);
	return outcome == RECEIVED ? 0 : -1;
}

static __attribute__((noinline)) int
receive_waiting(struct mempool_channel *channel,
		struct mempool_message *message, int64_t timeout_ns)
{
	struct waiting waiting = { .timeout_ns = timeout_ns };
	int result;

	do {
		if (!mempool__spin(channel, &waiting, 1) &&
		    mempool__sleep(channel, &waiting, MEMPOOL_WAIT_READY, 0))
			return -1;
		result = try_receive(channel, message);
	} while (result && errno == EAGAIN);
	end_wait(channel, &waiting);
	return result;
}

int mempool__channel_receive(struct mempool_channel *channel,
			     struct mempool_message *message,
			     int64_t timeout_ns)
{
	if (!is_open_to(channel, MEMPOOL_CHANNEL_RECEIVE))
		return -1;
	if (unlikely(timeout_ns < MEMPOOL_FOREVER))
		return fail(EINVAL);
	if (likely(!try_receive(channel, message)))
		return 0;
	if (errno != EAGAIN || !timeout_ns)
		return -1;
	return receive_waiting(channel, message, timeout_ns);
}
