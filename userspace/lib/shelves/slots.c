// SPDX-License-Identifier: MIT
/* Allocating and freeing the slots of shelves. */
#include "shelves.h"

/* How many states an allocation reads before it asks the kernel. */
#define SEARCH 256
/* Following a link counts as this many. */
#define LINK_COST 8

/* The calling thread's part of a handle. */
struct visitor {
	struct mempool_counter *counter;
	struct trail *trails;
};

/* A slot, and its shelf's entry in the index. */
struct spot {
	uint64_t entry;
	uint32_t slot;
};

/* Calls nothing. It has no trails unless this pool is the thread's last one. */
static ALWAYS_INLINE struct visitor revisit(struct mempool *pool,
					    struct shelves *shelves)
{
	struct cache *cache = mempool__caches;

	if (unlikely(!cache || load(&cache->pool) != pool))
		return (struct visitor){};
	return (struct visitor){
		cache->counter,
		load(&shelves->trails[cache->counter - counter_at(pool, 0)]),
	};
}

static struct visitor visit(struct mempool *pool, struct shelves *shelves)
{
	struct cache *cache = mempool__find_cache(pool);
	struct visitor visitor;
	size_t number;

	visitor.counter = likely(cache) ? cache->counter : counter_at(pool, 0);
	number = visitor.counter - counter_at(pool, 0);
	visitor.trails = load(&shelves->trails[number]);
	if (unlikely(!visitor.trails))
		visitor.trails = mempool__add_trails(shelves, number);
	return visitor;
}

static inline void count(__u64 *calls)
{
	store(calls, load(calls) + 1);
}

/* Pairs with the module's write_index(). */
static inline uint64_t entry_at(const struct shelves *shelves, size_t granule)
{
	return load_acquire(&shelves->index[granule]);
}

static inline uint32_t slots_in(const struct shelves *shelves,
				unsigned int class, uint32_t bytes)
{
	uint32_t size = shelves->classes[class].size;
	uint32_t slots = (uint64_t)bytes * shelves->classes[class].reciprocal >>
			 32;

	return slots - (slots * size > bytes);
}

/* False unless a slot starts at @offset, which is inside the pool. */
static ALWAYS_INLINE bool find_spot(const struct shelves *shelves,
				    size_t offset, struct spot *spot)
{
	uint64_t entry = entry_at(shelves, offset / MEMPOOL_SHELF_GRANULE);
	unsigned int class = MEMPOOL_SHELF_CLASS(entry);
	uint32_t size = shelves->classes[class].size;
	uint32_t within =
		MEMPOOL_SHELF_BEFORE(entry) + offset % MEMPOOL_SHELF_GRANULE;

	spot->entry = entry;
	spot->slot = (uint64_t)within * shelves->classes[class].reciprocal >>
		     32;
	return entry && spot->slot * size == within &&
	       within + size <= MEMPOOL_SHELF_LENGTH(entry);
}

/* Make a free slot kept, or a kept one free. Of those who race, one succeeds. */
static ALWAYS_INLINE bool swap_state(const struct shelves *shelves,
				     struct spot spot, bool keep)
{
	uint32_t word = MEMPOOL_SHELF_WORD(spot.entry) + 1 + spot.slot;
	uint32_t old = MEMPOOL_SHELF_FREE(spot.entry) | !keep;

	return !(load(&shelves->tracked[word / 8]) >> word % 8 & 1) &&
	       __atomic_compare_exchange_n(&shelves->states[word], &old,
					   old ^ MEMPOOL_SHELF_KEPT, false,
					   __ATOMIC_SEQ_CST, __ATOMIC_RELAXED);
}

static inline size_t newest_hint(const struct trail *trail)
{
	return load(&trail->hints[load(&trail->top) % HINTS]);
}

/* Use up @hint, the newest. Like the others, returns an offset plus 1, or 0. */
static ALWAYS_INLINE size_t take_hinted(const struct shelves *shelves,
					struct trail *trail, unsigned int class,
					size_t hint)
{
	uint32_t top = load(&trail->top);
	struct spot spot;

	store(&trail->hints[top % HINTS], 0);
	store(&trail->top, top - 1);
	if (!find_spot(shelves, hint - 1, &spot) ||
	    MEMPOOL_SHELF_CLASS(spot.entry) != class)
		return 0;
	return swap_state(shelves, spot, true) ? hint : 0;
}

static inline bool starts_shelf(uint64_t entry, unsigned int class)
{
	return entry && MEMPOOL_SHELF_CLASS(entry) == class &&
	       MEMPOOL_SHELF_BEFORE(entry) == 0;
}

/* The slot after the last one, which is free where blocks go in order. */
static ALWAYS_INLINE size_t take_adjacent(const struct shelves *shelves,
					  struct trail *trail,
					  unsigned int class)
{
	size_t granule = load(&trail->granule);
	struct spot spot = { entry_at(shelves, granule), load(&trail->slot) };
	size_t size = shelves->classes[class].size, within = spot.slot * size;

	if (!starts_shelf(spot.entry, class) ||
	    within + size > MEMPOOL_SHELF_LENGTH(spot.entry) ||
	    !swap_state(shelves, spot, true))
		return 0;
	store(&trail->slot, spot.slot + 1);
	return granule * MEMPOOL_SHELF_GRANULE + within + 1;
}

/* The first free slot from @spot's on and before @end. */
static ALWAYS_INLINE bool take_first(const struct shelves *shelves,
				     struct spot *spot, uint32_t end)
{
	const uint32_t *states =
		shelves->states + MEMPOOL_SHELF_WORD(spot->entry) + 1;

