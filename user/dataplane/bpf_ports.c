// SPDX-License-Identifier: GPL-2.0
/* Putting the programs on an interface, beside or instead of what is there, and taking them off. */
#include <stdio.h>

#include "dataplane/bpf_engine.h"
#include "dataplane/dispatcher.h"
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
	*port = (struct bpf_port){ dp_port, hook, { slots[0], slots[1] }, .flags = PORT_HOOKED };
	old = engine->inherited ? &engine->inherited[slots[0]] : NULL;
	if (old && old->key == hook) {
		dp_port->flags |= old->flags & dp_port->flags & MRH_PORT_EDGE ?
					  old->flags & MRH_PORT_STANDBY :
					  0;
		port->made_qdisc = old->made_qdisc;
		port->made_allmulti = old->made_allmulti;
		port->hooks.offloads_off = old->hooks.offloads_off;
		port->flags |= old->flags & PORT_STACKED;
	}
	return port;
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

static int tc_provide(struct bpf_engine *engine, struct bpf_port *port, enum program program,
		      struct error *err)
{
	enum standing standing = tc_standing(engine, port, program);

	if (standing == TC_FIRST)
		return 0;
	if (standing == TC_ABSENT && program == PROGRAM_TC) {
		if (tc_find_by_hand(engine, port, err))
			return -1;
		if (port->tc_by_hand)
			return 0;
		/* It has lost its program, so it may have gone and come back with the same index.
		 */
		if (port->attached) {
			devmaps_forget(engine, port);
			engine->dp->on_change(engine->dp);
		}
	}
	return tc_attach(engine, port, program, err);
}

static bool is_port(const void *engine, u32 ifindex)
{
	return port_by_ifindex(engine, ifindex);
}

/* A filter that was attached by hand may be too old to know what the macvlans' program reflects. */
static void serve_stack(struct bpf_engine *engine, struct bpf_port *port)
{
	bool wanted =
		port->dp->flags & MRH_PORT_EDGE &&
		stacks_has_hosts(&engine->stacks, engine->dp->rtnl, port->hook, is_port, engine);
	struct error err;

	port->dp->stacked =
		wanted && !port->tc_by_hand && !tc_provide(engine, port, PROGRAM_STACKED, &err);
	port->unserved = wanted && !port->dp->stacked;
	if (port->flags & PORT_STACKED && !port->dp->stacked)
		tc_detach(engine, port->hook, PROGRAM_STACKED);
	port->flags = PORT_HOOKED | (port->dp->stacked ? PORT_STACKED : 0);
}

/* @receiving and @sending are why XDP does not, or NULL. */
static void port_explain(struct bpf_port *port, const char *receiving, const char *sending)
{
	struct dp_port *dp_port = port->dp;

	port->transmits = dp_port->xdp_sends = !sending && dp_port->ethernet;
	dp_port->engine = receiving ? ENGINE_TC : ENGINE_XDP;
	if (receiving && sending && receiving != sending && port->function)
		snprintf(dp_port->note, sizeof(dp_port->note), "%.150s; %s", receiving, sending);
	else if (receiving)
		strscpy(dp_port->note, receiving, sizeof(dp_port->note));
	else if (sending)
		snprintf(dp_port->note, sizeof(dp_port->note), "%s, using tc to send", sending);
	else
		dp_port->note[0] = '\0';
}

static int choose_engine(struct bpf_engine *engine, struct bpf_port *port, struct link_info *link,
			 struct error *err)
{
	const char *receiving, *sending;
	struct error why;

