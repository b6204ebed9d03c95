/* SPDX-License-Identifier: MIT */
/*
 * The heap behind private pools and the malloc library.
 *
 * Its bytes and all its books are ordinary private memory, so Linux does fork(),
 * mprotect() and madvise(). The module only chooses offsets, in an unbacked pool,
 * and shows the heap to others. Where it cannot be asked, the heap chooses too.
 *
 * extents.c keeps the books, pages.c maps what they cover, and module.c asks the
 * module. space.c joins the three. runs.c cuts extents into slots, and blocks.c
 * allocates and frees; remap.c moves a large block. life.c starts and ends a heap,
 * also in a child. requests.c answers the library's ioctls, and survey.c tells
 * what is in the heap.
 *
 * No lock is held across a fork: no order of fork handlers would be right, and
 * _Fork() and clone() run none. A child sees each of its parent's other threads
 * as if it had stopped at some instruction. So the truth is kept in a form that
 * is valid at every instruction, marked "true" below, and a child that finds
 * &heap.changing set works out the rest again.
 *
 * A function needs the heap's lock unless it says otherwise.
 */
#ifndef MEMPOOL_HEAP_H
#define MEMPOOL_HEAP_H

#include "../base/base.h"

#pragma GCC visibility push(hidden)

/* The table of runs has an entry for each unit, and a leaf for so many units. */
#define HEAP_UNIT MEMPOOL_RUN_ALIGN
#define HEAP_LEAF 4096
#define HEAP_WINDOWS 1024
#define HEAP_ANYWHERE SIZE_MAX

/* How far a heap may grow if its user has not said. */
#define HEAP_DEFAULT_MAX (sizeof(void *) > 4 ? 64ULL << 30 : 512ULL << 20)

/* Where the three thresholds of &struct heap_pages start, as in glibc. */
#define HEAP_FIRST_THRESHOLD (128 << 10)

/* For stores that a forked child must see in their order. */
#define in_order() __atomic_signal_fence(__ATOMIC_SEQ_CST)

/* Offsets [start, end). */
struct heap_span {
	size_t start;
	size_t end;
};

enum heap_kind {
	HEAP_UNUSED,
	HEAP_BLOCK,
	HEAP_RUN,
	/* Addresses at which the program has mapped something else. */
	HEAP_OBSTACLE
};

/**
 * struct heap_extent - a placed range
 * @start: true: its offset
 * @size: true: its length
 * @kind: true: &enum heap_kind; set last and cleared first
 * @is_run: true: the record is the start of a &struct heap_run
 * @own_pages: true: a large block, whose pages are unmapped when it is freed
 * @tracked: true: a block that may have other holders, which only the module knows
 * @child: in the tree, the lower and the higher; the first also links unused records
 * @subtree: from the lowest start to the highest end in its subtree
 * @widest: the longest hole within @subtree
 */
struct heap_extent {
	size_t start;
	size_t size;
	uint8_t kind;
	bool is_run;
	bool own_pages;
	bool tracked;
	struct heap_extent *child[2];
	struct heap_span subtree;
	size_t widest;
};

/**
 * struct heap_run - an extent of equal slots; all is true but the last three
 * @extent: where
 * @memory: its address
 * @mirror: where the module reads a copy of @states; without one, @states
 * @slot_size: bytes
 * @reciprocal: of that, times 2^32
 * @slots: how many
 * @class: index in &heap.classes
 * @states: &enum mempool_slot_state; a live slot's owner writes its byte unlocked
 * @free: a bit for each slot that is neither live nor in a thread's cache
 * @free_count: how many
 * @link: in its class's list, while @free_count is not 0
 * @idle_link: in &heap.idle, while every slot is free
 */
struct heap_run {
	struct heap_extent extent;
	char *memory;
	uint8_t *mirror;
	uint32_t slot_size;
	uint32_t reciprocal;
	uint32_t slots;
	uint32_t class;
	uint8_t states[MEMPOOL_MAX_RUN_SLOTS];
	uint64_t free[MEMPOOL_MAX_RUN_SLOTS / 64];
	uint32_t free_count;
	struct list link;
	struct list idle_link;
};

/* A run's address and one of its slots, in a word. */
typedef uint64_t heap_slot;

