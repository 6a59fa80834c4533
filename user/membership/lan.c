// SPDX-License-Identifier: GPL-2.0
#include <unistd.h>

#include "membership/boundary.h"
#include "membership/lan.h"
#include "membership/settings.h"
#include "membership/upstream.h"

#define lan_of_router(router) container_of(site_of(router), struct lan, site)
#define lan_of_election(e) container_of(e, struct lan, election)

/* Whether the node reaches another. It is worked out once for all edges, as it visits every port.
 */
static bool connected;

static u32 setting(const struct lan *lan, enum membership_setting which)
{
	return membership_setting(membership.agent->config, lan->site.name, which);
}

static void lan_send_query(struct router *router, const struct gmp_message *query)
{
	site_send(site_of(router), query);
}

static enum admission lan_admits(struct router *router, const struct addr *group)
{
	if (boundary_blocks(membership.agent, site_of(router)->ifindex, group))
		return ADMIT_NONE;
	return membership_is_ssm(membership.agent->config, group) ? ADMIT_CHANNELS : ADMIT_ALL;
}

/*
 * Whether an address is in a subnet of the edge (RFC 9776 9.2). An edge without an IPv4 address
 * cannot tell, and accepts every host.
 */
static bool lan_on_link(struct router *router, const struct addr *ipv4)
{
	const struct link *link = kernel_link(&membership.agent->kernel, site_of(router)->ifindex);
	struct prefix self_assigned;

	if (!link || addr_is_any(&router->addr))
		return true;
	vec_for_each(own, &link->addrs)
		if (prefix_contains(&own->subnet, ipv4))
			return true;
	return prefix_parse("169.254.0.0/16", &self_assigned) &&
	       prefix_contains(&self_assigned, ipv4);
}

static u32 tag_of(const struct addr *sid)
{
	return mrh_flow_hash(&(struct mrh_flow_key){ .source = *sid });
}

static bool has_core_link(const struct agent *agent)
{
	vec_for_each(port, &agent->ports)
		if ((*port)->dp.flags & MRH_PORT_CORE && (*port)->running)
			return true;
	return false;
}

/*
 * Whether this node has a route to another. Before its first tables are built, an agent goes by its
 * core links alone, because it may have inherited tables that work.
 */
static bool is_connected(const struct agent *agent)
{
	if (!has_core_link(agent))
		return false;
	vec_for_each(node, &agent->tables.nodes)
		if (tables_reach(&agent->tables, node->id))
			return true;
	return !agent->tables.nodes.n;
}

void lans_check_connection(void)
{
	connected = is_connected(membership.agent);
}

/*
 * Whether the node knows the LAN's groups well enough to forward for it. A querier must have
 * learned both families. One is enough for a node that only listens, since it may never hear a
 * querier in the other.
 */
static bool lan_is_ready(const struct lan *lan)
{
	const struct router *igmp = &lan->site.routers[TAP_IGMP],
			    *mld = &lan->site.routers[TAP_MLD];

	if (lan->uplink)
		return lan->inherited || lan->uplink->ready;
	return lan->inherited || igmp->learned + mld->learned > igmp->params.querier;
}

/*
 * Whether the edge should stand by at first. That is so where other nodes are likely to be on the
 * LAN, and its traffic may arrive before they are heard.
 */
static bool lan_is_cautious(const struct lan *lan, const struct port *port)
{
	return (lan->uplink || port->dp.flags & MRH_PORT_CORE) && !lan->inherited &&
	       membership.agent->nodes.n > 1;
}

/* Enters this node in the election with its present settings and state. */
static void lan_stand(struct lan *lan, const struct port *port, u64 now)
{
	const struct agent *agent = membership.agent;
	struct election_params params = {
		.enabled = setting(lan, SETTING_ELECTION) && !(port->dp.flags & MRH_PORT_PIM),
		.interval_s = setting(lan, SETTING_ADVERTISE_INTERVAL) / 1000,
		.query_interval_s = setting(lan, SETTING_QUERY_INTERVAL) / 1000,
		.robustness = setting(lan, SETTING_ROBUSTNESS),
		.cautious = lan_is_cautious(lan, port),
	};
	struct candidate self = {
		.node = agent->tables.params.id,
		.tag = tag_of(&agent->tables.params.sid),
		.ifindex = lan->site.ifindex,
		.connected = connected,
		.ready = lan_is_ready(lan),
		.addr4 = lan->site.routers[TAP_IGMP].addr,
		.addr6 = lan->site.routers[TAP_MLD].addr,
		.quiet = lan->uplink || !setting(lan, SETTING_ADVERTISE),
		.upstream = lan->uplink,
	};

	election_configure(&lan->election, &params, &self, now);
}

