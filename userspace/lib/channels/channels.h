/* SPDX-License-Identifier: MIT */
/*
 * A member's side of a channel: see "The protocol" in <mempool/channel.h>, which
 * also pairs each fence here with the peer's or the kernel's.
 *
 * member.c joins and leaves, and link.c keeps the lanes mapped. A sender finds
 * slots through stock.c and sends them in send.c; a receiver is receive.c.
 * loans.c knows which blocks the caller has yet to free, free.c frees them, and
 * wait.c spins or sleeps. Nothing that a peer wrote becomes a pointer or an index unchecked.
 *
 * Each call has a short way for the usual case. Whatever else it finds is left
 * to another function by a tail call, so that the short way saves no registers.
 */
#ifndef MEMPOOL_CHANNELS_H
#define MEMPOOL_CHANNELS_H

#include "../debug/debug.h"

#pragma GCC visibility push(hidden)

/* Together these are a store, a fence and a load. */
#define store_fenced(p, v) __atomic_store_n(p, v, __ATOMIC_SEQ_CST)
#define load_fenced(p) __atomic_load_n(p, __ATOMIC_SEQ_CST)

/* In a member's role: a debugging tool is present, so no short way matches. */
#define ROLE_WATCHED (1U << 31)

/* Four to each doubling of the size, up to MEMPOOL_MAX_POOL. */
#define TRAY_CLASSES 132

/**
 * struct link - a lane, as this member has it mapped
 * @marks: what the lane's receiver says
 * @ring: for a receiver, what the sender says
 * @board: for a receiver, what the kernel says of the sender
 * @next: for a receiver, whose turn follows
 * @plain: for a receiver: no message can be dropped from it or be the last
 * @lane: as the kernel last listed it
 */
struct link {
	struct mempool_marks *marks;
	const struct mempool_ring *ring;
	const struct mempool_board *board;
	struct link *next;
	bool plain;
	struct mempool_lane lane;
};

/**
 * struct loan - a block that the caller has to send or to free
 * @block: the block, or NULL for an empty entry
 * @word: in the ring's unsent, or in a lane's held
 * @bit: its bit there
 * @board: for a receiver, the sender's
 * @longest: for a sender, MEMPOOL_WORD() for a message that fills it
 */
struct loan {
	void *block;
	__u64 *word;
	uint64_t bit;
	union {
		const struct mempool_board *board;
		uint64_t longest;
	};
};

/**
 * struct loans - a member's loans, by block
 * @last: the newest, which is usually the next to go
 * @table: the others, hashed; at most half full
 * @size: entries in @table, a power of two or 0
 * @count: those in use
 *
 * Others may read @count and the block of @last without the lock.
 */
struct loans {
	struct loan last;
	struct loan *table;
	size_t size;
	size_t count;
};

/**
 * struct tray - one of a sender's trays
 * @in_stock: in its class's stock, while a slot is @free
 * @in_out: in its class's out, while a slot is @out
 * @first: its first slot, or NULL if there is no such tray
 * @unsent: its word in the ring
 * @shape: its shape on the board
 * @longest: as in &struct loan, for its first slot
 * @slot_size: bytes in a slot
 * @free: a bit for each slot that can be allocated
 * @out: for each that waits for nobody, but may be held
 * @shared: for each that was sent, and that the sender still holds
 * @born: earlier messages with this index lay in another tray
 * @slots: their number
 * @class: index in &sender.classes
 */
struct tray {
	struct list in_stock;
	struct list in_out;
	char *first;
	__u64 *unsent;
	const __u64 *shape;
	uint64_t longest;
	size_t slot_size;
	uint64_t free;
	uint64_t out;
	uint64_t shared;
	uint64_t born;
	uint16_t slots;
	uint16_t class;
};

/**
 * struct tray_class - a sender's trays for like sizes
 * @stock: those with a free slot
 * @out: those with slots to ask the receivers about, the likeliest first
 * @slots: in all of them
 */
struct tray_class {
	struct list stock;
	struct list out;
	size_t slots;
};

/**
 * struct sender - what only a sender has
 * @ring: what it says
 * @head: the number of its next message
 * @floor: see &struct mempool_window
 * @limit: up to this head, no lane can be full
 * @passed: the messages before this wait in no lane
 * @receivers: lanes that are not closed
 * @has_latest: one of them is MEMPOOL_CHANNEL_LATEST
 * @classes: by size
 * @trays: by index; as many as a word can name
 */
struct sender {
	struct mempool_ring *ring;
	uint64_t head;
	uint64_t floor;
	uint64_t limit;
	uint64_t passed;
	int receivers;
	bool has_latest;
	struct tray_class classes[TRAY_CLASSES];
	struct tray trays[MEMPOOL_WORD_TRAY(UINT64_MAX) + 1];
};

/**
 * enum member_state - what a &struct mempool_channel is used for
 * @MEMBER_UNUSED: nothing; the next open may take it
 * @MEMBER_OPEN: a member
 * @MEMBER_LINGERING: one that was closed, until its last loan is freed
 * @MEMBER_ORPHANED: none, after a fork or the pool's close; yet to be closed
 */
