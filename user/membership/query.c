// SPDX-License-Identifier: GPL-2.0
#include "membership/query.h"

/* The source for a router that must not become the querier: it loses every election. */
static struct addr humble_addr(int family)
{
	struct addr addr;

	addr_parse(family == AF_INET ? "0.0.0.0" : HUMBLE_LINK_LOCAL, &addr);
	return addr;
}

void router_send_query(struct router *router, struct gmp_message *query)
{
	bool humble = addr_is_any(&router->addr) || !router->params.querier;

	if (!router->running)
		return;
	query->family = router->family;
	query->kind = GMP_QUERY;
	query->level = router->params.level;
	query->source = humble ? humble_addr(router->family) : router->addr;
	query->robustness = router_robustness(router);
	query->interval_s = (router->params.query_ms + 999) / 1000;
	router->ops->send(router, query);
}
