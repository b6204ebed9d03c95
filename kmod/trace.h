/* SPDX-License-Identifier: GPL-2.0-only */
#undef TRACE_SYSTEM
#define TRACE_SYSTEM mempool

#if !defined(MPOOL_TRACE_H) || defined(TRACE_HEADER_MULTI_READ)
#define MPOOL_TRACE_H

#include <linux/tracepoint.h>

/* clang-format off */
DECLARE_EVENT_CLASS(mpool_client_range,
	TP_PROTO(u64 pool, u64 client, u64 offset, u64 size),
	TP_ARGS(pool, client, offset, size),
	TP_STRUCT__entry(__field(u64, pool)
			 __field(u64, client)
			 __field(u64, offset)
			 __field(u64, size)),
	TP_fast_assign(__entry->pool = pool;
		       __entry->client = client;
		       __entry->offset = offset;
		       __entry->size = size;),
	TP_printk("pool=%llu client=%llu offset=%llu size=%llu", __entry->pool,
		  __entry->client, __entry->offset, __entry->size)
);

#define MPOOL_CLIENT_EVENT(name)					\
	DEFINE_EVENT(mpool_client_range, name,				\
		TP_PROTO(u64 pool, u64 client, u64 offset, u64 size),	\
		TP_ARGS(pool, client, offset, size))

MPOOL_CLIENT_EVENT(mpool_alloc);
MPOOL_CLIENT_EVENT(mpool_free);
MPOOL_CLIENT_EVENT(mpool_lease);
MPOOL_CLIENT_EVENT(mpool_end_lease);
MPOOL_CLIENT_EVENT(mpool_receive);
MPOOL_CLIENT_EVENT(mpool_grow);

TRACE_EVENT(mpool_send,
	TP_PROTO(u64 pool, u64 client, u64 receiver, u64 offset, u64 size,
		 u64 tag, bool give),
	TP_ARGS(pool, client, receiver, offset, size, tag, give),
	TP_STRUCT__entry(__field(u64, pool)
			 __field(u64, client)
			 __field(u64, receiver)
			 __field(u64, offset)
			 __field(u64, size)
			 __field(u64, tag)
			 __field(bool, give)),
	TP_fast_assign(__entry->pool = pool;
		       __entry->client = client;
		       __entry->receiver = receiver;
		       __entry->offset = offset;
		       __entry->size = size;
		       __entry->tag = tag;
		       __entry->give = give;),
	TP_printk("pool=%llu client=%llu receiver=%llu offset=%llu size=%llu tag=%llu give=%d",
		  __entry->pool, __entry->client, __entry->receiver,
		  __entry->offset, __entry->size, __entry->tag, __entry->give)
);

TRACE_EVENT(mpool_shrink,
	TP_PROTO(u64 pool, u64 offset, u64 size),
	TP_ARGS(pool, offset, size),
	TP_STRUCT__entry(__field(u64, pool)
			 __field(u64, offset)
			 __field(u64, size)),
	TP_fast_assign(__entry->pool = pool;
		       __entry->offset = offset;
		       __entry->size = size;),
	TP_printk("pool=%llu offset=%llu size=%llu", __entry->pool,
		  __entry->offset, __entry->size)
);

TRACE_EVENT(mpool_reclaim,
	TP_PROTO(u64 pool, u64 client, u64 size),
	TP_ARGS(pool, client, size),
	TP_STRUCT__entry(__field(u64, pool)
			 __field(u64, client)
			 __field(u64, size)),
	TP_fast_assign(__entry->pool = pool;
		       __entry->client = client;
		       __entry->size = size;),
	TP_printk("pool=%llu client=%llu size=%llu", __entry->pool,
		  __entry->client, __entry->size)
);
/* clang-format on */

#endif /* MPOOL_TRACE_H */

#undef TRACE_INCLUDE_PATH
#define TRACE_INCLUDE_PATH .
#define TRACE_INCLUDE_FILE trace
#include <trace/define_trace.h>
