/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The generic netlink interface of mrh.ko. All state is per network namespace.
 *
 * An address is 16 bytes, IPv4 written as ::ffff:a.b.c.d. Commands that change state, or that show
 * flows or packets, need CAP_NET_ADMIN. A refused request changes nothing, and its extended ack
 * says why.
 */
#ifndef _UAPI_LINUX_MRH_H
#define _UAPI_LINUX_MRH_H

#include <linux/types.h>

#define MRH_GENL_NAME "mrh"
#define MRH_GENL_VERSION 1
#define MRH_MCGRP_MEMBERS "members"
#define MRH_LINK_KIND "mrh"

#define MRH_MAX_SOURCES 1024   /* in a membership; a longer filter reads as excluding none */
#define MRH_MAX_MEMBERS 262144 /* memberships that are reported */
#define MRH_MAX_HOPS 0x100000  /* rows of MRH_A_HOPS */
#define MRH_NO_HOP 0xffffffffU

enum mrh_cmd {
	MRH_CMD_UNSPEC,

	/*
	 * Replaces all state but the flows in one step, and starts forwarding. Takes ID, SID, BSL,
	 * SUBDOMAIN, TYPE_BITSTRING, TYPE_STEERING, CORE_MTU and WAYS, and the arrays PORTS, HOPS
	 * and NODES. An array that is too long for one attribute goes on in another of its type.
	 * Arrays that are too long for one message go ahead in messages with only arrays and MORE.
	 * The first message, or the only one, has FIRST. A port that no longer exists is skipped.
	 */
	MRH_CMD_SET_TABLES,
	/* Replies with the same but HOPS and NODES; ENODATA where no tables are set. */
	MRH_CMD_GET_TABLES,
	/* Stops forwarding, and removes tables, flows and counters. */
	MRH_CMD_FLUSH,

	/* Takes GROUP, and optionally SOURCE, FLAGS, INPUT, BOUNDARIES, OUTPUTS and HEADERS. */
	MRH_CMD_SET_FLOW,
	/* Takes GROUP, and optionally SOURCE. */
	MRH_CMD_DEL_FLOW,
	/* Takes the same, or dumps; ESRCH for no such flow. Replies with SOURCE, GROUP, PACKETS and
	 * BYTES. */
	MRH_CMD_GET_FLOW,

	/* Replies with COUNTERS and METERS. */
	MRH_CMD_GET_STATS,
	/* Forwards the IP datagram in PACKET as if it came from INPUT. */
	MRH_CMD_INJECT,

	/* Sends MRH_CMD_EVENT to the requesting socket from now on, until that is closed. */
	MRH_CMD_LISTEN,
	/* From the kernel: EVENT, INPUT, VALUE, SOURCE, GROUP, and PACKET if it holds one. */
	MRH_CMD_EVENT,

	/*
	 * Dumps the host's memberships. From then on, until the requesting socket is closed, each
	 * change is sent to MRH_MCGRP_MEMBERS: subscribe first, then dump.
	 */
	MRH_CMD_GET_MEMBERS,
	/* From the kernel: IFINDEX, GROUP, EXCLUDE, SOURCES, RP. Including no source is a leave. */
	MRH_CMD_MEMBER,

	/* Takes GROUP and replies with RP; EINVAL where the group embeds no valid one. */
	MRH_CMD_GET_RP,

	__MRH_CMD_MAX
};

enum mrh_attr {
	MRH_A_UNSPEC,
	MRH_A_PAD,

	MRH_A_ID,	      /* u16 */
	MRH_A_SID,	      /* address */
	MRH_A_BSL,	      /* u16 */
	MRH_A_SUBDOMAIN,      /* u8 */
	MRH_A_TYPE_BITSTRING, /* u8 */
	MRH_A_TYPE_STEERING,  /* u8 */
	MRH_A_CORE_MTU,	      /* u32 */
	MRH_A_WAYS,	      /* u8: equal-cost tables, 1 to 8 */
	MRH_A_PORTS,	      /* struct mrh_port_info[] */
	MRH_A_HOPS,	      /* struct mrh_hop_info[] */
	MRH_A_NODES,	      /* struct mrh_node_info[], by ascending id */
	MRH_A_FIRST,	      /* flag */
	MRH_A_MORE,	      /* flag */

	MRH_A_SOURCE,	  /* address; absent or all zeros for (*,G) */
	MRH_A_GROUP,	  /* address */
	MRH_A_FLAGS,	  /* u32: MRH_FLOW_* of <mrh/flow.h> */
	MRH_A_INPUT,	  /* u32: an interface index, or MRH_INPUT_* */
	MRH_A_BOUNDARIES, /* u32 */
	MRH_A_OUTPUTS,	  /* u32[]: interface indexes */
	MRH_A_HEADERS,	  /* whole MRHs, end to end; may go on in another of its type */
	MRH_A_PACKETS,	  /* u64 */
	MRH_A_BYTES,	  /* u64 */

	MRH_A_COUNTERS, /* u64[], by enum mrh_counter of <mrh/counters.h> */
	MRH_A_METERS,	/* u64[]: copies sent, by the meter of their hop */

	MRH_A_EVENT,  /* u32: enum mrh_event_type of <mrh/flow.h> */
	MRH_A_VALUE,  /* u32 */
	MRH_A_PACKET, /* from the IP header on */

	MRH_A_IFINDEX, /* u32 */
	MRH_A_EXCLUDE, /* flag: the filter mode */
	MRH_A_SOURCES, /* address[], ascending */
	MRH_A_RP,      /* address */

	__MRH_A_MAX
};

#define MRH_A_MAX (__MRH_A_MAX - 1)

struct mrh_port_info {
	__u32 ifindex;
	__u32 flags; /* MRH_PORT_* of <mrh/flow.h> */
	__u32 boundaries;
};

/* Where a copy goes. The kernel's route to the SID is taken, by this next hop if it has it. */
struct mrh_hop_info {
	__u8 sid[16];
	__u8 gateway[16];
	__u32 ifindex;
	__u32 meter;
};

/* For each way, a row of MRH_A_HOPS or MRH_NO_HOP. */
struct mrh_node_info {
	__u32 id;
	__u32 via[8];	 /* the neighbor that takes its bit */
	__u32 direct[8]; /* the node itself, for steering */
};

#endif /* _UAPI_LINUX_MRH_H */
