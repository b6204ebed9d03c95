// SPDX-License-Identifier: GPL-2.0-only
/* Leases, with runs and cells of the sizes that the module gives. */
#include <string.h>

#include "standin.h"

static u8 *states_of(const struct extent *run)
{
	return run->owner->control + run->cell;
}

static bool has_large_cell(const struct extent *run)
{
	return run->slots > MEMPOOL_STATE_ALIGN;
}

static void take_cell(struct extent *run)
{
	struct client *client = run->owner;
	u32 *spare = &client->spare_cells[has_large_cell(run)];

	run->cell = *spare ?: client->control_used;
	if (*spare)
		memcpy(spare, states_of(run), sizeof(*spare));
	else if (has_large_cell(run))
		client->control_used += MEMPOOL_MAX_RUN_SLOTS;
	else
		client->control_used += MEMPOOL_STATE_ALIGN;
	check(client->control_used <= CONTROL_SIZE);
}

static void return_cell(const struct extent *run)
{
	u32 *spare = &run->owner->spare_cells[has_large_cell(run)];

	memcpy(states_of(run), spare, sizeof(*spare));
	*spare = run->cell;
}

/* Take the first fresh run with such slots, or that very run, off the list. */
static struct extent *unlink_fresh(struct client *client, u32 slot_size,
				   const struct extent *wanted)
{
	struct extent **link, *run;

	for (link = &client->fresh; (run = *link); link = &run->next) {
		if (run == wanted || run->slot_size == slot_size) {
			*link = run->next;
			break;
		}
	}
	return run;
}

static struct extent *new_run(u32 slot_size, u32 slots)
{
	u64 size = ((u64)slots * slot_size + MEMPOOL_RUN_ALIGN - 1) &
		   -MEMPOOL_RUN_ALIGN;
	struct extent *run = extent_place_locked(size, MEMPOOL_RUN_ALIGN);

	run->owner = standin_self;
	run->slot_size = slot_size;
	run->slots = size / slot_size;
	if (run->slots > MEMPOOL_MAX_RUN_SLOTS)
		run->slots = MEMPOOL_MAX_RUN_SLOTS;
	take_cell(run);
	memset(states_of(run), MEMPOOL_SLOT_FRESH, run->slots);
	return run;
}

int standin_lease(struct mempool_ioc_lease *arg)
{
	struct extent *run;

	pthread_mutex_lock(&standin_pool->lock);
	run = unlink_fresh(standin_self, arg->class_size, NULL);
	if (!run)
		run = new_run(arg->class_size, arg->slots);
	pthread_mutex_unlock(&standin_pool->lock);
	arg->offset = run->range.start;
	arg->states = run->cell;
	arg->slots = run->slots;
	return 0;
}

int standin_end_lease(const struct mempool_ioc_offset *arg)
{
	struct extent *run;
	u32 slot;

	pthread_mutex_lock(&standin_pool->lock);
	run = extent_at_locked(arg->offset);
	run->live = 0;
	for (slot = 0; slot < run->slots; slot++)
		run->live += states_of(run)[slot] == MEMPOOL_SLOT_KERNEL;
	unlink_fresh(run->owner, 0, run);
	return_cell(run);
	run->owner = NULL;
	if (!run->live)
		extent_release_locked(run);
	pthread_mutex_unlock(&standin_pool->lock);
	return 0;
}

void standin_free_slot_locked(struct extent *run, u64 offset)
{
	u32 slot = (offset - run->range.start) / run->slot_size;

	if (run->owner) {
		__atomic_store_n(&states_of(run)[slot], MEMPOOL_SLOT_FRESH,
				 __ATOMIC_RELAXED);
		unlink_fresh(run->owner, 0, run);
		run->next = run->owner->fresh;
		run->owner->fresh = run;
	} else if (!--run->live) {
		extent_release_locked(run);
	}
}
