/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The framing: what surrounds an MRH packet on its way from one node to the next.
 *
 * A framing has a file of its own, and is called from here; a hop names the one that its copies
 * need. These are inline because calls through a table of operations cost 2% of a copy.
 */
#ifndef KMOD_FRAMING_H
#define KMOD_FRAMING_H

#include "framing_native.h"

/* Whether a packet from a core interface may be a node's; skb->data is then at its IPv6 header. */
static inline bool mrh_unframe(const struct mrh_tables *t, struct sk_buff *skb)
{
	return mrh_native_unframe(t, skb);
}

/* The route to @hop, with a reference held, or NULL if there is none by a core interface. */
static inline struct dst_entry *mrh_framing_route(const struct mrh_tables *t, struct mrh_hop *hop)
{
	return mrh_native_route(t, hop);
}

/* The bytes of the route's MTU that the framing takes. */
static inline u32 mrh_framing_overhead(const struct mrh_hop *hop)
{
	return 0;
}

/* Consumes the finished copy and @dst. False if it was not sent. */
static inline bool mrh_framing_send(const struct mrh_tables *t, struct sk_buff *skb,
				    const struct mrh_hop *hop, struct dst_entry *dst)
{
	return mrh_native_send(t, skb, hop, dst);
}

#endif /* KMOD_FRAMING_H */
