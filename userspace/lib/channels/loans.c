// SPDX-License-Identifier: MIT
/* The table of a member's loans: open addressing, with linear probing. */
#include <sys/mman.h>

#include "channels.h"

#define FIRST_SIZE 128

static size_t home(const struct loans *loans, const void *block)
{
	return ((uintptr_t)block * 0x9e3779b97f4a7c15ULL >> 40) &
	       (loans->size - 1);
}

/* The block's entry, or the empty one where it belongs. */
static struct loan *probe(const struct loans *loans, const void *block)
{
	size_t i = home(loans, block);

	while (loans->table[i].block && loans->table[i].block != block)
		i = (i + 1) & (loans->size - 1);
	return &loans->table[i];
}

void mempool__unmap_loans(struct loans *loans)
{
	if (loans->table)
		munmap(loans->table, loans->size * sizeof(*loans->table));
}

static int grow(struct loans *loans)
{
	struct loans grown = { .size = 2 * loans->size ?: FIRST_SIZE };
	size_t i;

	grown.table = mempool__map_unforked(grown.size * sizeof(*grown.table));
	if (!grown.table)
		return -1;
	for (i = 0; i < loans->size; i++)
		if (loans->table[i].block)
			*probe(&grown, loans->table[i].block) = loans->table[i];
	mempool__unmap_loans(loans);
	loans->table = grown.table;
	loans->size = grown.size;
	return 0;
}

/* Move the last loan into the table. Returns 0 or -1. */
int mempool__spill_loan(struct loans *loans)
{
	if (2 * loans->count >= loans->size && grow(loans))
		return -1;
	*probe(loans, loans->last.block) = loans->last;
	store(&loans->count, loans->count + 1);
	store(&loans->last.block, NULL);
	return 0;
}

struct loan *mempool__search_loans(const struct loans *loans, const void *block)
{
	struct loan *loan = loans->size ? probe(loans, block) : NULL;

	return loan && loan->block ? loan : NULL;
}

/* Later entries move up, so that no search ever stops short at the gap. */
void mempool__remove_hashed_loan(struct loans *loans, struct loan *loan)
{
	size_t mask = loans->size - 1, gap = loan - loans->table, i;

	for (i = (gap + 1) & mask; loans->table[i].block; i = (i + 1) & mask) {
		if (((i - home(loans, loans->table[i].block)) & mask) <
		    ((i - gap) & mask))
			continue;
		loans->table[gap] = loans->table[i];
		gap = i;
	}
	loans->table[gap].block = NULL;
	store(&loans->count, loans->count - 1);
}

/* A lane has gone. Only a stray write to its marks can have left loans in it. */
void mempool__forget_loans(struct loans *loans,
			   const struct mempool_board *board)
{
	size_t i;

	if (loans->last.block && loans->last.board == board)
		remove_loan(loans, &loans->last);
	for (i = 0; loans->count && i < loans->size; i++)
		while (loans->table[i].block && loans->table[i].board == board)
			remove_loan(loans, &loans->table[i]);
}
