/* SPDX-License-Identifier: GPL-2.0 */
/*
 * The state machines. A function named _receive changes an entry's state and marks the entry. A
 * function named _update is called by pim_settle(), and acts on the entry's new view.
 */
#ifndef PIM_MACHINES_H
#define PIM_MACHINES_H

#include "pim/send.h"
#include "pim/view.h"

/* outsider.c */
/* Notes that a router which is no neighbor prevents packing until @expires. 0 ends that. */
void pim_outsider_set(struct pim_link *link, const struct addr *addr, u64 expires);
void pim_hello_refused(struct pim *pim, const struct pim_packet *packet,
		       const struct pim_message *m);
void pim_outsiders_drop(struct pim_link *link);

/* neighbor.c */
/* Returns the counter of a drop, or PIMC_RX. */
enum pim_counter pim_hello_receive(struct pim_link *link, const struct addr *from,
				   const struct pim_message *m);
/* Restores a neighbor that was known before a restart or a flap. NULL if there is no room. */
struct pim_neighbor *pim_neighbor_recall(struct pim_link *link, const struct addr *addr,
					 u64 expires);
/* Removes the neighbors that the settings do not allow. */
void pim_neighbors_filter(struct pim_link *link);
void pim_neighbors_drop(struct pim_link *link);

/* bootstrap.c */
void pim_bootstrap_receive(struct pim_link *link, const struct pim_packet *packet,
			   const struct pim_message *m);
/* Takes up a zone and then its RPs, of before a restart. NULL if there is no room. */
struct pim_zone *pim_zone_recall(struct pim *pim, const struct pim_memo *memo);
void pim_rp_recall(struct pim_zone *zone, const struct pim_memo *memo);
void pim_bootstrap_free(struct pim *pim);

/* source.c */
void pim_source_seen(struct pim_entry *e, u8 input, u32 seconds);
void pim_source_confirm(struct pim_entry *e);
void pim_source_update(struct pim_entry *e);
bool pim_source_has_sent(struct pim_entry *e);

void pim_assert_receive(struct pim_neighbor *from, const struct pim_message *m);
void pim_assert_data(struct pim_entry *e, struct pim_link *link);
bool pim_assert_update(struct pim_leg *leg);

void pim_upstream_update(struct pim_entry *e);
void pim_upstream_leave(struct pim_entry *e);
void pim_upstream_overhear(struct pim_neighbor *target, const struct pim_join *join, u16 holdtime);

/* downstream.c */
void pim_join_prune_receive(struct pim_neighbor *from, const struct pim_message *m);
void pim_downstream_update(struct pim_leg *leg);

/* register.c */
#define PIM_PROBE_SECONDS 5 /* Register_Probe_Time */

void pim_register_update(struct pim_entry *e);
/* NULL if this router has no address that the RP could answer. */
const struct addr *pim_register_source(const struct pim_entry *e);
void pim_register_data(struct pim_entry *e, const struct dp_event *event);
void pim_register_stop_receive(struct pim *pim, const struct addr *from,
			       const struct mrh_flow_key *key);

/* first.c */
bool pim_may_register(const struct pim_entry *group);
void pim_first_begin(struct pim_entry *e);
bool pim_first_withhold(struct pim_entry *e, bool unmatched);
/* Whether the entry's datagrams must come to the agent, to be held. */
bool pim_first_holds(const struct pim_entry *e);
/* Holds the datagram if it has to wait, and returns whether it had to. */
bool pim_first_take(struct pim_entry *e, const struct dp_event *event);
void pim_first_release(struct pim *pim);
void pim_first_update(struct pim_entry *e);
void pim_first_push(struct pim *pim, struct flow_draft *draft);
void pim_first_free(struct pim *pim);

/* forward.c */
void pim_hook_add(struct pim *pim);
void pim_flows_adopt(struct pim *pim);
void pim_forward_update(struct pim_entry *e);
void pim_forward_withdraw(struct pim_entry *e);

#endif /* PIM_MACHINES_H */
