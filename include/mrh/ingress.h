/* SPDX-License-Identifier: GPL-2.0 */
/* Which packets from an edge or from mrh0 every engine takes. */
#ifndef MRH_INGRESS_H
#define MRH_INGRESS_H

#include "datagram.h"

/* Whether the packet at @l3 is one to forward, and not the link's or the node's own business. */
mrh_inline bool mrh_datagram_is_ours(const void *l3, const void *end, bool v4, bool local)
{
	const struct ipv6hdr *ip6;
	const struct addr *to;

	if (v4) {
		const struct iphdr *ip = mrh_at(l3, 0, sizeof(*ip), end);
		__u32 group = ip ? mrh_ntohl(ip->daddr) : 0;

		return group >> 28 == 0xe && group >> 8 != 0xe00000 && ip->protocol != IPPROTO_IGMP;
	}
	ip6 = mrh_at(l3, 0, sizeof(*ip6), end);
	if (!ip6)
		return false;
	to = (const struct addr *)&ip6->daddr;
	if (to->bytes[0] != 0xff)
		return local;
	/* MLDv1 reports and queries go to the group, with a Router Alert and a hop limit of 1. */
	if (ip6->nexthdr == IPPROTO_HOPOPTS && ip6->hop_limit == 1 &&
	    !addr_is_routable((const struct addr *)&ip6->saddr))
		return false;
	return (to->bytes[1] & 0xf) > 2;
}

mrh_inline enum mrh_counter mrh_datagram_check(const struct mrh_datagram *d)
{
	if (!addr_is_routable(&d->key.source))
		return MRH_DROP_BAD_SOURCE;
	return d->ttl <= 1 ? MRH_DROP_TTL_1 : MRH_OK;
}

#endif /* MRH_INGRESS_H */
