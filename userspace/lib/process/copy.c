// SPDX-License-Identifier: MIT
/* A forked child's copy of a private pool, with every block where it was. */
#include <fcntl.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "process.h"

#define MAP_PAGE 32

/**
 * struct original - the parent's pool, as the child sees it while it copies
 * @fd: the parent's client
 * @data: a mapping of the pool
 * @control: a mapping of the parent's control area
 * @run_at: the handle's table from before the fork
 * @runs: the same
 * @first: the start of each old list of runs, which still ends at its head
 */
struct original {
	int fd;
	const char *data;
	const uint8_t *control;
	uint32_t *run_at;
	struct run *runs;
	struct list *first[MEMPOOL_MAX_CLASSES][RUN_LISTS];
};

static int create_twin(const struct mempool_info *info)
{
	struct mempool_config config = {
		.argsz = sizeof(config),
		.flags = info->pool_flags,
		.size = info->size,
		.max = info->max,
		.quota = info->quota,
		.policy = info->policy,
		.mode = info->mode,
		.class_count = info->class_count,
	};

	memcpy(config.classes, info->classes, sizeof(config.classes));
	return mempool__join(NULL, &config, 0);
}

/* One call for the page tables is cheaper than a fault for each page. */
static void copy_bytes(struct mempool *pool, const struct original *from,
		       size_t offset, size_t size)
{
	size_t slack = offset % pool->info.page_size;

	if (size > 4 * (size_t)pool->info.page_size)
		madvise(pool->base + offset - slack, size + slack,
			MADV_POPULATE_WRITE);
	memcpy(pool->base + offset, from->data + offset, size);
}

static int copy_direct_blocks(struct mempool *pool, const struct original *from)
{
	struct mempool_block entries[MAP_PAGE], *entry;
	struct mempool_ioc_alloc alloc;
	struct mempool_ioc_map page = {
		.argsz = sizeof(page),
		.flags = MEMPOOL_MAP_DIRECT,
		.entries = (uintptr_t)entries,
		.entry_size = sizeof(*entries),
	};

	while (page.offset < pool->mapped) {
		page.count = MAP_PAGE;
		if (ioctl(from->fd, MEMPOOL_IOC_MAP, &page))
			return -1;
		for (entry = entries; entry < entries + page.count; entry++) {
			if (!(entry->state & MEMPOOL_BLOCK_HELD))
				continue;
			alloc = (struct mempool_ioc_alloc){
				.argsz = sizeof(alloc),
				.flags = MEMPOOL_ALLOC_AT,
				.size = entry->size,
				.offset = entry->offset,
			};
			if (ioctl(pool->fd, MEMPOOL_IOC_ALLOC, &alloc))
				return -1;
			copy_bytes(pool, from, entry->offset, entry->size);
		}
	}
	return 0;
}

static int copy_run(struct mempool *pool, const struct original *from,
		    const struct run *old)
{
	const uint8_t *old_states =
		from->control + (old - from->runs) * MEMPOOL_STATE_ALIGN;
	struct mempool_ioc_lease lease = {
		.argsz = sizeof(lease),
		.flags = MEMPOOL_ALLOC_AT,
		.offset = run_offset(old),
		.class_size = old->slot_size,
		.slots = old->slots,
	};
	unsigned int slot;
	struct run *run;

	if (!old->out)
		return 0;
	if (ioctl(pool->fd, MEMPOOL_IOC_LEASE, &lease))
		return -1;
	run = mempool__add_run(pool, old->class, &lease);
	if (!run)
		return -1;
	/* What was in any thread's bin stays fresh. */
	for (slot = 0; slot < old->slots; slot++)
		if (old_states[slot] == MEMPOOL_SLOT_USED)
			run_states(pool, run)[slot] = MEMPOOL_SLOT_USED;
	mempool__scan_run(pool, run);
	copy_bytes(pool, from, lease.offset,
		   (size_t)old->slots * old->slot_size);
	return 0;
}

static int copy_runs(struct mempool *pool, const struct original *from)
{
	const struct list *link;
	unsigned int i;
	int list;

	for (i = 0; i < pool->info.class_count; i++)
		for (list = 0; list < RUN_LISTS; list++)
			for (link = from->first[i][list];
			     link != &leases_of(pool)->classes[i].runs[list];
			     link = link->next)
				if (copy_run(pool, from, run_of(link)))
					return -1;
	return 0;
}

static int look_at_original(struct mempool *pool, struct original *from)
{
	struct leases *leases = leases_of(pool);
	unsigned int i;
	int list;

	from->fd = pool->fd;
	from->run_at = leases->run_at;
	from->runs = leases->runs;
	for (i = 0; i < MEMPOOL_MAX_CLASSES; i++)
		for (list = 0; list < RUN_LISTS; list++)
			from->first[i][list] =
				leases->classes[i].runs[list].next;

	from->data =
		mmap(NULL, pool->mapped, PROT_READ, MAP_SHARED, from->fd, 0);
	if (leases->leasable)
		from->control = mmap(NULL, pool->info.control_size, PROT_READ,
				     MAP_SHARED, from->fd,
				     MEMPOOL_CONTROL_OFFSET);
	return from->data == MAP_FAILED || from->control == MAP_FAILED ? -1 : 0;
}

/* The child cannot go on without its heap, so a failure cleans nothing up. */
int mempool__copy_private(struct mempool *pool)
{
	struct original from = {};
	int fd;

	if (look_at_original(pool, &from))
		return -1;
	fd = create_twin(&pool->info);
	if (fd < 0 || mempool__attach(pool, fd) ||
	    copy_direct_blocks(pool, &from) || copy_runs(pool, &from) ||
	    dup3(fd, from.fd, O_CLOEXEC) < 0)
		return -1;
	close(fd);
	pool->fd = from.fd;

	munmap((void *)from.data, pool->mapped);
	if (leases_of(pool)->leasable) {
		munmap((void *)from.control, pool->info.control_size);
		munmap(from.run_at, run_at_size(pool));
		munmap(from.runs, runs_size(pool));
	}
	return 0;
}
