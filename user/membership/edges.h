/* SPDX-License-Identifier: GPL-2.0 */
/* The table of the node's edges. lan.c runs each edge, and upstream.c each uplink. */
#ifndef MEMBERSHIP_EDGES_H
#define MEMBERSHIP_EDGES_H

#include "membership/election.h"
#include "membership/proxy.h"
#include "membership/site.h"

/* An edge. On an upstream one the routers never start, and only hold its settings and addresses. */
struct lan {
	struct site site;
	struct uplink *uplink; /* NULL unless it is an upstream edge */
	struct election election;
	struct tap advertisements;
	int joins;	/* a socket that holds the routers' own groups */
	u64 alone_from; /* when it can be sure that no other node has forwarded here */
	bool inherited; /* a dead agent left it forwarding */
	bool stacked;	/* its hosts have been queried since it got a macvlan or ipvlan */
	UT_hash_handle hh;
};

/* What an upstream edge has besides: a proxy for each family (RFC 4605). */
struct uplink {
	struct lan *lan;
	struct proxy proxies[FAMILIES];
	bool sends;	 /* it has the wants for the domain's own senders */
	bool recovering; /* it still asks for all that an earlier agent has left */
	bool ready; /* it has asked for what the domain wants, and has given that time to come */
	u64 ready_at;
	void (*became_ready)(struct lan *lan, u64 now);
	/*
	 * At first it asks for nothing, until the other nodes have announced their senders. To name
	 * one of those and take it back would make a snooping switch drop some of its datagrams.
	 */
	u64 uninformed_until;
	struct timer poll;
	struct uplink *prev, *next;
};

/* Uplinks have a list of their own, because every change to a flow visits them. */
extern struct edges {
	struct lan *lans; /* by ifindex */
	struct uplink *uplinks;
} edges;

#define for_each_lan(lan) for (struct lan *lan = edges.lans; lan; lan = lan->hh.next)
#define for_each_uplink(uplink) \
	for (struct uplink *uplink = edges.uplinks; uplink; uplink = uplink->next)
#define for_each_proxy(proxy, uplink) \
	for (struct proxy *proxy = (uplink)->proxies; proxy < (uplink)->proxies + FAMILIES; proxy++)

void edges_add(struct lan *lan);
void edges_remove(struct lan *lan);
struct lan *lan_find(u32 ifindex);
/* Whether the configuration makes @port an upstream edge. @port may be NULL. */
bool port_is_upstream(const struct port *port);

#endif /* MEMBERSHIP_EDGES_H */
