// SPDX-License-Identifier: MIT
/* Freeing a block that came from a channel, which has to be found first. */
#include "channels.h"

THREAD_LOCAL struct loan_hint mempool__loan_hint;

/* Somebody waits for a slot of the sender with this @board. Returns 0. */
int mempool__tell_of_free(struct mempool_channel *channel,
			  const struct mempool_board *board)
{
	uint32_t number = channel->number;

	for (unsigned int i = 0; i < channel->nr_links; i++)
		if (channel->links[i].board == board)
			number = channel->links[i].lane.number;
	notify(channel, number, MEMPOOL_TELL_FREE);
	return 0;
}

/* @block must not be NULL. */
bool mempool__is_loan(struct mempool *pool, const void *block)
{
	struct mempool_channel *channel = load_acquire(&pool->channels);
	bool found = false, locked;

	for (; channel && !found; channel = channel->next) {
		locked = lock_channel(channel);
		found = find_loan(&channel->loans, block);
		unlock_channel(channel, locked);
	}
	return found;
}

/* A slot that was shared comes back as any that was sent: by way of the lanes. */
static void take_back(struct sender *sender, const struct loan *loan)
{
	struct tray *tray = tray_of_loan(sender, loan);

	if (tray->shared & loan->bit)
		tray->shared &= ~loan->bit;
	else
		mempool__restock(sender, tray, loan->bit);
}

static void free_locked(struct mempool_channel *channel, struct loan *loan)
{
	struct sender *sender = channel->sender;
	const struct mempool_board *board = sender ? channel->board :
						     loan->board;

	if (sender)
		take_back(sender, loan);
	if (end_loan(loan, board))
		mempool__tell_of_free(channel, board);
	remove_loan(&channel->loans, loan);
	if (unlikely(load(&channel->state) == MEMBER_LINGERING) &&
	    !has_loans(&channel->loans))
		mempool__leave(channel);
}

static bool free_in(struct mempool_channel *channel, void *block)
{
	bool locked = lock_channel(channel);
	struct loan *loan = find_loan(&channel->loans, block);

	if (loan)
		free_locked(channel, loan);
	unlock_channel(channel, locked);
	return loan;
}

/* Returns false if @block, which is not NULL, is no loan of this client's. */
bool mempool__free_loan(struct mempool *pool, void *block)
{
	struct mempool_channel *channel = mempool__loan_hint.channel;

	if (channel && mempool__loan_hint.client == pool->info.client &&
	    free_in(channel, block))
		return true;
	for (channel = load_acquire(&pool->channels); channel;
	     channel = channel->next) {
		if (has_loans(&channel->loans) && free_in(channel, block)) {
			mempool__loan_hint =
				(struct loan_hint){ pool->info.client,
						    channel };
			return true;
		}
	}
	return false;
}
