/* SPDX-License-Identifier: GPL-2.0 */
/* A multicast UDP socket on one interface, so that a flood on another cannot fill it. */
#ifndef DOMAIN_SOCKET_H
#define DOMAIN_SOCKET_H

#include <event2/event.h>

#include "domain/domain.h"

struct domain_socket {
	/* Given before domain_socket_open(). */
	u32 ifindex;
	u16 port;
	int hop_limit;
	int buffer; /* bytes that may wait to be read */
	struct domain_counters *counters;
	void (*receive)(struct domain_socket *sock, const struct envelope *envelope);

	int fd;
	struct event *readable;
	u32 overruns;
};

/* Returns 0 or -errno. */
int domain_socket_open(struct domain_socket *sock, struct event_base *base,
		       const struct addr *groups, u32 n_groups);
/* Harmless if it is not open. */
void domain_socket_close(struct domain_socket *sock);
/* Counts a failure. */
bool domain_socket_send(struct domain_socket *sock, const struct envelope *envelope);

#endif /* DOMAIN_SOCKET_H */
