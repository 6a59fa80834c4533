// SPDX-License-Identifier: GPL-2.0
/* Keeps a site on mrh0 and on each edge, as ports and the configuration come and go. */
#include "membership/boundary.h"
#include "membership/service.h"
#include "membership/settings.h"
#include "membership/upstream.h"

#define RETRY_MS 5000

struct membership membership;

static struct timer retry;
static u32 admission_digest;

static bool is_edge(const struct port *port)
{
	return port && port->dp.flags & MRH_PORT_EDGE;
}

struct lan *lan_find(u32 ifindex)
{
	vec_for_each(lan, &membership.lans)
		if ((*lan)->site.ifindex == ifindex)
			return *lan;
	return NULL;
}

bool membership_may_be_shared(u32 ifindex)
{
	const struct lan *lan = lan_find(ifindex);

	return lan && clock_ms() < lan->alone_from;
}

static void try_again(const char *iface, int error)
{
	log_error("%s: cannot listen for IGMP and MLD: %s; trying again", iface, strerror(error));
	timer_set(&membership.agent->timers, &retry, clock_ms() + RETRY_MS);
}

/* Returns whether any came or went. */
static bool lans_follow_ports(struct agent *agent)
{
	bool changed = false;

	for (u32 i = membership.lans.n; i--;) {
		struct lan **lan = &membership.lans.at[i];
		const struct port *port = agent_port(agent, (*lan)->site.ifindex);

		if (is_edge(port) && port_is_upstream(port) == !!(*lan)->uplink)
			continue;
		lan_free(*lan, true);
		vec_remove(&membership.lans, lan);
		changed = true;
	}
	vec_for_each(port, &agent->ports) {
		struct lan *lan;

		if (!is_edge(*port) || lan_find((*port)->dp.ifindex))
			continue;
		keep_listen();
		lan = lan_new(*port);
		if (!lan) {
			try_again((*port)->dp.name, errno);
			continue;
		}
		*vec_push(&membership.lans) = lan;
		changed = true;
	}
	return changed;
}

void membership_update(void)
{
	struct agent *agent = membership.agent;
	u32 digest = membership_admission_digest(agent->config);
	bool readmit = boundaries_update(agent) || digest != admission_digest;
	int error;

	admission_digest = digest;
	membership.quota.limit = membership_setting(agent->config, "", SETTING_NODE_LIMIT);
	if (lans_follow_ports(agent))
		keep_edges_changed();
	vec_for_each(lan, &membership.lans) {
		lan_update(*lan, agent_port(agent, (*lan)->site.ifindex), clock_ms());
		if (readmit)
			lan_readmit(*lan, clock_ms());
	}
	error = local_update(clock_ms());
	if (error)
		try_again(LOCAL_NAME, -error);
}

static void retry_fire(struct timer *timer, u64 now)
{
	membership_update();
}

static void membership_ports_changed(struct agent *agent)
{
	membership_update();
}

static void membership_tables_changed(struct agent *agent)
{
	vec_for_each(lan, &membership.lans)
		lan_reconsider(*lan, clock_ms());
}

static int membership_start(struct agent *agent, struct error *err)
{
	membership = (struct membership){ .agent = agent };
	retry.fire = retry_fire;
	if (local_start(err))
		return -1;
	boundaries_start(agent);
	keep_start();
	upstream_start();
	return 0;
}

static bool membership_relearned(struct agent *agent)
{
	vec_for_each(lan, &membership.lans)
		if ((*lan)->uplink ? !upstream_knows_domain() : !site_has_learned(&(*lan)->site))
			return false;
	return local_has_learned();
}

static void membership_counters(struct agent *agent, json_t *counters)
{
#define GMP_COUNTER_NAME(id, name) "membership_" #name,
	static const char *const names[] = { GMP_COUNTERS(GMP_COUNTER_NAME) };

	for (int i = 0; i < GMP_COUNTER_COUNT; i++)
		json_object_set_new(counters, names[i], json_integer(membership.counters[i]));
}

static void membership_stop(struct agent *agent, bool goodbye)
{
	membership.stopping = true;
	vec_for_each(lan, &membership.lans)
		lan_free(*lan, goodbye);
	vec_free(&membership.lans);
	timer_stop(&agent->timers, &retry);
	local_stop();
	upstream_stop();
	keep_stop();
	boundaries_stop(agent);
}

static const struct service membership_service = {
	.start = membership_start,
	.ports_changed = membership_ports_changed,
	.tables_changed = membership_tables_changed,
	.relearned = membership_relearned,
	.counters = membership_counters,
	.stop = membership_stop,
};
REGISTER(service, membership_service);
