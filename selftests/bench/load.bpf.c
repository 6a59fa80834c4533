// SPDX-License-Identifier: GPL-2.0
/* The generator, the sinks, and two routers that do nothing but copy. */
#include <linux/bpf.h>
#include <linux/pkt_cls.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include "load.h"

struct devmap {
	__uint(type, BPF_MAP_TYPE_DEVMAP);
	__uint(key_size, sizeof(__u32));
	__uint(value_size, sizeof(struct bpf_devmap_val));
	__uint(max_entries, LOAD_MAX_BURST);
};

struct devmap to_router SEC(".maps");
struct devmap to_null SEC(".maps");
struct devmap bare_ports SEC(".maps");

struct load_lane lanes[LOAD_LANES];
struct load_vary vary;
__u32 target;
__u32 length; /* of the frames that count */

const volatile __u32 clone_count;
const volatile __u32 clone_ports[LOAD_MAX_COPIES];

static __always_inline struct load_lane *this_lane(void)
{
	return &lanes[bpf_get_smp_processor_id() % LOAD_LANES];
}

SEC("xdp")
int load_amplify(struct xdp_md *ctx)
{
	if (target == LOAD_NULL)
		return bpf_redirect_map(&to_null, 0, BPF_F_BROADCAST);
	return bpf_redirect_map(&to_router, 0, BPF_F_BROADCAST);
}

static __always_inline __u32 count_bits(__u32 word)
{
	word -= word >> 1 & 0x55555555;
	word = (word & 0x33333333) + (word >> 2 & 0x33333333);
	return ((word + (word >> 4)) & 0x0f0f0f0f) * 0x01010101 >> 24;
}

SEC("xdp/devmap")
int load_vary(struct xdp_md *ctx)
{
	void *data = (void *)(long)ctx->data, *end = (void *)(long)ctx->data_end;
	struct load_lane *lane = this_lane();
	__u32 word;

	/* Knuth's MMIX generator, whose upper bits are the good ones. */
	lane->random = lane->random * 6364136223846793005ull + 1442695040888963407ull;
	word = vary.base + (lane->random >> 32) % vary.range * vary.stride % vary.modulus;
	lane->bits += count_bits(word);
	for (int i = 0; i < 2; i++) {
		__u32 *at = data + (vary.offsets[i] & 0x3ff);

		if ((void *)(at + 1) > end)
			return XDP_DROP;
		*at = bpf_htonl(word);
	}
	return XDP_PASS;
}

static __always_inline void count(__u32 ifindex, __u32 len)
{
	struct load_lane *lane;

	if (len != length)
		return;
	lane = this_lane();
	lane->arrived++;
	lane->ports[ifindex % LOAD_MAX_IFINDEX]++;
}

SEC("xdp")
int load_sink_xdp(struct xdp_md *ctx)
{
	count(ctx->ingress_ifindex, ctx->data_end - ctx->data);
	return XDP_DROP;
}

/* Not TC_ACT_SHOT, which would charge the router for the kernel's accounting of a drop. */
SEC("tc")
int load_sink_tc(struct __sk_buff *skb)
{
	count(skb->ifindex, skb->len);
	return TC_ACT_STOLEN;
}

SEC("xdp")
int load_bare(struct xdp_md *ctx)
{
	return bpf_redirect_map(&bare_ports, 0, BPF_F_BROADCAST);
}

SEC("tc")
int load_clone(struct __sk_buff *skb)
{
	for (__u32 i = 1; i < LOAD_MAX_COPIES && i < clone_count; i++)
		bpf_clone_redirect(skb, clone_ports[i], 0);
	return bpf_redirect(clone_ports[0], 0);
}

char LICENSE[] SEC("license") = "GPL";
