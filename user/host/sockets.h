/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The applications' UDP sockets that can get multicast. The kernel does not say which groups each
 * has joined.
 */
#ifndef HOST_SOCKETS_H
#define HOST_SOCKETS_H

#include "lib/addr.h"

#define SOCKETS_MAX 65536

struct udp_socket {
	u64 cookie;	   /* the kernel never gives it to another */
	struct addr group; /* that it is bound to; addr_any for the wildcard address */
	u32 device;	   /* that it is bound to, or 0 */
	u16 port;
	bool v4, v6;
	bool member;	 /* it holds option memory, as each membership does */
	bool all_groups; /* IP_MULTICAST_ALL: it hears IPv4 groups on any interface */
};

struct udp_sockets {
	struct udp_socket *at;
	u32 n, room;
	bool known; /* the list is whole */
};

/* Replaces the list. */
void sockets_read(struct udp_sockets *sockets);
bool socket_matches(const struct udp_socket *socket, const struct addr *group);

#endif /* HOST_SOCKETS_H */
