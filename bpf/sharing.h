/* SPDX-License-Identifier: GPL-2.0 */
/* Which packets the programs leave alone, on an interface that they share with others. */
#ifndef BPF_SHARING_H
#define BPF_SHARING_H

#include "maps.h"

#define SEEN_MAGIC 0x6d726800
#define TCI_VLAN_ID 0xfff

/* A prog array of one, which holds mrh_tcx while the agent moves that to the front of a tcx hook.
 */
DEFINE_MAP(mrh1_cover, PROG_ARRAY, __u32, __u32, 1, 0);

/*
 * An agent of version 0.1.0 takes over the maps without finding the programs on tcx or in a
 * dispatcher. Those must then stand down, since that agent neither expects them nor removes them.
 */
mrh_inline bool port_is_served(const struct root *root, const struct port_entry *port)
{
	return likely(port->flags & PORT_HOOKED) || !root->hooked;
}

/*
 * While the agent moves a tc program, an interface has two, so that no packet slips by. A packet
 * that the first has passed on bears this mark, or the second would forward it again. The mark
 * names the node too, since a veth carries it into the next namespace.
 */
mrh_inline void tc_mark_seen(struct __sk_buff *skb, const struct bank *bank)
{
	skb->cb[0] = SEEN_MAGIC ^ bank->params.id;
	skb->cb[1] = skb->ifindex;
}

mrh_inline bool tc_was_seen(const struct __sk_buff *skb, const struct bank *bank)
{
	return skb->cb[0] == (SEEN_MAGIC ^ bank->params.id) && skb->cb[1] == skb->ifindex;
}

/*
 * A veth keeps the VLAN tag in the skb, and follows the context with a pointer to that. The
 * kernel's own bpf_xdp_metadata_rx_vlan_tag() reads the same, but is barred to programs that use a
 * devmap. A frame that comes from XDP has no skb, and any tag in its bytes.
 */
mrh_inline bool veth_frame_is_tagged(struct xdp_md *ctx, const struct port_hooks *hooks)
{
	const __u8 *skb;
	__u16 tci;

	if (bpf_probe_read_kernel(&skb, sizeof(skb), (__u8 *)ctx + hooks->skb_at))
		return true;
	return skb &&
	       (bpf_probe_read_kernel(&tci, sizeof(tci), skb + hooks->tag_at) || tci & TCI_VLAN_ID);
}

/* The host's own unicast goes on unchanged in any case, so its tag is not worth reading. */
mrh_inline bool xdp_may_want(const struct eth *eth, const void *end)
{
	const struct ipv6hdr *ip6 = mrh_at(eth, ETH_HLEN, sizeof(*ip6), end);

	return eth->dest[0] & 1 ||
	       (ip6 && eth->proto == mrh_htons(ETH_P_IPV6) && ip6->nexthdr == IPPROTO_ROUTING);
}

/* Whether a port's hooks keep the frame from XDP. Out of line, it costs other ports nothing. */
stage int xdp_must_leave(struct xdp_md *ctx, const struct port_entry *port)
{
	const struct eth *eth = mrh_at(ctx_data(ctx), 0, sizeof(*eth), ctx_end(ctx));
	const struct root *root = lookup(&mrh1_root, 0);

	return !eth || !root || !port || !port_is_served(root, port) ||
	       port->hooks.xdp_leaves == LEAVES_ALL ||
	       (port->hooks.xdp_leaves == LEAVES_MULTICAST && eth->dest[0] & 1);
}

/* The same, for a program that can see a veth's tags. */
stage int xdp_must_leave_tagged(struct xdp_md *ctx, const struct port_entry *port)
{
	const struct eth *eth = mrh_at(ctx_data(ctx), 0, sizeof(*eth), ctx_end(ctx));

	if (!eth || !port ||
	    ((port->hooks.xdp_leaves || !(port->flags & PORT_HOOKED)) && xdp_must_leave(ctx, port)))
		return true;
	return port->hooks.skb_at &&
	       (!xdp_may_want(eth, ctx_end(ctx)) || veth_frame_is_tagged(ctx, &port->hooks));
}

/* Whether XDP may take a frame, or tc must. */
mrh_inline bool xdp_may_take(struct xdp_md *ctx, const struct port_entry *port, bool reads_kernel)
{
	if (likely((port->flags & (PORT_HOOKED | PORT_WARY)) == PORT_HOOKED))
		return true;
	return !(reads_kernel ? xdp_must_leave_tagged(ctx, port) : xdp_must_leave(ctx, port));
}

#endif /* BPF_SHARING_H */
