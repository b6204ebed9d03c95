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
static enum outcome drop(struct mempool_channel *channel, struct link *link,
			 uint64_t tail, uint64_t to)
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

static inline const struct mempool_entry *entry_of(const struct link *link,
						   uint64_t number)
{
	return &link->ring->entries[number % MEMPOOL_RING_ENTRIES];
}

static inline uint64_t bit_of(uint64_t word)
{
	return 1ULL << MEMPOOL_WORD_SLOT(word);
}

static inline __u64 *held_of(const struct link *link, uint64_t word)
{
	return &link->marks->held[MEMPOOL_WORD_TRAY(word)];
}

static inline const struct mempool_tray *tray_of(const struct link *link,
						 uint64_t word)
{
	return &link->board->trays[MEMPOOL_WORD_TRAY(word)];
}

/* Returns false, having done nothing, if @word names no slot that could be new. */
static inline bool mark_held(struct link *link, uint64_t number, uint64_t word,
			     struct mempool_message *message)
{
	__u64 *held;

	if (unlikely(MEMPOOL_WORD_TRAY(word) >= MEMPOOL_MAX_TRAYS))
		return false;
	held = held_of(link, word);
	if (unlikely(load(held) & bit_of(word)))
		return false;
	message->tag = load(&entry_of(link, number)->tag);
	store(held, load(held) | bit_of(word));
	store_fenced(&link->marks->tail, number + 1);
	return true;
}

static inline bool fits(uint64_t word, uint64_t shape)
{
	return MEMPOOL_WORD_SLOT(word) < MEMPOOL_SHAPE_SLOTS(shape) &&
	       MEMPOOL_WORD_LENGTH(word) <= MEMPOOL_SHAPE_SLOT_SIZE(shape);
}

static inline void deliver(struct mempool_channel *channel, struct link *link,
			   uint64_t word, uint64_t shape,
			   struct mempool_message *message)
{
	char *block = channel->pool->base + load(&tray_of(link, word)->offset) +
		      MEMPOOL_WORD_SLOT(word) * MEMPOOL_SHAPE_SLOT_SIZE(shape);

	message->block = block;
	message->size = MEMPOOL_WORD_LENGTH(word);
	message->client = link->lane.client;
	message->state = MEMPOOL_BLOCK_USED | MEMPOOL_BLOCK_HELD |
			 MEMPOOL_BLOCK_CHANNEL;
	memset(message->reserved, 0, sizeof(message->reserved));
	add_loan(&channel->loans,
		 (struct loan){ block, held_of(link, word), bit_of(word),
				.board = link->board });
	store(&channel->streak, load(&channel->streak) + 1);
}

/* The slot is marked as held. Deliver its message, or drop it. */
static enum outcome confirm(struct mempool_channel *channel, struct link *link,
			    uint64_t word, struct mempool_message *message)
{
	uint64_t number = load(&link->marks->tail) - 1;
	uint64_t status = load_fenced(&link->board->status);
	uint64_t shape = mempool__settled_shape(
		channel, &tray_of(link, word)->shape, link->lane.number);

	if (!fits(word, shape) ||
	    ((!link->plain || (status & MEMPOOL_STATUS_CLOSED)) &&
	     came_too_late(channel, link, number, status))) {
		store(held_of(link, word),
		      load(held_of(link, word)) & ~bit_of(word));
		return drop(channel, link, number, number + 1);
	}
	deliver(channel, link, word, shape, message);
	notify(channel, link->lane.number, status & MEMPOOL_TELL_RECEIVE);
	return RECEIVED;
}

static enum outcome take(struct mempool_channel *channel, struct link *link,
			 struct mempool_message *message)
{
	bool closed = link->lane.flags & MEMPOOL_CHANNEL_CLOSED;
	uint64_t tail = load(&link->marks->tail), first, word;
	struct mempool_window window;

	if (!link->plain) {
		window = window_of(link, load_acquire(&link->board->status));
		first = first_waiting(channel, link, window, tail);
		if (first != tail)
			drop(channel, link, tail, first);
		tail = first;
		if (closed && (int64_t)(window.head - tail) <= 0)
			return NOTHING;
	}
	word = load_acquire(&entry_of(link, tail)->word);
	if (MEMPOOL_WORD_LAP(word) != MEMPOOL_LAP(tail))
		return closed ? drop(channel, link, tail, tail + 1) : NOTHING;
	if (reserve_loan(&channel->loans))
		return FAILED;
	if (!mark_held(link, tail, word, message))
		return drop(channel, link, tail, tail + 1);
	return confirm(channel, link, word, message);
}

