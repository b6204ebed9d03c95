/* SPDX-License-Identifier: MIT */
/* What the fuzzer does to mappings and descriptors, and its bad input. */
#ifndef SELFTESTS_FUZZ_UPSETS_H
#define SELFTESTS_FUZZ_UPSETS_H

#include "fuzz_model.h"

#define COMMANDS (MEMPOOL_IOC_NAMES - MEMPOOL_IOC_INFO + 1)

static unsigned char *map_control(int fd)
{
	void *control;

	if (!me.info.control_size)
		return NULL;
	control = mmap(NULL, me.info.control_size, READ_WRITE, MAP_SHARED, fd,
		       MEMPOOL_CONTROL_OFFSET);
	MUST(control != MAP_FAILED);
	return control;
}

static void map_pool(void)
{
	me.base = raw_map(me.fd, READ_WRITE);
	MUST(me.base);
	me.control = map_control(me.fd);
	if (board->born_kept && has_shelves())
		me.tables = map_tables(me.fd);
}

static void unmap_pool(void)
{
	MUST(!munmap(me.base, POOL_MAX));
	if (me.control)
		MUST(!munmap((void *)me.control, me.info.control_size));
	if (me.tables.states)
		unmap_tables(&me.tables);
}

static void join(void)
{
	me.fd = raw_rejoin(root_fd, 0);
	me.junk_fd = raw_rejoin(junk_root_fd, 0);
	MUST(me.fd >= 0 && me.junk_fd >= 0);
	me.info = raw_info(me.fd);
	me.lease_count = 0;
	me.lease_flags = one_in(4) ? 0 : MEMPOOL_LEASE_RECALLABLE;
	map_pool();
	ONE_OF(raw_accept(me.fd, INBOX_DEPTH), 0);
	ONE_OF(raw_accept(me.junk_fd, INBOX_DEPTH), 0);
	me.seat->count = 0;
	me.seat->client = me.info.client;
	me.seat->junk_client = raw_info(me.junk_fd).client;
}

static bool do_close(void)
{
	unmap_pool();
	MUST(!close(me.fd) && !close(me.junk_fd));
	join();
	return true;
}

static bool do_reopen(void)
{
	MUST(!close(me.fd));
	me.fd = raw(root_fd, MEMPOOL_IOC_REOPEN,
		    &ARG(mempool_ioc_reopen,
			 .address = (uintptr_t)me.base + below(POOL_MAX)));
	MUST(raw_info(me.fd).client == me.info.client);
	return true;
}

static bool do_mmap(void)
{
	uint64_t start = below(POOL_MAX / 4) & -PAGE;
	uint64_t length = (1 + below(64)) * PAGE;

	if (one_in(2)) {
		unmap_pool();
		map_pool();
		return true;
	}
	MUST(mmap(me.base + start, length, READ_WRITE,
		  MAP_SHARED | MAP_FIXED | (one_in(2) ? MAP_POPULATE : 0),
		  me.fd, start) != MAP_FAILED);
	return true;
}

static bool do_mremap(void)
{
	void *to = mmap(NULL, POOL_MAX, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS,
			-1, 0);

	MUST(to != MAP_FAILED);
	/* Only a mapping that is still in one piece can move. */
	if (ONE_OF(ERR((long)mremap(me.base, POOL_MAX, POOL_MAX,
				    MREMAP_MAYMOVE | MREMAP_FIXED, to)),
		   0, -EFAULT)) {
		munmap(to, POOL_MAX);
		return false;
	}
	me.base = to;
	return true;
}

