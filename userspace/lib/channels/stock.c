// SPDX-License-Identifier: MIT
/*
 * A sender's slots. One is free, then unsent, then waiting, then out, which
 * means that a receiver may hold it, and then free again. The receivers' marks
 * are read only when a class runs dry, so that their cache lines stay theirs.
 */
#include "channels.h"

/* Slots are whole cache lines, so that no two messages share one. */
#define LINE 64
/* From here on a slot is as large as was asked, and a tray has few. */
#define LARGE (64 << 10)
#define FIRST_TRAY_BYTES (16 << 10)
/* A large block may lie in a slot of up to twice its size. */
#define LARGE_REACH 4
/* Trays to ask about, beyond the first that has a slot to give. */
#define EXTRA_TRAYS 8

void mempool__init_stock(struct sender *sender)
{
	struct tray_class *class;

	for (class = sender->classes; class < sender->classes + TRAY_CLASSES;
	     ++class) {
		list_init(&class->stock);
		list_init(&class->out);
	}
}

/* The sizes in a class differ in their lowest bits only. Returns how many. */
static inline unsigned int class_shift(uint64_t size)
{
	return 61 - __builtin_clzll((size - 1) | (4 * LINE));
}

static inline unsigned int class_of(uint64_t size)
{
	unsigned int shift = class_shift(size);

	return (shift - 6) * 4 + ((size - 1) >> shift);
}

static uint64_t round_up(uint64_t size, uint64_t unit)
{
	return (size + unit - 1) & -unit;
}

void mempool__restock(struct sender *sender, struct tray *tray, uint64_t slots)
{
	if (!tray->free)
		list_insert(&tray->in_stock,
			    &sender->classes[tray->class].stock);
	tray->free |= slots;
}

static void forget_tray(struct sender *sender, struct tray *tray)
{
	if (tray->free)
		list_remove(&tray->in_stock);
	if (tray->out)
		list_remove(&tray->in_out);
	sender->classes[tray->class].slots -= tray->slots;
	*tray = (struct tray){ .born = UINT64_MAX };
}

/* The messages before @number wait in no lane any more. */
static void pass_to(struct sender *sender, uint64_t number)
{
	const struct mempool_entry *entries = sender->ring->entries;
	uint64_t passed = sender->passed, word;
	struct tray *tray;

	if ((int64_t)(number - passed) <= 0)
		return;
	sender->passed = number;
	for (; passed != number; passed++) {
		word = load(&entries[passed % MEMPOOL_RING_ENTRIES].word);
		tray = &sender->trays[MEMPOOL_WORD_TRAY(word)];
		if (unlikely(passed < tray->born))
			continue;
		if (!tray->out)
			list_insert(&tray->in_out,
				    &sender->classes[tray->class].out);
		tray->out |= 1ULL << MEMPOOL_WORD_SLOT(word);
	}
}

static uint64_t waiting_in(const struct sender *sender, const struct link *link)
{
	uint64_t waiting;

	if (link->lane.flags & MEMPOOL_CHANNEL_CLOSED)
		return 0;
	waiting = distance(load_acquire(&link->marks->tail), sender->head,
			   link->lane.depth);
	if (link->lane.flags & MEMPOOL_CHANNEL_LATEST)
		return distance(sender->floor, sender->head, waiting);
	return waiting;
}

/* See how far the receivers have come. The links must be up to date. */
void mempool__read_tails(struct mempool_channel *channel)
{
	uint64_t room = MEMPOOL_MAX_DEPTH, most = 0, waiting;
	struct sender *sender = channel->sender;
	const struct link *link;

	for (link = channel->links; link < channel->links + channel->nr_links;
	     link++) {
		waiting = waiting_in(sender, link);
		if (waiting > most)
			most = waiting;
		if (!(link->lane.flags &
		      (MEMPOOL_CHANNEL_LATEST | MEMPOOL_CHANNEL_CLOSED)))
			room = min_size(room, link->lane.depth - waiting);
	}
	sender->limit = sender->head + room;
	pass_to(sender, sender->head - most);
}

static void collect_tray(struct mempool_channel *channel, struct tray *tray)
{
	size_t index = tray - channel->sender->trays;
	uint64_t back = tray->out & ~tray->shared;
	unsigned int i;

	for (i = 0; back && i < channel->nr_links; i++)
		back &= ~load_fenced(&channel->links[i].marks->held[index]);
	if (!back)
		return;
	mempool__restock(channel->sender, tray, back);
	tray->out &= ~back;
	list_remove(&tray->in_out);
	/* It is likelier to give again than one whose slots are all held. */
	if (tray->out)
		list_insert(&tray->in_out,
			    &channel->sender->classes[tray->class].out);
}

/* A tray of this class with a free slot of @size, once the receivers are asked. */
static struct tray *collect_class(struct mempool_channel *channel,
				  struct tray_class *class, size_t size)
{
	unsigned int extra = EXTRA_TRAYS;
	struct tray *tray, *found = NULL;
	struct list *link, *next;

