// SPDX-License-Identifier: GPL-2.0
/* Connects PIM to the agent: its ports, sockets, routes, events and the domain. */
#include <sys/random.h>
#include <utlist.h>

#include "domain/claims.h"
#include "domain/demand.h"
#include "domain/service.h"
#include "membership/boundary.h"
#include "membership/service.h"
#include "membership/settings.h"
#include "membership/upstream.h"
#include "pim/service.h"
#include "pim/socket.h"

/*
 * How long a restarted agent waits for its neighbors. They see its new Generation ID, and answer
 * with a Hello and their Joins within 5 s.
 */
#define RELEARN_MS 6000
#define FULL_PAUSE_MS 10000
#define RETRY_MS 1000
#define NEWCOMER_POLL_MS 20
#define NEWCOMER_SILENCE_MS 1000 /* how long a reachable node gets to speak */
#define NEWCOMER_MAX_MS 5000

_Static_assert(PIM_NO_CLAIM == DOMAIN_NO_CLAIM, "claims are passed on as they are");

/* The sockets of one port, by family and kind. Those for unicast have the ifindex 0. */
struct sockets {
	u32 ifindex;
	u32 born; /* differs if the link is made anew with the same index */
	struct pim_socket at[2][2];
	int error;
	struct sockets *next;
};

struct pim pim_router;

static struct pim *const pim = &pim_router;
static struct {
	struct agent *agent;
	struct sockets *sockets;
	struct timer retry, relearning, newcomer, full;
	u64 started;
	bool running, inherited, restored, asks;
} service;

static struct sockets *sockets_find(u32 ifindex)
{
	struct sockets *sockets;

	LL_SEARCH_SCALAR(service.sockets, sockets, ifindex, ifindex);
	return sockets;
}

static int family_open(struct sockets *sockets, int family)
{
	for (int kind = 0; kind < (sockets->ifindex ? 2 : 1); kind++) {
		struct pim_socket *sock = &sockets->at[family == AF_INET6][kind];
		int error;

		if (sock->readable)
			continue;
		*sock = (struct pim_socket){ pim, family, sockets->ifindex,
					     sockets->ifindex ? kind : PIM_SOCKET_UNICAST };
		error = pim_socket_open(sock, service.agent->base);
		if (error)
			return error;
	}
	return 0;
}

/*
 * Opens the missing sockets for each family in which @link has an address. If @link is NULL, opens
 * the unicast sockets. After a failure, a timer tries again.
 */
static void sockets_open(const struct link *link)
{
	u32 ifindex = link ? link->ifindex : 0;
	struct sockets *sockets = sockets_find(ifindex);
	int error = 0;

	if (!sockets) {
		sockets = xzalloc(sizeof(*sockets));
		sockets->ifindex = ifindex;
		sockets->born = link ? link->born : 0;
		LL_APPEND(service.sockets, sockets);
	}
	if (!link || link_source(link, AF_INET))
		error = family_open(sockets, AF_INET);
	if (!link || link_source(link, AF_INET6))
		error = family_open(sockets, AF_INET6) ?: error;
	if (error && error != sockets->error)
		log_error("%s: cannot open a PIM socket: %s", link ? link->name : "pim",
			  strerror(-error));
	if (error)
		timer_set(&service.agent->timers, &service.retry, clock_ms() + RETRY_MS);
	sockets->error = error;
}

/*
 * Replaces sockets that have stopped working. The kernel forgets their membership of
 * ALL-PIM-ROUTERS when the link loses a family, or when it is removed and comes back.
 */
static void sockets_renew(const struct link *link)
{
	struct sockets *sockets = sockets_find(link->ifindex);

	for (int i = 0; i < 4; i++)
		if (sockets->born != link->born || !link_source(link, i / 2 ? AF_INET6 : AF_INET))
			pim_socket_close(&sockets->at[i / 2][i % 2]);
	sockets->born = link->born;
	sockets_open(link);
}

static void sockets_close(struct sockets *sockets)
{
	for (int i = 0; i < 4; i++)
		pim_socket_close(&sockets->at[i / 2][i % 2]);
	LL_DELETE(service.sockets, sockets);
	free(sockets);
}

