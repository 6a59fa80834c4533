/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A packet socket for one kind of message on one interface. Each has its own queue and a bounded
 * turn, so a flood starves no other; and a host that floods is filtered out in the kernel, so that
 * its neighbors still find room in the queue.
 */
#ifndef MEMBERSHIP_TAP_H
#define MEMBERSHIP_TAP_H

#include "agent/agent.h"
#include "membership/flood.h"

#define TAP_MAX_MUTED 16

enum tap_kind {
	TAP_IGMP,
	TAP_MLD,
	TAP_ADVERTISEMENTS,
};

/* Zero it and fill in the first part. */
struct tap {
	struct agent *agent;
	enum tap_kind kind;
	u32 ifindex;
	bool outgoing; /* it reads what this host sends, rather than what arrives */
	void *owner;
	u32 (*input)(struct tap *tap, const void *packet, size_t len,
		     u64 now); /* returns the work */
	void (*overran)(struct tap *tap, u32 lost, u64 now);
	void (*muted)(struct tap *tap, const struct addr *host); /* never where @outgoing */

	struct event *readable;
	struct flood flood;
	struct addr muted_hosts[TAP_MAX_MUTED];
	u32 n_muted;
	struct timer unmute;
};

/* Both return 0 or -errno. */
int tap_open(struct tap *tap);
int tap_send(struct tap *tap, const struct addr *group, const void *packet, size_t len);
/* These do no harm to one that is not open. */
void tap_close(struct tap *tap);
bool tap_is_drained(const struct tap *tap);

#endif /* MEMBERSHIP_TAP_H */
