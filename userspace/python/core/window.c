// SPDX-License-Identifier: MIT
/* The mapping through which messages are seen; &struct window says why. */
#include "core.h"

#include <sys/mman.h>

/* Give @client a window, unless it has one or its pool allows only one address. */
int open_window(struct client *client)
{
	int protection = PROT_READ | (is_read_only(client) ? 0 : PROT_WRITE);
	size_t size = client->info.max, slack = MEMPOOL_HUGE_PAGE, before;
	struct window *window;
	char *area;

	if (client->window || client->info.address)
		return 0;
	area = mmap(NULL, size + slack, PROT_NONE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (area == MAP_FAILED)
		return -1;
	/* Aligned, for a pool of huge pages. */
	before = -(uintptr_t)area % slack;
	window = malloc(sizeof(*window));
	if (!window ||
	    mmap(area + before, size, protection, MAP_SHARED | MAP_FIXED,
		 mempool_fd(client->pool), 0) == MAP_FAILED) {
		free(window);
		munmap(area, size + slack);
		return -1;
	}
	if (before)
		munmap(area, before);
	munmap(area + before + size, slack - before);
	*window = (struct window){ area + before, size, .users = 1 };
	client->window = window;
	return 0;
}

/* @window may be NULL. */
void put_window(struct window *window)
{
	if (!window || --window->users)
		return;
	munmap(window->base, window->size);
	free(window);
}
