// SPDX-License-Identifier: MIT
/*
 * The heap's addresses, and the pages at them.
 *
 * Reserved addresses count against RLIMIT_AS, and make mlockall() fail. So a
 * sparse heap reserves none. It lies far from the mappings that Linux places, and
 * never maps over what a program has put in its way.
 */
#include <unistd.h>

#include "heap.h"

#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS)
#define SPARSE_ALIGN ((size_t)1 << 30)
#define SPARSE_TRIES 8
#define SPARSE_ABOVE (1ULL << 44)

/* The first page in [@from, @end) whose bit is @value, or @end. */
static size_t find_bit(const struct heap_pages *pages, size_t from, size_t end,
		       bool value)
{
	size_t known = min_size(end, pages->bit_count);
	uint64_t flip = value ? 0 : UINT64_MAX, word;

	for (; from < known; from = (from | 63) + 1) {
		word = (pages->bits[from / 64] ^ flip) >> from % 64;
		if (word)
			return min_size(from + __builtin_ctzll(word), end);
	}
	return value ? end : min_size(from, end);
}

/* Each of them has the other value so far. */
static void set_bits(struct heap_pages *pages, size_t from, size_t end,
		     bool value)
{
	size_t bytes = (end - from) * pages->page, count;

	pages->bytes += value ? bytes : -bytes;
	if (value)
		pages->high = heap_larger(pages->high, end * pages->page);
	for (; from < end; from += count) {
		count = min_size(end - from, 64 - from % 64);
		pages->bits[from / 64] ^= UINT64_MAX >> (64 - count)
								<< from % 64;
	}
}

static int grow_bits(struct heap *heap, size_t count)
{
	struct heap_pages *pages = &heap->pages;
	size_t old_size = pages->bit_count / 8, size;
	uint64_t *old = pages->bits, *bits;

	if (count <= pages->bit_count)
		return 0;
	size = heap_larger(heap_power_of_two(count) / 8, pages->page);
	bits = mempool__heap_map_books(heap, size);
	if (!bits)
		return -1;
	if (old)
		memcpy(bits, old, old_size);
	in_order();
	pages->bits = bits;
	in_order();
	pages->bit_count = size * 8;
	if (old)
		munmap(old, old_size);
	heap->record_bytes -= old_size;
	return 0;
}

static int map_pages(struct heap *heap, size_t from, size_t end)
{
	struct heap_pages *pages = &heap->pages;
	char *address = heap->base + from * pages->page;
	size_t size = (end - from) * pages->page;
	int how = pages->reserved ? MAP_FIXED : MAP_FIXED_NOREPLACE;
	void *mapped;

	mapped = mmap(address, size, PROT_READ | PROT_WRITE, ANONYMOUS | how,
		      -1, 0);
	if (mapped == MAP_FAILED)
		return -1;
	/* An emulator may take the address for a hint. */
	if (mapped != address || grow_bits(heap, end)) {
		munmap(mapped, size);
		return fail(mapped != address ? EEXIST : ENOMEM);
	}
	set_bits(pages, from, end, true);
	return 0;
}

/**
 * mempool__heap_map() - map the pages that some bytes touch
 * @heap: the heap
 * @span: the bytes
 * @pad: if the heap has to grow, try to map so many more
 * @fresh: set to the longest stretch that is new, and so all zeroes
 *
 * Return: 0, or -1 with EEXIST if something else is mapped there.
 */
int mempool__heap_map(struct heap *heap, struct heap_span span, size_t pad,
		      struct heap_span *fresh)
{
	struct heap_pages *pages = &heap->pages;
	size_t page = pages->page, from = span.start / page, to, ahead;
	size_t end = heap_align(span.end, page) / page;

	*fresh = (struct heap_span){};
	for (; (from = find_bit(pages, from, end, false)) < end; from = to) {
		to = find_bit(pages, from, end, true);
		ahead = to;
		if (to * page > pages->high)
			ahead = min_size(to + pad / page, heap->max / page);
		if (map_pages(heap, from, ahead) &&
		    (ahead == to || map_pages(heap, from, to)))
			return -1;
		if ((to - from) * page > fresh->end - fresh->start)
			*fresh = (struct heap_span){ from * page, to * page };
	}
	return 0;
}

static bool unmap_pages(struct heap *heap, size_t from, size_t end)
{
	struct heap_pages *pages = &heap->pages;
	char *address = heap->base + from * pages->page;
	size_t size = (end - from) * pages->page;
	bool done;

	set_bits(pages, from, end, false);
	if (pages->reserved)
		done = mmap(address, size, PROT_NONE,
			    ANONYMOUS | MAP_FIXED | MAP_NORESERVE, -1,
			    0) != MAP_FAILED;
	else
		done = !munmap(address, size);
	/* The process may have as many mappings as it can. */
	if (!done) {
		set_bits(pages, from, end, true);
		madvise(address, size, MADV_DONTNEED);
	}
	return done;
}