enum member_state {
	MEMBER_UNUSED,
	MEMBER_OPEN,
	MEMBER_LINGERING,
	MEMBER_ORPHANED,
};

/**
 * struct mempool_channel - a handle: one member. It lasts as long as its pool's
 *	handle, so that mempool_free() can look for a block with no lock.
 * @pool: the pool's handle, or NULL once that is closed
 * @next: in &mempool.channels
 * @state: &enum member_state
 * @role: while it is open, MEMPOOL_CHANNEL_SEND or _RECEIVE, and perhaps
 *	ROLE_WATCHED; otherwise 0
 * @fd: the member's descriptor or -1; changes under mempool__handles_lock too
 * @lock: guards all that follows
 * @board: what the kernel says of it
 * @version: from there, when @links was last brought up to date
 * @member: its id
 * @number: names its areas
 * @flags: what it was opened with
 * @links: its lanes, by the id of the peer
 * @nr_links: their number
 * @loans: the blocks that its caller has
 * @sender: a sender's, or NULL
 * @turn: the link that a receiver tries first, or NULL if it has none
 * @stay: how many more messages that link may have before the turn passes
 * @may_have_ended: a receiver has to ask whether its last sender has gone
 * @streak: messages since it last had to wait
 * @spin_penalty: waits to go without spinning after a spin that fails
 * @no_spin: those that are left
 */
struct mempool_channel {
	struct mempool *pool;
	struct mempool_channel *next;
	int state;
	uint32_t role;
	int fd;
	pthread_mutex_t lock;

	const struct mempool_board *board;
	uint64_t version;
	uint64_t member;
	uint32_t number;
	uint32_t flags;
	struct link *links;
	unsigned int nr_links;
	struct loans loans;

	struct sender *sender;

	struct link *turn;
	unsigned int stay;
	bool may_have_ended;

	unsigned int streak;
	unsigned int spin_penalty;
	unsigned int no_spin;
};

/**
 * struct waiting - one call's wait
 * @timeout_ns: as the caller gave it
 * @start: when it began, or 0 before that
 * @polls: how often it has looked since
 * @phase: what it tries next
 */
struct waiting {
	int64_t timeout_ns;
	int64_t start;
	unsigned int polls;
	enum {
		WAIT_SPIN,
		WAIT_YIELD,
		WAIT_SLEEP
	} phase;
};

/* Where a thread last found a loan. No other client ever has that id. */
struct loan_hint {
	uint64_t client;
	struct mempool_channel *channel;
};

/* wait.c; the lock is not held for longer than a timeout of 0 */
void mempool__prepare_waits(void);
bool mempool__spin(struct mempool_channel *channel, struct waiting *waiting,
		   unsigned int pauses);
int mempool__sleep(struct mempool_channel *channel, struct waiting *waiting,
		   enum mempool_wait_for what, uint64_t value);

/* link.c; all need the lock */
void *mempool__map_unforked(size_t size);
int mempool__member_ioctl(const struct mempool_channel *channel,
			  unsigned long command, unsigned int flags,
			  uint64_t value);
bool mempool__has_own_fd(const struct mempool_channel *channel);
int mempool__member_fd(struct mempool_channel *channel);
void *mempool__map_area(struct mempool_channel *channel, uint32_t number,
			enum mempool_area area, size_t size, bool writable);
int mempool__relink(struct mempool_channel *channel);
void mempool__unlink_all(struct mempool_channel *channel);
uint64_t mempool__settled_shape(const struct mempool_channel *channel,
				const __u64 *shape, uint32_t number);

/* loans.c; all need the lock */
int mempool__spill_loan(struct loans *loans);
struct loan *mempool__search_loans(const struct loans *loans,
				   const void *block);
void mempool__remove_hashed_loan(struct loans *loans, struct loan *loan);
void mempool__forget_loans(struct loans *loans,
			   const struct mempool_board *board);
void mempool__unmap_loans(struct loans *loans);

/* stock.c */
void mempool__init_stock(struct sender *sender);
void mempool__read_tails(struct mempool_channel *channel);
void mempool__restock(struct sender *sender, struct tray *tray, uint64_t slots);
void *mempool__channel_alloc(struct mempool_channel *channel, size_t size,
			     int64_t timeout_ns);

/* send.c */
int mempool__channel_send(struct mempool_channel *channel, void *block,
			  size_t length, uint64_t tag, int64_t timeout_ns);
int mempool__channel_share(struct mempool_channel *channel, void *block,
			   size_t length, uint64_t tag, int64_t timeout_ns);

/* receive.c */
int mempool__channel_receive(struct mempool_channel *channel,
			     struct mempool_message *message,
			     int64_t timeout_ns);

/* free.c */
extern THREAD_LOCAL struct loan_hint mempool__loan_hint;
int mempool__tell_of_free(struct mempool_channel *channel,
			  const struct mempool_board *board);
