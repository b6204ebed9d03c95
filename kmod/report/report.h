/* SPDX-License-Identifier: GPL-2.0-only */
/*
 * The report layer: what a pool says of itself, as figures, as a map, as a
 * verdict on its invariants, and in /proc/mempool. It changes no block. Long
 * walks pause, so a report is not a snapshot.
 */
#ifndef MPOOL_REPORT_H
#define MPOOL_REPORT_H

#include "blocks/channel.h"
#include "blocks/shelf.h"

/* stats.c */
void mpool_get_stats(struct mpool_pool *pool, struct mempool_stats *stats);
void mpool_get_info(const struct mpool_pool *pool, struct mempool_info *info);
void mpool_describe_client_locked(const struct mpool_client *client,
				  struct mempool_client_info *info);
int mpool_get_client(struct mpool_pool *pool, struct mempool_client_info *info);

/* channels.c */
int mpool_get_channel(struct mpool_pool *pool,
		      struct mempool_channel_info *info);
int mpool_get_member(struct mpool_pool *pool, struct mempool_member_info *info);

/* map.c */
int mpool_query(struct mpool_client *viewer, struct mempool_block *entry);
u32 mpool_map_page(struct mpool_client *viewer, struct mempool_ioc_map *arg,
		   struct mempool_block *entries, u32 room);

/* check.c */
const char *mpool_check(struct mpool_pool *pool);

/* proc.c */
int mpool_proc_init(void);
void mpool_proc_exit(void);

#endif /* MPOOL_REPORT_H */
