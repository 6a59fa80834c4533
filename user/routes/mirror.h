/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A copy of the IPv6 routes that use nexthop objects, as FRR's all do. The kernel cannot be asked
 * for these: it caches a lookup in the nexthop, and then names whichever route used that first.
 */
#ifndef ROUTES_MIRROR_H
#define ROUTES_MIRROR_H

#include "routes/kernel.h"

#define MIRROR_MAX_PREFIXES (1 << 20)

struct mirror_route {
	u32 nexthop;
	u32 metric, mtu;
	u8 protocol;
	u8 len;
};

/* Returns whether it takes the route. It may make requests. */
typedef bool mirror_visitor(const struct mirror_route *route, void *data);

/*
 * Offers the routes of @table that hold @to, the best first, until one is taken. The first call
 * makes the copy. Without nexthop_compat_mode, routes go in @silence with their nexthops.
 */
bool mirror_search(struct kernel *kernel, u32 table, const struct addr *to, bool silence,
		   mirror_visitor *visit, void *data);
/* Reads the routes again if the copy may lack some. Returns whether answers may have changed. */
bool mirror_tick(struct kernel *kernel);
/* Follows an RTM_NEWROUTE or RTM_DELROUTE. */
void mirror_notice(struct kernel *kernel, const struct nlmsghdr *nlh);
/* A nexthop may have gone. */
void mirror_doubt(struct kernel *kernel);
void mirror_free(struct kernel *kernel);

#endif /* ROUTES_MIRROR_H */
