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

/* RFC 791 3.2: only options with the copied flag go into later fragments. */
stage int ipv4_blank_options(struct buffer *buffer)
{
	__u32 left = 0, keep = 0;

	for (int i = IPV4_HLEN; buffer && i < 60; i++) {
		__u32 type = buffer->ipv4[i], start;

		/* Without branches, each of which would double the verifier's work. */
		start = (left - 1) >> 31;
		mrh_opaque(start);
		keep = (keep & (start - 1)) | (-(type >> 7) & -start);
		left += buffer->ipv4[i + 1] & -(start & ((1 - type) >> 31));
		mrh_opaque(left);
		start = -left >> 31;
		mrh_opaque(start);
		buffer->ipv4[i] = (type & (keep | (start - 1))) | (IPOPT_NOOP & ~keep & -start);
		left -= start;
	}
	return 0;
}

/* Makes the packet the fragment with @len bytes from @offset in the buffered datagram's data. */
stage int tc_ipv4_fragment(struct __sk_buff *skb, struct cpu *cpu, __u32 offset, __u32 len)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	__u32 header_len, field;
	struct iphdr *ip;
	__u64 sum = 0;

	if (!cpu || !buffer)
		return -1;
	__builtin_memcpy(buffer->ipv4, buffer->bytes, sizeof(buffer->ipv4));
	ip = (struct iphdr *)buffer->ipv4;
	header_len = ip->ihl * 4;
	if (offset && header_len > IPV4_HLEN)
		ipv4_blank_options(buffer);
	field = (mrh_ntohs(ip->frag_off) & (MRH_IP_MF | MRH_IP_OFFSET)) + offset / 8;
	if (header_len + offset + len < cpu->job.datagram.len)
		field |= MRH_IP_MF;
	ip->frag_off = mrh_htons(field);
	ip->tot_len = mrh_htons(header_len + len);
	ip->check = 0;
	for (__u32 i = 0; i < 15 && i < ip->ihl; i++)
		sum += ((const __u32 *)ip)[i];
	ip->check = ~mrh_csum_fold(sum);
	return tc_rebuild(skb, &cpu->job, buffer, ip, header_len, sizeof(buffer->ipv4),
			  header_len + offset, len);
}

/* Makes the packet the next @len bytes of the buffered datagram, behind a Fragment header. */
stage int tc_next_piece(struct __sk_buff *skb, struct cpu *cpu, __u32 id, __u32 len)
{
	struct mrh_frag_hdr frag = { .id = id };
	const struct buffer *buffer = lookup(&mrh1_buffer, 0);
	__u32 offset, left;

	if (!cpu || !buffer)
		return -1;
	offset = cpu->job.next_offset;
	left = cpu->job.datagram.len - offset;
	cpu->job.next_offset += len;
	frag.nexthdr = cpu->job.datagram.v4 ? IPPROTO_IPIP : IPPROTO_IPV6;
	frag.offset = mrh_htons(offset | (len < left ? MRH_IP6_MF : 0));
	return tc_rebuild(skb, &cpu->job, buffer, &frag, FRAG_HLEN, FRAG_HLEN, offset,
			  len < left ? len : left);
}

/*
 * Sends Packet Too Big for the narrower of @room and the outputs. RFC 1112 7.2 allows no ICMP error
 * for an IPv4 multicast datagram.
 */
stage int tc_advise(struct __sk_buff *skb, struct cpu *cpu, __u32 room)
{
	__u32 mtu;

	if (!cpu || cpu->job.datagram.v4)
		return 0;
	mtu = cpu->job.narrowest < room ? cpu->job.narrowest : room;
	tc_report_error(skb, cpu, MRH_EVENT_TOO_BIG, mtu > MRH_MIN_MTU ? mtu : MRH_MIN_MTU);
	return 0;
}

mrh_inline void tc_too_big(struct __sk_buff *skb, struct cpu *cpu, __u32 room)
{
	count(cpu, MRH_DROP_TOO_BIG);
	if (cpu->job.narrowest != NO_LIMIT)
		count(cpu, MRH_TOO_BIG_FOR_EDGE);
	tc_advise(skb, cpu, room);
}

/* @room is what the domain takes if the datagram did not fit into that, or else NO_LIMIT. */
mrh_inline void tc_send_fragments(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
				  struct buffer *buffer, __u32 room)
{
	const struct iphdr *ip = (const struct iphdr *)buffer->bytes;
	struct job *job = &cpu->job;
	__u32 mtu = job->narrowest < room ? job->narrowest : room;
	__u32 step = (mtu - ip->ihl * 4) & ~7u, total = job->len - ip->ihl * 4;

	if (step > total || total > step * MRH_MAX_FRAGMENTS) {
		tc_too_big(skb, cpu, room);
		return;
	}
	count(cpu, MRH_FRAGMENTED);
	job->next_offset = 0;
	for (int i = 0; i < MRH_MAX_FRAGMENTS && job->next_offset < total; i++) {
		__u32 len = total - job->next_offset;

		if (tc_ipv4_fragment(skb, cpu, job->next_offset, len < step ? len : step)) {
			count(cpu, MRH_DROP_NO_MEMORY);
			return;
		}
		job->next_offset += step;
		tc_outputs(skb, cpu, bank, false);
		if (room != NO_LIMIT)
			tc_source(skb, cpu, bank);
	}
}

/* For a datagram that must stay whole. The egress puts it together again. */
mrh_inline void tc_send_pieces(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
			       __u32 room)
{
	struct job *job = &cpu->job;
	__u32 id = bpf_get_prandom_u32();

	if (job->narrowest != NO_LIMIT)
		tc_too_big(skb, cpu, room);
	else if (mrh_should_advise(&job->datagram, bank->core_mtu - job_overhead(job)))
		tc_advise(skb, cpu, room);
	if (room == NO_LIMIT)
		return;
	count(cpu, MRH_FRAGMENTED);
	job->form = MRH_FORM_ENCAPSULATED;
	job->nexthdr = IPPROTO_FRAGMENT;
	job->next_offset = 0;
	room = mrh_piece_len(job->datagram.len, job_mtu(job, bank) - job_overhead(job));
	for (int i = 0; i < MRH_MAX_PIECES && job->next_offset < job->datagram.len; i++) {
		if (tc_next_piece(skb, cpu, id, room))
			count(cpu, MRH_DROP_NO_MEMORY);
		else
			tc_source(skb, cpu, bank);
	}
}

/* Serves the outputs, and the domain, that the whole datagram did not fit. */
stage int tc_oversize(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank, __u32 room)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	struct job *job;

	if (!cpu || !bank || !buffer)
		return 0;
	job = &cpu->job;
	job->pieces = true;
	if (tc_load(skb, ETH_HLEN, buffer->bytes, job->len, MAX_DATAGRAM))
		tc_too_big(skb, cpu, room);
	else if (job->datagram.v4 && mrh_may_fragment((const struct iphdr *)buffer->bytes,
						      job->port_flags, job->narrowest != NO_LIMIT))
		tc_send_fragments(skb, cpu, bank, buffer, room);
	else
		tc_send_pieces(skb, cpu, bank, room);
	return 0;
}

#endif /* BPF_TC_FRAGMENT_H */
