// SPDX-License-Identifier: GPL-2.0
#include <event2/event.h>
#include <net/if_arp.h>

#include "routes/mirror.h"
#include "routes/neighbor.h"

/* After <net/if.h>, which they defer to. */
#include <linux/if.h>
#include <linux/rtnetlink.h>

/* Past this many in one turn, it is cheaper to say that any route may have changed. */
#define MAX_CHANGED_ROUTES 1024

static void link_remove(struct kernel *kernel, struct link *link)
{
	HASH_DEL(kernel->links, link);
	vec_free(&link->addrs);
	free(link);
	mirror_doubt(kernel);
	kernel->links_changed = kernel->any_route_changed = true;
}

static void link_update(struct kernel *kernel, struct link *link, const struct nlmsghdr *nlh)
{
	const u32 running = IFF_UP | IFF_RUNNING | IFF_LOWER_UP;
	const struct ifinfomsg *ifi = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[IFLA_MAX + 1];

	nl_parse(nlh, sizeof(*ifi), attrs, IFLA_MAX);
	/* Routes go, or stop being used, without a notification of their own. */
	if ((link->flags ^ ifi->ifi_flags) & running) {
		kernel->any_route_changed = true;
		mirror_doubt(kernel);
	}
	kernel->links_changed = true;
	link->flags = ifi->ifi_flags;
	link->running = (link->flags & running) == running;
	link->mtu = nl_u32(attrs[IFLA_MTU], link->mtu);
	link->ethernet = ifi->ifi_type == ARPHRD_ETHER;
	link->changes = ++kernel->link_reports;
	link->born = link->born ?: link->changes;
	link->seen = true;
	if (attrs[IFLA_IFNAME])
		strscpy(link->name, mnl_attr_get_str(attrs[IFLA_IFNAME]), sizeof(link->name));
	if (attrs[IFLA_ADDRESS] && mnl_attr_get_payload_len(attrs[IFLA_ADDRESS]) == 6)
		memcpy(link->mac, mnl_attr_get_payload(attrs[IFLA_ADDRESS]), 6);
}

static void on_link(struct kernel *kernel, const struct nlmsghdr *nlh)
{
	const struct ifinfomsg *ifi = mnl_nlmsg_get_payload(nlh);
	struct link *link = kernel_link(kernel, ifi->ifi_index);

	/* A bridge reports on its ports under its own family, and "deletes" one that leaves it. */
	if (ifi->ifi_family != AF_UNSPEC)
		return;
	if (nlh->nlmsg_type == RTM_DELLINK) {
		if (link)
			link_remove(kernel, link);
		return;
	}
	if (!link) {
		link = xzalloc(sizeof(*link));
		link->ifindex = ifi->ifi_index;
		HASH_ADD(hh, kernel->links, ifindex, sizeof(link->ifindex), link);
	}
	link_update(kernel, link, nlh);
}

static struct prefix prefix_of(const struct nlattr *attr, int family, u8 len)
{
	struct addr addr = attr ? nl_addr(attr, family) : addr_from_raw(family, &addr_any);

	len += family == AF_INET ? 96 : 0;
	return (struct prefix){ addr_masked(&addr, len), len };
}

/* Keeps the order, since the first IPv4 address is the one that a router speaks from. */
static void link_set_addr(struct link *link, const struct link_addr *addr, bool usable)
{
	vec_for_each(own, &link->addrs) {
		if (!addr_equal(&own->addr, &addr->addr) || own->subnet.len != addr->subnet.len)
			continue;
		if (usable)
			*own = *addr;
		else
			memmove(own, own + 1,
				(link->addrs.at + --link->addrs.n - own) * sizeof(*own));
		return;
	}
	if (usable)
		*vec_push(&link->addrs) = *addr;
}

