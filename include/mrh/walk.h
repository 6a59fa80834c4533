/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The rules of a walk, which is the way through the neighbors that one header needs (RFC 8279 6.5).
 *
 * The loop itself is in each engine. The module steps through masks of 32-bit words with ffs(). BPF
 * has no such instruction, and its verifier accepts only fixed chunks in one flat table, so it has
 * another layout of the BIFT. What a step may come across, and what follows from that, is here.
 */
#ifndef MRH_WALK_H
#define MRH_WALK_H

#include "tree.h"

/* What a walk came across, other than neighbors. */
#define MRH_FOUND_SELF 0x01
#define MRH_FOUND_UNKNOWN 0x02
#define MRH_FOUND_NO_ROUTE 0x04
#define MRH_FOUND_BAD_TREE 0x08
#define MRH_FOUND_EXPIRED 0x10

/* Adds to @counters. A packet counts once for each reason, however many nodes it fails. */
mrh_inline void mrh_walk_count(__u64 *counters, __u32 found)
{
	counters[MRH_DROP_UNKNOWN_NODE] += found / MRH_FOUND_UNKNOWN & 1;
	counters[MRH_DROP_NO_ROUTE] += found / MRH_FOUND_NO_ROUTE & 1;
	counters[MRH_DROP_BAD_TREE] += found / MRH_FOUND_BAD_TREE & 1;
	counters[MRH_DROP_HOP_LIMIT] += found / MRH_FOUND_EXPIRED & 1;
}

enum mrh_delivery {
	MRH_DELIVER_NOT,
	MRH_DELIVER_IF_MEMBER,
	MRH_DELIVER,
};

/* A leaf delivers, and an inner vertex does to a member, unless another packet sees to that. */
mrh_inline enum mrh_delivery mrh_branch_delivery(const struct mrh_branch *branch)
{
	if (branch->transit)
		return MRH_DELIVER_NOT;
	return branch->count ? MRH_DELIVER_IF_MEMBER : MRH_DELIVER;
}

/* No sender writes a vertex that neither delivers nor has children. */
mrh_inline enum mrh_counter mrh_branch_check(const struct mrh_branch *branch)
{
	return branch->transit && !branch->count ? MRH_DROP_BAD_TREE : MRH_OK;
}

/* RFC 8754 4.3.1.1: such a packet is still delivered here, but gets no copies. */
mrh_inline bool mrh_hop_limit_is_spent(const struct ipv6hdr *ip6)
{
	return ip6->hop_limit <= 1;
}

/* RFC 4443 2.4 (e.3): a packet for a group gets no Time Exceeded. */
mrh_inline bool mrh_owes_time_exceeded(const struct mrh_hdr *mrh, __u32 found)
{
	return found & MRH_FOUND_EXPIRED && mrh->mser.bytes[0] != 0xff;
}

#endif /* MRH_WALK_H */
