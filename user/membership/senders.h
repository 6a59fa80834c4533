/* SPDX-License-Identifier: GPL-2.0 */
/* The domain's own senders, whose streams an upstream edge passes on. */
#ifndef MEMBERSHIP_SENDERS_H
#define MEMBERSHIP_SENDERS_H

#include "membership/edges.h"

void senders_start(void);
void senders_stop(void);
/* Records what a node announces. Returns whether the domain has gained or lost the sender. */
bool senders_update(u16 node, const struct mrh_flow_key *key, bool present);
bool senders_include(const struct mrh_flow_key *key);
/* Adds or withdraws the wants that bring all of them to the edge. */
void senders_serve(struct uplink *uplink, bool sends);

#endif /* MEMBERSHIP_SENDERS_H */
