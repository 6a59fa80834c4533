/* SPDX-License-Identifier: GPL-2.0 */
/* The native framing: the MRH packet is the IPv6 packet on the link. See framing.h. */
#ifndef BPF_FRAMING_NATIVE_H
#define BPF_FRAMING_NATIVE_H

#include "maps.h"

mrh_inline bool native_xdp_unframe(struct xdp_md *ctx, const struct port_entry *port)
{
	const struct eth *eth = ctx_data(ctx);

	return (void *)eth + ETH_HLEN <= ctx_end(ctx) && eth->proto == mrh_htons(ETH_P_IPV6) &&
	       *(const __u32 *)eth->dest == *(const __u32 *)port->mac &&
	       eth->halves[2] == *(const __u16 *)&port->mac[4];
}

/* The kernel has looked at the link's header already. */
mrh_inline bool native_tc_unframe(struct __sk_buff *skb, const struct port_entry *port)
{
	return skb->protocol == mrh_htons(ETH_P_IPV6);
}

mrh_inline bool native_xdp_frame(struct xdp_md *ctx, void *frame, const struct row *row)
{
	eth_copy(frame, row->link_header);
	return true;
}

/*
 * A copy for a neighbor whose address is unknown must go through the kernel's neighbor code. Only a
 * verdict can ask for that, and a packet has but one, so such a copy takes a turn through mrh0.
 */
mrh_inline __u32 native_tc_frame(struct __sk_buff *skb, void *frame, const struct row *row,
				 const struct bank *bank)
{
	eth_copy(frame, row->link_header);
	if (likely(!row->unresolved))
		return row->ifindex;
	bounce_write(frame, BOUNCE_NEIGH, row->ifindex);
	return bank->local;
}

#endif /* BPF_FRAMING_NATIVE_H */