/**
 * struct heap_process - what a forked child finds zeroed
 * @lock: guards the heap
 * @settled: the books are this process's
 * @cached_sizes: threads' caches may serve sizes below this, with no lock
 * @cached_offsets: and take blocks below this
 */
struct heap_process {
	pthread_mutex_t lock;
	bool settled;
	size_t cached_sizes;
	size_t cached_offsets;
};

enum heap_link {
	/* The heap has no pool yet: it is new, or in a child. */
	HEAP_DUE,
	HEAP_JOINED,
	HEAP_LOST
};

/**
 * struct heap_module - the heap's side of its pool in the module
 * @link: &enum heap_link
 * @error: why it is %HEAP_LOST
 * @client: the descriptor; its base is one page, by which a closed one is got back
 * @own_placements: extents that the heap has placed since it last had a pool
 * @refills: times that a child has taken slots while it had no pool
 * @windows_shared: @windows are the control area, which a child does not inherit
 * @window_count: no window from this one on is mapped
 * @windows: the parts of the control area that are mapped
 * @no_counters: stand in for those of the control area
 */
struct heap_module {
	enum heap_link link;
	int error;
	struct mempool client;
	size_t own_placements;
	size_t refills;
	bool windows_shared;
	unsigned int window_count;
	uint8_t *windows[HEAP_WINDOWS];
	struct mempool_counter no_counters[MEMPOOL_COUNTERS];
};

/**
 * struct heap_pages - which of the heap's addresses are mapped
 * @reserved: the rest are held by a mapping without access
 * @page: the size of one
 * @bits: true: one for each page; a page may be mapped for a moment without it
 * @bit_count: true: how many there are
 * @bytes: in those that are set
 * @high: none is set from this offset on
 * @own_from: a block of this size or more may get &heap_extent.own_pages
 * @trim_from: so many free bytes may stay mapped at the top
 * @pad: so many are mapped ahead
 * @tuned: the program has set those three, so they no longer adapt
 */
struct heap_pages {
	bool reserved;
	size_t page;
	uint64_t *bits;
	size_t bit_count;
	size_t bytes;
	size_t high;
	size_t own_from;
	size_t trim_from;
	size_t pad;
	bool tuned;
};

/* @runs have free slots, the idle ones last. @slots counts those of all its runs. */
struct heap_class {
	struct list runs;
	size_t slots;
};

enum heap_flags {
	/* Take addresses only as they are used, for the sake of RLIMIT_AS. */
	HEAP_SPARSE = 1 << 0,
	/* Rather place extents itself than cost a child time or the system memory. */
	HEAP_FRUGAL = 1 << 1,
	/* Zero each block, as an isolated pool does. */
	HEAP_ZEROING = 1 << 2,
	/* A sandbox has refused to have &heap.process wiped. */
	HEAP_UNWIPED = 1 << 3,
};

/**
 * struct heap - one heap
 * @process: a page of its own
 * @base: the address of offset 0
 * @max: the length of its range
 * @leaves: the run at each unit; read unlocked by a slot's owner
 * @counters: where the module reads how many slots came and went
 * @changing: somebody holds the lock
 * @flags: &enum heap_flags
 * @config: the settings of its pool
 * @size: bytes that were committed at its start, and stay mapped
 * @slabs: true: the memory of its records, for blocks and for runs
 * @unused: the unused records of each
 * @root: the tree of extents
 * @extents: how many
 * @taken: their bytes
 * @own_blocks: how many have &heap_extent.own_pages
 * @own_bytes: their bytes
 * @tracked: some block or slot may be tracked
 * @idle: the runs that have only free slots, oldest first
 * @idle_bytes: their bytes
 * @record_bytes: mapped for the books
 * @totals: the counts of calls that took the lock, and the peaks
 * @pages: see there
 * @classes: as in @config
 * @module: see there
 */
struct heap {
	struct heap_process *process;
	char *base;
	size_t max;
	struct heap_run ***leaves;
	struct mempool_counter *counters;
	bool changing;
	unsigned int flags;
	struct mempool_config config;
	size_t size;

