// SPDX-License-Identifier: MIT
/*
 * A sender and a receiver write garbage into all that they can, and call the
 * ioctls of channels at random. An honest pair in the same channel must not
 * notice. FUZZ_SECONDS and FUZZ_SEED are as for fuzz_test.
 */
#include "channels.h"

#include <time.h>

#define MAX (8 * MIB)

/* A member that speaks the protocol itself, badly. */
struct liar {
	int client;
	int fd;
	struct mempool_ioc_join join;
	struct mempool_ring *ring;
	struct mempool_marks *marks;
	uint64_t next;
};

static uint64_t seed;

static uint32_t below(uint32_t limit)
{
	return next_random(&seed) % limit;
}

/* Mostly near a value that would do. */
static uint64_t around(uint64_t value)
{
	const uint64_t odd[] = { 0,
				 1,
				 -1,
				 INT64_MAX,
				 INT64_MIN,
				 MEMPOOL_RING_ENTRIES,
				 (uint64_t)next_random(&seed) << 33 |
					 next_random(&seed) };

	if (below(4))
		return value + below(5) - 2;
	return odd[below(ARRAY_SIZE(odd))] + (below(2) ? value : 0);
}

static int call(struct liar *liar, unsigned long command, uint32_t flags,
		uint64_t value)
{
	return raw(liar->client, command,
		   &ARG(mempool_ioc_member, .flags = flags,
			.member = liar->join.member, .value = value));
}

static void *map_area(struct liar *liar, uint32_t number, int area, size_t size)
{
	void *map = mmap(NULL, size, READ_WRITE, MAP_SHARED, liar->fd,
			 MEMPOOL_AREA_OFFSET(number, area));

	return map == MAP_FAILED ? NULL : map;
}

static void forget(struct liar *liar)
{
	call(liar, MEMPOOL_IOC_CHANNEL_LEAVE, 0, 0);
	if (liar->ring)
		munmap(liar->ring, sizeof(*liar->ring));
	if (liar->marks)
		munmap(liar->marks, sizeof(*liar->marks));
	close(liar->fd);
	*liar = (struct liar){ .client = liar->client, .fd = -1 };
}

static void rejoin(struct liar *liar, uint32_t flags)
{
	struct mempool_lane lane = {};

	forget(liar);
	liar->join = ARG(mempool_ioc_join, .flags = flags,
			 .depth = 1 + below(8), .name = "test");
	CHECK(!raw(liar->client, MEMPOOL_IOC_CHANNEL_JOIN, &liar->join));
	liar->fd = call(liar, MEMPOOL_IOC_CHANNEL_FD, 0, 0);
	CHECK(!raw(liar->client, MEMPOOL_IOC_CHANNEL_LANES,
		   &ARG(mempool_ioc_lanes, .member = liar->join.member,
			.entries = (uintptr_t)&lane, .entry_size = sizeof(lane),
			.count = 1)));
	/* The first lane is the honest peer's. */
	liar->next = lane.start;
	if (flags & SEND)
		liar->ring = map_area(liar, liar->join.number,
				      MEMPOOL_AREA_RING, sizeof(*liar->ring));
	else
		liar->marks = map_area(liar, lane.number, MEMPOOL_AREA_MARKS,
				       sizeof(*liar->marks));
	CHECK(liar->ring || liar->marks);
}

static void lie_as_sender(struct liar *liar)
{
	struct mempool_ring *ring = liar->ring;
	uint64_t number = liar->next++;

	ring->entries[number % MEMPOOL_RING_ENTRIES].word =
		MEMPOOL_LAP(number) +
		MEMPOOL_WORD(around(1) % 2048, around(2) % 64, around(64));
	ring->window.head = below(4) ? liar->next : around(liar->next);
	ring->window.floor = around(number);
	ring->allocs = around(number);
	ring->unsent[below(4)] = around(0);
	((uint64_t *)ring)[below(sizeof(*ring) / 8)] = around(0);
	if (!below(4))
		raw(liar->client, MEMPOOL_IOC_CHANNEL_TRAY,
		    &ARG(mempool_ioc_tray, .flags = below(2),
			 .member = liar->join.member,
			 .slot_size = around(8) * 16 % (64 * KIB),
			 .slots = around(2)));
}

static void lie_as_receiver(struct liar *liar)
{
	liar->marks->tail = around(liar->next++);
	liar->marks->dropped = around(0);
	liar->marks->held[below(4)] = around(0);
	((uint64_t *)liar->marks)[below(sizeof(*liar->marks) / 8)] = around(0);
}

static int ignore(const struct mempool_block *block, void *arg)
{
	return 0;
}

