/* SPDX-License-Identifier: GPL-2.0 */
/* Membership as a part of the agent: what its files share. */
#ifndef MEMBERSHIP_SERVICE_H
#define MEMBERSHIP_SERVICE_H

#include "membership/election.h"
#include "membership/router.h"
#include "membership/tap.h"

#define FAMILIES 2 /* arrays by family go as enum tap_kind: IPv4, then IPv6 */

/* A router per family on one interface. */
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

/* An edge. On an upstream one the routers never start, and only hold its settings and addresses. */
struct lan {
	struct site site;
	struct uplink *uplink; /* NULL unless it is an upstream edge */
	struct election election;
	struct tap advertisements;
	int joins;	/* a socket that holds the routers' own groups */
	u64 alone_from; /* when it can be sure that no other node has forwarded here */
	bool inherited; /* a dead agent left it forwarding */
};

struct membership {
	struct agent *agent;
	VEC(struct lan *) lans;
	struct site *local; /* mrh0 */
	bool from_module;   /* local joins come from mrh.ko, not from reports */
	bool stopping;
	struct quota quota;
	u64 counters[GMP_COUNTER_COUNT];
};

extern struct membership membership;

/* For the counters that also go to the log and to `mrh doctor`. The problem follows an address. */
extern const struct gmp_warning {
	const char *problem, *cure;
	bool fault;
} gmp_warnings[GMP_COUNTER_COUNT];

/* service.c: follows the ports and the configuration. */
void membership_update(void);
struct lan *lan_find(u32 ifindex);
/* Whether what arrives on this edge may have been put there by another node. */
bool membership_may_be_shared(u32 ifindex);

/* site.c */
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

/* lan.c. lan_new() returns NULL with errno set. */
struct lan *lan_new(const struct port *port);
void lan_update(struct lan *lan, const struct port *port, u64 now);
/* Tells the election of a change in what this node can offer. */
void lan_reconsider(struct lan *lan, u64 now);
void lan_readmit(struct lan *lan, u64 now);
void lan_free(struct lan *lan, bool goodbye);

/* local.c. local_update() returns 0 or -errno. */
int local_start(struct error *err);
int local_update(u64 now);
bool local_has_learned(void);
void local_stop(void);

/* keep.c */
void keep_start(void);
/* Call it before an edge's groups are joined, so that the kernel's reports of those are seen. */
void keep_listen(void);
void keep_edges_changed(void);
/* Whether an application of this host has joined the group on that edge itself. */
bool keep_holds(u32 ifindex, const struct addr *group);
void keep_stop(void);

#endif /* MEMBERSHIP_SERVICE_H */
