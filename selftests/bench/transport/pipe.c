// SPDX-License-Identifier: MIT
/* A copy through the largest pipe that any user may have, between kept buffers. */
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"
#include "transport.h"

#define PIPE_SIZE (1 << 20)

static int pipes[2][2], in, out;
static char *buffer;

void transport_open(void)
{
	int side;

	check(traffic.spokes == 1 && traffic.least == traffic.most);
	check(traffic.depth == 1 && !traffic.polled);
	buffer = map_zeroes(traffic.most, MAP_PRIVATE);
	for (side = 0; side < 2; side++) {
		check(!pipe(pipes[side]));
		check(fcntl(pipes[side][1], F_SETPIPE_SZ, PIPE_SIZE) > 0);
	}
}

void transport_join(unsigned int member)
{
	in = pipes[member][0];
	out = pipes[!member][1];
}

void *transport_alloc(size_t size)
{
	(void)size;
	return buffer;
}

void transport_send(void *block, size_t size)
{
	check(write(out, block, size) == (ssize_t)size);
}

void *transport_receive(void)
{
	size_t done;
	ssize_t got;

	for (done = 0; done < traffic.most; done += got) {
		got = read(in, buffer + done, traffic.most - done);
		check(got > 0);
	}
	return buffer;
}

void transport_free(void *block)
{
	(void)block;
}
