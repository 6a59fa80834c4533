/* SPDX-License-Identifier: GPL-2.0 */
/* What tc does to an skb: making it writable, putting an MRH on and taking it off, reporting it. */
#ifndef BPF_TC_PACKET_H
#define BPF_TC_PACKET_H

#include <linux/if_packet.h>
#include <linux/pkt_cls.h>

#include "flows.h"
#include "framing.h"
#include "walk.h"

#define IPV6_HLEN ((__u32)sizeof(struct ipv6hdr))
#define IPV4_HLEN ((__u32)sizeof(struct iphdr))
#define MAX_IP_HLEN 60
#define ADJUST_ROOM_MAX 0xfff
#define ICMP_QUOTE 1232
#define ERRORS_PER_TICK 16

/* @len, where the verifier can see that it lies from 1 to @max; else 0. */
mrh_inline __u64 bounded(__u64 len, __u64 max)
{
	len--;
	mrh_opaque(len);
	if (len >= max)
		return 0;
	mrh_opaque(len);
	return len + 1;
}

mrh_inline int tc_load(struct __sk_buff *skb, __u32 offset, void *to, __u32 len, __u32 max)
{
	__u64 size = bounded(len, max);

	return size ? bpf_skb_load_bytes(skb, offset, to, size) : -1;
}

mrh_inline int tc_store(struct __sk_buff *skb, __u32 offset, const void *from, __u32 len, __u32 max)
{
	__u64 size = bounded(len, max);

	return size ? bpf_skb_store_bytes(skb, offset, from, size, 0) : -1;
}

mrh_inline void *tc_at(struct __sk_buff *skb, __u32 offset, __u32 size)
{
	return mrh_at(ctx_data(skb), offset, size, ctx_end(skb));
}

/* Makes the first @len bytes, or as many as there are, directly readable. */
mrh_inline void tc_pull(struct __sk_buff *skb, __u32 len)
{
	if (len > skb->len)
		len = skb->len;
	if (ctx_end(skb) - ctx_data(skb) < len)
		bpf_skb_pull_data(skb, len);
}

mrh_inline int tc_drop(struct cpu *cpu, enum mrh_counter reason)
{
	count(cpu, reason);
	return TC_ACT_SHOT;
}

/* From here on the packet has room for an Ethernet header, whatever link it came from. */
mrh_inline int tc_add_ethernet(struct __sk_buff *skb, struct job *job)
{
	if (job->l2_len)
		return 0;
	if (bpf_skb_change_head(skb, ETH_HLEN, 0))
		return -1;
	job->l2_len = ETH_HLEN;
	return 0;
}

/* Readies a packet of @len bytes for rewriting. */
mrh_inline int tc_claim(struct __sk_buff *skb, struct job *job, __u32 len)
{
	job->len = len;
	if (tc_add_ethernet(skb, job) || (skb->vlan_present && bpf_skb_vlan_pop(skb)))
		return -1;
	/* A sum over the packet, from the NIC, would go stale; only a change of length drops it. */
	if (bpf_csum_update(skb, 0) >= 0 && bpf_skb_change_tail(skb, skb->len + 1, 0))
		return -1;
	return skb->len == ETH_HLEN + len ? 0 : bpf_skb_change_tail(skb, ETH_HLEN + len, 0);
}

mrh_inline bool tc_tag(struct __sk_buff *skb, __u32 kind, __u32 ifindex)
{
	struct eth *eth = tc_at(skb, 0, sizeof(*eth));

	if (!eth)
		return false;
	bounce_write(eth, kind, ifindex);
	eth->proto = skb->protocol;
	return true;
}

/* Has the packet come again by way of mrh0, which has no offloads. With @keep, it also goes on. */
stage int tc_bounce(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank, bool keep)
{
	__u32 addresses[3];

	if (!cpu || !bank)
		return TC_ACT_SHOT;
	if (tc_add_ethernet(skb, &cpu->job) || (skb->vlan_present && bpf_skb_vlan_pop(skb)) ||
	    bpf_skb_load_bytes(skb, 0, addresses, sizeof(addresses)) ||
	    !tc_tag(skb, BOUNCE_INPUT, cpu->job.ifindex))
		return tc_drop(cpu, MRH_DROP_NO_MEMORY);
	if (!keep)
		return bpf_redirect(bank->local, 0);
	if (bpf_clone_redirect(skb, bank->local, 0))
		count(cpu, MRH_DROP_TRANSMIT);
	bpf_skb_store_bytes(skb, 0, addresses, sizeof(addresses), 0);
	return TC_ACT_UNSPEC;
}

/* Gives the agent an event with the first @len bytes of the packet. Returns 0 if it went. */
stage int tc_report(struct __sk_buff *skb, struct cpu *cpu, __u32 type, __u32 value, __u32 len)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	__u64 size = bounded(len, MAX_DATAGRAM);

	if (!cpu || !buffer)
		return -1;
	if (size && bpf_skb_load_bytes(skb, cpu->job.l2_len, buffer->bytes, size))
		size = 0;
	buffer->event = (struct event_record){ cpu->job.datagram.key, type, cpu->job.from.input,
					       value, size };
	if (!bpf_ringbuf_output(&mrh1_events, buffer, sizeof(buffer->event) + size, 0))
		return size == len ? 0 : -1;
	count(cpu, MRH_EVENTS_LOST);
	return -1;
}