static inline void end_turn(struct mempool_channel *channel, struct link *link)
{
	if (channel->stay)
		channel->stay--;
	else
		channel->turn = link->next;
}

/*
 * Each lane gets one message in its turn. One that had to be found among many
 * idle ones gets a few, so that looking costs the same however many there are.
 */
static enum outcome take_in_turn(struct mempool_channel *channel,
				 struct mempool_message *message)
{
	unsigned int idle = 0, drops = 0;
	struct link *link = channel->turn;
	enum outcome outcome;

	for (; idle < channel->nr_links && drops < MAX_DROPS;
	     link = link->next) {
		outcome = take(channel, link, message);
		if (outcome == NOTHING) {
			idle++;
		} else if (outcome == DROPPED) {
			idle = 0;
			drops++;
		} else {
			if (link != channel->turn)
				channel->stay = idle / LOOKS_PER_MESSAGE;
			channel->turn = link;
			end_turn(channel, link);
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
static int try_receive(struct mempool_channel *channel,
		       struct mempool_message *message)
{
	bool locked = lock_channel(channel);
	enum outcome outcome =
		sync_links(channel) ? FAILED : take_in_turn(channel, message);

	if (outcome == NOTHING)
		explain_silence(channel);
	unlock_channel(channel, locked);
	return outcome == RECEIVED ? 0 : -1;
}

static NOINLINE int receive_slow(struct mempool_channel *channel,
				 struct mempool_message *message,
				 int64_t timeout_ns)
{
	struct waiting waiting = { .timeout_ns = timeout_ns };
	int result;

	if (!is_open_to(channel, MEMPOOL_CHANNEL_RECEIVE))
		return -1;
	if (timeout_ns < MEMPOOL_FOREVER)
		return fail(EINVAL);
	while ((result = try_receive(channel, message)) && errno == EAGAIN &&
	       timeout_ns)
		if (!mempool__spin(channel, &waiting, 1) &&
		    mempool__sleep(channel, &waiting, MEMPOOL_WAIT_READY, 0))
			return -1;
	end_wait(channel, &waiting);
	if (!result && is_watched_member(channel))
		mempool__watch_message(channel->pool, message->block,
				       message->size, message->size);
	return result;
}

static NOINLINE int receive_marked(struct mempool_channel *channel,
				   struct mempool_message *message,
				   int64_t timeout_ns, uint64_t word)
{
	struct link *link = channel->turn;

	end_turn(channel, link);
	if (confirm(channel, link, word, message) == RECEIVED)
		return 0;
	return receive_slow(channel, message, timeout_ns);
}

int mempool__channel_receive(struct mempool_channel *channel,
			     struct mempool_message *message,
			     int64_t timeout_ns)
{
	uint64_t tail, word, status, shape;
	struct link *link;

	if (unlikely(!is_single_threaded() ||
		     channel->role != MEMPOOL_CHANNEL_RECEIVE ||
		     timeout_ns < MEMPOOL_FOREVER ||
		     channel->loans.last.block || !links_are_current(channel)))
		return receive_slow(channel, message, timeout_ns);
	link = channel->turn;
	if (unlikely(!link || !link->plain))
		return receive_slow(channel, message, timeout_ns);
	tail = load(&link->marks->tail);
	word = load_acquire(&entry_of(link, tail)->word);
	if (unlikely(MEMPOOL_WORD_LAP(word) != MEMPOOL_LAP(tail) ||
		     !mark_held(link, tail, word, message)))
		return receive_slow(channel, message, timeout_ns);

	status = load_fenced(&link->board->status);
	shape = load_fenced(&tray_of(link, word)->shape);
	if (unlikely(
		    (status & (MEMPOOL_TELL_RECEIVE | MEMPOOL_STATUS_CLOSED)) ||
		    (shape & MEMPOOL_SHAPE_IN_DOUBT) || !fits(word, shape)))
		return receive_marked(channel, message, timeout_ns, word);
	deliver(channel, link, word, shape, message);
	end_turn(channel, link);
	return 0;
}
