/* SPDX-License-Identifier: GPL-2.0 */
/* What the files of the BPF engines share. */
#ifndef DATAPLANE_BPF_ENGINE_H
#define DATAPLANE_BPF_ENGINE_H

#include <bpf/bpf.h>

#include "bpf/layout.h"
#include "dataplane/dataplane.h"
#include "dataplane/stacked.h"

#define PEER_NAME LOCAL_NAME "-peer"

enum map {
	MAP_ROOT,
	MAP_CPU,
	MAP_PORTS,
	MAP_FLOWS,
	MAP_STATS,
	MAP_HEADERS,
	MAP_OUTPUTS,
	MAP_ADDRESSES,
	MAP_PIECES,
	MAP_SETS,
	MAP_EVENTS,
	MAP_MISSES,
	MAP_COVER,
	MAP_COUNT,
};

enum program {
	PROGRAM_TC,
	PROGRAM_XDP,
	PROGRAM_DEVMAP,
	PROGRAM_INJECT,
	PROGRAM_COVER,
	PROGRAM_STACKED,
	PROGRAM_COUNT,
};

/* One load of the object, with its own maps: the agent's, or one that was attached by hand. */
struct instance {
	struct bpf_engine *engine;
	struct mrh_bpf *skeleton;
	int maps[MAP_COUNT];
	int programs[PROGRAM_COUNT]; /* -1 for those not loaded */
	u32 program_ids[PROGRAM_COUNT];
	u32 root_id;
	u32 by_hand; /* the program that it was found by */
	struct root *root;
	struct sets *sets; /* NULL without XDP */
	struct ring_buffer *events;
	struct event *readable;
	int stats[STATS_BLOCKS]; /* 1 + the descriptor of each block in MAP_STATS, or 0 */
	u32 devmap[PORT_SLOTS];	 /* what MAP_PORTS holds */
	bool current;		 /* it has the engine's tables */
};

/* An attached program, as its name and maps show it. */
enum kinship {
	KIN_FOREIGN,
	KIN_OWN,     /* this agent's or an earlier one's, of any layout: replace it */
	KIN_BY_HAND, /* program it, and leave it attached */
};

struct bpf_port {
	struct dp_port *dp;
	u32 hook;	/* where the programs are: the interface, or mrh0's peer */
	u32 slots[2];	/* of the hook, and of the interface */
	u32 tc_by_hand; /* a program's id */
	u32 xdp_id;	/* what is attached and runs mrh: its program, or libxdp's dispatcher */
	u32 xdp_mtu;	/* the interface's when that was attached */
	u32 function;	/* the virtual function below a synthetic NIC */
	struct link_info shut_out; /* as it was when libxdp last refused it */
	bool synthetic;
	bool xdp_guest; /* that is the program which cannot add headers */
	bool xdp_stuck; /* the driver refuses to detach */
	bool unserved;	/* it has macvlans, and the program for them could not be attached */
	bool attached;
	bool transmits; /* XDP can send there */
	bool made_qdisc, made_allmulti;
	u32 flags; /* PORT_* */
	struct port_hooks hooks;
};

/* A running agent no longer has the capability to open a program by its id. */
struct earlier_program {
	u32 id;
	int fd;
};

struct bpf_engine {
	struct dataplane *dp;
	VEC(struct instance *) instances; /* the agent's own first */
	VEC(struct bpf_port) ports;
	u32 slot_keys[PORT_SLOTS];
	struct port_entry *inherited; /* by slot, until the first tables are set */
	struct bank *bank;	      /* as last set */
	size_t bank_len;	      /* of the part in use */
	VEC(struct addr) addresses;
	struct flow_store *flows;
	struct xmit_probe *probe;
	struct dispatcher *dispatcher; /* NULL where there can be none */
	VEC(struct earlier_program) earlier;
	struct stacks stacks;
	bool has_tcx;
	bool reads_kernel; /* the XDP program may */
	struct event *tick;
	u32 local, peer;
	int inject_socket;
	int cpus;
	u32 events_left;
	u64 pieces_expired;
};

static inline struct instance *own_instance(const struct bpf_engine *engine)
{
	return engine->instances.at[0];
}

static inline int own_map(const struct bpf_engine *engine, enum map map)
{
	return own_instance(engine)->maps[map];
}

/* bpf_instance.c */
enum kinship program_kinship(const struct bpf_engine *engine, u32 program_id);
/* For a program of this agent or an earlier one, or else -1. The descriptor stays the engine's. */
int program_fd(struct bpf_engine *engine, u32 program_id);
void programs_forget_earlier(struct bpf_engine *engine);
/* Loads the agent's own instance, on the maps of @program_id where those have this layout. */
int instance_open_own(struct bpf_engine *engine, u32 program_id, struct error *err);
int instance_adopt(struct bpf_engine *engine, u32 program_id, bool xdp, struct error *err);
void instance_close(struct instance *instance, bool keep);
/* These reach every instance. */
int maps_update(struct bpf_engine *engine, enum map map, const void *key, const void *value);
void maps_delete(struct bpf_engine *engine, enum map map, const void *key);
/* @visit may delete the key that it is given. */
void map_each(int fd, void (*visit)(const void *key, void *data), void *data);

