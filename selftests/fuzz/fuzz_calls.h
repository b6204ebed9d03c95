/* SPDX-License-Identifier: MIT */
/* The fuzzer's well-formed calls. Each returns whether it had an effect. */
#ifndef SELFTESTS_FUZZ_CALLS_H
#define SELFTESTS_FUZZ_CALLS_H

#include <stdatomic.h>
#include <sys/uio.h>

#include "fuzz_model.h"

/* A tag is the block's stamp and what the sender knows. */
#define TAG_WRITABLE (1ULL << 32)
#define TAG_ALONE (1ULL << 33)
#define TAG_SEALED (1ULL << 34)

static struct mempool_ioc_alloc any_request(void)
{
	struct mempool_ioc_alloc arg =
		ARG(mempool_ioc_alloc, .flags = below(4), .size = any_size());

	if (one_in(8))
		arg.alignment = 1 << below(18);
	if (one_in(16)) {
		arg.flags |= MEMPOOL_ALLOC_AT;
		arg.offset = below(POOL_MAX) & -PAGE & -(arg.alignment ?: 1);
	}
	if (one_in(16))
		arg.timeout_ns = MILLISECOND;
	return arg;
}

static void take_answer(const struct mempool_ioc_alloc *asked,
			const struct mempool_ioc_alloc *got)
{
	MUST(got->size >= asked->size && !(got->offset % MEMPOOL_MIN_ALIGN));
	MUST(!(got->offset % (asked->alignment ?: 1)));
	MUST(!(asked->flags & MEMPOOL_ALLOC_AT) ||
	     got->offset == asked->offset);
	if ((asked->flags & MEMPOOL_ALLOC_ZERO) ||
	    (isolated() && (asked->flags & MEMPOOL_ALLOC_DIRECT)))
		MUST(is_filled(me.base + got->offset, 0, got->size));
	add_new_block(got->offset, got->size);
}

static bool do_alloc(void)
{
	struct mempool_ioc_alloc asked = any_request(), got = asked;

	if (is_busy() || ONE_OF(raw(me.fd, MEMPOOL_IOC_ALLOC, &got), 0, -ENOMEM,
				OVER_QUOTA, IF(asked.timeout_ns, -ETIMEDOUT)))
		return false;
	take_answer(&asked, &got);
	return true;
}

static bool do_batch(void)
{
	struct mempool_ioc_alloc asked[BATCH], got[BATCH];
	int done;

	if (is_busy())
		return false;
	for (int i = 0; i < BATCH; i++)
		got[i] = asked[i] = any_request();
	done = raw(me.fd, MEMPOOL_IOC_BATCH,
		   &ARG(mempool_ioc_batch, .items = (uintptr_t)got,
			.item_size = sizeof(*got), .count = BATCH,
			.command = MEMPOOL_IOC_ALLOC));
	if (done <= 0 || done > BATCH)
		ONE_OF(done, -ENOMEM, -ETIMEDOUT, OVER_QUOTA);
	for (int i = 0; i < done; i++)
		take_answer(&asked[i], &got[i]);
	return done > 0;
}

/* The byte of the leased slot at @offset, or NULL. */
static volatile unsigned char *state_of(uint64_t offset)
{
	for (unsigned int i = 0; i < me.lease_count; i++) {
		const struct mempool_ioc_lease *lease = &me.leases[i];
		uint64_t slot = (offset - lease->offset) / lease->class_size;

		if (offset >= lease->offset && slot < lease->slots)
			return me.control + lease->states + slot;
	}
	return NULL;
}

static bool do_free(void)
{
	struct hold *hold = any_hold();
	volatile unsigned char *state;

	if (!hold)
		return false;
	verify(hold);
	state = state_of(hold->offset);
	/* Any value but the two live ones means free. */
	if (state && *state == MEMPOOL_SLOT_USED && !one_in(4))
		__atomic_store_n(state, MEMPOOL_SLOT_KERNEL + 1 + below(250),
				 __ATOMIC_RELEASE);
	else
		ONE_OF(raw_free(me.fd, hold->offset), 0);
	lose(hold);
	return true;
}

