/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A site is an interface on which the node learns listeners: an edge, or mrh0. It has a router for
 * each family, fed by packet sockets, and passes what they learn to the flow table.
 */
#ifndef MEMBERSHIP_SITE_H
#define MEMBERSHIP_SITE_H

#include "membership/router.h"
#include "membership/tap.h"

#define FAMILIES 2 /* in the order of enum tap_kind: IPv4, then IPv6 */

struct site {
	u32 ifindex;
	char name[IF_NAMESIZE];
	struct quota quota;
	struct router routers[FAMILIES];
	struct tap taps[FAMILIES];
	bool running;
	struct timer room; /* set while a join waits for room in the flow table */
	u64 next_room_query;
	struct {
		u64 next_warning, last;
		struct addr sender;
	} trouble[GMP_COUNTER_COUNT];
};

#define for_each_router(router, site) \
	for (struct router *router = (site)->routers; router < (site)->routers + FAMILIES; router++)

/* What all sites share. */
struct membership {
	struct agent *agent;
	struct site *local; /* mrh0, or NULL while there is none */
	bool from_module;   /* local joins come from mrh.ko, not from reports */
	bool stopping;
	struct quota quota; /* of all edges together */
	u64 counters[GMP_COUNTER_COUNT];
};

extern struct membership membership;

/* For the counters that also go to the log and to `mrh doctor`. The problem follows an address. */
extern const struct gmp_warning {
	const char *problem, *cure;
	bool fault;
} gmp_warnings[GMP_COUNTER_COUNT];

void site_init(struct site *site, const struct port *port, const struct router_ops *ops);
int site_open_taps(struct site *site);
void site_close_taps(struct site *site);
void site_free(struct site *site);
struct site *site_of(struct router *router);
bool site_has_learned(const struct site *site);
void site_count(struct site *site, enum gmp_counter counter, const struct addr *sender);
int site_want(struct router *router, const struct addr *source, const struct addr *group,
	      enum want_mode mode);
void site_router_count(struct router *router, enum gmp_counter counter, const struct addr *sender);
/* Sends a query or a report on the site's link, and counts it. */
void site_send(struct site *site, const struct gmp_message *message);

#endif /* MEMBERSHIP_SITE_H */
