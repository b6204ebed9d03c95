// SPDX-License-Identifier: MIT
/* A memfd for each block, sent with SCM_RIGHTS. */
#include <string.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "bench.h"
#include "transport.h"

static int sockets[2], my_socket, block_fd;

static _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
static struct msghdr message = {
	.msg_control = control,
	.msg_controllen = sizeof(control),
};

void transport_open(void)
{
	check(traffic.spokes == 1 && traffic.least == traffic.most);
	check(traffic.depth == 1 && !traffic.polled);
	check(!socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets));
}

void transport_join(unsigned int member)
{
	my_socket = sockets[member];
}

/* Populated, which is much faster than a fault for each page. */
static void *map_block(int protection)
{
	void *block = mmap(NULL, traffic.most, protection,
			   MAP_SHARED | MAP_POPULATE, block_fd, 0);

	check(block != MAP_FAILED);
	return block;
}

void *transport_alloc(size_t size)
{
	block_fd = memfd_create("block", MFD_CLOEXEC);
	check(block_fd >= 0 && !ftruncate(block_fd, size));
	return map_block(PROT_READ | PROT_WRITE);
}

void transport_send(void *block, size_t size)
{
	struct cmsghdr *header = CMSG_FIRSTHDR(&message);

	(void)size;
	header->cmsg_len = CMSG_LEN(sizeof(block_fd));
	header->cmsg_level = SOL_SOCKET;
	header->cmsg_type = SCM_RIGHTS;
	memcpy(CMSG_DATA(header), &block_fd, sizeof(block_fd));
	check(!sendmsg(my_socket, &message, 0));
	transport_free(block);
}

void *transport_receive(void)
{
	check(!recvmsg(my_socket, &message, 0) && message.msg_controllen);
	memcpy(&block_fd, CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof(block_fd));
	return map_block(PROT_READ);
}

void transport_free(void *block)
{
	check(!munmap(block, traffic.most) && !close(block_fd));
}