static bool do_resize(void)
{
	struct mempool_ioc_resize arg =
		ARG(mempool_ioc_resize, .flags = below(2), .size = any_size());
	struct hold *hold = any_hold();
	uint64_t size;

	if (!hold)
		return false;
	arg.offset = hold->offset;
	if (ONE_OF(raw(me.fd, MEMPOOL_IOC_RESIZE, &arg),
		   IF(hold->writable && !hold->sealed && hold->count == 1, 0),
		   -ENOMEM, OVER_QUOTA, IF(!hold->writable, -EACCES),
		   IF(hold->sealed || !hold->alone, -EROFS),
		   IF(!hold->alone, -EBUSY)))
		return false;

	size = raw_query(me.fd, hold->offset).size;
	MUST(size >= arg.size);
	if (size > hold->size && (arg.flags || isolated()))
		MUST(is_filled(me.base + hold->offset + hold->size, 0,
			       size - hold->size));
	if (size < hold->size && isolated())
		MUST(faults(me.base + hold->offset + size, -1));
	verify_copy(hold, me.base + hold->offset,
		    size < hold->size ? size : hold->size);
	hold->size = size;
	hold->alone = true;
	stamp(hold);
	return true;
}

static bool is_recalled(void)
{
	const volatile struct mempool_counter *counters =
		(const volatile void *)me.control;

	return counters[below(MEMPOOL_COUNTERS)].recall;
}

static bool has_used_slot(const struct mempool_ioc_lease *lease)
{
	for (uint32_t slot = 0; slot < lease->slots; slot++)
		if (me.control[lease->states + slot] == MEMPOOL_SLOT_USED)
			return true;
	return false;
}

/* The lease may have been recalled, and its place may be another client's. */
static void end_lease(struct mempool_ioc_lease *lease)
{
	bool may_be_gone = lease->flags && !has_used_slot(lease);

	if (ONE_OF(raw_at(me.fd, MEMPOOL_IOC_END_LEASE, lease->offset), 0,
		   IF(may_be_gone, -ENOENT), IF(may_be_gone, -EPERM)))
		MUST(is_recalled());
	*lease = me.leases[--me.lease_count];
}

static bool do_heed(void)
{
	bool recalled = me.lease_count && is_recalled();

	for (unsigned int i = me.lease_count; i--;)
		if (me.leases[i].flags && !has_used_slot(&me.leases[i]))
			end_lease(&me.leases[i]);
	ONE_OF(raw_heed(me.fd), 0, 1);
	return recalled;
}

/* Ask for the whole pool, so that every idle lease is recalled. */
static bool do_recall(void)
{
	struct mempool_ioc_alloc arg =
		ARG(mempool_ioc_alloc, .size = me.info.quota ?: POOL_MAX,
		    .timeout_ns = one_in(4) ? 2 * MILLISECOND : 0);

	if (ONE_OF(raw(me.fd, MEMPOOL_IOC_ALLOC, &arg), 0, -ENOMEM, OVER_QUOTA,
		   IF(arg.timeout_ns, -ETIMEDOUT)))
		return true;
	ONE_OF(raw_free(me.fd, arg.offset), 0);
	return false;
}

static bool do_lease(void)
{
	struct mempool_ioc_lease arg =
		ARG(mempool_ioc_lease, .flags = me.lease_flags);

	if (!me.info.class_count || me.lease_count == MAX_LEASES)
		return false;
	/* Few classes, so that orphans are adopted and leases renewed. */
	arg.class_size = me.info.classes[below(4) * me.info.class_count / 4];
	arg.slots = 1 + below(arg.class_size > KIB ? 8 : MEMPOOL_MAX_RUN_SLOTS);
	if (ONE_OF(raw(me.fd, MEMPOOL_IOC_LEASE, &arg), 0, -ENOMEM, OVER_QUOTA,
		   IF(arg.flags, -ESTALE)))
		return false;
	MUST(arg.slots && arg.states + arg.slots <= me.info.control_size);
	if (state_of(arg.offset))
		MUST(state_of(arg.offset) == me.control + arg.states);
	else
		me.leases[me.lease_count++] = arg;
	return true;
}

