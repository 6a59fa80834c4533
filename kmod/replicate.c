// SPDX-License-Identifier: GPL-2.0
/*
 * One copy per next hop. A sub-type only says which hops a header needs, and what the header of
 * each copy says. The hop's framing then takes the copy there.
 */
#include "framing.h"

/* The way through one header. */
struct mrh_walk {
	const struct mrh_tables *t;
	enum mrh_delivery delivery;
	bool steering;
	bool transit; /* the packet came from another node */
	bool refused; /* some link was too narrow, and the ingress has been told */
	u8 found;     /* MRH_FOUND_* */
	u32 base;     /* where the packet's way, and its set, start in the tables */
	u32 left;     /* vertices, or words up to the last with a bit; 0 at the end */
	union {
		u32 vertex; /* the next child */
		struct {
			const struct mrh_mask *mask; /* of the latest hop */
			__be32 bits[MRH_MAX_BSL / 32];
		};
	};
};

static void bitstring_skip_empty(struct mrh_walk *walk)
{
	while (walk->left && !walk->bits[walk->left - 1])
		walk->left--;
}

static enum mrh_counter bitstring_start(struct mrh_walk *walk, const struct mrh_hdr *mrh)
{
	const struct mrh_params *params = &walk->t->params;
	u32 bsl = params->bsl, id = params->id;

	if (unlikely(mrh_data_len(mrh) * 8 != bsl))
		return MRH_DROP_UNKNOWN_BSL;
	if (unlikely(!test_bit(mrh->set, walk->t->sets)))
		return MRH_DROP_UNKNOWN_SET;
	walk->base += mrh->set * bsl;
	walk->left = bsl / 32;
	for (u32 i = 0; i < walk->left; i++)
		walk->bits[i] = ((const __be32 *)mrh->data)[i];
	if (mrh->set == mrh_set_of(id, bsl) && mrh_bit_test(mrh->data, id, bsl)) {
		((u8 *)walk->bits)[mrh_byte_of(id, bsl)] &= ~mrh_bit_of(id);
		walk->delivery = MRH_DELIVER;
	}
	bitstring_skip_empty(walk);
	return walk->left || walk->delivery ? MRH_OK : MRH_DROP_EMPTY_BITSTRING;
}

/* RFC 8279 6.5: the lowest bit names a neighbor, which takes all bits in its mask. */
static u32 bitstring_next(struct mrh_walk *walk)
{
	const struct mrh_tables *t = walk->t;
	u32 bit = t->params.bsl - 32 * walk->left + __ffs(ntohl(walk->bits[walk->left - 1]));

	walk->mask = (const struct mrh_mask *)&t->masks[t->bift[walk->base + bit]];
	for (u32 i = 0; i < walk->left; i++)
		walk->bits[i] &= ~walk->mask->bits[i];
	bitstring_skip_empty(walk);
	return walk->mask->hop;
}

static void bitstring_write(const struct mrh_walk *walk, struct mrh_hdr *mrh)
{
	__be32 *bits = (__be32 *)mrh->data;

	for (u32 i = 0; i < walk->t->params.bsl / 32; i++)
		bits[i] &= walk->mask->bits[i];
}

static enum mrh_counter steering_start(struct mrh_walk *walk, const struct mrh_hdr *mrh)
{
	const void *end = mrh->data + mrh_data_len(mrh);
	struct mrh_branch branch;

	if (walk->transit ? !mrh_tree_branch(mrh, end, walk->t->params.id, &branch) :
			    !mrh_tree_root(mrh, end, &branch))
		return MRH_DROP_BAD_TREE;
	walk->vertex = branch.first;
	walk->left = branch.count;
	walk->delivery = mrh_branch_delivery(&branch);
	return mrh_branch_check(&branch);
}

static u32 steering_next(struct mrh_walk *walk, const struct mrh_hdr *mrh)
{
	u32 id = ntohs(((const struct mrh_vertex *)mrh->data)[walk->vertex++].id);

	walk->left--;
	return id && id <= walk->t->n_ids ? walk->t->direct[walk->base + id - 1] : MRH_NO_NODE;
}

static void steering_write(const struct mrh_walk *walk, struct mrh_hdr *mrh)
{
	mrh->vertex = walk->vertex - 1;
}

static enum mrh_counter mrh_walk_start(struct mrh_walk *walk, const struct mrh_tables *t,
				       const struct mrh_hdr *mrh, bool transit)
{
	walk->t = t;
	walk->transit = transit;
	walk->refused = false;
	walk->found = 0;
	walk->delivery = MRH_DELIVER_NOT;
	walk->steering = mrh->type == t->params.type_steering;
	walk->base = t->ways > 1 ? mrh_way(mrh->entropy, t->params.id, t->ways) * t->n_ids : 0;
	return walk->steering ? steering_start(walk, mrh) : bitstring_start(walk, mrh);
}

static void mrh_walk_error(const struct mrh_walk *walk, const struct sk_buff *skb,
			   enum mrh_event_type type, u32 value)
{
	mrh_event_error(walk->t, &(struct mrh_event){ type, MRH_INPUT_CORE, value }, skb);
}

