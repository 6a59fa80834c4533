// SPDX-License-Identifier: GPL-2.0
/* From a captured frame to its IP packet, and on to the protocol that it holds. */
#include <linux/if_ether.h>
#include <pcap/dlt.h>

#include "cli/decode.h"
#include "membership/bytes.h"

#define VLAN_TAG_LEN 4
#define NO_TYPE (-1)

static const struct link_type {
	int link;
	u8 header_len;
	int type_offset; /* of the EtherType; without one, the IP version decides */
} link_types[] = {
	{ DLT_EN10MB, ETH_HLEN, 12 }, { DLT_LINUX_SLL, 16, 14 }, { DLT_LINUX_SLL2, 20, 0 },
	{ DLT_RAW, 0, NO_TYPE },      { DLT_IPV4, 0, NO_TYPE },	 { DLT_IPV6, 0, NO_TYPE },
	{ DLT_NULL, 4, NO_TYPE },     { DLT_LOOP, 4, NO_TYPE },
};

static const struct link_type *link_type_of(int link)
{
	for (size_t i = 0; i < ARRAY_SIZE(link_types); i++) {
		if (link_types[i].link == link)
			return &link_types[i];
	}
	return NULL;
}

bool decode_knows_link(int link)
{
	return link_type_of(link);
}

/* Where the IP header starts; @len if the frame has none. */
static size_t ip_offset(const struct link_type *link, const u8 *frame, size_t len)
{
	size_t offset = link->header_len;
	u16 type;

	if (len <= offset || link->type_offset == NO_TYPE)
		return min(offset, len);
	type = field16(frame + link->type_offset);
	while ((type == ETH_P_8021Q || type == ETH_P_8021AD) && offset + VLAN_TAG_LEN <= len) {
		type = field16(frame + offset + 2);
		offset += VLAN_TAG_LEN;
	}
	return type == ETH_P_IP || type == ETH_P_IPV6 ? offset : len;
}

static bool decode_ip_header(json_t *out, const u8 *packet, size_t len)
{
	bool v4 = len >= sizeof(struct iphdr) && packet[0] >> 4 == 4;
	int family = v4 ? AF_INET : AF_INET6;
	const u8 *addresses;
	char text[INET6_ADDRSTRLEN];

	if (!v4 && (len < sizeof(struct ipv6hdr) || packet[0] >> 4 != 6))
		return false;
	addresses = packet + (v4 ? offsetof(struct iphdr, saddr) : offsetof(struct ipv6hdr, saddr));
	put_string(out, "source", inet_ntop(family, addresses, text, sizeof(text)));
	put_string(out, "destination",
		   inet_ntop(family, addresses + family_len(family), text, sizeof(text)));
	put_number(out, "hop_limit",
		   packet[v4 ? offsetof(struct iphdr, ttl) : offsetof(struct ipv6hdr, hop_limit)]);
	return true;
}

void decode_frame(json_t *out, int link, const u8 *frame, size_t len,
		  const struct mrh_params *params)
{
	size_t offset = ip_offset(link_type_of(link), frame, len);
	/* A copy, because the parsers want it aligned. */
	u8 *packet = xmemdup(frame + offset, len - offset);

	len -= offset;
	if (decode_ip_header(out, packet, len) && !decode_mrh(out, packet, len, params) &&
	    !decode_gmp(out, packet, len))
		decode_pim(out, packet, len);
	free(packet);
}
