/* SPDX-License-Identifier: GPL-2.0 */
/* What a router's general queries and those for one group share: their intervals and sending. */
#ifndef MEMBERSHIP_QUERY_H
#define MEMBERSHIP_QUERY_H

#include "membership/router.h"

/* RFC 9776 4.1.6 and 4.1.7: the querier's values hold for all routers of the link. */
static inline u32 router_robustness(const struct router *router)
{
	return router->heard_robustness ?: router->params.robustness;
}

/* The time in which a host must have been heard, on which RFC 9776 8.4, 8.5 and 8.13 build. */
static inline u64 router_patience_ms(const struct router *router)
{
	return (u64)router_robustness(router) * (router->heard_query_ms ?: router->params.query_ms);
}

static inline u32 router_response_ms(const struct router *router)
{
	return max(router->heard_response_ms, router->params.response_ms);
}

/* Fills in what all of this router's queries share, and sends it. */
void router_send_query(struct router *router, struct gmp_message *query);

#endif /* MEMBERSHIP_QUERY_H */
