/* SPDX-License-Identifier: GPL-2.0 WITH Linux-syscall-note */
/*
 * The generic netlink interface of mrh.ko. All state is per network namespace. The BPF engines use
 * the same limits, flags, events and counters.
 *
 * An address is 16 bytes, IPv4 written as ::ffff:a.b.c.d. Commands that change state, start the
 * membership hooks, or show flows or packets need CAP_NET_ADMIN. A refused request changes nothing,
 * and its extended ack says why.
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

#define MRH_MAX_PORTS 4096   /* interfaces, mrh0 among them */
#define MRH_MAX_FLOWS 262144 /* (S,G) and (*,G) entries */
#define MRH_MAX_HEADERS 256  /* packets that the ingress makes of one datagram */
#define MRH_MAX_METERS 1024  /* neighbors with a copy counter of their own; meter 0 is the rest */

/* A port that is both core and edge takes an MRH only with a hop's SID as its source. */
#define MRH_PORT_CORE 0x01
#define MRH_PORT_EDGE 0x02
#define MRH_PORT_LOCAL 0x04   /* mrh0 */
#define MRH_PORT_PIM 0x08     /* an edge that only an entry's @input opens */
#define MRH_PORT_STANDBY 0x10 /* an edge that another router serves: nothing in, nothing out */
#define MRH_PORT_ASK 0x20     /* what arrives and matches no entry goes to the agent */
#define MRH_PORT_WATCH 0x40   /* on mrh0: events as with PIM, but no NEW_SOURCE on the core */
#define MRH_PORT_SID_ONLY                                                       \
	0x80 /* on mrh0: the native form is only for what has the SID as source \
	      */
/* On an edge: it has macvlans or ipvlans, which are hosts of its LAN. */
#define MRH_PORT_STACKED 0x100

#define MRH_FLOW_FROM_CORE 0x01	 /* accept from the domain; such packets go to outputs only */
#define MRH_FLOW_FROM_EDGES 0x02 /* accept from mrh0, and from edges without PIM */
#define MRH_FLOW_REGISTER 0x04	 /* give the agent each accepted packet, whole */
#define MRH_FLOW_KEEP 0x08	 /* what arrives on an edge also goes up that interface's stack */
#define MRH_FLOW_HEARD 0x10	 /* what arrives on @input is not given to mrh0 as well */

/* Inputs that are no interface. */
#define MRH_INPUT_CORE 0xffffffffu
#define MRH_INPUT_REGISTER 0xfffffffeu

/* What surrounds an MRH packet between two nodes. */
enum mrh_framing_kind {
	MRH_FRAMING_NATIVE, /* nothing: it is the IPv6 packet on the link */
};

/* What a data plane tells its agent. */
enum mrh_event_type {
	/*
	 * Only while some port has MRH_PORT_PIM or MRH_PORT_WATCH, and at most once per
	 * MRH_EVENT_QUIET_MS for one type, flow and input. Each holds the datagram where it was not
	 * forwarded.
	 */
	MRH_EVENT_NEW_SOURCE,  /* no (S,G) entry matched, whatever a (*,G) entry then did */
	MRH_EVENT_WRONG_INPUT, /* an (S,G) entry refused the input */

	MRH_EVENT_REGISTER, /* MRH_FLOW_REGISTER; holds the datagram as it arrived */

	/* The agent owes the sender an ICMP error. Each holds the start of the packet. */
	MRH_EVENT_TOO_BIG,	     /* the value is the MTU */
	MRH_EVENT_TIME_EXCEEDED,     /* no value */
	MRH_EVENT_PARAMETER_PROBLEM, /* the value is the pointer */

	MRH_EVENT_NO_FLOW, /* MRH_PORT_ASK; holds the datagram, which is not counted as dropped */
};

#define MRH_EVENT_QUIET_MS 1000

