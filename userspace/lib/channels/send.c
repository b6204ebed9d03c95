// SPDX-License-Identifier: MIT
/* Sending: one entry in the ring delivers a message to every lane. */
#include "channels.h"

/* A sender that finds a queue full looks again after a few messages' time. */
#define PAUSES_WHEN_FULL 16

/* The status has changed, or a peer waits. Returns the receivers of @number. */
static NOINLINE int after_send(struct mempool_channel *channel, uint64_t number,
			       uint64_t status)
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

/* The caller has forgotten the @loan, and has seen that no lane is full. */
static ALWAYS_INLINE int publish(struct mempool_channel *channel,
				 const struct loan *loan, size_t length,
				 uint64_t tag)
{
	struct sender *sender = channel->sender;
	struct mempool_ring *ring = sender->ring;
	uint64_t number = sender->head++, status;
	struct mempool_entry *entry =
		&ring->entries[number % MEMPOOL_RING_ENTRIES];
	uint64_t slot = loan->longest % MEMPOOL_WORD(0, 0, 1);

	store(&entry->tag, tag);
	store_release(&entry->word,
		      slot + MEMPOOL_WORD(0, 0, length) + MEMPOOL_LAP(number));
	store_release(loan->word, load(loan->word) & ~loan->bit);
	store(&channel->streak, load(&channel->streak) + 1);
	store_fenced(&ring->window.head, number + 1);
	status = load_fenced(&channel->board->status);
	if (likely((status & ~(uint64_t)MEMPOOL_TELL_RECEIVE) ==
		   channel->version))
		return sender->receivers;
	return after_send(channel, number, status);
}

/* Send @loan, but leave it with the caller, and its unsent bit set. */
static int share_locked(struct mempool_channel *channel, struct loan loan,
			size_t length, uint64_t tag)
{
	/* Out of the place where the short way would send it again. */
	if (reserve_loan(&channel->loans))
		return -1;
	tray_of_loan(channel->sender, &loan)->shared |= loan.bit;
	loan.bit = 0;
	return publish(channel, &loan, length, tag);
}

/* Returns the receivers, or -1 with errno, which is EAGAIN for a full queue. */
static int send_locked(struct mempool_channel *channel, void *block,
		       size_t length, uint64_t tag, bool share)
{
	struct loan *found = find_loan(&channel->loans, block), loan;
	struct sender *sender = channel->sender;

	if (!found || (tray_of_loan(sender, found)->shared & found->bit))
		return fail(EXDEV);
	if (length > MEMPOOL_WORD_LENGTH(found->longest))
		return fail(EMSGSIZE);
	if (sync_links(channel))
		return -1;
	if (sender->head == sender->limit)
		mempool__read_tails(channel);
	if (sender->head == sender->limit)
		return fail(EAGAIN);
	if (share)
		return share_locked(channel, *found, length, tag);
	loan = *found;
	remove_loan(&channel->loans, found);
	return publish(channel, &loan, length, tag);
}

static NOINLINE int send_slow(struct mempool_channel *channel, void *block,
			      size_t length, uint64_t tag, int64_t timeout_ns,
			      bool share)
{
	struct waiting waiting = { .timeout_ns = timeout_ns };
	bool locked;
	int result;

	if (!is_open_to(channel, MEMPOOL_CHANNEL_SEND))
		return -1;
	if (!block || timeout_ns < MEMPOOL_FOREVER)
		return fail(EINVAL);
	for (;;) {
		locked = lock_channel(channel);
		result = send_locked(channel, block, length, tag, share);
		unlock_channel(channel, locked);
		if (result >= 0 || errno != EAGAIN || !timeout_ns)
			break;
		if (!mempool__spin(channel, &waiting, PAUSES_WHEN_FULL) &&
		    mempool__sleep(channel, &waiting, MEMPOOL_WAIT_READY, 0))
			return -1;
	}
	end_wait(channel, &waiting);
	if (result >= 0 && !share && is_watched_member(channel))
		mempool__unwatch_message(block);
	return result;
}

int mempool__channel_send(struct mempool_channel *channel, void *block,
			  size_t length, uint64_t tag, int64_t timeout_ns)
{
	struct loan *loan = &channel->loans.last;

	if (unlikely(!is_single_threaded() ||
		     channel->role != MEMPOOL_CHANNEL_SEND ||
		     timeout_ns < MEMPOOL_FOREVER || !block ||
		     loan->block != block ||
		     length > MEMPOOL_WORD_LENGTH(loan->longest) ||
		     !links_are_current(channel) ||
		     channel->sender->head == channel->sender->limit))
		return send_slow(channel, block, length, tag, timeout_ns,
				 false);
	store(&loan->block, NULL);
	return publish(channel, loan, length, tag);
}

int mempool__channel_share(struct mempool_channel *channel, void *block,
			   size_t length, uint64_t tag, int64_t timeout_ns)
{
	return send_slow(channel, block, length, tag, timeout_ns, true);
}
