// SPDX-License-Identifier: GPL-2.0
/* Somebody else's programs. Each counts what it sees, and lets it through to the stack. */
#include <linux/bpf.h>
#include <linux/pkt_cls.h>
#include <bpf/bpf_helpers.h>

struct {
	__uint(type, BPF_MAP_TYPE_ARRAY);
	__type(key, __u32);
	__type(value, __u64);
	__uint(max_entries, 1);
} seen SEC(".maps");

static __always_inline int count(int verdict)
{
	__u64 *packets = bpf_map_lookup_elem(&seen, &(__u32){ 0 });

	if (packets)
		__sync_fetch_and_add(packets, 1);
	return verdict;
}

SEC("xdp.frags")
int other_xdp(struct xdp_md *ctx)
{
	return count(XDP_PASS);
}

/* This verdict ends the chain, on tcx as among filters. */
SEC("tc")
int other_tc(struct __sk_buff *skb)
{
	return count(TC_ACT_OK);
}

char LICENSE[] SEC("license") = "GPL";
