// SPDX-License-Identifier: GPL-2.0
/* The doctor's checks of what else is on this node's interfaces: programs, qdiscs and devices. */
#include "dataplane/bpf_engine.h"
#include "dataplane/hooks.h"
#include "dataplane/nic.h"
#include "diagnosis/doctor.h"

/* With tcx the agent gets ahead of everything, unless it leaves the hook to one attached by hand.
 */
static void check_order(const struct loader *loader, const struct bpf_port *port,
			struct findings *findings)
{
	struct tcx_programs programs;
	struct filters filters;

	if (loader->has_tcx && !port->tc_by_hand)
		return;
	tcx_list(port->hook, false, &programs);
	if (filters_list(loader->dp->rtnl, port->hook, false, &filters))
		return;
	if (port->tc_by_hand && (programs.n || filters.ahead.program != port->tc_by_hand))
		doctor_report(
			findings, SEVERITY_FAULT,
			"delete that filter of mrh's, and the agent attaches its own in front",
			"on %s, another tc program runs before the filter that was attached by "
			"hand, and hides from mrh whatever it accepts",
			port->dp->name);
	else if (!port->tc_by_hand && filters.ahead.priority == 1 &&
		 strcmp(filters.ahead.kind, "bpf") != 0)
		doctor_report(
			findings, SEVERITY_FAULT,
			"give that filter a priority of 2 or more, or use Linux 6.6 or later",
			"on %s, the %s filter with priority 1 runs before mrh, and hides from it "
			"whatever it accepts",
			port->dp->name, filters.ahead.kind);
}

static void check_cost(const struct bpf_port *port, struct findings *findings)
{
	static const char *const drivers[] = { "virtio_net", "vmxnet3", NULL };

	if (port->xdp_id && nic_driver_is(port->hook, drivers))
		doctor_report(
			findings, SEVERITY_NOTE,
			"where the host's own TCP matters more than multicast, say `engine tc`",
			"while %s has XDP, its driver does without the offloads that merge "
			"received segments",
			port->dp->name);
}

static void check_programs(struct agent *agent, struct findings *findings)
{
	const struct bpf_ports *ports = bpf_ports_of(&agent->dp);

	if (!ports)
		return;
	bpf_ports_for_each(port, ports) {
		check_order(ports->loader, port, findings);
		check_cost(port, findings);
		if (port->xdp_stuck)
			doctor_report(findings, SEVERITY_FAULT,
				      "lower the MTU to 1500, run ip link set NAME xdp off, and "
				      "raise the MTU again",
				      "the driver of %s refuses to detach an XDP program that no "
				      "longer suits it, and may drop large frames",
				      port->dp->name);
		if (port->unserved)
			doctor_report(
				findings, SEVERITY_FAULT,
				port->tc_by_hand ?
					"delete the filter of mrh's that was attached by hand" :
					"replace its ingress qdisc with clsact",
				"the macvlans or ipvlans on %s get no multicast: the agent "
				"cannot attach its program for them",
				port->dp->name);
	}
}
CHECKUP(hooks, check_programs);

static bool shapes(const char *qdisc)
{
	static const char *const shapers[] = { "tbf", "htb", "hfsc", "cake", "netem", "taprio" };

	for (size_t i = 0; i < ARRAY_SIZE(shapers); i++)
		if (!strcmp(qdisc, shapers[i]))
			return true;
	return false;
}

static void check_link(struct agent *agent, const struct dp_port *port, struct findings *findings)
{
	struct link_info link, master = {};

	link_query(agent->dp.rtnl, port->ifindex, NULL, -1, &link);
	if (link.master)
		link_query(agent->dp.rtnl, link.master, NULL, -1, &master);
	if (port->flags & MRH_PORT_EDGE && (link_is(&master, "bridge") || link_is(&master, "bond")))
		doctor_report(findings, SEVERITY_FAULT,
			      "name the bridge or the bond in the edge line, and not its port",
			      "the edge %s is a port of %s, which takes the hosts' reports before "
			      "mrh hears them, and misses the multicast that mrh takes",
			      port->name, master.name);
	if (port->xdp_sends && shapes(link.qdisc))
		doctor_report(findings, SEVERITY_NOTE,
			      "to have multicast shaped too, say `engine tc`",
			      "what XDP sends on %s bypasses its %s qdisc", port->name, link.qdisc);
}

static void check_devices(struct agent *agent, struct findings *findings)
{
	struct stacks stacks = {};

	if (agent->dp.lacks & MRH_FEATURE_STACKED)
		stacks_read(&stacks);
	vec_for_each(slot, &agent->ports) {
		const struct dp_port *port = &(*slot)->dp;

		check_link(agent, port, findings);
		if (port->flags & MRH_PORT_EDGE &&
		    stacks_has_hosts(&stacks, agent->dp.rtnl, port->ifindex, agent_has_port, agent))
			doctor_report(
				findings, SEVERITY_FAULT,
				"load the mrh.ko that came with this mrhd, on a kernel with "
				"CONFIG_NETFILTER_EGRESS; or say `engine auto`",
				"the macvlans or ipvlans on %s get no multicast: the loaded mrh.ko cannot serve them",
				port->name);
	}
	vec_free(&stacks.links);
}
CHECKUP(devices, check_devices);
