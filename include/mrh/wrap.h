/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Putting an MRH on a datagram at the ingress, and taking it off at the egress.
 *
 * This file chooses the form and writes every header field. An engine only makes or removes the
 * room for the headers, since XDP, tc and the module each have their own calls for that.
 */
#ifndef MRH_WRAP_H
#define MRH_WRAP_H

#include "datagram.h"

#define MRH_OUTER_HOP_LIMIT 64
#define MRH_NATIVE_HOP_LIMIT 32 /* the least that an application must allow for the native form */

enum mrh_form {
	MRH_FORM_NATIVE,
	MRH_FORM_ENCAPSULATED,
	MRH_FORM_FRAGMENT, /* a piece of an encapsulated packet (RFC 2473 7.1) */
};

/* The MSER-Segment for a destination: itself, or for IPv4 ff3e::/96 plus the group. */
mrh_inline void mrh_mser_of(const struct addr *group, struct addr *mser)
{
	addr_copy(mser, group);
	if (addr_is_v4(group)) {
		mser->words[0] = mrh_htonl(0xff3e0000);
		mser->words[2] = 0;
	}
}

/*
 * Whether the IPv6 packet at @ip6, sent by this node, may take the native form. One that is
 * itself protocol 4 or 41, or a fragment of such, may not: the egress would unwrap it. Nor may one
 * with a low hop limit, which the routers on the way would use up. Sets @place to where the MRH
 * goes, after any Hop-by-Hop header.
 */
mrh_inline bool mrh_native_place(const struct ipv6hdr *ip6, const void *end,
				 struct mrh_place *place)
{
	__u8 nexthdr = ip6->nexthdr;
	const __u8 *ext;

	if (ip6->hop_limit < MRH_NATIVE_HOP_LIMIT)
		return false;
	place->offset = sizeof(*ip6);
	place->nexthdr = offsetof(struct ipv6hdr, nexthdr);
	if (nexthdr == IPPROTO_HOPOPTS) {
		ext = mrh_at(ip6, sizeof(*ip6), 2, end);
		if (!ext)
			return false;
		nexthdr = ext[0];
		place->nexthdr = sizeof(*ip6);
		place->offset += (ext[1] + 1) * 8;
		if (place->offset > sizeof(*ip6) + mrh_ntohs(ip6->payload_len))
			return false;
	}
	if (nexthdr == IPPROTO_FRAGMENT) {
		ext = mrh_at(ip6, place->offset, 1, end);
		if (!ext)
			return false;
		nexthdr = ext[0];
	}
	return nexthdr != IPPROTO_IPIP && nexthdr != IPPROTO_IPV6;
}

/*
 * The form in which the datagram @d at @l3 enters the domain from a port with these flags. For the
 * native form, it also sets @place.
 */
mrh_inline enum mrh_form mrh_form_of(const struct mrh_datagram *d, const void *l3, const void *end,
				     __u32 port_flags, const struct addr *sid,
				     struct mrh_place *place)
{
	const struct ipv6hdr *ip6;

	if (!(port_flags & MRH_PORT_LOCAL) || d->v4 ||
	    (port_flags & MRH_PORT_SID_ONLY && !addr_equal(&d->key.source, sid)))
		return MRH_FORM_ENCAPSULATED;
	ip6 = mrh_at(l3, 0, sizeof(*ip6), end);
	return ip6 && mrh_native_place(ip6, end, place) ? MRH_FORM_NATIVE : MRH_FORM_ENCAPSULATED;
}

/* By how many bytes a datagram grows in @form, under an MRH of @header_len bytes. */
mrh_inline __u32 mrh_overhead(enum mrh_form form, __u32 header_len)
{
	return header_len + (form == MRH_FORM_NATIVE ? 0 : sizeof(struct ipv6hdr));
}

/* The Next Header value that announces @d. */
mrh_inline __u8 mrh_inner_protocol(const struct mrh_datagram *d)
{
	return d->v4 ? IPPROTO_IPIP : IPPROTO_IPV6;
}

/*
 * Has a datagram's own IPv6 header announce an MRH of @header_len bytes. @field is the Next Header
 * field before the MRH's place. Returns what it held, which belongs in the MRH.
 */
