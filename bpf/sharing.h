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
 * The port that a program serves, or NULL. An agent of version 0.1.0 takes over the maps without
 * finding the programs on tcx or in a dispatcher. Those must then stand down, since that agent
 * neither expects them nor removes them.
 */
mrh_inline const struct port_entry *port_served(__u32 ifindex, const struct bank **bank)
{
	const struct root *root = lookup(&mrh1_root, 0);
	const struct port_entry *port;

	if (!root)
		return NULL;
	*bank = bank_of(root, *(const volatile __u32 *)&root->active);
	port = port_find(*bank, ifindex);
	return port && (port->flags & PORT_HOOKED || !root->hooked) ? port : NULL;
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

/* Whether a frame is for XDP, or must go to tc. Only with @reads_kernel can it see a veth's tags.
 */
mrh_inline bool xdp_may_take(struct xdp_md *ctx, bool reads_kernel)
{
	const struct port_entry *port;
	const struct bank *bank;
	const __u8 *dest;

	port = port_served(ctx->ingress_ifindex, &bank);
	if (!port || port->hooks.xdp_leaves == LEAVES_ALL)
		return false;
	if (port->hooks.xdp_leaves == LEAVES_MULTICAST) {
		dest = mrh_at(ctx_data(ctx), 0, 1, ctx_end(ctx));
		if (!dest || *dest & 1)
			return false;
	}
	return !reads_kernel || !port->hooks.skb_at || !veth_frame_is_tagged(ctx, &port->hooks);
}

#endif /* BPF_SHARING_H */
