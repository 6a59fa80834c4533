// SPDX-License-Identifier: GPL-2.0
/* What `mrh doctor` says about upstream edges, and about plain ones that look like an uplink. */
#include "diagnosis/doctor.h"
#include "membership/boundary.h"
#include "membership/senders.h"
#include "membership/settings.h"
#include "membership/upstream.h"

#define PATIENCE_MS 3000 /* for a stream to come once it has been asked for */
#define MAX_LOOKUPS 1000 /* of the data plane's counts, in one check */

static u32 lookups;

/* Whether the group has had no datagram here. Past the limit of lookups, none counts as silent. */
static bool is_silent(const struct addr *group)
{
	struct dataplane *dp = &membership.agent->dp;
	const struct flow *head = flows_find(&membership.agent->flows, &addr_any, group);
	struct dp_flow_stats stats;

	for (const struct flow *flow = head; flow; flow = flow == head ? head->sources : flow->next)
		if (++lookups > MAX_LOOKUPS || senders_include(&flow->key) ||
		    (!dp->ops->flow_stats(dp, &flow->key, &stats) && stats.packets))
			return false;
	return head;
}

static const char *protocol(const struct proxy *proxy)
{
	return proxy->family == AF_INET ? "IGMP" : "MLD";
}

/* Finds a group that has been asked for in vain. With @ssm, only one in an SSM range counts. */
static const struct proxy_group *silent_group(const struct proxy *proxy, bool ssm)
{
	u64 now = clock_ms();

	for (const struct proxy_group *group = proxy->groups; group; group = group->hh.next)
		if (proxy_group_is_joined(group) && now >= group->since + PATIENCE_MS &&
		    (!ssm || membership_is_ssm(membership.agent->config, &group->addr)) &&
		    is_silent(&group->addr))
			return group;
	return NULL;
}

static bool check_address(const char *name, const struct proxy *proxy, bool starves,
			  struct findings *findings)
{
	if (!addr_is_any(&proxy->addr))
		return false;
	if (proxy->family == AF_INET6)
		doctor_report(
			findings, SEVERITY_FAULT,
			"turn IPv6 on there, or give it a link-local address with `ip address add`",
			"%s has no link-local address, so routers discard its MLD reports", name);
	else
		doctor_report(
			findings, starves ? SEVERITY_FAULT : SEVERITY_NOTE,
			"give it an address in the upstream router's subnet",
			"%s has no IPv4 address, and many routers ignore reports from 0.0.0.0",
			name);
	return true;
}

static bool check_version(const char *name, const struct proxy *proxy, struct findings *findings)
{
	const struct proxy_group *channel = NULL;

	if (proxy->querier_level && proxy->querier_level < proxy->level) {
		doctor_report(
			findings, SEVERITY_FAULT, "remove `membership older-versions off`",
			"%s: the querier %s speaks %sv%d, and cannot read this node's reports",
			name, addr_str(&proxy->querier), protocol(proxy),
			gmp_version(proxy->family, proxy->querier_level));
		return true;
	}
	if (proxy->level < GMP_CURRENT)
		channel = silent_group(proxy, true);
	if (channel)
		doctor_report(
			findings, SEVERITY_FAULT,
			proxy->level == proxy->params.level ?
				"remove `membership igmp-version` and `mld-version` for this edge" :
				"have every querier there speak IGMPv3 and MLDv2, or use a group outside the SSM ranges",
			"%s: nothing comes for %s, whose source %sv%d cannot name", name,
			addr_str(&channel->addr), protocol(proxy),
			gmp_version(proxy->family, proxy->level));
	return channel;
}

/* Silence is only a note, not a fault, because a source that is off looks the same from here. */
static void check_proxy(const char *name, const struct proxy *proxy, struct findings *findings)
{
	const struct proxy_group *silent = silent_group(proxy, false);

	if (check_address(name, proxy, silent, findings) || check_version(name, proxy, findings) ||
	    !silent)
		return;
	if (proxy->querier_until > clock_ms())
		doctor_report(
			findings, SEVERITY_NOTE,
			"see whether the source is sending, and whether the router lets this node join",
			"%s: %s is asked for %s, but nothing has come", name,
			addr_str(&proxy->querier), addr_str(&silent->addr));
	else
		doctor_report(
			findings, SEVERITY_NOTE,
			"wait two minutes for a query; turn the querier on upstream, or name an old one's version with `membership igmp-version` or `mld-version`",
			"%s: nothing has come for %s, and no %s querier has been heard", name,
			addr_str(&silent->addr), protocol(proxy));
}

