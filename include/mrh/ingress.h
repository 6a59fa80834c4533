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

#define MRH_MEMBERSHIP_PEEK 64 /* the bytes that the next function may need */

/* Whether the packet is a query, a report or a leave of IGMP or MLD. */
mrh_inline bool mrh_is_membership_message(const void *l3, const void *end, bool v4)
{
	const struct ipv6hdr *ip6 = mrh_at(l3, 0, sizeof(*ip6), end);
	const struct iphdr *ip = mrh_at(l3, 0, sizeof(*ip), end);
	const __u8 *at;

	if (v4) {
		at = ip && ip->protocol == IPPROTO_IGMP ? mrh_at(l3, ip->ihl * 4, 1, end) : NULL;
		return at &&
		       (*at == 0x11 || *at == 0x12 || *at == 0x16 || *at == 0x17 || *at == 0x22);
	}
	/* MLD follows a Router Alert, which takes 8 bytes. */
	at = ip6 && ip6->nexthdr == IPPROTO_HOPOPTS ? mrh_at(l3, sizeof(*ip6), 9, end) : NULL;
	return at && at[0] == IPPROTO_ICMPV6 && !at[1] &&
	       ((at[8] >= 130 && at[8] <= 132) || at[8] == 143);
}

mrh_inline enum mrh_counter mrh_datagram_check(const struct mrh_datagram *d)
{
	if (!addr_is_routable(&d->key.source))
		return MRH_DROP_BAD_SOURCE;
	return d->ttl <= 1 ? MRH_DROP_TTL_1 : MRH_OK;
}

#endif /* MRH_INGRESS_H */
