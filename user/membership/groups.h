/* SPDX-License-Identifier: GPL-2.0 */
/* Between the router's two halves: the querier in router.c and the group state in groups.c. */
#ifndef MEMBERSHIP_GROUPS_H
#define MEMBERSHIP_GROUPS_H

#include "membership/query.h"

/* Both return their work. @level is that of the message which the record stands for. */
u32 groups_record(struct router *router, const struct record *record, enum gmp_level level,
		  const struct addr *sender, u64 now);
u32 groups_queried(struct router *router, const struct gmp_message *query, u64 now);

void groups_free(struct router *router);

#endif /* MEMBERSHIP_GROUPS_H */
