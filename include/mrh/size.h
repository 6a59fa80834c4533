/* SPDX-License-Identifier: GPL-2.0 */
/* What every engine does with a datagram that does not fit. docs/wire.md has the rules. */
#ifndef MRH_SIZE_H
#define MRH_SIZE_H

#include "wrap.h"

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

enum mrh_cut {
	MRH_CUT_NONE,
	MRH_CUT_FRAGMENTS, /* IPv4 fragments, for the domain and the edges that need them */
	MRH_CUT_PIECES,	   /* for the domain alone; the egress joins them */
};

/* A datagram that is too long for the domain, for some of its edges, or for both. */
struct mrh_oversize {
	/* The engine says what it met. */
	__u32 edge_mtu;	  /* the least of the edges that it does not fit, or 0 */
	__u32 flow_mtu;	  /* from mrh_flow_mtu() if it does not fit the domain, or 0 */
	__u32 core_mtu;	  /* of this node's own links */
	__u32 header_len; /* of the flow's longest MRH */
	__u32 port_flags; /* of its input */
	__u32 form;
	__u32 longest; /* that the engine can cut up at all */

	/* mrh_oversize_plan() says what to do. */
	__u32 cut;	   /* enum mrh_cut */
	__u32 start, step; /* where the data to be cut begins, and how much goes into each part */
	__u32 advice;	   /* the MTU to tell the sender in Packet Too Big, or 0 */
	bool dropped;	   /* for some who wanted it */
};

/*
 * A datagram with Don't Fragment crosses the domain in pieces instead. But mrh0 promised a local
 * sender its MTU, so towards a narrow edge that sender's flag does not count.
 */
mrh_inline bool mrh_may_fragment(const struct mrh_oversize *o, const struct iphdr *ip)
{
	return !(ip->frag_off & mrh_htons(MRH_IP_DF)) ||
	       (o->port_flags & MRH_PORT_LOCAL && o->edge_mtu);
}

mrh_inline void mrh_plan_fragments(struct mrh_oversize *o, const struct iphdr *ip, __u32 len,
				   __u32 mtu)
{
	o->start = ip->ihl * 4;
	o->step = mtu > o->start ? (mtu - o->start) & ~7u : 0;
	o->dropped = len - o->start > o->step * MRH_MAX_FRAGMENTS;
	o->cut = o->dropped ? MRH_CUT_NONE : MRH_CUT_FRAGMENTS;
}

/* Decides on the datagram @d. Its header is at @l3, unless it is longer than o->longest. */
mrh_inline void mrh_oversize_plan(struct mrh_oversize *o, const struct mrh_datagram *d,
				  const void *l3)
{
	__u32 overhead = mrh_overhead(o->form, o->header_len);
	__u32 mtu = o->flow_mtu ? mrh_flow_mtu(o->flow_mtu - overhead, o->edge_mtu) : o->edge_mtu;

	o->cut = MRH_CUT_NONE;
	o->advice = 0;
	if (d->v4 && d->len <= o->longest && mrh_may_fragment(o, l3)) {
		mrh_plan_fragments(o, l3, d->len, mtu);
		return;
	}
	if (o->flow_mtu && d->len <= MRH_MAX_SPLIT) {
		o->cut = MRH_CUT_PIECES;
		o->start = 0;
		o->step = mrh_piece_len(
			d->len, o->flow_mtu - mrh_overhead(MRH_FORM_FRAGMENT, o->header_len));
	}
	o->dropped = o->edge_mtu || !o->cut;
	/*
	 * A sender whose datagram fits not even this node's own links is told so although nothing
	 * is lost, and then sends what the fast path can take. RFC 1112 7.2 forbids that for IPv4.
	 */
	if (!d->v4 && (o->dropped || (d->len > MRH_MIN_MTU && d->len > o->core_mtu - overhead)))
		o->advice = mtu > MRH_MIN_MTU ? mtu : MRH_MIN_MTU;
}

/* RFC 791 3.2: only options with the copied flag go into later fragments. */
mrh_inline void mrh_ipv4_blank_options(__u8 *header, __u32 len)
{
	__u32 left = 0, keep = 0;

	for (__u32 i = sizeof(struct iphdr); i < len; i++) {
		__u32 type = header[i], start;

		/* This has no branches, because each would double the BPF verifier's work. */
		start = (left - 1) >> 31;
		mrh_opaque(start);
		keep = (keep & (start - 1)) | (-(type >> 7) & -start);
		left += header[i + 1] & -(start & ((1 - type) >> 31));
		mrh_opaque(left);
		start = -left >> 31;
		mrh_opaque(start);
		header[i] = (type & (keep | (start - 1))) | (IPOPT_NOOP & ~keep & -start);
		left -= start;
	}
}

/* Turns a copy of a datagram's header into that of its fragment with @len bytes from @offset on. */
mrh_inline void mrh_ipv4_fragment(struct iphdr *ip, __u32 offset, __u32 len)
{
	__u32 field = (mrh_ntohs(ip->frag_off) & (MRH_IP_MF | MRH_IP_OFFSET)) + offset / 8;
	__u32 header_len = ip->ihl * 4;
	__u16 *check = (__u16 *)&ip->check;
	__u64 sum = 0;

	if (header_len + offset + len < mrh_ntohs(ip->tot_len))
		field |= MRH_IP_MF;
	ip->frag_off = mrh_htons(field);
	ip->tot_len = mrh_htons(header_len + len);
	*check = 0;
	for (__u32 i = 0; i < 15 && i < ip->ihl; i++)
		sum += ((const __u32 *)ip)[i];
	*check = ~mrh_csum_fold(sum);
}

/* The Fragment header of the piece of @d that has @len bytes from @offset on. */
mrh_inline struct mrh_frag_hdr mrh_piece_header(const struct mrh_datagram *d, __be32 id,
						__u32 offset, __u32 len)
{
	return (struct mrh_frag_hdr){
		.nexthdr = mrh_inner_protocol(d),
		.offset = mrh_htons(offset | (offset + len < d->len ? MRH_IP6_MF : 0)),
		.id = id,
	};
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
