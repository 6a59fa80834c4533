// SPDX-License-Identifier: GPL-2.0
/* One survivor: which sockets it may stand for, and its place in the table. */
#include "host/native.h"
#include "host/survivors.h"

struct host_record survivors;
struct host_view view;

bool socket_overhears(const struct udp_socket *socket, const struct addr *group, u32 ifindex)
{
	return (!socket->device || socket->device == ifindex) &&
	       (socket->all_groups || !addr_is_v4(group));
}

bool survivor_may_own(const struct survivor *survivor, const struct udp_socket *socket)
{
	return (socket->member || survivor->clue == OWNERS_ANY) &&
	       (!addr_is_any(&socket->group) || survivor->clue != OWNERS_BOUND) &&
	       socket_matches(socket, &survivor->join.key.group) &&
	       (survivor->kind == SURVIVOR_RESTORED ||
		cookies_have(&survivors.elders, socket->cookie));
}

/* How many sockets may be its own, of those in @among if that is given. */
u32 survivor_count_owners(const struct survivor *survivor, const struct cookies *among)
{
	u32 n = 0;

	vec_for_each(socket, &view.sockets)
		n += survivor_may_own(survivor, socket) &&
		     (!among || cookies_have(among, socket->cookie));
	return view.sockets.known ? n : UINT32_MAX;
}

void survivor_choose_clue(struct survivor *survivor)
{
	survivor->clue = OWNERS_BOUND;
	if (survivor_count_owners(survivor, NULL) < survivor->join.users)
		survivor->clue = OWNERS_MEMBERS;
	if (!survivor_count_owners(survivor, NULL))
		survivor->clue = OWNERS_ANY;
}

struct survivor *survivor_find(enum survivor_kind kind, const struct addr *group)
{
	vec_for_each(survivor, &survivors.survivors)
		if (survivor->kind == kind && addr_equal(&survivor->join.key.group, group))
			return survivor;
	return NULL;
}

struct survivor *survivor_add(enum survivor_kind kind, const struct join *join)
{
	struct survivor *survivor;

	if (survivors.survivors.n == RECORD_MAX_GROUPS) {
		survivors.partial = true;
		return NULL;
	}
	survivor = vec_push(&survivors.survivors);
	*survivor = (struct survivor){ kind, join_copy(join) };
	survivor_choose_clue(survivor);
	return survivor;
}

void survivor_remove(struct survivor *survivor)
{
	if (survivor->heard_on)
		flows_touch(&view.agent->flows, &addr_any, &survivor->join.key.group);
	survivor_free(survivor);
	vec_remove(&survivors.survivors, survivor);
}

void survivor_set_join(struct survivor *survivor, struct join join)
{
	vec_free(&survivor->join.sources);
	survivor->join = join;
}

/* Another node serves an edge on standby, and this host's reports reach that node. */
static bool is_served_by_another(const struct survivor *survivor)
{
	const struct port *port = agent_port(view.agent, survivor->join.key.ifindex);

	return survivor->kind == SURVIVOR_EARLY && port && port->dp.flags & MRH_PORT_STANDBY;
}

/* The new stand-ins join before the old ones leave, so that nothing is lost in between. */
void survivor_stand_in(struct survivor *survivor)
{
	struct join filter = join_merged(&survivor->join);
	struct standins old = survivor->standins;

	if (is_served_by_another(survivor) || !native_subtract(survivor->native, &filter))
		filter.users = 0;
	else if (!join_is_any_source(&filter))
		filter.users = (filter.sources.n + STANDIN_SOURCES - 1) / STANDIN_SOURCES;
	if (!survivor->error && join_same_filter(&filter, &survivor->filter)) {
		vec_free(&filter.sources);
		return;
	}
	survivor->standins = (struct standins){};
	survivor->error = standins_open(&survivor->standins, view.agent->local_ifindex, &filter,
					filter.users);
	standins_close(&old);
	vec_free(&survivor->filter.sources);
	survivor->filter = filter;
}
