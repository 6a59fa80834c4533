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

#define MRH_NO_EVENT 0xff

/* How a datagram came to this node. */
struct mrh_arrival {
	__u32 input;	  /* an interface, or MRH_INPUT_* */
	__u32 port_flags; /* of that interface, or 0 */
	__u32 boundaries; /* likewise */
	__u32 all_flags;  /* of all ports together */
	bool if_member;	  /* at an inner vertex of a tree, which delivers only to a member */
};

mrh_inline enum mrh_counter mrh_flow_accepts(const struct mrh_flow_rule *rule,
					     const struct mrh_arrival *from)
{
	if (from->input == MRH_INPUT_CORE)
		return rule->flags & MRH_FLOW_FROM_CORE ? MRH_OK : MRH_DROP_WRONG_INPUT;
	if (rule->boundaries & from->boundaries)
		return MRH_DROP_BOUNDARY;
	if (from->input == rule->input)
		return MRH_OK;
	if (from->input == MRH_INPUT_REGISTER ||
	    from->port_flags & (MRH_PORT_PIM | MRH_PORT_STANDBY))
		return MRH_DROP_WRONG_INPUT;
	return rule->flags & MRH_FLOW_FROM_EDGES ? MRH_OK : MRH_DROP_WRONG_INPUT;
}

/*
 * Whether an accepted datagram leaves by the port @ifindex, which its entry lists. It never goes
 * back to its input, and not to mrh0 if the node's sockets have had it already by way of that edge.
 */
mrh_inline bool mrh_flow_outputs_to(const struct mrh_flow_rule *rule, __u32 input, __u32 ifindex,
				    __u32 port_flags)
{
	if (ifindex == input || port_flags & MRH_PORT_STANDBY)
		return false;
	if (port_flags & MRH_PORT_LOCAL)
		return !(rule->flags & MRH_FLOW_HEARD && input == rule->input);
	return port_flags & MRH_PORT_EDGE;
}

#endif /* MRH_FLOW_H */
