/* SPDX-License-Identifier: GPL-2.0 */
/*
 * PIM routers on LANs and in a domain, with real flow tables over a model of the data plane. Member
 * m of LAN n is 10.n.0.m, or 2001:db8:n::m and fe80::m; n is also its interface index.
 */
#ifndef PIM_SIM_H
#define PIM_SIM_H

#include "pim/pim.h"

#define NET_ROUTERS 6
#define NET_LANS 32
#define NET_CORE 99	/* the interface index of a route through the domain */
#define NET_STRANGER 99 /* a member that a test speaks for */
#define NET_HOST 200
#define NET_ALL_TYPES (-1)

struct net_router {
	struct pim pim;
	struct flows flows;
	struct dataplane dp;
	struct flow_hook advertiser;
	struct net_entry *entries;
	u8 id;
	bool running, in_domain;
	u32 lans, host_lans; /* bit masks: with PIM, and without */
	u32 bounded_lans;    /* with a boundary for every group */
	struct route routes[NET_LANS];
	const char *config;
};

struct net_sent {
	u64 when;
	u8 router;
	struct pim_packet packet;
	struct pim_message m;
};

struct pim_net {
	int family;
	u64 now;
	u32 mtu;
	struct timers timers;
	struct net_router routers[NET_ROUTERS];
	VEC(struct net_flight) flights;
	VEC(struct net_sent) sent;
	u32 copies[NET_LANS]; /* of data, on each LAN */
};

extern struct pim_net net;

void net_begin(int family);
void net_end(void);
void net_run(u64 ms);

struct addr net_addr(u8 lan, u8 member);
struct addr net_speaker(u8 lan, u8 member); /* where its Hellos come from */
struct addr net_group(u32 number);
struct addr net_ssm_group(u32 number);

/* Starts router @id on the LANs in the mask. "RP(n,m)" in @config stands for net_addr(n, m). */
struct net_router *net_router(u8 id, u32 lans, const char *config);
struct net_router *net_node(u8 id, u32 lans, u32 host_lans, const char *config);
void net_configure(struct net_router *r, const char *config);
void net_stop(struct net_router *r, bool goodbye);
/* As after kill -9: the data plane goes on, frozen, until flows_thaw(). */
void net_restart(struct net_router *r);
/* Starts a stopped router again, with what pim_memos_collect() gave before. */
void net_resume(struct net_router *r, const struct pim_memos *memos);
void net_carrier(struct net_router *r, u8 lan, bool running);
void net_route(struct net_router *r, u8 to_lan, u8 by_lan, u8 gateway, u32 metric);
void net_listen(struct net_router *r, u8 lan, const struct addr *source, const struct addr *group,
		enum want_mode mode);

/* Puts one datagram on @lan, without letting time pass. */
void net_emit(u8 lan, const struct addr *source, const struct addr *group);
/* The host of @lan sends one datagram; net.copies then tells where it went. */
void net_send(u8 lan, const struct addr *group);
/* The same after some seconds of traffic, when trees have been switched and Asserts decided. */
void net_stream(u8 lan, const struct addr *group);

/* Hands @r the message in @b, with a right checksum, as if from @member of @lan. */
void net_tell(struct net_router *r, u8 lan, u8 member, struct pim_buffer *b);
/* How many messages of a type @router (0: any) has sent since net_forget(), and the last. */
u32 net_count(u8 router, int type);
const struct net_sent *net_last(u8 router, int type);
void net_forget(void);

#endif /* PIM_SIM_H */