void lan_reconsider(struct lan *lan, u64 now)
{
	const struct port *port = agent_port(membership.agent, lan->site.ifindex);

	if (port)
		lan_stand(lan, port, now);
}

static void lan_learned(struct router *router, u64 now)
{
	lan_reconsider(lan_of_router(router), now);
}

static const struct router_ops lan_router_ops = {
	.send = lan_send_query,
	.want = site_want,
	.count = site_router_count,
	.admits = lan_admits,
	.on_link = lan_on_link,
	.learned = lan_learned,
};

static void lan_advertise(struct election *e, const struct addr *to, const void *packet, size_t len)
{
	if (tap_send(&lan_of_election(e)->advertisements, to, packet, len))
		membership.counters[GMP_TX_ERRORS]++;
}

static bool lan_is_node(struct election *e, u16 id, u32 tag)
{
	const struct node *node = nodes_find(&membership.agent->nodes, id);

	return node && tag_of(&node->sid) == tag;
}

static void lan_set_standby(const struct lan *lan, bool standby)
{
	struct port *port = agent_port(membership.agent, lan->site.ifindex);

	if (!port || standby == !!(port->dp.flags & MRH_PORT_STANDBY))
		return;
	port->dp.flags ^= MRH_PORT_STANDBY;
	agent_tables_due(membership.agent);
}

static void lan_standby_changed(struct election *e)
{
	const struct candidate *winner = election_winner(e);
	struct lan *lan = lan_of_election(e);

	lan_set_standby(lan, e->standby);
	if (!e->standby) {
		membership.counters[GMP_TAKEOVERS]++;
		log_info("%s: this node now forwards for the LAN", lan->site.name);
	} else if (winner && winner != &e->self) {
		log_info("%s: standing by; node %u forwards for the LAN", lan->site.name,
			 winner->node);
	}
}

/*
 * A new peer may mean that a switch port has opened or a split LAN has healed. There may then be
 * hosts that this node has not heard, so it queries.
 */
static void lan_peer_met(struct election *e, u64 now)
{
	lan_of_election(e)->alone_from = TIMER_NEVER;
	for_each_router(router, &lan_of_election(e)->site)
		router_solicit(router, now);
}

static void lan_peer_gone(struct election *e, const struct candidate *peer, u64 now)
{
	struct router *routers = lan_of_election(e)->site.routers;

	router_peer_gone(&routers[TAP_IGMP], &peer->addr4, now);
	router_peer_gone(&routers[TAP_MLD], &peer->addr6, now);
}

static const struct election_ops lan_election_ops = {
	.send = lan_advertise,
	.is_node = lan_is_node,
	.standby_changed = lan_standby_changed,
	.peer_gone = lan_peer_gone,
	.peer_met = lan_peer_met,
};

static u32 advertisement_input(struct tap *tap, const void *packet, size_t len, u64 now)
{
	if (!election_input(&container_of(tap, struct lan, advertisements)->election, packet, len,
			    now))
		membership.counters[GMP_DROP_ADVERTISEMENT]++;
	return 1;
}

/*
 * RFC 9776 6: a router is a member of the groups that reports go to, which a snooping switch needs
 * to know. It also makes the kernel loop its own reports back, for keep.c. A family that the
 * interface lacks fails, and does no harm.
 */
static int join_router_groups(u32 ifindex)
{
	static const char *const groups[] = { "224.0.0.2", "224.0.0.22", "ff02::2", "ff02::16" };
	int fd = socket(AF_INET6, SOCK_DGRAM | SOCK_CLOEXEC, 0);

	for (size_t i = 0; fd >= 0 && i < ARRAY_SIZE(groups); i++) {
		struct ipv6_mreq v6 = { .ipv6mr_interface = ifindex };
		struct ip_mreqn v4 = { .imr_ifindex = ifindex };

		if (inet_pton(AF_INET, groups[i], &v4.imr_multiaddr) == 1)
			setsockopt(fd, IPPROTO_IP, IP_ADD_MEMBERSHIP, &v4, sizeof(v4));
		else if (inet_pton(AF_INET6, groups[i], &v6.ipv6mr_multiaddr) == 1)
			setsockopt(fd, IPPROTO_IPV6, IPV6_ADD_MEMBERSHIP, &v6, sizeof(v6));
	}
	return fd;
}

