/* SPDX-License-Identifier: GPL-2.0 */
/* What mrh.ko offers to other modules. */
#ifndef _NET_MRH_H
#define _NET_MRH_H

#include <linux/in6.h>

struct net_device;
struct netlink_ext_ack;

int mrh_embedded_rp(const struct in6_addr *group, struct in6_addr *rp,
		    struct netlink_ext_ack *extack);
bool mrh_is_member(const struct net_device *dev, const struct in6_addr *source,
		   const struct in6_addr *group);

#endif /* _NET_MRH_H */
