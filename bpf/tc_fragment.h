/* SPDX-License-Identifier: GPL-2.0 */
/* Datagrams that do not fit (RFC 2473 7): IPv4 fragments, pieces, and Packet Too Big. */
#ifndef BPF_TC_FRAGMENT_H
#define BPF_TC_FRAGMENT_H

#include "tc_replicate.h"

#define FRAG_HLEN ((__u32)sizeof(struct mrh_frag_hdr))

/* Makes the packet @front_len bytes of @front, and then @len of the buffer from @offset on. */
mrh_inline int tc_rebuild(struct __sk_buff *skb, struct job *job, const struct buffer *buffer,
			  const void *front, __u32 front_len, __u32 front_max, __u64 offset,
			  __u32 len)
{
	mrh_opaque(offset);
	if (offset > MAX_DATAGRAM)
		return -1;
	job->len = front_len + len;
	return bpf_skb_change_tail(skb, ETH_HLEN + job->len, 0) ||
	       tc_store(skb, ETH_HLEN, front, front_len, front_max) ||
	       tc_store(skb, ETH_HLEN + front_len, buffer->bytes + offset, len, MAX_DATAGRAM);
}

stage int tc_blank_options(struct buffer *buffer)
{
	if (buffer)
		mrh_ipv4_blank_options(buffer->ipv4, MAX_IP_HLEN);
	return 0;
}

/* Makes the packet the fragment with @len bytes from @offset in the buffered datagram's data. */
stage int tc_make_fragment(struct __sk_buff *skb, struct cpu *cpu, __u32 offset, __u32 len)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	__u32 header_len;
	struct iphdr *ip;

	if (!cpu || !buffer)
		return -1;
	__builtin_memcpy(buffer->ipv4, buffer->bytes, sizeof(buffer->ipv4));
	ip = (struct iphdr *)buffer->ipv4;
	header_len = ip->ihl * 4;
	if (offset && header_len > IPV4_HLEN)
		tc_blank_options(buffer);
	mrh_ipv4_fragment(ip, offset, len);
	return tc_rebuild(skb, &cpu->job, buffer, ip, header_len, sizeof(buffer->ipv4),
			  header_len + offset, len);
}

/* Makes the packet the piece with @len bytes from @offset in the buffered datagram. */
stage int tc_make_piece(struct __sk_buff *skb, struct cpu *cpu, __u32 offset, __u32 len, __u32 id)
{
	const struct buffer *buffer = lookup(&mrh1_buffer, 0);
	struct mrh_frag_hdr frag;

	if (!cpu || !buffer)
		return -1;
	frag = mrh_piece_header(&cpu->job.datagram, id, offset, len);
	cpu->job.form = MRH_FORM_FRAGMENT;
	cpu->job.nexthdr = IPPROTO_FRAGMENT;
	return tc_rebuild(skb, &cpu->job, buffer, &frag, FRAG_HLEN, FRAG_HLEN, offset, len);
}

/* Makes the packet the part at job.next_offset. It returns 0, or else there is no more to send. */
stage int tc_next_part(struct __sk_buff *skb, struct cpu *cpu, const struct mrh_oversize *o,
		       __u32 id)
{
	__u32 offset, len;
	int failed;

	if (!cpu || !o || o->start + cpu->job.next_offset >= cpu->job.datagram.len)
		return -1;
	offset = cpu->job.next_offset;
	len = cpu->job.datagram.len - o->start - offset;
	len = len < o->step ? len : o->step;
	cpu->job.next_offset += len;
	failed = o->cut == MRH_CUT_PIECES ? tc_make_piece(skb, cpu, offset, len, id) :
					    tc_make_fragment(skb, cpu, offset, len);
	if (failed)
		count(cpu, MRH_DROP_NO_MEMORY);
	return failed;
}

/* Buffers the datagram, completes @o, and counts and reports what that says. */
stage int tc_oversize_plan(struct __sk_buff *skb, struct cpu *cpu, struct mrh_oversize *o)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);

	if (!cpu || !o || !buffer)
		return 0;
	tc_load(skb, ETH_HLEN, buffer->bytes, cpu->job.len, MAX_DATAGRAM);
	mrh_oversize_plan(o, &cpu->job.datagram, buffer->bytes);
	forget_memory();
	if (o->dropped)
		count(cpu, MRH_DROP_TOO_BIG);
	if (o->dropped && o->edge_mtu)
		count(cpu, MRH_TOO_BIG_FOR_EDGE);
	if (o->cut)
		count(cpu, MRH_FRAGMENTED);
	if (o->advice)
		tc_report_error(skb, cpu, MRH_EVENT_TOO_BIG, o->advice);
	return 0;
}

/* Serves the edges that the whole datagram did not fit, and with a @flow_mtu the domain too. */
stage int tc_oversize(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
		      __u32 flow_mtu)
{
	__u32 id = bpf_get_prandom_u32();
	struct mrh_oversize o;
	struct job *job;

	if (!cpu || !bank)
		return 0;
	job = &cpu->job;
	o = (struct mrh_oversize){
		.edge_mtu = job->narrowest == NO_LIMIT ? 0 : job->narrowest,
		.flow_mtu = flow_mtu,
		.core_mtu = bank->core_mtu,
		.header_len = job->flow.header_len,
		.port_flags = job->from.port_flags,
		.form = job->form,
		.longest = MAX_DATAGRAM,
	};
	tc_oversize_plan(skb, cpu, &o);
	job->pieces = true;
	job->next_offset = 0;
	for (int i = 0; i < MRH_MAX_FRAGMENTS && o.cut && !tc_next_part(skb, cpu, &o, id); i++) {
		if (o.cut == MRH_CUT_FRAGMENTS)
			tc_outputs(skb, cpu, bank, false);
		if (o.flow_mtu)
			tc_source(skb, cpu, bank);
	}
	return 0;
}

#endif /* BPF_TC_FRAGMENT_H */
