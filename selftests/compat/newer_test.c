// SPDX-License-Identifier: MIT
/*
 * Today's library on the module of the release that MEMPOOL_RELEASE names. What
 * came later fails with EOPNOTSUPP, and does no harm.
 */
#include "util.h"

/* For a flag that no release has yet: the path that each new one will take. */
#define EVERY_RELEASE "999"
#define NEXT_FLAG (1U << 30)

FIXTURE(old)
{
	struct mempool *pool;
	char *block;
};

FIXTURE_SETUP(old)
{
	ASSERT_NE(NULL, getenv("MEMPOOL_RELEASE"));
	self->pool = mempool_create(NULL, NULL, 0);
	ASSERT_NE(NULL, self->pool);
	self->block = mempool_alloc(self->pool, 64);
	ASSERT_NE(NULL, self->block);
}

FIXTURE_TEARDOWN(old)
{
	EXPECT_EQ(0, mempool_free(self->pool, self->block));
	EXPECT_EQ(0, mempool_free(self->pool, mempool_alloc(self->pool, 64)));
	EXPECT_EQ(0, mempool_check(self->pool, NULL, 0));
	mempool_close(self->pool);
}

/*
 * @release: the last one whose module lacks the call; later ones must have it
 * @result: ERR() or PTR_ERR() of the call, which may use self->pool and
 *	    self->block
 */
#define NEWER_THAN(release, name, result)                                 \
	TEST_F(old, name)                                                 \
	{                                                                 \
		int error = (result);                                     \
                                                                          \
		if (strverscmp(getenv("MEMPOOL_RELEASE"), release) > 0) { \
			EXPECT_NE(-EOPNOTSUPP, error);                    \
		} else {                                                  \
			EXPECT_EQ(-EOPNOTSUPP, error);                    \
			EXPECT_EQ(1, stats_of(self->pool).used_blocks);   \
		}                                                         \
	}

#define CREATE_WITH(flag) \
	PTR_ERR(mempool_create(NULL, &ARG(mempool_config, .flags = (flag)), 0))
#define OPEN_WITH(flag) PTR_ERR(mempool_open_flags(NULL, flag))
#define ALLOC_WITH(flag) \
	PTR_ERR(mempool_alloc_flags(self->pool, 0, 64, flag, 0))

static void *make_block(struct mempool *pool, void *arg)
{
	return mempool_alloc(pool, 64);
}

/* One line for each call and each flag. */
NEWER_THAN(EVERY_RELEASE, next_pool_flag, CREATE_WITH(NEXT_FLAG));
NEWER_THAN(EVERY_RELEASE, next_open_flag, OPEN_WITH(NEXT_FLAG));
NEWER_THAN(EVERY_RELEASE, next_alloc_flag, ALLOC_WITH(NEXT_FLAG));
NEWER_THAN("1.0", channel_open,
	   PTR_ERR(mempool_channel_open(self->pool, "a", MEMPOOL_CHANNEL_SEND,
					0)));
NEWER_THAN("1.0", channel_create,
	   PTR_ERR(mempool_channel_create(self->pool, "a", MEMPOOL_CHANNEL_SEND,
					  0, 0)));
NEWER_THAN("1.0", next_channel,
	   ERR(mempool_next_channel(self->pool, 0,
				    &(struct mempool_channel_info){},
				    sizeof(struct mempool_channel_info))));
NEWER_THAN("1.0", next_member,
	   ERR(mempool_next_member(self->pool, 0, 0,
				   &(struct mempool_member_info){},
				   sizeof(struct mempool_member_info))));
NEWER_THAN("1.0", alloc_kept, ALLOC_WITH(MEMPOOL_ALLOC_KEPT));
NEWER_THAN("1.0", watch,
	   ERR(mempool_watch(self->pool, mempool_client(self->pool), 0, 0)));
NEWER_THAN("1.0", locked, CREATE_WITH(MEMPOOL_POOL_LOCKED));
NEWER_THAN("1.0", huge, CREATE_WITH(MEMPOOL_POOL_HUGE));
NEWER_THAN("1.0", same_address, CREATE_WITH(MEMPOOL_POOL_SAME_ADDRESS));
NEWER_THAN("1.0", unbacked, CREATE_WITH(MEMPOOL_POOL_UNBACKED));
NEWER_THAN("1.0", exact,
	   PTR_ERR(mempool_create(NULL, NULL, MEMPOOL_OPEN_EXACT)));
NEWER_THAN("1.0", replace_name,
	   ERR(mempool_publish(self->pool, "a", self->block,
			       MEMPOOL_NAME_REPLACE)));
NEWER_THAN("1.0", transient_name,
	   ERR(mempool_publish(self->pool, "a", self->block,
			       MEMPOOL_NAME_TRANSIENT)));
NEWER_THAN("1.0", lookup_wait,
	   PTR_ERR(mempool_lookup_wait(self->pool, "a", 0, 1)));
NEWER_THAN("1.0", lookup_or_make,
	   PTR_ERR(mempool_lookup_or_make(self->pool, "a", 0, make_block, NULL,
					  0)));
NEWER_THAN("1.0", next_name,
	   ERR(mempool_next_name(self->pool, NULL,
				 &(struct mempool_name_info){},
				 sizeof(struct mempool_name_info))));

TEST_HARNESS_MAIN
