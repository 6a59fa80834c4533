// SPDX-License-Identifier: GPL-2.0
#include <netinet/icmp6.h>
#include <netinet/udp.h>

#include <mrh/tree.h>

#include "domain/pmtu_wire.h"
#include "lib/checksum.h"

#define FLOW_LABEL_MASK 0xfffff
#define FLOW_LABEL_SHIFT 12 /* see mrh_outer_fill() */

/* Returns the length of the IPv6 packet that it writes at @ip6. */
static u32 put_message(struct ipv6hdr *ip6, const struct envelope *message)
{
	struct udphdr *udp = (struct udphdr *)(ip6 + 1);
	u32 len = sizeof(*udp) + message->len;
	u32 sum = checksum_pseudo(&message->source, &message->destination, IPPROTO_UDP, len);

	mrh_outer_fill(ip6, &message->source, DOMAIN_TCLASS, 0, len);
	ip6->nexthdr = IPPROTO_UDP;
	addr_copy(&ip6->daddr, &message->destination);
	udp->source = udp->dest = htons(DOMAIN_PORT);
	udp->len = htons(len);
	memcpy(udp + 1, message->data, message->len);
	udp->check = htons(checksum_finish(checksum_add(sum, udp, len)) ?: 0xffff);
	return sizeof(*ip6) + len;
}

size_t pmtu_probe_build(const struct pmtu_probe *probe, const struct mrh_params *params,
			u8 buf[PMTU_MAX_PROBE])
{
	struct ipv6hdr *ip6 = (struct ipv6hdr *)buf;
	struct mrh_hdr *mrh = (struct mrh_hdr *)(ip6 + 1);
	u32 len = sizeof(*ip6);

	memset(buf, 0, max(probe->size, MRH_MIN_MTU));
	len += mrh_init(mrh, params->type_bitstring, params->subdomain, params->bsl / 8);
	mrh->set = mrh_set_of(probe->node, params->bsl);
	mrh_bit_set(mrh->data, probe->node, params->bsl);
	mrh_fill(mrh, IPPROTO_IPV6, &probe->message->destination, probe->hash);
	len += put_message((struct ipv6hdr *)(buf + len), probe->message);
	len = max(len, probe->size);
	mrh_outer_fill(ip6, &params->sid, DOMAIN_TCLASS, probe->hash, len - sizeof(*ip6));
	addr_copy(&ip6->daddr, &probe->next);
	return len;
}

static void bitstring_nodes(const struct mrh_hdr *mrh, u32 bsl, struct nodeset *nodes)
{
	for (u32 id = mrh->set * bsl + 1; id <= (mrh->set + 1) * bsl && id <= MRH_MAX_ID; id++)
		if (mrh_bit_test(mrh->data, id, bsl))
			*vec_push(nodes) = id;
}

/* The vertex that the packet was addressed to, and all below it. */
static void steering_nodes(const struct mrh_hdr *mrh, struct nodeset *nodes)
{
	const struct mrh_vertex *vertices = (const struct mrh_vertex *)mrh->data, *own;
	u32 n = mrh_data_len(mrh) / sizeof(*vertices);

	if (mrh->vertex >= n)
		return;
	own = &vertices[mrh->vertex];
	*vec_push(nodes) = ntohs(own->id);
	for (u32 i = own->first; i < n && i < (own->end & ~MRH_VERTEX_TRANSIT); i++)
		*vec_push(nodes) = ntohs(vertices[i].id);
}

bool too_big_parse(struct too_big *m, const void *data, size_t len, const struct mrh_params *params)
{
	const struct icmp6_hdr *icmp = data;
	const struct ipv6hdr *ip6 = mrh_at(data, sizeof(*icmp), sizeof(*ip6), data + len);
	const struct mrh_hdr *mrh;
	struct mrh_place place;

	memset(m, 0, sizeof(*m));
	if (!ip6 || icmp->icmp6_type != ICMP6_PACKET_TOO_BIG ||
	    !mrh_find(ip6, data + len, params, MRH_ENDPOINT, &place))
		return false;
	mrh = mrh_at(ip6, place.offset, sizeof(*mrh), data + len);
	if (!mrh || mrh_check(ip6, mrh, data + len - (const void *)mrh, params))
		return false;
	m->mtu = ntohl(icmp->icmp6_mtu);
	/* RFC 8201 4, and RFC 8899 4.6.2: no router can have refused a packet for such an MTU. */
	if (m->mtu < MRH_MIN_MTU || m->mtu >= sizeof(*ip6) + ntohs(ip6->payload_len))
		return false;
	addr_copy(&m->source, &ip6->saddr);
	m->hash = (ntohl(*(const __be32 *)ip6) & FLOW_LABEL_MASK) << FLOW_LABEL_SHIFT;
	m->hash = (m->hash & ~MRH_ENTROPY_MASK) | (ntohs(mrh->entropy) & MRH_ENTROPY_MASK);
	m->steering = mrh->type == params->type_steering;
	if (m->steering)
		steering_nodes(mrh, &m->nodes);
	else
		bitstring_nodes(mrh, params->bsl, &m->nodes);
	return true;
}
