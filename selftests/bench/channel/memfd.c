// SPDX-License-Identifier: MIT
/* A memfd for each block, sent with SCM_RIGHTS. */
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench.h"
#include "channel.h"

static int sockets[2], my_socket, block_fd;
static size_t block_size;

static _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
static struct msghdr message = {
	.msg_control = control,
	.msg_controllen = sizeof(control),
};

void channel_open(size_t size)
{
	block_size = size;
	check(!socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets));
}

void channel_join(int side)
{
	my_socket = sockets[side];
}

/* Populated, which is much faster than a fault for each page. */
static void *map_block(int protection)
{
	void *block = mmap(NULL, block_size, protection,
			   MAP_SHARED | MAP_POPULATE, block_fd, 0);

	check(block != MAP_FAILED);
	return block;
}

void *channel_alloc(void)
{
	block_fd = memfd_create("block", MFD_CLOEXEC);
	check(block_fd >= 0 && !ftruncate(block_fd, block_size));
	return map_block(PROT_READ | PROT_WRITE);
}

void channel_send(void *block)
{
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);

	header->cmsg_len = CMSG_LEN(sizeof(block_fd));
	header->cmsg_level = SOL_SOCKET;
	header->cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(header), &block_fd, sizeof(block_fd));
	check(!sendmsg(my_socket, &message, 0));
	channel_free(block);
}

void *channel_receive(void)
{
	check(!recvmsg(my_socket, &message, 0) && message.msg_controllen);
	memcpy(&block_fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(block_fd));
	return map_block(PROT_READ);
}

void channel_free(void *block)
{
	check(!munmap(block, block_size) && !close(block_fd));
}
