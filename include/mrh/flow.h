/* SPDX-License-Identifier: GPL-2.0 */
/* Which packets a flow entry accepts, in every engine. */
#ifndef MRH_FLOW_H
#define MRH_FLOW_H

#include <uapi/linux/mrh.h>

#include "compat.h"

struct mrh_flow_rule {
	__u32 input;	  /* one more accepted interface, MRH_INPUT_REGISTER, or 0 */
	__u32 boundaries; /* the scope ranges, one bit each, that hold the group */
	__u32 flags;
};

/* Whether datagrams leave by a port with these flags. A core interface may be an edge as well. */
mrh_inline bool mrh_port_is_output(__u32 flags)
{
	return flags & (MRH_PORT_EDGE | MRH_PORT_LOCAL) && !(flags & MRH_PORT_STANDBY);
}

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

/* Whether the node's sockets have a datagram from @input already, by way of that edge. */
mrh_inline bool mrh_flow_was_heard(const struct mrh_flow_rule *rule, __u32 input)
{
	return rule->flags & MRH_FLOW_HEARD && input == rule->input;
}

#endif /* MRH_FLOW_H */
