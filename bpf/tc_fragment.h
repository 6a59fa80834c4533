/* SPDX-License-Identifier: GPL-2.0 */
/* Datagrams that do not fit (RFC 2473 7): fragments, their reassembly, and Packet Too Big. */
#ifndef BPF_TC_FRAGMENT_H
#define BPF_TC_FRAGMENT_H

#include "tc_replicate.h"

#define MAX_FRAGMENTS 64
#define FRAG_HLEN ((__u32)sizeof(struct mrh_frag_hdr))
#define IPV6_MORE_FRAGMENTS 1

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

/* Makes the packet one half of the buffered datagram, behind a Fragment header. */
stage int tc_half(struct __sk_buff *skb, struct cpu *cpu, __u32 id, bool second)
{
	struct mrh_frag_hdr frag = { .id = id };
	const struct buffer *buffer = lookup(&mrh1_buffer, 0);
	__u32 half;

	if (!cpu || !buffer)
		return -1;
	half = (cpu->job.datagram.len / 2 + 7) & ~7u;
	frag.nexthdr = cpu->job.datagram.v4 ? IPPROTO_IPIP : IPPROTO_IPV6;
	frag.offset = mrh_htons(second ? half : IPV6_MORE_FRAGMENTS);
	return tc_rebuild(skb, &cpu->job, buffer, &frag, FRAG_HLEN, FRAG_HLEN, second ? half : 0,
			  second ? cpu->job.datagram.len - half : half);
}

/* RFC 1112 7.2 allows no ICMP error for an IPv4 multicast datagram. */
mrh_inline void tc_too_big(struct __sk_buff *skb, struct cpu *cpu, __u32 mtu)
{
	count(cpu, MRH_DROP_TOO_BIG);
	if (!cpu->job.datagram.v4)
		tc_report_error(skb, cpu, MRH_EVENT_TOO_BIG, mtu > MRH_MIN_MTU ? mtu : MRH_MIN_MTU);
}

/* @room is what the domain takes if the datagram did not fit into that, or else NO_LIMIT. */
mrh_inline void tc_send_fragments(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
				  struct buffer *buffer, __u32 room)
{
	const struct iphdr *ip = (const struct iphdr *)buffer->bytes;
	struct job *job = &cpu->job;
	__u32 mtu = job->narrowest < room ? job->narrowest : room;
	__u32 step = (mtu - ip->ihl * 4) & ~7u, total = job->len - ip->ihl * 4;

	if (step > total || total > step * MAX_FRAGMENTS) {
		tc_too_big(skb, cpu, mtu);
		return;
	}
	count(cpu, MRH_FRAGMENTED);
	job->next_offset = 0;
	for (int i = 0; i < MAX_FRAGMENTS && job->next_offset < total; i++) {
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
mrh_inline void tc_send_halves(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank,
			       __u32 room)
{
	struct job *job = &cpu->job;
	__u32 id = bpf_get_prandom_u32();
	/* An IPv6 sender can be told to send less, but not less than the least MTU. */
	bool split = room != NO_LIMIT && (job->datagram.v4 || job->len <= MRH_MIN_MTU) &&
		     (job->len + 1) / 2 + 2 * FRAG_HLEN <= room;

	if (!split || job->narrowest != NO_LIMIT)
		tc_too_big(skb, cpu, job->narrowest < room ? job->narrowest : room);
	if (!split)
		return;
	count(cpu, MRH_FRAGMENTED);
	job->form = MRH_FORM_ENCAPSULATED;
	job->nexthdr = IPPROTO_FRAGMENT;
	for (int second = 0; second <= 1; second++) {
		if (tc_half(skb, cpu, id, second))
			count(cpu, MRH_DROP_NO_MEMORY);
		else
			tc_source(skb, cpu, bank);
	}
}

/* mrh0 promised a local sender its MTU, so there the flag does not count. */
mrh_inline bool may_fragment(const struct job *job, const void *l3)
{
	const struct iphdr *ip = l3;

	return job->datagram.v4 &&
	       (!(ip->frag_off & mrh_htons(MRH_IP_DF)) || job->port_flags & MRH_PORT_LOCAL);
}

/* Serves the outputs, and the domain, that the whole datagram did not fit. */
stage int tc_oversize(struct __sk_buff *skb, struct cpu *cpu, const struct bank *bank, __u32 room)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);

