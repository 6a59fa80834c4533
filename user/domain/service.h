/* SPDX-License-Identifier: GPL-2.0 */
/* The glue between the domain's protocols and the agent: what its files share. */
#ifndef DOMAIN_SERVICE_H
#define DOMAIN_SERVICE_H

#include "agent/control.h"
#include "domain/hello.h"
#include "domain/settings.h"
#include "domain/socket.h"

/* A core interface that is running and has a link-local address. */
struct core_link {
	struct hello_link hello;
	struct domain_socket socket;
};

struct domain_service {
	struct agent *agent;
	bool running; /* learning is on, and this is a node with a core line */
	struct domain domain;
	struct domain_counters counters;
	VEC(struct core_link *) links;
};

extern struct domain_service domain_service;

/* inband.c: the socket on mrh0, and the flow entries of the reserved groups. */
void inband_start(void);
void inband_stop(void);
/* Opens the socket, again if mrh0 is a new one. */
int inband_open(struct error *err);
/* Also removes the entries. */
void inband_close(void);
void inband_send(struct domain *domain, u32 audience, const void *data, size_t len);
void inband_audience_changed(struct domain *domain, u32 audience);
void inband_set_ping_audience(const struct nodeset *nodes);

/* links.c: hellos on the core interfaces. With @announce, every link sends one soon. */
int links_update(bool announce, struct error *err);
void links_close(bool goodbye);
u16 links_identify(u32 ifindex, const struct addr *gateway);

/* demand.c: whether this node needs its peers' wants. */
void demand_start(void);
void demand_stop(void);
void demand_review(void);
void demand_tables_changed(void);
void demand_event(const struct dp_event *event);

/* probe.c: mrh ping and mrh trace. */
void probe_receive(struct domain *domain, struct peer *peer, const struct domain_message *m,
		   u8 hop_limit);
void probe_stop(void);

/* paths.c: the MTU of the path to each node. It also runs on a static node. */
int paths_start(struct error *err);
void paths_stop(void);
void paths_peer_changed(const struct peer *peer, u64 now);
void paths_tables_changed(u64 now);
/* For a pong whose @id has PMTU_ID_FLAG. */
void paths_answered(const struct peer *peer, u32 id);
/* 0 where nothing is known. */
u32 paths_known_mtu(u16 id);

/* sid_only.c: whether local datagrams from other addresses than the SID must be encapsulated. */
/* Returns whether this node itself takes an MRH only from SIDs. */
bool sid_only_review(void);
void sid_only_peer_changed(const struct peer *peer);

/* show.c */
u32 peer_differences(const struct peer *peer, u64 now);

#endif /* DOMAIN_SERVICE_H */
