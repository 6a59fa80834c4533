/* SPDX-License-Identifier: GPL-2.0 */
/*
 * A port is an interface on which the node forwards: a core link, an edge LAN, or mrh0. All are
 * attached, listed and shown alike, and differ only by their kind.
 */
#ifndef AGENT_PORT_H
#define AGENT_PORT_H

#include <uthash.h>

#include "dataplane/dataplane.h"

/* The MRH_PORT_* flags that a port's kind decides. The others are for the protocols to set. */
#define PORT_KIND_FLAGS (MRH_PORT_CORE | MRH_PORT_EDGE | MRH_PORT_LOCAL | MRH_PORT_PIM)

struct port_kind {
	u32 flags;
	const char *role;
	const char *also; /* its second role, or NULL */
};

/* It exists and is attached, but may be down. */
struct port {
	const struct port_kind *kind;
	struct dp_port dp; /* a service sets MRH_PORT_STANDBY and the boundaries here */
	bool running;
	u32 changes; /* the link's, when it was last attached */
	UT_hash_handle hh;
};

/* An interface that should be a port, but that the data plane would not take. */
struct failed_port {
	u32 ifindex;
	struct error why;
};

/* At most MRH_MAX_PORTS. */
struct ports {
	struct port **at; /* in the order in which they came, for vec_for_each() */
	u32 n, room;
	struct port *by_ifindex;
	VEC(struct failed_port) failed;
};

/* The kind that has exactly these PORT_KIND_FLAGS, or NULL. */
const struct port_kind *port_kind_of(u32 flags);
struct port *ports_find(const struct ports *ports, u32 ifindex);
struct failed_port *ports_find_failed(const struct ports *ports, u32 ifindex);

#endif /* AGENT_PORT_H */