static bool do_take_slot(void)
{
	const struct mempool_ioc_lease *lease;
	volatile unsigned char *state;
	uint32_t slot;

	if (!me.lease_count || is_busy())
		return false;
	lease = &me.leases[below(me.lease_count)];
	slot = below(lease->slots);
	state = me.control + lease->states + slot;
	if (*state == MEMPOOL_SLOT_USED || *state == MEMPOOL_SLOT_KERNEL)
		return false;
	*state = MEMPOOL_SLOT_CLAIMED;
	if (is_recalled()) {
		*state = MEMPOOL_SLOT_FRESH;
		return false;
	}
	*state = MEMPOOL_SLOT_USED;
	add_new_block(lease->offset + (uint64_t)slot * lease->class_size,
		      lease->class_size);
	return true;
}

static bool do_end_lease(void)
{
	if (!me.lease_count)
		return false;
	end_lease(&me.leases[below(me.lease_count)]);
	return true;
}

static bool send_hold(struct hold *hold, bool give)
{
	struct mempool_ioc_send arg =
		ARG(mempool_ioc_send, .offset = hold->offset,
		    .client = board->seats[below(WORKERS)].client,
		    .tag = hold->stamp);
	bool grant = !give && one_in(3);
	bool may = !shares_pages(hold) &&
		   (!grant || (hold->writable && !hold->sealed));

	arg.flags = grant ? MEMPOOL_WRITABLE : 0;
	arg.tag |= (give ? hold->writable : grant) ? TAG_WRITABLE : 0;
	arg.tag |= give && hold->alone ? TAG_ALONE : 0;
	arg.tag |= hold->sealed ? TAG_SEALED : 0;
	if (ONE_OF(raw(me.fd, give ? MEMPOOL_IOC_GIVE : MEMPOOL_IOC_SHARE,
		       &arg),
		   IF(may, 0), IF(may, -ESRCH), IF(may, -EXFULL), OVER_QUOTA,
		   IF(shares_pages(hold), -EXDEV),
		   IF(grant && !hold->writable, -EACCES),
		   IF(grant && (hold->sealed || !hold->alone), -EROFS)))
		return false;
	hold->alone = false;
	if (give)
		lose(hold);
	return true;
}

static bool do_give(void)
{
	return me.seat->count && send_hold(any_hold(), true);
}

static bool do_share(void)
{
	return me.seat->count && send_hold(any_hold(), false);
}

static bool receive_one(int64_t timeout_ns)
{
	struct mempool_ioc_receive arg =
		ARG(mempool_ioc_receive, .timeout_ns = timeout_ns);
	struct hold *hold;

	if (ONE_OF(raw(me.fd, MEMPOOL_IOC_RECEIVE, &arg), 0,
		   timeout_ns ? -ETIMEDOUT : -EAGAIN))
		return false;
	hold = gain(arg.offset, arg.size, arg.tag & TAG_WRITABLE);
	MUST(hold->stamp == (uint32_t)arg.tag);
	hold->alone = arg.tag & TAG_ALONE;
	hold->sealed |= !!(arg.tag & TAG_SEALED);
	if (!hold->writable || hold->sealed)
		MUST(!(arg.state & MEMPOOL_BLOCK_WRITABLE));
	else if (hold->alone)
		stamp(hold);
	return true;
}

static bool do_receive(void)
{
	return !is_busy() && receive_one(one_in(50) ? MILLISECOND : 0);
}

