// SPDX-License-Identifier: GPL-2.0
/*
 * Receivers that are older than mrh0. A membership names one interface for good, but a socket hears
 * its group on mrh0 too once anything has joined it there. So the agent joins in their place.
 *
 * A socket that joined on an earlier mrh0 keeps its source filter, and hears without
 * IP_MULTICAST_ALL, only if the new mrh0 has the same index. Its leave then takes a count off the
 * new mrh0 that it never added. So there is one stand-in for each such membership, and the kernel's
 * counts are right again. Those stand-ins are closed only once no socket has the group any more:
 * until then, closing one would take away the count of an application.
 */
#include <linux/rtnetlink.h>

#include "agent/agent.h"
#include "host/native.h"
#include "host/survivors.h"
#include "membership/audit.h"
#include "membership/router.h"

#define HEARD_HOOK_ORDER 40 /* after PIM has chosen the input */

struct host_record survivors;

static struct agent *agent;
static struct timer look;
static bool adopting; /* the next look is the first with mrh0's routes in place */
/* The last reading that had mrh0, for when somebody deletes it. */
static struct joins joins;
static struct udp_sockets sockets;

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

bool joins_have_group(const struct joins *all, const struct addr *group)
{
	vec_for_each(join, all)
		if (addr_equal(&join->key.group, group))
			return true;
	return false;
}

/* How many sockets may be its own, of those in @among if that is given. */
static u32 count_owners(const struct survivor *survivor, const struct cookies *among)
{
	u32 n = 0;

	vec_for_each(socket, &sockets)
		n += survivor_may_own(survivor, socket) &&
		     (!among || cookies_have(among, socket->cookie));
	return sockets.known ? n : UINT32_MAX;
}

static void choose_clue(struct survivor *survivor)
{
	survivor->clue = OWNERS_BOUND;
	if (count_owners(survivor, NULL) < survivor->join.users)
		survivor->clue = OWNERS_MEMBERS;
	if (!count_owners(survivor, NULL))
		survivor->clue = OWNERS_ANY;
}

static struct survivor *survivor_find(enum survivor_kind kind, const struct addr *group)
{
	vec_for_each(survivor, &survivors.survivors)
		if (survivor->kind == kind && addr_equal(&survivor->join.key.group, group))
			return survivor;
	return NULL;
}

static struct survivor *survivor_add(enum survivor_kind kind, const struct join *join)
{
	struct survivor *survivor;

	if (survivors.survivors.n == RECORD_MAX_GROUPS) {
		survivors.partial = true;
		return NULL;
	}
	survivor = vec_push(&survivors.survivors);
	*survivor = (struct survivor){ kind, join_copy(join) };
	choose_clue(survivor);
	return survivor;
}

static void survivor_set_heard(struct survivor *survivor, u32 edge)
{
	if (survivor->heard_on != edge)
		flows_touch(&agent->flows, &addr_any, &survivor->join.key.group);
	survivor->heard_on = edge;
}

static void survivor_remove(struct survivor *survivor)
{
	survivor_set_heard(survivor, 0);
	survivor_free(survivor);
	vec_remove(&survivors.survivors, survivor);
}

static void survivor_set_join(struct survivor *survivor, struct join join)
{
	vec_free(&survivor->join.sources);
	survivor->join = join;
}

/* Another node serves an edge on standby, and this host's reports reach that node. */
static bool is_served_by_another(const struct survivor *survivor)
{
	const struct port *port = agent_port(agent, survivor->join.key.ifindex);

	return survivor->kind == SURVIVOR_EARLY && port && port->dp.flags & MRH_PORT_STANDBY;
}

/* The new stand-ins join before the old ones leave, so that nothing is lost in between. */
static void stand_in(struct survivor *survivor)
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
	survivor->error =
		standins_open(&survivor->standins, agent->local_ifindex, &filter, filter.users);
	standins_close(&old);
	vec_free(&survivor->filter.sources);
	survivor->filter = filter;
}

static void on_native_source(const struct addr *group)
{
	stand_in(survivor_find(SURVIVOR_EARLY, group));
}