static void on_addr(struct kernel *kernel, const struct nlmsghdr *nlh)
{
	const struct ifaddrmsg *ifa = mnl_nlmsg_get_payload(nlh);
	struct link *link = kernel_link(kernel, ifa->ifa_index);
	bool v4 = ifa->ifa_family == AF_INET, gone = nlh->nlmsg_type == RTM_DELADDR;
	const struct nlattr *attrs[IFA_MAX + 1];
	struct link_addr addr;

	if (!link || (!v4 && ifa->ifa_family != AF_INET6))
		return;
	nl_parse(nlh, sizeof(*ifa), attrs, IFA_MAX);
	addr = (struct link_addr){
		.addr = nl_addr(attrs[IFA_LOCAL] ?: attrs[IFA_ADDRESS], ifa->ifa_family),
		.subnet = prefix_of(attrs[IFA_ADDRESS], ifa->ifa_family, ifa->ifa_prefixlen),
		.secondary = v4 && ifa->ifa_flags & IFA_F_SECONDARY,
		.borrowed = attrs[IFA_LABEL] &&
			    !strcmp(mnl_attr_get_str(attrs[IFA_LABEL]), BORROWED_LABEL),
	};
	link_set_addr(link, &addr,
		      !gone && ifa->ifa_scope != RT_SCOPE_HOST &&
			      !(ifa->ifa_flags & (IFA_F_TENTATIVE | IFA_F_DADFAILED)));
	kernel->links_changed = true;
	/* IPv4 removes the routes that depended on an address in silence. */
	kernel->any_route_changed |= v4 && gone;
}

static void on_route(struct kernel *kernel, const struct nlmsghdr *nlh)
{
	const struct rtmsg *rtm = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[RTA_DST + 1];

	if (rtm->rtm_flags & RTM_F_CLONED)
		return;
	nl_parse(nlh, sizeof(*rtm), attrs, RTA_DST);
	if (kernel->changed_routes.n == MAX_CHANGED_ROUTES)
		kernel->any_route_changed = true;
	else
		*vec_push(&kernel->changed_routes) =
			prefix_of(attrs[RTA_DST], rtm->rtm_family, rtm->rtm_dst_len);
}

static void on_message(const struct nlmsghdr *nlh, void *data)
{
	struct kernel *kernel = data;

	switch (nlh->nlmsg_type) {
	case RTM_NEWLINK:
	case RTM_DELLINK:
		on_link(kernel, nlh);
		break;
	case RTM_NEWADDR:
	case RTM_DELADDR:
		on_addr(kernel, nlh);
		break;
	case RTM_NEWROUTE:
	case RTM_DELROUTE:
		mirror_notice(kernel, nlh);
		on_route(kernel, nlh);
		break;
	case RTM_NEWNEIGH:
	case RTM_DELNEIGH:
		neighbors_notice(kernel, nlh);
		break;
	case RTM_DELNEXTHOP:
		mirror_doubt(kernel);
		kernel->any_route_changed = true;
		break;
	case RTM_NEWNEXTHOP:
	case RTM_NEWRULE:
	case RTM_DELRULE:
		kernel->any_route_changed = true;
		break;
	case RTM_DELQDISC:
	case RTM_DELTFILTER:
		kernel->tc_removed = true;
		break;
	default:
		break;
	}
}

static void links_unsee(void *data)
{
	const struct kernel *kernel = data;

	for (struct link *link = kernel->links; link; link = link->hh.next)
		link->seen = false;
}

static int dump_links(struct kernel *kernel)
{
	struct link *link, *next;
	int error;

	nl_begin(kernel->rtnl, RTM_GETLINK, NLM_F_DUMP, sizeof(struct ifinfomsg));
	/* Only with a mask does the kernel make room for its largest link. */
	mnl_attr_put_u32(nl_message(kernel->rtnl), IFLA_EXT_MASK, RTEXT_FILTER_SKIP_STATS);
	error = nl_dump(kernel->rtnl, links_unsee, on_message, kernel);
	if (error)
		return error;
	HASH_ITER(hh, kernel->links, link, next)
		if (!link->seen)
			link_remove(kernel, link);
	return 0;
}

static void addrs_forget(void *data)
{
	const struct kernel *kernel = data;

	for (struct link *link = kernel->links; link; link = link->hh.next)
		link->addrs.n = 0;
}

/* After a dump that may have missed some, the addresses known before stay, and stay first. */
static void link_restore_addrs(struct link *link, struct link_addrs *before)
{
	struct link_addrs found = link->addrs;

	link->addrs = *before;
	*before = found;
	vec_for_each(addr, &found)
		link_set_addr(link, addr, true);
}