/* Has the agent send an ICMP error about the packet as it now is. */
mrh_inline void tc_report_error(struct __sk_buff *skb, struct cpu *cpu, __u32 type, __u32 value)
{
	__u32 len = skb->len - cpu->job.l2_len;

	if (budget_take(&cpu->errors, ERRORS_PER_TICK))
		tc_report(skb, cpu, type, value, len < ICMP_QUOTE ? len : ICMP_QUOTE);
}

/* Adds or takes bytes just after the Ethernet header; what follows then is of protocol @proto. */
stage int tc_resize(struct __sk_buff *skb, int change, __u32 proto)
{
	if (skb->protocol != proto) {
		if (bpf_skb_change_proto(skb, proto, 0))
			return -1;
		change += proto == mrh_htons(ETH_P_IP) ? IPV6_HLEN - IPV4_HLEN :
							 IPV4_HLEN - IPV6_HLEN;
	}
	for (int i = 0; i < 3 && change; i++) {
		int step = change < -ADJUST_ROOM_MAX ? -ADJUST_ROOM_MAX : change;

		if (bpf_skb_adjust_room(skb, step, BPF_ADJ_ROOM_MAC, 0))
			return -1;
		change -= step;
	}
	return change;
}

/*
 * The headers before a native MRH move when that goes in or out, so they are rewritten in the
 * buffer. This loads them, and returns the Next Header field before the MRH's place.
 */
mrh_inline __u8 *tc_load_front(struct __sk_buff *skb, const struct job *job, struct buffer *buffer)
{
	if (tc_load(skb, ETH_HLEN, buffer->front, job->place.offset, MRH_MAX_OFFSET))
		return NULL;
	return &buffer->front[wrap(job->place.nexthdr, MRH_MAX_OFFSET)];
}

/* Puts them back into the packet, which grows by @change bytes behind them. */
mrh_inline int tc_store_front(struct __sk_buff *skb, const struct job *job,
			      const struct buffer *buffer, int change)
{
	return tc_resize(skb, change, mrh_htons(ETH_P_IPV6)) ||
	       tc_store(skb, ETH_HLEN, buffer->front, job->place.offset, MRH_MAX_OFFSET);
}

/* Puts @header on, in job.form; for the native form, at job.place. */
stage int tc_wrap(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
		  const struct header_entry *header)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	__u8 nexthdr, *field;
	struct ipv6hdr *ip6;
	struct mrh_hdr *mrh;
	struct job *job;
	__u32 len;

	if (!cpu || !bank || !header || !buffer)
		return -1;
	job = &cpu->job;
	len = mrh_len((const struct mrh_hdr *)header->bytes);
	if (job->form == MRH_FORM_NATIVE) {
		field = tc_load_front(skb, job, buffer);
		if (!field)
			return -1;
		nexthdr = mrh_native_wrap((struct ipv6hdr *)buffer->front, field, len);
		if (tc_store_front(skb, job, buffer, len))
			return -1;
	} else {
		if (tc_resize(skb, IPV6_HLEN + len, mrh_htons(ETH_P_IPV6)))
			return -1;
		ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
		if (!ip6)
			return -1;
		mrh_outer_fill(ip6, &bank->params.sid, job->datagram.tclass, job->hash,
			       len + job->len);
		job->place.offset = IPV6_HLEN;
		nexthdr = job->nexthdr;
	}
	job->len = skb->len - ETH_HLEN;
	if (tc_store(skb, ETH_HLEN + job->place.offset, header->bytes, len, MRH_MAX_BUILT))
		return -1;
	mrh = tc_at(skb, ETH_HLEN + job->place.offset, sizeof(*mrh));
	if (!mrh)
		return -1;
	mrh_fill(mrh, nexthdr, &job->datagram.key.group, job->hash);
	return 0;
}

/* The reverse. It leaves job.datagram, or a piece of it. */
stage int tc_unwrap(struct __sk_buff *skb, struct cpu *cpu)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	const struct mrh_hdr *mrh;
	struct job *job;
	int change, failed;
	__u8 *field;

	if (!cpu || !buffer)
		return -1;
	job = &cpu->job;
	mrh = tc_at(skb, ETH_HLEN + job->place.offset, sizeof(*mrh));
	if (!mrh)
		return -1;
	change = -mrh_unwrap_len(job->form, mrh, job->place.offset);
	if (job->form == MRH_FORM_NATIVE) {
		field = tc_load_front(skb, job, buffer);
		if (!field)
			return -1;
		mrh_native_unwrap((struct ipv6hdr *)buffer->front, field, mrh);
		failed = tc_store_front(skb, job, buffer, change);
	} else {
		failed = tc_resize(skb, change,
				   mrh_htons(mrh->nexthdr == IPPROTO_IPIP ? ETH_P_IP : ETH_P_IPV6));
	}
	job->len = skb->len - ETH_HLEN;
	return failed;
}

#endif /* BPF_TC_PACKET_H */
