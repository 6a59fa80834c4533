// SPDX-License-Identifier: GPL-2.0
/* The doctor's checks of this node's MTUs, and of what was dropped for its size. */
#include "diagnosis/drops.h"

#define TEXT_LEN 256

/* Of the ports with a role; NULL where there is none. */
struct extremes {
	const struct dp_port *narrowest, *widest;
};

static struct extremes extremes_of(const struct agent *agent, u32 role)
{
	struct extremes found = {};

	vec_for_each(slot, &agent->ports) {
		const struct dp_port *port = &(*slot)->dp;

		if (!(port->flags & role))
			continue;
		if (!found.narrowest || port->mtu < found.narrowest->mtu)
			found.narrowest = port;
		if (!found.widest || port->mtu > found.widest->mtu)
			found.widest = port;
	}
	return found;
}

static u32 overhead_of(const struct agent *agent)
{
	return sizeof(struct ipv6hdr) +
	       max(mrh_bitstring_header_len(agent->config->bsl), agent->flows.max_header_len);
}

/* The longest datagram that can enter the domain here. An older module makes only two pieces. */
static u32 longest_datagram(const struct agent *agent)
{
	u32 room = agent->tables.core_mtu - overhead_of(agent);

	if (agent->dp.lacks & MRH_FEATURE_FLOW_MTU)
		return max(room, min(2 * (room - 2 * sizeof(struct mrh_frag_hdr)), MRH_MAX_SPLIT));
	return max(room, MRH_MAX_SPLIT);
}

static void check_edge(const struct agent *agent, struct findings *findings,
		       const struct dp_port *edge)
{
	u32 overhead = overhead_of(agent), room = agent->tables.core_mtu - overhead;
	char cure[TEXT_LEN];

	if (edge->mtu <= room)
		return;
	snprintf(cure, sizeof(cure),
		 "splitting is slower: have the senders keep to %u bytes, or raise the core's MTU "
		 "to %u on every link",
		 room, edge->mtu + overhead);
	doctor_report(findings, SEVERITY_NOTE, cure,
		      "datagrams over %u bytes from %s are split: its MTU is %u, and the core's %u",
		      room, edge->name, edge->mtu, agent->tables.core_mtu);
}

/* A datagram was too long to enter the domain here, or else a packet too long to go on in it. */
static void explain_too_big(const struct agent *agent, struct findings *findings)
{
	const struct dp_port *edge = extremes_of(agent, MRH_PORT_EDGE).widest;
	const struct dp_port *core = extremes_of(agent, MRH_PORT_CORE).narrowest;
	char problem[TEXT_LEN], cure[TEXT_LEN];

	if (edge && edge->mtu > longest_datagram(agent)) {
		snprintf(problem, sizeof(problem),
			 "%s has MTU %u, but datagrams over %u bytes cannot be split for the core",
			 edge->name, edge->mtu, longest_datagram(agent));
		snprintf(cure, sizeof(cure), "lower the MTU of the senders on %s to %u", edge->name,
			 longest_datagram(agent));
	} else {
		snprintf(problem, sizeof(problem), "packets exceed the MTU of a link, such as %s",
			 core ? core->name : "an edge");
		snprintf(cure, sizeof(cure),
			 "if it lasts, the sender's node cannot learn the path's MTU: upgrade it, "
			 "let Packet Too Big reach it, or set its core links to MTU %u",
			 agent->link_mtu);
	}
	drops_report(findings, MRH_DROP_TOO_BIG, problem, cure);
}

static void explain_too_big_for_edge(const struct agent *agent, struct findings *findings)
{
	const struct dp_port *edge = extremes_of(agent, MRH_PORT_EDGE).narrowest;
	char problem[TEXT_LEN], cure[TEXT_LEN];

	if (!edge)
		return;
	snprintf(problem, sizeof(problem),
		 "datagrams that no router may fragment are too long for an edge: %s has MTU %u",
		 edge->name, edge->mtu);
	snprintf(cure, sizeof(cure),
		 "lower the MTU of the sender's interface to %u, or raise that of %s and its LAN",
		 edge->mtu, edge->name);
	drops_report(findings, MRH_TOO_BIG_FOR_EDGE, problem, cure);
}

static void check_sizes(struct agent *agent, struct findings *findings)
{
	struct extremes core = extremes_of(agent, MRH_PORT_CORE);

	explain_too_big(agent, findings);
	explain_too_big_for_edge(agent, findings);
	if (!core.narrowest)
		return;
	if (core.widest->mtu > core.narrowest->mtu)
		doctor_report(
			findings, SEVERITY_NOTE, "give all core links the same MTU",
			"%s has MTU %u but %s only %u, so senders' nodes must split the large "
			"packets that go from the one to the other",
			core.widest->name, core.widest->mtu, core.narrowest->name,
			core.narrowest->mtu);
	vec_for_each(slot, &agent->ports)
		if ((*slot)->dp.flags & MRH_PORT_EDGE)
			check_edge(agent, findings, &(*slot)->dp);
}
CHECKUP(mtu, check_sizes);
