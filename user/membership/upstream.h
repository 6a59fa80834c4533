/* SPDX-License-Identifier: GPL-2.0 */
/* Upstream edges, where the node is an IGMP and MLD proxy for the whole domain (RFC 4605). */
#ifndef MEMBERSHIP_UPSTREAM_H
#define MEMBERSHIP_UPSTREAM_H

#include "membership/edges.h"

void upstream_start(void);
void upstream_stop(void);
/* Whether the other nodes have told what they want and send. */
bool upstream_knows_domain(void);
/* Whether a listener in the domain wants this very entry, and not just by way of its (*,G). */
bool upstream_is_wanted(const struct flow *flow);
/* A node, perhaps this one, has begun or ceased to announce a sender of its own. */
void senders_announced(u16 node, const struct mrh_flow_key *key, bool present);

struct uplink *uplink_new(struct lan *lan, void (*became_ready)(struct lan *lan, u64 now));
/* Follows the edge's state, addresses and settings. */
void uplink_update(struct uplink *uplink, u64 now);
void uplink_review(struct uplink *uplink, u64 now);
void uplink_free(struct uplink *uplink, bool goodbye);

#endif /* MEMBERSHIP_UPSTREAM_H */