/* Whether every socket of the group hears the edge itself. */
static bool all_overhear(const struct survivor *survivor, u32 edge)
{
	const struct addr *group = &survivor->join.key.group;
	const struct join *local = joins_find(&joins, agent->local_ifindex, group);

	if (!local || local->users <= survivor->standins.n)
		return true;
	vec_for_each(socket, &sockets)
		if (socket->member && socket_matches(socket, group) &&
		    !cookies_have(&survivors.elders, socket->cookie) &&
		    !socket_overhears(socket, group, edge))
			return false;
	return !survivor->join.sources.n;
}

static void review_heard(struct survivor *survivor)
{
	const struct port *port = agent_port(agent, survivor->join.key.ifindex);
	bool serves =
		port && port->dp.flags & MRH_PORT_EDGE && !(port->dp.flags & MRH_PORT_STANDBY);

	survivor_set_heard(survivor, serves && all_overhear(survivor, port->dp.ifindex) ?
					     port->dp.ifindex :
					     0);
}

/* These three return whether the survivor is still there. */
static bool follow_early(struct survivor *survivor, u64 now)
{
	const struct join *join =
		joins_find(&joins, survivor->join.key.ifindex, &survivor->join.key.group);

	if (!join && joins.sure)
		return false;
	if (join)
		survivor_set_join(survivor, join_copy(join));
	if (!survivor->native)
		survivor->native = native_open(agent->base, &survivor->join.key, on_native_source);
	native_age(survivor->native, now);
	review_heard(survivor);
	stand_in(survivor);
	return true;
}

static bool follow_orphan(struct survivor *survivor)
{
	if (!count_owners(survivor, NULL))
		return false;
	stand_in(survivor);
	return true;
}

/* What the applications hold of @join: all but the stand-ins of the other kinds. */
static struct join applications_share(const struct join *join)
{
	struct join share = join_copy(join);

	vec_for_each(other, &survivors.survivors) {
		if (other->kind == SURVIVOR_RESTORED || !other->standins.n ||
		    !addr_equal(&other->join.key.group, &join->key.group))
			continue;
		share.users -= min(share.users, other->standins.n);
		vec_for_each(own, &other->filter.sources) {
			struct join_source *source = join_source(&share, &own->addr);

			if (!source)
				continue;
			source->included -= min(source->included, own->included);
			source->excluded -= min(source->excluded, own->excluded);
		}
	}
	return share;
}

static bool follow_restored(struct survivor *survivor)
{
	const struct join *join = joins_find(&joins, survivors.ifindex, &survivor->join.key.group);

	if (!join)
		return !joins.sure || survivor->error;
	survivor_set_join(survivor, applications_share(join));
	choose_clue(survivor);
	return count_owners(survivor, NULL);
}

static void on_route(const struct nlmsghdr *nlh, void *ifindex)
{
	const struct nlattr *attrs[RTA_OIF + 1];

	nl_parse(nlh, sizeof(struct rtmsg), attrs, RTA_OIF);
	*(u32 *)ifindex = nl_u32(attrs[RTA_OIF], 0);
}

static u32 route_of(const struct addr *group)
{
	struct nl *nl = agent->kernel.rtnl;
	struct rtmsg *rtm = nl_begin(nl, RTM_GETROUTE, 0, sizeof(*rtm));
	u32 ifindex = 0;

	rtm->rtm_family = addr_family(group);
	rtm->rtm_dst_len = family_len(rtm->rtm_family) * 8;
	mnl_attr_put(nl_message(nl), RTA_DST, family_len(rtm->rtm_family), addr_raw(group));
	nl_talk(nl, on_route, &ifindex);
	return ifindex;
}

/*
 * Whether the socket would have joined on mrh0, had that been there: it is where the routes lead,
 * or on the way to the other nodes. Link-local groups are still routed as all were without mrh0.
 */
static bool is_early(const struct join *join)
{
	const struct port *port = agent_port(agent, join->key.ifindex);
	u32 routed = route_of(&join->key.group);
	struct addr link_group;

	addr_parse(addr_is_v4(&join->key.group) ? "224.0.0.254" : "ff02::114", &link_group);
	if (routed == agent->local_ifindex)
		routed = route_of(&link_group);
	return join->key.ifindex != agent->local_ifindex &&
	       (join->key.ifindex == routed || (port && port->dp.flags & MRH_PORT_CORE));
}

