// SPDX-License-Identifier: MIT
/* usage: python_peer POOL. Answer six floats with their doubles, and then with text. */
#include <stdint.h>
#include <string.h>

#include <mempool.h>

#include "check.h"

#define ARRAY_TAG 0x4e554d5059000000ULL
#define BYTES (6 * sizeof(float))

int main(int argc, char **argv)
{
	static const char about[] = "{'descr': '<f4', 'shape': (2, 3)}";
	struct mempool *pool = mempool_open(argv[argc - 1]);
	struct mempool_channel *in, *out;
	struct mempool_message got;
	float *answer;
	char *text;

	CHECK(pool);
	out = mempool_channel_open(pool, "answers", MEMPOOL_CHANNEL_SEND, 0);
	in = mempool_channel_open(pool, "c", MEMPOOL_CHANNEL_RECEIVE, 0);
	CHECK(in && out && !mempool_channel_receive(in, &got, MEMPOOL_FOREVER));
	CHECK(got.size - (got.tag - ARRAY_TAG) == BYTES);

	answer = mempool_channel_alloc(out, BYTES + strlen(about), 0);
	text = mempool_channel_alloc(out, 4, 0);
	CHECK(answer && text);
	for (int i = 0; i < 6; i++)
		answer[i] = 2 * ((float *)got.block)[i];
	memcpy(answer + 6, about, strlen(about));
	memcpy(text, "done", 4);
	CHECK(mempool_channel_send(out, answer, BYTES + strlen(about),
				   ARRAY_TAG + strlen(about), 0) == 1);
	CHECK(mempool_channel_send(out, text, 4, 7, 0) == 1);
	return 0;
}