/* bpf_engine.c */
/* NULL while another engine is in use. */
struct bpf_engine *bpf_engine_of(const struct dataplane *dp);
int events_open(struct instance *instance);

/* bpf_local.c */
/* The index of the peer if mrh0 is there and is a BPF engine's, or 0. */
u32 veth_find(struct bpf_engine *engine);
int veth_make(struct dataplane *dp, u32 mtu, struct error *err);
void veth_remove(struct bpf_engine *engine);
int veth_inject(struct dataplane *dp, u32 input, const void *packet, size_t len);

/* bpf_ports.c */
int port_attach(struct dataplane *dp, struct dp_port *dp_port, struct error *err);
void port_detach(struct dataplane *dp, struct dp_port *dp_port);
struct bpf_port *port_by_ifindex(const struct bpf_engine *engine, u32 ifindex);
/* Opens the programs on an earlier agent's interfaces, while that is still allowed. */
void ports_hold_inherited(struct bpf_engine *engine);
/* Takes the programs off the interfaces that an earlier agent had, and this one has not. */
void ports_drop_inherited(struct bpf_engine *engine);
/* Asks the agent for new tables if XDP can now send on other ports than before. */
void ports_recheck(struct bpf_engine *engine);
/* The same, for the changes of which the kernel sends no word. Call it about twice a second. */
void ports_watch(struct bpf_engine *engine);

/* bpf_tc.c */
enum standing {
	TC_ABSENT,
	TC_BEHIND, /* another program, which it can overtake */
	TC_FIRST,
};

enum standing tc_standing(struct bpf_engine *engine, const struct bpf_port *port,
			  enum program program);
/* Sets port->tc_by_hand, and adopts that program. */
int tc_find_by_hand(struct bpf_engine *engine, struct bpf_port *port, struct error *err);
int tc_attach(struct bpf_engine *engine, struct bpf_port *port, enum program program,
	      struct error *err);
/* Takes the programs of this agent and of earlier ones off the hook that @program belongs on. */
void tc_detach(struct bpf_engine *engine, u32 ifindex, enum program program);

/* bpf_xdp.c */
/* Returns 0, or -1 with the reason alone in @why. Keeps @link up to date. */
int xdp_attach(struct bpf_engine *engine, struct bpf_port *port, struct link_info *link,
	       struct error *why);
void xdp_detach(struct bpf_engine *engine, struct bpf_port *port, const struct link_info *link);
/* Sets port->hooks. Returns NULL if XDP takes what arrives for mrh, or else why tc must. */
const char *xdp_choose_frames(struct bpf_engine *engine, struct bpf_port *port,
			      const struct link_info *link);

/* bpf_xmit.c */
/* Sets port->synthetic and port->function. Returns whether the function has changed. */
bool port_find_function(struct bpf_engine *engine, struct bpf_port *port);
struct xmit_probe *xmit_probe_open(struct bpf_engine *engine);
void xmit_probe_close(struct xmit_probe *probe);
bool xmit_probe_needs_polling(const struct xmit_probe *probe);
/* NULL if XDP can send on the interface, or else why not. */
const char *xmit_probe_refusal(struct xmit_probe *probe, const struct bpf_port *port);

/* bpf_tables.c */
int tables_set(struct dataplane *dp, const struct dp_tables *tables, struct error *err);

/* bpf_flows.c */
struct flow_store *flow_store_open(struct bpf_engine *engine);
void flow_store_close(struct flow_store *store);
/* Gives a new instance the flows. */
void flow_store_copy(struct flow_store *store, struct instance *to);
/* Deletes the lists that no flow has used for a while. */
void flow_store_sweep(struct flow_store *store);
int flow_set(struct dataplane *dp, const struct dp_flow *flow);
void flow_del(struct dataplane *dp, const struct mrh_flow_key *key);
int flow_read_stats(struct dataplane *dp, const struct mrh_flow_key *key,
		    struct dp_flow_stats *stats);
bool flow_has_output(struct dataplane *dp, const struct mrh_flow_key *key, u32 ifindex);

/* bpf_stats.c. An id is as in struct flow_entry. free() closes the store. */
struct stats_store *stats_open(struct bpf_engine *engine);
int stats_create(struct stats_store *store, u32 *id);
/* For the id of an inherited flow. */
void stats_hold(struct stats_store *store, u32 id);
void stats_release(struct stats_store *store, u32 id);
/* Adds to @sum. */
void stats_read(struct stats_store *store, u32 id, struct dp_flow_stats *sum);
/* Gives a new instance the blocks that are in use. */
void stats_extend(struct stats_store *store, struct instance *to);
void stats_adopt_blocks(struct instance *instance);
void stats_close_blocks(struct instance *instance);

/* bpf_sets.c */
u64 port_weight(u32 ifindex);
struct sets *sets_open(const struct instance *instance);
void sets_close(struct sets *sets);
/* Builds some sets ahead: that of @all the copies that a packet may need, and if few, each subset.
 */
void sets_prepare(struct sets *sets, const struct set_request *all);
/* The kernel takes an interface that goes out of every devmap, and the index may come back. */
void sets_forget(struct sets *sets, u32 ifindex);

#endif /* DATAPLANE_BPF_ENGINE_H */
