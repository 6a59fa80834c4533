/* SPDX-License-Identifier: GPL-2.0 */
/* What the engines need to know of an interface, and of those above and below it. */
#ifndef DATAPLANE_LINKS_H
#define DATAPLANE_LINKS_H

#include <net/if.h>

#include "lib/netlink.h"

struct link_info {
	u32 ifindex, flags, mtu;
	char name[IF_NAMESIZE], kind[16], qdisc[16];
	u32 master;
	u32 peer;	/* a veth's other end, or the interface that this one sits on */
	int peer_netns; /* -1 for this one */
	u32 xdp_id;	/* of the program, 0 for none */
	bool xdp_native;
};

struct link_list {
	struct link_info *at;
	u32 n, room;
};

/* These return 0, or -errno with nl->reason set. */

/* By @name unless that is NULL, in the namespace with the id @netns unless that is -1. */
int link_query(struct nl *nl, u32 ifindex, const char *name, int netns, struct link_info *info);
int link_set_flag(struct nl *nl, u32 ifindex, u32 flag, bool on);
int link_set_mtu(struct nl *nl, u32 ifindex, u32 mtu);

/* The VLANs, macvlans and the like on @ifindex in this namespace. vec_free() frees a list. */
struct link_list link_uppers(struct nl *nl, u32 ifindex);
/* The interfaces whose master it is. */
struct link_list link_members(struct nl *nl, u32 ifindex);

static inline bool link_is(const struct link_info *link, const char *kind)
{
	return !strcmp(link->kind, kind);
}

#endif /* DATAPLANE_LINKS_H */
