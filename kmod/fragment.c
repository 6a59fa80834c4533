// SPDX-License-Identifier: GPL-2.0
/*
 * Cutting up datagrams that do not fit (RFC 2473 7). The kernel's own code does not serve, since it
 * fragments only on the way out of a route.
 */
#include <net/ip.h>
#include <net/ipv6.h>

#include "mrh.h"

/* RFC 791 3.2: only options with the copied flag go into later fragments. */
static void mrh_blank_options(u8 *option, const u8 *end)
{
	while (option < end && *option != IPOPT_END) {
		u32 len = *option == IPOPT_NOOP || option + 1 == end ? 1 : option[1];

		len = clamp_t(u32, len, 1, end - option);
		if (!IPOPT_COPIED(*option))
			memset(option, IPOPT_NOOP, len);
		option += len;
	}
}

/* The fragment with @len bytes from @offset in the datagram's data; NULL without memory. */
struct sk_buff *mrh_fragment_ipv4(const struct sk_buff *skb, u32 offset, u32 len)
{
	u32 header_len = ip_hdrlen(skb), field;
	struct sk_buff *piece = mrh_alloc(skb, header_len + len);
	struct iphdr *ip;

	if (!piece)
		return NULL;
	memcpy(piece->data, skb->data, header_len);
	skb_copy_bits(skb, header_len + offset, piece->data + header_len, len);
	ip = ip_hdr(piece);
	if (offset)
		mrh_blank_options((u8 *)(ip + 1), piece->data + header_len);
	field = (ntohs(ip->frag_off) & (IP_MF | IP_OFFSET)) + offset / 8;
	if (header_len + offset + len < skb->len)
		field |= IP_MF;
	ip->frag_off = htons(field);
	ip->tot_len = htons(piece->len);
	ip_send_check(ip);
	return piece;
}

/* @len bytes from @offset in a datagram, behind a Fragment header; NULL without memory. */
struct sk_buff *mrh_fragment_piece(const struct sk_buff *skb, __be32 id, u32 offset, u32 len)
{
	struct sk_buff *piece = mrh_alloc(skb, sizeof(struct frag_hdr) + len);

	if (!piece)
		return NULL;
	*(struct frag_hdr *)piece->data = (struct frag_hdr){
		.nexthdr = skb->protocol == htons(ETH_P_IP) ? IPPROTO_IPIP : IPPROTO_IPV6,
		.frag_off = htons(offset | (offset + len < skb->len ? IP6_MF : 0)),
		.identification = id,
	};
	skb_copy_bits(skb, offset, piece->data + sizeof(struct frag_hdr), len);
	return piece;
}
