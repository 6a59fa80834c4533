// SPDX-License-Identifier: GPL-2.0
/*
 * Keeping the tc programs first on their hooks. Any program ahead of them may end the chain and so
 * hide every packet, while they themselves pass on all that is not for mrh.
 */
#include <linux/if_ether.h>

#include "dataplane/bpf_tc.h"
#include "dataplane/hooks.h"

/* One program, and the hook that it belongs on. */
struct place {
	struct loader *loader;
	struct nl *rtnl;
	u32 ifindex;
	bool local, egress;
	int fd;
	u32 id;
};

static struct place place_of(struct loader *loader, const struct bpf_port *port,
			     enum program program)
{
	const struct instance *own = own_instance(loader);

	return (struct place){
		.loader = loader,
		.rtnl = loader->dp->rtnl,
		.ifindex = port->hook,
		.local = port->local,
		.egress = program != PROGRAM_TC,
		.fd = own->programs[program],
		.id = own->program_ids[program],
	};
}

/* The next agent, of any version, finds the maps by the filter on mrh0's peer. */
static bool needs_filter(const struct place *at)
{
	return !at->loader->has_tcx || at->local;
}

static bool tcx_holds(const struct tcx_programs *programs, u32 id)
{
	for (u32 i = 0; i < programs->n; i++)
		if (programs->ids[i] == id)
			return true;
	return false;
}

/* Detaches the programs of this agent and of earlier ones, but for @keep. */
static void tcx_weed(const struct place *at, u32 keep)
{
	struct tcx_programs programs;

	tcx_list(at->ifindex, at->egress, &programs);
	for (u32 i = 0; i < programs.n; i++) {
		int fd = programs.ids[i] == keep ? -1 : program_fd(at->loader, programs.ids[i]);

		if (fd >= 0)
			tcx_detach(at->ifindex, at->egress, fd);
	}
}

/* tcx holds a program only once and cannot move it, so another one calls it in the meantime. */
static void tcx_step_out(const struct place *at)
{
	const struct instance *own = own_instance(at->loader);

	if (!bpf_map_update_elem(own->maps[MAP_COVER], &(u32){ 0 }, &at->fd, BPF_ANY) &&
	    !at->egress)
		tcx_prepend(at->ifindex, at->egress, own->programs[PROGRAM_COVER]);
	tcx_detach(at->ifindex, at->egress, at->fd);
}

static int tcx_lead(const struct place *at, const struct tcx_programs *programs)
{
	int result = 0;

	if (!programs->n || programs->ids[0] != at->id) {
		if (tcx_holds(programs, at->id))
			tcx_step_out(at);
		result = tcx_prepend(at->ifindex, at->egress, at->fd);
	}
	if (!result)
		tcx_weed(at, at->id);
	return result;
}

static void filters_del_own(const struct place *at, const struct filters *filters)
{
	for (u32 i = 0; i < filters->n_own; i++)
		filter_del(at->rtnl, at->ifindex, at->egress, &filters->own[i]);
}

/* Priority 1 is the first, and only another BPF filter can share it. */
static bool can_overtake(const struct filter *ahead)
{
	return ahead->priority > 1 || (ahead->priority && !strcmp(ahead->kind, "bpf"));
}

/* Adds a filter in front of filters->ahead, and removes those that it makes needless. */
static int filter_overtake(const struct place *at, const struct filters *filters)
{
	struct filter front = filters->ahead;
	int result = -EINVAL;

	/* A priority is refused while a filter for another protocol has it. */
	for (front.protocol = ETH_P_ALL; result && --front.priority;) {
		front.handle = filter_spare_handle(filters, front.priority);
		result = filter_replace(at->rtnl, at->ifindex, at->egress, &front, at->fd);
	}
	if (result && !strcmp(filters->ahead.kind, "bpf")) {
		front = filters->ahead;
		front.handle = filter_spare_handle(filters, front.priority);
		result = filter_replace(at->rtnl, at->ifindex, at->egress, &front, at->fd);
	}
	for (const struct filter *own = filters->own;
	     !result && own < filters->own + filters->n_own; own++)
		if (own->priority != filter_home.priority &&
		    (front.protocol == ETH_P_ALL || own->priority == front.priority))
			filter_del(at->rtnl, at->ifindex, at->egress, own);
	return result;
}

