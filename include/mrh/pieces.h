/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Joining the pieces of a split datagram at the egress: which pieces belong together, and what the
 * whole packet then says.
 *
 * Where pieces wait is each engine's own affair. The module keeps a list under a lock, but a BPF
 * program can neither allocate a list nor copy a packet's bytes while it holds a lock.
 */
#ifndef MRH_PIECES_H
#define MRH_PIECES_H

#include "ecn.h"
#include "size.h"

#define MRH_PIECE_LIFETIME_MS 2000

/* Under a piece's offset, which is a multiple of 8. */
#define MRH_PIECE_LAST 0x01
#define MRH_PIECE_CE 0x02

/* The same in all pieces of a datagram. */
struct mrh_piece_key {
	struct addr source;
	__be32 id;
	__u32 nexthdr;
};

mrh_inline __u32 mrh_piece_offset(__u32 place)
{
	return place & ~7u;
}

/* Whether an ingress could have made a piece of @len bytes with this offset @field. */
mrh_inline bool mrh_piece_is_valid(__u32 field, __u32 len)
{
	__u32 offset = mrh_piece_offset(field);

	return len - 1 < MRH_MAX_PIECE && offset + len <= MRH_MAX_SPLIT &&
	       (field & MRH_IP6_MF ? !(len % 8) : offset);
}

/*
 * Reads a piece that has @len bytes behind its Fragment header, and sets @place to its offset with
 * the MRH_PIECE_* flags. False if it is not valid.
 */
mrh_inline bool mrh_piece_read(const struct ipv6hdr *ip6, const struct mrh_frag_hdr *frag,
			       __u32 len, struct mrh_piece_key *key, __u32 *place)
{
	__u32 field = mrh_ntohs(frag->offset);

	addr_copy(&key->source, &ip6->saddr);
	key->id = frag->id;
	key->nexthdr = frag->nexthdr;
	*place = mrh_piece_offset(field) | (field & MRH_IP6_MF ? 0 : MRH_PIECE_LAST) |
		 (mrh_ecn_of(ip6) == MRH_ECN_CE ? MRH_PIECE_CE : 0);
	return mrh_piece_is_valid(field, len);
}

/*
 * Turns the headers of the piece that came last into those of the whole packet, of @len bytes.
 * @places holds the flags of all pieces: a congestion mark on any counts for all (RFC 3168 5.3).
 */
mrh_inline void mrh_pieces_finish(struct ipv6hdr *ip6, struct mrh_hdr *mrh,
				  const struct mrh_piece_key *key, __u32 len, __u32 places)
{
	ip6->payload_len = mrh_htons(len - sizeof(*ip6));
	mrh->nexthdr = key->nexthdr;
	if (places & MRH_PIECE_CE)
		mrh_ecn_set(ip6, MRH_ECN_CE);
}

#endif /* MRH_PIECES_H */
