// SPDX-License-Identifier: GPL-2.0
/* The doctor's check of core links that lack a link-local address. */
#include "diagnosis/doctor.h"

static bool has_unresolved_hop(const struct agent *agent, u32 ifindex)
{
	vec_for_each(hop, &agent->tables.hops)
		if (hop->ifindex == ifindex && !hop->resolved)
			return true;
	return false;
}

static bool has_ipv6(const struct link *link)
{
	vec_for_each(own, &link->addrs)
		if (!addr_is_v4(&own->addr))
			return true;
	return false;
}

static void check_link(struct agent *agent, struct findings *findings, const struct link *link)
{
	char cure[120];

	snprintf(cure, sizeof(cure), "give it one: ip address add fe80::6d72:%x/64 dev %s",
		 agent->tables.params.id, link->name);
	if (has_ipv6(link))
		doctor_report(findings, SEVERITY_NOTE, cure,
			      "%s has no link-local address, so it carries no hellos, and Linux "
			      "resolves neighbors there only while mrhd asks in its place",
			      link->name);
	else if (has_unresolved_hop(agent, link->ifindex))
		doctor_report(findings, SEVERITY_FAULT, cure,
			      "%s has no link-local address, so Linux cannot resolve the neighbors "
			      "there, and no packet reaches them",
			      link->name);
}

static void check_link_local(struct agent *agent, struct findings *findings)
{
	vec_for_each(slot, &agent->ports) {
		const struct link *link = kernel_link(&agent->kernel, (*slot)->dp.ifindex);

		if ((*slot)->dp.flags & MRH_PORT_CORE && link && link->running && link->ethernet &&
		    !link_source(link, AF_INET6))
			check_link(agent, findings, link);
	}
}
CHECKUP(link_local, check_link_local);