static void call_at_random(struct liar *liar, struct mempool *pool)
{
	struct mempool_channel_info channel;
	struct pollfd event = { liar->fd, POLLIN | POLLOUT };

	switch (below(12)) {
	case 0:
		call(liar, MEMPOOL_IOC_CHANNEL_NOTIFY, below(8),
		     around(liar->join.number));
		break;
	case 1:
		raw(liar->client, MEMPOOL_IOC_CHANNEL_WAIT,
		    &ARG(mempool_ioc_wait, .member = liar->join.member,
			 .value = around(1), .what = below(4),
			 .timeout_ns = below(2)));
		break;
	case 2:
		CHECK(poll(&event, 1, 0) >= 0);
		break;
	case 3:
		/* It goes on lying, with the mappings that it has. */
		if (!below(4))
			call(liar, MEMPOOL_IOC_CHANNEL_LEAVE, below(2), 0);
		break;
	case 4:
		CHECK(PTR_ERR(mempool_alloc(pool, MAX)) == -ENOMEM);
		break;
	case 5:
		stats_of(pool);
		CHECK(!raw_check(mempool_fd(pool)));
		break;
	case 6:
		CHECK(!mempool_next_channel(pool, 0, &channel,
					    sizeof(channel)));
		CHECK(below(4) || !mempool_walk(pool, ignore, NULL));
		break;
	case 7:
		call(liar, MEMPOOL_IOC_CHANNEL_INVITE, below(4), around(1));
		break;
	}
}

/* Whatever the library hands out of a liar's must be that liar's, and readable. */
static void check_lie(struct end receiver,
		      const struct mempool_message *message)
{
	struct mempool_block block =
		raw_query(mempool_fd(receiver.pool),
			  mempool_offset(receiver.pool, message->block));

	CHECK((block.state & MEMPOOL_BLOCK_HELD) &&
	      message->size <= block.size);
	CHECK(!block.client || block.client == message->client);
	CHECK(peek((char *)message->block + block.size - 1) >= 0);
}

static void pass_honest_message(struct end sender, struct end receiver,
				uint64_t tag)
{
	static struct mempool_message held[4];
	struct mempool_message *message;

	CHECK(send_one(sender, 100, tag, 0) >= 1);
	do {
		message = &held[below(ARRAY_SIZE(held))];
		if (message->client == mempool_client(sender.pool))
			CHECK(is_whole(message));
		else if (message->block)
			check_lie(receiver, message);
		CHECK(!mempool_free(receiver.pool, message->block));
		CHECK(!mempool_channel_receive(receiver.channel, message, 0));
	} while (message->client != mempool_client(sender.pool));
	CHECK(message->tag == tag && is_whole(message));
}

FIXTURE(fuzz){};

FIXTURE_VARIANT(fuzz)
{
	uint32_t policy;
	uint32_t flags;
	unsigned int receiver;
};

FIXTURE_VARIANT_ADD(fuzz, cooperative){ MEMPOOL_BEST_FIT, 0, LATEST };
FIXTURE_VARIANT_ADD(fuzz, isolated){ MEMPOOL_BUDDY, MEMPOOL_POOL_ISOLATED,
				     RECEIVE };
FIXTURE_VARIANT_ADD(fuzz, isolated_latest){ MEMPOOL_FIRST_FIT,
					    MEMPOOL_POOL_ISOLATED, LATEST };

FIXTURE_SETUP(fuzz)
{
	seed = atol(getenv("FUZZ_SEED") ?: "") ?: time(NULL);
	TH_LOG("seed %llu", (unsigned long long)seed);
}

FIXTURE_TEARDOWN(fuzz)
{
}

TEST_F_TIMEOUT(fuzz, garbage_in_a_lane_harms_that_lane_alone, 6 * LONG_TEST)
{
	struct mempool *pool = mempool_create(NULL, CONFIG(.max = MAX), 0);
	struct end sender = new_end(pool, SEND, 0),
		   receiver = new_end(pool, variant->receiver, 4);
	time_t end = time(NULL) + atol(getenv("FUZZ_SECONDS") ?: "6") / 3;
	struct liar liars[2];
	uint64_t tag;

	for (int i = 0; i < 2; i++)
		liars[i] = (struct liar){ raw_rejoin(mempool_fd(pool), 0), -1 };
	for (tag = 0; tag < 200 || time(NULL) < end; tag++) {
		/* A receiver that wants every message may stop a sender, lie or not. */
		for (int i = 0; i < 2; i++)
			if (!tag || !below(50))
				rejoin(&liars[i], i ? LATEST : SEND);
		lie_as_sender(&liars[0]);
		lie_as_receiver(&liars[1]);
		pass_honest_message(sender, receiver, tag);
		call_at_random(&liars[below(2)], pool);
	}
	TH_LOG("%llu rounds", (unsigned long long)tag);
	for (int i = 0; i < 2; i++)
		forget(&liars[i]);
	mempool_close(sender.pool);
	mempool_close(receiver.pool);
	EXPECT_TRUE(is_empty(pool));
	EXPECT_EQ(0, raw_check(mempool_fd(pool)));
}

TEST_HARNESS_MAIN
