// SPDX-License-Identifier: GPL-2.0
/*
 * Joining the pieces of an encapsulated packet at the egress. The kernel's own code does not serve,
 * since it reassembles only what lies before the last routing header that it knows.
 */
#include <linux/jhash.h>
#include <net/ipv6.h>

#include <mrh/pieces.h>

#include "mrh.h"

/* A slot lists the pieces of one packet by their offsets. They are copies, so as to hold no device.
 */
struct mrh_piece {
	struct mrh_piece *next;
	struct mrh_piece_key key;
	unsigned long expires;
	u32 place; /* from mrh_piece_read() */
	u32 offset, len;
	u8 bytes[];
};

/* Returns how many there were. */
static u32 mrh_list_free(struct mrh_piece *list)
{
	u32 n = 0;

	for (struct mrh_piece *next; list; list = next, n++) {
		next = list->next;
		kfree(list);
	}
	return n;
}

/* Copies the piece whose header is @at bytes into @skb; NULL if it is none that we take. */
static struct mrh_piece *mrh_piece_copy(const struct sk_buff *skb, u32 at)
{
	const struct mrh_frag_hdr *frag = (const struct mrh_frag_hdr *)(skb->data + at);
	s32 len = (s32)skb->len - (s32)(at + sizeof(*frag));
	struct mrh_piece_key key;
	struct mrh_piece *piece;
	u32 place;

	if (len <= 0 || !mrh_piece_read(ipv6_hdr(skb), frag, len, &key, &place))
		return NULL;
	piece = kmalloc(struct_size(piece, bytes, len), GFP_ATOMIC | __GFP_NOWARN);
	if (!piece)
		return NULL;
	piece->next = NULL;
	piece->key = key;
	piece->expires = jiffies + msecs_to_jiffies(MRH_PIECE_LIFETIME_MS);
	piece->place = place;
	piece->offset = mrh_piece_offset(place);
	piece->len = len;
	skb_copy_bits(skb, at + sizeof(*frag), piece->bytes, len);
	return piece;
}

/* False if the list is full, or has a piece at that offset already. */
static bool mrh_list_insert(struct mrh_piece **list, struct mrh_piece *piece)
{
	u32 n = 0;

	for (const struct mrh_piece *other = *list; other; other = other->next) {
		if (other->offset == piece->offset || ++n == MRH_MAX_PIECES)
			return false;
	}
	while (*list && (*list)->offset < piece->offset)
		list = &(*list)->next;
	piece->next = *list;
	*list = piece;
	return true;
}

/* The length of the datagram, or 0 while the pieces do not make up exactly one. */
static u32 mrh_list_len(const struct mrh_piece *list)
{
	for (u32 len = 0; list && list->offset == len; list = list->next) {
		len += list->len;
		if (list->place & MRH_PIECE_LAST)
			return list->next ? 0 : len;
	}
	return 0;
}

/*
 * Keeps @piece, in place of any other packet's that had its slot. Returns the pieces of its packet
 * if they are now complete.
 */
static struct mrh_piece *mrh_piece_keep(const struct mrh_tables *t, struct mrh_piece *piece)
{
	struct mrh_engine *engine = t->engine;
	u32 hash = jhash(&piece->key, sizeof(piece->key), engine->seed);
	struct mrh_piece **slot = &engine->pieces[hash % MRH_PIECE_SLOTS];
	struct mrh_piece *dropped = NULL, *whole = NULL;

	spin_lock(&engine->pieces_lock);
	if (*slot && (memcmp(&(*slot)->key, &piece->key, sizeof(piece->key)) ||
		      !time_before(jiffies, (*slot)->expires)))
		swap(dropped, *slot);
	if (!mrh_list_insert(slot, piece))
		dropped = piece;
	else if (mrh_list_len(*slot))
		swap(whole, *slot);
	spin_unlock(&engine->pieces_lock);
	this_cpu_add(t->stats->counters[MRH_DROP_REASSEMBLY], mrh_list_free(dropped));
	return whole;
}

/* @skb has the headers, up to the end of the MRH at @offset. */
static struct sk_buff *mrh_list_join(const struct mrh_piece *list, const struct sk_buff *skb,
				     u32 offset)
{
	u32 at = offset + mrh_len(mrh_hdr(skb, offset)), places = 0;
	struct sk_buff *whole = mrh_alloc(skb, at + mrh_list_len(list));

	if (!whole)
		return NULL;
	memcpy(whole->data, skb->data, at);
	for (const struct mrh_piece *piece = list; piece; piece = piece->next) {
		memcpy(whole->data + at + piece->offset, piece->bytes, piece->len);
		places |= piece->place;
	}
	mrh_pieces_finish(ipv6_hdr(whole), mrh_hdr(whole, offset), &list->key, whole->len, places);
	return whole;
}

/* Consumes a piece whose MRH is at @offset. Returns the whole packet, once all its pieces came. */
struct sk_buff *mrh_reassemble(const struct mrh_tables *t, struct sk_buff *skb, u32 offset)
{
	struct mrh_piece *piece = mrh_piece_copy(skb, offset + mrh_len(mrh_hdr(skb, offset))),
			 *list;
	struct sk_buff *whole = NULL;

	if (!piece) {
		mrh_drop(t, skb, MRH_DROP_REASSEMBLY);
		return NULL;
	}
	list = mrh_piece_keep(t, piece);
	if (list) {
		whole = mrh_list_join(list, skb, offset);
		mrh_count(t, whole ? MRH_REASSEMBLED : MRH_DROP_NO_MEMORY);
		mrh_list_free(list);
	}
	consume_skb(skb);
	return whole;
}

/* An expiry shows only in the counter, so it needs no timer and is due when that is read. */
void mrh_pieces_expire(struct mrh_engine *engine)
{
	spin_lock_bh(&engine->pieces_lock);
	for (u32 slot = 0; slot < MRH_PIECE_SLOTS; slot++) {
		struct mrh_piece *list = engine->pieces[slot];

		if (!list || time_before(jiffies, list->expires))
			continue;
		engine->pieces[slot] = NULL;
		this_cpu_add(engine->stats->counters[MRH_DROP_REASSEMBLY], mrh_list_free(list));
	}
	spin_unlock_bh(&engine->pieces_lock);
}

void mrh_pieces_free(struct mrh_engine *engine)
{
	for (u32 slot = 0; slot < MRH_PIECE_SLOTS; slot++)
		mrh_list_free(engine->pieces[slot]);
}