mrh_inline __u8 mrh_native_wrap(struct ipv6hdr *ip6, __u8 *field, __u32 header_len)
{
	__u8 nexthdr = *field;

	*field = IPPROTO_ROUTING;
	ip6->payload_len = mrh_htons(mrh_ntohs(ip6->payload_len) + header_len);
	return nexthdr;
}

/* The reverse, after which the header is the datagram's own again. */
mrh_inline void mrh_native_unwrap(struct ipv6hdr *ip6, __u8 *field, const struct mrh_hdr *mrh)
{
	*field = mrh->nexthdr;
	ip6->payload_len = mrh_htons(mrh_ntohs(ip6->payload_len) - mrh_len(mrh));
	addr_copy(&ip6->daddr, &mrh->mser);
}

/* By how many bytes a packet in @form shrinks at the egress. Its MRH is at @offset. */
mrh_inline __u32 mrh_unwrap_len(enum mrh_form form, const struct mrh_hdr *mrh, __u32 offset)
{
	return mrh_len(mrh) + (form == MRH_FORM_NATIVE ? 0 : offset);
}

/* The outer header of the encapsulated form, but for its destination, which each copy gets. */
mrh_inline void mrh_outer_fill(struct ipv6hdr *ip6, const struct addr *sid, __u8 tclass, __u32 hash,
			       __u32 payload_len)
{
	/* RFC 6438: the flow label lets plain routers spread flows over equal-cost paths. */
	*(__be32 *)ip6 = mrh_htonl(6u << 28 | tclass << 20 | hash >> 12);
	ip6->payload_len = mrh_htons(payload_len);
	ip6->nexthdr = IPPROTO_ROUTING;
	ip6->hop_limit = MRH_OUTER_HOP_LIMIT;
	addr_copy(&ip6->saddr, sid);
}

/* Completes a header from mrh_init() for one packet. */
mrh_inline void mrh_fill(struct mrh_hdr *mrh, __u8 nexthdr, const struct addr *group, __u32 hash)
{
	mrh->nexthdr = nexthdr;
	mrh_mser_of(group, &mrh->mser);
	mrh->entropy = mrh_htons(hash & MRH_ENTROPY_MASK);
}

/*
 * At an egress: what the packet at @ip6 carries behind its MRH, which is at @offset and passed
 * mrh_check(). Fills @d with the datagram as it will be delivered, unless the form is a fragment.
 */
mrh_inline enum mrh_counter mrh_payload_read(const struct ipv6hdr *ip6, const struct mrh_hdr *mrh,
					     __u32 offset, const void *end, __u8 *form,
					     struct mrh_datagram *d)
{
	__u32 total = sizeof(*ip6) + mrh_ntohs(ip6->payload_len), inner = offset + mrh_len(mrh);
	const __u8 *next = mrh_at(ip6, inner, 1, end);
	struct addr mser __attribute__((aligned(8)));

	if (mrh->nexthdr == IPPROTO_IPIP || mrh->nexthdr == IPPROTO_IPV6) {
		*form = MRH_FORM_ENCAPSULATED;
		if (!next ||
		    !mrh_datagram_read(next, end, total - inner, mrh->nexthdr == IPPROTO_IPIP, d))
			return MRH_DROP_BAD_DATAGRAM;
		mrh_mser_of(&d->key.group, &mser);
		if (!addr_equal(&mser, &mrh->mser) || (d->v4 && !addr_is_multicast(&d->key.group)))
			return MRH_DROP_BAD_DATAGRAM;
		if (addr_is_link_group(&d->key.group))
			return MRH_DROP_SCOPE;
		return addr_is_routable(&d->key.source) ? MRH_OK : MRH_DROP_BAD_SOURCE;
	}
	if (mrh->nexthdr == IPPROTO_FRAGMENT && next && inner < total &&
	    (*next == IPPROTO_IPIP || *next == IPPROTO_IPV6)) {
		*form = MRH_FORM_FRAGMENT;
		return MRH_OK;
	}
	*form = MRH_FORM_NATIVE;
	addr_copy(&d->key.source, &ip6->saddr);
	addr_copy(&d->key.group, &mrh->mser);
	d->len = total - mrh_len(mrh);
	d->ttl = ip6->hop_limit;
	d->protocol = mrh->nexthdr;
	d->v4 = false;
	return MRH_OK;
}

#endif /* MRH_WRAP_H */