static bool op_send(struct pim *p, const struct pim_packet *packet)
{
	const struct sockets *sockets = sockets_find(packet->ifindex);
	bool hello = (packet->data[0] & 0xf) == PIM_HELLO;

	return sockets &&
	       pim_socket_send(&sockets->at[!addr_is_v4(&packet->to)][packet->ifindex && !hello],
			       packet);
}

static bool op_route(struct pim *p, const struct addr *to, struct route *route)
{
	return kernel_route(&service.agent->kernel, to, 0, route);
}

/*
 * Tells the domain of a claim. Just after a restart, claims to inherited flows are held back until
 * the neighbors have joined again. A claim made before then may be worse than the true one, and a
 * rival would take over a flow that this node still forwards.
 */
static void op_claim(struct pim *p, const struct mrh_flow_key *key, u32 rank)
{
	const struct flow *group = flows_find(p->flows, &addr_any, &key->group);

	senders_announced(p->flows->params.id, key, rank == PIM_RANK_HERE);
	if (!timer_is_set(&service.relearning) || !group || !group->frozen)
		domain_claim(service.agent, key, rank);
}

static bool op_bounded(struct pim *p, u32 ifindex, const struct addr *group)
{
	return boundary_blocks(service.agent, ifindex, group);
}

static bool op_is_ssm(struct pim *p, const struct addr *group)
{
	return membership_is_ssm(service.agent->config, group);
}

static bool op_on_subnet(struct pim *p, u32 ifindex, const struct addr *source)
{
	const struct link *link = kernel_link(&service.agent->kernel, ifindex);

	for (u32 i = 0; link && i < link->addrs.n; i++)
		if (prefix_contains(&link->addrs.at[i].subnet, source))
			return true;
	return false;
}

static bool op_is_core(struct pim *p, u32 ifindex)
{
	const struct port *port = agent_port(service.agent, ifindex);

	return port && port->dp.flags & MRH_PORT_CORE;
}

static const struct pim_ops ops = { op_send,   op_route,     op_claim,	       op_bounded,
				    op_is_ssm, op_on_subnet, pim_persist_soon, op_is_core };

/* Whether the port leads only to hosts: it is an edge that neither runs PIM nor is upstream. */
static bool is_plain_edge(const struct port *port)
{
	return port && (port->dp.flags & (MRH_PORT_EDGE | MRH_PORT_PIM)) == MRH_PORT_EDGE &&
	       !port_is_upstream(port);
}

/*
 * Whether the routes put @source on this node or directly on a plain edge. A route by a gateway on
 * the edge does not count, because the default route may well lead there.
 */
static bool is_at_hosts(struct agent *agent, const struct addr *source)
{
	struct route route;

	if (!kernel_route(&agent->kernel, source, 0, &route))
		return false;
	return route.local || (addr_is_any(&route.hops[0].gateway) &&
			       is_plain_edge(agent_port(agent, route.hops[0].ifindex)));
}

/* After a restart, tells PIM of the sources that the data plane still forwards. */
static void inherit_sources(struct agent *agent)
{
	service.inherited = true;
	for (const struct flow *flow = agent->flows.table; flow; flow = flow->hh.next) {
		bool at_hosts;

		if (!flow->frozen || addr_is_any(&flow->key.source))
			continue;
		at_hosts = is_at_hosts(agent, &flow->key.source);
		if (at_hosts || pim->n_ports)
			pim_inherit(pim, &flow->key, at_hosts, clock_ms());
	}
}

/*
 * Decides whether plain edges hand the agent every datagram that matches no flow (MRH_PORT_ASK).
 * Normally the data plane reports only a new source's first datagram, and drops the others until
 * there is a flow. If the domain has a border, an RP may need them all. A source that cannot get an
 * entry would be handed over without end, so this pauses while the tables are full.
 */
static void asking_update(struct agent *agent, bool has_border)
{
	if (has_border && pim_is_full(pim))
		timer_set(&agent->timers, &service.full, clock_ms() + FULL_PAUSE_MS);
	service.asks = has_border && !timer_is_set(&service.full);
	vec_for_each(port, &agent->ports) {
		struct dp_port *dp = &(*port)->dp;

		if (dp->ifindex == agent->local_ifindex ||
		    (service.asks && is_plain_edge(*port)) == !!(dp->flags & MRH_PORT_ASK))
			continue;
		dp->flags ^= MRH_PORT_ASK;
		agent_tables_changed(agent);
	}
	demand_share(service.asks);
}

