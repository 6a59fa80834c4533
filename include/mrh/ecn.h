/* SPDX-License-Identifier: GPL-2.0 */
/* Congestion marks at the egress: what routers wrote into the outer header (RFC 6040). */
#ifndef MRH_ECN_H
#define MRH_ECN_H

#include "wrap.h"

#define MRH_ECN_NOT_ECT 0
#define MRH_ECN_ECT_1 1
#define MRH_ECN_CE 3
#define MRH_ECN_MASK 3

mrh_inline __u8 mrh_ecn_of(const struct ipv6hdr *ip6)
{
	return ip6->flow_lbl[0] >> 4 & MRH_ECN_MASK;
}

mrh_inline void mrh_ecn_set(struct ipv6hdr *ip6, __u8 ecn)
{
	ip6->flow_lbl[0] = (ip6->flow_lbl[0] & ~(MRH_ECN_MASK << 4)) | ecn << 4;
}

/* RFC 1624 equation 3 gives the new checksum. */
mrh_inline void mrh_ecn_set_v4(struct iphdr *ip, __u8 ecn)
{
	__u16 *words = (__u16 *)ip, *check = (__u16 *)&ip->check;
	__u32 sum = (__u16) ~*check + (__u16)~words[0];

	ip->tos = (ip->tos & ~MRH_ECN_MASK) | ecn;
	*check = ~mrh_csum_fold(sum + words[0]);
}

/* Only CE and ECT(1) can tell the datagram @d something that it does not say already. */
mrh_inline bool mrh_ecn_is_news(const struct ipv6hdr *outer, const struct mrh_datagram *d)
{
	return mrh_ecn_of(outer) & MRH_ECN_ECT_1 && mrh_ecn_of(outer) != (d->tclass & MRH_ECN_MASK);
}

/*
 * RFC 6040 4.2, for the encapsulated datagram @d behind @mrh, where mrh_ecn_is_news(). A sender
 * that does not use ECN understands only loss, so a mark for it becomes a drop.
 */
mrh_inline enum mrh_counter mrh_ecn_unwrap(const struct ipv6hdr *outer, const struct mrh_hdr *mrh,
					   const void *end, const struct mrh_datagram *d)
{
	void *inner = mrh_at(mrh, mrh_len(mrh), sizeof(struct iphdr), end);
	__u8 ecn = mrh_ecn_of(outer), own = d->tclass & MRH_ECN_MASK;

	if (own == MRH_ECN_NOT_ECT)
		return ecn == MRH_ECN_CE ? MRH_DROP_ECN : MRH_OK;
	if (own == MRH_ECN_CE || !inner)
		return MRH_OK;
	if (d->v4)
		mrh_ecn_set_v4(inner, ecn);
	else
		mrh_ecn_set(inner, ecn);
	return MRH_OK;
}

#endif /* MRH_ECN_H */
