// SPDX-License-Identifier: MIT
/* Reading a pool's channels, and showing them in stat, top and map. */
#include <errno.h>

#include "cli.h"

static void view_members(struct mempool *pool, struct channel_view *view)
{
	struct mempool_member_info member = {};

	while (!mempool_next_member(pool, view->info.channel, member.member,
				    &member, sizeof(member))) {
		view->members =
			grow(view->members, view->member_count, sizeof(member));
		view->members[view->member_count++] = member;
	}
	if (errno != ENOENT)
		die("cannot list the members of channel '%s': %s",
		    view->info.name, explain(errno));
}

void view_channels(struct mempool *pool, struct pool_view *view)
{
	struct mempool_channel_info info = {};
	struct channel_view *channel;

	while (!mempool_next_channel(pool, info.channel, &info, sizeof(info))) {
		view->channels = grow(view->channels, view->channel_count,
				      sizeof(*channel));
		channel = &view->channels[view->channel_count++];
		*channel = (struct channel_view){ .info = info };
		view_members(pool, channel);
	}
	/* An older module has no channels. */
	if (errno != ENOENT && errno != EOPNOTSUPP)
		die("cannot list the pool's channels: %s", explain(errno));
}

static const char *role_name(const struct mempool_member_info *member)
{
	if (member->member_flags & MEMPOOL_CHANNEL_SEND)
		return "send";
	return member->member_flags & MEMPOOL_CHANNEL_LATEST ? "latest" :
							       "receive";
}

static json_object *member_json(const struct mempool_member_info *member)
{
	json_object *object = new_object();

	put_number(object, "member", member->member);
	put_number(object, "client", member->client);
	put_string(object, "role", role_name(member));
	put_bool(object, "closed",
		 member->member_flags & MEMPOOL_CHANNEL_CLOSED);
	put_number(object, "depth", member->depth);
	put_number(object, "waiting", member->waiting);
	put_number(object, "messages", member->messages);
	put_number(object, "dropped", member->dropped);
	return object;
}

void put_channels(json_object *pool, const struct pool_view *view)
{
	json_object *list = put_array(pool, "channel_list"), *object, *members;

	for (size_t i = 0; i < view->channel_count; i++) {
		const struct channel_view *channel = &view->channels[i];

		object = append(list, new_object());
		put_number(object, "channel", channel->info.channel);
		put_string(object, "name", channel->info.name);
		put_number(object, "senders", channel->info.senders);
		put_number(object, "receivers", channel->info.receivers);
		put_number(object, "waiting", channel->info.waiting);
		put_number(object, "sent", channel->info.sent);
		put_number(object, "dropped", channel->info.dropped);
		members = put_array(object, "member_list");
		for (size_t j = 0; j < channel->member_count; j++)
			append(members, member_json(&channel->members[j]));
	}
}

static void write_member(FILE *out, const struct pool_view *view,
			 const struct mempool_member_info *member)
{
	fputs(client_label(view, member->client).text, out);
	if (member->member_flags & MEMPOOL_CHANNEL_SEND)
		fprintf(out, " sends: %llu sent, %llu waiting",
			member->messages, member->waiting);
	else
		fprintf(out,
			" receives%s: %llu of %u waiting, %llu received, %llu dropped",
			member->member_flags & MEMPOOL_CHANNEL_LATEST ?
				" the latest" :
				"",
			member->waiting, member->depth, member->messages,
			member->dropped);
	fputs(member->member_flags & MEMPOOL_CHANNEL_CLOSED ? ", closed\n" :
							      "\n",
	      out);
}

void write_channels(FILE *out, const struct pool_view *view, int indent)
{
	for (size_t i = 0; i < view->channel_count; i++) {
		const struct channel_view *channel = &view->channels[i];
		const struct mempool_channel_info *info = &channel->info;

		fprintf(out,
			"%*schannel %s: %u sender%s, %u receiver%s, %llu waiting, %llu sent, %llu dropped\n",
			indent, "", info->name, info->senders,
			plural(info->senders), info->receivers,
			plural(info->receivers), info->waiting, info->sent,
			info->dropped);
		for (size_t j = 0; j < channel->member_count; j++) {
			fprintf(out, "%*s", indent + 2, "");
			write_member(out, view, &channel->members[j]);
		}
	}
}

size_t channel_lines(const struct pool_view *view)
{
	size_t lines = view->channel_count;

	for (size_t i = 0; i < view->channel_count; i++)
		lines += view->channels[i].member_count;
	return lines;
}
