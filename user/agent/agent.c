// SPDX-License-Identifier: GPL-2.0
/* The agent's life: start, keeping the data plane up to date, reload, recovery and stop. */
#include <poll.h>

#include "agent/private.h"
#include "lib/reserved.h"

#define TICK_MS 1000
#define SETTLE_ROUNDS 8
/* How long the start waits for a SID that is still tentative, and readiness for the neighbors. */
#define START_GRACE_MS 3000
#define HELLO_GRACE_MS 1000 /* then a next hop that has not answered is a plain router */

void agent_tables_changed(struct agent *agent)
{
	agent->private->tables_dirty = agent->private->tables_forced = true;
}

void agent_tables_due(struct agent *agent)
{
	agent->tables_held = false;
	agent_tables_changed(agent);
}

void agent_limit_mtu(struct agent *agent, u32 mtu)
{
	agent->private->links_dirty |= agent->private->mtu_limit != mtu;
	agent->private->mtu_limit = mtu;
}

static int find_self(struct agent *agent, const struct config *config, struct mrh_params *params,
		     struct error *err)
{
	const struct config_node *self = NULL;

	vec_for_each(node, &config->nodes) {
		if (!kernel_owns(&agent->kernel, &node->sid))
			continue;
		if (self)
			return config_error(
				config, node->line, err,
				"node %u: this host also has the SID of node %u; remove one of the two addresses",
				node->id, self->id);
		self = node;
	}
	if (!self)
		return config_error(
			config, config->nodes.at[0].line, err,
			"this host has no node's SID; give it its own, as in `ip address add %s/128 dev lo`",
			addr_str(&config->nodes.at[0].sid));
	*params = (struct mrh_params){
		.sid = self->sid,
		.id = self->id,
		.bsl = config->bsl,
		.subdomain = config->subdomain,
		.type_bitstring = config->type_bitstring,
		.type_steering = config->type_steering,
	};
	return 0;
}

static void set_params(struct agent *agent, const struct mrh_params *params)
{
	if (memcmp(params, &agent->flows.params, sizeof(*params)) != 0)
		flows_touch_all(&agent->flows);
	agent->tables.params = agent->flows.params = *params;
	agent->flows.reserve = RESERVED_SHARED + agent->config->nodes.n;
}

static void tables_build(struct agent *agent)
{
	struct dp_tables *tables = &agent->tables;

	tables->addresses.n = 0;
	for (const struct link *link = agent->kernel.links; link; link = link->hh.next)
		vec_for_each(own, &link->addrs)
			if (!addr_is_v4(&own->addr) && addr_is_routable(&own->addr))
				*vec_push(&tables->addresses) = own->addr;
	bift_build(&agent->bift, agent->config, tables);
}

#define vec_equal(a, b) \
	((a)->n == (b)->n && (!(a)->n || !memcmp((a)->at, (b)->at, (a)->n * sizeof(*(a)->at))))

/* Most route changes leave the tables as they were, and then the data plane is left alone. */
static bool tables_rebuild(struct agent *agent)
{
	struct dp_tables *tables = &agent->tables, old = *tables;
	bool same;

	*tables = (struct dp_tables){ old.params, old.core_mtu, .ports = old.ports };
	tables_build(agent);
	same = old.ways == tables->ways && vec_equal(&old.hops, &tables->hops) &&
	       vec_equal(&old.nodes, &tables->nodes) &&
	       vec_equal(&old.addresses, &tables->addresses);
	vec_free(&old.hops);
	vec_free(&old.nodes);
	vec_free(&old.addresses);
	return !same;
}

/* Tables built before the neighbors' hellos are in would send each node a copy of its own. */
static bool inherited_tables_are_better(const struct agent *agent)
{
	return agent->tables_held && agent->bift.hears_hellos && agent->bift.unidentified;
}

static void on_hello_grace_over(struct timer *timer, u64 now)
{
	agent_tables_due(container_of(timer, struct agent_private, hello_grace)->agent);
}

