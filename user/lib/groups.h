/* SPDX-License-Identifier: GPL-2.0 */
/* Groups that mean the same to every part of the agent. */
#ifndef LIB_GROUPS_H
#define LIB_GROUPS_H

#include "lib/reserved.h"

/* Link-local groups stay on their link, and the reserved ones belong to the nodes. */
static inline bool group_is_forwarded(const struct addr *group)
{
	return !addr_is_link_group(group) && !addr_is_reserved(group);
}

/* The link-local group for experiments (RFC 4727), which no application is expected to use. */
static inline struct addr experiment_group(int family)
{
	struct addr group;

	addr_parse(family == AF_INET ? "224.0.0.254" : "ff02::114", &group);
	return group;
}

#endif /* LIB_GROUPS_H */
