/* SPDX-License-Identifier: GPL-2.0 */
/* The state of a router's groups, which router.c feeds with the messages that it accepts. */
#ifndef MEMBERSHIP_GROUPS_H
#define MEMBERSHIP_GROUPS_H

#include "membership/query.h"

/*
 * These apply one record of a report, and another router's query for a group. Both return the work
 * that it took. @level is the version of the message that the record came from.
 */
u32 groups_record(struct router *router, const struct record *record, enum gmp_level level,
		  const struct addr *sender, u64 now);
u32 groups_queried(struct router *router, const struct gmp_message *query, u64 now);

void groups_free(struct router *router);

#endif /* MEMBERSHIP_GROUPS_H */
