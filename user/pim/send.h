/* SPDX-License-Identifier: GPL-2.0 */
/* How messages leave. Joins, Prunes and Asserts wait in queues, so that they share messages. */
#ifndef PIM_SEND_H
#define PIM_SEND_H

#include "pim/state.h"

/* send.c */
bool pim_send(struct pim *pim, u32 ifindex, const struct addr *from, const struct addr *to,
	      u8 tclass);
void pim_link_send(struct pim_link *link, u8 tclass);
u32 pim_link_room(const struct pim_link *link);
/* Whether the zone's Bootstrap messages are to be sent on this link. */
bool pim_zone_reaches(const struct pim_zone *zone, const struct pim_link *link);
void pim_bootstrap_send(struct pim_link *link, const u8 *data, u32 len, u8 flags);
void pim_inject(struct pim *pim, u32 input, const void *packet, u32 len);

/* hello.c */
void pim_hello_send(struct pim_link *link, u16 holdtime);
void pim_hello_now(struct pim_link *link);
void pim_hello_if_owed(struct pim_link *link);
void pim_hello_soon(struct pim_link *link);

/* assert_queue.c */
void pim_queue_assert(struct pim_link *link, const struct pim_assert *record, bool triggered);
void pim_asserts_push(struct pim_link *link);
void pim_asserts_flush(struct pim_link *link);
void pim_asserts_drop(struct pim_link *link);

/* join_queue.c */
void pim_queue_join(struct pim_link *link, const struct addr *upstream, const struct pim_entry *e,
		    bool rpt, bool prune);
void pim_joins_flush(struct pim_link *link);
void pim_joins_drop(struct pim_link *link);

#endif /* PIM_SEND_H */