/* docs/troubleshooting.md explains each. The order is also that in the BPF maps: add at the end. */
#define MRH_COUNTERS(X)                                   \
	X(RX_CORE, rx_core)                               \
	X(RX_EDGE, rx_edge)                               \
	X(RX_LOCAL, rx_local)                             \
	X(XDP_COPIES, xdp_copies)                         \
	X(TC_COPIES, tc_copies)                           \
	X(KMOD_COPIES, kmod_copies)                       \
	X(TX_EDGE, tx_edge)                               \
	X(TX_LOCAL, tx_local)                             \
	X(XDP_TO_TC, xdp_to_tc)                           \
	X(XDP_SET_MISSES, xdp_set_misses)                 \
	X(FRAGMENTED, fragmented)                         \
	X(REASSEMBLED, reassembled)                       \
	X(EVENTS_LOST, events_lost)                       \
	X(DROP_TRUNCATED, drop_truncated)                 \
	X(DROP_BAD_HEADER, drop_bad_header)               \
	X(DROP_BAD_TLV, drop_bad_tlv)                     \
	X(DROP_X_FLAG, drop_x_flag)                       \
	X(DROP_UNKNOWN_BSL, drop_unknown_bsl)             \
	X(DROP_UNKNOWN_SUBDOMAIN, drop_unknown_subdomain) \
	X(DROP_UNKNOWN_SET, drop_unknown_set)             \
	X(DROP_UNKNOWN_NODE, drop_unknown_node)           \
	X(DROP_EMPTY_BITSTRING, drop_empty_bitstring)     \
	X(DROP_BAD_TREE, drop_bad_tree)                   \
	X(DROP_NOT_CORE, drop_not_core)                   \
	X(DROP_HOP_LIMIT, drop_hop_limit)                 \
	X(DROP_NO_ROUTE, drop_no_route)                   \
	X(DROP_BAD_DATAGRAM, drop_bad_datagram)           \
	X(DROP_BAD_SOURCE, drop_bad_source)               \
	X(DROP_SCOPE, drop_scope)                         \
	X(DROP_BOUNDARY, drop_boundary)                   \
	X(DROP_TTL_1, drop_ttl_1)                         \
	X(DROP_NO_FLOW, drop_no_flow)                     \
	X(DROP_WRONG_INPUT, drop_wrong_input)             \
	X(DROP_NO_RECEIVER, drop_no_receiver)             \
	X(DROP_NOT_OWNER, drop_not_owner)                 \
	X(DROP_TOO_BIG, drop_too_big)                     \
	X(DROP_REASSEMBLY, drop_reassembly)               \
	X(DROP_NO_MEMORY, drop_no_memory)                 \
	X(DROP_TRANSMIT, drop_transmit)                   \
	X(DROP_ECN, drop_ecn)                             \
	X(DROP_STRANGER, drop_stranger)                   \
	X(DROP_PROBE, drop_probe)                         \
	X(TOO_BIG_FOR_EDGE, too_big_for_edge)

#define MRH_COUNTER_ENUM(id, name) MRH_##id,

/* A check returns the counter of the drop, or MRH_OK, which is no drop counter's number. */
enum mrh_counter {
	MRH_COUNTERS(MRH_COUNTER_ENUM) MRH_COUNTER_COUNT,
	MRH_OK = 0,
};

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

	/* Takes GROUP, and optionally SOURCE, FLAGS, INPUT, BOUNDARIES, OUTPUTS, HEADERS and MTU.
	 */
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

	/* Replies with FEATURES. A module without any answers EOPNOTSUPP. */
	MRH_CMD_GET_FEATURES,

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
	MRH_A_FLAGS,	  /* u32: MRH_FLOW_* */
	MRH_A_INPUT,	  /* u32: an interface index, or MRH_INPUT_* */
	MRH_A_BOUNDARIES, /* u32 */
	MRH_A_OUTPUTS,	  /* u32[]: interface indexes */
	MRH_A_HEADERS,	  /* whole MRHs, end to end; may go on in another of its type */
	MRH_A_PACKETS,	  /* u64 */
	MRH_A_BYTES,	  /* u64 */

	MRH_A_COUNTERS, /* u64[], by enum mrh_counter */
	MRH_A_METERS,	/* u64[]: copies sent, by the meter of their hop */

	MRH_A_EVENT,  /* u32: enum mrh_event_type */
	MRH_A_VALUE,  /* u32 */
	MRH_A_PACKET, /* from the IP header on */

	MRH_A_IFINDEX, /* u32 */
	MRH_A_EXCLUDE, /* flag: the filter mode */
	MRH_A_SOURCES, /* address[], ascending */
	MRH_A_RP,      /* address */

	MRH_A_MTU,	/* u32: of the narrowest path that a flow takes */
	MRH_A_FEATURES, /* u32: MRH_FEATURE_* */

	__MRH_A_MAX
};

#define MRH_A_MAX (__MRH_A_MAX - 1)

#define MRH_FEATURE_FLOW_MTU 0x01  /* MRH_A_MTU */
#define MRH_FEATURE_CORE_EDGE 0x02 /* ports that are both, and MRH_PORT_SID_ONLY */
#define MRH_FEATURE_HEARD 0x04	   /* MRH_FLOW_HEARD */
#define MRH_FEATURE_STACKED 0x08   /* MRH_PORT_STACKED */
#define MRH_FEATURE_ALL \
	(MRH_FEATURE_STACKED | MRH_FEATURE_FLOW_MTU | MRH_FEATURE_CORE_EDGE | MRH_FEATURE_HEARD)

struct mrh_port_info {
	__u32 ifindex;
	__u32 flags; /* MRH_PORT_* */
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
