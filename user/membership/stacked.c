// SPDX-License-Identifier: GPL-2.0
/* Edges with macvlans or ipvlans on them: telling the module of those, and asking their hosts. */
#include "dataplane/stacked.h"
#include "membership/edges.h"

#define POLL_MS 500

static struct stacks stacks;

/* The BPF engines look by themselves, since they have a program to attach. */
static bool module_serves_stacks(const struct agent *agent)
{
	return agent->dp.engine == ENGINE_KMOD && !(agent->dp.lacks & MRH_FEATURE_STACKED);
}

static void stacked_ports_changed(struct agent *agent)
{
	if (agent->dp.engine != ENGINE_KMOD)
		return;
	stacks_poll(&stacks);
	vec_for_each(slot, &agent->ports) {
		struct dp_port *port = &(*slot)->dp;
		u32 flags = port->flags & ~MRH_PORT_STACKED;

		port->stacked = module_serves_stacks(agent) && port->ethernet &&
				flags & MRH_PORT_EDGE &&
				stacks_has_hosts(&stacks, agent->dp.rtnl, port->ifindex,
						 agent_has_port, agent);
		flags |= port->stacked ? MRH_PORT_STACKED : 0;
		if (flags != port->flags)
			agent_tables_changed(agent);
		port->flags = flags;
	}
}

static void stacked_poll(struct timer *timer, u64 now)
{
	if (stacks_poll(&stacks))
		stacked_ports_changed(membership.agent);
	timer_set(&membership.agent->timers, timer, now + POLL_MS);
}

static struct timer poller = { .fire = stacked_poll };

static int stacked_start(struct agent *agent, struct error *err)
{
	if (agent->dp.engine == ENGINE_KMOD)
		timer_set(&agent->timers, &poller, clock_ms() + POLL_MS);
	return 0;
}

/* The first macvlan on an edge reports its groups before the agent can hear it, so ask again. */
static void stacked_tables_changed(struct agent *agent)
{
	for_each_lan(lan) {
		const struct port *port = agent_port(agent, lan->site.ifindex);
		bool asked = lan->stacked;

		lan->stacked = port && port->dp.stacked && !agent->tables_held;
		if (lan->stacked && !asked)
			for_each_router(router, &lan->site)
				router_solicit(router, clock_ms());
	}
}

static void stacked_stop(struct agent *agent, bool goodbye)
{
	timer_stop(&agent->timers, &poller);
	vec_free(&stacks.links);
	stacks.due = 0;
}

static const struct service stacked_service = {
	.start = stacked_start,
	.ports_changed = stacked_ports_changed,
	.tables_changed = stacked_tables_changed,
	.stop = stacked_stop,
};
REGISTER(service, stacked_service);