	for (; spot->slot < end; spot->slot++)
		if (load(&states[spot->slot]) ==
			    MEMPOOL_SHELF_FREE(spot->entry) &&
		    swap_state(shelves, *spot, true))
			return true;
	return false;
}

/* Go on round the class's shelves. Slots that were taken first come first. */
static ALWAYS_INLINE size_t take_next(const struct shelves *shelves,
				      struct trail *trail, unsigned int class)
{
	struct spot spot = { .slot = load(&trail->slot) };
	uint32_t granule = load(&trail->granule), end;
	int left = SEARCH;

	while (granule < shelves->granules) {
		spot.entry = entry_at(shelves, granule);
		if (!starts_shelf(spot.entry, class))
			break;
		end = slots_in(shelves, class,
			       MEMPOOL_SHELF_LENGTH(spot.entry));
		end = min_size(end, spot.slot + left);
		left -= (int)(end - min_size(end, spot.slot)) + LINK_COST;
		if (take_first(shelves, &spot, end)) {
			store(&trail->granule, granule);
			store(&trail->slot, spot.slot + 1);
			return (size_t)granule * MEMPOOL_SHELF_GRANULE +
			       spot.slot * shelves->classes[class].size + 1;
		}
		if (left <= 0)
			break;
		granule =
			load(&shelves->states[MEMPOOL_SHELF_WORD(spot.entry)]) ^
			MEMPOOL_SHELF_LINK;
		spot.slot = 0;
	}
	return 0;
}

static NOINLINE void *search(struct mempool *pool, unsigned int class)
{
	struct shelves *shelves = shelves_of(pool);
	struct visitor visitor = revisit(pool, shelves);
	size_t found = 0, hint;
	struct trail *trail;

	if (!visitor.trails)
		visitor = visit(pool, shelves);
	if (!visitor.trails)
		return NULL;
	trail = &visitor.trails[class];
	while (!found && (hint = newest_hint(trail)))
		found = take_hinted(shelves, trail, class, hint);
	found = found ?: take_next(shelves, trail, class);
	if (!found)
		return NULL;
	count(&visitor.counter->kept.allocs);
	return pool->base + found - 1;
}

/**
 * mempool__alloc_kept() - take a slot of the class that the kernel would choose
 * @pool: a handle whose shelves are mapped
 * @size: below &leases.class_limit
 *
 * Return: the block, or NULL if the kernel has to be asked.
 */
void *mempool__alloc_kept(struct mempool *pool, size_t size)
{
	struct shelves *shelves = shelves_of(pool);
	struct visitor visitor = revisit(pool, shelves);
	unsigned int class = shelf_class(shelves, size);
	struct trail *trail;
	size_t found, hint;

	if (unlikely(!visitor.trails))
		return search(pool, class);
	trail = &visitor.trails[class];
	hint = newest_hint(trail);
	found = hint ? take_hinted(shelves, trail, class, hint) :
		       take_adjacent(shelves, trail, class);
	if (unlikely(!found))
		return search(pool, class);
	count(&visitor.counter->kept.allocs);
	return pool->base + found - 1;
}

/* The kernel has allocated @block, in a shelf that it thinks worth searching. */
void mempool__follow_kernel(struct mempool *pool, const void *block)
{
	struct shelves *shelves = shelves_of(pool) ?:
						     mempool__map_shelves(pool);
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base;
	struct trail *trail;
	struct spot spot;

	if (!shelves || !find_spot(shelves, offset, &spot))
		return;
	trail = visit(pool, shelves).trails;
	if (!trail)
		return;
	trail += MEMPOOL_SHELF_CLASS(spot.entry);
	store(&trail->granule, (offset - MEMPOOL_SHELF_BEFORE(spot.entry)) /
				       MEMPOOL_SHELF_GRANULE);
	store(&trail->slot, spot.slot + 1);
}

static ALWAYS_INLINE void note_free(struct visitor visitor, unsigned int class,
				    size_t offset)
{
	struct trail *trail;
	uint32_t top;

	count(&visitor.counter->kept.frees);
	if (!visitor.trails)
		return;
	trail = &visitor.trails[class];
	top = load(&trail->top) + 1;
	store(&trail->hints[top % HINTS], offset + 1);
	store(&trail->top, top);
}

/* Pairs with the module's mpool_tables_ask_locked(). */
static inline bool must_tell(const struct shelves *shelves)
{
	return __atomic_load_n(&shelves->header->tell, __ATOMIC_SEQ_CST);
}

static NOINLINE bool finish_free(struct mempool *pool, unsigned int class,
				 size_t offset)
{
	struct mempool_ioc_freed arg = { .argsz = sizeof(arg) };
	struct shelves *shelves = shelves_of(pool);
	int error = errno;

	if (must_tell(shelves))
		mempool__ioctl(pool, MEMPOOL_IOC_FREED, &arg);
	errno = error;
	note_free(visit(pool, shelves), class, offset);
	return true;
}

/* Once the shelves are mapped. False if @block is the kernel's to free or refuse. */
bool mempool__free_kept(struct mempool *pool, const void *block)
{
	size_t offset = (uintptr_t)block - (uintptr_t)pool->base;
	struct shelves *shelves = shelves_of(pool);
	struct visitor visitor;
	struct spot spot;

	if (offset >= pool->mapped || !find_spot(shelves, offset, &spot) ||
	    !swap_state(shelves, spot, false))
		return false;
	visitor = revisit(pool, shelves);
	if (unlikely(must_tell(shelves) || !visitor.trails))
		return finish_free(pool, MEMPOOL_SHELF_CLASS(spot.entry),
				   offset);
	note_free(visitor, MEMPOOL_SHELF_CLASS(spot.entry), offset);
	return true;
}
