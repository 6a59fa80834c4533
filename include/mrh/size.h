/* SPDX-License-Identifier: GPL-2.0 */
/* What every engine does with a datagram that does not fit. docs/wire.md has the rules. */
#ifndef MRH_SIZE_H
#define MRH_SIZE_H

#include "datagram.h"

/* An ingress splits a datagram of up to MRH_MAX_SPLIT bytes into pieces, which the egress joins. */
#define MRH_MAX_PIECE 5120
#define MRH_MAX_SPLIT (2 * MRH_MAX_PIECE)
#define MRH_MAX_PIECES 16    /* enough for the least MTU and the longest header */
#define MRH_MAX_FRAGMENTS 64 /* of an IPv4 datagram */

/* The longest packet of a flow. Its @path_mtu is 0 where no path is narrower than the core links.
 */
mrh_inline __u32 mrh_flow_mtu(__u32 core_mtu, __u32 path_mtu)
{
	return path_mtu - 1 < core_mtu ? path_mtu : core_mtu;
}

/*
 * The length of each piece but the last of a datagram of @len bytes, where @room bytes fit behind
 * the MRH. The pieces are as few and as even as they can be.
 */
mrh_inline __u32 mrh_piece_len(__u32 len, __u32 room)
{
	__u32 most = (room - sizeof(struct mrh_frag_hdr)) & ~7u;
	__u32 pieces = len > 2 * most ? (len + most - 1) / most : 2;

	return ((len + pieces - 1) / pieces + 7) & ~7u;
}

/* Whether an ingress could have made a piece of @len bytes with this offset @field. */
mrh_inline bool mrh_piece_is_valid(__u32 field, __u32 len)
{
	__u32 offset = field & ~7u;

	return len - 1 < MRH_MAX_PIECE && offset + len <= MRH_MAX_SPLIT &&
	       (field & MRH_IP6_MF ? !(len % 8) : offset);
}

/*
 * Whether an IPv4 datagram may become IPv4 fragments. One with Don't Fragment crosses the domain in
 * pieces instead. But mrh0 promised a local sender its MTU, so towards a narrow edge that sender's
 * flag does not count.
 */
mrh_inline bool mrh_may_fragment(const struct iphdr *ip, __u32 port_flags, bool for_edges)
{
	return !(ip->frag_off & mrh_htons(MRH_IP_DF)) || (port_flags & MRH_PORT_LOCAL && for_edges);
}

/*
 * Whether the sender of a datagram that was split should also get Packet Too Big, so that it sends
 * what the fast path can take. @core_room is the longest datagram that the node's own links take.
 */
mrh_inline bool mrh_should_advise(const struct mrh_datagram *d, __u32 core_room)
{
	return !d->v4 && d->len > MRH_MIN_MTU && d->len > core_room;
}

/* The counter for a copy that does not fit its link. A probe of a path's MTU is meant not to. */
mrh_inline enum mrh_counter mrh_too_big_counter(const struct mrh_hdr *mrh)
{
	const struct addr *mser = &mrh->mser;

	return mser->words[0] == mrh_htonl(0xff180000) && !mser->words[1] &&
			       mser->words[2] == mrh_htonl(0x6d726800) &&
			       mser->words[3] == mrh_htonl(0x20000) ?
		       MRH_DROP_PROBE :
		       MRH_DROP_TOO_BIG;
}

#endif /* MRH_SIZE_H */