static void cookies_take(struct cookies *cookies)
{
	cookies->n = 0;
	vec_for_each(socket, &sockets)
		*vec_push(cookies) = socket->cookie;
	cookies_sort(cookies);
}

/* A socket that is bound to its group tells what it joined, even with no record; but no source. */
static void adopt_unrecorded(const struct udp_socket *socket)
{
	const struct addr *group = &socket->group;

	if (socket->member && joins.sure && addr_is_multicast(group) && group_is_forwarded(group) &&
	    !addr_is_ssm(group) && !joins_have_group(&joins, group) &&
	    !survivor_find(SURVIVOR_RESTORED, group) && !survivor_find(SURVIVOR_ORPHAN, group))
		survivor_add(SURVIVOR_ORPHAN, &(struct join){ { 0, *group }, 1 });
}

static void adopt(void)
{
	cookies_take(&survivors.elders);
	survivors.partial |= joins.partial;
	vec_for_each(join, &joins)
		if (is_early(join) && !survivor_find(SURVIVOR_EARLY, &join->key.group))
			survivor_add(SURVIVOR_EARLY, join);
	vec_for_each(socket, &sockets)
		adopt_unrecorded(socket);
}

/* The stand-ins are left with the deleted index, so closing them takes nobody's count. */
static void orphan_all(void)
{
	sockets_read(&sockets);
	cookies_take(&survivors.elders);
	vec_for_each(survivor, &survivors.survivors)
		if (survivor->kind == SURVIVOR_RESTORED)
			survivor->kind = SURVIVOR_ORPHAN;
	vec_for_each(join, &joins) {
		struct join share = applications_share(join);

		if (join->key.ifindex == survivors.ifindex && share.users)
			survivor_add(SURVIVOR_ORPHAN, &share);
		vec_free(&share.sources);
	}
	vec_for_each(survivor, &survivors.survivors) {
		standins_close(&survivor->standins);
		survivor->filter.users = UINT32_MAX;
	}
	survivors.ifindex = agent->local_ifindex;
}

/* False if mrh0 has gone, which leaves the last reading in place. */
static bool read_host(void)
{
	char name[IF_NAMESIZE];
	struct joins fresh;

	joins_read(&fresh);
	if (!if_indextoname(survivors.ifindex, name)) {
		joins_free(&fresh);
		return false;
	}
	joins_free(&joins);
	joins = fresh;
	if (survivors.survivors.n || adopting)
		sockets_read(&sockets);
	return true;
}

static void follow_all(u64 now)
{
	for (u32 i = survivors.survivors.n; i--;) {
		struct survivor *survivor = &survivors.survivors.at[i];

		if (survivor->kind == SURVIVOR_RESTORED && !follow_restored(survivor))
			survivor_remove(survivor);
	}
	for (u32 i = survivors.survivors.n; i--;) {
		struct survivor *survivor = &survivors.survivors.at[i];

		if ((survivor->kind == SURVIVOR_EARLY && !follow_early(survivor, now)) ||
		    (survivor->kind == SURVIVOR_ORPHAN && !follow_orphan(survivor)))
			survivor_remove(survivor);
	}
}

static void save(void)
{
	cookies_take(&survivors.sockets);
	record_save(&survivors, agent->kernel.rtnl);
}

static void look_at_host(bool audit)
{
	bool had_any = survivors.survivors.n, read;
	u64 started = clock_ms();

	if (survivors.ifindex != agent->local_ifindex)
		orphan_all();
	read = read_host();
	timer_set(&agent->timers, &look, joins_next_reading(started));
	if (!read)
		return;
	/* Before any stand-in changes what was read. */
	if (audit)
		audit_joins(&joins, look.when);
	if (adopting)
		adopt();
	adopting = false;
	follow_all(started);
	if (had_any || survivors.survivors.n)
		save();
}

static void on_look(struct timer *timer, u64 now)
{
	look_at_host(true);
}

