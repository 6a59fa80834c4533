/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Macvlans and ipvlans on an edge are hosts of its LAN, but they lie behind the interface: they do
 * not hear what this node sends there, and this node does not hear them. A program on the edge's
 * egress does for them what the switch does for the other hosts.
 *
 * It also runs inside the clones that mrh_tc sends, so it must leave this CPU's job alone.
 */
#ifndef BPF_TC_STACKED_H
#define BPF_TC_STACKED_H

#include "sharing.h"
#include "tc_packet.h"

/* Sends a clone of the frame to @ifindex, under other @addresses. */
mrh_inline bool send_readdressed(struct __sk_buff *skb, const void *addresses, __u32 ifindex,
				 __u64 flags)
{
	__u8 old[2 * ETH_ALEN];
	bool sent;

	if (bpf_skb_load_bytes(skb, 0, old, sizeof(old)) ||
	    bpf_skb_store_bytes(skb, 0, addresses, sizeof(old), 0))
		return false;
	sent = !bpf_clone_redirect(skb, ifindex, flags);
	bpf_skb_store_bytes(skb, 0, old, sizeof(old), 0);
	return sent;
}

/*
 * Queries must reach the macvlans, and their reports the agent. The source address is nobody's,
 * because a private or passthru macvlan would take a frame with its own for itself alone.
 */
mrh_inline bool reflect_message(struct __sk_buff *skb)
{
	struct eth eth = {};

	eth.source[0] = 0x02;
	return !bpf_skb_load_bytes(skb, 0, eth.dest, ETH_ALEN) &&
	       send_readdressed(skb, &eth, skb->ifindex, BPF_F_INGRESS);
}

/* What starts on this host enters as if from the LAN; what is forwarded goes to the macvlans. */
mrh_inline bool reflect_datagram(struct __sk_buff *skb, const struct bank *bank)
{
	struct bounce_tag tag = { mrh_htonl(BOUNCE_MAGIC), BOUNCE_INPUT, skb->ifindex };
	bool sent;

	if (!skb->ingress_ifindex)
		return send_readdressed(skb, &tag, bank->local, 0);
	tc_mark_seen(skb, bank);
	sent = !bpf_clone_redirect(skb, skb->ifindex, BPF_F_INGRESS);
	skb->cb[0] = 0;
	return sent;
}

mrh_inline void tc_reflect(struct __sk_buff *skb)
{
	bool v4 = skb->protocol == mrh_htons(ETH_P_IP), sent = true;
	const struct port_entry *port;
	const struct bank *bank;
	const struct root *root;
	struct cpu *cpu;
	__u8 dest;
	void *l3;

	if ((!v4 && skb->protocol != mrh_htons(ETH_P_IPV6)) || skb->vlan_present ||
	    bpf_skb_load_bytes(skb, 0, &dest, sizeof(dest)) || !(dest & 1))
		return;
	root = lookup(&mrh1_root, 0);
	if (!root)
		return;
	bank = bank_of(root, *(const volatile __u32 *)&root->active);
	port = port_find(bank, skb->ifindex);
	if (!port || !(port->flags & PORT_STACKED))
		return;
	tc_pull(skb, ETH_HLEN + MRH_MEMBERSHIP_PEEK);
	l3 = tc_at(skb, ETH_HLEN, IPV4_HLEN);
	if (!l3)
		return;
	if (mrh_is_membership_message(l3, ctx_end(skb), v4))
		sent = reflect_message(skb);
	else if (mrh_datagram_is_ours(l3, ctx_end(skb), v4, false))
		sent = reflect_datagram(skb, bank);
	cpu = sent ? NULL : lookup(&mrh1_cpu, 0);
	if (cpu)
		count(cpu, MRH_DROP_TRANSMIT);
}

#endif /* BPF_TC_STACKED_H */
