// SPDX-License-Identifier: MIT
/*
 * To reach into what another thread uses unlocked, close its gate and wait
 * until it is not busy. That takes a full fence on both sides, and membarrier()
 * lets the rare side pay for both.
 */
#include <linux/membarrier.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "base.h"

/* Once. If it fails, no thread may have a gate. */
bool mempool__prepare_gates(void)
{
	return !syscall(SYS_membarrier,
			MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0);
}

/* An open gate for the calling thread. Needs the lock. */
void mempool__add_gate(struct mempool *pool, struct gate *gate)
{
	gate->thread = pthread_self();
	store(&gate->open_for, pool);
	list_insert(&gate->link, &pool->gates);
}

static void nap(useconds_t microseconds)
{
	int cancel = hold_cancel();

	usleep(microseconds);
	restore_cancel(cancel);
}

/*
 * With the lock held: no thread passes its gate until mempool__open_gates() has
 * been called as often as this.
 */
void mempool__close_gates(struct mempool *pool)
{
	bool others = false;
	struct gate *gate;

	if (pool->stops++)
		return;
	list_for_each_entry(gate, &pool->gates, link) {
		store(&gate->open_for, NULL);
		others |= !pthread_equal(gate->thread, pthread_self());
	}
	if (!others)
		return;
	/*
	 * Pairs with the fence in enter_gate(): either we see the thread busy,
	 * or it sees the gate closed. If a sandbox has forbidden the call
	 * since, outwait any store buffer.
	 */
	if (syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0))
		nap(10000);
	/* Pairs with leave_gate(). */
	list_for_each_entry(gate, &pool->gates, link)
		while (load_acquire(&gate->busy))
			nap(1);
}

void mempool__open_gates(struct mempool *pool)
{
	struct gate *gate;

	if (--pool->stops)
		return;
	/* Pairs with enter_gate(). */
	list_for_each_entry(gate, &pool->gates, link)
		store_release(&gate->open_for, pool);
}
