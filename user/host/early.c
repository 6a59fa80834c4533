// SPDX-License-Identifier: GPL-2.0
/* Receivers that joined on a real interface before there was an mrh0, and go on hearing its LAN. */
#include <linux/rtnetlink.h>

#include "host/native.h"
#include "host/survivors.h"
#include "lib/groups.h"

#define HEARD_HOOK_ORDER 40 /* after PIM has chosen the input */

static void on_route(const struct nlmsghdr *nlh, void *ifindex)
{
	const struct nlattr *attrs[RTA_OIF + 1];

	nl_parse(nlh, sizeof(struct rtmsg), attrs, RTA_OIF);
	*(u32 *)ifindex = nl_u32(attrs[RTA_OIF], 0);
}

static u32 route_of(const struct addr *group)
{
	struct nl *nl = view.agent->kernel.rtnl;
	struct rtmsg *rtm = nl_begin(nl, RTM_GETROUTE, 0, sizeof(*rtm));
	u32 ifindex = 0;

	rtm->rtm_family = addr_family(group);
	rtm->rtm_dst_len = family_len(rtm->rtm_family) * 8;
	mnl_attr_put(nl_message(nl), RTA_DST, family_len(rtm->rtm_family), addr_raw(group));
	nl_talk(nl, on_route, &ifindex);
	return ifindex;
}

/*
 * Whether the socket would have joined on mrh0, had that existed. That is so if it joined where the
 * routes led before, or on a core interface. mrh0 has no route for link-local groups, so one of
 * those shows where the routes led.
 */
bool join_is_early(const struct join *join)
{
	const struct port *port = agent_port(view.agent, join->key.ifindex);
	u32 routed = route_of(&join->key.group);
	struct addr link_group = experiment_group(addr_family(&join->key.group));

	if (routed == view.agent->local_ifindex)
		routed = route_of(&link_group);
	return join->key.ifindex != view.agent->local_ifindex &&
	       (join->key.ifindex == routed || (port && port->dp.flags & MRH_PORT_CORE));
}

static void on_native_source(const struct addr *group)
{
	survivor_stand_in(survivor_find(SURVIVOR_EARLY, group));
}

/* Whether every socket of the group hears the edge itself. */
static bool all_overhear(const struct survivor *survivor, u32 edge)
{
	const struct addr *group = &survivor->join.key.group;
	const struct join *local = joins_find(&view.joins, view.agent->local_ifindex, group);

	if (!local || local->users <= survivor->standins.n)
		return true;
	vec_for_each(socket, &view.sockets)
		if (socket->member && socket_matches(socket, group) &&
		    !cookies_have(&survivors.elders, socket->cookie) &&
		    !socket_overhears(socket, group, edge))
			return false;
	return !survivor->join.sources.n;
}

static void survivor_set_heard(struct survivor *survivor, u32 edge)
{
	if (survivor->heard_on != edge)
		flows_touch(&view.agent->flows, &addr_any, &survivor->join.key.group);
	survivor->heard_on = edge;
}

void early_review_heard(struct survivor *survivor)
{
	const struct port *port = agent_port(view.agent, survivor->join.key.ifindex);
	bool serves =
		port && port->dp.flags & MRH_PORT_EDGE && !(port->dp.flags & MRH_PORT_STANDBY);

	survivor_set_heard(survivor, serves && all_overhear(survivor, port->dp.ifindex) ?
					     port->dp.ifindex :
					     0);
}

bool early_follow(struct survivor *survivor, u64 now)
{
	const struct join *join =
		joins_find(&view.joins, survivor->join.key.ifindex, &survivor->join.key.group);

	if (!join && view.joins.sure)
		return false;
	if (join)
		survivor_set_join(survivor, join_copy(join));
	if (!survivor->native)
		survivor->native =
			native_open(view.agent->base, &survivor->join.key, on_native_source);
	native_age(survivor->native, now);
	early_review_heard(survivor);
	survivor_stand_in(survivor);
	return true;
}

/*
 * Keeps the data plane from copying to mrh0 what the sockets already hear on the edge. The rule
 * needs that edge as its input, and naming it there changes nothing else.
 */
static void heard_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	const struct survivor *survivor = survivor_find(SURVIVOR_EARLY, &draft->flow->key.group);
	const struct port *edge = survivor ? agent_port(view.agent, survivor->heard_on) : NULL;
	struct mrh_flow_rule *rule = &draft->rule;

	if (!edge || !(rule->flags & MRH_FLOW_KEEP))
		return;
	if (!rule->input && rule->flags & MRH_FLOW_FROM_EDGES &&
	    !(edge->dp.flags & (MRH_PORT_PIM | MRH_PORT_STANDBY)))
		rule->input = edge->dp.ifindex;
	if (rule->input == edge->dp.ifindex)
		rule->flags |= MRH_FLOW_HEARD;
}

struct flow_hook early_heard_hook = { .order = HEARD_HOOK_ORDER, .adjust = heard_adjust };
