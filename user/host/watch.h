/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Finds packets that the host's firewall drops, whatever kind it is. A packet socket sees what
 * arrives on an interface, and a raw socket only what has passed netfilter. A watch compares the
 * two for a moment at a time, so a stream pays for few of its packets.
 */
#ifndef HOST_WATCH_H
#define HOST_WATCH_H

#include "agent/agent.h"

#define WATCH_MAX_DROPPED 16

struct watched {
	struct addr source, destination;
	u16 word; /* at offset 2 behind the IP header: of UDP, the destination port */
};

struct watch_rule {
	u8 protocol;
	/*
	 * It watches the packets whose @size bytes at @offset behind the IP header equal @value, or
	 * with @negated, differ from it.
	 */
	u8 offset, size; /* a size of 0 takes all */
	u16 value;
	bool negated;
	bool early; /* see them ahead of tc and the module, which costs all traffic a little */
	/* Optional: a count that rises as such packets pass, for those that no socket gets. */
	u64 (*passed)(struct agent *agent);
	/*
	 * For a watch without a group: whether the stack would accept the packet if there were no
	 * firewall.
	 */
	bool (*expected)(struct agent *agent, u32 ifindex, const struct watched *packet);
};

/* Zero it and fill in the first part. It must not move while it is open. */
struct watch {
	struct agent *agent;
	const struct watch_rule *rule;
	u32 ifindex;
	int family;
	struct addr group; /* the only destination, of IPv6; addr_any for all */

	struct event *before;
	int after;
	u64 passed;
	struct timer timer;
	VEC(struct dropped {
		struct watched packet;
		u64 at;
	})
	dropped; /* those whose last sample did not pass */
};

/* Returns 0 or -errno. */
int watch_open(struct watch *watch);
void watch_close(struct watch *watch);
bool watch_expects(const struct watch *watch, const struct watched *packet);

#endif /* HOST_WATCH_H */