/* Whatever these answer, none may change a byte or a right. */
static bool do_madvise(void)
{
	static const int advice[] = {
		MADV_DONTNEED,	    MADV_PAGEOUT,	 MADV_PAGEOUT,
		MADV_COLD,	    MADV_WILLNEED,	 MADV_REMOVE,
		MADV_FREE,	    MADV_HUGEPAGE,	 MADV_NORMAL,
		MADV_POPULATE_READ, MADV_POPULATE_WRITE,
	};
	const struct hold *hold = any_hold();
	uint64_t start = (hold ? hold->offset : below(POOL_MAX)) & -PAGE;
	uint64_t length = (1 + below(32)) * PAGE;

	if (length > POOL_MAX - start)
		length = POOL_MAX - start;
	if (!one_in(8))
		return !madvise(me.base + start, length,
				advice[below(ARRAY_SIZE(advice))]);
	MUST(!mprotect(me.base + start, length, PROT_READ));
	MUST(!mprotect(me.base + start, length, READ_WRITE));
	return true;
}

/* The child is the same client, and has the same rights. */
static bool do_fork(void)
{
	const struct hold *hold = any_hold();
	pid_t child = fork();

	MUST(child >= 0);
	if (!child) {
		if (hold)
			verify(hold);
		_exit(0);
	}
	ONE_OF(reap(child), 0);
	return true;
}

/* Warm pages go, at the caller's word or the shrinker's, while others use them. */
static bool do_trim(void)
{
	if (one_in(8))
		return write_file("/sys/fs/cgroup/memory.reclaim", "64K");
	ONE_OF(raw_trim(me.fd), 0);
	return true;
}

static bool do_read_proc(void)
{
	int fd = open("/proc/mempool", O_RDONLY);
	char text[4096];
	ssize_t got;

	do
		got = read(fd, text, 1 + below(sizeof(text)));
	while (got > 0);
	MUST(!got && !close(fd));
	return true;
}

/* Calls on a block that the caller does not hold change nothing. */
static bool do_trespass(void)
{
	static const unsigned long commands[] = { MEMPOOL_IOC_SEAL,
						  MEMPOOL_IOC_KEEP };
	struct seat *seat = &board->seats[below(WORKERS)];
	uint64_t offset = seat->holds[below(BUSY_HOLDS / 2)].offset;

	if (one_in(4))
		offset += one_in(2) ? below(64) :
				      -(uint64_t)below(2 * POOL_MAX);
	if (held_by(me.seat, offset))
		return false;
	ONE_OF(raw_at(me.fd, commands[below(2)], offset), -EPERM, -ENOENT,
	       -EBUSY);
	ONE_OF(raw_resize(me.fd, offset, any_size()), -EPERM, -ENOENT);
	ONE_OF(raw_send(me.fd, MEMPOOL_IOC_GIVE, offset, me.info.client, 0),
	       -EPERM, -ENOENT, -EBUSY);
	return true;
}

/* A passing client of the checked pool fills its control area with garbage. */
static bool do_scribble(void)
{
	struct mempool_ioc_lease lease =
		ARG(mempool_ioc_lease, .flags = me.lease_flags, .slots = 8);
	unsigned char *control;
	uint64_t slot;
	int fd;

	if (!me.info.class_count)
		return false;
	fd = raw_rejoin(me.fd, 0);
	control = map_control(fd);
	lease.class_size = me.info.classes[below(4) * me.info.class_count / 4];
	if (!ONE_OF(raw(fd, MEMPOOL_IOC_LEASE, &lease), 0, -ENOMEM,
		    OVER_QUOTA)) {
		for (long i = 0; i < PAGE; i++) {
			control[i] = below(256);
			control[(lease.states & -PAGE) + i] = below(5);
		}
		slot = lease.offset + below(lease.slots) * lease.class_size;
		ONE_OF(raw_at(fd, MEMPOOL_IOC_SEAL, slot), 0, -ENOENT, -EPERM,
		       -EXDEV, -EBUSY);
		ONE_OF(raw_free(fd, slot), 0, -ENOENT, -EPERM);
		MUST(raw_stats(fd).used_bytes <= POOL_MAX);
		if (one_in(2))
			ONE_OF(raw_at(fd, MEMPOOL_IOC_END_LEASE, lease.offset),
			       0, IF(lease.flags, -ENOENT),
			       IF(lease.flags, -EPERM));
		if (one_in(2))
			ONE_OF(raw_heed(fd), 0, 1);
		ONE_OF(raw_check(fd), 0);
	}
	MUST(!munmap(control, me.info.control_size) && !close(fd));
	return true;
}

