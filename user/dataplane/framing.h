/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The framing: what surrounds an MRH packet on its way from one node to the next. This is the
 * agent's part of it; bpf/framing.h and kmod/framing.h have the engines' parts. Each hop names its
 * framing.
 */
#ifndef DATAPLANE_FRAMING_H
#define DATAPLANE_FRAMING_H

#include "dataplane/dataplane.h"

#define FRAMING_LINK_HEADER 14

struct framing {
	enum mrh_framing_kind kind;
	u32 overhead; /* the bytes of a link's MTU that it takes */
	/* Writes what the BPF engines put in front of each copy for @hop, which leaves by @port. */
	void (*link_header)(const struct dp_hop *hop, const struct dp_port *port,
			    u8 header[FRAMING_LINK_HEADER]);
	/* Opens a socket for send(). Returns it, or -1 with errno set. */
	int (*open)(void);
	/* Sends an MRH packet that the agent has made itself. Returns 0 or -errno. */
	int (*send)(int fd, const struct dp_tables *tables, const struct dp_hop *hop, void *packet,
		    size_t len);
};

extern const struct framing framing_native;

#endif /* DATAPLANE_FRAMING_H */