	if (!cpu || !bank || !buffer)
		return 0;
	cpu->job.pieces = true;
	if (tc_load(skb, ETH_HLEN, buffer->bytes, cpu->job.len, MAX_DATAGRAM))
		tc_too_big(skb, cpu, cpu->job.narrowest < room ? cpu->job.narrowest : room);
	else if (may_fragment(&cpu->job, buffer->bytes))
		tc_send_fragments(skb, cpu, bank, buffer, room);
	else
		tc_send_halves(skb, cpu, bank, room);
	return 0;
}

/* Reads the piece that the packet holds behind its MRH, at @at, into the buffer. */
mrh_inline bool piece_read(struct __sk_buff *skb, struct buffer *buffer, __u32 at)
{
	struct piece *piece = &buffer->piece;
	struct mrh_frag_hdr frag;
	bool more;

	if (bpf_skb_load_bytes(skb, at, &frag, FRAG_HLEN) ||
	    bpf_skb_load_bytes(skb, ETH_HLEN + offsetof(struct ipv6hdr, saddr),
			       &buffer->piece_key.source, sizeof(struct addr)))
		return false;
	more = mrh_ntohs(frag.offset) & IPV6_MORE_FRAGMENTS;
	buffer->piece_key.id = frag.id;
	buffer->piece_key.nexthdr = frag.nexthdr;
	piece->arrived = bpf_ktime_get_coarse_ns();
	piece->offset = mrh_ntohs(frag.offset) & ~7u;
	piece->len = skb->len - at - FRAG_HLEN;
	return more == !piece->offset &&
	       !tc_load(skb, at + FRAG_HLEN, piece->bytes, piece->len, MRH_MAX_PIECE);
}

/*
 * Reassembles an encapsulated packet from two fragments, which is all that an ingress makes.
 * Returns 1 when the packet is now the whole one, 0 when it was kept, -1 when it is to be dropped.
 */
stage int tc_reassemble(struct __sk_buff *skb, struct cpu *cpu)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	const struct piece *first, *second;
	struct ipv6hdr *ip6;
	struct mrh_hdr *mrh;
	__u32 at;

	if (!cpu || !buffer)
		return -1;
	mrh = tc_at(skb, ETH_HLEN + cpu->job.place.offset, sizeof(*mrh));
	at = ETH_HLEN + cpu->job.place.offset + (mrh ? mrh_len(mrh) : 0);
	if (!piece_read(skb, buffer, at))
		return -1;
	if (!bpf_map_update_elem(&mrh1_pieces, &buffer->piece_key, &buffer->piece, BPF_NOEXIST))
		return 0;
	first = &buffer->piece;
	second = bpf_map_lookup_elem(&mrh1_pieces, &buffer->piece_key);
	if (!second)
		return -1;
	if (first->offset) {
		first = second;
		second = &buffer->piece;
	}
	if (first->offset || second->offset != first->len ||
	    bpf_skb_change_tail(skb, at + first->len + second->len, 0) ||
	    tc_store(skb, at, first->bytes, first->len, MRH_MAX_PIECE) ||
	    tc_store(skb, at + first->len, second->bytes, second->len, MRH_MAX_PIECE) ||
	    bpf_map_delete_elem(&mrh1_pieces, &buffer->piece_key))
		return -1;
	cpu->job.len = skb->len - ETH_HLEN;
	ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
	mrh = tc_at(skb, ETH_HLEN + cpu->job.place.offset, sizeof(*mrh));
	if (!ip6 || !mrh)
		return -1;
	ip6->payload_len = mrh_htons(cpu->job.len - IPV6_HLEN);
	mrh->nexthdr = buffer->piece_key.nexthdr;
	count(cpu, MRH_REASSEMBLED);
	return 1;
}

#endif /* BPF_TC_FRAGMENT_H */
