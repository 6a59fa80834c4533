// SPDX-License-Identifier: GPL-2.0
/* The programs. Until an agent fills the maps, they pass everything on. */
#include "tc_receive.h"
#include "xdp_receive.h"

SEC("xdp")
int mrh_xdp(struct xdp_md *ctx)
{
	return xdp_receive(ctx);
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
	return xdp_receive(ctx);
}

SEC("classifier")
int mrh_tc_default(struct __sk_buff *skb)
{
	return tc_receive(skb);
}

char LICENSE[] SEC("license") = "GPL";
