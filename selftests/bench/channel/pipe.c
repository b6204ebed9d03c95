// SPDX-License-Identifier: MIT
/* A copy through the largest pipe that any user may have, between kept buffers. */
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "bench.h"
#include "channel.h"

#define PIPE_SIZE (1 << 20)

static int pipes[2][2], in, out;
static size_t block_size;
static char *buffer;

void channel_open(size_t size)
{
	int side;

	block_size = size;
	buffer = map_zeroes(size, MAP_PRIVATE);
	for (side = 0; side < 2; side++) {
		check(!pipe(pipes[side]));
		check(fcntl(pipes[side][1], F_SETPIPE_SZ, PIPE_SIZE) > 0);
	}
}

void channel_join(int side)
{
	in = pipes[side][0];
	out = pipes[!side][1];
}

void *channel_alloc(void)
{
	return buffer;
}

void channel_send(void *block)
{
	check(write(out, block, block_size) == (ssize_t)block_size);
}

void *channel_receive(void)
{
	size_t done;
	ssize_t got;

	for (done = 0; done < block_size; done += got) {
		got = read(in, buffer + done, block_size - done);
		check(got > 0);
	}
	return buffer;
}

void channel_free(void *block)
{
	(void)block;
}
