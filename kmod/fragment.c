// SPDX-License-Identifier: GPL-2.0
/*
 * Datagrams that do not fit the core (RFC 2473 7).
 *
 * The kernel's own code does not serve: it fragments only on the way out of a route, and
 * reassembles only what lies before the last routing header that it knows.
 */
#include <linux/jhash.h>
#include <net/ip.h>
#include <net/ipv6.h>

#include "mrh.h"

#define MRH_PIECE_LIFETIME (2 * HZ)

struct mrh_piece_key {
	struct in6_addr source;
	__be32 id;
	u32 nexthdr;
};

/* One of the two fragments that an ingress makes. It is copied, so as to hold no device. */
struct mrh_piece {
	struct mrh_piece_key key;
	unsigned long expires;
	u32 offset, len;
	u8 bytes[];
};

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

/* One half of a datagram, behind a Fragment header; NULL without memory. */
struct sk_buff *mrh_fragment_half(const struct sk_buff *skb, __be32 id, bool second)
{
	u32 half = round_up(skb->len / 2, 8), len = second ? skb->len - half : half;
	struct sk_buff *piece = mrh_alloc(skb, sizeof(struct frag_hdr) + len);

	if (!piece)
		return NULL;
	*(struct frag_hdr *)piece->data = (struct frag_hdr){
		.nexthdr = skb->protocol == htons(ETH_P_IP) ? IPPROTO_IPIP : IPPROTO_IPV6,
		.frag_off = htons(second ? half : IP6_MF),
		.identification = id,
	};
	skb_copy_bits(skb, second ? half : 0, piece->data + sizeof(struct frag_hdr), len);
	return piece;
}

/* Copies the fragment whose header is @at bytes into @skb; NULL if it is none that we take. */
static struct mrh_piece *mrh_piece_read(const struct sk_buff *skb, u32 at)
{
	const struct frag_hdr *frag = (const struct frag_hdr *)(skb->data + at);
	s32 len = (s32)skb->len - (s32)(at + sizeof(*frag));
	struct mrh_piece *piece;
	u32 offset;

	if (len <= 0 || len > MRH_MAX_PIECE)
		return NULL;
	offset = ntohs(frag->frag_off) & IP6_OFFSET;
	if (!offset == !(frag->frag_off & htons(IP6_MF)))
		return NULL;
	piece = kmalloc(struct_size(piece, bytes, len), GFP_ATOMIC | __GFP_NOWARN);
	if (!piece)
		return NULL;
	piece->key =
		(struct mrh_piece_key){ ipv6_hdr(skb)->saddr, frag->identification, frag->nexthdr };
	piece->expires = jiffies + MRH_PIECE_LIFETIME;
	piece->offset = offset;
	piece->len = len;
	skb_copy_bits(skb, at + sizeof(*frag), piece->bytes, len);
	return piece;
}

/* Returns the other half of @piece. Or else keeps @piece, in place of whatever had its slot. */
static struct mrh_piece *mrh_piece_pair(const struct mrh_tables *t, struct mrh_piece *piece)
{
	struct mrh_engine *engine = t->engine;
	u32 slot = jhash(&piece->key, sizeof(piece->key), engine->seed) % MRH_PIECE_SLOTS;
	struct mrh_piece *other;
	bool pair;

	spin_lock(&engine->pieces_lock);
	other = engine->pieces[slot];
	pair = other && !memcmp(&other->key, &piece->key, sizeof(piece->key)) &&
	       time_before(jiffies, other->expires) &&
	       (piece->offset ? !other->offset && piece->offset == other->len :
				other->offset == piece->len);
	engine->pieces[slot] = pair ? NULL : piece;
	spin_unlock(&engine->pieces_lock);
	if (pair)
		return other;
	if (other)
		mrh_count(t, MRH_DROP_REASSEMBLY);
	kfree(other);
	return NULL;
}

/* @skb has the headers, up to the end of the MRH at @offset. */
static struct sk_buff *mrh_pieces_join(const struct sk_buff *skb, u32 offset,
				       const struct mrh_piece *a, const struct mrh_piece *b)
{
	u32 at = offset + mrh_len(mrh_hdr(skb, offset));
	struct sk_buff *whole = mrh_alloc(skb, at + a->len + b->len);

	if (!whole)
		return NULL;
	memcpy(whole->data, skb->data, at);
	memcpy(whole->data + at + a->offset, a->bytes, a->len);
	memcpy(whole->data + at + b->offset, b->bytes, b->len);
	ipv6_hdr(whole)->payload_len = htons(whole->len - sizeof(struct ipv6hdr));
	mrh_hdr(whole, offset)->nexthdr = a->key.nexthdr;
	return whole;
}

/* Consumes a fragment whose MRH is at @offset. Returns the whole packet, once both halves came. */
struct sk_buff *mrh_reassemble(const struct mrh_tables *t, struct sk_buff *skb, u32 offset)
{
	struct mrh_piece *piece = mrh_piece_read(skb, offset + mrh_len(mrh_hdr(skb, offset))),
			 *other;
	struct sk_buff *whole = NULL;

	if (!piece) {
		mrh_drop(t, skb, MRH_DROP_REASSEMBLY);
		return NULL;
	}
	other = mrh_piece_pair(t, piece);
	if (other) {
		whole = mrh_pieces_join(skb, offset, piece, other);
		mrh_count(t, whole ? MRH_REASSEMBLED : MRH_DROP_NO_MEMORY);
		kfree(piece);
		kfree(other);
	}
	consume_skb(skb);
	return whole;
}

/* No timer is needed: the counter is all that shows of an expiry, so it is due when that is read.
 */
void mrh_pieces_expire(struct mrh_engine *engine)
{
	spin_lock_bh(&engine->pieces_lock);
	for (u32 slot = 0; slot < MRH_PIECE_SLOTS; slot++) {
		struct mrh_piece *piece = engine->pieces[slot];

		if (!piece || time_before(jiffies, piece->expires))
			continue;
		engine->pieces[slot] = NULL;
		this_cpu_inc(engine->stats->counters[MRH_DROP_REASSEMBLY]);
		kfree(piece);
	}
	spin_unlock_bh(&engine->pieces_lock);
}

void mrh_pieces_free(struct mrh_engine *engine)
{
	for (u32 slot = 0; slot < MRH_PIECE_SLOTS; slot++)
		kfree(engine->pieces[slot]);
}
