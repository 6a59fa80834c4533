/* SPDX-License-Identifier: GPL-2.0 */
/* Finding the interfaces that have macvlans or ipvlans on them, in whichever namespace those are.
 */
#ifndef DATAPLANE_STACKED_H
#define DATAPLANE_STACKED_H

#include "dataplane/links.h"

struct stack {
	u32 ifindex;
	int uppers; /* that are up, VLANs included */
};

struct stacks {
	VEC(struct stack) links;
	u64 due; /* for stacks_poll() */
};

/* Zero @stacks first; vec_free(&stacks->links) frees it. Returns whether anything changed. */
bool stacks_read(struct stacks *stacks);
/* The same, unless that would take too much of the agent's time. */
bool stacks_poll(struct stacks *stacks);
int stacks_uppers(const struct stacks *stacks, u32 ifindex);

/* Whether hosts sit on @ifindex. One that @is_port picks out is this node's own, and no host. */
bool stacks_has_hosts(const struct stacks *stacks, struct nl *rtnl, u32 ifindex,
		      bool (*is_port)(const void *data, u32 ifindex), const void *data);

#endif /* DATAPLANE_STACKED_H */