	if (engine->dp->engine == ENGINE_TC) {
		xdp_detach(engine, port, link);
		port_explain(port, "", "");
		return 0;
	}
	port_find_function(engine, port);
	if (!xdp_attach(engine, port, link, &why)) {
		receiving = xdp_choose_frames(engine, port, link);
	} else if (engine->dp->engine == ENGINE_XDP && !port->attached &&
		   !(port->dp->flags & MRH_PORT_LOCAL)) {
		return error_set(err, "%s: %.200s; use engine auto or engine tc", port->dp->name,
				 why.text);
	} else {
		/* An earlier agent's program may be there still, and offloads may be off. */
		xdp_detach(engine, port, link);
		receiving = why.text;
	}
	sending = xmit_probe_refusal(engine->probe, port);
	/* XDP cannot both forward a frame and let it go on to the macvlans. */
	if (!receiving && port->flags & PORT_STACKED) {
		port->hooks.xdp_leaves = LEAVES_MULTICAST;
		receiving = sending;
	}
	port_explain(port, receiving, sending);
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

static int port_equip(struct bpf_engine *engine, struct bpf_port *port, struct error *err)
{
	struct port_hooks hooks = port->hooks;
	struct nl *rtnl = engine->dp->rtnl;
	const char *name = port->dp->name;
	struct link_info link;

	if (link_query(rtnl, port->hook, NULL, -1, &link))
		return error_set(err, "%s: %s", name, rtnl->reason);
	if (is_multipoint_gre(&link))
		return error_set(
			err, "%s: tc cannot read a multipoint GRE link; give it one remote", name);
	if (tc_provide(engine, port, PROGRAM_TC, err) ||
	    (port->dp->flags & MRH_PORT_LOCAL && tc_provide(engine, port, PROGRAM_INJECT, err)))
		return -1;
	serve_stack(engine, port);
	if (choose_engine(engine, port, &link, err))
		return -1;
	listen_to_all_groups(engine, port, &link);
	if (port->attached && memcmp(&hooks, &port->hooks, sizeof(hooks)) != 0)
		engine->dp->on_change(engine->dp);
	port->attached = true;
	return 0;
}

int port_attach(struct dataplane *dp, struct dp_port *dp_port, struct error *err)
{
	struct bpf_engine *engine = dp->state;
	struct bpf_port *port =
		port_by_ifindex(engine, dp_port->ifindex) ?: port_add(engine, dp_port);

	if (!port)
		return error_set(err, "%s: the table of interfaces is full; it holds %d",
				 dp_port->name, MRH_MAX_PORTS);
	if (!port_equip(engine, port, err))
		return 0;
	/* If this agent gives up, the earlier one's programs must go on. */
	if (engine->inherited && engine->inherited[port->slots[0]].key == port->hook)
		vec_remove(&engine->ports, port);
	else
		port_detach(dp, dp_port);
	return -1;
}

static void hook_release(struct bpf_engine *engine, struct bpf_port *port)
{
	struct nl *rtnl = engine->dp->rtnl;
	struct link_info link;

	/* mrh0 goes whole or not at all, and holds the maps meanwhile. */
	if (port->hook == engine->peer)
		return;
	if (link_query(rtnl, port->hook, NULL, -1, &link)) {
		dispatcher_forget(port->hook, port->xdp_id);
		return;
	}
	xdp_detach(engine, port, &link);
	tc_detach(engine, port->hook, PROGRAM_TC);
	if (port->flags & PORT_STACKED)
		tc_detach(engine, port->hook, PROGRAM_STACKED);
	if (port->made_qdisc)
		clsact_del_if_empty(rtnl, port->hook);
	if (port->made_allmulti)
		link_set_flag(rtnl, port->hook, IFF_ALLMULTI, false);
}

void port_detach(struct dataplane *dp, struct dp_port *dp_port)
{
	struct bpf_engine *engine = dp->state;
	struct bpf_port *port = port_by_ifindex(engine, dp_port->ifindex);

	if (!port || port->dp != dp_port)
		return;
	hook_release(engine, port);
	engine->slot_keys[port->slots[0]] = engine->slot_keys[port->slots[1]] = 0;
	devmaps_forget(engine, port);
	vec_remove(&engine->ports, port);
}

static void hold_programs(struct bpf_engine *engine, u32 hook)
{
	struct tcx_programs programs;
	struct link_info link;

	link_query(engine->dp->rtnl, hook, NULL, -1, &link);
	program_fd(engine, link.xdp_id);
	for (int egress = 0; egress < 2; egress++) {
		tcx_list(hook, egress, &programs);
		for (u32 i = 0; i < programs.n; i++)
			program_fd(engine, programs.ids[i]);
	}
}

void ports_hold_inherited(struct bpf_engine *engine)
{
	for (u32 slot = 0; slot < PORT_SLOTS; slot++)
		if (engine->inherited[slot].key)
			hold_programs(engine, engine->inherited[slot].key);
}

static void inherited_release(struct bpf_engine *engine, const struct port_entry *old)
{
	struct bpf_port port = {
		.hook = old->key,
		.made_qdisc = old->made_qdisc,
		.made_allmulti = old->made_allmulti,
		.flags = old->flags,
		.hooks = old->hooks,
	};
	struct error err;

	hook_release(engine, &port);
	if (tc_find_by_hand(engine, &port, &err))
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
	programs_forget_earlier(engine);
}

void ports_recheck(struct bpf_engine *engine)
{
	if (engine->dp->engine == ENGINE_TC)
		return;
	vec_for_each(port, &engine->ports) {
		if (port->dp->ethernet &&
		    port->transmits != !xmit_probe_refusal(engine->probe, port)) {
			engine->dp->on_change(engine->dp);
			return;
		}
	}
}

static bool port_needs_care(struct bpf_engine *engine, struct bpf_port *port)
{
	enum program egress = port->hook == engine->peer ? PROGRAM_INJECT : PROGRAM_STACKED;

	if (!port->tc_by_hand && tc_standing(engine, port, PROGRAM_TC) != TC_FIRST)
		return true;
	if ((egress == PROGRAM_INJECT || port->dp->stacked) &&
	    tc_standing(engine, port, egress) != TC_FIRST)
		return true;
	return port->synthetic && port_find_function(engine, port);
}

void ports_watch(struct bpf_engine *engine)
{
	bool changed = stacks_poll(&engine->stacks);

	vec_for_each(port, &engine->ports)
		changed = changed || port_needs_care(engine, port);
	if (changed)
		engine->dp->on_change(engine->dp);
}
