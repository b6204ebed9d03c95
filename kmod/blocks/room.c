// SPDX-License-Identifier: GPL-2.0-only
/* The last resort of a call that is about to fail, or to wait, for lack of room. */
#include "blocks.h"

/**
 * mpool_find_room_relock() - have caches give way
 * @client: who needs the room. For a give or a share that is the receiver, which
 *	may end whenever the pool is unlocked.
 * @err: how an allocation, resize, give, share, hold or lookup has ended
 *
 * Every such call comes here before it fails or waits. Warm pages have given way
 * by then, in the memory layer.
 *
 * Return: true if the call should be tried again.
 */
bool mpool_find_room_relock(struct mpool_client *client, int err)
{
	lockdep_assert_held(&client->pool->space.lock);
	return false;
}
