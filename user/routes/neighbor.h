/* SPDX-License-Identifier: GPL-2.0 */
/* What kernel.c needs of neighbor.c, and what both share with route.c. */
#ifndef ROUTES_NEIGHBOR_H
#define ROUTES_NEIGHBOR_H

#include "routes/kernel.h"

void neighbors_notice(struct kernel *kernel, const struct nlmsghdr *nlh);
/* Has the kernel confirm those that are going stale; with @all, reads the others again too. */
void neighbors_refresh(struct kernel *kernel, bool all);
void neighbors_free(struct kernel *kernel);

/* The address in @attr, or any if there is none of this family. */
static inline struct addr nl_addr(const struct nlattr *attr, int family)
{
	if (!attr || mnl_attr_get_payload_len(attr) != family_len(family))
		return addr_any;
	return addr_from_raw(family, mnl_attr_get_payload(attr));
}

#endif /* ROUTES_NEIGHBOR_H */
