// SPDX-License-Identifier: GPL-2.0
/*
 * The hook on core and edge interfaces, and the segment endpoint.
 *
 * The kernel's own handler owns IPPROTO_ROUTING, so packets are taken at netfilter's ingress hook.
 * That runs just after XDP and tc: what a BPF engine took never gets here.
 */
#include <linux/etherdevice.h>
#include <linux/if_vlan.h>
#include <linux/netfilter.h>
#include <linux/rtnetlink.h>

#include "framing.h"

struct mrh_hook {
	struct nf_hook_ops ops, egress;
	bool allmulti, stacked;
	struct rcu_head rcu;
};

static enum mrh_counter mrh_endpoint_check(const struct mrh_tables *t, struct sk_buff *skb,
					   u32 offset)
{
	const struct mrh_hdr *mrh = mrh_hdr(skb, offset);
	const struct ipv6hdr *ip6 = ipv6_hdr(skb);
	s32 len = sizeof(*ip6) + ntohs(ip6->payload_len);
	enum mrh_counter why;

	if (unlikely(!offset))
		return MRH_DROP_NO_MEMORY;
	if (unlikely(len > skb->len || offset + sizeof(*mrh) > skb->len))
		return MRH_DROP_TRUNCATED;
	why = mrh_check(ip6, mrh, len - (s32)offset, &t->params);
	if (unlikely(why))
		return why;
	if (mrh->tlv_offset * 4 != mrh_len(mrh) && !mrh_tlvs_fit(mrh, skb_tail_pointer(skb)))
		return MRH_DROP_BAD_TLV;
	return mrh_claim(skb, len) ? MRH_DROP_NO_MEMORY : MRH_OK;
}

static void mrh_endpoint(const struct mrh_tables *t, struct sk_buff *skb, struct mrh_place place)
{
	enum mrh_counter why = mrh_endpoint_check(t, skb, place.offset);

	mrh_count(t, MRH_RX_CORE);
	if (likely(!why)) {
		skb_set_transport_header(skb, sizeof(struct ipv6hdr));
		mrh_transit(t, skb, place);
		return;
	}
	if (why == MRH_DROP_X_FLAG) {
		const struct mrh_event event = { MRH_EVENT_PARAMETER_PROBLEM, MRH_INPUT_CORE,
						 place.offset + offsetof(struct mrh_hdr, type) };

		mrh_event_error(t, &event, skb);
	}
	mrh_drop(t, skb, why);
}

/* Finishing an offload may have changed any byte, so the header is sought anew. */
static void mrh_endpoint_finish(const struct mrh_tables *t, struct sk_buff *skb)
{
	struct mrh_place place;

	if (mrh_finish_checksum(skb) || !pskb_may_pull(skb, sizeof(struct ipv6hdr)) ||
	    !mrh_locate(t, skb, MRH_ENDPOINT, &place))
		mrh_drop(t, skb, MRH_DROP_BAD_DATAGRAM);
	else
		mrh_endpoint(t, skb, place);
}

/* True if it took the packet. */
static bool mrh_from_core(const struct mrh_tables *t, struct sk_buff *skb)
{
	struct sk_buff *seg, *next;
	struct mrh_place place;

	if (!mrh_unframe(t, skb) ||
	    !addr_equal((const struct addr *)&ipv6_hdr(skb)->daddr, &t->params.sid) ||
	    !mrh_locate(t, skb, MRH_ENDPOINT, &place))
		return false;
	if (unlikely(skb_is_gso(skb))) {
		skb_list_walk_safe(mrh_segment(t, skb), seg, next) {
			skb_mark_not_on_list(seg);
			mrh_endpoint_finish(t, seg);
		}
		consume_skb(skb);
	} else if (unlikely(skb->ip_summed == CHECKSUM_PARTIAL)) {
		mrh_endpoint_finish(t, skb);
	} else {
		mrh_endpoint(t, skb, place);
	}
	return true;
}

static bool mrh_has_header(const struct mrh_tables *t, struct sk_buff *skb)
{
	return skb->protocol == htons(ETH_P_IPV6) && pskb_may_pull(skb, sizeof(struct ipv6hdr)) &&
	       mrh_guard(t, skb);
}

/*
 * The stack strips any number of priority tags after this hook has run, and would then forward an
 * MRH that hides behind them from an edge into the domain.
 */
static bool mrh_is_hidden_by_tags(const struct mrh_tables *t, struct sk_buff *skb)
{
	struct sk_buff *inner = skb_clone(skb, GFP_ATOMIC);
	bool hidden;

	if (!inner)
		return true;
	while (eth_type_vlan(inner->protocol) && pskb_may_pull(inner, VLAN_HLEN)) {
		const struct vlan_hdr *tag = (const struct vlan_hdr *)inner->data;

		if (ntohs(tag->h_vlan_TCI) & VLAN_VID_MASK)
			break;
		inner->protocol = tag->h_vlan_encapsulated_proto;
		__skb_pull(inner, VLAN_HLEN);
	}
	skb_reset_network_header(inner);
	hidden = mrh_has_header(t, inner);
	consume_skb(inner);
	return hidden;
}