/* Unmap the pages that lie wholly in @span. Returns whether there were any. */
bool mempool__heap_unmap(struct heap *heap, struct heap_span span)
{
	struct heap_pages *pages = &heap->pages;
	size_t page = pages->page, to;
	size_t start = heap_align(heap_larger(span.start, heap->size), page);
	size_t from = start / page, end = span.end / page;
	bool any = false, all = true;

	for (; (from = find_bit(pages, from, end, true)) < end; from = to) {
		to = find_bit(pages, from, end, false);
		all &= unmap_pages(heap, from, to);
		any = true;
	}
	if (all && end * page >= pages->high)
		pages->high = min_size(pages->high, start);
	return any;
}

/* The same, but they stay mapped and only lose their memory. */
bool mempool__heap_discard(struct heap *heap, struct heap_span span)
{
	struct heap_pages *pages = &heap->pages;
	size_t page = pages->page, to;
	size_t start = heap_align(heap_larger(span.start, heap->size), page);
	size_t from = start / page, end = span.end / page;
	bool any = false;

	for (; (from = find_bit(pages, from, end, true)) < end; from = to) {
		to = find_bit(pages, from, end, false);
		any |= !madvise(heap->base + from * page, (to - from) * page,
				MADV_DONTNEED);
	}
	return any;
}

/* In a sparse heap, move mapped pages over others. Returns 0 or -1. */
int mempool__heap_move_pages(struct heap *heap, struct heap_span from,
			     size_t to)
{
	struct heap_pages *pages = &heap->pages;
	size_t size = from.end - from.start;

	set_bits(pages, from.start / pages->page, from.end / pages->page,
		 false);
	if (mremap(heap->base + from.start, size, size,
		   MREMAP_MAYMOVE | MREMAP_FIXED,
		   heap->base + to) != MAP_FAILED)
		return 0;
	set_bits(pages, from.start / pages->page, from.end / pages->page, true);
	/* It may have unmapped the others before it failed. */
	(void)mmap(heap->base + to, size, PROT_READ | PROT_WRITE,
		   ANONYMOUS | MAP_FIXED, -1, 0);
	return -1;
}

void mempool__heap_count_pages(struct heap *heap)
{
	struct heap_pages *pages = &heap->pages;
	size_t from = 0, end = pages->bit_count, to;

	pages->bytes = 0;
	for (; (from = find_bit(pages, from, end, true)) < end; from = to) {
		to = find_bit(pages, from, end, false);
		pages->bytes += (to - from) * pages->page;
		pages->high = to * pages->page;
	}
}

/*
 * Somewhere in the second quarter of the addresses below the process's other
 * mappings, and as random as those are. If they lie low, as valgrind puts them, far
 * above them instead.
 */
static char *find_sparse_base(const struct heap *heap)
{
	uintptr_t quarter = (uintptr_t)heap->process / 4;
	uint64_t random = (uintptr_t)heap->process;
	char *wanted, *found;
	int tries;

	if (quarter <= heap->max)
		quarter = (uintptr_t)SPARSE_ABOVE;
	for (tries = 0; tries < SPARSE_TRIES; tries++) {
		random = (random ^ random >> 29) * 0x9e3779b97f4a7c15ULL;
		wanted = (char *)heap_align(quarter + (random >> 8) % quarter,
					    SPARSE_ALIGN);
		/* Only a hint, since a sanitizer allows some addresses alone. */
		found = mmap(wanted, heap->pages.page, PROT_NONE, ANONYMOUS, -1,
			     0);
		if (found != MAP_FAILED)
			munmap(found, heap->pages.page);
		if (found == wanted)
			return found;
	}
	return NULL;
}

/* Choose the base, and map the heap's size there for good. Returns 0 or -1. */
int mempool__heap_take_addresses(struct heap *heap)
{
	size_t size = heap->size;
	struct heap_pages *pages = &heap->pages;
	struct heap_span fresh;

	if ((heap->flags & HEAP_SPARSE) && sizeof(void *) > 4)
		heap->base = find_sparse_base(heap);
	pages->reserved = !heap->base;
	if (pages->reserved)
		heap->base = mempool__reserve_aligned(heap->max);
	if (!heap->base)
		return -1;
	if (mempool__heap_map(heap, (struct heap_span){ 0, size }, 0, &fresh))
		return fail(ENOMEM);
	if (size && madvise(heap->base, size, MADV_POPULATE_WRITE) &&
	    errno == ENOMEM)
		return -1;
	return 0;
}

void mempool__heap_leave_addresses(struct heap *heap)
{
	struct heap_pages *pages = &heap->pages;

	heap->size = 0;
	if (!pages->reserved)
		mempool__heap_unmap(heap, (struct heap_span){ 0, heap->max });
	else if (heap->base)
		munmap(heap->base, heap->max);
	if (pages->bits)
		munmap(pages->bits, pages->bit_count / 8);
}
