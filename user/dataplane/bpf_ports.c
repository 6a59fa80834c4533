// SPDX-License-Identifier: GPL-2.0
/* Putting the programs on an interface, beside or instead of what is there, and taking them off. */
#include <stdio.h>

#include "dataplane/bpf_engine.h"
#include "dataplane/hooks.h"

struct bpf_port *port_by_ifindex(const struct bpf_engine *engine, u32 ifindex)
{
	vec_for_each(port, &engine->ports)
		if (port->dp->ifindex == ifindex)
			return port;
	return NULL;
}

/* A port keeps its slot, across agents too: packets on their way name it. */
static int slot_take(struct bpf_engine *engine, u32 key)
{
	int free_slot = -1;

	for (u32 attempt = PORT_PROBES; attempt--;) {
		u32 slot = port_probe(key, attempt);

		if (engine->slot_keys[slot] == key)
			return slot;
		if (!engine->slot_keys[slot])
			free_slot = slot;
	}
	if (free_slot >= 0)
		engine->slot_keys[free_slot] = key;
	return free_slot;
}

static struct bpf_port *port_add(struct bpf_engine *engine, struct dp_port *dp_port)
{
	u32 hook = dp_port->flags & MRH_PORT_LOCAL ? engine->peer : dp_port->ifindex;
	int slots[2] = { slot_take(engine, hook), slot_take(engine, dp_port->ifindex) };
	const struct port_entry *old;
	struct bpf_port *port;

	if (slots[0] < 0 || slots[1] < 0 || engine->ports.n >= MRH_MAX_PORTS)
		return NULL;
	port = vec_push(&engine->ports);
	*port = (struct bpf_port){ dp_port, hook, { slots[0], slots[1] } };
	old = engine->inherited ? &engine->inherited[slots[0]] : NULL;
	if (old && old->key == hook) {
		dp_port->flags |= old->flags & dp_port->flags & MRH_PORT_EDGE ?
					  old->flags & MRH_PORT_STANDBY :
					  0;
		port->made_qdisc = old->made_qdisc;
		port->made_allmulti = old->made_allmulti;
	}
	return port;
}

static int tc_find_by_hand(struct bpf_engine *engine, struct bpf_port *port,
			   const struct filters *filters, struct error *err)
{
	u32 known = port->tc_by_hand;

	port->tc_by_hand = 0;
	for (u32 i = 0; i < filters->n_others && !filters->own; i++) {
		u32 id = filters->others[i];

		if (id != known && program_kinship(engine, id) != KIN_BY_HAND)
			continue;
		port->tc_by_hand = id;
		return id == known ? 0 : instance_adopt(engine, id, false, err);
	}
	return 0;
}

/* The kernel takes an interface that goes out of every devmap. */
static void devmaps_forget(struct bpf_engine *engine, const struct bpf_port *port)
{
	vec_for_each(instance, &engine->instances) {
		sets_forget((*instance)->sets, port->hook);
		bpf_map_delete_elem((*instance)->maps[MAP_PORTS], &port->slots[0]);
		(*instance)->devmap[port->slots[0]] = 0;
		(*instance)->current = false;
	}
}

static int tc_attach(struct bpf_engine *engine, struct bpf_port *port, enum program program,
		     struct error *err)
{
	const struct instance *own = own_instance(engine);
	bool egress = program == PROGRAM_INJECT;
	struct nl *rtnl = engine->dp->rtnl;
	struct filters filters;

	filters_list(rtnl, port->hook, egress, &filters);
	if (filters.own == own->program_ids[program])
		return 0;
	if (!egress && tc_find_by_hand(engine, port, &filters, err))
		return -1;
	if (!egress && port->tc_by_hand)
		return 0;
	/* It has lost its filter, so it may have gone and come back with the same index. */
	if (port->attached) {
		devmaps_forget(engine, port);
		engine->dp->on_change(engine->dp);
	}
	port->made_qdisc |= !clsact_add(rtnl, port->hook);
	if (filter_replace(rtnl, port->hook, egress, own->programs[program]))
		return error_set(err, "%s: cannot attach the tc program: %s", port->dp->name,
				 rtnl->reason);
	return 0;
}

