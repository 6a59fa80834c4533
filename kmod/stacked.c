// SPDX-License-Identifier: GPL-2.0
/*
 * Macvlans and ipvlans on an edge are hosts of its LAN, but they lie behind the interface. This
 * hook on the edge's egress lets them hear what the node sends there, and the node hear them.
 */
#include <linux/etherdevice.h>
#include <linux/if_vlan.h>

#include "mrh.h"

#include <mrh/ingress.h>

/* Has a copy of the frame arrive on its own interface, from the address @source. */
static bool mrh_turn_round(struct sk_buff *skb, const u8 *source)
{
	struct sk_buff *copy = pskb_copy(skb, GFP_ATOMIC);

	if (!copy)
		return false;
	ether_addr_copy(((struct ethhdr *)copy->data)->h_source, source);
	return dev_forward_skb(skb->dev, copy) == NET_RX_SUCCESS;
}

static bool mrh_enter_as_from_lan(const struct mrh_tables *t, struct sk_buff *skb)
{
	struct sk_buff *clone = skb_clone(skb, GFP_ATOMIC);

	if (!clone)
		return false;
	skb_dst_drop(clone);
	__skb_pull(clone, ETH_HLEN);
	skb_reset_network_header(clone);
	if (!mrh_ingress(t, clone, skb->dev->ifindex))
		consume_skb(clone);
	return true;
}

static bool mrh_reflect(const struct mrh_tables *t, struct sk_buff *skb, bool v4)
{
	/* A private or passthru macvlan would take a frame with its own address for itself alone.
	 */
	static const u8 nobody[ETH_ALEN] __aligned(2) = { 0x02 };
	u8 start[MRH_MEMBERSHIP_PEEK] __aligned(8) = {};
	u32 len = min_t(u32, skb->len - ETH_HLEN, sizeof(start));

	if (skb_copy_bits(skb, ETH_HLEN, start, len))
		return true;
	if (mrh_is_membership_message(start, start + len, v4))
		return mrh_turn_round(skb, nobody);
	if (!mrh_datagram_is_ours(start, start + len, v4, false))
		return true;
	return skb->skb_iif ? mrh_turn_round(skb, skb->dev->dev_addr) :
			      mrh_enter_as_from_lan(t, skb);
}

unsigned int mrh_stacked_hook(void *priv, struct sk_buff *skb, const struct nf_hook_state *state)
{
	const struct mrh_net *mn = priv;
	const struct mrh_tables *t = rcu_dereference(mn->tables);
	bool v4 = skb->protocol == htons(ETH_P_IP);

	if (!t || !(mrh_port(t, skb->dev->ifindex)->info.flags & MRH_PORT_STACKED) ||
	    (!v4 && skb->protocol != htons(ETH_P_IPV6)) || skb_vlan_tag_present(skb) ||
	    skb_headlen(skb) < ETH_HLEN || !is_multicast_ether_addr(skb->data))
		return NF_ACCEPT;
	if (!mrh_reflect(t, skb, v4))
		mrh_count(t, MRH_DROP_TRANSMIT);
	return NF_ACCEPT;
}