/*
 * Reports the groups of an SSM range that are joined without a source. Without `send-upstream` the
 * nodes announce no senders, so the sender may be inside the domain, and this is only a note.
 */
static void check_sourceless(const struct uplink *uplink, struct findings *findings)
{
	const struct agent *agent = membership.agent;
	const struct site *site = &uplink->lan->site;

	for (const struct flow *flow = agent->flows.table; flow; flow = flow->hh.next) {
		const struct addr *group = &flow->key.group;

		if (flow->group == flow && membership_is_ssm(agent->config, group) &&
		    group_is_forwarded(group) && upstream_is_wanted(flow) &&
		    !boundary_blocks(agent, site->ifindex, group) && is_silent(group))
			doctor_report(
				findings, uplink->sends ? SEVERITY_FAULT : SEVERITY_NOTE,
				"name the source, or write `ssm off`; for a group of the domain's own, add a boundary",
				"%s: %s is in an SSM range and is joined without a source, so it is not asked for",
				site->name, addr_str(group));
	}
}

static void check_peers(const struct lan *lan, struct findings *findings)
{
	for (u32 i = 0; i < lan->election.n_peers; i++)
		if (lan->election.peers[i].is.upstream != !!lan->uplink)
			doctor_report(
				findings, SEVERITY_FAULT,
				"end the edge line with `upstream` on all nodes of this LAN, or on none",
				"%s: node %u has this LAN as %s edge, so groups are never left and senders may not get out",
				lan->site.name, lan->election.peers[i].is.node,
				lan->uplink ? "a plain" : "an upstream");
}

static void check_uplink(struct uplink *uplink, struct findings *findings)
{
	/* The data plane counts nothing on a port that stands by. */
	if (uplink->lan->election.standby || uplink->recovering)
		return;
	for_each_proxy(proxy, uplink)
		if (proxy->groups)
			check_proxy(uplink->lan->site.name, proxy, findings);
	check_sourceless(uplink, findings);
}

static bool is_peer(const struct lan *lan, const struct addr *addr)
{
	for (u32 i = 0; i < lan->election.n_peers; i++)
		if (addr_equal(addr, &lan->election.peers[i].is.addr4) ||
		    addr_equal(addr, &lan->election.peers[i].is.addr6))
			return true;
	return false;
}

/* A stranger that queries may be a router, which sends nothing unless it is asked. */
static void check_plain(const struct lan *lan, const struct router *router,
			struct findings *findings)
{
	const struct port *port = agent_port(membership.agent, lan->site.ifindex);

	if (!port || port->dp.flags & MRH_PORT_PIM || !timer_is_set(&router->other_querier) ||
	    is_peer(lan, &router->querier) || lan->election.standby)
		return;
	if (lan->election.self.quiet)
		doctor_report(
			findings, SEVERITY_NOTE,
			"make its switch port a static router port, or remove `membership advertise off`",
			"%s: %s is the querier, so a snooping switch does not know this node for a router",
			lan->site.name, addr_str(&router->querier));
	if (!router->groups)
		doctor_report(
			findings, SEVERITY_NOTE,
			"if streams are to come from there, end the edge line with `upstream`",
			"%s: %s queries and no host listens, as on an uplink, but a plain edge asks for nothing",
			lan->site.name, addr_str(&router->querier));
}

/* A configuration that is older than the keyword `upstream` may mean an interface of that name. */
static void report_namesake(const struct link *link, struct findings *findings)
{
	for_each_uplink(uplink)
		if (uplink->lan->site.running)
			doctor_report(
				findings, SEVERITY_NOTE,
				"if the interface is meant, give it an edge line of its own",
				"`edge %s upstream` makes a proxy, and leaves the interface %s unused",
				uplink->lan->site.name, link->name);
}

static void check_upstream(struct agent *agent, struct findings *findings)
{
	lookups = 0;
	for_each_lan(lan) {
		if (!lan->site.running)
			continue;
		check_peers(lan, findings);
		if (lan->uplink) {
			check_uplink(lan->uplink, findings);
			continue;
		}
		for_each_router(router, &lan->site)
			check_plain(lan, router, findings);
	}
	for (const struct link *link = agent->kernel.links; link; link = link->hh.next)
		if (!strcasecmp(link->name, "upstream") && !config_iface(agent->config, link->name))
			report_namesake(link, findings);
}
CHECKUP(upstream, check_upstream);
