// SPDX-License-Identifier: GPL-2.0
/*
 * Brings the data plane up to date, once in each turn of the agent's loop.
 *
 * Packets, timers, commands and the kernel's notifications change only the agent's own state, and
 * note what has become stale. agent_settle() then takes these steps, each at most once:
 *
 *   links     mrh0 and the ports follow the kernel's links, and the protocols hear of them
 *   tables    the BIFT follows the nodes, routes and ports, and is installed with the ports
 *   recovery  inherited flows are released, once all protocols have relearned
 *   flows     what the protocols now want is merged and installed
 *
 * A step may make work for a later one. If it makes some for an earlier one, as when a protocol
 * puts a port on standby, that is a new event, and the next turn follows at once.
 */
#include "agent/private.h"

void settle_build_tables(struct agent *agent)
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
	settle_build_tables(agent);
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
	/* A protocol may have set a port's flags for the time of the recovery alone. */
	agent->private->links_dirty = true;
	mrh0_forget_inherited(agent);
	flows_thaw(&agent->flows);
}

void agent_settle(struct agent *agent)
{
	struct agent_private *priv = agent->private;

	if (priv->settling)
		return;
	priv->settling = true;
	if (priv->links_dirty || priv->header_len != agent->flows.max_header_len)
		settle_links(agent);
	if (priv->tables_dirty)
		settle_tables(agent);
	if (agent->recovering)
		settle_recovery(agent);
	flows_commit(&agent->flows);
	if (priv->local.routes_stale)
		mrh0_configure(agent);
	priv->settling = false;
}

/* The first step cannot wait for its turn, or a protocol might use a port whose link is gone. */
void settle_on_links(struct kernel *kernel)
{
	struct agent *agent = container_of(kernel, struct agent, kernel);

	agent->private->links_dirty = true;
	if (agent->private->settling)
		return;
	agent->private->settling = true;
	settle_links(agent);
	agent->private->settling = false;
}