static bool mrh_receive(const struct mrh_tables *t, struct sk_buff *skb)
{
	const struct mrh_port_info *port = &mrh_port(t, skb->dev->ifindex)->info;

	if (likely(!(port->flags & MRH_PORT_EDGE)))
		return port->flags & MRH_PORT_CORE && mrh_from_core(t, skb);
	/* mrh_stacked_hook() has turned this one round, for the macvlans. */
	if (unlikely(port->flags & MRH_PORT_STACKED) && skb->pkt_type == PACKET_MULTICAST &&
	    ether_addr_equal(eth_hdr(skb)->h_source, skb->dev->dev_addr))
		return false;
	if (unlikely(port->flags & MRH_PORT_CORE) && mrh_has_header(t, skb)) {
		if (mrh_sid_is_known(t, &ipv6_hdr(skb)->saddr))
			return mrh_from_core(t, skb);
		mrh_drop(t, skb, MRH_DROP_STRANGER);
		return true;
	}
	if (unlikely(eth_type_vlan(skb->protocol)) && mrh_is_hidden_by_tags(t, skb)) {
		mrh_drop(t, skb, MRH_DROP_NOT_CORE);
		return true;
	}
	return mrh_ingress(t, skb, port->ifindex);
}

/* Even pulling a header needs an skb of our own. */
static bool mrh_receive_shared(const struct mrh_tables *t, struct sk_buff *skb)
{
	struct sk_buff *own = skb_clone(skb, GFP_ATOMIC);
	bool taken = true;

	if (own)
		taken = mrh_receive(t, own);
	else
		mrh_count(t, MRH_DROP_NO_MEMORY);
	consume_skb(taken ? skb : own);
	return taken;
}

static unsigned int mrh_hook(void *priv, struct sk_buff *skb, const struct nf_hook_state *state)
{
	const struct mrh_net *mn = priv;
	const struct mrh_tables *t = rcu_dereference(mn->tables);

	/* A tagged frame is its VLAN device's, where this runs again if that is a port. */
	if (!t || skb->pkt_type == PACKET_OTHERHOST ||
	    (skb_vlan_tag_present(skb) && skb_vlan_tag_get_id(skb)))
		return NF_ACCEPT;
	if (unlikely(skb_shared(skb)))
		return mrh_receive_shared(t, skb) ? NF_STOLEN : NF_ACCEPT;
	return mrh_receive(t, skb) ? NF_STOLEN : NF_ACCEPT;
}

static bool mrh_port_needs_hook(const struct mrh_port *port)
{
	return port->dev && !(port->info.flags & MRH_PORT_LOCAL);
}

static int mrh_hook_add(struct mrh_net *mn, struct net_device *dev)
{
	struct mrh_hook *hook;
	int err;

	if (xa_load(&mn->hooks, dev->ifindex))
		return 0;
	hook = kzalloc(sizeof(*hook), GFP_KERNEL_ACCOUNT);
	if (!hook)
		return -ENOMEM;
	/* Last, so that the operator's ingress chains filter first. */
	hook->ops = (struct nf_hook_ops){ .hook = mrh_hook,
					  .dev = dev,
					  .priv = mn,
					  .pf = NFPROTO_NETDEV,
					  .hooknum = NF_NETDEV_INGRESS,
					  .priority = INT_MAX };
	err = xa_insert(&mn->hooks, dev->ifindex, hook, GFP_KERNEL_ACCOUNT);
	err = err ?: nf_register_net_hook(mn->net, &hook->ops);
	if (err) {
		xa_erase(&mn->hooks, dev->ifindex);
		kfree(hook);
	}
	return err;
}

int mrh_hooks_add(struct mrh_net *mn, const struct mrh_tables *t)
{
	int err = 0;

	ASSERT_RTNL();
	for (u32 slot = 0; slot < t->port_slots && !err; slot++) {
		if (mrh_port_needs_hook(&t->ports[slot]))
			err = mrh_hook_add(mn, t->ports[slot].dev);
	}
	return err;
}

static void mrh_hook_set_stacked(struct mrh_net *mn, struct mrh_hook *hook, bool stacked)
{
	if (stacked == hook->stacked)
		return;
	if (!stacked) {
		nf_unregister_net_hook(mn->net, &hook->egress);
		hook->stacked = false;
		return;
	}
	hook->egress = hook->ops;
	hook->egress.hook = mrh_stacked_hook;
	hook->egress.hooknum = NF_NETDEV_EGRESS;
	hook->stacked = !nf_register_net_hook(mn->net, &hook->egress);
}

/* Removes the hooks that @t does not need, with NULL all, and has its edges hear every group. */
void mrh_hooks_sync(struct mrh_net *mn, const struct mrh_tables *t)
{
	struct mrh_hook *hook;
	unsigned long ifindex;

	ASSERT_RTNL();
	xa_for_each(&mn->hooks, ifindex, hook) {
		const struct mrh_port *port = t ? mrh_port(t, ifindex) : NULL;
		bool needed = port && mrh_port_needs_hook(port);
		bool edge = needed && port->info.flags & MRH_PORT_EDGE;

		if (edge != hook->allmulti && !dev_set_allmulti(hook->ops.dev, edge ? 1 : -1))
			hook->allmulti = edge;
		mrh_hook_set_stacked(mn, hook, edge && port->info.flags & MRH_PORT_STACKED);
		if (needed)
			continue;
		nf_unregister_net_hook(mn->net, &hook->ops);
		xa_erase(&mn->hooks, ifindex);
		kfree_rcu(hook, rcu);
	}
}
