/* SPDX-License-Identifier: GPL-2.0 */
/* The datagram that an MRH carries: reading it, and the flow that it belongs to. */
#ifndef MRH_DATAGRAM_H
#define MRH_DATAGRAM_H

#include "header.h"

#define MRH_MIN_MTU 1280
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

/* Takes one from the TTL or hop limit of the datagram at @l3, as a router does. */
mrh_inline void mrh_datagram_decrement(void *l3, const void *end, bool v4)
{
	if (v4 && mrh_at(l3, 0, sizeof(struct iphdr), end))
		mrh_ipv4_decrement(l3);
	else if (!v4 && mrh_at(l3, 0, sizeof(struct ipv6hdr), end))
		((struct ipv6hdr *)l3)->hop_limit--;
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

#endif /* MRH_DATAGRAM_H */
