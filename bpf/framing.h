/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The framing: what surrounds an MRH packet on its way from one node to the next.
 *
 * Between unframing and framing, a packet is in its working form, which is room for an Ethernet
 * header and then the IPv6 header. All other stages know only that form. A framing has a file of
 * its own with these four functions, and is called from here; a row names the one that its copy
 * needs.
 */
#ifndef BPF_FRAMING_H
#define BPF_FRAMING_H

#include "framing_native.h"

/* Brings a frame that may be a node's packet for this one into the working form; or returns false.
 */
mrh_inline bool xdp_unframe(struct xdp_md *ctx, const struct port_entry *port)
{
	return native_xdp_unframe(ctx, port);
}

mrh_inline bool tc_unframe(struct __sk_buff *skb, const struct port_entry *port)
{
	return native_tc_unframe(skb, port);
}

/* Makes the finished copy at @frame, which is the start of the packet, ready to leave for @row. */
mrh_inline bool xdp_frame(struct xdp_md *ctx, void *frame, const struct row *row)
{
	return native_xdp_frame(ctx, frame, row);
}

/* The same. Returns the interface to send it on. */
mrh_inline __u32 tc_frame(struct __sk_buff *skb, void *frame, const struct row *row,
			  const struct bank *bank)
{
	return native_tc_frame(skb, frame, row, bank);
}

#endif /* BPF_FRAMING_H */
