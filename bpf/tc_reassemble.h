/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Joining the pieces of an encapsulated packet at the egress.
 *
 * Each piece that waits has an entry of its own, found by its offset. A piece's length therefore
 * leads to the next one, and pieces may arrive in any order and on any CPU.
 */
#ifndef BPF_TC_REASSEMBLE_H
#define BPF_TC_REASSEMBLE_H

#include "tc_fragment.h"

enum reassembly {
	REASSEMBLY_FAILED = -1,
	REASSEMBLY_WAITS,
	REASSEMBLY_DONE,
	REASSEMBLY_GOES_ON,
};

/* In buffer.piece.place, once that piece is in the map. */
#define PIECE_STORED 0xfffffff8

mrh_inline const struct mrh_piece_key *piece_key_at(struct buffer *buffer, __u32 offset)
{
	buffer->piece_key.nexthdr = mrh_piece_offset(offset) << 8 | (__u8)buffer->piece_key.nexthdr;
	return &buffer->piece_key;
}

/* Reads the piece that the packet holds behind its MRH, at @at, into the buffer. */
mrh_inline bool piece_read(struct __sk_buff *skb, struct buffer *buffer, __u32 at)
{
	const struct ipv6hdr *ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
	struct piece *piece = &buffer->piece;
	struct mrh_frag_hdr frag;

	if (!ip6 || bpf_skb_load_bytes(skb, at, &frag, FRAG_HLEN))
		return false;
	piece->arrived = bpf_ktime_get_coarse_ns();
	piece->len = skb->len - at - FRAG_HLEN;
	return mrh_piece_read(ip6, &frag, piece->len, &buffer->piece_key, &piece->place) &&
	       !tc_load(skb, at + FRAG_HLEN, piece->bytes, piece->len, MRH_MAX_PIECE);
}

/*
 * Steps over the piece at job.next_offset. With @at, it also moves that piece into the packet,
 * whose datagram starts there. Of two CPUs that find a packet complete, only one can do that.
 */
stage int piece_step(struct __sk_buff *skb, struct cpu *cpu, __u32 at)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	const struct piece *piece;
	__u32 offset, flags;
	bool own;

	if (!cpu || !buffer)
		return REASSEMBLY_FAILED;
	offset = cpu->job.next_offset;
	own = offset == mrh_piece_offset(buffer->piece.place);
	piece = own ? &buffer->piece :
		      bpf_map_lookup_elem(&mrh1_pieces, piece_key_at(buffer, offset));
	if (!piece)
		return REASSEMBLY_WAITS;
	flags = piece->place;
	cpu->job.next_offset += piece->len;
	if (at && tc_store(skb, at + offset, piece->bytes, piece->len, MRH_MAX_PIECE))
		return REASSEMBLY_FAILED;
	if (at && !own && bpf_map_delete_elem(&mrh1_pieces, &buffer->piece_key))
		return REASSEMBLY_WAITS;
	cpu->job.places |= flags;
	return flags & MRH_PIECE_LAST ? REASSEMBLY_DONE : REASSEMBLY_GOES_ON;
}

/* Steps over all pieces. When that is done, job.next_offset is the datagram's length. */
stage int pieces_follow(struct __sk_buff *skb, struct cpu *cpu, __u32 at)
{
	if (!cpu)
		return REASSEMBLY_FAILED;
	cpu->job.next_offset = cpu->job.places = 0;
	for (int i = 0; i < MRH_MAX_PIECES; i++) {
		int result = piece_step(skb, cpu, at);

		if (result != REASSEMBLY_GOES_ON)
			return result;
	}
	return REASSEMBLY_FAILED;
}

/* Keeps the piece in the buffer, and looks again: another CPU may have kept the rest meanwhile. */
mrh_inline int piece_keep(struct __sk_buff *skb, struct cpu *cpu, struct buffer *buffer)
{
	if (bpf_map_update_elem(&mrh1_pieces, piece_key_at(buffer, buffer->piece.place),
				&buffer->piece, BPF_NOEXIST))
		return REASSEMBLY_FAILED;
	buffer->piece.place = PIECE_STORED;
	return pieces_follow(skb, cpu, 0);
}

/* For a packet that is a piece. With REASSEMBLY_DONE, it has become the whole packet. */
stage int tc_reassemble(struct __sk_buff *skb, struct cpu *cpu)
{
	struct buffer *buffer = lookup(&mrh1_buffer, 0);
	struct ipv6hdr *ip6;
	struct mrh_hdr *mrh;
	int result;
	__u32 at;

	if (!cpu || !buffer)
		return REASSEMBLY_FAILED;
	mrh = tc_at(skb, ETH_HLEN + cpu->job.place.offset, sizeof(*mrh));
	at = ETH_HLEN + cpu->job.place.offset + (mrh ? mrh_len(mrh) : 0);
	if (!piece_read(skb, buffer, at))
		return REASSEMBLY_FAILED;
	result = pieces_follow(skb, cpu, 0);
	if (result == REASSEMBLY_WAITS)
		result = piece_keep(skb, cpu, buffer);
	if (result != REASSEMBLY_DONE)
		return result;
	if (bpf_skb_change_tail(skb, at + cpu->job.next_offset, 0))
		return REASSEMBLY_FAILED;
	result = pieces_follow(skb, cpu, at);
	if (result != REASSEMBLY_DONE)
		return result;
	cpu->job.len = skb->len - ETH_HLEN;
	ip6 = tc_at(skb, ETH_HLEN, IPV6_HLEN);
	mrh = tc_at(skb, ETH_HLEN + cpu->job.place.offset, sizeof(*mrh));
	if (!ip6 || !mrh)
		return REASSEMBLY_FAILED;
	mrh_pieces_finish(ip6, mrh, &buffer->piece_key, cpu->job.len, cpu->job.places);
	count(cpu, MRH_REASSEMBLED);
	return REASSEMBLY_DONE;
}

#endif /* BPF_TC_REASSEMBLE_H */
