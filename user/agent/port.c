// SPDX-License-Identifier: GPL-2.0
#include "agent/port.h"

static const struct port_kind kinds[] = {
	{ MRH_PORT_CORE, "core" },
	{ MRH_PORT_EDGE, "edge" },
	{ MRH_PORT_EDGE | MRH_PORT_PIM, "edge pim" },
	{ MRH_PORT_CORE | MRH_PORT_EDGE, "core", "edge" },
	{ MRH_PORT_CORE | MRH_PORT_EDGE | MRH_PORT_PIM, "core", "edge pim" },
	{ MRH_PORT_LOCAL, "local" },
};

const struct port_kind *port_kind_of(u32 flags)
{
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++)
		if (kinds[i].flags == flags)
			return &kinds[i];
	return NULL;
}

struct port *ports_find(const struct ports *ports, u32 ifindex)
{
	struct port *port;

	HASH_FIND(hh, ports->by_ifindex, &ifindex, sizeof(ifindex), port);
	return port;
}

struct failed_port *ports_find_failed(const struct ports *ports, u32 ifindex)
{
	vec_for_each(failed, &ports->failed)
		if (failed->ifindex == ifindex)
			return failed;
	return NULL;
}
