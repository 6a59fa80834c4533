/* SPDX-License-Identifier: GPL-2.0 */
/* The kernel's links, addresses, neighbors and routes, followed by netlink. */
#ifndef ROUTES_KERNEL_H
#define ROUTES_KERNEL_H

#include <net/if.h>
#include <uthash.h>

#include "lib/addr.h"
#include "lib/log.h"
#include "lib/netlink.h"

#define ROUTE_MAX_HOPS 8
#define BORROWED_LABEL "mrh0:source"

struct event_base;

struct link_addr {
	struct addr addr;
	struct prefix subnet;
	bool secondary;
	bool borrowed; /* mrh0's copy of another interface's address */
};

struct link_addrs {
	struct link_addr *at;
	u32 n, room;
};

/* Look it up anew in each call: it is freed when the interface goes. */
struct link {
	u32 ifindex;
	char name[IF_NAMESIZE];
	u32 flags; /* IFF_* */
	u32 mtu;
	bool running; /* up, with a carrier */
	bool ethernet;
	u8 mac[6];
	struct link_addrs addrs; /* both families, without tentative and host-scope ones */
	u32 changes; /* new with each report on it, even if the index was another link's before */
	u32 born;    /* @changes at the first report */
	bool seen;
	UT_hash_handle hh;
};

struct route_hop {
	u32 ifindex;
	struct addr gateway; /* any, where the destination is on the link */
};

struct route {
	bool local;  /* the destination is this node's own address */
	u8 protocol; /* RTPROT_* */
	u8 len;	     /* of its prefix, as in struct prefix */
	u32 metric;
	u32 mtu;	/* 0 unless the route sets one */
	bool link_down; /* it has more hops, on links that are not running */
	u32 n;
	struct route_hop hops[ROUTE_MAX_HOPS]; /* those whose link is running */
};

struct kernel {
	struct nl *rtnl; /* for anyone's requests */
	struct link *links;
	u64 overruns;
	u32 link_reports;
	bool tc_removed; /* some qdisc or filter has gone; the reader clears it */

	void (*on_links)(struct kernel *kernel); /* a link or an address changed */
	void (*on_route)(struct kernel *kernel,
			 const struct prefix *prefix); /* NULL: any may have */
	void (*on_neighbor)(struct kernel *kernel);

	struct nl *monitor;
	struct event *readable;
	struct neighbor *neighbors;
	struct mirror *mirror;
	VEC(struct prefix) changed_routes;
	bool links_changed, any_route_changed, neighbor_changed, out_of_step;
};

int kernel_open(struct kernel *kernel, struct event_base *base, struct error *err);
void kernel_close(struct kernel *kernel);
/* Handles the notifications that are waiting, such as those of a change just made. */
void kernel_poll(struct kernel *kernel);

struct link *kernel_link(const struct kernel *kernel, u32 ifindex);
struct link *kernel_link_by_name(const struct kernel *kernel, const char *name);
bool kernel_owns(const struct kernel *kernel, const struct addr *addr);
/* What a router speaks from: the primary IPv4 address, or the link-local one. NULL if none. */
const struct addr *link_source(const struct link *link, int family);

/* Asks the kernel, for either family; by way of @ifindex unless that is 0. False: unreachable. */
bool kernel_route(struct kernel *kernel, const struct addr *to, u32 ifindex, struct route *route);

enum neighbor_state {
	NEIGHBOR_RESOLVING,
	NEIGHBOR_RESOLVED,
	NEIGHBOR_FAILED, /* until it answers again */
};

/* Starts to follow an IPv6 neighbor, and has it resolved. Sets @mac if it is. */
enum neighbor_state kernel_neighbor(struct kernel *kernel, u32 ifindex, const struct addr *addr,
				    u8 mac[6]);
/* Stops following those that nobody asked for since the last call. */
void kernel_sweep_neighbors(struct kernel *kernel);
/* Call it about once a second: traffic that bypasses the stack keeps no neighbor alive. */
void kernel_tick(struct kernel *kernel);

#endif /* ROUTES_KERNEL_H */
