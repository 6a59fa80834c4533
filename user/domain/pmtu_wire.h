/* SPDX-License-Identifier: GPL-2.0 */
/* The packets from which a path's MTU is learned: probes, and Packet Too Big. */
#ifndef DOMAIN_PMTU_WIRE_H
#define DOMAIN_PMTU_WIRE_H

#include "domain/message.h"
#include "lib/nodeset.h"

#define PMTU_MAX_PROBE UINT16_MAX

struct pmtu_probe {
	u16 node;
	struct addr next; /* the SID of the neighbor that takes the node's bit */
	u32 hash;	  /* gives the entropy and the flow label, as a flow's hash does */
	u32 size;	  /* of the whole packet, if the message leaves room for padding */
	const struct envelope *message;
};

/*
 * A probe is an in-band message in the encapsulated form, with padding behind the inner packet.
 * Every egress cuts such padding off, so a node of any release answers. Returns the length.
 */
size_t pmtu_probe_build(const struct pmtu_probe *probe, const struct mrh_params *params,
			u8 buf[PMTU_MAX_PROBE]);

struct too_big {
	u32 mtu;
	struct addr source; /* of the packet that was refused */
	u32 hash;	    /* with which a probe takes the same path */
	bool steering;
	struct nodeset nodes; /* that the packet was for */
};

/* Reads an ICMPv6 message; false unless it refuses a packet of this domain. Free the nodes after.
 */
bool too_big_parse(struct too_big *m, const void *data, size_t len,
		   const struct mrh_params *params);

#endif /* DOMAIN_PMTU_WIRE_H */
