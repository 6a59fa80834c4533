// SPDX-License-Identifier: GPL-2.0
/* Keeps a site on mrh0 and on each edge, as ports and the configuration come and go. */
#include "kernel/socket.h"
#include "membership/boundary.h"
#include "membership/keep.h"
#include "membership/lan.h"
#include "membership/local.h"
#include "membership/service.h"
#include "membership/settings.h"
#include "membership/upstream.h"

#define RETRY_MS 5000

static struct timer retry;
static u32 admission_digest;

static bool is_edge(const struct port *port)
{
	return port && port->dp.flags & MRH_PORT_EDGE;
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
	struct lan *lan, *next;
	bool changed = false;

	sockets_defer_closing();
	HASH_ITER(hh, edges.lans, lan, next) {
		const struct port *port = agent_port(agent, lan->site.ifindex);

		if (is_edge(port) && port_is_upstream(port) == !!lan->uplink)
			continue;
		lan_free(lan, true);
		changed = true;
	}
	sockets_finish_closing();
	vec_for_each(port, &agent->ports) {
		int error;

		if (!is_edge(*port) || lan_find((*port)->dp.ifindex))
			continue;
		keep_listen();
		error = lan_new(*port);
		if (error)
			try_again((*port)->dp.name, -error);
		changed |= !error;
	}
	return changed;
}

static void membership_update(void)
{
	struct agent *agent = membership.agent;
	u32 digest = membership_admission_digest(agent->config);
	bool readmit = boundaries_update(agent) || digest != admission_digest;
	int error;

	admission_digest = digest;
	membership.quota.limit = membership_setting(agent->config, "", SETTING_NODE_LIMIT);
	if (lans_follow_ports(agent))
		keep_edges_changed();
	lans_check_connection();
	for_each_lan(lan) {
		lan_update(lan, agent_port(agent, lan->site.ifindex), clock_ms());
		if (readmit)
			lan_readmit(lan, clock_ms());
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
	lans_check_connection();
	for_each_lan(lan)
		lan_reconsider(lan, clock_ms());
}

static int membership_start(struct agent *agent, struct error *err)
{
	membership = (struct membership){ .agent = agent };
	retry.fire = retry_fire;
	if (local_start(membership_update, err))
		return -1;
	boundaries_start(agent);
	keep_start();
	upstream_start();
	return 0;
}

static bool membership_relearned(struct agent *agent)
{
	for_each_lan(lan)
		if (lan->uplink ? !upstream_knows_domain() : !site_has_learned(&lan->site))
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
	if (goodbye)
		lans_step_down();
	sockets_defer_closing();
	while (edges.lans)
		lan_free(edges.lans, goodbye);
	sockets_finish_closing();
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
