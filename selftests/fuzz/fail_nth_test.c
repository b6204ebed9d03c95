// SPDX-License-Identifier: MIT
/*
 * Make the first, second, third... slab allocation, page allocation or copy of
 * a call fail, until the call has none left. A call that fails must leave things
 * as they were, and work when it is made again.
 */
#include <sched.h>
#include <sys/swap.h>

#include "util.h"

#define POOL_MAX (16 * MIB)
#define POOL_NAME "fail-nth-test"
#define NEW_NAME "fail-nth-test-new"
#define FAIL_NTH "/proc/thread-self/fail-nth"
#define SWAP_DISK "/dev/vda"
#define FILL 0x5a

/* By default the kernel spares calls that may sleep, and logs each failure. */
static struct knob {
	const char *path, *value;
	char saved[16];
} knobs[] = {
#define KNOB(name, value)                        \
	{                                        \
		"/sys/kernel/debug/" name, value \
	}
	KNOB("failslab/ignore-gfp-wait", "N"),
	KNOB("failslab/verbose", "0"),
	KNOB("fail_page_alloc/ignore-gfp-wait", "N"),
	KNOB("fail_page_alloc/ignore-gfp-highmem", "N"),
	KNOB("fail_page_alloc/min-order", "0"),
	KNOB("fail_page_alloc/verbose", "0"),
	KNOB("fail_usercopy/verbose", "0"),
};

/* A pool with one of everything, made anew for each failure. */
static struct {
	struct mempool_config config;
	int device, fd, other;
	uint64_t own_id, other_id;
	int64_t block, slot, kept, published;
	int64_t born_kept[2]; /* 0 if there is none */
	bool shelving; /* the call may make a shelf */
	struct mempool_ioc_lease lease;
	char *base;
	char *untouched; /* has no page tables yet */
	int new_fd;
	uint64_t bare_metadata; /* of the pool with one client */
} scene;

static int64_t one_page(int fd)
{
	int64_t offset = raw_alloc(fd, PAGE, MEMPOOL_ALLOC_DIRECT);

	CHECK(offset >= 0);
	return offset;
}