/* Returns whether any of the recorded sockets is left. */
static bool resume(struct survivor *survivor, bool same_index)
{
	u32 owners = count_owners(survivor, &survivors.sockets);

	if (survivor->kind != SURVIVOR_RESTORED)
		return survivor->kind == SURVIVOR_EARLY || owners;
	if (!same_index) {
		survivor->kind = SURVIVOR_ORPHAN;
		return owners;
	}
	if (!owners)
		return false;
	survivor->uncounted = min(survivor->uncounted, survivor->join.users);
	if (survivor->clue != OWNERS_ANY)
		survivor->uncounted = min(survivor->uncounted, owners);
	survivor->error = standins_open(&survivor->standins, agent->local_ifindex, &survivor->join,
					survivor->uncounted);
	return survivor->uncounted;
}

/* An edge that the host hears by itself may be the input; naming it changes nothing else. */
static void heard_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	const struct survivor *survivor = survivor_find(SURVIVOR_EARLY, &draft->flow->key.group);
	const struct port *edge = survivor ? agent_port(agent, survivor->heard_on) : NULL;
	struct mrh_flow_rule *rule = &draft->rule;

	if (!edge || !(rule->flags & MRH_FLOW_KEEP))
		return;
	if (!rule->input && rule->flags & MRH_FLOW_FROM_EDGES &&
	    !(edge->dp.flags & (MRH_PORT_PIM | MRH_PORT_STANDBY)))
		rule->input = edge->dp.ifindex;
	if (rule->input == edge->dp.ifindex)
		rule->flags |= MRH_FLOW_HEARD;
}

static struct flow_hook heard_hook = { .order = HEARD_HOOK_ORDER, .adjust = heard_adjust };

/* It runs before mrh0 has its routes. The look that follows finds who joined in between. */
static int survivors_start(struct agent *started, struct error *err)
{
	agent = started;
	record_load(&survivors, agent->kernel.rtnl);
	if (survivors.survivors.n)
		sockets_read(&sockets);
	for (u32 i = survivors.survivors.n; i--;)
		if (!resume(&survivors.survivors.at[i], survivors.ifindex == agent->local_ifindex))
			survivor_remove(&survivors.survivors.at[i]);
	survivors.ifindex = agent->local_ifindex;
	survivors.deleted = false;
	flows_add_hook(&agent->flows, &heard_hook);
	look.fire = on_look;
	adopting = !agent->dp.inherited;
	look_at_host(false);
	save();
	adopting = !agent->dp.inherited;
	timer_set(&agent->timers, &look, clock_ms());
	return 0;
}

static void survivors_ports_changed(struct agent *changed)
{
	if (survivors.ifindex != agent->local_ifindex)
		timer_set(&agent->timers, &look, clock_ms());
}

/* An edge may have gone on standby, or come back. */
static void survivors_tables_changed(struct agent *changed)
{
	vec_for_each(survivor, &survivors.survivors) {
		if (survivor->kind != SURVIVOR_EARLY || survivors.ifindex != agent->local_ifindex)
			continue;
		review_heard(survivor);
		stand_in(survivor);
	}
}

/* Once mrh0 is deleted the kernel counts none of its memberships, and lists none. */
static void record_all(void)
{
	sockets_read(&sockets);
	survivors.partial = joins.partial;
	vec_for_each(join, &joins) {
		struct survivor *survivor;
		struct join share;

		if (join->key.ifindex != survivors.ifindex)
			continue;
		share = applications_share(join);
		survivor = survivor_find(SURVIVOR_RESTORED, &join->key.group);
		if (!survivor && share.users)
			survivor = survivor_add(SURVIVOR_RESTORED, &share);
		if (survivor)
			survivor->uncounted = share.users;
		vec_free(&share.sources);
	}
	/* An unlisted socket could take another's count, so then the index is not used again. */
	survivors.deleted = !survivors.partial;
}

static void survivors_stop(struct agent *stopping, bool goodbye)
{
	look_at_host(false);
	if (goodbye)
		record_all();
	save();
	timer_stop(&agent->timers, &look);
	flows_del_hook(&agent->flows, &heard_hook);
	record_free(&survivors);
	joins_free(&joins);
	vec_free(&sockets);
}

static const struct service survivors_service = {
	.start = survivors_start,
	.ports_changed = survivors_ports_changed,
	.tables_changed = survivors_tables_changed,
	.stop = survivors_stop,
};
REGISTER(service, survivors_service);
