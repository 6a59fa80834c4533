/* SPDX-License-Identifier: GPL-2.0 */
/* Upstream edges, where the node is an IGMP and MLD proxy for the whole domain (RFC 4605). */
#ifndef MEMBERSHIP_UPSTREAM_H
#define MEMBERSHIP_UPSTREAM_H

#include "membership/proxy.h"
#include "membership/service.h"

struct uplink {
	struct lan *lan;
	struct proxy proxies[FAMILIES];
	bool sends;	 /* it has the wants for the domain's own senders */
	bool recovering; /* it still asks for all that an earlier agent has left */
	bool ready; /* it has asked for what the domain wants, and has given that time to come */
	u64 ready_at;
	/*
	 * At first it asks for nothing, until the other nodes have announced their senders. To name
	 * one of those and take it back would make a snooping switch drop some of its datagrams.
	 */
	u64 uninformed_until;
	struct timer poll;
};

#define for_each_proxy(proxy, uplink) \
	for (struct proxy *proxy = (uplink)->proxies; proxy < (uplink)->proxies + FAMILIES; proxy++)

/* upstream.c: asks for what the domain wants. */
void upstream_start(void);
void upstream_stop(void);
bool port_is_upstream(const struct port *port); /* NULL is not */
/* Whether the other nodes have told what they want and send. */
bool upstream_knows_domain(void);
/* Whether a listener in the domain wants this very entry, and not just by way of its (*,G). */
bool upstream_is_wanted(const struct flow *flow);
/* Works out again what the group's listeners want. */
void upstream_review(const struct addr *group);
/* The kernel speaks on the same link and from the same address, for this host's own sockets. */
void upstream_host_reported(u32 ifindex, int family, enum gmp_level level);
void upstream_host_left(u32 ifindex, const struct addr *group);

struct uplink *uplink_new(struct lan *lan);
/* Follows the edge's state, addresses and settings. */
void uplink_update(struct uplink *uplink, u64 now);
void uplink_review(struct uplink *uplink, u64 now);
void uplink_free(struct uplink *uplink, bool goodbye);

/* senders.c: the domain's own senders. */
void senders_start(void);
void senders_stop(void);
/* A node, perhaps this one, has begun or ceased to announce a sender of its own. */
void senders_announced(u16 node, const struct mrh_flow_key *key, bool present);
bool senders_include(const struct mrh_flow_key *key);
/* Adds or withdraws the wants that bring all of them to the edge. */
void senders_serve(struct uplink *uplink, bool sends);

#endif /* MEMBERSHIP_UPSTREAM_H */
