// SPDX-License-Identifier: GPL-2.0
/* Route lookups. The kernel is asked wherever it can be, since it may hold a million routes. */
#include <linux/nexthop.h>
#include <linux/rtnetlink.h>

#include "routes/mirror.h"
#include "routes/neighbor.h"

struct lookup {
	struct kernel *kernel;
	struct route *route;
	const struct addr *to;
	u32 ifindex;
	VEC(u32) nexthops; /* objects that are yet to be spelled out */
	u32 suspect_table; /* of an answer that may be another route's */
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

static bool is_host_route(const struct rtmsg *rtm, const struct nlattr **attrs,
			  const struct addr *to)
{
	struct addr dst = nl_addr(attrs[RTA_DST], AF_INET6);

	return rtm->rtm_dst_len == 128 && addr_equal(&dst, to);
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
	if (rtm->rtm_family == AF_INET6 && attrs[RTA_NH_ID] &&
	    !is_host_route(rtm, attrs, lookup->to))
		lookup->suspect_table = nl_u32(attrs[RTA_TABLE], rtm->rtm_table);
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

static void lookup_spell_out(struct lookup *lookup)
{
	struct nl *rtnl = lookup->kernel->rtnl;

	for (u32 i = 0; i < lookup->nexthops.n && lookup->route->n < ROUTE_MAX_HOPS; i++) {
		nl_begin(rtnl, RTM_GETNEXTHOP, 0, sizeof(struct nhmsg));
		mnl_attr_put_u32(nl_message(rtnl), NHA_ID, lookup->nexthops.at[i]);
		nl_talk(rtnl, on_nexthop, lookup);
	}
}

static bool take_if_usable(const struct mirror_route *candidate, void *data)
{
	const struct lookup *asked = data;
	struct route route = { .protocol = candidate->protocol,
			       .len = candidate->len,
			       .metric = candidate->metric,
			       .mtu = candidate->mtu };
	struct lookup lookup = { asked->kernel, &route };
	bool usable = false;

	*vec_push(&lookup.nexthops) = candidate->nexthop;
	lookup_spell_out(&lookup);
	vec_free(&lookup.nexthops);
	for (u32 i = 0; i < route.n; i++)
		usable |= !asked->ifindex || route.hops[i].ifindex == asked->ifindex;
	if (usable)
		*asked->route = route;
	return usable;
}

/* The table is the other route's too, and so only the likeliest. */
static bool lookup_correct(struct lookup *lookup)
{
	const u32 tables[] = { lookup->suspect_table, RT_TABLE_MAIN };
	bool silence = lookup->nexthops.n;

	for (size_t i = 0; i < ARRAY_SIZE(tables); i++)
		if (mirror_search(lookup->kernel, tables[i], lookup->to, silence, take_if_usable,
				  lookup))
			return true;
	return false;
}

bool kernel_route(struct kernel *kernel, const struct addr *to, u32 ifindex, struct route *route)
{
	struct rtmsg *rtm = nl_begin(kernel->rtnl, RTM_GETROUTE, 0, sizeof(*rtm));
	struct nlmsghdr *nlh = nl_message(kernel->rtnl);
	struct lookup lookup = { kernel, route, to, ifindex };

	*route = (struct route){};
	rtm->rtm_family = addr_family(to);
	rtm->rtm_dst_len = family_len(rtm->rtm_family) * 8;
	/* The table's entry with all its next hops, not the one that a packet would take. */
	rtm->rtm_flags = RTM_F_FIB_MATCH;
	mnl_attr_put(nlh, RTA_DST, family_len(rtm->rtm_family), addr_raw(to));
	if (ifindex)
		mnl_attr_put_u32(nlh, RTA_OIF, ifindex);
	nl_talk(kernel->rtnl, on_route, &lookup);
	if (!lookup.suspect_table || !lookup_correct(&lookup))
		lookup_spell_out(&lookup);
	vec_free(&lookup.nexthops);
	return route->local || route->n;
}