/*
 * Sets up what a node needs while its domain has a border, even if it has no PIM port itself. It
 * must watch for local sources to announce them, and it needs unicast sockets as it may be an RP.
 */
static void role_update(struct agent *agent)
{
	struct port *local = agent_port(agent, agent->local_ifindex);
	bool watches = pim_has_other_borders(pim);

	if (local && watches != !!(local->dp.flags & MRH_PORT_WATCH)) {
		local->dp.flags ^= MRH_PORT_WATCH;
		agent_tables_changed(agent);
	}
	asking_update(agent, watches || pim->n_ports);
	if (!watches && !pim->n_ports) {
		if (sockets_find(0))
			sockets_close(sockets_find(0));
		return;
	}
	sockets_open(NULL);
	if (agent->recovering && !service.inherited)
		inherit_sources(agent);
}

static const struct link *pim_link_of(const struct agent *agent, u32 ifindex)
{
	const struct port *port = agent_port(agent, ifindex);

	return port && port->dp.flags & MRH_PORT_PIM ? kernel_link(&agent->kernel, ifindex) : NULL;
}

static bool is_upstream(u32 ifindex)
{
	return port_is_upstream(agent_port(service.agent, ifindex));
}

static void pim_ports_changed(struct agent *agent)
{
	u64 now = clock_ms();

	pim->local_ifindex = agent->local_ifindex;
	for (struct sockets *sockets = service.sockets, *next; sockets; sockets = next) {
		next = sockets->next;
		if (!sockets->ifindex || pim_link_of(agent, sockets->ifindex))
			continue;
		pim_port_remove(pim, sockets->ifindex, now);
		sockets_close(sockets);
	}
	vec_for_each(port, &agent->ports) {
		const struct link *link = pim_link_of(agent, (*port)->dp.ifindex);

		if (!link)
			continue;
		sockets_open(link);
		pim_port_set(pim, link, now);
		/*
		 * This comes last, because the goodbye from a lost address needs the old sockets.
		 */
		sockets_renew(link);
	}
	pim_disown_inputs(pim, is_upstream, now);
	pim_set_proxy(pim, membership_sends_upstream(agent->config), now);
	pim->address = agent->tables.params.sid;
	pim_routes_changed(pim, NULL, now);
	role_update(agent);
}

static void retry_fire(struct timer *timer, u64 now)
{
	pim_ports_changed(service.agent);
}

static void full_fire(struct timer *timer, u64 now)
{
	role_update(service.agent);
}

/* The neighbors have had their time to join again, so the claims that were held back go out. */
static void relearning_fire(struct timer *timer, u64 now)
{
	if (!service.restored)
		pim_inherit_joins(pim, now);
	pim_claims_repeat(pim);
}

/*
 * A node that has just started feeds the domain nothing until it has heard the other nodes. It
 * could otherwise learn of a receiver before it learns of the border that already serves it, and
 * the receiver would get every datagram twice.
 */
static void newcomer_fire(struct timer *timer, u64 now)
{
	if (domain_service.running && now < service.started + NEWCOMER_MAX_MS &&
	    !domain_settled(&domain_service.domain, false, NEWCOMER_SILENCE_MS, now))
		timer_set(&service.agent->timers, timer, now + NEWCOMER_POLL_MS);
	else
		pim_domain_known(pim, now);
}

static void claim_heard(struct agent *agent, u16 node, const struct mrh_flow_key *key, u32 rank)
{
	if (!service.running)
		return;
	senders_announced(node, key, rank == PIM_RANK_HERE);
	pim_claim_heard(pim, node, key, rank, clock_ms());
	if (addr_is_any(&key->group))
		role_update(agent);
}

static const struct claim_listener pim_listener = { claim_heard };
REGISTER(claim_listener, pim_listener);

