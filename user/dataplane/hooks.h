/* SPDX-License-Identifier: GPL-2.0 */
/* An interface's XDP and tc hooks, by netlink: such attachments outlive the agent. */
#ifndef DATAPLANE_HOOKS_H
#define DATAPLANE_HOOKS_H

#include "lib/netlink.h"

#define HOOKS_MAX_FILTERS 32

struct link_info {
	u32 ifindex, flags, mtu;
	char kind[16];
	u32 peer;
	int peer_netns; /* -1 for this one */
	u32 xdp_id;	/* of the program, 0 for none */
	bool xdp_native;
};

struct filters {
	u32 own; /* the program in the agent's place, or 0 */
	u32 others[HOOKS_MAX_FILTERS];
	u32 n_others;
	bool any; /* of any kind */
};

/* All return 0, or -errno with nl->reason set. */

/* By @name unless that is NULL, in the namespace with the id @netns unless that is -1. */
int link_query(struct nl *nl, u32 ifindex, const char *name, int netns, struct link_info *info);
int link_set_flag(struct nl *nl, u32 ifindex, u32 flag, bool on);

/* Puts @fd, or nothing for -1, in the place of the program @old_id, which is 0 for none. */
int xdp_replace(struct nl *nl, u32 ifindex, int fd, u32 old_id, int old_fd);

int clsact_add(struct nl *nl, u32 ifindex); /* -EEXIST if there is one */
int clsact_del_if_empty(struct nl *nl, u32 ifindex);
int filters_list(struct nl *nl, u32 ifindex, bool egress, struct filters *filters);
int filter_replace(struct nl *nl, u32 ifindex, bool egress, int fd);
int filter_del(struct nl *nl, u32 ifindex, bool egress);

#endif /* DATAPLANE_HOOKS_H */