static void set_scene(void)
{
	int fd = raw_open(POOL_NAME, &scene.config, MEMPOOL_OPEN_EXCL);
	int other;

	scene.bare_metadata = raw_stats(fd).metadata_bytes;
	other = raw_rejoin(fd, 0);
	scene.fd = fd;
	scene.other = other;
	scene.own_id = raw_info(fd).client;
	scene.other_id = raw_info(other).client;
	scene.new_fd = -1;
	memset(scene.born_kept, 0, sizeof(scene.born_kept));
	scene.base = raw_map(fd, READ_WRITE);
	scene.untouched = mmap(NULL, POOL_MAX, PROT_NONE,
			       MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	CHECK(scene.base && !raw_accept(fd, 4) && !raw_accept(other, 4));

	scene.slot = raw_alloc(fd, PAGE, 0);
	scene.lease = ARG(mempool_ioc_lease, .class_size = 64, .slots = 8);
	CHECK(scene.slot >= 0 && !raw(fd, MEMPOOL_IOC_LEASE, &scene.lease));
	scene.kept = one_page(other);
	CHECK(!raw_at(other, MEMPOOL_IOC_KEEP, scene.kept));
	scene.published = one_page(other);
	CHECK(raw_label(other, MEMPOOL_IOC_PUBLISH, "old", scene.published,
			MEMPOOL_WRITABLE) >= 0);
	CHECK(!raw_send(other, MEMPOOL_IOC_GIVE, one_page(other),
			raw_info(fd).client, 0));
	/* Far from the rest, so that it can grow. */
	scene.block = raw_alloc_with(
		fd, ARG(mempool_ioc_alloc, .flags = MEMPOOL_ALLOC_AT,
			.size = PAGE, .offset = POOL_MAX / 2));
	CHECK(scene.block >= 0);
	memset(scene.base + scene.block, FILL, PAGE);
}

/* Whatever the call did, all of it must go with the clients. */
static void clear_scene(void)
{
	int last = raw_rejoin(scene.fd, 0);
	struct mempool_stats stats;

	munmap(scene.base, POOL_MAX);
	munmap(scene.untouched, POOL_MAX);
	close(scene.new_fd);
	CHECK(!close(scene.fd) && !close(scene.other));
	raw_named(last, MEMPOOL_IOC_UNPUBLISH, "old");
	raw_named(last, MEMPOOL_IOC_UNPUBLISH, "new");
	raw_free(last, scene.kept);
	raw_free(last, scene.slot);
	for (int i = 0; i < 2; i++)
		CHECK(!scene.born_kept[i] ||
		      !raw_free(last, scene.born_kept[i]));
	CHECK(!raw_trim(last));
	/* The shelves' tables go with the last client. */
	if (scene.shelving) {
		CHECK(!close(last));
		last = raw_open(POOL_NAME, NULL, 0);
	}
	stats = raw_stats(last);
	CHECK(stats.metadata_bytes == scene.bare_metadata);
	CHECK(stats.clients == 1 && stats.free_bytes == POOL_MAX);
	CHECK(!stats.resident_bytes && !raw_check(last) && !close(last));
	raw_remove(POOL_NAME);
	raw_remove(NEW_NAME);
}

struct state {
	struct mempool_stats stats;
	struct mempool_client_info clients[2];
	struct mempool_channel_info channel;
	struct mempool_block map[96];
	uint64_t device_clients;
	int pools, lowest_free_fd;
};

static void record(struct state *state)
{
	struct mempool_ioc_map map = ARG(mempool_ioc_map,
					 .entries = (uintptr_t)state->map,
					 .entry_size = sizeof(*state->map),
					 .count = ARRAY_SIZE(state->map));
	struct mempool_ioc_list list = ARG(mempool_ioc_list);
	uint64_t id = 0;

	memset(state, 0, sizeof(*state));
	CHECK(!scene.shelving || !raw_trim(scene.fd));
	CHECK(!raw(scene.fd, MEMPOOL_IOC_MAP, &map) && map.offset == POOL_MAX);
	for (int i = 0; i < 2; id = state->clients[i++].client) {
		state->clients[i] = ARG(mempool_client_info, .client = id,
					.flags = MEMPOOL_CLIENT_NEXT);
		CHECK(!raw(scene.fd, MEMPOOL_IOC_CLIENT, &state->clients[i]));
	}
	state->channel =
		ARG(mempool_channel_info, .flags = MEMPOOL_CHANNEL_NEXT);
	raw(scene.fd, MEMPOOL_IOC_CHANNEL, &state->channel);
	while (!raw(scene.device, MEMPOOL_IOC_LIST, &list))
		state->pools++;
	state->device_clients = raw_stats(scene.device).clients;
	state->lowest_free_fd = dup(scene.fd);
	close(state->lowest_free_fd);

	state->stats = raw_stats(scene.fd);
	/* Warm pages and their records may differ; clear_scene() sees them go. */
	state->stats.resident_bytes -= state->stats.warm_bytes;
	state->stats.warm_bytes = 0;
	state->stats.metadata_bytes = 0;
	/* These are meant to remember a failure. */
	state->stats.failures = 0;
	state->stats.peak_bytes = 0;
	state->stats.peak_footprint_bytes = 0;
}

/* Returns whether @call got as far as its @nth chance to fail. */
static bool inject(int nth, long (*call)(void), long *result)
{
	int fd = open(FAIL_NTH, O_RDWR);
	char text[16];
	bool reached;

	snprintf(text, sizeof(text), "%d", nth);
	CHECK(pwrite(fd, text, strlen(text), 0) > 0);
	*result = call();
	/* If not, the failure may strike this read or the write instead. */
	reached = pread(fd, text, sizeof(text), 0) > 0 && text[0] == '0';
	CHECK(pwrite(fd, "0", 1, 0) == 1 || pwrite(fd, "0", 1, 0) == 1);
	close(fd);
	return reached;
}

enum {
	COPY = 1,
	MEMORY = 2
};

/* Returns the kinds of failure that the caller got to see. */
static int sweep(void (*prepare)(void), long (*call)(void))
{
	static struct state before, after;
	bool reached = true;
	int seen = 0;
	long result;

	for (int nth = 1; reached; nth++) {
		set_scene();
		if (prepare)
			prepare();
		record(&before);
		reached = inject(nth, call, &result);
		CHECK(!raw_check(scene.fd));
		if (result < 0) {
			errno = -result;
			CHECK(reached && (errno == EFAULT || errno == ENOMEM));
			seen |= errno == EFAULT ? COPY : MEMORY;
			record(&after);
			CHECK(!memcmp(&before, &after, sizeof(before)));
			CHECK(call() >= 0);
		}
		CHECK(is_filled(scene.base + scene.block, FILL, PAGE));
		clear_scene();
	}
	return seen;
}

FIXTURE(fail_nth){};
POOL_VARIANTS(fail_nth);
POOL_VARIANT(fail_nth, cooperative, MEMPOOL_BEST_FIT, 0);
POOL_VARIANT(fail_nth, isolated, MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED);

FIXTURE_SETUP(fail_nth)
{
	scene.config = *CONFIG(.max = POOL_MAX);
	scene.device = open(MEMPOOL_DEVICE, O_RDWR);
	ASSERT_GE(scene.device, 0);
}

FIXTURE_TEARDOWN_PARENT(fail_nth)
{
	raw_remove(POOL_NAME);
	raw_remove(NEW_NAME);
}

/* Only a cooperative pool has shelves. */
FIXTURE(shelves){};

FIXTURE_SETUP(shelves)
{
	scene.config = ARG(mempool_config, .max = POOL_MAX);
	scene.device = open(MEMPOOL_DEVICE, O_RDWR);
	scene.shelving = true;
	ASSERT_GE(scene.device, 0);
}

FIXTURE_TEARDOWN_PARENT(shelves)
{
	raw_remove(POOL_NAME);
}

/* @kinds are the failures that @call must be seen to report. */
#define SWEEP_IN(fixture, prepare, name, kinds, call)                  \
	static long call_##name(void)                                  \
	{                                                              \
		return call;                                           \
	}                                                              \
	TEST_F_TIMEOUT(fixture, name##_fails_cleanly, LONG_TEST)       \
	{                                                              \
		EXPECT_EQ(kinds, (kinds)&sweep(prepare, call_##name)); \
	}
#define SWEEP_AFTER(...) SWEEP_IN(fail_nth, __VA_ARGS__)
#define SWEEP(name, kinds, call) SWEEP_AFTER(NULL, name, kinds, call)

#define IOCTL(command, type, ...) \
	raw(scene.fd, MEMPOOL_IOC_##command, &ARG(type, __VA_ARGS__))
#define ON_DEVICE(command, type, ...) \
	raw(scene.device, MEMPOOL_IOC_##command, &ARG(type, __VA_ARGS__))

static long opened(int fd)
{
	scene.new_fd = fd;
	return fd;
}

static long open_device(void)
{
	int fd = open(MEMPOOL_DEVICE, O_RDWR);

	return fd < 0 ? -errno : opened(fd);
}

/* As a user, whose limits need a record of their own. */
static long create_pool(void)
{
	struct mempool_config config = scene.config;
	int fd;

	config.size = 2 * PAGE;
	config.flags |= MEMPOOL_POOL_LOCKED | MEMPOOL_POOL_SAME_ADDRESS;
	CHECK(!seteuid(NOBODY) || errno == ENOMEM);
	fd = ON_DEVICE(OPEN, mempool_ioc_open, .config = (uintptr_t)&config,
		       .name = NEW_NAME, .flags = MEMPOOL_OPEN_EXCL);
	while (seteuid(0))
		;
	return opened(fd);
}

static long create_huge_pool(void)
{
	struct mempool_config config =
		ARG(mempool_config, .flags = MEMPOOL_POOL_HUGE);

	return opened(ON_DEVICE(OPEN, mempool_ioc_open,
				.config = (uintptr_t)&config));
}

/* In the middle, where no neighbour shares its page table. */
static char *lonely_page(void)
{
	return scene.untouched + POOL_MAX / 2;
}

static long map_page(uint64_t offset)
{
	return ERR((long)mmap(lonely_page(), PAGE, READ_WRITE,
			      MAP_SHARED | MAP_FIXED, scene.fd, offset));
}

static void map_block(void)
{
	CHECK(!map_page(scene.block));
}

static void map_states(void)
{
	CHECK(!map_page(MEMPOOL_CONTROL_OFFSET + (scene.lease.states & -PAGE)));
}

/* A fault that reports its failure, which one from a load cannot. */
static long fault(int advice)
{
	return ERR(madvise(lonely_page(), PAGE, advice));
}

static void hold_read_only(void)
{
	CHECK(raw_label(scene.fd, MEMPOOL_IOC_LOOKUP, "old", 0, 0) >= 0);
}

/* A leased slot that has been away, so that LEASE answers with its run. */
static void return_a_slot(void)
{
	struct mempool_ioc_lease lease =
		ARG(mempool_ioc_lease, .class_size = PAGE, .slots = 1);

	CHECK(!raw(scene.fd, MEMPOOL_IOC_LEASE, &lease));
	CHECK(!map_page(MEMPOOL_CONTROL_OFFSET + (lease.states & -PAGE)));
	lonely_page()[lease.states % PAGE] = MEMPOOL_SLOT_USED;
	CHECK(!raw_at(scene.fd, MEMPOOL_IOC_SEAL, lease.offset));
	CHECK(!raw_free(scene.fd, lease.offset));
}

static void be_recalled(void)
{
	CHECK(!IOCTL(LEASE, mempool_ioc_lease, .class_size = 32, .slots = 1,
		     .flags = MEMPOOL_LEASE_RECALLABLE));
	CHECK(raw_alloc(scene.other, POOL_MAX, 0) == -ENOMEM);
	CHECK(IOCTL(LEASE, mempool_ioc_lease, .class_size = 32, .slots = 1,
		    .flags = MEMPOOL_LEASE_RECALLABLE) == -ESTALE);
}

static long alloc_batch(void)
{
	struct mempool_ioc_alloc items[] = {
		ARG(mempool_ioc_alloc, .size = 100),
		ARG(mempool_ioc_alloc, .size = PAGE,
		    .flags = MEMPOOL_ALLOC_DIRECT),
	};

	return IOCTL(BATCH, mempool_ioc_batch, .items = (uintptr_t)items,
		     .item_size = sizeof(*items), .count = ARRAY_SIZE(items),
		     .command = MEMPOOL_IOC_ALLOC);
}

static void warm_a_page(void)
{
	CHECK(!IOCTL(ALLOC, mempool_ioc_alloc, .flags = MEMPOOL_ALLOC_AT,
		     .size = PAGE, .offset = POOL_MAX / 4));
	CHECK(!raw_free(scene.fd, POOL_MAX / 4));
}

static long alloc_kept(int which, uint64_t size)
{
	int64_t offset = raw_alloc(scene.fd, size,
				   MEMPOOL_ALLOC_KEPT | MEMPOOL_ALLOC_ZERO);

	scene.born_kept[which] = offset < 0 ? 0 : offset;
	return offset;
}

static void shelve_a_block(void)
{
	CHECK(alloc_kept(0, 1000) > 0);
}

static long alloc_beside(void)
{
	return raw_alloc(scene.fd, 8000, MEMPOOL_ALLOC_DIRECT);
}

static long alloc_as(void)
{
	struct mempool_ioc_alloc arg = ARG(
		mempool_ioc_alloc, .flags = MEMPOOL_ALLOC_DIRECT, .size = PAGE);

	return IOCTL(AS, mempool_ioc_as, .command = MEMPOOL_IOC_ALLOC,
		     .client = scene.own_id, .argument = (uintptr_t)&arg);
}

static struct mempool_ioc_join sender, receiver;

static void join_channel(void)
{
	sender = ARG(mempool_ioc_join, .flags = MEMPOOL_CHANNEL_SEND,
		     .name = "old");
	receiver =
		ARG(mempool_ioc_join, .name = "old",
		    .flags = MEMPOOL_CHANNEL_RECEIVE | MEMPOOL_CHANNEL_CREATE |
			     MEMPOOL_CHANNEL_INVITE_RECEIVERS);
	CHECK(!raw(scene.fd, MEMPOOL_IOC_CHANNEL_JOIN, &receiver));
	CHECK(!raw(scene.fd, MEMPOOL_IOC_CHANNEL_JOIN, &sender));
}

#define AS_SENDER(command, type, ...) \
	IOCTL(CHANNEL_##command, type, .member = sender.member, __VA_ARGS__)

static void open_member(void)
{
	join_channel();
	CHECK(opened(AS_SENDER(FD, mempool_ioc_member)) >= 0);
}

/* A failure leaves a hole, which the next call maps over. */
static long map_ring(void)
{
	return ERR((long)mmap(lonely_page(), 2 * PAGE, READ_WRITE,
			      MAP_SHARED | MAP_FIXED, scene.new_fd,
			      MEMPOOL_AREA_OFFSET(sender.number,
						  MEMPOOL_AREA_RING)));
}

static struct mempool_lane lanes[2];
static struct mempool_block entries[2];

/* clang-format off */
SWEEP(open_device, MEMORY, open_device())
SWEEP(mmap_pool, MEMORY, map_page(scene.block))
SWEEP(mmap_control, MEMORY, map_page(MEMPOOL_CONTROL_OFFSET))
SWEEP_AFTER(map_block, read_fault, MEMORY, fault(MADV_POPULATE_READ))
SWEEP_AFTER(map_block, write_fault, MEMORY, fault(MADV_POPULATE_WRITE))
SWEEP_AFTER(map_states, control_fault, MEMORY, fault(MADV_POPULATE_WRITE))

SWEEP(info, COPY, IOCTL(INFO, mempool_info))
SWEEP(stats, COPY, IOCTL(STATS, mempool_stats))
SWEEP(query, COPY, IOCTL(QUERY, mempool_block, .offset = scene.block))
SWEEP(check, COPY, raw_check(scene.fd))
SWEEP(list, COPY, ON_DEVICE(LIST, mempool_ioc_list))
SWEEP(client, COPY, IOCTL(CLIENT, mempool_client_info, .client = scene.other_id))
SWEEP(map, COPY | MEMORY,
      IOCTL(MAP, mempool_ioc_map, .entries = (uintptr_t)entries,
	    .entry_size = sizeof(*entries), .count = ARRAY_SIZE(entries)))

SWEEP(create, COPY | MEMORY, create_pool())
SWEEP(create_huge, COPY | MEMORY, create_huge_pool())
SWEEP(open_by_name, COPY | MEMORY,
      opened(ON_DEVICE(OPEN, mempool_ioc_open, .name = POOL_NAME)))
SWEEP(open_again, COPY | MEMORY, opened(raw_rejoin(scene.fd, 0)))
SWEEP(reopen, COPY,
      opened(IOCTL(REOPEN, mempool_ioc_reopen, .address = (uintptr_t)scene.base)))
SWEEP(remove, COPY, raw_named(scene.device, MEMPOOL_IOC_REMOVE, POOL_NAME))
SWEEP(set_name, COPY, raw_named(scene.fd, MEMPOOL_IOC_SET_NAME, "me"))
SWEEP(accept, COPY, raw_accept(scene.fd, 9))

SWEEP(alloc_direct, COPY | MEMORY, raw_alloc(scene.fd, 3 * PAGE, MEMPOOL_ALLOC_DIRECT))
SWEEP(alloc_slot, COPY, raw_alloc(scene.fd, 100, MEMPOOL_ALLOC_ZERO))
SWEEP(alloc_far, COPY | MEMORY,
      IOCTL(ALLOC, mempool_ioc_alloc, .flags = MEMPOOL_ALLOC_AT, .size = 2 * PAGE,
	    .offset = POOL_MAX / 4 * 3))
SWEEP_AFTER(warm_a_page, alloc_over_warm, COPY | MEMORY,
	    IOCTL(ALLOC, mempool_ioc_alloc, .flags = MEMPOOL_ALLOC_AT, .size = 2 * PAGE,
		  .offset = POOL_MAX / 4))
SWEEP_AFTER(warm_a_page, trim, COPY, raw_trim(scene.fd))
SWEEP(batch, COPY, alloc_batch())
SWEEP(resize, COPY | MEMORY, raw_resize(scene.fd, scene.block, 4 * PAGE))
SWEEP(free, COPY, raw_free(scene.fd, scene.slot))
SWEEP(lease, COPY | MEMORY, IOCTL(LEASE, mempool_ioc_lease, .class_size = 32, .slots = 256))
SWEEP_AFTER(return_a_slot, renewal, COPY,
	    IOCTL(LEASE, mempool_ioc_lease, .class_size = PAGE, .slots = 1))
SWEEP(recallable_lease, COPY | MEMORY,
      IOCTL(LEASE, mempool_ioc_lease, .flags = MEMPOOL_LEASE_RECALLABLE, .class_size = 32,
	    .slots = 256))
SWEEP_AFTER(be_recalled, heed, COPY, raw_heed(scene.fd))
SWEEP(end_lease, COPY, raw_at(scene.fd, MEMPOOL_IOC_END_LEASE, scene.lease.offset))

SWEEP(give, COPY | MEMORY, raw_send(scene.fd, MEMPOOL_IOC_GIVE, scene.slot, scene.other_id, 0))
SWEEP(share, COPY | MEMORY, raw_send(scene.fd, MEMPOOL_IOC_SHARE, scene.slot, scene.other_id, 0))
SWEEP(receive, COPY, raw_receive(scene.fd, 0))
SWEEP(seal, COPY | MEMORY, raw_at(scene.fd, MEMPOOL_IOC_SEAL, scene.slot))
SWEEP(keep, COPY | MEMORY, raw_at(scene.fd, MEMPOOL_IOC_KEEP, scene.slot))
SWEEP(hold, COPY | MEMORY, raw_at(scene.fd, MEMPOOL_IOC_HOLD, scene.kept))
SWEEP(publish, COPY | MEMORY, raw_label(scene.fd, MEMPOOL_IOC_PUBLISH, "new", scene.slot, 0))
SWEEP(replace, COPY | MEMORY,
      raw_label(scene.fd, MEMPOOL_IOC_PUBLISH, "old", scene.slot,
		MEMPOOL_NAME_REPLACE | MEMPOOL_NAME_TRANSIENT))
SWEEP(claim, COPY | MEMORY,
      IOCTL(LOOKUP, mempool_ioc_publish, .flags = MEMPOOL_NAME_CLAIM, .name = "new"))
SWEEP(names, COPY, IOCTL(NAMES, mempool_name_info))
SWEEP(unpublish, COPY, raw_named(scene.fd, MEMPOOL_IOC_UNPUBLISH, "old"))
SWEEP(lookup, COPY | MEMORY, raw_label(scene.fd, MEMPOOL_IOC_LOOKUP, "old", 0, 0))
SWEEP_AFTER(hold_read_only, lookup_for_writing, COPY | MEMORY,
	    raw_label(scene.fd, MEMPOOL_IOC_LOOKUP, "old", 0, MEMPOOL_WRITABLE))
SWEEP(watch, COPY | MEMORY, IOCTL(WATCH, mempool_ioc_watch, .client = scene.other_id))

SWEEP(as, COPY | MEMORY, alloc_as())
SWEEP(alloc_kept, COPY | MEMORY, alloc_kept(0, 20 * PAGE))
SWEEP_IN(shelves, NULL, alloc_shelved, COPY, alloc_kept(0, 100))
SWEEP_IN(shelves, shelve_a_block, alloc_shelved_again, COPY, alloc_kept(1, 1000))
SWEEP_IN(shelves, NULL, shelves, COPY | MEMORY, IOCTL(SHELVES, mempool_ioc_shelves))
SWEEP_IN(shelves, shelve_a_block, freed, COPY, IOCTL(FREED, mempool_ioc_freed))
SWEEP_IN(shelves, shelve_a_block, mmap_tables, MEMORY, map_page(MEMPOOL_SHELF_STATES))
SWEEP_IN(shelves, shelve_a_block, hold_shelved, COPY | MEMORY,
	 raw_at(scene.fd, MEMPOOL_IOC_HOLD, scene.born_kept[0]))
SWEEP_IN(shelves, shelve_a_block, share_shelved, COPY | MEMORY,
	 raw_send(scene.fd, MEMPOOL_IOC_SHARE, scene.born_kept[0], scene.other_id, 0))
SWEEP_IN(shelves, shelve_a_block, publish_shelved, COPY | MEMORY,
	 raw_label(scene.fd, MEMPOOL_IOC_PUBLISH, "new", scene.born_kept[0], 0))

SWEEP(make_channel, COPY | MEMORY,
      IOCTL(CHANNEL_JOIN, mempool_ioc_join, .name = "new",
	    .flags = MEMPOOL_CHANNEL_RECEIVE | MEMPOOL_CHANNEL_CREATE |
		     MEMPOOL_CHANNEL_INVITE_SENDERS))
SWEEP_AFTER(join_channel, join, COPY | MEMORY,
	    IOCTL(CHANNEL_JOIN, mempool_ioc_join, .flags = MEMPOOL_CHANNEL_RECEIVE, .name = "old"))
SWEEP_AFTER(join_channel, leave, COPY, AS_SENDER(LEAVE, mempool_ioc_member))
SWEEP_AFTER(join_channel, member_fd, COPY | MEMORY, opened(AS_SENDER(FD, mempool_ioc_member)))
SWEEP_AFTER(open_member, mmap_ring, MEMORY, map_ring())
SWEEP_AFTER(join_channel, lanes, COPY | MEMORY,
	    AS_SENDER(LANES, mempool_ioc_lanes, .entries = (uintptr_t)lanes,
		      .entry_size = sizeof(*lanes), .count = ARRAY_SIZE(lanes)))
SWEEP_AFTER(join_channel, tray, COPY | MEMORY,
	    AS_SENDER(TRAY, mempool_ioc_tray, .slot_size = PAGE, .slots = 2))
SWEEP_AFTER(join_channel, notify, COPY,
	    AS_SENDER(NOTIFY, mempool_ioc_member, .value = sender.number))
SWEEP_AFTER(join_channel, wait, COPY, AS_SENDER(WAIT, mempool_ioc_wait))
SWEEP_AFTER(join_channel, invite, COPY,
	    AS_SENDER(INVITE, mempool_ioc_member, .value = scene.other_id))
SWEEP_AFTER(join_channel, channel, COPY,
	    IOCTL(CHANNEL, mempool_channel_info, .flags = MEMPOOL_CHANNEL_NEXT))
SWEEP_AFTER(join_channel, member, COPY, IOCTL(MEMBER, mempool_member_info, .member = sender.member))
/* clang-format on */

/* The only room is beside a shelf's two live slots. */
TEST_F_TIMEOUT(shelves, breaking_up_fails_cleanly, LONG_TEST)
{
	struct mempool_config config =
		ARG(mempool_config, .max = MEMPOOL_SHELF_GRANULE);
	bool reached = true;
	long result;

	for (int nth = 1; reached; nth++) {
		scene.fd = raw_open("", &config, 0);
		ASSERT_EQ(0, alloc_kept(0, 100));
		ASSERT_EQ(112, alloc_kept(1, 100));
		reached = inject(nth, alloc_beside, &result);
		EXPECT_EQ(0, raw_check(scene.fd));
		EXPECT_TRUE(result >= 0 || (reached && alloc_beside() >= 0));
		EXPECT_EQ(0, raw_free(scene.fd, 0));
		EXPECT_EQ(0, raw_free(scene.fd, 112));
		EXPECT_EQ(1, raw_stats(scene.fd).used_blocks);
		close(scene.fd);
	}
}

/* Shared memory in swap, in kB, within the mapping at @base. */
static long swapped(const void *base)
{
	FILE *file = fopen("/proc/self/smaps", "r");
	char line[512], *end;
	bool inside = false;
	long figure = 0;

	while (file && fgets(line, sizeof(line), file)) {
		unsigned long start = strtoul(line, &end, 16);

		if (*end == '-')
			inside = start == (uintptr_t)base;
		else if (inside && !strncmp(line, "Swap:", 5))
			figure = atol(line + 5);
	}
	CHECK(file && !fclose(file));
	return figure;
}

static void swap_block_out(void)
{
	/* Reclaim passes over a page that is in use for a moment. */
	for (int tries = 0; !swapped(scene.base); tries++) {
		CHECK(tries < 1000 && peek(scene.base + scene.block) == FILL);
		CHECK(!madvise(scene.base + scene.block, PAGE, MADV_PAGEOUT));
	}
	map_block();
}

TEST_F_TIMEOUT(fail_nth, fault_from_swap_fails_cleanly, LONG_TEST)
{
	cpu_set_t one = {};

	/* A new page waits on a list that only its own processor drains. */
	CPU_SET(sched_getcpu(), &one);
	ASSERT_EQ(0, sched_setaffinity(0, sizeof(one), &one));
	/* Only in the test guest is that disk known to be spare. */
	ASSERT_NE(NULL, getenv("MEMPOOL_KERNEL"));
	ASSERT_EQ(0, system("mkswap -q " SWAP_DISK));
	ASSERT_EQ(0, swapon(SWAP_DISK, 0));
	EXPECT_EQ(MEMORY, MEMORY & sweep(swap_block_out, call_write_fault));
	EXPECT_EQ(0, swapoff(SWAP_DISK));
}

static bool turn_knobs(void)
{
	for (struct knob *knob = knobs; knob < knobs + ARRAY_SIZE(knobs);
	     knob++) {
		int fd = open(knob->path, O_RDONLY);

		if (read(fd, knob->saved, sizeof(knob->saved) - 1) <= 0 ||
		    close(fd) || !write_file(knob->path, knob->value))
			return false;
	}
	return true;
}

int main(int argc, char **argv)
{
	pid_t harness;
	int status = 1;

	if (access(FAIL_NTH, W_OK) && !on_debug_kernel()) {
		puts("TAP version 13\n1..0\n# this kernel cannot inject faults");
		return 0;
	}
	if (!access(FAIL_NTH, W_OK) && turn_knobs()) {
		/* The harness ends by exiting. */
		harness = fork();
		if (!harness)
			return test_harness_run(argc, argv);
		status = reap(harness);
	} else {
		puts("TAP version 13\n1..1\nnot ok 1 faults can be injected");
	}
	for (size_t i = 0; i < ARRAY_SIZE(knobs) && knobs[i].saved[0]; i++)
		write_file(knobs[i].path, knobs[i].saved);
	return !!status;
}
