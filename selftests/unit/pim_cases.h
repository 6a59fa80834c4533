/* SPDX-License-Identifier: GPL-2.0 */
/* What the PIM unit tests share: running a case for both families, and a stranger's messages. */
#ifndef PIM_CASES_H
#define PIM_CASES_H

#include <setjmp.h>
#include <stdarg.h>

#include "pim_sim.h"

#include <cmocka.h>

#define LAN(n) (1u << (n))
#define SHARED (PIM_SOURCE_WILDCARD | PIM_SOURCE_RPT)
#define IN_V4(test)                                \
	{                                          \
#test " ipv4", test, begin_v4, end \
	}
#define IN_V6(test)                                \
	{                                          \
#test " ipv6", test, begin_v6, end \
	}
#define IN_BOTH(test) IN_V4(test), IN_V6(test)

/* The last datagram was on these LANs once, and on no others. */
#define assert_reached(lans) assert_int_equal(reached(), lans)

static struct pim_buffer message;

static inline int begin_v4(void **state)
{
	net_begin(AF_INET);
	return 0;
}

static inline int begin_v6(void **state)
{
	net_begin(AF_INET6);
	return 0;
}

static inline int end(void **state)
{
	net_end();
	return 0;
}

/* A duplicate shows in the upper half. */
static inline u64 reached(void)
{
	u64 lans = 0;

	for (u32 lan = 0; lan < NET_LANS; lan++)
		lans |= (u64)(net.copies[lan] > 0) << lan | (u64)(net.copies[lan] > 1)
								    << (32 + lan);
	return lans;
}

static inline struct pim_link *link_of(struct net_router *r, u8 lan)
{
	return &r->pim.ports[pim_slot(&r->pim, lan)]->links[net.family == AF_INET6];
}

/* With a DR priority of 0, so that the router under test stays the DR. */
static inline void tell_hello(struct net_router *r, u8 lan, u8 member, u16 holdtime, u32 generation,
			      bool packing)
{
	struct addr global = net_addr(lan, member);

	pim_begin(&message, PIM_HELLO, 0);
	pim_put(&message, PIM_OPTION_HOLDTIME << 16 | 2, 4);
	pim_put(&message, holdtime, 2);
	pim_put(&message, PIM_OPTION_DR_PRIORITY << 16 | 4, 4);
	pim_put(&message, 0, 4);
	pim_put(&message, PIM_OPTION_GENERATION << 16 | 4, 4);
	pim_put(&message, generation, 4);
	pim_put(&message, PIM_OPTION_ADDRESSES << 16 | pim_unicast_len(net.family), 4);
	pim_put_unicast(&message, &global);
	if (packing)
		pim_put(&message, PIM_OPTION_PACKING << 16, 4);
	net_tell(r, lan, member, &message);
}

static inline void meet(struct net_router *r, u8 lan, u8 member)
{
	tell_hello(r, lan, member, PIM_HOLD_FOREVER, 1, true);
}

static inline void build_join(u8 lan, u8 upstream, const struct addr *source,
			      const struct addr *group, u8 flags, bool prune)
{
	struct addr to = net_speaker(lan, upstream);

	pim_begin(&message, PIM_JOIN_PRUNE, 0);
	pim_put_unicast(&message, &to);
	pim_put(&message, 1 << 16 | 210, 4);
	pim_put_masked(&message, group, 0);
	pim_put(&message, prune ? 1 : 1 << 16, 4);
	pim_put_masked(&message, source, PIM_SOURCE_SPARSE | flags);
}

static inline void tell_join(struct net_router *r, u8 lan, u8 upstream, const struct addr *source,
			     const struct addr *group, u8 flags, bool prune)
{
	build_join(lan, upstream, source, group, flags, prune);
	net_tell(r, lan, NET_STRANGER, &message);
	net_run(10);
}

#endif /* PIM_CASES_H */
