/* SPDX-License-Identifier: GPL-2.0 */
/* Runs an edge: ties its routers and its forwarder election to the port and the configuration. */
#ifndef MEMBERSHIP_LAN_H
#define MEMBERSHIP_LAN_H

#include "membership/edges.h"

/* Adds the edge to the table. Returns 0 or -errno. */
int lan_new(const struct port *port);
/* Follows the port's state, addresses and settings. */
void lan_update(struct lan *lan, const struct port *port, u64 now);
/* Tells the election of a change in what this node can offer. */
void lan_reconsider(struct lan *lan, u64 now);
/* Applies a change in which groups the configuration admits. */
void lan_readmit(struct lan *lan, u64 now);
void lan_free(struct lan *lan, bool goodbye);

/* Call this when ports or tables have changed, before the edges are updated or reconsidered. */
void lans_check_connection(void);
/* Call this before a goodbye. It stops forwarding on every edge that a peer will take over. */
void lans_step_down(void);

#endif /* MEMBERSHIP_LAN_H */
