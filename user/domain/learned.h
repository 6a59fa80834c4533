/* SPDX-License-Identifier: GPL-2.0 */
/* What one peer wants. The flow table is the only store, so a want costs a few bytes. */
#ifndef DOMAIN_LEARNED_H
#define DOMAIN_LEARNED_H

#include "membership/records.h"
#include "routes/flows.h"

/* The rest of the flow table is for this node's own listeners. */
#define LEARNED_MAX_TABLE (MRH_MAX_FLOWS - MRH_MAX_FLOWS / 16)

struct learned {
	struct flows *flows;
	u16 node;
	u32 count;
	bool doubted;			    /* there are wants that the peer has yet to confirm */
	VEC(struct mrh_flow_key) confirmed; /* while there are */
};

/* Returns the number of wants refused: those past @limit, or past the table's. */
u32 learned_apply(struct learned *learned, struct records records, u32 limit);

/* The wants stay in force, but the next sweep removes those not applied again by then. */
void learned_doubt(struct learned *learned);
void learned_sweep(struct learned *learned);
void learned_clear(struct learned *learned);

#endif /* DOMAIN_LEARNED_H */
