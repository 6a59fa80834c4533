/* SPDX-License-Identifier: GPL-2.0 */
/* The datagram that an MRH carries: reading it, and how it goes into and out of the domain. */
#ifndef MRH_DATAGRAM_H
#define MRH_DATAGRAM_H

#include "header.h"

#define MRH_OUTER_HOP_LIMIT 64
#define MRH_MIN_MTU 1280
#define MRH_NATIVE_HOP_LIMIT 32 /* the least that an application must allow for the native form */
#define MRH_IP_DF 0x4000
#define MRH_IP_MF 0x2000
#define MRH_IP_OFFSET 0x1fff
#define MRH_IP6_MF 1

struct mrh_flow_key {
	struct addr source; /* all zeros in a (*,G) entry */
	struct addr group;
};

struct mrh_datagram {
	struct mrh_flow_key key;
	__u32 len;
	__u8 ttl;
	__u8 tclass;
	__u8 protocol;
	bool v4;
};

struct mrh_frag_hdr {
	__u8 nexthdr;
	__u8 reserved;
	__be16 offset; /* in bytes, over the More Fragments bit */
	__be32 id;
};

mrh_inline __u16 mrh_csum_fold(__u64 sum)
{
	sum = (sum & 0xffffffff) + (sum >> 32);
	sum = (sum & 0xffff) + (sum >> 16);
	sum = (sum & 0xffff) + (sum >> 16);
	return sum + (sum >> 16);
}

/* The folded sum of an IPv4 header, 0xffff where its checksum is right; 0 where it is cut off. */
mrh_inline __u16 mrh_ipv4_sum(const struct iphdr *ip, const void *end)
{
	const __u32 *word = (const __u32 *)ip;
	__u64 sum = (__u64)word[0] + word[1] + word[2] + word[3] + word[4];
	__u32 words = ip->ihl;

	for (__u32 i = 5; i < 15 && i < words; i++) {
		word = mrh_at(ip, i * 4, 4, end);
		if (!word)
			return 0;
		sum += *word;
	}
	return mrh_csum_fold(sum);
}

/* Reads the IP header at @l3, with @left bytes of packet from there on; false if it is invalid. */
mrh_inline bool mrh_datagram_read(const void *l3, const void *end, __u32 left, bool v4,
				  struct mrh_datagram *d)
{
	d->v4 = v4;
	if (v4) {
		const struct iphdr *ip = mrh_at(l3, 0, sizeof(*ip), end);

		if (!ip || ip->version != 4 || ip->ihl < 5 || mrh_ipv4_sum(ip, end) != 0xffff)
			return false;
		addr_set_v4(&d->key.source, ip->saddr);
		addr_set_v4(&d->key.group, ip->daddr);
		d->len = mrh_ntohs(ip->tot_len);
		d->ttl = ip->ttl;
		d->tclass = ip->tos;
		d->protocol = ip->protocol;
		return d->len >= ip->ihl * 4u && d->len <= left;
	} else {
		const struct ipv6hdr *ip6 = mrh_at(l3, 0, sizeof(*ip6), end);

		if (!ip6 || ip6->version != 6)
			return false;
		addr_copy(&d->key.source, &ip6->saddr);
		addr_copy(&d->key.group, &ip6->daddr);
		d->len = sizeof(*ip6) + mrh_ntohs(ip6->payload_len);
		d->ttl = ip6->hop_limit;
		d->tclass = mrh_ntohs(*(const __be16 *)ip6) >> 4;
		d->protocol = ip6->nexthdr;
		return d->len <= left && !addr_is_v4(&d->key.source) && !addr_is_v4(&d->key.group);
	}
}

/* RFC 1624: the checksum follows the TTL. */
mrh_inline void mrh_ipv4_decrement(struct iphdr *ip)
{
	__u16 *check = (__u16 *)&ip->check;
	__u32 sum = *check + (__u32)mrh_native16(0x0100);

	*check = sum + (sum >= 0xffff);
	ip->ttl--;
}

/* The MSER-Segment for a destination: itself, or for IPv4 ff3e::/96 plus the group. */
mrh_inline void mrh_mser_of(const struct addr *group, struct addr *mser)
{
	addr_copy(mser, group);
	if (addr_is_v4(group)) {
		mser->words[0] = mrh_htonl(0xff3e0000);
		mser->words[2] = 0;
	}
}

/* The same for every packet of an (S,G), on any engine and any byte order. */
mrh_inline __u32 mrh_flow_hash(const struct mrh_flow_key *key)
{
	__u32 hash = 0;

	for (int i = 0; i < 4; i++) {
		hash = (hash ^ mrh_ntohl(key->source.words[i] ^ key->group.words[3 - i])) *
		       0x9e3779b1;
		hash ^= hash >> 15;
	}
	return hash;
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

enum mrh_form {
	MRH_FORM_NATIVE,
	MRH_FORM_ENCAPSULATED,
	MRH_FORM_FRAGMENT, /* a piece of an encapsulated packet (RFC 2473 7.1) */
};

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

#endif /* MRH_DATAGRAM_H */
