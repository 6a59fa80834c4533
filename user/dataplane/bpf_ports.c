// SPDX-License-Identifier: GPL-2.0
/* Putting the programs on an interface, beside or instead of what is there, and taking them off. */
#include <stdio.h>

#include "dataplane/bpf_ports.h"
#include "dataplane/bpf_sets.h"
#include "dataplane/bpf_tc.h"
#include "dataplane/bpf_xdp.h"
#include "dataplane/bpf_xmit.h"
#include "dataplane/dispatcher.h"
#include "dataplane/hooks.h"

/* Edges leave the other slots of the first table to core links and to mrh0. */
#define FIRST_SLOTS_FOR_EDGES 320

struct bpf_port *port_by_ifindex(const struct bpf_ports *ports, u32 ifindex)
{
	struct bpf_port *port;

	HASH_FIND(hh, ports->table, &ifindex, sizeof(ifindex), port);
	return port;
}

static void slot_set(struct bpf_ports *ports, u32 slot, u32 key)
{
	if (slot < PORT_SLOTS)
		ports->first_slots_taken += !!key - !!ports->slot_keys[slot];
	ports->slot_keys[slot] = key;
}

/* A port keeps its slot, across agents too: packets on their way name it. */
static int slot_take(struct bpf_ports *ports, u32 key, u32 flags)
{
	bool must_spill = !(flags & (MRH_PORT_CORE | MRH_PORT_LOCAL)) &&
			  ports->first_slots_taken >= FIRST_SLOTS_FOR_EDGES;
	int free_slot = -1;

	for (u32 i = PORT_PROBES + SPILL_PROBES; i--;) {
		u32 slot = i < PORT_PROBES ? port_probe(key, i) : spill_probe(key, i - PORT_PROBES);

		if (ports->slot_keys[slot] == key)
			return slot;
		if (!ports->slot_keys[slot] && (slot >= PORT_SLOTS || !must_spill))
			free_slot = slot;
	}
	if (free_slot >= 0)
		slot_set(ports, free_slot, key);
	return free_slot;
}

static void port_free(struct bpf_ports *ports, struct bpf_port *port)
{
	HASH_DEL(ports->table, port);
	free(port);
}

static struct bpf_port *port_add(struct bpf_ports *ports, struct dp_port *dp_port)
{
	bool local = dp_port->flags & MRH_PORT_LOCAL;
	u32 hook = local ? ports->veth->peer : dp_port->ifindex;
	int slots[2] = { slot_take(ports, hook, dp_port->flags),
			 slot_take(ports, dp_port->ifindex, dp_port->flags) };
	const struct port_entry *old;
	struct bpf_port *port;

	if (slots[0] < 0 || slots[1] < 0 || HASH_COUNT(ports->table) >= MRH_MAX_PORTS)
		return NULL;
	port = xzalloc(sizeof(*port));
	*port = (struct bpf_port){
		dp_port, hook, { slots[0], slots[1] }, .local = local, .flags = PORT_HOOKED
	};
	HASH_ADD_KEYPTR(hh, ports->table, &dp_port->ifindex, sizeof(dp_port->ifindex), port);
	old = ports->inherited ? &ports->inherited[slots[0]] : NULL;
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
static void devmaps_forget(struct bpf_ports *ports, const struct bpf_port *port)
{
	vec_for_each(instance, &ports->loader->instances) {
		sets_forget((*instance)->sets, port->hook);
		(*instance)->current = false;
		if (port->slots[0] >= PORT_SLOTS)
			continue;
		bpf_map_delete_elem((*instance)->maps[MAP_PORTS], &port->slots[0]);
		(*instance)->devmap[port->slots[0]] = 0;
	}
}

static int tc_provide(struct bpf_ports *ports, struct bpf_port *port, enum program program,
		      struct error *err)
{
	enum standing standing = tc_standing(ports->loader, port, program);