/* Near a kept block: allocate or free a slot with no ioctl, or write garbage. */
static bool do_swap_state(void)
{
	uint64_t offset = board->kept[below(KEPT_HINTS)];
	uint64_t entry = me.tables.states ? entry_of(&me.tables, offset) : 0;
	uint32_t word, old;

	if (!entry)
		return false;
	word = MEMPOOL_SHELF_WORD(entry) +
	       below(1 + slots_of(&me.tables, entry));
	old = MEMPOOL_SHELF_FREE(entry) | below(2);
	if (one_in(4))
		me.tables.states[word] = one_in(2) ? old :
						     next_random(&me.random);
	else if (!__sync_bool_compare_and_swap(&me.tables.states[word], old,
					       old ^ MEMPOOL_SHELF_KEPT))
		return false;
	ONE_OF(raw(me.fd, MEMPOOL_IOC_FREED, &ARG(mempool_ioc_freed)), 0);
	return true;
}

/* Likely enough to get past the first checks. */
static uint64_t junk_word(void)
{
	switch (below(10)) {
	case 0:
		return board->seats[below(WORKERS)].junk_client;
	case 1:
		return 'a' + below(3);
	case 2:
		return -(uint64_t)below(3) - ((uint64_t)below(2) << below(64));
	case 3:
		return (uint64_t)(1 + below(8)) << 32 | 16 << below(10);
	case 4:
	case 5:
	case 6:
		return below(6) * PAGE;
	default:
		return 0;
	}
}

/*
 * Arbitrary arguments, in a pool with no model; all workers share one of its
 * clients. Only the invariants and the kernel's own checks judge the outcome.
 */
static bool do_junk(void)
{
	unsigned long command = MEMPOOL_IOC_INFO + below(COMMANDS + 1);
	int fd = one_in(2) ? me.junk_fd : junk_root_fd, result;
	union {
		struct mempool_ioc_alloc alloc;
		struct mempool_ioc_receive receive;
		struct mempool_ioc_publish lookup;
		uint64_t words[128];
	} arg = {};
	uint32_t words = 1 + below(4);

	if (one_in(4))
		command = MEMPOOL_IOC_ALLOC;
	else if (one_in(COMMANDS))
		command = MEMPOOL_IOC_HEED;
	else if (one_in(COMMANDS))
		command = MEMPOOL_IOC_SHELVES + below(2);
	arg.alloc.argsz = one_in(16) ? below(sizeof(arg)) : sizeof(arg);
	arg.alloc.flags = one_in(4) ? 1U << below(one_in(4) ? 32 : 4) : 0;
	if (command == MEMPOOL_IOC_LEASE)
		arg.alloc.flags |= me.lease_flags;
	for (uint32_t i = 1; i <= words; i++)
		arg.words[i] = junk_word();
	if (command == MEMPOOL_IOC_ALLOC)
		arg.alloc.timeout_ns = 0;
	if (command == MEMPOOL_IOC_RECEIVE)
		arg.receive.timeout_ns = 0;
	if (command == MEMPOOL_IOC_LOOKUP)
		arg.lookup.timeout_ns = 0;

	if (one_in(8))
		result = raw(fd, MEMPOOL_IOC_AS,
			     &ARG(mempool_ioc_as, .command = command,
				  .client = one_in(4) ? junk_word() :
							raw_info(fd).client,
				  .argument = (uintptr_t)&arg));
	else
		result = raw(fd, command, one_in(64) ? NULL : &arg);
	MUST(result != -EUCLEAN);
	if (command == MEMPOOL_IOC_OPEN && result >= 0)
		close(result);
	return result >= 0;
}

#endif /* SELFTESTS_FUZZ_UPSETS_H */