	for (link = class->out.next; link != &class->out && extra;
	     link = next) {
		next = link->next;
		tray = container_of(link, struct tray, in_out);
		collect_tray(channel, tray);
		if (found)
			extra--;
		else if (tray->free && tray->slot_size >= size)
			found = tray;
	}
	if (found)
		return found;
	list_for_each_entry(tray, &class->stock, in_stock)
		if (tray->slot_size >= size)
			return tray;
	return NULL;
}

/* Look in the class for @size, and in the @reach classes above it. */
static struct tray *collect(struct mempool_channel *channel, size_t size,
			    unsigned int reach)
{
	unsigned int class = class_of(size);
	unsigned int last = min_size(class + reach, TRAY_CLASSES - 1);
	struct tray *tray = NULL;

	mempool__read_tails(channel);
	for (; !tray && class <= last; ++class)
		tray = collect_class(channel, &channel->sender->classes[class],
				     size);
	return tray;
}

static inline void *hand_out(struct mempool_channel *channel, struct tray *tray)
{
	uint64_t free = tray->free, slot = __builtin_ctzll(free);
	__u64 *allocs = &channel->sender->ring->allocs;
	char *block = tray->first + slot * tray->slot_size;

	add_loan(&channel->loans,
		 (struct loan){ block, tray->unsent, free & -free,
				.longest = tray->longest +
					   MEMPOOL_WORD(0, slot, 0) });
	tray->free = free & (free - 1);
	if (unlikely(!tray->free))
		list_remove(&tray->in_stock);
	store(allocs, load(allocs) + 1);
	return block;
}

/* Returns NULL, and forgets the tray, if the kernel has taken it back. */
static NOINLINE void *hand_out_if_there(struct mempool_channel *channel,
					struct tray *tray)
{
	if (mempool__settled_shape(channel, tray->shape, channel->number))
		return hand_out(channel, tray);
	store(tray->unsent, 0);
	forget_tray(channel->sender, tray);
	return NULL;
}

/* Mark the next slot as unsent. Returns whether the tray is surely still there. */
static inline bool mark_slot(struct tray *tray)
{
	uint64_t shape;

	store_fenced(tray->unsent,
		     load(tray->unsent) | (tray->free & -tray->free));
	shape = load_fenced(tray->shape);
	return shape && !(shape & MEMPOOL_SHAPE_IN_DOUBT);
}

static inline struct tray *first_in_stock(struct sender *sender, size_t size)
{
	const struct list *stock = &sender->classes[class_of(size)].stock;
	struct tray *tray = container_of(stock->next, struct tray, in_stock);

	return !list_empty(stock) && tray->slot_size >= size ? tray : NULL;
}

static struct tray *add_tray(struct mempool_channel *channel,
			     struct mempool_ioc_tray *arg)
{
	struct sender *sender = channel->sender;
	struct tray *tray;

	if (mempool__ioctl(channel->pool, MEMPOOL_IOC_CHANNEL_TRAY, arg))
		return NULL;
	tray = &sender->trays[arg->index];
	forget_tray(sender, tray);
	tray->first = channel->pool->base + arg->offset;
	tray->unsent = &sender->ring->unsent[arg->index];
	tray->shape = &channel->board->trays[arg->index].shape;
	tray->longest = MEMPOOL_WORD(arg->index, 0, arg->slot_size);
	tray->slot_size = arg->slot_size;
	tray->born = sender->head;
	tray->slots = arg->slots;
	tray->class = class_of(arg->slot_size);
	sender->classes[tray->class].slots += tray->slots;
	mempool__restock(sender, tray,
			 ~0ULL >> (MEMPOOL_TRAY_SLOTS - tray->slots));
	return tray;
}

/*
 * Small classes double. A large one grows by an eighth, and keeps to the size
 * that is asked for as long as that is the only one: frames seldom vary.
 */
static void plan_tray(const struct mempool_channel *channel, size_t size,
		      struct mempool_ioc_tray *arg)
{
	const struct tray_class *class =
		&channel->sender->classes[class_of(size)];
	const struct mempool_info *info = &channel->pool->info;
	uint64_t room = info->quota && info->quota < info->max ? info->quota :
								 info->max;
	uint64_t slots = size > LARGE ? class->slots / 8 : class->slots;

	arg->slot_size = round_up(size, 1ULL << class_shift(size));
	if (size > LARGE && list_empty(&class->stock))
		arg->slot_size = round_up(size, MEMPOOL_RUN_ALIGN);
	if (slots < FIRST_TRAY_BYTES / arg->slot_size)
		slots = FIRST_TRAY_BYTES / arg->slot_size;
	slots = min_size(slots, room / 16 / arg->slot_size);
	arg->slots = min_size(slots, MEMPOOL_TRAY_SLOTS) ?: 1;
}

