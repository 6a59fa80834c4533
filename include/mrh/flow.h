/* SPDX-License-Identifier: GPL-2.0 */
/* Interfaces and flow entries as every engine sees them, and which packets an entry accepts. */
#ifndef MRH_FLOW_H
#define MRH_FLOW_H

#include "counters.h"
#include "compat.h"

#define MRH_MAX_PORTS 256    /* interfaces, mrh0 among them */
#define MRH_MAX_FLOWS 262144 /* (S,G) and (*,G) entries */
#define MRH_MAX_HEADERS 256  /* packets that the ingress makes of one datagram */
#define MRH_MAX_METERS 1024  /* neighbors with a copy counter of their own; meter 0 is the rest */

#define MRH_PORT_CORE 0x01
#define MRH_PORT_EDGE 0x02
#define MRH_PORT_LOCAL 0x04   /* mrh0 */
#define MRH_PORT_PIM 0x08     /* an edge that only an entry's @input opens */
#define MRH_PORT_STANDBY 0x10 /* an edge that another router serves: nothing in, nothing out */
#define MRH_PORT_ASK 0x20     /* on mrh0: what matches no entry goes to the agent */
#define MRH_PORT_WATCH 0x40   /* on mrh0: events as with PIM, but no NEW_SOURCE on the core */

#define MRH_FLOW_FROM_CORE 0x01	 /* accept from the domain; such packets go to outputs only */
#define MRH_FLOW_FROM_EDGES 0x02 /* accept from mrh0, and from edges without PIM */
#define MRH_FLOW_REGISTER 0x04	 /* give the agent each accepted packet, whole */
#define MRH_FLOW_KEEP 0x08	 /* what arrives on an edge also goes up that interface's stack */

/* Inputs that are no interface. */
#define MRH_INPUT_CORE 0xffffffffu
#define MRH_INPUT_REGISTER 0xfffffffeu

struct mrh_flow_rule {
	__u32 input;	  /* one more accepted interface, MRH_INPUT_REGISTER, or 0 */
	__u32 boundaries; /* the scope ranges, one bit each, that hold the group */
	__u32 flags;
};

/* @port_flags and @boundaries are those of @input, and 0 where that is no interface. */
mrh_inline enum mrh_counter mrh_flow_accepts(const struct mrh_flow_rule *rule, __u32 input,
					     __u32 port_flags, __u32 boundaries)
{
	if (input == MRH_INPUT_CORE)
		return rule->flags & MRH_FLOW_FROM_CORE ? MRH_OK : MRH_DROP_WRONG_INPUT;
	if (rule->boundaries & boundaries)
		return MRH_DROP_BOUNDARY;
	if (input == rule->input)
		return MRH_OK;
	if (input == MRH_INPUT_REGISTER || port_flags & (MRH_PORT_PIM | MRH_PORT_STANDBY))
		return MRH_DROP_WRONG_INPUT;
	return rule->flags & MRH_FLOW_FROM_EDGES ? MRH_OK : MRH_DROP_WRONG_INPUT;
}

/* What a data plane tells the agent. */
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

#endif /* MRH_FLOW_H */
