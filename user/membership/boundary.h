/* SPDX-License-Identifier: GPL-2.0 */
/* Administrative scope boundaries (RFC 2365, RFC 4007): groups that do not cross an edge. */
#ifndef MEMBERSHIP_BOUNDARY_H
#define MEMBERSHIP_BOUNDARY_H

#include "agent/agent.h"

#define MAX_BOUNDARY_RANGES 32 /* one bit each in a port and in a flow rule */
/*
 * A node with an upstream edge takes the last bit for itself. Those edges have it, and so have the
 * flows of the domain's own senders, whose datagrams must not come back in from there.
 */
#define BOUNDARY_OF_DOMAIN (1u << (MAX_BOUNDARY_RANGES - 1))

/* Whether @group may pass the interface in neither direction. */
bool boundary_blocks(const struct agent *agent, u32 ifindex, const struct addr *group);

void boundaries_start(struct agent *agent);
/* Follows the configuration and the ports. Returns whether anything changed. */
bool boundaries_update(struct agent *agent);
void boundaries_stop(struct agent *agent);

#endif /* MEMBERSHIP_BOUNDARY_H */
