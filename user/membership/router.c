// SPDX-License-Identifier: GPL-2.0
/* The querier: its election, general queries, and which messages are heeded. */
#include "membership/groups.h"

/* The first queries ask for quick answers: until then, the link's groups are not known. */
#define STARTUP_RESPONSE_MS 1000
#define LEARNING_MARGIN_MS 500
#define LEARNING_MAX_MS 30000

/* RFC 9776 6.6.2 and RFC 9777 7.6.2: the lowest address wins, for MLD by its last 64 bits. */
static u64 rank_of(const struct addr *addr)
{
	u64 rank = ntohl(addr->words[3]);

	if (!addr_is_v4(addr))
		rank |= (u64)ntohl(addr->words[2]) << 32;
	return rank || addr_is_link_local(addr) ? rank : UINT64_MAX;
}

static u32 startup_response_ms(const struct router *router)
{
	if (router->params.level == GMP_NO_LEAVE)
		return IGMPV1_RESPONSE_MS;
	return min(router->params.response_ms, STARTUP_RESPONSE_MS);
}

static void general_query_fire(struct timer *timer, u64 now)
{
	struct router *router = container_of(timer, struct router, general_query);
	struct gmp_message query = { .max_response_ms = router->params.response_ms };

	if (router->startup_left) {
		query.max_response_ms = startup_response_ms(router);
		router->startup_left--;
	}
	router_send_query(router, &query);
	if (router->startup_left) {
		timer_set(router->timers, timer,
			  now + min(query.max_response_ms, STARTUP_RESPONSE_MS));
		return;
	}
	/*
	 * The first regular query comes early (RFC 9776 8.6), because a switch port may still have
	 * been blocking during the quick ones.
	 */
	if (router_is_querier(router))
		timer_set(router->timers, timer,
			  now + router->params.query_ms / (router->fresh ? 4 : 1));
	router->fresh = false;
}

static void query_soon(struct router *router, u32 count, u64 now)
{
	router->startup_left = max(router->startup_left, count);
	timer_set(router->timers, &router->general_query, now);
}

void router_refresh(struct router *router, u64 now)
{
	if (router_is_querier(router))
		query_soon(router, router->params.robustness, now);
}

static void forget_querier(struct router *router)
{
	timer_stop(router->timers, &router->other_querier);
	router->heard_robustness = router->heard_query_ms = router->heard_response_ms = 0;
}

static void other_querier_fire(struct timer *timer, u64 now)
{
	struct router *router = container_of(timer, struct router, other_querier);

	forget_querier(router);
	router_refresh(router, now);
}

void router_peer_gone(struct router *router, const struct addr *addr, u64 now)
{
	if (timer_is_set(&router->other_querier) && addr_equal(addr, &router->querier))
		other_querier_fire(&router->other_querier, now);
}

static void learning_fire(struct timer *timer, u64 now)
{
	struct router *router = container_of(timer, struct router, learning);

	router->learned = true;
	if (router->ops->learned)
		router->ops->learned(router, now);
}

/*
 * Extends the time for learning the link's groups, so that it covers the answers to a general
 * query. Each such query counts, because a host may put off its answer when it hears another.
 */
static void learning_extend(struct router *router, u32 response_ms, u64 now)
{
	u64 end = now + response_ms + LEARNING_MARGIN_MS;

	if (router->learned)
		return;
	if (timer_is_set(&router->learning))
		end = max(end, router->learning.when);
	else
		router->learning_limit = now + LEARNING_MAX_MS;
	timer_set(router->timers, &router->learning, min(end, router->learning_limit));
}

void router_solicit(struct router *router, u64 now)
{
	u32 response_ms = startup_response_ms(router), count = router->params.robustness;

	if (!router->running || router->startup_left)
		return;
	query_soon(router, count, now);
	learning_extend(router, (count - 1) * min(response_ms, STARTUP_RESPONSE_MS) + response_ms,
			now);
}

void router_start(struct router *router, bool solicit, u64 now)
{
	router_stop(router);
	router->general_query.fire = general_query_fire;
	router->other_querier.fire = other_querier_fire;
	router->learning.fire = learning_fire;
	router->running = router->fresh = true;
	if (router->params.querier || solicit)
		router_solicit(router, now);
}

void router_stop(struct router *router)
{
	forget_querier(router);
	timer_stop(router->timers, &router->general_query);
	timer_stop(router->timers, &router->learning);
	router->running = router->learned = false;
	router->startup_left = 0;
}

void router_free(struct router *router)
{
	router_stop(router);
	groups_free(router);
}

void router_configure(struct router *router, const struct router_params *params,
		      const struct addr *addr, u64 now)
{
	const struct router_params old = router->params;
	bool new_candidate = params->querier != old.querier || !addr_equal(addr, &router->addr);

	router->params = *params;
	router->addr = *addr;
	if (new_candidate && params->querier && rank_of(addr) < rank_of(&router->querier))
		forget_querier(router);
	if (old.querier && !params->querier)
		timer_stop(router->timers, &router->general_query);
	/* Hosts must answer before timers that were set for the old intervals run out. */
	if (new_candidate || params->level != old.level || params->query_ms != old.query_ms ||
	    params->response_ms != old.response_ms || params->robustness != old.robustness)
		router_refresh(router, now);
	if (router_is_querier(router) && !timer_is_set(&router->learning))
		learning_extend(router, startup_response_ms(router), now);
}

/*
 * Whether the sender of a query is to be taken for the querier. It is compared with the router's
 * own address, not with the last querier's (RFC 9776 6.6.2, RFC 9777 7.6.2), so that the next
 * lowest takes over when the querier dies. A router that only listens accepts any querier at first,
 * but then keeps it against a newcomer with a higher address.
 */
