// SPDX-License-Identifier: MIT
/* Opening pools and reading their state. */
#include <errno.h>
#include <string.h>

#include "cli.h"
#include "suggest.h"

#define DIGITS "0123456789"
#define NAME_CHARACTERS \
	"abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ" DIGITS "_.-"

/* The kernel has the last word, but its EINVAL cannot say what was wrong. */
void check_name(const char *name, bool allow_id)
{
	size_t length = strlen(name);

	if (length >= MEMPOOL_NAME_SIZE)
		die_usage(
			"the name '%.20s...' is too long: the limit is %d characters",
			name, MEMPOOL_NAME_SIZE - 1);
	if (name[0] == '@' && name[1] && !name[1 + strspn(name + 1, DIGITS)]) {
		if (!allow_id)
			die_usage(
				"'%s' is an id, which serves only to watch a pool; give a name",
				name);
		return;
	}
	if (!length || name[0] == '.' || name[0] == '-' ||
	    name[strspn(name, NAME_CHARACTERS)])
		die_usage(
			"'%s' is not a valid name: use letters, digits, '_', '.' and '-', and start with neither of the last two",
			name);
}

void check_config(const struct mempool_config *config)
{
	if (config->max && config->size > config->max)
		die_usage("--size %s is above --max %s",
			  size_label(config->size).text,
			  size_label(config->max).text);
}

static void complain_of_absence(const char *verb, const char *name)
{
	struct suggestion suggestion = { .typed = name };
	char known[MEMPOOL_NAME_SIZE];
	uint64_t id = 0;

	while (!mempool_next_pool(&id, known)) {
		if (known[0] != '@')
			suggest(&suggestion, known);
	}
	complain(
		"cannot %s pool '%s': no such pool%s", verb, name,
		suggestion.best[0] ?
			did_you_mean(&suggestion, "").text :
			"; 'mempool ls' lists the pools and 'mempool create' makes one");
}

/* The pool may be too large for this process. */
static const char *why_not_mapped(const char *name)
{
	struct mempool *pool = mempool_open_flags(name, MEMPOOL_OPEN_OBSERVE);
	struct mempool_info info;
	bool known = pool && !mempool_get_info(pool, &info, sizeof(info));

	mempool_close(pool);
	return known ? lack_of_addresses(info.max) : NULL;
}

void complain_of_pool(const char *verb, const char *name, int error)
{
	const char *why = error == ENOMEM ? why_not_mapped(name) : NULL;

	if (error == ENOENT)
		complain_of_absence(verb, name);
	else
		complain("cannot %s pool '%s': %s", verb, name,
			 why ?: explain(error));
}

static struct mempool *open_pool(const char *name, unsigned int flags)
{
	struct mempool *pool;

	check_name(name, flags & MEMPOOL_OPEN_OBSERVE);
	pool = mempool_open_flags(name, flags);
	if (!pool) {
		complain_of_pool("open", name, errno);
		exit(EXIT_FAILURE);
	}
	return pool;
}

struct mempool *observe_pool(const char *name)
{
	return open_pool(name ?: MEMPOOL_DEFAULT_NAME, MEMPOOL_OPEN_OBSERVE);
}

struct mempool *join_pool(const char *name, const struct mempool_config *config)
{
	struct mempool *pool;

	if (name)
		return open_pool(name, 0);
	check_config(config);
	pool = mempool_create(NULL, config, 0);
	if (!pool)
		die("cannot make a pool: %s", explain_create(config, errno));
	return pool;
}

void view_pool(struct mempool *pool, struct pool_view *view)
{
	struct mempool_client_info client = {};

	*view = (struct pool_view){};
	if (mempool_get_info(pool, &view->info, sizeof(view->info)) ||
	    mempool_get_stats(pool, &view->stats, sizeof(view->stats)))
		die("cannot read the pool's state: %s", explain(errno));

	while (!mempool_next_client(pool, client.client, &client,
				    sizeof(client))) {
		view->clients =
			grow(view->clients, view->client_count, sizeof(client));
		view->clients[view->client_count++] = client;
	}
	if (errno != ESRCH)
		die("cannot list the pool's clients: %s", explain(errno));
	view_channels(pool, view);
}

void free_view(struct pool_view *view)
{
	for (size_t i = 0; i < view->channel_count; i++)
		free(view->channels[i].members);
	free(view->channels);
	free(view->clients);
}

size_t view_all_pools(struct pool_view **views)
{
	char name[MEMPOOL_NAME_SIZE], by_id[MEMPOOL_NAME_SIZE];
	size_t count = 0;
	uint64_t id = 0;

	*views = NULL;
	while (!mempool_next_pool(&id, name)) {
		struct mempool *pool;

		/* By id, since the name may by now be another pool's. */
		snprintf(by_id, sizeof(by_id), "@%" PRIu64, id);
		pool = mempool_open_flags(by_id, MEMPOOL_OPEN_OBSERVE);
		if (!pool && errno == ENOENT)
			continue;
		if (!pool)
			die("cannot open pool '%s': %s", name, explain(errno));
		*views = grow(*views, count, sizeof(**views));
		view_pool(pool, &(*views)[count]);
		/* A removed pool lives on for its clients, under its id. */
		memcpy((*views)[count++].info.name, name, sizeof(name));
		mempool_close(pool);
	}
	if (errno != ENOENT)
		die("cannot list the pools: %s", explain(errno));
	return count;
}

void free_views(struct pool_view *views, size_t count)
{
	for (size_t i = 0; i < count; i++)
		free_view(&views[i]);
	free(views);
}

static int compare_client(const void *key, const void *entry)
{
	const struct mempool_client_info *client = entry;
	const uint64_t *id = key;

	return (*id > client->client) - (*id < client->client);
}

const struct mempool_client_info *find_client(const struct pool_view *view,
					      uint64_t client)
{
	if (!view->client_count)
		return NULL;
	return bsearch(&client, view->clients, view->client_count,
		       sizeof(*view->clients), compare_client);
}

static int compare_use(const void *left, const void *right)
{
	const struct mempool_client_info *const *a = left, *const *b = right;

	if ((*a)->used_bytes != (*b)->used_bytes)
		return (*a)->used_bytes < (*b)->used_bytes ? 1 : -1;
	return (*a > *b) - (*a < *b);
}

const struct mempool_client_info **clients_by_use(const struct pool_view *view)
{
	const struct mempool_client_info **order =
		need(calloc(view->client_count + 1, sizeof(void *)));

	for (size_t i = 0; i < view->client_count; i++)
		order[i] = &view->clients[i];
	qsort(order, view->client_count, sizeof(void *), compare_use);
	return order;
}