	struct heap_slab *slabs[2];
	struct heap_extent *unused[2];
	struct heap_extent *root;
	size_t extents;
	size_t taken;
	size_t own_blocks;
	size_t own_bytes;
	bool tracked;
	struct list idle;
	size_t idle_bytes;
	size_t record_bytes;
	struct {
		uint64_t allocs, frees, failures;
		size_t peak_taken, peak_footprint;
		size_t peak_own_blocks, peak_own_bytes;
	} totals;

	struct heap_pages pages;
	struct heap_class classes[MEMPOOL_MAX_CLASSES];
	struct heap_module module;
};

/**
 * struct heap_block - a live block
 * @extent: its own, or its run's
 * @slot: in that run
 * @offset: where
 * @size: usable bytes
 */
struct heap_block {
	struct heap_extent *extent;
	unsigned int slot;
	size_t offset;
	size_t size;
};

/**
 * struct heap_survey - what is in a heap
 * @blocks: live blocks
 * @bytes: in them
 * @free_slots: slots that are not live
 * @free_slot_bytes: in them
 * @holes: between extents, and above the last
 * @top_bytes: mapped above the last extent
 */
struct heap_survey {
	size_t blocks, bytes;
	size_t free_slots, free_slot_bytes;
	size_t holes, top_bytes;
};

/* extents.c */
void *mempool__heap_map_books(struct heap *heap, size_t size);
struct heap_extent *mempool__heap_new_record(struct heap *heap, bool run);
void mempool__heap_drop_record(struct heap *heap, struct heap_extent *extent);
void mempool__heap_each_record(struct heap *heap,
			       void (*visit)(struct heap *heap,
					     struct heap_extent *extent));
void mempool__heap_unmap_records(struct heap *heap);
void mempool__heap_insert(struct heap *heap, struct heap_extent *extent);
void mempool__heap_remove(struct heap *heap, struct heap_extent *extent);
struct heap_extent *mempool__heap_after(const struct heap *heap, size_t offset);
struct heap_span mempool__heap_hole(const struct heap *heap, size_t offset);
size_t mempool__heap_first_fit(const struct heap *heap, size_t size,
			       size_t alignment);

/* pages.c */
int mempool__heap_take_addresses(struct heap *heap);
void mempool__heap_leave_addresses(struct heap *heap);
int mempool__heap_map(struct heap *heap, struct heap_span span, size_t pad,
		      struct heap_span *fresh);
bool mempool__heap_unmap(struct heap *heap, struct heap_span span);
bool mempool__heap_discard(struct heap *heap, struct heap_span span);
int mempool__heap_move_pages(struct heap *heap, struct heap_span from,
			     size_t to);
void mempool__heap_count_pages(struct heap *heap);

/* module.c */
int mempool__heap_join(struct heap *heap);
void mempool__heap_leave(struct heap *heap, int error);
void mempool__heap_leave_parent(struct heap *heap);
void mempool__heap_unmap_windows(struct heap *heap);
void mempool__heap_note_refill(struct heap *heap);
int mempool__heap_place(struct heap *heap, struct heap_extent *extent,
			size_t alignment, size_t at);
void mempool__heap_unplace(struct heap *heap, struct heap_extent *extent);
int mempool__heap_replace(struct heap *heap, struct heap_extent *extent,
			  size_t size);

/* space.c */
size_t mempool__heap_round(const struct heap *heap, size_t size);
int mempool__heap_claim(struct heap *heap, struct heap_extent *extent,
			size_t alignment, struct heap_span *fresh);
void mempool__heap_commit(struct heap *heap, struct heap_extent *extent,
			  enum heap_kind kind);
void mempool__heap_release(struct heap *heap, struct heap_extent *extent);
int mempool__heap_resize_extent(struct heap *heap, struct heap_extent *extent,
				size_t size, struct heap_span *fresh);
bool mempool__heap_trim_holes(struct heap *heap, size_t pad);

/* runs.c */
int mempool__heap_class(const struct heap *heap, size_t size, size_t alignment);
void mempool__heap_forget_runs(struct heap *heap);
void mempool__heap_list_run(struct heap *heap, struct heap_run *run);
unsigned int mempool__heap_take_slots(struct heap *heap, unsigned int class,
				      heap_slot *slots, unsigned int most);
void mempool__heap_put_slots(struct heap *heap, const heap_slot *slots,
			     unsigned int count);
