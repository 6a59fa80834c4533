// SPDX-License-Identifier: GPL-2.0
/* Route lookups. The kernel is asked, not mirrored: it may hold a million routes. */
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include "routes/neighbor.h"

struct lookup {
	struct kernel *kernel;
	struct route *route;
	VEC(u32) nexthops; /* objects that the kernel named without spelling them out */
};

static void lookup_add_hop(struct lookup *lookup, u32 ifindex, struct addr gateway, u32 flags)
{
	const struct link *link = kernel_link(lookup->kernel, ifindex);
	struct route *route = lookup->route;

	if (!link || !link->running || flags & RTNH_F_DEAD)
		route->link_down = true;
	else if (route->n < ROUTE_MAX_HOPS)
		route->hops[route->n++] = (struct route_hop){ ifindex, gateway };
}

/* An IPv4 route may have an IPv6 gateway (RFC 8950). */
static struct addr gateway_of(const struct nlattr **attrs, int family)
{
	const struct rtvia *via;

	if (!attrs[RTA_VIA])
		return nl_addr(attrs[RTA_GATEWAY], family);
	via = mnl_attr_get_payload(attrs[RTA_VIA]);
	return addr_from_raw(via->rtvia_family, via->rtvia_addr);
}

static void lookup_add_multipath(struct lookup *lookup, const struct nlattr *multipath, int family)
{
	const struct rtnexthop *hop = mnl_attr_get_payload(multipath);
	int left = mnl_attr_get_payload_len(multipath);

	for (; left >= (int)sizeof(*hop) && RTNH_OK(hop, left);
	     left -= RTNH_ALIGN(hop->rtnh_len), hop = RTNH_NEXT(hop)) {
		const struct nlattr *attrs[RTA_MAX + 1];

		nl_parse_payload(RTNH_DATA(hop), hop->rtnh_len - sizeof(*hop), attrs, RTA_MAX);
		lookup_add_hop(lookup, hop->rtnh_ifindex, gateway_of(attrs, family),
			       hop->rtnh_flags);
	}
}

static void on_route(const struct nlmsghdr *nlh, void *data)
{
	const struct nlattr *attrs[RTA_MAX + 1], *metrics[RTAX_MAX + 1];
	const struct rtmsg *rtm = mnl_nlmsg_get_payload(nlh);
	struct lookup *lookup = data;
	struct route *route = lookup->route;

	nl_parse(nlh, sizeof(*rtm), attrs, RTA_MAX);
	nl_parse_nested(attrs[RTA_METRICS], metrics, RTAX_MAX);
	route->local = rtm->rtm_type == RTN_LOCAL;
	route->protocol = rtm->rtm_protocol;
	route->len = rtm->rtm_dst_len + (rtm->rtm_family == AF_INET ? 96 : 0);
	route->metric = nl_u32(attrs[RTA_PRIORITY], 0);
	route->mtu = nl_u32(metrics[RTAX_MTU], 0);
	if (rtm->rtm_type != RTN_UNICAST)
		return;
	if (attrs[RTA_MULTIPATH])
		lookup_add_multipath(lookup, attrs[RTA_MULTIPATH], rtm->rtm_family);
	else if (attrs[RTA_OIF])
		lookup_add_hop(lookup, mnl_attr_get_u32(attrs[RTA_OIF]),
			       gateway_of(attrs, rtm->rtm_family), rtm->rtm_flags);
	else if (attrs[RTA_NH_ID])
		*vec_push(&lookup->nexthops) = mnl_attr_get_u32(attrs[RTA_NH_ID]);
}

static void on_nexthop(const struct nlmsghdr *nlh, void *data)
{
	const struct nhmsg *nhm = mnl_nlmsg_get_payload(nlh);
	const struct nlattr *attrs[NHA_MAX + 1];
	struct lookup *lookup = data;

	nl_parse(nlh, sizeof(*nhm), attrs, NHA_MAX);
	if (attrs[NHA_OIF]) {
		lookup_add_hop(lookup, mnl_attr_get_u32(attrs[NHA_OIF]),
			       nl_addr(attrs[NHA_GATEWAY], nhm->nh_family), nhm->nh_flags);
	} else if (attrs[NHA_GROUP] && lookup->nexthops.n == 1) {
		const struct nexthop_grp *members = mnl_attr_get_payload(attrs[NHA_GROUP]);

		for (u32 i = 0; i < mnl_attr_get_payload_len(attrs[NHA_GROUP]) / sizeof(*members);
		     i++)
			*vec_push(&lookup->nexthops) = members[i].id;
	}
}

bool kernel_route(struct kernel *kernel, const struct addr *to, u32 ifindex, struct route *route)
{
	struct rtmsg *rtm = nl_begin(kernel->rtnl, RTM_GETROUTE, 0, sizeof(*rtm));
	struct nlmsghdr *nlh = nl_message(kernel->rtnl);
	struct lookup lookup = { kernel, route };

	*route = (struct route){};
	rtm->rtm_family = addr_family(to);
	rtm->rtm_dst_len = family_len(rtm->rtm_family) * 8;
	/* The table's entry with all its next hops, not the one that a packet would take. */
	rtm->rtm_flags = RTM_F_FIB_MATCH;
	mnl_attr_put(nlh, RTA_DST, family_len(rtm->rtm_family), addr_raw(to));
	if (ifindex)
		mnl_attr_put_u32(nlh, RTA_OIF, ifindex);
	nl_talk(kernel->rtnl, on_route, &lookup);
	for (u32 i = 0; i < lookup.nexthops.n && route->n < ROUTE_MAX_HOPS; i++) {
		nl_begin(kernel->rtnl, RTM_GETNEXTHOP, 0, sizeof(struct nhmsg));
		mnl_attr_put_u32(nlh, NHA_ID, lookup.nexthops.at[i]);
		nl_talk(kernel->rtnl, on_nexthop, &lookup);
	}
	vec_free(&lookup.nexthops);
	return route->local || route->n;
}
