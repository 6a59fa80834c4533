// SPDX-License-Identifier: GPL-2.0
/* The agent's life: start, the events that reach it, reload and stop. */
#include <poll.h>

#include "agent/identity.h"
#include "agent/private.h"
#include "lib/reserved.h"

#define TICK_MS 1000
/* How long the start waits for a SID that is still tentative, and readiness for the neighbors. */
#define START_GRACE_MS 3000
#define HELLO_GRACE_MS 1000 /* then a next hop that has not answered is a plain router */

/* Takes the nodes from agent->config, and @params as this node's. */
static void set_domain(struct agent *agent, const struct mrh_params *params)
{
	identity_list_nodes(agent->config, &agent->nodes);
	if (memcmp(params, &agent->flows.params, sizeof(*params)) != 0)
		flows_touch_all(&agent->flows);
	agent->tables.params = agent->flows.params = *params;
	agent->flows.reserve = RESERVED_SHARED + agent->nodes.n;
}

static void on_hello_grace_over(struct timer *timer, u64 now)
{
	agent_tables_due(container_of(timer, struct agent_private, hello_grace)->agent);
}

static bool neighbors_pending(struct agent *agent)
{
	if (clock_ms() - agent->private->started >= START_GRACE_MS)
		return false;
	vec_for_each(hop, &agent->tables.hops)
		if (!hop->resolved)
			return true;
	return false;
}

const char *agent_problem(struct agent *agent)
{
	struct agent_private *priv = agent->private;
	const struct port *local = agent_port(agent, agent->local_ifindex);

	if (*priv->tables_problem.text)
		return priv->tables_problem.text;
	if (*priv->local.problem.text)
		return priv->local.problem.text;
	if (!local || !local->running)
		return LOCAL_NAME " is not up yet";
	if (!kernel_owns(&agent->kernel, &agent->tables.params.sid))
		return "this host has lost its SID; add the address again";
	if (agent->tables_held)
		return "the neighbors have yet to answer";
	if (!priv->announced && neighbors_pending(agent))
		return "the neighbors' MAC addresses are still being resolved";
	return NULL;
}

static void on_route(struct kernel *kernel, const struct prefix *prefix)
{
	struct agent *agent = container_of(kernel, struct agent, kernel);

	agent->private->tables_dirty |= bift_invalidate(&agent->bift, prefix);
	mrh0_route_changed(agent, prefix);
	for_each_service(agent, route_changed, prefix);
}

static void on_neighbor(struct kernel *kernel)
{
	container_of(kernel, struct agent, kernel)->private->tables_dirty = true;
}

static void on_event(struct dataplane *dp, const struct dp_event *event)
{
	struct agent *agent = container_of(dp, struct agent, dp);

	icmp_answer(agent, event);
	for_each_service(agent, event, event);
}

static void on_change(struct dataplane *dp)
{
	struct agent *agent = container_of(dp, struct agent, dp);

	agent->private->links_dirty = agent->private->reattach = true;
	agent_tables_changed(agent);
}

static void on_reset(struct dataplane *dp)
{
	struct agent *agent = container_of(dp, struct agent, dp);

	on_change(dp);
	flows_thaw(&agent->flows);
	flows_touch_all(&agent->flows);
}

/* Tries again whatever failed, and puts back what others have changed. */
static void on_tick(struct timer *timer, u64 now)
{
	struct agent_private *priv = container_of(timer, struct agent_private, tick);
	struct agent *agent = priv->agent;

	timer_set(&agent->timers, timer, now + TICK_MS);
	if (agent->ports.failed.n || *priv->local.problem.text)
		priv->links_dirty = true;
	if (*priv->tables_problem.text)
		agent_tables_changed(agent);
	/* Not at once, which would get in the way of a script that sets up its own filters. */
	if (agent->kernel.tc_removed)
		priv->links_dirty = priv->reattach = true;
	agent->kernel.tc_removed = false;
	kernel_tick(&agent->kernel);
	mrh0_configure(agent);
	static_tick(agent);
	flows_retry(&agent->flows);
}

static int wait_for_self(struct agent *agent, struct error *err)
{
	struct pollfd monitor = { mnl_socket_get_fd(agent->kernel.monitor->socket), POLLIN };
	u64 deadline = clock_ms() + START_GRACE_MS;
	struct mrh_params params;

	while (identity_find(agent->config, &agent->kernel, &params, err)) {
		if (clock_ms() >= deadline)
			return -1;
		poll(&monitor, 1, 100);
		kernel_poll(&agent->kernel);
	}
	set_domain(agent, &params);
	return 0;
}

static int open_dataplane(struct agent *agent, struct error *err)
{
	agent->dp = (struct dataplane){
		.engine = agent->config->engine,
		.base = agent->base,
		.rtnl = agent->kernel.rtnl,
		.on_event = on_event,
		.on_change = on_change,
		.on_reset = on_reset,
	};
	if (dataplane_open(&agent->dp, err)) {
		agent->dp.ops = NULL;
		return -1;
	}
	agent->recovering = agent->dp.inherited;
	if (agent->recovering) {
		log_info("taking over from an earlier agent");
		flows_freeze(&agent->flows);
	}
	return 0;
}

static int start_services(struct agent *agent, struct error *err)
{
	for_each_registered(service, service) {
		if (service->start && service->start(agent, err))
			return -1;
		*vec_push(&agent->private->services) = service;
	}
	return 0;
}

