// SPDX-License-Identifier: GPL-2.0
/* Keeps the ports in step with the configuration and with the interfaces that exist. */
#include "agent/private.h"

/* What @config makes of @link; NULL for nothing. */
static const struct port_kind *link_kind(const struct agent *agent, const struct config *config,
					 const struct link *link)
{
	const struct config_iface *iface = config_iface(config, link->name);

	if (link->ifindex == agent->local_ifindex)
		return port_kind_of(MRH_PORT_LOCAL);
	return iface ? port_kind_of(iface->flags) : NULL;
}

static void port_describe(const struct port *port)
{
	if (port->dp.flags & MRH_PORT_LOCAL)
		return;
	if (*port->dp.note)
		log_info("%s: %s%s", port->dp.name, port->dp.note,
			 port->dp.engine == ENGINE_TC ? ", using tc" : "");
	else
		log_info("%s: using %s", port->dp.name, engine_names[port->dp.engine]);
}

static int port_attach(struct agent *agent, struct port *port, const struct link *link,
		       const struct port_kind *kind, struct error *err)
{
	struct dp_port before;

	memcpy(&before, &port->dp, sizeof(before));
	strscpy(port->dp.name, link->name, sizeof(port->dp.name));
	memcpy(port->dp.mac, link->mac, sizeof(link->mac));
	port->dp.ifindex = link->ifindex;
	port->dp.mtu = link->mtu;
	port->dp.ethernet = link->ethernet;
	if (port->kind != kind) {
		/* What the services said of an edge still holds if only its PIM comes or goes. */
		if (!(port->dp.flags & kind->flags & MRH_PORT_EDGE))
			port->dp.flags = port->dp.boundaries = 0;
		port->dp.flags = (port->dp.flags & ~PORT_KIND_FLAGS) | kind->flags;
		port->kind = kind;
		bift_invalidate(&agent->bift, NULL);
	}
	if (before.ifindex && port->running != link->running && !(kind->flags & MRH_PORT_LOCAL))
		log_info("%s is %s", link->name, link->running ? "up" : "down");
	port->running = link->running;
	/* It went and came back, perhaps alike in all but the hooks that it has lost. */
	if (link->born > port->changes)
		agent_tables_changed(agent);
	port->changes = link->changes;
	if (agent->dp.ops->attach(&agent->dp, &port->dp, err))
		return -1;
	if (before.engine != port->dp.engine || strcmp(before.note, port->dp.note) != 0)
		port_describe(port);
	/* NOLINTNEXTLINE(bugprone-suspicious-memory-comparison): it was copied with its padding */
	if (memcmp(&before, &port->dp, sizeof(before)) != 0)
		agent_tables_changed(agent);
	return 0;
}

static int port_add(struct agent *agent, const struct link *link, const struct port_kind *kind,
		    struct error *err)
{
	struct port *port = xzalloc(sizeof(*port));

	if (port_attach(agent, port, link, kind, err)) {
		free(port);
		return -1;
	}
	*vec_push(&agent->ports) = port;
	HASH_ADD(hh, agent->ports.by_ifindex, dp.ifindex, sizeof(u32), port);
	agent->private->joins_dirty = true;
	return 0;
}

static void port_remove(struct agent *agent, u32 i)
{
	struct port *port = agent->ports.at[i];

	agent->dp.ops->detach(&agent->dp, &port->dp);
	HASH_DEL(agent->ports.by_ifindex, port);
	free(port);
	memmove(agent->ports.at + i, agent->ports.at + i + 1,
		(--agent->ports.n - i) * sizeof(port));
	bift_invalidate(&agent->bift, NULL);
	agent->private->joins_dirty = true;
	agent_tables_changed(agent);
}

/* It is tried again every second, but logged only when the reason is new. */
static void port_fail(struct agent *agent, u32 ifindex, const struct error *err)
{
	struct failed_port *failed =
		ports_find_failed(&agent->ports, ifindex) ?: vec_push(&agent->ports.failed);

	if (strcmp(failed->why.text, err->text) != 0)
		log_error("%s", err->text);
	*failed = (struct failed_port){ ifindex, *err };
}

int ports_admit(struct agent *agent, const struct config *config, struct error *err)
{
	u32 before = agent->ports.n;

	for (const struct link *link = agent->kernel.links; link; link = link->hh.next) {
		const struct port_kind *kind = link_kind(agent, config, link);

		/* Past the limit, ports_sync() takes it up once the old ones have gone. */
		if (!kind || agent_port(agent, link->ifindex) ||
		    ports_find_failed(&agent->ports, link->ifindex) ||
		    agent->ports.n == MRH_MAX_PORTS || !port_add(agent, link, kind, err))
			continue;
		/* Detaching would stop what an earlier agent left forwarding. */
		while (agent->ports.n > before && (before || !agent->dp.inherited))
			port_remove(agent, agent->ports.n - 1);
		return -1;
	}
	return 0;
}

/* Returns whether it is still a port. */
static bool port_update(struct agent *agent, struct port *port, bool reattach)
{
	const struct link *link = kernel_link(&agent->kernel, port->dp.ifindex);
	const struct port_kind *kind = link ? link_kind(agent, agent->config, link) : NULL;
	struct error err;

	if (!kind) {
		log_info("%s is %s", port->dp.name, link ? "no longer used" : "gone");
		return false;
	}
	if (!reattach && port->changes == link->changes && port->kind == kind)
		return true;
	if (!port_attach(agent, port, link, kind, &err))
		return true;
	port_fail(agent, link->ifindex, &err);
	return false;
}

static void ports_forget_failures(struct agent *agent)
{
	for (u32 i = agent->ports.failed.n; i--;) {
		struct failed_port *failed = &agent->ports.failed.at[i];
		const struct link *link = kernel_link(&agent->kernel, failed->ifindex);

		if (!link || !link_kind(agent, agent->config, link) ||
		    agent_port(agent, failed->ifindex))
			vec_remove(&agent->ports.failed, failed);
	}
}

void ports_sync(struct agent *agent)
{
	bool reattach = agent->private->reattach;
	struct error err;

	agent->private->reattach = false;
	for (u32 i = agent->ports.n; i--;)
		if (!port_update(agent, agent->ports.at[i], reattach))
			port_remove(agent, i);
	for (const struct link *link = agent->kernel.links; link; link = link->hh.next) {
		const struct port_kind *kind = link_kind(agent, agent->config, link);

		if (kind && !agent_port(agent, link->ifindex) && port_add(agent, link, kind, &err))
			port_fail(agent, link->ifindex, &err);
	}
	ports_forget_failures(agent);
	agent->tables.ports.n = 0;
	vec_for_each(port, &agent->ports)
		*vec_push(&agent->tables.ports) = &(*port)->dp;
}

void ports_free(struct agent *agent)
{
	HASH_CLEAR(hh, agent->ports.by_ifindex);
	vec_for_each(port, &agent->ports)
		free(*port);
	vec_free(&agent->ports.failed);
	vec_free(&agent->ports);
	vec_free(&agent->tables.ports);
}