/* What SEAL and KEEP answer if nothing else is in the way. */
static int as_writer(const struct hold *hold)
{
	if (shares_pages(hold))
		return -EXDEV;
	return hold->writable ? 0 : -EACCES;
}

static bool do_seal(void)
{
	struct hold *hold = any_hold();

	if (!hold || ONE_OF(raw_at(me.fd, MEMPOOL_IOC_SEAL, hold->offset),
			    as_writer(hold)))
		return false;
	hold->sealed = true;
	return true;
}

/* Make room by ending the kept block that the hint led to. */
static void hint_at(uint64_t offset)
{
	offset = atomic_exchange(&board->kept[below(KEPT_HINTS)], offset);
	if (!held_by(me.seat, offset))
		ONE_OF(raw_free(me.fd, offset), 0, -ENOENT, -EPERM);
}

static bool do_keep(void)
{
	struct hold *hold = any_hold();
	uint64_t offset;

	if (!hold || ONE_OF(raw_at(me.fd, MEMPOOL_IOC_KEEP, hold->offset),
			    as_writer(hold), IF(!hold->alone, -EEXIST)))
		return false;
	offset = hold->offset;
	hold->alone = false;
	lose(hold);
	hint_at(offset);
	return true;
}

/* Another worker may free it at once, so its bytes are left alone. */
static bool do_keep_new(void)
{
	struct mempool_ioc_alloc arg = any_request();

	arg.flags |= MEMPOOL_ALLOC_KEPT;
	if (!board->born_kept ||
	    ONE_OF(raw(me.fd, MEMPOOL_IOC_ALLOC, &arg), 0, -ENOMEM, OVER_QUOTA,
		   IF(arg.timeout_ns, -ETIMEDOUT)))
		return false;
	hint_at(arg.offset);
	return true;
}

static bool do_hold(void)
{
	uint64_t offset = board->kept[below(KEPT_HINTS)];

	if (is_busy() || ONE_OF(raw_at(me.fd, MEMPOOL_IOC_HOLD, offset), 0,
				-ENOENT, -EPERM, OVER_QUOTA))
		return false;
	if (!board->born_kept || held_by(me.seat, offset)) {
		gain(offset, raw_query(me.fd, offset).size, true);
		return true;
	}
	MUST(raw_query(me.fd, offset).state & MEMPOOL_BLOCK_HELD);
	if (one_in(4))
		ONE_OF(raw_at(me.fd, MEMPOOL_IOC_SEAL, offset), 0);
	ONE_OF(raw_free(me.fd, offset), 0);
	return true;
}

static bool do_publish(void)
{
	struct hold *hold = any_hold();
	uint32_t how = one_in(3) ? MEMPOOL_NAME_REPLACE : 0;
	bool grant = one_in(3), may;
	int64_t result;

	if (!hold)
		return false;
	how |= one_in(3) ? MEMPOOL_NAME_TRANSIENT : 0;
	may = !shares_pages(hold) &&
	      (!grant || (hold->writable && !hold->sealed));
	result = ONE_OF(raw_label(me.fd, MEMPOOL_IOC_PUBLISH,
				  label(below(NAMES)), hold->offset,
				  grant | how),
			IF(may, hold->offset),
			IF(may && !(how & MEMPOOL_NAME_REPLACE), -EEXIST),
			IF(shares_pages(hold), -EXDEV),
			IF(grant && !hold->writable, -EACCES),
			IF(grant && (hold->sealed || !hold->alone), -EROFS));
	hold->alone &= result < 0;
	return result >= 0;
}

static bool do_unpublish(void)
{
	return !ONE_OF(raw_named(me.fd, MEMPOOL_IOC_UNPUBLISH,
				 label(below(NAMES))),
		       0, -ENOENT);
}

/* The next name is in order, whatever comes and goes meanwhile. */
static void list_a_name(const char *after)
{
	struct mempool_name_info info = ARG(mempool_name_info);

	set_name(info.name, after);
	if (!ONE_OF(raw(me.fd, MEMPOOL_IOC_NAMES, &info), 0, -ENOENT))
		MUST(strcmp(info.name, after) > 0 &&
		     !info.size == !!(info.name_flags & MEMPOOL_NAME_CLAIM));
}