bool mempool__heap_end_idle_runs(struct heap *heap, size_t keep);

/* blocks.c */
void *mempool__heap_alloc(struct heap *heap, size_t size, size_t alignment,
			  bool direct, struct heap_span *fresh);
bool mempool__heap_find(const struct heap *heap, size_t offset,
			struct heap_block *block);
void mempool__heap_free(struct heap *heap, const struct heap_block *block);
bool mempool__heap_trim(struct heap *heap, size_t pad);
void mempool__heap_zero(struct heap *heap, struct heap_span span,
			struct heap_span fresh);

/* remap.c */
void *mempool__heap_remap(struct heap *heap, struct heap_extent *extent,
			  size_t size);

/* survey.c */
bool mempool__heap_next_block(const struct heap *heap, size_t offset,
			      struct heap_block *block);
struct heap_survey mempool__heap_survey(const struct heap *heap);

/* life.c; none needs the lock */
int mempool__heap_init(struct heap *heap, const struct mempool_config *config,
		       unsigned int flags);
void mempool__heap_destroy(struct heap *heap);
void mempool__heap_lock(struct heap *heap);
bool mempool__heap_lock_at_exit(struct heap *heap);
void mempool__heap_unlock(struct heap *heap);
void mempool__heap_in_child(struct heap *heap);

/* requests.c; none needs the lock */
int mempool__heap_ioctl(struct heap *heap, unsigned long command, void *arg);
int mempool__heap_fd(struct heap *heap);
uint64_t mempool__heap_client(struct heap *heap);
int mempool__heap_walk(struct heap *heap, mempool_block_fn visit, void *arg);

static inline size_t heap_align(size_t size, size_t alignment)
{
	return (size + alignment - 1) & -alignment;
}

static inline size_t heap_larger(size_t a, size_t b)
{
	return a > b ? a : b;
}

/* The least power of two that is not below @size, which is at most PTRDIFF_MAX. */
static inline size_t heap_power_of_two(size_t size)
{
	return size <= 1 ? 1 : (size_t)2 << (63 - __builtin_clzll(size - 1));
}

static inline struct heap_span heap_span_of(const struct heap_extent *extent)
{
	return (struct heap_span){ extent->start,
				   extent->start + extent->size };
}

static inline struct heap_run *heap_run_of(struct heap_extent *extent)
{
	return container_of(extent, struct heap_run, extent);
}

static inline size_t heap_leaves_size(const struct heap *heap)
{
	return (heap->max / HEAP_UNIT / HEAP_LEAF + 1) * sizeof(*heap->leaves);
}

static inline heap_slot heap_slot_in(const struct heap_run *run,
				     unsigned int index)
{
	return (heap_slot)(uintptr_t)run << 8 | index;
}

static inline struct heap_run *heap_slot_run(heap_slot slot)
{
	return (struct heap_run *)(uintptr_t)(slot >> 8);
}

/* The rest need no lock if the caller owns the slot. */
static inline void heap_set_state(struct heap_run *run, size_t index,
				  uint8_t state)
{
	store(&run->states[index], state);
	store(&load(&run->mirror)[index], state);
}

static inline void *heap_use_slot(heap_slot slot)
{
	struct heap_run *run = heap_slot_run(slot);
	uint32_t index = (uint8_t)slot;

	heap_set_state(run, index, MEMPOOL_SLOT_USED);
	return run->memory + (size_t)(index * run->slot_size);
}

/* The run that has a slot at @offset, which is below the heap's max, or NULL. */
static inline struct heap_run *heap_find_slot(const struct heap *heap,
					      size_t offset, size_t *index)
{
	struct heap_run **leaf = heap->leaves[offset / HEAP_UNIT / HEAP_LEAF];
	struct heap_run *run;
	size_t within;

	run = likely(leaf) ? leaf[offset / HEAP_UNIT % HEAP_LEAF] : NULL;
	if (unlikely(!run))
		return NULL;
	within = offset - run->extent.start;
	*index = (uint64_t)within * run->reciprocal >> 32;
	if (unlikely((uint32_t)*index * run->slot_size != (uint32_t)within ||
		     (uint32_t)*index >= run->slots))
		return NULL;
	return run;
}

#pragma GCC visibility pop

#endif /* MEMPOOL_HEAP_H */