static void settle_tables(struct agent *agent)
{
	struct agent_private *priv = agent->private;
	bool forced = priv->tables_forced;
	struct error err = {};

	priv->tables_dirty = priv->tables_forced = false;
	if (!tables_rebuild(agent) && !forced)
		return;
	if (inherited_tables_are_better(agent)) {
		priv->tables_forced = true;
		for_each_service(agent, tables_changed);
		return;
	}
	agent->tables_held = false;
	timer_stop(&agent->timers, &priv->hello_grace);
	if (!agent->dp.ops->set_tables(&agent->dp, &agent->tables, &err)) {
		priv->counters.tables_installed++;
		err.text[0] = '\0';
	} else {
		priv->counters.tables_failed++;
		if (priv->announced && strcmp(err.text, priv->tables_problem.text) != 0)
			log_error("%s", err.text);
	}
	priv->tables_problem = err;
	for_each_service(agent, tables_changed);
}

static void settle_links(struct agent *agent)
{
	struct agent_private *priv = agent->private;
	struct error err = {};

	if (!mrh0_make(agent, &err))
		err.text[0] = '\0';
	else if (strcmp(err.text, priv->local.problem.text) != 0)
		log_error("%s", err.text);
	priv->local.problem = err;
	priv->links_dirty = false;
	priv->tables_dirty = true;
	ports_sync(agent);
	if (priv->joins_dirty)
		static_sync_joins(agent);
	for_each_service(agent, ports_changed);
}

static bool services_relearned(struct agent *agent)
{
	vec_for_each(service, &agent->private->services)
		if ((*service)->relearned && !(*service)->relearned(agent))
			return false;
	return true;
}

static void settle_recovery(struct agent *agent)
{
	bool overdue = clock_ms() - agent->private->started >= AGENT_MAX_RECOVERY_MS;

	if (agent->tables_held || (!overdue && !services_relearned(agent)))
		return;
	log_info("%s; removing what is stale",
		 overdue ? "not all was relearned in time" : "all is relearned");
	agent->recovering = false;
	mrh0_forget_inherited(agent);
	flows_thaw(&agent->flows);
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

static bool is_settled(const struct agent *agent)
{
	return !agent->private->links_dirty && !agent->private->tables_dirty && !agent->flows.dirty;
}

void agent_settle(struct agent *agent)
{
	struct agent_private *priv = agent->private;

	if (priv->settling)
		return;
	priv->settling = true;
	for (int round = 0; round < SETTLE_ROUNDS && (!round || !is_settled(agent)); round++) {
		if (priv->links_dirty || priv->header_len != agent->flows.max_header_len)
			settle_links(agent);
		if (priv->tables_dirty)
			settle_tables(agent);
		if (agent->recovering)
			settle_recovery(agent);
		flows_commit(&agent->flows);
	}
	if (priv->local.routes_stale)
		mrh0_configure(agent);
	priv->settling = false;
}

/* At once, so that no service sees a port whose link is gone. */
static void on_links(struct kernel *kernel)
{
	struct agent *agent = container_of(kernel, struct agent, kernel);

	agent->private->links_dirty = true;
	if (agent->private->settling)
		return;
	agent->private->settling = true;
	settle_links(agent);
	agent->private->settling = false;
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
	if (priv->failed.n || *priv->local.problem.text)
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

	while (find_self(agent, agent->config, &params, err)) {
		if (clock_ms() >= deadline)
			return -1;
		poll(&monitor, 1, 100);
		kernel_poll(&agent->kernel);
	}
	set_params(agent, &params);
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
	tables_build(agent);
	if (start_services(agent, err))
		return -1;
	agent->kernel.on_links = on_links;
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
	if (find_self(agent, next, params, err))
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
	set_params(agent, &params);
	static_sync_flows(agent, old);
	config_free(old);
	ports_sync(agent);
	tables_build(agent);
	for_each_service(agent, reload);
	priv->links_dirty = priv->joins_dirty = priv->local.routes_stale = true;
	agent_tables_due(agent);
	agent_settle(agent);
	priv->counters.reloads++;
	log_info("reloaded %s", next->file);
	return 0;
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
