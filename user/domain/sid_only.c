// SPDX-License-Identifier: GPL-2.0
/*
 * On an interface that is both core and edge, a node takes an MRH only if its source is a SID. The
 * native form keeps the application's own source address, which may be another. So such a node says
 * so in its messages, and all that hear it encapsulate those datagrams from then on.
 */
#include "domain/service.h"

static struct domain_service *const service = &domain_service;

static void set_sid_only(bool on)
{
	struct port *port = agent_port(service->agent, service->agent->local_ifindex);

	if (!port || on == !!(port->dp.flags & MRH_PORT_SID_ONLY))
		return;
	port->dp.flags ^= MRH_PORT_SID_ONLY;
	agent_tables_changed(service->agent);
}

void sid_only_peer_changed(const struct peer *peer)
{
	if (peer->flags & DOMAIN_F_SID_ONLY)
		set_sid_only(true);
}

bool sid_only_review(void)
{
	bool own = false, peers = false;

	vec_for_each(iface, &service->agent->config->ifaces)
		own |= iface->flags & MRH_PORT_CORE && iface->flags & MRH_PORT_EDGE;
	vec_for_each(peer, &service->domain.peers)
		peers |= (*peer)->flags & DOMAIN_F_SID_ONLY;
	/* An agent that has just taken over has not heard its peers yet. */
	set_sid_only(own || peers || service->agent->recovering);
	return own;
}
