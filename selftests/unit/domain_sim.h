/* SPDX-License-Identifier: GPL-2.0 */
/* A few nodes that run the domain's protocols over a seeded, faulty network, on a made-up clock. */
#ifndef UNIT_DOMAIN_SIM_H
#define UNIT_DOMAIN_SIM_H

#include "domain/hello.h"

#define SIM_MAX_NODES 8

struct sim_packet {
	u64 when;
	u16 from, to;
	struct addr source, destination;
	size_t len;
	u8 data[DOMAIN_MAX_MESSAGE];
};

struct sim_claim {
	u16 node;
	struct mrh_flow_key key;
	u32 rank;
};

/* All nodes share one LAN for their hellos. */
struct sim_node {
	bool alive;
	struct domain domain;
	struct domain_counters counters;
	struct flows flows;
	struct flow_hook hook;
	struct hello_link link;
	VEC(struct sim_claim) claims; /* of others, as reported */
	u64 messages, bytes;	      /* sent in-band */
	u32 pings;
};

struct sim {
	u64 now;
	u32 n;
	struct sim_node nodes[SIM_MAX_NODES + 1]; /* by id */
	struct keyring keys;			  /* for nodes that start from now on */

	u32 loss, duplicates; /* per cent */
	u32 jitter;	      /* ms, on top of a delay of 1 */
	u32 detour;	      /* ms more for messages to one node, which take another path */
	bool cut[SIM_MAX_NODES + 1][SIM_MAX_NODES + 1];
	bool recording;
	VEC(struct sim_packet) recorded;

	VEC(struct sim_packet *) flying;
	struct timers timers;
	u64 random;
};

extern struct sim sim;

/* Starts nodes 1 to @n, which all learn. With @secret they share a key. */
void sim_begin(u32 n, u64 seed, const char *secret);
int sim_end(void **state);
u32 sim_random(u32 bound);
void sim_run(u64 ms);
void sim_deliver(const struct sim_packet *packet);

void sim_start(u16 id);
/* The node loses all its state. */
void sim_stop(u16 id, bool goodbye);
void sim_set_reachable(u16 id, u16 peer, bool reachable);

struct addr sim_addr(const char *text);
struct addr sim_sid(u16 id);
struct addr sim_link_local(u16 id);
struct peer *sim_peer(u16 id, u16 peer);

/* Even groups are IPv4 and odd ones IPv6. Source 0 is any. */
struct mrh_flow_key sim_key(u32 source, u32 group);
void sim_want(u16 id, u32 port, u32 source, u32 group, enum want_mode mode);
/* Whether a datagram that enters at node @id would go to this target. */
bool sim_goes_to(u16 id, u32 source, u32 group, enum target_kind kind, u32 target);
/* DOMAIN_NO_CLAIM if node @id knows of none by @peer. */
u32 sim_claim_of(u16 id, u16 peer, u32 source, u32 group);

#endif /* UNIT_DOMAIN_SIM_H */