static int xdp_swap_own(struct bpf_engine *engine, const struct link_info *link, int fd)
{
	const struct instance *own = own_instance(engine);
	bool loaded_here = link->xdp_id && link->xdp_id == own->program_ids[PROGRAM_XDP];

	return xdp_replace(engine->dp->rtnl, link->ifindex, fd, link->xdp_id,
			   loaded_here ? own->programs[PROGRAM_XDP] : -1);
}

/* One that was attached by hand stays, and must not keep an earlier agent's tables. */
static void xdp_detach(struct bpf_engine *engine, const struct link_info *link)
{
	enum kinship kinship =
		link->xdp_native ? program_kinship(engine, link->xdp_id) : KIN_FOREIGN;
	struct error err;

	if (kinship == KIN_OWN)
		xdp_swap_own(engine, link, -1);
	else if (kinship == KIN_BY_HAND && instance_adopt(engine, link->xdp_id, false, &err))
		log_warn("%s", err.text);
}

/* Returns 0, or -1 with the reason alone in @why. */
static int xdp_attach(struct bpf_engine *engine, struct bpf_port *port,
		      const struct link_info *link, struct error *why)
{
	const struct instance *own = own_instance(engine);
	enum kinship kinship;

	if (link->xdp_id &&
	    (link->xdp_id == own->program_ids[PROGRAM_XDP] || link->xdp_id == port->xdp_by_hand))
		return 0;
	if (!port->dp->ethernet)
		return error_set(why, "XDP needs Ethernet");
	if (!strcmp(link->kind, "bond"))
		return error_set(why, "XDP would see a bond's members and not the bond");
	kinship = link->xdp_id ? program_kinship(engine, link->xdp_id) : KIN_OWN;
	if (kinship == KIN_FOREIGN)
		return error_set(why, "another XDP program is attached");
	if (link->xdp_id && !link->xdp_native)
		return error_set(why,
				 "the program is attached as generic XDP, which cannot replicate");
	if (kinship == KIN_BY_HAND) {
		if (instance_adopt(engine, link->xdp_id, true, why))
			return -1;
		port->xdp_by_hand = link->xdp_id;
		return 0;
	}
	switch (xdp_swap_own(engine, link, own->programs[PROGRAM_XDP])) {
	case 0:
		return 0;
	case -EOPNOTSUPP:
		return error_set(why, "the driver has no XDP for this link");
	default:
		return error_set(why, "XDP was refused (%s)", engine->dp->rtnl->reason);
	}
}

static int choose_engine(struct bpf_engine *engine, struct bpf_port *port,
			 const struct link_info *link, struct error *err)
{
	struct dp_port *dp_port = port->dp;
	const char *refusal;
	struct error why;

	dp_port->engine = ENGINE_TC;
	dp_port->note[0] = '\0';
	port->transmits = false;
	if (engine->dp->engine == ENGINE_TC) {
		xdp_detach(engine, link);
		return 0;
	}
	if (!xdp_attach(engine, port, link, &why))
		dp_port->engine = ENGINE_XDP;
	else if (engine->dp->engine == ENGINE_XDP && !(dp_port->flags & MRH_PORT_LOCAL))
		return error_set(err, "%s: %.200s; use engine auto or engine tc", dp_port->name,
				 why.text);
	refusal = xmit_probe_refusal(engine->probe, port->hook);
	port->transmits = !refusal && dp_port->ethernet;
	if (dp_port->engine == ENGINE_TC)
		strscpy(dp_port->note, why.text, sizeof(dp_port->note));
	else if (refusal)
		snprintf(dp_port->note, sizeof(dp_port->note), "%s, using tc to send", refusal);
	return 0;
}

/* A flag and not a socket's membership, which would end with the agent. */
static void listen_to_all_groups(struct bpf_engine *engine, struct bpf_port *port,
				 const struct link_info *link)
{
	bool wanted = port->dp->flags & MRH_PORT_EDGE;

	if ((wanted ? !(link->flags & IFF_ALLMULTI) : port->made_allmulti) &&
	    !link_set_flag(engine->dp->rtnl, port->hook, IFF_ALLMULTI, wanted))
		port->made_allmulti = wanted;
}