bool mempool__is_loan(struct mempool *pool, const void *block);
bool mempool__free_loan(struct mempool *pool, void *block);

/* member.c */
struct mempool_channel *mempool__join_channel(struct mempool *pool,
					      struct mempool_ioc_join *arg);
void mempool__close_channel(struct mempool_channel *channel);
void mempool__orphan_channels(struct mempool *pool, bool forked);
void mempool__leave(struct mempool_channel *channel);

/* Returns what to pass to unlock_channel(). */
static inline bool lock_channel(struct mempool_channel *channel)
{
	return !is_single_threaded() && !pthread_mutex_lock(&channel->lock);
}

static inline void unlock_channel(struct mempool_channel *channel, bool locked)
{
	if (locked)
		pthread_mutex_unlock(&channel->lock);
}

/* Whether the member is open, in this role. If not, sets errno. */
static inline bool is_open_to(const struct mempool_channel *channel,
			      uint32_t role)
{
	if (likely(load(&channel->role) & role))
		return true;
	errno = load(&channel->role) ? EBADF : ENOTCONN;
	return false;
}

static inline bool is_watched_member(const struct mempool_channel *channel)
{
	return unlikely(load(&channel->role) & ROLE_WATCHED);
}

static inline bool links_are_current(const struct mempool_channel *channel)
{
	return (load(&channel->board->status) & MEMPOOL_STATUS_VERSION) ==
	       channel->version;
}

/* Bring the links up to date. Returns 0 or -1. */
static inline int sync_links(struct mempool_channel *channel)
{
	return links_are_current(channel) ? 0 : mempool__relink(channel);
}

static inline void notify(const struct mempool_channel *channel,
			  uint32_t number, unsigned int flags)
{
	if (unlikely(flags))
		mempool__member_ioctl(channel, MEMPOOL_IOC_CHANNEL_NOTIFY,
				      flags, number);
}

/* How far @to lies past @from, brought into the range from 0 to @most. */
static inline uint64_t distance(uint64_t from, uint64_t to, uint64_t most)
{
	if ((int64_t)(to - from) < 0)
		return 0;
	return to - from < most ? to - from : most;
}

/* Make room for add_loan(). Returns 0 or -1. */
static inline int reserve_loan(struct loans *loans)
{
	return likely(!loans->last.block) ? 0 : mempool__spill_loan(loans);
}

static inline void add_loan(struct loans *loans, struct loan loan)
{
	store(&loans->last.block, loan.block);
	loans->last.word = loan.word;
	loans->last.bit = loan.bit;
	loans->last.longest = loan.longest;
}

static inline bool has_loans(const struct loans *loans)
{
	return load(&loans->last.block) || load(&loans->count);
}

/* @block must not be NULL. */
static inline struct loan *find_loan(struct loans *loans, const void *block)
{
	if (likely(loans->last.block == block))
		return &loans->last;
	return mempool__search_loans(loans, block);
}

static inline void remove_loan(struct loans *loans, struct loan *loan)
{
	if (likely(loan == &loans->last))
		store(&loan->block, NULL);
	else
		mempool__remove_hashed_loan(loans, loan);
}

/* Where a sender's @loan lies. */
static inline struct tray *tray_of_loan(struct sender *sender,
					const struct loan *loan)
{
	return &sender->trays[MEMPOOL_WORD_TRAY(loan->longest)];
}

/* Clear a loan's bit. Returns whether the sender's @board asks to be told. */
static inline bool end_loan(const struct loan *loan,
			    const struct mempool_board *board)
{
	store_fenced(loan->word, load(loan->word) & ~loan->bit);
	return load_fenced(&board->status) & MEMPOOL_TELL_FREE;
}

/* The receiver whose last message @block is, if that needs no lock; or NULL. */
static inline struct mempool_channel *
last_receiver_of(const struct mempool *pool, const void *block)
{
	struct mempool_channel *channel = mempool__loan_hint.channel;

	if (!is_single_threaded() || !channel ||
	    mempool__loan_hint.client != pool->info.client)
		return NULL;
	return channel->loans.last.block == block &&
			       channel->role == MEMPOOL_CHANNEL_RECEIVE ?
		       channel :
		       NULL;
}

/* For what last_receiver_of() found. Returns 0. */
static inline int free_last_message(struct mempool_channel *channel)
{
	struct loan *loan = &channel->loans.last;

	store(&loan->block, NULL);
	if (unlikely(end_loan(loan, loan->board)))
		return mempool__tell_of_free(channel, loan->board);
	return 0;
}

/* The call has succeeded, after this wait if it had one. */
static inline void end_wait(struct mempool_channel *channel,
			    const struct waiting *waiting)
{
	if (waiting->start && waiting->phase == WAIT_SPIN)
		store(&channel->spin_penalty, 0);
}

#pragma GCC visibility pop

#endif /* MEMPOOL_CHANNELS_H */
