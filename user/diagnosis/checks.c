// SPDX-License-Identifier: GPL-2.0
/* The doctor's checks of this node's own interfaces, routes and settings. */
#include <stdio.h>

#include "diagnosis/doctor.h"

static void check_status(struct agent *agent, struct findings *findings)
{
	const char *problem = agent_problem(agent);

	if (problem)
		doctor_report(findings, SEVERITY_FAULT, "if it lasts, see the agent's log",
			      "this node does not forward: %s", problem);
}
CHECKUP(status, check_status);

static void check_interface(struct agent *agent, struct findings *findings, const char *name)
{
	const struct link *link = kernel_link_by_name(&agent->kernel, name);
	const struct port *port = link ? agent_port(agent, link->ifindex) : NULL;

	if (!link)
		doctor_report(findings, SEVERITY_FAULT,
			      "create it, or correct its name in the configuration",
			      "%s is configured but does not exist", name);
	else if (!port)
		doctor_report(findings, SEVERITY_FAULT, "`mrh show status` says why",
			      "%s could not be attached", name);
	else if (!(link->flags & IFF_UP))
		doctor_report(findings, SEVERITY_FAULT, "bring it up: ip link set NAME up",
			      "%s is down", name);
	else if (!link->running)
		doctor_report(findings, SEVERITY_FAULT, "check the cable and the other end",
			      "%s has no carrier", name);
}

static void check_interfaces(struct agent *agent, struct findings *findings)
{
	bool core = false;

	vec_for_each(iface, &agent->config->ifaces) {
		check_interface(agent, findings, iface->name);
		core |= iface->flags & MRH_PORT_CORE;
	}
	if (!core && agent->nodes.n > 1)
		doctor_report(findings, SEVERITY_FAULT,
			      "name the interfaces toward them in a core line",
			      "the domain has other nodes, but this one has no core interface");
}
CHECKUP(interface, check_interfaces);

static void check_engines(struct agent *agent, struct findings *findings)
{
	if (agent->config->engine == ENGINE_TC || agent->config->engine == ENGINE_KMOD)
		return;
	vec_for_each(slot, &agent->ports) {
		const struct dp_port *port = &(*slot)->dp;

		if (!(port->flags & MRH_PORT_LOCAL) && port->note[0])
			doctor_report(
				findings, SEVERITY_NOTE,
				"nothing is lost, but XDP is faster: use a device that has it "
				"(a veth does once its peer has GRO on), or say `engine tc`",
				"%s fell back to tc: %s", port->name, port->note);
	}
}
CHECKUP(engine, check_engines);

static void explain_no_route(struct agent *agent, struct findings *findings,
			     const struct node *node)
{
	const struct link *link = NULL;
	struct route route;

	if (kernel_route(&agent->kernel, &node->sid, 0, &route) && route.n)
		link = kernel_link(&agent->kernel, route.hops[0].ifindex);
	if (link)
		doctor_report(findings, SEVERITY_FAULT,
			      "route the SID by a core interface, or add this one to the core line",
			      "node %u is unreachable: the route to %s leaves by %s, which is no "
			      "working core interface",
			      node->id, addr_str(&node->sid), link->name);
	else
		doctor_report(
			findings, SEVERITY_FAULT,
			"have unicast routing carry the SID: ip -6 route add SID via NEIGHBOR",
			"node %u is unreachable: there is no route to %s", node->id,
			addr_str(&node->sid));
}

static void check_routes(struct agent *agent, struct findings *findings)
{
	const struct dp_tables *tables = &agent->tables;

	vec_for_each(node, &tables->nodes) {
		const struct node *named = nodes_find(&agent->nodes, node->id);
		const struct dp_hop *hop;

		if (!named || node->id == tables->params.id)
			continue;
		if (node->via[0] == DP_NO_HOP) {
			explain_no_route(agent, findings, named);
			continue;
		}
		hop = &tables->hops.at[node->via[0]];
		if (!hop->resolved)
			doctor_report(findings, SEVERITY_FAULT,
				      "check that the neighbor is up and has that address",
				      "node %u is unreachable: its next hop %s does not answer "
				      "neighbor discovery",
				      node->id, addr_str(&hop->gateway));
	}
}
CHECKUP(route, check_routes);

static void check_rp_filter(struct agent *agent, struct findings *findings)
{
	static const char cure[] = "sysctl net.ipv4.conf.all.rp_filter=0 "
				   "net.ipv4.conf." LOCAL_NAME ".rp_filter=0, "
				   "and set it per interface where it is wanted";
	long all = sysctl_get("net/ipv4/conf/all/rp_filter");
	long own = sysctl_get("net/ipv4/conf/" LOCAL_NAME "/rp_filter");
	struct route route;
	struct addr afar;

	/* Only a default route leads to an address that is reserved for documentation. */
	addr_parse("203.0.113.254", &afar);
	if (max(all, own) == 1)
		doctor_report(findings, SEVERITY_FAULT, cure,
			      "strict rp_filter drops IPv4 that arrives on " LOCAL_NAME);
	else if (max(all, own) > 0 && !kernel_route(&agent->kernel, &afar, 0, &route))
		doctor_report(findings, SEVERITY_NOTE, cure,
			      "rp_filter is on and there is no default route, so applications here "
			      "get no IPv4 from senders to which this node has no route");
}
CHECKUP(rp_filter, check_rp_filter);

static void check_forwarding(struct agent *agent, struct findings *findings)
{
	u32 cores = 0;

	vec_for_each(slot, &agent->ports)
		cores += !!((*slot)->dp.flags & MRH_PORT_CORE);
	if (cores > 1 && sysctl_get("net/ipv6/conf/all/forwarding") <= 0)
		doctor_report(findings, SEVERITY_NOTE,
			      "if other nodes route through this one: "
			      "sysctl net.ipv6.conf.all.forwarding=1",
			      "IPv6 forwarding is off, so what is addressed to a node beyond this "
			      "one is lost here");
}
CHECKUP(forwarding, check_forwarding);
