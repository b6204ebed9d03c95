// SPDX-License-Identifier: MIT
/* Sending: one entry in the ring delivers a message to every lane. */
#include "channels.h"

/* A sender that finds a queue full looks again after a few messages' time. */
#define PAUSES_WHEN_FULL 16

/* The status has changed, or a peer waits. Returns the receivers of @number. */
static __attribute__((noinline)) int
after_send(struct mempool_channel *channel, uint64_t number, uint64_t status)
{
	struct sender *sender = channel->sender;
	const struct mempool_lane *lane;
	int reached = sender->receivers;
	uint64_t newest = 0;

	/* The message may have pushed another out of a LATEST lane. */
	notify(channel, channel->number,
	       status & (MEMPOOL_TELL_SEND |
			 (sender->has_latest ? MEMPOOL_TELL_FREE : 0)));
	if ((status & MEMPOOL_STATUS_VERSION) == channel->version)
		return reached;
	if (channel->nr_links)
		newest = channel->links[channel->nr_links - 1].lane.member;
	/* It is sent whether or not this works; the next call tries again. */
	mempool__relink(channel);
	for (unsigned int i = 0; i < channel->nr_links; i++) {
		lane = &channel->links[i].lane;
		reached += lane->member > newest && lane->start <= number;
	}
	return reached;
}

static inline int publish(struct mempool_channel *channel, struct loan *loan,
			  size_t length, uint64_t tag)
{
	struct sender *sender = channel->sender;
	struct mempool_ring *ring = sender->ring;
	uint64_t number = sender->head++, status;
	struct mempool_entry *entry =
		&ring->entries[number % MEMPOOL_RING_ENTRIES];

	store(&entry->tag, tag);
	store_release(&entry->word,
		      MEMPOOL_WORD(number, loan->tray, loan->slot, length));
	store_release(loan->word, load(loan->word) & ~(1ULL << loan->slot));
	remove_loan(&channel->loans, loan);
	store(&channel->streak, load(&channel->streak) + 1);
	store_fenced(&ring->window.head, number + 1);
	status = load_fenced(&channel->board->status);
	if (likely((status & ~(uint64_t)MEMPOOL_TELL_RECEIVE) ==
		   channel->version))
		return sender->receivers;
	return after_send(channel, number, status);
}

/* Returns the receivers, or -1 with errno, which is EAGAIN for a full queue. */
static ALWAYS_INLINE int try_send(struct mempool_channel *channel, void *block,
				  size_t length, uint64_t tag)
{
	struct sender *sender = channel->sender;
	bool locked = lock_channel(channel);
	struct loan *loan = find_loan(&channel->loans, block);
	int result = -1;

	if (unlikely(!loan)) {
		errno = EXDEV;
	} else if (unlikely(length > sender->trays[loan->tray].slot_size)) {
		errno = EMSGSIZE;
	} else if (likely(!sync_links(channel))) {
		if (unlikely(sender->head == sender->limit))
			mempool__read_tails(channel);
		result = likely(sender->head != sender->limit) ?
				 publish(channel, loan, length, tag) :
				 fail(EAGAIN);
	}
	unlock_channel(channel, locked);
	return result;
}

static __attribute__((noinline)) int
send_waiting(struct mempool_channel *channel, void *block, size_t length,
	     uint64_t tag, int64_t timeout_ns)
{
	struct waiting waiting = { .timeout_ns = timeout_ns };
	int result;

	do {
		if (!mempool__spin(channel, &waiting, PAUSES_WHEN_FULL) &&
		    mempool__sleep(channel, &waiting, MEMPOOL_WAIT_READY, 0))
			return -1;
		result = try_send(channel, block, length, tag);
	} while (result < 0 && errno == EAGAIN);
	end_wait(channel, &waiting);
	return result;
}

int mempool__channel_send(struct mempool_channel *channel, void *block,
			  size_t length, uint64_t tag, int64_t timeout_ns)
{
	int result;

	if (!is_open_to(channel, MEMPOOL_CHANNEL_SEND))
		return -1;
	if (unlikely(!block || timeout_ns < MEMPOOL_FOREVER))
		return fail(EINVAL);
	result = try_send(channel, block, length, tag);
	if (likely(result >= 0) || errno != EAGAIN || !timeout_ns)
		return result;
	return send_waiting(channel, block, length, tag, timeout_ns);
}