static bool query_wins(const struct router *router, const struct gmp_message *query)
{
	u64 rank = rank_of(&query->source);

	if (rank < rank_of(&router->addr))
		return true;
	if (timer_is_set(&router->other_querier))
		return rank <= rank_of(&router->querier);
	return !router->params.querier;
}

/* RFC 9776 4.1.6 and 4.1.7: each query tells the querier's values, whatever it asks about. */
static void adopt_values(struct router *router, const struct gmp_message *query)
{
	router->heard_robustness = query->robustness;
	router->heard_query_ms = query->interval_s * 1000;
	if (addr_is_any(&query->group))
		router->heard_response_ms = query->max_response_ms;
}

static void yield_to(struct router *router, const struct gmp_message *query, u64 now)
{
	router->querier = query->source;
	adopt_values(router, query);
	timer_set(router->timers, &router->other_querier,
		  now + router_patience_ms(router) + router_response_ms(router) / 2);
	/* One start-up query must still go out, as the winner's next may be minutes away. */
	if (router->startup_left < router->params.robustness) {
		router->startup_left = 0;
		timer_stop(router->timers, &router->general_query);
	}
}

static void general_query_input(struct router *router, const struct gmp_message *query, u64 now)
{
	if (query->level != router->params.level)
		router->ops->count(router, GMP_OTHER_VERSION, &query->source);
	learning_extend(router, query->max_response_ms, now);
	if (query_wins(router, query)) {
		yield_to(router, query, now);
	} else if (router_is_querier(router) && rank_of(&query->source) != UINT64_MAX &&
		   !router->startup_left && now >= router->next_objection) {
		/* Query at once, or the sender would act as a second querier until we do. */
		router->next_objection = now + router->params.query_ms;
		query_soon(router, 1, now);
	}
}

/*
 * In MLD every query counts in the election (RFC 9777 7.6.2), in IGMP only a general one (RFC 9776
 * 6.6.2). In both, the timers follow a specific query whoever has sent it.
 */
static u32 specific_query_input(struct router *router, const struct gmp_message *query, u64 now)
{
	if (router->family == AF_INET6 && rank_of(&query->source) < rank_of(&router->addr))
		yield_to(router, query, now);
	else if (timer_is_set(&router->other_querier) &&
		 addr_equal(&query->source, &router->querier))
		adopt_values(router, query);
	return groups_queried(router, query, now);
}

static u32 query_input(struct router *router, const struct gmp_message *query, u64 now)
{
	/* The data plane loops our own queries back, for the macvlans on top of the edge. */
	if (!addr_is_any(&router->addr) && addr_equal(&query->source, &router->addr))
		return 0;
	router->ops->count(router, GMP_RX_QUERIES, &query->source);
	if (!addr_is_any(&query->group))
		return specific_query_input(router, query, now);
	general_query_input(router, query, now);
	return 0;
}

static u32 report_input(struct router *router, struct gmp_message *m, u64 now)
{
	/* RFC 9776 7.3.2: an older report excludes nothing, and a leave includes nothing. */
	struct record record = {
		.type = m->kind == GMP_LEAVE ? RECORD_TO_INCLUDE : RECORD_IS_EXCLUDE,
		.group = m->group,
	};
	u32 work = 0;

	router->ops->count(router, GMP_RX_REPORTS, &m->source);
	if (m->level < GMP_CURRENT)
		return groups_record(router, &record, m->level, &m->source, now);
	while (records_next(&m->records, &record))
		work += groups_record(router, &record, m->level, &m->source, now);
	return work;
}

/*
 * Whether a message comes from this link (RFC 9776 9). A multicast query need not come from one of
 * the link's subnets, because switches send theirs from any address.
 */
static bool is_from_link(struct router *router, const struct gmp_message *m)
{
	if (router->params.own_host)
		return true;
	if (!gmp_stayed_on_link(m))
		return false;
	if (m->family == AF_INET6 || !m->source.words[3] ||
	    (m->kind == GMP_QUERY && addr_is_multicast(&m->destination)))
		return true;
	return !router->ops->on_link || router->ops->on_link(router, &m->source);
}

static u32 drop(struct router *router, enum gmp_counter why, const struct gmp_message *m)
{
	router->ops->count(router, why, &m->source);
	return 0;
}

static u32 message_input(struct router *router, struct gmp_message *m, u64 now)
{
	/* This has a counter of its own, since every IPv6 host reports from :: as it comes up. */
	if (!router->params.own_host && addr_is_any(&m->source) && m->kind != GMP_QUERY)
		return drop(router, GMP_DROP_NO_ADDRESS, m);
	if (!is_from_link(router, m))
		return drop(router, GMP_DROP_OFF_LINK, m);
	if (m->level < router->params.level && !router->params.older)
		return drop(router, GMP_DROP_OLDER, m);
	if (m->kind != GMP_QUERY)
		return report_input(router, m, now);
	return router->running && !router->params.own_host ? query_input(router, m, now) : 0;
}

u32 router_input(struct router *router, const void *packet, size_t len, u64 now)
{
	struct gmp_message m;
	enum gmp_verdict verdict = gmp_parse(packet, len, &m);
	u32 work = 1 + len / 256;

	if (verdict == GMP_OTHER)
		return work;
	if (verdict == GMP_BAD_CHECKSUM)
		return work + drop(router, GMP_DROP_CHECKSUM, &m);
	if (verdict != GMP_OK || m.family != router->family)
		return work + drop(router, GMP_DROP_MALFORMED, &m);
	return work + message_input(router, &m, now);
}
