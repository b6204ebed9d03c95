// SPDX-License-Identifier: MIT
/*
 * The heap's records, and the tree that orders them.
 *
 * The tree is a treap: sorted by offset, and balanced by keeping each record
 * above those with a lower hash of their address.
 */
#include "heap.h"

#define SLAB_SIZE (64 << 10)

/* @used bytes of @records have ever been handed out. */
struct heap_slab {
	struct heap_slab *next;
	size_t used;
	uint64_t records[];
};

void *mempool__heap_map_books(struct heap *heap, size_t size)
{
	void *memory = mempool__map_anonymous(size, PROT_READ | PROT_WRITE);

	if (!memory)
		return fail_null(ENOMEM);
	heap->record_bytes += size;
	return memory;
}

static size_t record_size(bool run)
{
	return run ? sizeof(struct heap_run) : sizeof(struct heap_extent);
}

/* Zeroes, or NULL. */
struct heap_extent *mempool__heap_new_record(struct heap *heap, bool run)
{
	struct heap_extent *extent = heap->unused[run];
	struct heap_slab *slab = heap->slabs[run];
	size_t size = record_size(run);

	if (extent) {
		heap->unused[run] = extent->child[0];
		memset(extent, 0, size);
	} else {
		if (!slab || sizeof(*slab) + slab->used + size > SLAB_SIZE) {
			slab = mempool__heap_map_books(heap, SLAB_SIZE);
			if (!slab)
				return NULL;
			slab->next = heap->slabs[run];
			in_order();
			heap->slabs[run] = slab;
		}
		extent = (void *)((char *)slab->records + slab->used);
		slab->used += size;
	}
	extent->is_run = run;
	return extent;
}

void mempool__heap_drop_record(struct heap *heap, struct heap_extent *extent)
{
	extent->child[0] = heap->unused[extent->is_run];
	heap->unused[extent->is_run] = extent;
}

/* The unused ones too. It relies only on what is true. */
void mempool__heap_each_record(struct heap *heap,
			       void (*visit)(struct heap *heap,
					     struct heap_extent *extent))
{
	struct heap_extent *extent;
	struct heap_slab *slab;
	size_t at;
	int run;

	for (run = 0; run < 2; run++) {
		for (slab = heap->slabs[run]; slab; slab = slab->next) {
			for (at = 0; at < slab->used; at += record_size(run)) {
				extent = (void *)((char *)slab->records + at);
				/* A fork may have come before it was set. */
				if (extent->is_run != run)
					extent->is_run = run;
				visit(heap, extent);
			}
		}
	}
}

void mempool__heap_unmap_records(struct heap *heap)
{
	struct heap_slab *slab;
	int run;

	for (run = 0; run < 2; run++) {
		while ((slab = heap->slabs[run])) {
			heap->slabs[run] = slab->next;
			munmap(slab, SLAB_SIZE);
		}
	}
}

static uint64_t rank(const struct heap_extent *extent)
{
	uint64_t hash = (uintptr_t)extent * 0x9e3779b97f4a7c15ULL;

	return (hash ^ hash >> 32) * 0x9e3779b97f4a7c15ULL;
}

static struct heap_extent *refresh(struct heap_extent *node)
{
	const struct heap_extent *low = node->child[0], *high = node->child[1];
	struct heap_span span = heap_span_of(node);
	size_t widest = 0;

	if (low) {
		widest =
			heap_larger(low->widest, span.start - low->subtree.end);
		span.start = low->subtree.start;
	}
	if (high) {
		widest = heap_larger(heap_larger(widest, high->widest),
				     high->subtree.start - span.end);
		span.end = high->subtree.end;
	}
	node->subtree = span;
	node->widest = widest;
	return node;
}

/* These return the subtree's new root. */
static struct heap_extent *insert(struct heap_extent *node,
				  struct heap_extent *extent)
{
	int side;

