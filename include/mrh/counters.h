/* SPDX-License-Identifier: GPL-2.0 */
/* The data plane's counters, the same for every engine. docs/troubleshooting.md explains each. */
#ifndef MRH_COUNTERS_H
#define MRH_COUNTERS_H

/* The order is part of the map layout and of the netlink interface: add at the end. */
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
	X(DROP_TRANSMIT, drop_transmit)

#define MRH_COUNTER_ENUM(id, name) MRH_##id,

/* A check returns the counter of the drop, or MRH_OK, which is no drop counter's number. */
enum mrh_counter {
	MRH_COUNTERS(MRH_COUNTER_ENUM) MRH_COUNTER_COUNT,
	MRH_OK = 0,
};

#endif /* MRH_COUNTERS_H */