/* Drop the oldest message that waits for LATEST receivers alone, if there is one. */
static bool drop_oldest(struct mempool_channel *channel)
{
	struct sender *sender = channel->sender;
	uint64_t oldest = sender->passed;

	if (!sender->has_latest || oldest == sender->head ||
	    sender->floor > oldest)
		return false;
	for (unsigned int i = 0; i < channel->nr_links; i++)
		if (!(channel->links[i].lane.flags & MEMPOOL_CHANNEL_LATEST) &&
		    waiting_in(sender, &channel->links[i]) >=
			    sender->head - oldest)
			return false;
	sender->floor = oldest + 1;
	store_fenced(&sender->ring->window.floor, sender->floor);
	return true;
}

static bool has_lent(const struct sender *sender)
{
	for (unsigned int i = 0; i < TRAY_CLASSES; i++)
		if (!list_empty(&sender->classes[i].out))
			return true;
	return sender->passed != sender->head;
}

static bool lacks_memory(int error)
{
	return error == EAGAIN || error == EDQUOT || error == ENOMEM ||
	       error == EFBIG;
}

/* Returns NULL with errno, and with @ticket set if a wait might help. */
static struct tray *find_tray(struct mempool_channel *channel, size_t size,
			      uint64_t *ticket)
{
	struct mempool_ioc_tray arg = { .argsz = sizeof(arg),
					.member = channel->member };
	struct tray *tray =
		collect(channel, size, size > LARGE ? LARGE_REACH : 0);
	int error;

	if (tray)
		return tray;
	plan_tray(channel, size, &arg);
	tray = add_tray(channel, &arg);
	if (tray || !lacks_memory(errno))
		return tray;

	arg.flags = MEMPOOL_TRAY_DROP_LATEST;
	arg.slot_size = round_up(size, size > LARGE ? MEMPOOL_RUN_ALIGN : LINE);
	do {
		arg.slots = 1;
		tray = collect(channel, size, TRAY_CLASSES) ?:
			       add_tray(channel, &arg);
		error = errno;
		if (tray || !lacks_memory(error) || !arg.ticket)
			return tray;
		/* The ticket covers frees from its making on; this, those before. */
		tray = collect(channel, size, TRAY_CLASSES);
	} while (!tray && drop_oldest(channel));

	/* Memory that the machine or a user lacks comes back only with our loans. */
	if (error == EAGAIN || error == EDQUOT || has_lent(channel->sender))
		*ticket = arg.ticket;
	errno = error;
	return tray;
}

static void *alloc_locked(struct mempool_channel *channel, size_t size,
			  uint64_t *ticket)
{
	struct tray *tray;
	void *block;

	if (reserve_loan(&channel->loans))
		return NULL;
	do {
		*ticket = 0;
		tray = first_in_stock(channel->sender, size);
		if (!tray && !sync_links(channel))
			tray = find_tray(channel, size, ticket);
		if (!tray)
			return NULL;
		block = mark_slot(tray) ? hand_out(channel, tray) :
					  hand_out_if_there(channel, tray);
	} while (!block);
	return block;
}

static NOINLINE void *alloc_slow(struct mempool_channel *channel, size_t size,
				 int64_t timeout_ns)
{
	struct waiting waiting = { .timeout_ns = timeout_ns };
	size_t room = size;
	uint64_t ticket;
	void *block;
	bool locked;

	if (!is_open_to(channel, MEMPOOL_CHANNEL_SEND))
		return NULL;
	if (timeout_ns < MEMPOOL_FOREVER)
		return fail_null(EINVAL);
	if (size > channel->pool->mapped)
		return fail_null(ENOMEM);
	if (is_watched_member(channel) && size <= MOST_GUARDED_MESSAGE)
		room += GUARD;
	for (;;) {
		ticket = 0;
		locked = lock_channel(channel);
		block = alloc_locked(channel, room ?: 1, &ticket);
		unlock_channel(channel, locked);
		if (block && is_watched_member(channel))
			mempool__watch_message(channel->pool, block, size,
					       room);
		if (block)
			return block;
		if (ticket && finish_frees(channel->pool))
			continue;
		if (!ticket || !timeout_ns)
			return fail_null(errno == EAGAIN ? ENOMEM : errno);
		if (mempool__sleep(channel, &waiting, MEMPOOL_WAIT_MEMORY,
				   ticket))
			return NULL;
	}
}

static NOINLINE void *alloc_doubted(struct mempool_channel *channel,
				    struct tray *tray, size_t size,
				    int64_t timeout_ns)
{
	return hand_out_if_there(channel, tray) ?:
		       alloc_slow(channel, size, timeout_ns);
}

void *mempool__channel_alloc(struct mempool_channel *channel, size_t size,
			     int64_t timeout_ns)
{
	struct tray *tray = NULL;

	if (likely(is_single_threaded() &&
		   channel->role == MEMPOOL_CHANNEL_SEND &&
		   timeout_ns >= MEMPOOL_FOREVER &&
		   size - 1ULL < MEMPOOL_MAX_POOL &&
		   !channel->loans.last.block))
		tray = first_in_stock(channel->sender, size);
	if (unlikely(!tray))
		return alloc_slow(channel, size, timeout_ns);
	if (unlikely(!mark_slot(tray)))
		return alloc_doubted(channel, tray, size, timeout_ns);
	return hand_out(channel, tray);
}
