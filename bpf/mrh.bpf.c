// SPDX-License-Identifier: GPL-2.0
/* The programs. Until an agent fills the maps, they pass everything on. */
#include "tc_receive.h"
#include "tc_stacked.h"
#include "xdp_receive.h"

/* For attaching by hand, and for a kernel whose lockdown forbids the next one. */
SEC("xdp")
int mrh_xdp(struct xdp_md *ctx)
{
	return xdp_receive(ctx, false);
}

/* The agent's. Other loaders skip it, because it cannot share a devmap with the one above. */
SEC("?xdp.frags")
int mrh_xdp_frags(struct xdp_md *ctx)
{
	return xdp_receive(ctx, true);
}

SEC("xdp/devmap")
int mrh_devmap(struct xdp_md *ctx)
{
	return xdp_transmit(ctx);
}

SEC("tc")
int mrh_tc(struct __sk_buff *skb)
{
	return tc_receive(skb);
}

/* tcx has no verdict for a packet that was used up, and would let that go on to the stack. */
SEC("?tc")
int mrh_tcx(struct __sk_buff *skb)
{
	int verdict = tc_receive(skb);

	return verdict == TC_ACT_STOLEN ? TC_ACT_SHOT : verdict;
}

/* Stands in for mrh_tcx while the agent moves that. */
SEC("tc")
int mrh_tc_cover(struct __sk_buff *skb)
{
	bpf_tail_call(skb, &mrh1_cover, 0);
	return TC_ACT_UNSPEC;
}

/* On the egress of an edge that has macvlans or ipvlans. */
SEC("tc")
int mrh_tc_stacked(struct __sk_buff *skb)
{
	tc_reflect(skb);
	return TC_ACT_UNSPEC;
}

/* On the egress of mrh0's peer, where the agent can inject a datagram of any size. */
SEC("tc")
int mrh_inject(struct __sk_buff *skb)
{
	return bpf_redirect(skb->ifindex, BPF_F_INGRESS);
}

/* The sections that `ip` and `tc` load when they are told none. */
SEC("prog")
int mrh_xdp_default(struct xdp_md *ctx)
{
	return xdp_receive(ctx, false);
}

SEC("classifier")
int mrh_tc_default(struct __sk_buff *skb)
{
	return tc_receive(skb);
}

char LICENSE[] SEC("license") = "GPL";