/* The tables go in last: an inherited data plane must first have the services' word on its ports.
 */
static int start_forwarding(struct agent *agent, struct error *err)
{
	struct agent_private *priv = agent->private;

	mrh0_add_hook(agent);
	edits_open(agent);
	static_sync_flows(agent, NULL);
	if (mrh0_make(agent, err) || ports_admit(agent, agent->config, err))
		return -1;
	ports_sync(agent);
	settle_build_tables(agent);
	if (start_services(agent, err))
		return -1;
	agent->kernel.on_links = settle_on_links;
	agent->kernel.on_route = on_route;
	agent->kernel.on_neighbor = on_neighbor;
	priv->links_dirty = priv->joins_dirty = true;
	agent_tables_changed(agent);
	agent_settle(agent);
	return *priv->tables_problem.text ? error_set(err, "%s", priv->tables_problem.text) : 0;
}

int agent_start(struct agent *agent, struct error *err)
{
	struct agent_private *priv = xzalloc(sizeof(*priv));

	agent->private = priv;
	agent->bift.kernel = &agent->kernel;
	agent->bift.nodes = &agent->nodes;
	agent->flows.dp = &agent->dp;
	priv->agent = agent;
	priv->tick.fire = on_tick;
	priv->icmp.fd = -1;
	/* The control socket first: it is what keeps a second agent out. */
	priv->control = control_open(agent, err);
	if (!priv->control || icmp_open(&priv->icmp, err) ||
	    kernel_open(&agent->kernel, agent->base, err) || wait_for_self(agent, err) ||
	    open_dataplane(agent, err))
		return -1;
	priv->started = clock_ms();
	timer_set(&agent->timers, &priv->tick, priv->started + TICK_MS);
	priv->hello_grace.fire = on_hello_grace_over;
	agent->tables_held = agent->recovering;
	if (start_forwarding(agent, err))
		return -1;
	if (agent->tables_held)
		timer_set(&agent->timers, &priv->hello_grace, clock_ms() + HELLO_GRACE_MS);
	return 0;
}

static int check_reload(struct agent *agent, const struct config *next, struct mrh_params *params,
			struct error *err)
{
	if (next->engine != agent->config->engine)
		return error_set(err, "%s: a reload cannot change engine %s to %s; restart mrhd",
				 next->file, engine_names[agent->config->engine],
				 engine_names[next->engine]);
	if (identity_find(next, &agent->kernel, params, err))
		return -1;
	vec_for_each(service, &agent->private->services)
		if ((*service)->accepts && (*service)->accepts(agent, next, err))
			return -1;
	return ports_admit(agent, next, err);
}

int agent_reload(struct agent *agent, struct error *err)
{
	struct config *old = agent->config, *next = config_load(old->file, err);
	struct agent_private *priv = agent->private;
	struct mrh_params params;

	if (!next || check_reload(agent, next, &params, err)) {
		log_error("%s", err->text);
		log_warn("the running configuration stays as it is");
		priv->counters.reloads_refused++;
		config_free(next);
		return -1;
	}
	edits_carry(agent, next);
	agent->config = next;
	set_domain(agent, &params);
	static_sync_flows(agent, old);
	config_free(old);
	ports_sync(agent);
	settle_build_tables(agent);
	for_each_service(agent, reload);
	priv->links_dirty = priv->joins_dirty = priv->local.routes_stale = true;
	agent_tables_due(agent);
	agent_settle(agent);
	priv->counters.reloads++;
	log_info("reloaded %s", next->file);
	return 0;
}

static int run_reload(struct agent *agent, int argc, char **argv, struct reply *reply,
		      struct error *err)
{
	return agent_reload(agent, err);
}
COMMAND(run_reload, "reload", NULL, true);

json_t *agent_counters(struct agent *agent)
{
	u64 values[MRH_COUNTER_COUNT] = {};
	json_t *counters = json_object();

	agent->dp.ops->counters(&agent->dp, values);
	for (int i = 0; i < MRH_COUNTER_COUNT; i++)
		json_object_set_new(counters, counter_names[i], json_integer(values[i]));
#define ADD_COUNTER(name) \
	json_object_set_new(counters, #name, json_integer(agent->private->counters.name));
	AGENT_COUNTERS(ADD_COUNTER)
	json_object_set_new(counters, "flows_refused", json_integer(agent->flows.refused));
	json_object_set_new(counters, "netlink_overruns", json_integer(agent->kernel.overruns));
	for_each_service(agent, counters, counters);
	return counters;
}

void agent_stop(struct agent *agent, bool keep)
{
	struct agent_private *priv = agent->private;

	priv->settling = true;
	for_each_service(agent, stop, !keep);
	if (agent->dp.ops) {
		agent->dp.ops->close(&agent->dp, keep);
		edits_close(agent, keep);
	}
	ports_free(agent);
	flows_free(&agent->flows);
	bift_free(&agent->bift);
	nodes_free(&agent->nodes);
	kernel_close(&agent->kernel);
	icmp_close(&priv->icmp);
	control_close(priv->control);
	timers_free(&agent->timers);
	vec_free(&agent->tables.hops);
	vec_free(&agent->tables.nodes);
	vec_free(&agent->tables.addresses);
	vec_free(&priv->services);
	vec_free(&priv->joins);
	free(priv);
}
