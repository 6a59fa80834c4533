/* SPDX-License-Identifier: GPL-2.0 */
/* The programs and maps that the agent has loaded, or has found attached. */
#ifndef DATAPLANE_BPF_INSTANCE_H
#define DATAPLANE_BPF_INSTANCE_H

#include "dataplane/bpf_map.h"
#include "dataplane/dataplane.h"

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
	struct loader *loader;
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
	bool has_flows;		 /* false in one that has just been adopted */
};

/* An attached program, as its name and maps show it. */
enum kinship {
	KIN_FOREIGN,
	KIN_OWN,     /* this agent's or an earlier one's, of any layout: replace it */
	KIN_BY_HAND, /* program it, and leave it attached */
};

/* A running agent no longer has the capability to open a program by its id. */
struct earlier_program {
	u32 id;
	int fd;
};

struct loader {
	struct dataplane *dp;
	VEC(struct instance *) instances; /* the agent's own first */
	VEC(struct earlier_program) earlier;
	struct dispatcher *dispatcher; /* NULL where there can be none */
	bool has_tcx;
	bool reads_kernel; /* the XDP program may */
	int cpus;
	u32 events_left;
};

static inline struct instance *own_instance(const struct loader *loader)
{
	return loader->instances.at[0];
}

static inline int own_map(const struct loader *loader, enum map map)
{
	return own_instance(loader)->maps[map];
}

enum kinship program_kinship(const struct loader *loader, u32 program_id);
/* For a program of this agent or an earlier one, or else -1. The descriptor stays the loader's. */
int program_fd(struct loader *loader, u32 program_id);
void programs_forget_earlier(struct loader *loader);
/* Loads the agent's own instance into a zeroed @loader, on the maps of @program_id where those have
 * this layout. */
int loader_open(struct loader *loader, struct dataplane *dp, u32 program_id, struct error *err);
int instance_adopt(struct loader *loader, u32 program_id, bool xdp, struct error *err);
void loader_close(struct loader *loader, bool keep);
/* These reach every instance. */
int maps_update(struct loader *loader, enum map map, const void *key, const void *value);
void maps_delete(struct loader *loader, enum map map, const void *key);

#endif /* DATAPLANE_BPF_INSTANCE_H */