static void filters_lead(const struct place *at)
{
	struct filters filters;

	/* Once for a filter that takes only IPv4 or only IPv6, and once for the other family. */
	for (int i = 0; i < 2; i++)
		if (filters_list(at->rtnl, at->ifindex, at->egress, &filters) ||
		    !can_overtake(&filters.ahead) || filter_overtake(at, &filters))
			return;
}

/* Puts this agent's program into each filter of an earlier one, and makes the first if needed. */
static int filters_renew(const struct place *at, struct bpf_port *port,
			 const struct filters *filters)
{
	int result = 0;

	for (const struct filter *own = filters->own; own < filters->own + filters->n_own; own++)
		if (own->program != at->id)
			result = result ?:
					  filter_replace(at->rtnl, at->ifindex, at->egress, own,
							 at->fd);
	if (result || filters->home || !needs_filter(at))
		return result;
	port->made_qdisc |= !clsact_add(at->rtnl, at->ifindex);
	return filter_replace(at->rtnl, at->ifindex, at->egress, &filter_home, at->fd);
}

int tc_find_by_hand(struct loader *loader, struct bpf_port *port, struct error *err)
{
	u32 known = port->tc_by_hand;
	struct filters filters;

	if (filters_list(loader->dp->rtnl, port->hook, false, &filters))
		return error_set(err, "cannot list the tc filters: %s", loader->dp->rtnl->reason);
	port->tc_by_hand = 0;
	for (u32 i = 0; i < filters.n_others && !filters.home; i++) {
		u32 id = filters.others[i];

		if (id != known && program_kinship(loader, id) != KIN_BY_HAND)
			continue;
		port->tc_by_hand = id;
		return id == known ? 0 : instance_adopt(loader, id, false, err);
	}
	return 0;
}

enum standing tc_standing(struct loader *loader, const struct bpf_port *port, enum program program)
{
	struct place at = place_of(loader, port, program);
	struct tcx_programs programs;
	struct filters filters;

	if (needs_filter(&at) &&
	    (filters_list(at.rtnl, at.ifindex, at.egress, &filters) || filters.home != at.id))
		return TC_ABSENT;
	if (!loader->has_tcx)
		return can_overtake(&filters.ahead) ? TC_BEHIND : TC_FIRST;
	if (tcx_list(at.ifindex, at.egress, &programs) || !tcx_holds(&programs, at.id))
		return TC_ABSENT;
	return programs.ids[0] == at.id ? TC_FIRST : TC_BEHIND;
}

/*
 * Each new attachment is made before an old one goes, and the program acts only once on a packet
 * that meets it twice. An emptied qdisc stays until the stop: deleting it drops outgoing packets.
 */
int tc_attach(struct loader *loader, struct bpf_port *port, enum program program, struct error *err)
{
	struct place at = place_of(loader, port, program);
	bool no_filters = at.egress && has_ingress_qdisc(at.rtnl, at.ifindex);
	struct tcx_programs programs;
	struct filters filters = {};
	int result;

	if (no_filters && needs_filter(&at))
		return error_set(err, "%s: its ingress qdisc leaves no place for an egress filter",
				 port->dp->name);
	if (!no_filters && (filters_list(at.rtnl, at.ifindex, at.egress, &filters) ||
			    filters_renew(&at, port, &filters)))
		return error_set(err, "%s: cannot attach the tc program: %s", port->dp->name,
				 at.rtnl->reason);
	if (!loader->has_tcx) {
		filters_lead(&at);
		return 0;
	}
	result = tcx_list(at.ifindex, at.egress, &programs) ?: tcx_lead(&at, &programs);
	if (result)
		return error_set(err, "%s: cannot attach the tc program to tcx: %s", port->dp->name,
				 strerror(-result));
	if (!needs_filter(&at))
		filters_del_own(&at, &filters);
	return 0;
}

void tc_detach(struct loader *loader, const struct bpf_port *port, enum program program)
{
	struct place at = place_of(loader, port, program);
	struct filters filters;

	tcx_weed(&at, 0);
	if (at.egress && has_ingress_qdisc(at.rtnl, at.ifindex))
		return;
	filters_list(at.rtnl, at.ifindex, at.egress, &filters);
	filters_del_own(&at, &filters);
}
