// SPDX-License-Identifier: GPL-2.0
/* What hellos and statuses show that mrh doctor should know. */
#include "diagnosis/doctor.h"
#include "diagnosis/firewall.h"
#include "domain/service.h"

#define SAME_NODES "give every node the same node lines"
#define SAME_KEY "give every node the same key file, or none"

static struct domain_service *const service = &domain_service;

static void check_identity(struct findings *findings, const char *iface,
			   const struct hello_neighbor *neighbor)
{
	const struct node *ours = nodes_find(&service->agent->nodes, neighbor->id);

	if (neighbor->id == service->domain.id)
		doctor_report(findings, SEVERITY_FAULT, SAME_NODES ", and a SID of its own",
			      "%s: a neighbor with SID %s is node %u, as this node is", iface,
			      addr_str(&neighbor->sid), neighbor->id);
	else
		doctor_report(findings, SEVERITY_FAULT, SAME_NODES,
			      "%s: a neighbor with SID %s says it is node %u, which here is %s",
			      iface, addr_str(&neighbor->sid), neighbor->id,
			      ours ? addr_str(&ours->sid) : "not listed");
}

static void check_neighbor(struct findings *findings, const struct core_link *link,
			   const struct hello_neighbor *neighbor)
{
	const struct profile *ours = &service->domain.profile, *theirs = &neighbor->profile;
	const struct port *port = agent_port(service->agent, link->socket.ifindex);
	u32 differs = hello_differences(&link->hello, neighbor), id = neighbor->id;
	const char *iface = port ? port->dp.name : "?";

	if (differs & DIFFERS_KEY)
		doctor_report(findings, SEVERITY_FAULT, SAME_KEY, "%s: node %u has another key",
			      iface, id);
	if (differs & DIFFERS_ID)
		check_identity(findings, iface, neighbor);
	else if (differs & DIFFERS_NODES && !domain_peer(&service->domain, id)->up)
		doctor_report(findings, SEVERITY_FAULT, SAME_NODES,
			      "%s: node %u has other node lines", iface, id);
	if (differs & DIFFERS_BSL)
		doctor_report(findings, SEVERITY_FAULT, "give every node the same bsl line",
			      "%s: node %u has BSL %u, and this node %u", iface, id, theirs->bsl,
			      ours->bsl);
	if (differs & DIFFERS_SUBDOMAIN)
		doctor_report(findings, SEVERITY_FAULT, "give every node the same subdomain line",
			      "%s: node %u is in sub-domain %u, and this node in %u", iface, id,
			      theirs->subdomain, ours->subdomain);
	if (differs & DIFFERS_TYPES)
		doctor_report(findings, SEVERITY_FAULT, "give every node the same routing types",
			      "%s: node %u uses routing types %u and %u, and this node %u and %u",
			      iface, id, theirs->type_bitstring, theirs->type_steering,
			      ours->type_bitstring, ours->type_steering);
	if (differs & DIFFERS_MTU)
		doctor_report(findings, SEVERITY_FAULT, "give both ends of the link the same MTU",
			      "%s: the MTU is %u here and %u at node %u", iface, link->hello.mtu,
			      neighbor->mtu, id);
}

static void check_links(struct agent *agent, struct findings *findings)
{
	vec_for_each(slot, &service->links) {
		vec_for_each(neighbor, &(*slot)->hello.neighbors)
			check_neighbor(findings, *slot, neighbor);
		vec_for_each(stranger, &(*slot)->hello.strangers)
			check_neighbor(findings, *slot, stranger);
	}
}

static void check_peer(struct findings *findings, const struct peer *peer, u64 now)
{
	u32 differs = peer_differences(peer, now);

	if (differs & DIFFERS_KEY)
		doctor_report(findings, SEVERITY_FAULT, SAME_KEY, "node %u has another key",
			      peer->id);
	else if (peer->reachable && !peer->up && !firewall_silences(&peer->sid))
		doctor_report(
			findings, SEVERITY_NOTE,
			"unless it has `learn off`, start mrhd there, or run mrh doctor there and "
			"mrh trace here",
			"node %u has a route but %s, so it gets only static flows", peer->id,
			peer->left ? "has said goodbye" : "is silent");
	if (!peer->up)
		return;
	if (differs & DIFFERS_NODES)
		doctor_report(findings, SEVERITY_FAULT, SAME_NODES, "node %u has other node lines",
			      peer->id);
	if (peer->sync.refused)
		doctor_report(findings, SEVERITY_FAULT,
			      "raise peer-limit, or join fewer groups there",
			      "node %u wants more than the %u groups and sources kept for it",
			      peer->id, peer->learned.count);
}

static void check_peers(struct agent *agent, struct findings *findings)
{
	vec_for_each(slot, &service->domain.peers)
		check_peer(findings, *slot, clock_ms());
}
CHECKUP(neighbors, check_links);
CHECKUP(nodes, check_peers);