static int dump_addrs(struct kernel *kernel)
{
	struct link_addrs *before = xzalloc(HASH_COUNT(kernel->links) * sizeof(*before)), *slot;
	struct link *link;
	int error;

	for (link = kernel->links, slot = before; link; link = link->hh.next, slot++) {
		*slot = link->addrs;
		link->addrs = (struct link_addrs){};
	}
	nl_begin(kernel->rtnl, RTM_GETADDR, NLM_F_DUMP, sizeof(struct ifaddrmsg));
	error = nl_dump(kernel->rtnl, addrs_forget, on_message, kernel);
	for (link = kernel->links, slot = before; link; link = link->hh.next, slot++) {
		if (error)
			link_restore_addrs(link, slot);
		vec_free(slot);
	}
	free(before);
	return error;
}

/* A dump that is not whole only adds to what is known, and kernel_tick() tries again. */
static int kernel_resync(struct kernel *kernel)
{
	int error = dump_links(kernel);

	if (!error || error == -EINTR)
		error = dump_addrs(kernel) ?: error;
	neighbors_refresh(kernel, true);
	mirror_free(kernel);
	kernel->links_changed = kernel->any_route_changed = kernel->tc_removed = true;
	kernel->out_of_step = error;
	return error == -EINTR ? 0 : error;
}

/* Only once a whole batch is read, and links first: a route may be by way of a new one. */
static void kernel_report(struct kernel *kernel)
{
	bool links = kernel->links_changed, any_route = kernel->any_route_changed;
	bool neighbor = kernel->neighbor_changed;
	__typeof__(kernel->changed_routes) routes = kernel->changed_routes;

	/* A callback may well call kernel_poll(). */
	memset(&kernel->changed_routes, 0, sizeof(routes));
	kernel->links_changed = kernel->any_route_changed = kernel->neighbor_changed = false;
	if (links && kernel->on_links)
		kernel->on_links(kernel);
	if (any_route && kernel->on_route)
		kernel->on_route(kernel, NULL);
	else if (kernel->on_route)
		vec_for_each(prefix, &routes)
			kernel->on_route(kernel, prefix);
	if (neighbor && kernel->on_neighbor)
		kernel->on_neighbor(kernel);
	vec_free(&routes);
}

void kernel_poll(struct kernel *kernel)
{
	if (nl_receive(kernel->monitor, on_message, kernel)) {
		kernel->overruns++;
		kernel_resync(kernel);
	}
	kernel_report(kernel);
}

void kernel_tick(struct kernel *kernel)
{
	if (kernel->out_of_step)
		kernel_resync(kernel);
	else
		neighbors_refresh(kernel, false);
	kernel->any_route_changed |= mirror_tick(kernel);
	kernel_report(kernel);
}

static void on_readable(evutil_socket_t fd, short what, void *kernel)
{
	kernel_poll(kernel);
}

int kernel_open(struct kernel *kernel, struct event_base *base, struct error *err)
{
	static const u32 groups[] = {
		RTNLGRP_LINK,	     RTNLGRP_NEIGH,	 RTNLGRP_NEXTHOP,   RTNLGRP_TC,
		RTNLGRP_IPV4_IFADDR, RTNLGRP_IPV4_ROUTE, RTNLGRP_IPV4_RULE, RTNLGRP_IPV6_IFADDR,
		RTNLGRP_IPV6_ROUTE,  RTNLGRP_IPV6_RULE,
	};

	kernel->rtnl = nl_open(NETLINK_ROUTE);
	kernel->monitor = kernel->rtnl ? nl_open(NETLINK_ROUTE) : NULL;
	if (!kernel->monitor)
		return error_set(err, "cannot open a netlink socket: %m");
	for (size_t i = 0; i < ARRAY_SIZE(groups); i++)
		if (nl_subscribe(kernel->monitor, groups[i]))
			return error_set(err, "cannot follow the kernel's routes: %s",
					 kernel->monitor->reason);
	if (kernel_resync(kernel))
		return error_set(err, "cannot list the interfaces: %s", kernel->rtnl->reason);
	kernel->links_changed = kernel->any_route_changed = kernel->tc_removed = false;
	kernel->readable = event_new(base, mnl_socket_get_fd(kernel->monitor->socket),
				     EV_READ | EV_PERSIST, on_readable, kernel);
	event_add(kernel->readable, NULL);
	return 0;
}

void kernel_close(struct kernel *kernel)
{
	if (kernel->readable)
		event_free(kernel->readable);
	while (kernel->links)
		link_remove(kernel, kernel->links);
	neighbors_free(kernel);
	mirror_free(kernel);
	vec_free(&kernel->changed_routes);
	nl_close(kernel->monitor);
	nl_close(kernel->rtnl);
	*kernel = (struct kernel){};
}