	if (!node)
		return refresh(extent);
	side = extent->start > node->start;
	node->child[side] = insert(node->child[side], extent);
	if (node->child[side] != extent || rank(extent) <= rank(node))
		return refresh(node);
	node->child[side] = extent->child[!side];
	extent->child[!side] = refresh(node);
	return refresh(extent);
}

static struct heap_extent *merge(struct heap_extent *low,
				 struct heap_extent *high)
{
	if (!low || !high)
		return low ?: high;
	if (rank(low) > rank(high)) {
		low->child[1] = merge(low->child[1], high);
		return refresh(low);
	}
	high->child[0] = merge(low, high->child[0]);
	return refresh(high);
}

static struct heap_extent *take_out(struct heap_extent *node,
				    const struct heap_extent *extent)
{
	int side = extent->start > node->start;

	if (node == extent)
		return merge(node->child[0], node->child[1]);
	node->child[side] = take_out(node->child[side], extent);
	return refresh(node);
}

void mempool__heap_insert(struct heap *heap, struct heap_extent *extent)
{
	extent->child[0] = NULL;
	extent->child[1] = NULL;
	heap->root = insert(heap->root, extent);
	heap->extents++;
	heap->taken += extent->size;
	heap->own_blocks += extent->own_pages;
	heap->own_bytes += extent->own_pages ? extent->size : 0;
}

void mempool__heap_remove(struct heap *heap, struct heap_extent *extent)
{
	heap->root = take_out(heap->root, extent);
	heap->extents--;
	heap->taken -= extent->size;
	heap->own_blocks -= extent->own_pages;
	heap->own_bytes -= extent->own_pages ? extent->size : 0;
}

/* The first extent that ends above @offset, or NULL. */
struct heap_extent *mempool__heap_after(const struct heap *heap, size_t offset)
{
	struct heap_extent *node = heap->root, *found = NULL;

	while (node) {
		if (heap_span_of(node).end > offset)
			found = node;
		node = node->child[found != node];
	}
	return found;
}

/* The hole that @offset lies in. If there is none, its end is not above @offset. */
struct heap_span mempool__heap_hole(const struct heap *heap, size_t offset)
{
	struct heap_span hole = { 0, heap->max };
	const struct heap_extent *node = heap->root;

	while (node) {
		if (heap_span_of(node).end > offset) {
			hole.end = node->start;
			node = node->child[0];
		} else {
			hole.start = heap_span_of(node).end;
			node = node->child[1];
		}
	}
	return hole;
}

/* The lowest hole of @size or more, or else the one at the top. */
static struct heap_span lowest_hole(const struct heap *heap, size_t size)
{
	struct heap_span around = { 0, heap->max };
	const struct heap_extent *node = heap->root, *low;
	size_t widest;

	while (node) {
		low = node->child[0];
		widest = node->start - around.start;
		if (low)
			widest = heap_larger(
				heap_larger(low->subtree.start - around.start,
					    node->start - low->subtree.end),
				low->widest);
		if (widest >= size) {
			around.end = node->start;
			node = low;
		} else {
			around.start = heap_span_of(node).end;
			node = node->child[1];
		}
	}
	return around;
}

static size_t fit(const struct heap *heap, struct heap_span hole, size_t size,
		  size_t alignment)
{
	size_t skip = -((uintptr_t)heap->base + hole.start) & (alignment - 1);
	size_t room = hole.end - hole.start;

	return skip <= room && size <= room - skip ? hole.start + skip :
						     HEAP_ANYWHERE;
}

/* Where first-fit would put it, by address, or HEAP_ANYWHERE if there is no room. */
size_t mempool__heap_first_fit(const struct heap *heap, size_t size,
			       size_t alignment)
{
	size_t start = fit(heap, lowest_hole(heap, size), size, alignment);

	if (start != HEAP_ANYWHERE)
		return start;
	return fit(heap, lowest_hole(heap, size + alignment - 1), size,
		   alignment);
}
