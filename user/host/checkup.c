// SPDX-License-Identifier: GPL-2.0
/* The doctor's check of applications' sockets that cannot hear mrh0. */
#include "diagnosis/doctor.h"
#include "host/survivors.h"
#include "lib/groups.h"

struct visit {
	struct agent *agent;
	struct findings *findings;
	struct joins joins;
	struct udp_sockets sockets;
};

static void report_socket(struct visit *v, enum severity severity, const struct udp_socket *socket,
			  const struct addr *group, const char *why)
{
	char cure[200];

	snprintf(cure, sizeof(cure),
		 "restart its program while mrhd runs (`ss -uanp sport = %u` names it), "
		 "and from then on start it after mrhd",
		 socket->port);
	doctor_report(v->findings, severity, cure,
		      "a socket on UDP port %u gets nothing of %s from the domain: %s",
		      socket->port, addr_str(group), why);
}

/*
 * Reports the sockets of a survivor that cannot hear mrh0. A socket on the wildcard address may
 * have joined some other group. So it is a fault only if the sockets that do hear are too few to
 * account for the group's memberships.
 */
static void check_owners(struct visit *v, const struct survivor *survivor)
{
	const struct addr *group = &survivor->join.key.group;
	u32 local = v->agent->local_ifindex, hearing = 0;

	vec_for_each(socket, &v->sockets)
		hearing += survivor_may_own(survivor, socket) &&
			   socket_overhears(socket, group, local);
	vec_for_each(socket, &v->sockets) {
		bool sure = !addr_is_any(&socket->group) || hearing < survivor->join.users;

		if (!survivor_may_own(survivor, socket) || socket_overhears(socket, group, local))
			continue;
		/* One that is bound to an interface that is still there has chosen that LAN. */
		if (socket->device && kernel_link(&v->agent->kernel, socket->device))
			continue;
		report_socket(v, sure ? SEVERITY_FAULT : SEVERITY_NOTE, socket, group,
			      socket->device ?
				      "it is bound to an interface that is gone" :
				      "it joined before " LOCAL_NAME " was made, and with "
				      "IP_MULTICAST_ALL off it hears only where it joined");
	}
}

static void check_survivor(struct visit *v, const struct survivor *survivor)
{
	const struct addr *group = &survivor->join.key.group;
	const struct join *local = joins_find(&v->joins, v->agent->local_ifindex, group);

	if (survivor->error)
		doctor_report(v->findings, SEVERITY_FAULT, "restart the programs that receive it",
			      "receivers of %s are older than " LOCAL_NAME
			      ", and mrhd cannot join for them: %s",
			      addr_str(group), strerror(-survivor->error));
	if (survivor->kind == SURVIVOR_RESTORED)
		return;
	check_owners(v, survivor);
	if (addr_is_v4(group) && survivor->join.sources.n && local &&
	    (survivor->join.users > 1 || local->users > survivor->standins.n))
		doctor_report(v->findings, SEVERITY_NOTE, "restart the programs that receive it",
			      "a receiver of %s is older than " LOCAL_NAME
			      ", so it also hears the sources that other sockets ask for",
			      addr_str(group));
}

static bool is_served(const struct join *join)
{
	vec_for_each(survivor, &survivors.survivors)
		if (!memcmp(&survivor->join.key, &join->key, sizeof(join->key)))
			return true;
	return false;
}

/*
 * Notes a join on an interface other than mrh0. One on an edge is taken to be meant for that LAN.
 */
static void check_elsewhere(struct visit *v, const struct join *join)
{
	const struct link *link = kernel_link(&v->agent->kernel, join->key.ifindex);
	const struct port *port = agent_port(v->agent, join->key.ifindex);

	if (!link || (port && port->dp.flags & (MRH_PORT_LOCAL | MRH_PORT_EDGE)) || is_served(join))
		return;
	doctor_report(v->findings, SEVERITY_NOTE,
		      "if it is to hear the domain, have it name " LOCAL_NAME
		      " or no interface, and restart it",
		      "a socket has joined %s on %s, where it hears only that LAN",
		      addr_str(&join->key.group), link->name);
}

static void check_unjoined(struct visit *v, const struct udp_socket *socket)
{
	if (socket->member && addr_is_multicast(&socket->group) &&
	    group_is_forwarded(&socket->group) && !joins_have_group(&v->joins, &socket->group))
		report_socket(v, SEVERITY_FAULT, socket, &socket->group,
			      "the interface that it joined on is gone");
}

static bool elders_remain(const struct visit *v)
{
	vec_for_each(socket, &v->sockets)
		if (socket->member && cookies_have(&survivors.elders, socket->cookie))
			return true;
	return false;
}

static void check_receivers(struct agent *agent, struct findings *findings)
{
	struct visit v = { agent, findings };

	sockets_read(&v.sockets);
	joins_read(&v.joins);
	if (survivors.partial && elders_remain(&v))
		doctor_report(findings, SEVERITY_FAULT,
			      "restart the programs that receive multicast",
			      "receivers that are older than " LOCAL_NAME
			      " have more than the %d groups that mrhd joins for them",
			      RECORD_MAX_GROUPS);
	vec_for_each(survivor, &survivors.survivors)
		check_survivor(&v, survivor);
	vec_for_each(socket, &v.sockets)
		if (v.joins.sure)
			check_unjoined(&v, socket);
	vec_for_each(join, &v.joins)
		check_elsewhere(&v, join);
	joins_free(&v.joins);
	vec_free(&v.sockets);
}
CHECKUP(receivers, check_receivers);