static int pim_service_start(struct agent *agent, struct error *err)
{
	if (getrandom(pim->seed, sizeof(pim->seed), 0) < 0)
		return error_set(err, "cannot get random numbers: %s", strerror(errno));
	service.agent = agent;
	service.retry.fire = retry_fire;
	service.full.fire = full_fire;
	service.running = true;
	pim->ops = &ops;
	pim->timers = &agent->timers;
	pim->flows = &agent->flows;
	pim_start(pim, config_part(agent->config, &pim_section), clock_ms());
	pim->newcomer = true;
	service.restored = pim_persist_start(pim);
	service.started = clock_ms();
	service.newcomer.fire = newcomer_fire;
	timer_set(&agent->timers, &service.newcomer, service.started + NEWCOMER_POLL_MS);
	service.relearning.fire = relearning_fire;
	vec_for_each(iface, &agent->config->ifaces)
		if (agent->recovering && iface->flags & MRH_PORT_PIM)
			timer_set(&agent->timers, &service.relearning, clock_ms() + RELEARN_MS);
	return 0;
}

static void pim_reload(struct agent *agent)
{
	pim_configure(pim, config_part(agent->config, &pim_section), clock_ms());
}

static void pim_route_changed(struct agent *agent, const struct prefix *prefix)
{
	pim_routes_changed(pim, prefix, clock_ms());
}

/*
 * Whether the datagram may be one that another node of the domain has forwarded onto a shared LAN.
 * If this node announced that source as its own, the border that brings it in would stop doing so.
 * Only SSM groups need the check, since for other groups a source from outside the edge's subnet is
 * never announced.
 */
static bool may_be_an_echo(struct agent *agent, const struct dp_event *event)
{
	return is_plain_edge(agent_port(agent, event->input)) &&
	       op_is_ssm(pim, &event->key.group) && membership_may_be_shared(event->input) &&
	       !is_at_hosts(agent, &event->key.source);
}

/*
 * Reports a source that is not the domain's own to PIM as if it had come from the core. The event
 * cannot simply be dropped: a flow that waits for its first datagram would go on copying every
 * datagram to the agent, or to the borders.
 */
static void take_outside_source(const struct dp_event *event)
{
	struct dp_event from_core = { MRH_EVENT_REGISTER, MRH_INPUT_CORE, .key = event->key };

	if (event->type == MRH_EVENT_REGISTER || event->type == MRH_EVENT_NO_FLOW ||
	    (event->type == MRH_EVENT_NEW_SOURCE && !event->len))
		pim_event(pim, &from_core, clock_ms());
}

static void pim_service_event(struct agent *agent, const struct dp_event *event)
{
	const struct port *port = agent_port(agent, event->input);
	struct dp_event taken = *event;

	if (event->type == MRH_EVENT_NO_FLOW && demand_takes(event))
		return;
	/*
	 * When no flow matches, the data plane has not checked that the input may receive the
	 * group. If it may not, PIM learns of the source but does not get the datagram.
	 */
	if (event->type == MRH_EVENT_NO_FLOW && (!port || port->dp.flags & MRH_PORT_STANDBY ||
						 op_bounded(pim, event->input, &event->key.group)))
		taken.len = 0;
	if (port_is_upstream(port) || may_be_an_echo(agent, event))
		take_outside_source(event);
	else
		pim_event(pim, &taken, clock_ms());
	if (service.asks && pim_is_full(pim))
		role_update(agent);
}

static bool pim_relearned(struct agent *agent)
{
	return !timer_is_set(&service.relearning);
}

static void pim_add_counters(struct agent *agent, json_t *counters)
{
#define ADD_COUNTER(id, name) \
	json_object_set_new(counters, "pim_" #name, json_integer(pim->counters[PIMC_##id]));
	PIM_COUNTERS(ADD_COUNTER)
}

static void pim_service_stop(struct agent *agent, bool goodbye)
{
	service.running = false;
	pim_persist_stop(pim, !goodbye);
	pim_stop(pim, goodbye, clock_ms());
	timer_stop(&agent->timers, &service.retry);
	timer_stop(&agent->timers, &service.full);
	timer_stop(&agent->timers, &service.newcomer);
	timer_stop(&agent->timers, &service.relearning);
	while (service.sockets)
		sockets_close(service.sockets);
}

static const struct service pim_service = {
	.start = pim_service_start,
	.reload = pim_reload,
	.ports_changed = pim_ports_changed,
	.route_changed = pim_route_changed,
	.event = pim_service_event,
	.relearned = pim_relearned,
	.counters = pim_add_counters,
	.stop = pim_service_stop,
};
REGISTER(service, pim_service);
