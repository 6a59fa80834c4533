// SPDX-License-Identifier: GPL-2.0
/* The first macvlan on an edge reports its groups before the agent can hear it, so ask again. */
#include "membership/service.h"

static VEC(u32) asked; /* the edges that were stacked under the last tables */

static bool was_asked(u32 ifindex)
{
	vec_for_each(edge, &asked)
		if (*edge == ifindex)
			return true;
	return false;
}

static void stacked_tables_changed(struct agent *agent)
{
	typeof(asked) stacked = {};

	vec_for_each(lan, &membership.lans) {
		struct site *site = &(*lan)->site;
		const struct port *port = agent_port(agent, site->ifindex);

		if (!port || !port->dp.stacked || agent->tables_held)
			continue;
		*vec_push(&stacked) = site->ifindex;
		if (was_asked(site->ifindex))
			continue;
		for_each_router(router, site)
			router_solicit(router, clock_ms());
	}
	vec_free(&asked);
	asked = stacked;
}

static void stacked_stop(struct agent *agent, bool goodbye)
{
	vec_free(&asked);
}

static const struct service stacked_service = {
	.tables_changed = stacked_tables_changed,
	.stop = stacked_stop,
};
REGISTER(service, stacked_service);
