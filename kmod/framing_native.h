/* SPDX-License-Identifier: GPL-2.0 */
/* The native framing: the MRH packet is the IPv6 packet, and takes the kernel's route to the SID.
 */
#ifndef KMOD_FRAMING_NATIVE_H
#define KMOD_FRAMING_NATIVE_H

#include <net/ip6_route.h>

#include "mrh.h"

/* How many evenly spread hashes are tried to find one next hop of a multipath route. */
#define MRH_ROUTE_PROBES 32

static inline bool mrh_native_unframe(const struct mrh_tables *t, struct sk_buff *skb)
{
	return skb->protocol == htons(ETH_P_IPV6) && pskb_may_pull(skb, sizeof(struct ipv6hdr));
}

static inline bool mrh_route_is_for(const struct dst_entry *dst, const struct mrh_hop *hop)
{
	const struct rt6_info *rt = container_of(dst, struct rt6_info, dst);

	return dst->dev->ifindex == hop->ifindex &&
	       ipv6_addr_equal(rt6_nexthop(rt, &hop->sid), &hop->gateway);
}

/*
 * Of a multipath route, takes the next hop that the tables name. If the route has no such one any
 * more, any will do: copies then follow the unicast routes while no agent runs.
 */
static inline struct dst_entry *mrh_route_lookup(struct net *net, const struct mrh_hop *hop)
{
	struct dst_entry *dst;

	for (u32 probe = 1;; probe++) {
		struct flowi6 fl6 = {
			.daddr = hop->sid,
			.flowi6_proto = IPPROTO_ROUTING,
			.mp_hash = probe * (S32_MAX / MRH_ROUTE_PROBES),
		};

		dst = ip6_route_output(net, NULL, &fl6);
		if (dst->error || probe == MRH_ROUTE_PROBES || mrh_route_is_for(dst, hop))
			return dst;
		dst_release(dst);
	}
}

static inline struct dst_entry *mrh_native_route(const struct mrh_tables *t, struct mrh_hop *hop)
{
	struct dst_entry *dst = dst_cache_get(&hop->route);

	if (likely(dst))
		return dst;
	dst = mrh_route_lookup(t->engine->mn->net, hop);
	if (dst->error || !(mrh_port(t, dst->dev->ifindex)->info.flags & MRH_PORT_CORE)) {
		dst_release(dst);
		return NULL;
	}
	dst_cache_set_ip6(&hop->route, dst, &t->params.sid.in6);
	return dst;
}

static inline bool mrh_native_send(const struct mrh_tables *t, struct sk_buff *skb,
				   const struct mrh_hop *hop, struct dst_entry *dst)
{
	skb_dst_set(skb, dst);
	return mrh_was_sent(dst_output(t->engine->mn->net, NULL, skb));
}

#endif /* KMOD_FRAMING_NATIVE_H */