int lan_new(const struct port *port)
{
	struct lan *lan = xzalloc(sizeof(*lan));
	int error;

	site_init(&lan->site, port, &lan_router_ops);
	lan->advertisements = lan->site.taps[TAP_IGMP];
	lan->advertisements.kind = TAP_ADVERTISEMENTS;
	lan->advertisements.input = advertisement_input;
	error = site_open_taps(&lan->site) ?: tap_open(&lan->advertisements);
	if (error) {
		site_close_taps(&lan->site);
		free(lan);
		return error;
	}
	if (port_is_upstream(port))
		lan->uplink = uplink_new(lan, lan_reconsider);
	lan->joins = join_router_groups(lan->site.ifindex);
	lan->election.ops = &lan_election_ops;
	lan->election.timers = &membership.agent->timers;
	lan->election.standby = port->dp.flags & MRH_PORT_STANDBY;
	lan->inherited = membership.agent->recovering && !lan->election.standby;
	edges_add(lan);
	return 0;
}

static void lan_configure(struct lan *lan, struct router *router, const struct port *port, u64 now)
{
	const struct link *link = kernel_link(&membership.agent->kernel, lan->site.ifindex);
	const struct addr *addr = link ? link_source(link, router->family) : NULL;
	struct router_params params = {
		.level = router->family == AF_INET ? setting(lan, SETTING_IGMP_VERSION) :
						     setting(lan, SETTING_MLD_VERSION) + 1,
		.querier = setting(lan, SETTING_QUERIER),
		.older = setting(lan, SETTING_OLDER_VERSIONS),
		.fast_leave = setting(lan, SETTING_FAST_LEAVE),
		.robustness = setting(lan, SETTING_ROBUSTNESS),
		.query_ms = setting(lan, SETTING_QUERY_INTERVAL),
		.response_ms = setting(lan, SETTING_RESPONSE_INTERVAL),
		.last_member_ms = setting(lan, SETTING_LAST_MEMBER_INTERVAL),
		.host_limit = setting(lan, SETTING_HOST_LIMIT),
		.source_limit = setting(lan, SETTING_SOURCE_LIMIT),
		.mtu = port->dp.mtu,
	};

	router_configure(router, &params, addr ?: &addr_any, now);
}

void lan_update(struct lan *lan, const struct port *port, u64 now)
{
	bool was_running = lan->site.running;

	strscpy(lan->site.name, port->dp.name, sizeof(lan->site.name));
	lan->site.quota.limit = setting(lan, SETTING_INTERFACE_LIMIT);
	lan->site.running = port->running;
	lan->inherited &= port->running;
	if (was_running && !port->running)
		election_suspend(&lan->election);
	for_each_router(router, &lan->site) {
		lan_configure(lan, router, port, now);
		if (!port->running)
			router_stop(router);
		else if (!was_running && !lan->uplink)
			router_start(router, membership.agent->recovering, now);
	}
	if (lan->uplink)
		uplink_update(lan->uplink, now);
	lan_stand(lan, port, now);
	if (port->running && !was_running) {
		lan->alone_from = max(lan->alone_from, now + ELECTION_ANSWER_MS);
		election_start(&lan->election, now);
	}
	lan_set_standby(lan, lan->election.standby);
}

/* Groups that are no longer admitted go at once. Those that have become so must be asked for. */
void lan_readmit(struct lan *lan, u64 now)
{
	for_each_router(router, &lan->site) {
		router_readmit(router, now);
		router_refresh(router, now);
	}
	if (lan->uplink)
		uplink_review(lan->uplink, now);
}

/* This must precede telling the peers to take over, or two nodes would forward for a moment. */
void lans_step_down(void)
{
	struct agent *agent = membership.agent;
	bool changed = false;
	struct error err;

	for_each_lan(lan) {
		if (!lan->election.n_peers || lan->election.standby)
			continue;
		lan_set_standby(lan, true);
		changed = true;
	}
	if (changed && agent->dp.ops->set_tables(&agent->dp, &agent->tables, &err))
		log_warn("%s", err.text);
}

void lan_free(struct lan *lan, bool goodbye)
{
	if (!membership.stopping)
		lan_set_standby(lan, false);
	election_stop(&lan->election, goodbye);
	edges_remove(lan);
	if (lan->uplink)
		uplink_free(lan->uplink, goodbye);
	tap_close(&lan->advertisements);
	site_free(&lan->site);
	if (lan->joins >= 0)
		close(lan->joins);
	free(lan);
}
