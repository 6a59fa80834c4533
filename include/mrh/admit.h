/* SPDX-License-Identifier: GPL-2.0 */
/* Admission: which flow entry takes a datagram, if any, and what the agent should hear of it. */
#ifndef MRH_ADMIT_H
#define MRH_ADMIT_H

#include "datagram.h"
#include "flow.h"

/* The engine that includes this file defines its tables, and these three look-ups in them. */
struct mrh_lookup;

/* The rule of the entry with exactly this key, or NULL. The engine keeps hold of that entry. */
mrh_inline const struct mrh_flow_rule *mrh_lookup_flow(struct mrh_lookup *lookup,
						       const struct mrh_flow_key *key);
mrh_inline bool mrh_lookup_own_address(struct mrh_lookup *lookup, const struct addr *address);
/* Whether a socket has joined, where the engine can know that before the agent does. */
mrh_inline bool mrh_lookup_member(struct mrh_lookup *lookup, const struct mrh_flow_key *key);

/* PIM needs to hear of every source. A watcher cares only for those that send from this node. */
mrh_inline bool mrh_reports_new_sources(const struct mrh_arrival *from)
{
	return from->all_flags & MRH_PORT_PIM ||
	       (from->all_flags & MRH_PORT_WATCH && from->input != MRH_INPUT_CORE);
}

/* What comes from the domain without an entry is for mrh0: the ingress knew of a member here. */
mrh_inline enum mrh_counter mrh_admit_unknown(struct mrh_lookup *lookup,
					      const struct mrh_flow_key *key,
					      const struct mrh_arrival *from, __u8 *event)
{
	if (from->input == MRH_INPUT_CORE && (!from->if_member || mrh_lookup_member(lookup, key)))
		return MRH_OK;
	if (from->port_flags & MRH_PORT_ASK)
		*event = MRH_EVENT_NO_FLOW;
	return MRH_DROP_NO_FLOW;
}

/*
 * Returns MRH_OK or the reason for the drop, and sets @event to what the agent should hear, or to
 * MRH_NO_EVENT. A datagram that is accepted although no entry was found goes to mrh0 alone.
 */
mrh_inline enum mrh_counter mrh_admit(struct mrh_lookup *lookup, const struct mrh_datagram *d,
				      const struct mrh_arrival *from, __u8 *event)
{
	/* Linux 6.1 takes a BPF map's key only from the stack. */
	struct mrh_flow_key key __attribute__((aligned(8)));
	bool directed = !d->v4 && d->key.group.bytes[0] != 0xff;
	const struct mrh_flow_rule *rule;
	enum mrh_counter reason;

	addr_copy(&key.source, &d->key.source);
	addr_copy(&key.group, &d->key.group);
	*event = MRH_NO_EVENT;
	if (directed && from->input == MRH_INPUT_CORE)
		return mrh_lookup_own_address(lookup, &key.group) ? MRH_OK : MRH_DROP_NOT_OWNER;
	/* The route that takes directed datagrams to mrh0 would also take other hosts' packets. */
	if (directed && !mrh_lookup_own_address(lookup, &key.source))
		return MRH_DROP_BAD_SOURCE;
	rule = mrh_lookup_flow(lookup, &key);
	if (!rule) {
		__builtin_memset(&key.source, 0, sizeof(key.source));
		rule = mrh_lookup_flow(lookup, &key);
		if (mrh_reports_new_sources(from) && !directed)
			*event = MRH_EVENT_NEW_SOURCE;
	}
	if (!rule)
		return mrh_admit_unknown(lookup, &d->key, from, event);
	reason = mrh_flow_accepts(rule, from);
	if (reason == MRH_DROP_WRONG_INPUT && *event == MRH_NO_EVENT &&
	    from->all_flags & (MRH_PORT_PIM | MRH_PORT_WATCH))
		*event = MRH_EVENT_WRONG_INPUT;
	return reason;
}

#endif /* MRH_ADMIT_H */
