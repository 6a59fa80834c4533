/* SPDX-License-Identifier: GPL-2.0 */
/* The one interface through which the agent drives the BPF engines and the module. */
#ifndef DATAPLANE_DATAPLANE_H
#define DATAPLANE_DATAPLANE_H

#include <net/if.h>

#include <mrh/bitstring.h>
#include <mrh/flow.h>
#include <mrh/size.h>

#include "lib/addr.h"
#include "lib/log.h"
#include "lib/netlink.h"

#define LOCAL_NAME "mrh0"

struct event_base;

enum engine {
	ENGINE_AUTO,
	ENGINE_XDP,
	ENGINE_TC,
	ENGINE_KMOD,
};

extern const char *const engine_names[ENGINE_KMOD + 1];
extern const char *const counter_names[MRH_COUNTER_COUNT];

/* It stays at its address from attach() to detach(). */
struct dp_port {
	char name[IF_NAMESIZE];
	u32 ifindex;
	u32 flags; /* MRH_PORT_* */
	u32 boundaries;
	u32 mtu;
	bool ethernet;
	u8 mac[6];

	/* The data plane's answer. */
	enum engine engine;
	bool xdp_sends; /* XDP puts copies on this interface */
	bool stacked;	/* it serves the macvlans and ipvlans on this edge */
	char note[240]; /* why XDP is not used, or not for everything; empty if it is */
};

/* A SID to address a copy to, and the way there. */
struct dp_hop {
	const struct framing *framing;
	struct addr sid;
	struct addr gateway; /* the SID itself where that is on the link */
	u32 ifindex;
	u16 meter; /* its counter in copies() */
	bool resolved;
	u8 mac[6];
};

#define DP_NO_HOP UINT32_MAX

/* Per equal-cost way, an index into the hops or DP_NO_HOP. This node's own entry has none. */
struct dp_node {
	u16 id;
	struct addr sid;
	u32 via[MRH_MAX_WAYS];	  /* the neighbor that takes its bit */
	u32 direct[MRH_MAX_WAYS]; /* the node itself, for steering */
};

/* All state but the flows. A packet sees one such whole. */
struct dp_tables {
	struct mrh_params params;
	u32 core_mtu; /* no packet that this node puts into the domain is longer */
	u32 ways;
	VEC(struct dp_port *) ports;
	VEC(struct dp_hop) hops;
	VEC(struct dp_node) nodes;  /* every node of the domain, by id */
	VEC(struct addr) addresses; /* this node's IPv6 addresses, for directed replication */
};

/* From mrh_init(), with its bitstring or tree. */
struct dp_header {
	union {
		struct mrh_hdr mrh;
		u8 bytes[MRH_MAX_BUILT];
	};
};

/*
 * An accepted datagram goes to each output but its input and those on standby, and, unless it came
 * from the domain, into the domain once per header. What comes from the domain and matches no
 * entry goes to mrh0.
 */
struct dp_flow {
	struct mrh_flow_key key;
	struct mrh_flow_rule rule;
	VEC(u32) outputs;
	VEC(struct dp_header) headers;
	bool steering; /* they hold trees */
	u32 mtu;       /* of the narrowest path to its nodes; 0 where only the core MTU binds */
};

struct dp_flow_stats {
	u64 packets, bytes; /* accepted, since the entry was first set */
};

struct dp_event {
	enum mrh_event_type type;
	u32 input; /* an interface, or MRH_INPUT_* */
	u32 value;
	struct mrh_flow_key key;
	const u8 *packet; /* from its IP header on */
	u32 len;	  /* 0 if the event holds none */
};

struct dataplane;

typedef void dp_flow_visitor(const struct mrh_flow_key *key, void *data);

/* Those that return an int return 0, or -1 with @err set, or else -errno. */
struct dataplane_ops {
	bool (*serves)(enum engine engine);
	/* Takes over what a dead agent left, without changing what it does, and sets @inherited. */
	int (*open)(struct dataplane *dp, struct error *err);
	/* With @keep, forwarding goes on; without, all is removed, mrh0 too. */
	void (*close)(struct dataplane *dp, bool keep);
	/* Makes mrh0 if it is missing, and gives it this MTU. The agent routes to it. */
	int (*make_local)(struct dataplane *dp, u32 mtu, struct error *err);

	/*
	 * Called again whenever the link may have changed. The port forwards from the next
	 * set_tables() on. In an inherited data plane, the first call restores MRH_PORT_STANDBY.
	 */
	int (*attach)(struct dataplane *dp, struct dp_port *port, struct error *err);
	void (*detach)(struct dataplane *dp, struct dp_port *port); /* the link may be gone */
	int (*set_tables)(struct dataplane *dp, const struct dp_tables *tables, struct error *err);

	int (*set_flow)(struct dataplane *dp, const struct dp_flow *flow);
	void (*del_flow)(struct dataplane *dp, const struct mrh_flow_key *key);
	/* Visits the inherited flows, some perhaps twice. Called once, straight after open(). */
	void (*each_flow)(struct dataplane *dp, dp_flow_visitor *visit, void *data);

	int (*counters)(struct dataplane *dp, u64 values[MRH_COUNTER_COUNT]);
	int (*copies)(struct dataplane *dp, u64 meters[MRH_MAX_METERS]);
	int (*flow_stats)(struct dataplane *dp, const struct mrh_flow_key *key,
			  struct dp_flow_stats *stats);
	/* Whether the entry has @ifindex among its outputs. NULL where the engine cannot tell. */
	bool (*flow_has_output)(struct dataplane *dp, const struct mrh_flow_key *key, u32 ifindex);

	/* Forwards a datagram as if from @input: an edge, mrh0 or MRH_INPUT_REGISTER. */
	int (*inject)(struct dataplane *dp, u32 input, const void *packet, size_t len);
};

DECLARE_REGISTRY(dataplane_ops);

struct dataplane {
	const struct dataplane_ops *ops;
	void *state; /* the engine's own */
	bool inherited;
	u32 lacks; /* the MRH_FEATURE_* that an older module does not have */

	/* Given by the agent. */
	enum engine engine;
	struct event_base *base;
	struct nl *rtnl;
	void (*on_event)(struct dataplane *dp, const struct dp_event *event);
	void (*on_change)(struct dataplane *dp); /* asks for attach() and set_tables() again */
	void (*on_reset)(struct dataplane *dp);	 /* the same, and for every flow: it lost them */
};

/* Finds the operations for dp->engine, and opens them. */
int dataplane_open(struct dataplane *dp, struct error *err);

#endif /* DATAPLANE_DATAPLANE_H */
