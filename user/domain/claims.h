/* SPDX-License-Identifier: GPL-2.0 */
/*
 * Claims: numbers that a node attaches to an (S,G), a (*,G) or the all-zero key, and that reach
 * every node that keeps its peers' wants, just as those do. PIM borders hold elections with them.
 */
#ifndef DOMAIN_CLAIMS_H
#define DOMAIN_CLAIMS_H

#include "agent/agent.h"
#include "domain/message.h"

/* Sets this node's claim; DOMAIN_NO_CLAIM withdraws it. Any hook may call it. */
void domain_claim(struct agent *agent, const struct mrh_flow_key *key, u32 rank);

/* List it with REGISTER(claim_listener, name). */
struct claim_listener {
	/* Another node's claim changed. It ends too when that node goes down or has no route. */
	void (*heard)(struct agent *agent, u16 node, const struct mrh_flow_key *key, u32 rank);
};

DECLARE_REGISTRY(claim_listener);

#endif /* DOMAIN_CLAIMS_H */