static bool do_lookup(void)
{
	struct mempool_ioc_publish arg =
		ARG(mempool_ioc_publish, .flags = one_in(3));
	bool writable = arg.flags, claim = one_in(8), wait = one_in(8);

	set_name(arg.name, label(below(NAMES)));
	arg.flags |= claim ? MEMPOOL_NAME_CLAIM : 0;
	arg.timeout_ns = wait ? 1000 : 0;
	list_a_name(arg.name);
	if (is_busy() ||
	    ONE_OF(raw(me.fd, MEMPOOL_IOC_LOOKUP, &arg), 0, IF(claim, 1),
		   wait	 ? -ETIMEDOUT :
		   claim ? -EAGAIN :
			   -ENOENT,
		   OVER_QUOTA, IF(writable, -EROFS), IF(writable, -EACCES)))
		return false;
	gain(arg.offset, arg.size, writable);
	return true;
}

static bool do_touch(void)
{
	struct hold *hold = any_hold();
	char *byte;

	if (!hold)
		return false;
	verify(hold);
	byte = me.base + hold->offset + below(hold->size);
	if (isolated() && (!hold->writable || hold->sealed))
		MUST(faults(byte, (unsigned char)~*byte));
	else if (hold->alone && hold->writable && !hold->sealed)
		stamp(hold);
	return true;
}

/* A pipe must never show what later holders of a page put in it. */
static bool do_pin(void)
{
	static uint64_t copy[512];
	struct hold *hold = any_hold();
	struct iovec part = { .iov_len = sizeof(copy) };

	if (me.pinned.size) {
		MUST(read(me.pipe[0], copy, sizeof(copy)) == sizeof(copy));
		if (isolated())
			verify_copy(&me.pinned, copy, sizeof(copy));
		me.pinned.size = 0;
	}
	if (!hold || !hold->direct || hold->count > 1 ||
	    hold->size < sizeof(copy))
		return false;
	me.pinned = *hold;
	part.iov_base = me.base + hold->offset;
	MUST(vmsplice(me.pipe[1], &part, 1, 0) == sizeof(copy));
	if (one_in(2) && send_hold(hold, true))
		return true;
	ONE_OF(raw_free(me.fd, hold->offset), 0);
	lose(hold);
	return true;
}

static unsigned int holds_seen;

static void compare_with_mine(const struct mempool_block *block)
{
	const struct hold *hold = held_by(me.seat, block->offset);

	MUST(!hold == !(block->state & MEMPOOL_BLOCK_HELD));
	if (!hold)
		return;
	holds_seen++;
	MUST(block->size == hold->size);
	MUST(!hold->sealed || (block->state & MEMPOOL_BLOCK_SEALED));
	MUST(!hold->alone || block->holders == 1);
	if (hold->alone || !hold->writable)
		MUST(!!(block->state & MEMPOOL_BLOCK_WRITABLE) ==
		     (hold->writable && !hold->sealed));
}

static bool do_audit(void)
{
	struct mempool_client_info client =
		ARG(mempool_client_info, .client = me.info.client);
	uint64_t bytes = 0;

	holds_seen = 0;
	walk_map(me.fd, compare_with_mine);
	MUST(holds_seen == me.seat->count);

	for (unsigned int i = 0; i < me.seat->count; i++)
		bytes += me.seat->holds[i].size;
	ONE_OF(raw(me.fd, MEMPOOL_IOC_CLIENT, &client), 0);
	MUST(client.used_blocks - client.inbox == me.seat->count);
	MUST(client.inbox ? client.used_bytes > bytes :
			    client.used_bytes == bytes);
	ONE_OF(raw_check(me.fd), 0);
	return true;
}

#endif /* SELFTESTS_FUZZ_CALLS_H */
