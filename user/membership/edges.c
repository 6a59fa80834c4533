// SPDX-License-Identifier: GPL-2.0
#include <utlist.h>

#include "membership/edges.h"

struct edges edges;

void edges_add(struct lan *lan)
{
	HASH_ADD(hh, edges.lans, site.ifindex, sizeof(lan->site.ifindex), lan);
	if (lan->uplink)
		DL_APPEND(edges.uplinks, lan->uplink);
}

void edges_remove(struct lan *lan)
{
	HASH_DEL(edges.lans, lan);
	if (lan->uplink)
		DL_DELETE(edges.uplinks, lan->uplink);
}

struct lan *lan_find(u32 ifindex)
{
	struct lan *lan;

	HASH_FIND(hh, edges.lans, &ifindex, sizeof(ifindex), lan);
	return lan;
}

bool port_is_upstream(const struct port *port)
{
	const struct config_iface *iface =
		port ? config_iface(membership.agent->config, port->dp.name) : NULL;

	return iface && iface->upstream;
}
