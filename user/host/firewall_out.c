// SPDX-License-Identifier: GPL-2.0
/*
 * What the host's firewall refuses on its way out. Once a send has failed, a probe tells why: a
 * packet that netfilter drops gives its sender EPERM. With a hop limit of 0 it never leaves the
 * host.
 */
#include <unistd.h>

#include "diagnosis/doctor.h"
#include "diagnosis/firewall.h"
#include "domain/service.h"
#include "lib/reserved.h"
#include "pim/service.h"

#define CURE FIREWALL_RULES ", in the output chain too"

/* The kernel heeds a hop limit of 0 only for a group that the host has joined. */
static bool probe_prepare(int fd, u32 ifindex, const struct addr *group)
{
	const struct group_req join = { ifindex, addr_to_sockaddr(group) };
	int level = addr_is_v4(group) ? IPPROTO_IP : IPPROTO_IPV6, hops = 0;

	return !setsockopt(fd, SOL_SOCKET, SO_BINDTOIFINDEX, &ifindex, sizeof(ifindex)) &&
	       !setsockopt(fd, level, MCAST_JOIN_GROUP, &join, sizeof(join)) &&
	       !setsockopt(fd, level, addr_is_v4(group) ? IP_MULTICAST_TTL : IPV6_MULTICAST_HOPS,
			   &hops, sizeof(hops));
}

/* The probe has no checksum, so that no socket here takes it for a message. */
static bool is_refused(u32 ifindex, const struct addr *source, struct addr group, u8 protocol,
		       u16 port)
{
	struct sockaddr_storage from = addr_to_sockaddr(source), to = addr_to_sockaddr(&group);
	int fd = socket(to.ss_family, SOCK_RAW | SOCK_NONBLOCK | SOCK_CLOEXEC, protocol);
	const u16 header[] = { htons(port), htons(port), htons(8), 0 };
	bool refused;

	if (fd < 0)
		return false;
	refused = probe_prepare(fd, ifindex, &group) &&
		  !bind(fd, (struct sockaddr *)&from, sizeof(from)) &&
		  sendto(fd, header, sizeof(header), 0, (struct sockaddr *)&to, sizeof(to)) < 0 &&
		  errno == EPERM;
	close(fd);
	return refused;
}

static void check_domain(struct agent *agent, struct findings *findings)
{
	if (is_refused(agent->local_ifindex, &agent->tables.params.sid,
		       reserved_group(AUDIENCE_ALL), IPPROTO_UDP, DOMAIN_PORT))
		doctor_report(findings, SEVERITY_FAULT, CURE,
			      "a firewall keeps UDP port %d from leaving by " LOCAL_NAME
			      ", so this node and the others learn no joins from each other",
			      DOMAIN_PORT);
	vec_for_each(link, &domain_service.links) {
		const struct port *port = agent_port(agent, (*link)->socket.ifindex);

		if (port && is_refused(port->dp.ifindex, (*link)->hello.addresses.at, hello_group(),
				       IPPROTO_UDP, HELLO_PORT))
			doctor_report(
				findings, SEVERITY_FAULT, CURE,
				"a firewall keeps UDP port %d from leaving by %s, so neighbors "
				"take this node for a plain router",
				HELLO_PORT, port->dp.name);
	}
}

static void check_pim(struct findings *findings, const struct link *link, int family)
{
	const struct addr *source = link ? link_source(link, family) : NULL;

	if (source && is_refused(link->ifindex, source, pim_all_routers(family), IPPROTO_PIM, 0))
		doctor_report(
			findings, SEVERITY_FAULT, CURE,
			"a firewall keeps PIM for IPv%d from leaving by %s, so the routers there "
			"do not know this node",
			family == AF_INET ? 4 : 6, link->name);
}

static void check_firewall(struct agent *agent, struct findings *findings)
{
	if (domain_service.running && domain_service.counters.domain_drop_transmit)
		check_domain(agent, findings);
	vec_for_each(slot, &agent->ports) {
		const struct link *link = kernel_link(&agent->kernel, (*slot)->dp.ifindex);

		if (!((*slot)->dp.flags & MRH_PORT_PIM) || !pim_router.counters[PIMC_TX_FAILED])
			continue;
		check_pim(findings, link, AF_INET);
		check_pim(findings, link, AF_INET6);
	}
}
CHECKUP(firewall, check_firewall);