/* Its packets reach tc with their outer headers still in front. */
static bool is_multipoint_gre(const struct link_info *link)
{
	return (!strcmp(link->kind, "gre") || !strcmp(link->kind, "ip6gre")) &&
	       !(link->flags & IFF_POINTOPOINT);
}

int port_attach(struct dataplane *dp, struct dp_port *dp_port, struct error *err)
{
	struct bpf_engine *engine = dp->state;
	struct bpf_port *port =
		port_by_ifindex(engine, dp_port->ifindex) ?: port_add(engine, dp_port);
	struct link_info link;

	if (!port)
		return error_set(err, "%s: the table of interfaces is full; it holds %d",
				 dp_port->name, MRH_MAX_PORTS);
	if (link_query(dp->rtnl, port->hook, NULL, -1, &link))
		error_format(err, "%s: %s", dp_port->name, dp->rtnl->reason);
	else if (is_multipoint_gre(&link))
		error_format(err, "%s: tc cannot read a multipoint GRE link; give it one remote",
			     dp_port->name);
	else if (!tc_attach(engine, port, PROGRAM_TC, err) &&
		 !(dp_port->flags & MRH_PORT_LOCAL &&
		   tc_attach(engine, port, PROGRAM_INJECT, err)) &&
		 !choose_engine(engine, port, &link, err)) {
		listen_to_all_groups(engine, port, &link);
		port->attached = true;
		return 0;
	}
	/* If this agent gives up, the earlier one's programs must go on. */
	if (engine->inherited && engine->inherited[port->slots[0]].key == port->hook)
		vec_remove(&engine->ports, port);
	else
		port_detach(dp, dp_port);
	return -1;
}

static void hook_release(struct bpf_engine *engine, u32 hook, bool made_qdisc, bool made_allmulti)
{
	struct nl *rtnl = engine->dp->rtnl;
	struct link_info link;

	/* mrh0 goes whole or not at all, and holds the maps meanwhile. */
	if (hook == engine->peer || link_query(rtnl, hook, NULL, -1, &link))
		return;
	xdp_detach(engine, &link);
	filter_del(rtnl, hook, false);
	if (made_qdisc)
		clsact_del_if_empty(rtnl, hook);
	if (made_allmulti)
		link_set_flag(rtnl, hook, IFF_ALLMULTI, false);
}

void port_detach(struct dataplane *dp, struct dp_port *dp_port)
{
	struct bpf_engine *engine = dp->state;
	struct bpf_port *port = port_by_ifindex(engine, dp_port->ifindex);

	if (!port || port->dp != dp_port)
		return;
	hook_release(engine, port->hook, port->made_qdisc, port->made_allmulti);
	engine->slot_keys[port->slots[0]] = engine->slot_keys[port->slots[1]] = 0;
	devmaps_forget(engine, port);
	vec_remove(&engine->ports, port);
}

static void inherited_release(struct bpf_engine *engine, const struct port_entry *old)
{
	struct bpf_port port = {};
	struct filters filters;
	struct error err;

	hook_release(engine, old->key, old->made_qdisc, old->made_allmulti);
	filters_list(engine->dp->rtnl, old->key, false, &filters);
	if (tc_find_by_hand(engine, &port, &filters, &err))
		log_warn("%s", err.text);
}

void ports_drop_inherited(struct bpf_engine *engine)
{
	for (u32 slot = 0; engine->inherited && slot < PORT_SLOTS; slot++) {
		const struct port_entry *old = &engine->inherited[slot];

		if (!old->key || port_by_ifindex(engine, old->ifindex))
			continue;
		if (engine->slot_keys[slot] == old->key)
			engine->slot_keys[slot] = 0;
		if (!(old->flags & MRH_PORT_LOCAL))
			inherited_release(engine, old);
	}
	free(engine->inherited);
	engine->inherited = NULL;
}

void ports_recheck(struct bpf_engine *engine)
{
	if (engine->dp->engine == ENGINE_TC)
		return;
	vec_for_each(port, &engine->ports) {
		if (port->dp->ethernet &&
		    port->transmits != !xmit_probe_refusal(engine->probe, port->hook)) {
			engine->dp->on_change(engine->dp);
			return;
		}
	}
}
