// SPDX-License-Identifier: GPL-2.0
/* Making an skb of any shape fit to be read, rewritten and sent on. */
#include <linux/if_vlan.h>
#include <linux/version.h>
#include <net/ipv6.h>
#if LINUX_VERSION_CODE >= KERNEL_VERSION(6, 4, 10)
#include <net/gso.h>
#endif

#include "mrh.h"

/* The most that is read behind the extension headers: an IPv4 header with options. */
#define MRH_LOOK_AHEAD 60

static bool mrh_pull_up_to(struct sk_buff *skb, u32 len)
{
	return pskb_may_pull(skb, min(len, skb->len));
}

/*
 * Brings all that the checks read into the head, as far as the packet has it. The payload stays
 * in its pages, which the copies then share. False if memory ran out.
 */
bool mrh_pull_headers(struct sk_buff *skb)
{
	u32 offset = sizeof(struct ipv6hdr);
	u8 nexthdr;

	if (!skb_is_nonlinear(skb))
		return true;
	if (!mrh_pull_up_to(skb, offset + MRH_LOOK_AHEAD))
		return false;
	if (skb->protocol != htons(ETH_P_IPV6) || skb->len < offset)
		return true;
	nexthdr = ipv6_hdr(skb)->nexthdr;
	for (int i = 0; i <= MRH_MAX_EXT_HEADERS && mrh_may_precede(nexthdr, MRH_GUARD); i++) {
		const struct ipv6_opt_hdr *ext = (const struct ipv6_opt_hdr *)(skb->data + offset);

		if (offset + sizeof(*ext) > skb->len)
			break;
		offset += nexthdr == NEXTHDR_FRAGMENT ? sizeof(struct frag_hdr) : ipv6_optlen(ext);
		nexthdr = ext->nexthdr;
		if (!mrh_pull_up_to(skb, offset + MRH_LOOK_AHEAD))
			return false;
	}
	return true;
}

/*
 * mrh_find() for an IPv6 skb whose fixed header is readable. Without memory to look, it says yes
 * with an offset of 0, so that the packet is dropped and does not slip by.
 */
bool mrh_locate(const struct mrh_tables *t, struct sk_buff *skb, enum mrh_seeker seeker,
		struct mrh_place *place)
{
	if (ipv6_hdr(skb)->version != 6 || !mrh_may_precede(ipv6_hdr(skb)->nexthdr, seeker))
		return false;
	place->offset = 0;
	return !mrh_pull_headers(skb) ||
	       mrh_find(ipv6_hdr(skb), skb_tail_pointer(skb), &t->params, seeker, place);
}

/* A virtual machine says where its checksum goes, and could have it write an MRH on the way out. */
static bool mrh_checksum_may_alter_headers(const struct sk_buff *skb)
{
	return skb->ip_summed == CHECKSUM_PARTIAL && !skb_is_gso(skb) &&
	       (skb_checksum_start_offset(skb) < (int)sizeof(struct ipv6hdr) ||
		mrh_may_precede(ipv6_hdr(skb)->nexthdr, MRH_GUARD));
}

/* For an IPv6 skb from outside the domain whose fixed header is readable: why it must not pass. */
enum mrh_counter mrh_guard(const struct mrh_tables *t, struct sk_buff *skb)
{
	struct mrh_place place;

	if (unlikely(mrh_checksum_may_alter_headers(skb)) && mrh_finish_checksum(skb))
		return MRH_DROP_NO_MEMORY;
	if (!mrh_locate(t, skb, MRH_GUARD, &place))
		return MRH_OK;
	return place.offset ? MRH_DROP_NOT_CORE : MRH_DROP_NO_MEMORY;
}

/* The list of packets that a GSO packet stands for, or NULL with the drop counted. Keeps @skb. */
struct sk_buff *mrh_segment(const struct mrh_tables *t, struct sk_buff *skb)
{
	struct sk_buff *segs;

	/* No clone: UDP fragmentation offload moves the headers, even in a shared head. */
	skb = pskb_copy(skb, GFP_ATOMIC);
	if (!skb) {
		mrh_count(t, MRH_DROP_NO_MEMORY);
		return NULL;
	}
	segs = __skb_gso_segment(skb, 0, false);
	if (IS_ERR_OR_NULL(segs)) {
		mrh_drop(t, skb,
			 segs == ERR_PTR(-ENOMEM) ? MRH_DROP_NO_MEMORY : MRH_DROP_BAD_DATAGRAM);
		return NULL;
	}
	consume_skb(skb);
	return segs;
}

/* Cuts @skb to @len, makes its head writable, and removes what tied it to where it came from. */
int mrh_claim(struct sk_buff *skb, u32 len)
{
	if (unlikely(pskb_trim(skb, len) || skb_unclone(skb, GFP_ATOMIC)))
		return -ENOMEM;
	skb_orphan(skb);
	skb_scrub_packet(skb, false);
	skb_clear_tstamp(skb);
	__vlan_hwaccel_clear_tag(skb);
	memset(skb->cb, 0, sizeof(skb->cb));
	skb->ip_summed = CHECKSUM_NONE;
	skb->csum_level = 0;
	skb->encapsulation = 0;
	return 0;
}

/* A packet of @len bytes, yet to be written, that will be treated as @like would have been. */
struct sk_buff *mrh_alloc(const struct sk_buff *like, u32 len)
{
	struct sk_buff *skb = alloc_skb(LL_MAX_HEADER + len, GFP_ATOMIC | __GFP_NOWARN);

	if (!skb)
		return NULL;
	skb_reserve(skb, LL_MAX_HEADER);
	skb_put(skb, len);
	skb_reset_network_header(skb);
	skb->dev = like->dev;
	skb->protocol = like->protocol;
	skb->priority = like->priority;
	skb->mark = like->mark;
	return skb;
}
