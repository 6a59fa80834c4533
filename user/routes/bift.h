/* SPDX-License-Identifier: GPL-2.0 */
/* The Bit Index Forwarding Table (RFC 8279 6.4), derived from `via` lines and unicast routes. */
#ifndef ROUTES_BIFT_H
#define ROUTES_BIFT_H

#include "config/config.h"
#include "routes/kernel.h"
#include "routes/nodes.h"

struct bift_route;

struct bift {
	struct kernel *kernel;
	const struct nodes *nodes;
	/*
	 * Optional: the id of the node that has the address @gateway on this link, 0 for a plain
	 * router. Call agent_tables_changed() when an answer changes.
	 */
	u16 (*identify)(u32 ifindex, const struct addr *gateway);

	struct bift_route *routes;  /* the kernel's answers, by SID */
	u32 meters[MRH_MAX_METERS]; /* a hash of the hop that has each, 0 if none ever had */
	bool hears_hellos;	    /* so @identify may yet learn more */
	bool unidentified;	    /* it did not know some next hop of the last tables */
};

/* Forgets the routes to SIDs in @prefix, or all; true if there were any. */
bool bift_invalidate(struct bift *bift, const struct prefix *prefix);
/* Fills in the hops, nodes and ways of @tables, which has its parameters and ports. */
void bift_build(struct bift *bift, const struct config *config, struct dp_tables *tables);
void bift_free(struct bift *bift);

/* The entry of node @id in built tables, or NULL. */
const struct dp_node *tables_node(const struct dp_tables *tables, u16 id);
bool tables_reach(const struct dp_tables *tables, u16 id);

#endif /* ROUTES_BIFT_H */