	if (standing == TC_FIRST)
		return 0;
	if (standing == TC_ABSENT && program == PROGRAM_TC) {
		if (tc_find_by_hand(ports->loader, port, err))
			return -1;
		if (port->tc_by_hand)
			return 0;
		/* It has lost its program, so it may have gone and come back with the same index.
		 */
		if (port->attached) {
			devmaps_forget(ports, port);
			ports->loader->dp->on_change(ports->loader->dp);
		}
	}
	return tc_attach(ports->loader, port, program, err);
}

static bool is_port(const void *ports, u32 ifindex)
{
	return port_by_ifindex(ports, ifindex);
}

/* A filter that was attached by hand may be too old to know what the macvlans' program reflects. */
static void serve_stack(struct bpf_ports *ports, struct bpf_port *port)
{
	bool wanted = port->dp->flags & MRH_PORT_EDGE &&
		      stacks_has_hosts(&ports->stacks, ports->loader->dp->rtnl, port->hook, is_port,
				       ports);
	struct error err;

	port->dp->stacked =
		wanted && !port->tc_by_hand && !tc_provide(ports, port, PROGRAM_STACKED, &err);
	port->unserved = wanted && !port->dp->stacked;
	if (port->flags & PORT_STACKED && !port->dp->stacked)
		tc_detach(ports->loader, port, PROGRAM_STACKED);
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

static int choose_engine(struct bpf_ports *ports, struct bpf_port *port, struct link_info *link,
			 struct error *err)
{
	const char *receiving, *sending;
	struct error why;

	if (ports->loader->dp->engine == ENGINE_TC) {
		xdp_detach(ports->loader, port, link);
		port_explain(port, "", "");
		return 0;
	}
	port_find_function(ports->loader->dp->rtnl, port);
	if (!xdp_attach(ports->loader, port, link, &why)) {
		receiving = xdp_choose_frames(ports->loader, port, link,
					      stacks_uppers(&ports->stacks, port->hook) > 0);
	} else if (ports->loader->dp->engine == ENGINE_XDP && !port->attached &&
		   !(port->dp->flags & MRH_PORT_LOCAL)) {
		return error_set(err, "%s: %.200s; use engine auto or engine tc", port->dp->name,
				 why.text);
	} else {
		/* An earlier agent's program may be there still, and offloads may be off. */
		xdp_detach(ports->loader, port, link);
		receiving = why.text;
	}
	sending = xmit_probe_refusal(ports->probe, port);
	/* XDP cannot both forward a frame and let it go on to the macvlans. */
	if (!receiving && port->flags & PORT_STACKED) {
		port->hooks.xdp_leaves = LEAVES_MULTICAST;
		receiving = sending;
	}
	port_explain(port, receiving, sending);
	return 0;
}

/* A flag and not a socket's membership, which would end with the agent. */
static void listen_to_all_groups(struct bpf_ports *ports, struct bpf_port *port,
				 const struct link_info *link)
{
	bool wanted = port->dp->flags & MRH_PORT_EDGE;

	if ((wanted ? !(link->flags & IFF_ALLMULTI) : port->made_allmulti) &&
	    !link_set_flag(ports->loader->dp->rtnl, port->hook, IFF_ALLMULTI, wanted))
		port->made_allmulti = wanted;
}

/* Its packets reach tc with their outer headers still in front. */
static bool is_multipoint_gre(const struct link_info *link)
{
	return (!strcmp(link->kind, "gre") || !strcmp(link->kind, "ip6gre")) &&
	       !(link->flags & IFF_POINTOPOINT);
}

static int port_equip(struct bpf_ports *ports, struct bpf_port *port, struct error *err)
{
	struct port_hooks hooks = port->hooks;
	struct nl *rtnl = ports->loader->dp->rtnl;
	const char *name = port->dp->name;
	struct link_info link;

	if (link_query(rtnl, port->hook, NULL, -1, &link))
		return error_set(err, "%s: %s", name, rtnl->reason);
	if (is_multipoint_gre(&link))
		return error_set(
			err, "%s: tc cannot read a multipoint GRE link; give it one remote", name);
	if (tc_provide(ports, port, PROGRAM_TC, err) ||
	    (port->dp->flags & MRH_PORT_LOCAL && tc_provide(ports, port, PROGRAM_INJECT, err)))
		return -1;
	serve_stack(ports, port);
	if (choose_engine(ports, port, &link, err))
		return -1;
	listen_to_all_groups(ports, port, &link);
	if (port->attached && memcmp(&hooks, &port->hooks, sizeof(hooks)) != 0)
		ports->loader->dp->on_change(ports->loader->dp);
	port->attached = true;
	return 0;
}

int port_attach(struct bpf_ports *ports, struct dp_port *dp_port, struct error *err)
{
	struct bpf_port *port =
		port_by_ifindex(ports, dp_port->ifindex) ?: port_add(ports, dp_port);

	if (!port)
		return error_set(err, "%s: the table of interfaces is full; it holds %d",
				 dp_port->name, MRH_MAX_PORTS);
	if (!port_equip(ports, port, err))
		return 0;
	/* If this agent gives up, the earlier one's programs must go on. */
	if (ports->inherited && ports->inherited[port->slots[0]].key == port->hook)
		port_free(ports, port);
	else
		port_detach(ports, dp_port);
	return -1;
}

static void hook_release(struct bpf_ports *ports, struct bpf_port *port)
{
	struct nl *rtnl = ports->loader->dp->rtnl;
	struct link_info link;

	/* mrh0 goes whole or not at all, and holds the maps meanwhile. */
	if (port->hook == ports->veth->peer)
		return;
	if (link_query(rtnl, port->hook, NULL, -1, &link)) {
		dispatcher_forget(port->hook, port->xdp_id);
		return;
	}
	xdp_detach(ports->loader, port, &link);
	tc_detach(ports->loader, port, PROGRAM_TC);
	if (port->flags & PORT_STACKED)
		tc_detach(ports->loader, port, PROGRAM_STACKED);
	if (port->made_qdisc)
		clsact_del_if_empty(rtnl, port->hook);
	if (port->made_allmulti)
		link_set_flag(rtnl, port->hook, IFF_ALLMULTI, false);
}

void port_detach(struct bpf_ports *ports, struct dp_port *dp_port)
{
	struct bpf_port *port = port_by_ifindex(ports, dp_port->ifindex);

	if (!port || port->dp != dp_port)
		return;
	hook_release(ports, port);
	slot_set(ports, port->slots[0], 0);
	slot_set(ports, port->slots[1], 0);
	devmaps_forget(ports, port);
	port_free(ports, port);
}

static void hold_programs(struct bpf_ports *ports, u32 hook)
{
	struct tcx_programs programs;
	struct link_info link;

	link_query(ports->loader->dp->rtnl, hook, NULL, -1, &link);
	program_fd(ports->loader, link.xdp_id);
	for (int egress = 0; egress < 2; egress++) {
		tcx_list(hook, egress, &programs);
		for (u32 i = 0; i < programs.n; i++)
			program_fd(ports->loader, programs.ids[i]);
	}
}

static void inherited_release(struct bpf_ports *ports, const struct port_entry *old)
{
	struct bpf_port port = {
		.hook = old->key,
		.made_qdisc = old->made_qdisc,
		.made_allmulti = old->made_allmulti,
		.flags = old->flags,
		.hooks = old->hooks,
	};
	struct error err;

	hook_release(ports, &port);
	if (tc_find_by_hand(ports->loader, &port, &err))
		log_warn("%s", err.text);
}

void ports_drop_inherited(struct bpf_ports *ports)
{
	for (u32 slot = 0; ports->inherited && slot < ALL_SLOTS; slot++) {
		const struct port_entry *old = &ports->inherited[slot];

		if (!old->key || port_by_ifindex(ports, old->ifindex))
			continue;
		if (ports->slot_keys[slot] == old->key)
			slot_set(ports, slot, 0);
		if (!(old->flags & MRH_PORT_LOCAL))
			inherited_release(ports, old);
	}
	free(ports->inherited);
	ports->inherited = NULL;
	programs_forget_earlier(ports->loader);
}

/* Asks the agent for new tables if XDP can now send on other ports than before. */
static void ports_recheck(void *data)
{
	struct bpf_ports *ports = data;

	if (ports->loader->dp->engine == ENGINE_TC)
		return;
	bpf_ports_for_each(port, ports) {
		if (port->dp->ethernet &&
		    port->transmits != !xmit_probe_refusal(ports->probe, port)) {
			ports->loader->dp->on_change(ports->loader->dp);
			return;
		}
	}
}

static bool port_needs_care(struct bpf_ports *ports, struct bpf_port *port)
{
	enum program egress = port->local ? PROGRAM_INJECT : PROGRAM_STACKED;

	if (!port->tc_by_hand && tc_standing(ports->loader, port, PROGRAM_TC) != TC_FIRST)
		return true;
	if ((egress == PROGRAM_INJECT || port->dp->stacked) &&
	    tc_standing(ports->loader, port, egress) != TC_FIRST)
		return true;
	return port->synthetic && port_find_function(ports->loader->dp->rtnl, port);
}

void ports_watch(struct bpf_ports *ports)
{
	bool changed = stacks_poll(&ports->stacks);

	if (xmit_probe_needs_polling(ports->probe))
		ports_recheck(ports);
	bpf_ports_for_each(port, ports)
		changed = changed || port_needs_care(ports, port);
	if (changed)
		ports->loader->dp->on_change(ports->loader->dp);
}

void bpf_ports_open(struct bpf_ports *ports, struct loader *loader, const struct veth *veth)
{
	const struct root *root = own_instance(loader)->root;
	const struct bank *bank = &root->banks[root->active % BANKS];

	ports->loader = loader;
	ports->veth = veth;
	ports->inherited = xzalloc(ALL_SLOTS * sizeof(*ports->inherited));
	for (u32 slot = 0; slot < ALL_SLOTS; slot++) {
		const struct port_entry *old = bank_port(bank, slot);

		if (!bank_has_slot(bank, slot) || !old->key)
			continue;
		ports->inherited[slot] = *old;
		slot_set(ports, slot, old->key);
		hold_programs(ports, old->key);
	}
	stacks_read(&ports->stacks);
	ports->probe = xmit_probe_open(loader->dp, ports_recheck, ports);
}

void bpf_ports_close(struct bpf_ports *ports, bool keep)
{
	struct bpf_port *port, *next;

	if (!keep)
		ports_drop_inherited(ports);
	HASH_ITER(hh, ports->table, port, next) {
		if (!keep)
			hook_release(ports, port);
		port_free(ports, port);
	}
	xmit_probe_close(ports->probe);
	vec_free(&ports->stacks.links);
	free(ports->inherited);
}
