/* SPDX-License-Identifier: GPL-2.0 */
/* The agent: what its parts share, and the hooks by which a protocol takes part. */
#ifndef AGENT_AGENT_H
#define AGENT_AGENT_H

#include <event2/event.h>
#include <jansson.h>

#include "agent/port.h"
#include "config/config.h"
#include "lib/timer.h"
#include "routes/bift.h"
#include "routes/flows.h"
#include "routes/kernel.h"

#define AGENT_MAX_RECOVERY_MS 60000

struct agent {
	struct event_base *base;
	struct timers timers;  /* run on clock_ms() */
	struct config *config; /* replaced by a reload: keep no pointer into it */
	struct kernel kernel;
	struct dataplane dp;
	struct bift bift;
	struct flows flows;
	struct dp_tables tables; /* as last installed; params has this node's id and SID */
	struct nodes nodes;
	struct ports ports;
	u32 local_ifindex; /* of mrh0 */
	u32 link_mtu;	   /* the least of the core interfaces */
	bool recovering;   /* it inherited a data plane, and is still relearning */
	bool tables_held;  /* the inherited ones are in force, and @tables not yet */

	struct agent_private *private;
};

/*
 * A protocol. List it with REGISTER(service, name). All hooks are optional, and none but start()
 * is called before start().
 */
struct service {
	int (*start)(struct agent *agent, struct error *err);
	/* May refuse a new configuration, such as one whose key file cannot be read. */
	int (*accepts)(struct agent *agent, const struct config *next, struct error *err);
	void (*reload)(struct agent *agent);
	/*
	 * Ports, their state, their addresses or the configuration may have changed: compare
	 * agent->ports with your own, by ifindex. Also follows start() and reload().
	 */
	void (*ports_changed)(struct agent *agent);
	void (*route_changed)(struct agent *agent, const struct prefix *prefix); /* NULL: any */
	void (*tables_changed)(struct agent *agent);
	void (*event)(struct agent *agent, const struct dp_event *event);
	/* While recovering: whether its wants are complete again. */
	bool (*relearned)(struct agent *agent);
	/* Whether it has yet to hear what the other nodes want and send. May precede start(). */
	bool (*awaits_nodes)(struct agent *agent);
	/* For the doctor: whether it has lately seen a firewall drop the messages from @sid. */
	bool (*saw_dropped)(const struct addr *sid);
	/* Adds its own counters, as "name": number, for `show counters`. */
	void (*counters)(struct agent *agent, json_t *counters);
	/* With @goodbye, tells its peers; without, another agent is about to take over. */
	void (*stop)(struct agent *agent, bool goodbye);
};

DECLARE_REGISTRY(service);

static inline struct port *agent_port(const struct agent *agent, u32 ifindex)
{
	return ports_find(&agent->ports, ifindex);
}

/* The same as a callback. */
static inline bool agent_has_port(const void *agent, u32 ifindex)
{
	return agent_port(agent, ifindex);
}

/* Why the node does not forward, or NULL if it does. */
const char *agent_problem(struct agent *agent);
/* Has the tables built and installed again before the agent next sleeps. */
void agent_tables_changed(struct agent *agent);
/* The same, for a change that cannot wait while the tables are held. */
void agent_tables_due(struct agent *agent);
/* Keeps every packet that this node puts into the domain to @mtu; 0 lifts the limit. */
void agent_limit_mtu(struct agent *agent, u32 mtu);
/* All counters, the data plane's first, as one object. */
json_t *agent_counters(struct agent *agent);

#endif /* AGENT_AGENT_H */
