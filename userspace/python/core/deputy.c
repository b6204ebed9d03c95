// SPDX-License-Identifier: MIT
/*
 * Clients that hold blocks for a process that cannot yet. They are bare
 * descriptors: a handle of the library would map the pool, and would become
 * another client in a forked child.
 */
#include "core.h"

#include <sys/ioctl.h>
#include <unistd.h>

static uint64_t offset_of(const struct block *block)
{
	return mempool_offset(block->client->pool, block->start);
}

void close_deputy(struct deputy *deputy)
{
	struct mempool_info info = { .argsz = sizeof(info) };
	int error = errno;

	/* The program may have closed the descriptor, and reused its number. */
	if (deputy->id && !ioctl(deputy->fd, MEMPOOL_IOC_INFO, &info) &&
	    info.client == deputy->id)
		close(deputy->fd);
	deputy->id = 0;
	errno = error;
}

/* With the rights of @client. */
int open_deputy(struct deputy *deputy, struct client *client)
{
	struct mempool_ioc_open open = { sizeof(open),
					 .flags = client->info.open_flags };
	struct mempool_ioc_accept accept = { sizeof(accept), .depth = 1 };
	struct mempool_info info = { .argsz = sizeof(info) };

	deputy->fd = ioctl(mempool_fd(client->pool), MEMPOOL_IOC_OPEN, &open);
	if (deputy->fd < 0)
		return -1;
	if (ioctl(deputy->fd, MEMPOOL_IOC_INFO, &info) ||
	    ioctl(deputy->fd, MEMPOOL_IOC_ACCEPT, &accept)) {
		close(deputy->fd);
		return -1;
	}
	deputy->id = info.client;
	return 0;
}

/* Returns the rights that the deputy has got: 0 or MEMPOOL_WRITABLE. */
int share_with_deputy(const struct deputy *deputy, struct block *block)
{
	struct mempool_ioc_receive got = { .argsz = sizeof(got) };
	int rights = block->writable ? MEMPOOL_WRITABLE : 0;
	struct mempool *pool = block->client->pool;

	while (mempool_share(pool, block->start, deputy->id, 0, rights)) {
		/* Another holder may have sealed it. */
		if (errno != EROFS || !rights)
			return -1;
		rights = 0;
	}
	return ioctl(deputy->fd, MEMPOOL_IOC_RECEIVE, &got) ?: rights;
}

/* Move one hold to the block's client, whose inbox is open and empty. */
int take_from_deputy(const struct deputy *deputy, struct block *block)
{
	struct mempool *pool = block->client->pool;
	struct mempool_ioc_send give = {
		.argsz = sizeof(give),
		.offset = offset_of(block),
		.client = mempool_client(pool),
	};
	struct mempool_message got;

	return ioctl(deputy->fd, MEMPOOL_IOC_GIVE, &give) ?:
		       mempool_receive(pool, &got, 0);
}

/* Under a name that ends with the deputy. Returns the rights that it offers. */
int publish_as_deputy(const struct deputy *deputy, struct block *block,
		      const char *name)
{
	struct mempool_ioc_offset hold = { sizeof(hold),
					   .offset = offset_of(block) };
	struct mempool_ioc_publish arg = { sizeof(arg), .offset = hold.offset };
	int rights = share_with_deputy(deputy, block), failed, error;

	if (rights < 0)
		return -1;
	arg.flags = rights | MEMPOOL_NAME_TRANSIENT;
	strcpy(arg.name, name);
	failed = ioctl(deputy->fd, MEMPOOL_IOC_PUBLISH, &arg);
	error = errno;
	ioctl(deputy->fd, MEMPOOL_IOC_FREE, &hold);
	errno = error;
	return failed ?: rights;
}

/* The same for a name with no block. */
int claim_as_deputy(const struct deputy *deputy, const char *name)
{
	struct mempool_ioc_publish arg = { sizeof(arg),
					   .flags = MEMPOOL_NAME_CLAIM };

	strcpy(arg.name, name);
	return ioctl(deputy->fd, MEMPOOL_IOC_LOOKUP, &arg) < 0 ? -1 : 0;
}

/* Whether @client, who may add names, lives; or else a name has @prefix. */
int deputy_is_needed(int fd, uint64_t client, const char *prefix)
{
	struct mempool_client_info owner = { sizeof(owner), .client = client };
	struct mempool_name_info next = { .argsz = sizeof(next) };

	if (!ioctl(fd, MEMPOOL_IOC_CLIENT, &owner))
		return true;
	if (errno != ESRCH)
		return -1;
	strcpy(next.name, prefix);
	if (ioctl(fd, MEMPOOL_IOC_NAMES, &next))
		return errno == ENOENT || errno == ENOTTY ? false : -1;
	return !strncmp(next.name, prefix, strlen(prefix));
}
