/* SPDX-License-Identifier: GPL-2.0-only */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM mempool

#if !defined(MPOOL_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define MPOOL_TRACE_H

#include <linux/tracepoint.h>

/* clang-format off */
DECLARE_EVENT_CLASS(mpool_client_range,
	TP_PROTO(const struct mpool_client *client, u64 offset, u64 size),
	TP_ARGS(client, offset, size),
	TP_STRUCT__entry(__field(u64, pool)
			 __field(u64, client)
			 __field(u64, offset)
			 __field(u64, size)),
	TP_fast_assign(__entry->pool = client->pool->id.value;
		       __entry->client = client->id.value;
		       __entry->offset = offset;
		       __entry->size = size;),
	TP_printk("pool=%llu client=%llu offset=%llu size=%llu", __entry->pool,
		  __entry->client, __entry->offset, __entry->size)
);

#define MPOOL_CLIENT_EVENT(name)					\
	DEFINE_EVENT(mpool_client_range, name,				\
		TP_PROTO(const struct mpool_client *client, u64 offset,	\
			 u64 size),					\
		TP_ARGS(client, offset, size))

MPOOL_CLIENT_EVENT(mpool_alloc);
MPOOL_CLIENT_EVENT(mpool_free);
MPOOL_CLIENT_EVENT(mpool_lease);
MPOOL_CLIENT_EVENT(mpool_end_lease);
MPOOL_CLIENT_EVENT(mpool_receive);
MPOOL_CLIENT_EVENT(mpool_grow);

TRACE_EVENT(mpool_send,
	TP_PROTO(const struct mpool_hold *hold, bool give),
	TP_ARGS(hold, give),
	TP_STRUCT__entry(__field(u64, pool)
			 __field(u64, client)
			 __field(u64, receiver)
			 __field(u64, offset)
			 __field(u64, size)
			 __field(u64, tag)
			 __field(bool, give)),
	TP_fast_assign(__entry->pool = hold->client->pool->id.value;
		       __entry->client = hold->sender;
		       __entry->receiver = hold->client->id.value;
		       __entry->offset = hold->block->offset;
		       __entry->size = hold->block->size;
		       __entry->tag = hold->tag;
		       __entry->give = give;),
	TP_printk("pool=%llu client=%llu receiver=%llu offset=%llu size=%llu tag=%llu give=%d",
		  __entry->pool, __entry->client, __entry->receiver,
		  __entry->offset, __entry->size, __entry->tag, __entry->give)
);

TRACE_EVENT(mpool_shrink,
	TP_PROTO(const struct mpool_pool *pool, u64 offset, u64 size),
	TP_ARGS(pool, offset, size),
	TP_STRUCT__entry(__field(u64, pool)
			 __field(u64, offset)
			 __field(u64, size)),
	TP_fast_assign(__entry->pool = pool->id.value;
		       __entry->offset = offset;
		       __entry->size = size;),
	TP_printk("pool=%llu offset=%llu size=%llu", __entry->pool,
		  __entry->offset, __entry->size)
);

TRACE_EVENT(mpool_reclaim,
	TP_PROTO(const struct mpool_client *client),
	TP_ARGS(client),
	TP_STRUCT__entry(__field(u64, pool)
			 __field(u64, client)
			 __field(u64, size)),
	TP_fast_assign(__entry->pool = client->pool->id.value;
		       __entry->client = client->id.value;
		       __entry->size = client->used_bytes + client->cached_bytes;),
	TP_printk("pool=%llu client=%llu size=%llu", __entry->pool,
		  __entry->client, __entry->size)
);
/* clang-format on */

#endif /* MPOOL_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