static bool mrh_copy_fits(struct mrh_walk *walk, const struct sk_buff *skb,
			  const struct mrh_hdr *mrh, const struct mrh_hop *hop,
			  const struct dst_entry *dst)
{
	u32 overhead = mrh_framing_overhead(hop);

	if (likely(skb->len + overhead <= MRH_MIN_MTU || skb->len + overhead <= dst_mtu(dst)))
		return true;
	mrh_count(walk->t, mrh_too_big_counter(mrh));
	/* At the ingress, a route's own MTU may be news to the agent too. */
	if (!walk->transit)
		ipv6_hdr(skb)->daddr = hop->sid;
	if (!walk->refused)
		mrh_walk_error(walk, skb, MRH_EVENT_TOO_BIG, dst_mtu(dst) - overhead);
	walk->refused = true;
	return false;
}

/* The route for a copy of @skb to hop @index; or NULL, with the reason noted or counted. */
static struct dst_entry *mrh_route_copy(struct mrh_walk *walk, const struct sk_buff *skb,
					const struct mrh_hdr *mrh, u32 index)
{
	const struct mrh_tables *t = walk->t;
	struct mrh_hop *hop = index < t->n_hops ? &t->hops[index] : NULL;
	struct dst_entry *dst = hop ? mrh_framing_route(t, hop) : NULL;

	if (unlikely(!dst)) {
		walk->found |= index == MRH_SELF    ? MRH_FOUND_BAD_TREE :
			       index == MRH_NO_NODE ? MRH_FOUND_UNKNOWN :
						      MRH_FOUND_NO_ROUTE;
		return NULL;
	}
	if (unlikely(walk->transit && mrh_hop_limit_is_spent(ipv6_hdr(skb))))
		walk->found |= MRH_FOUND_EXPIRED;
	else if (likely(mrh_copy_fits(walk, skb, mrh, hop, dst)))
		return dst;
	dst_release(dst);
	return NULL;
}

/* Makes @skb, whose MRH is at @offset, the copy for the walk's latest hop, and sends it. */
static void mrh_send(const struct mrh_walk *walk, struct sk_buff *skb, u32 offset,
		     const struct mrh_hop *hop, struct dst_entry *dst)
{
	const struct mrh_tables *t = walk->t;

	if (walk->steering)
		steering_write(walk, mrh_hdr(skb, offset));
	else
		bitstring_write(walk, mrh_hdr(skb, offset));
	ipv6_hdr(skb)->hop_limit -= walk->transit;
	ipv6_hdr(skb)->daddr = hop->sid;
	if (unlikely(!mrh_framing_send(t, skb, hop, dst))) {
		mrh_count(t, MRH_DROP_TRANSMIT);
		return;
	}
	mrh_count(t, MRH_KMOD_COPIES);
	this_cpu_inc(t->stats->meters[hop->meter]);
}

/* @skb is writable, and itself becomes the last copy. */
static void mrh_replicate(struct mrh_walk *walk, struct sk_buff *skb, u32 offset)
{
	const struct mrh_hdr *mrh = mrh_hdr(skb, offset);
	const struct mrh_tables *t = walk->t;

	while (walk->left) {
		u32 index = walk->steering ? steering_next(walk, mrh) : bitstring_next(walk);
		struct dst_entry *dst = mrh_route_copy(walk, skb, mrh, index);
		struct sk_buff *copy;

		if (unlikely(!dst))
			continue;
		copy = walk->left ? mrh_copy(t, skb) : skb;
		if (likely(copy))
			mrh_send(walk, copy, offset, &t->hops[index], dst);
		else
			dst_release(dst);
		if (!walk->left)
			skb = NULL;
	}
	if (unlikely(walk->found))
		mrh_walk_count(this_cpu_ptr(t->stats)->counters, walk->found);
	if (likely(!skb))
		return;
	if (mrh_owes_time_exceeded(mrh, walk->found))
		mrh_walk_error(walk, skb, MRH_EVENT_TIME_EXCEEDED, 0);
	kfree_skb(skb);
}

/* For a packet from the core whose header passed the common checks. */
void mrh_transit(const struct mrh_tables *t, struct sk_buff *skb, struct mrh_place place)
{
	const struct mrh_hdr *mrh = mrh_hdr(skb, place.offset);
	struct mrh_walk walk __uninitialized;
	enum mrh_counter why;

	why = mrh_walk_start(&walk, t, mrh, true);
	if (unlikely(why)) {
		mrh_drop(t, skb, why);
		return;
	}
	if (walk.delivery == MRH_DELIVER ||
	    (walk.delivery && mrh_egress_is_wanted(t, skb, place.offset))) {
		struct sk_buff *mine = walk.left ? mrh_copy(t, skb) : skb;

		if (mine)
			mrh_egress(t, mine, place, walk.delivery == MRH_DELIVER_IF_MEMBER);
		if (!walk.left)
			return;
	}
	mrh_replicate(&walk, skb, place.offset);
}

/* For a packet that this node has just built. Its own members are outputs of the flow. */
void mrh_originate(const struct mrh_tables *t, struct sk_buff *skb, u32 offset)
{
	struct mrh_walk walk __uninitialized;
	enum mrh_counter why;

	why = mrh_walk_start(&walk, t, mrh_hdr(skb, offset), false);
	if (unlikely(why))
		mrh_drop(t, skb, why);
	else
		mrh_replicate(&walk, skb, offset);
}
