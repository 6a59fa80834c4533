// SPDX-License-Identifier: GPL-2.0
/* A proxy and its querier: which queries are heeded, when they are answered, in which version. */
#include "membership/proxy.h"

#define OLDER_RESPONSES 10 /* RFC 9776 8.12 */

static u64 query_interval(const struct proxy *proxy)
{
	return proxy->heard_query_ms ?: proxy->params.query_ms;
}

/*
 * Speaks the version of the oldest querier (RFC 9776 table 11). Returns whether that is a change.
 */
static bool choose_level(struct proxy *proxy, u64 now)
{
	enum gmp_level level = GMP_NO_LEAVE, before = proxy->level;

	while (level < proxy->params.level &&
	       (!proxy->params.older || proxy->older_until[level - 1] <= now))
		level++;
	proxy->level = level;
	if (level < proxy->params.level)
		timer_set(proxy->timers, &proxy->older_expiry, proxy->older_until[level - 1]);
	else
		timer_stop(proxy->timers, &proxy->older_expiry);
	return level != before;
}

static void older_expiry_fire(struct timer *timer, u64 now)
{
	struct proxy *proxy = container_of(timer, struct proxy, older_expiry);

	if (choose_level(proxy, now))
		reports_announce(proxy, now);
}

static void general_answer_fire(struct timer *timer, u64 now)
{
	reports_answer_all(container_of(timer, struct proxy, general_answer), now);
}

/*
 * Reports all groups unasked when no query has come for a long time, because a switch that snoops
 * without a querier would forget them.
 */
static void refresh_fire(struct timer *timer, u64 now)
{
	struct proxy *proxy = container_of(timer, struct proxy, refresh);

	reports_answer_all(proxy, now);
	timer_set(proxy->timers, timer, now + proxy->params.query_ms);
}

void proxy_start(struct proxy *proxy, u64 now)
{
	proxy->general_answer.fire = general_answer_fire;
	proxy->refresh.fire = refresh_fire;
	proxy->older_expiry.fire = older_expiry_fire;
	proxy->running = true;
	choose_level(proxy, now);
	reports_announce(proxy, now);
	/* A switch port may have blocked the first reports. */
	timer_set(proxy->timers, &proxy->refresh, now + proxy->params.query_ms / 4);
}

void proxy_stop(struct proxy *proxy)
{
	proxy->running = false;
	proxy->querier_level = 0;
	proxy->querier_until = 0;
	timer_stop(proxy->timers, &proxy->general_answer);
	timer_stop(proxy->timers, &proxy->refresh);
	timer_stop(proxy->timers, &proxy->older_expiry);
	reports_cancel(proxy);
}

void proxy_free(struct proxy *proxy, bool goodbye, u64 now)
{
	reports_free(proxy, goodbye, now);
	proxy_stop(proxy);
}

void proxy_configure(struct proxy *proxy, const struct proxy_params *params,
		     const struct addr *addr, u64 now)
{
	/* A router may have refused the reports from no address, or from the old one. */
	bool moved = !addr_equal(addr, &proxy->addr);

	proxy->params = *params;
	proxy->addr = *addr;
	if (!proxy->running)
		return;
	if (choose_level(proxy, now) || moved)
		reports_announce(proxy, now);
}

static void note_older_querier(struct proxy *proxy, enum gmp_level level, u32 response_ms, u64 now)
{
	proxy->older_until[level - 1] = now + proxy_robustness(proxy) * query_interval(proxy) +
					(u64)OLDER_RESPONSES * response_ms;
}

void proxy_presume(struct proxy *proxy, enum gmp_level level, u64 now)
{
	if (!proxy->running || proxy->querier_level || !level || level == GMP_CURRENT)
		return;
	note_older_querier(proxy, level, 0, now);
	if (choose_level(proxy, now))
		reports_announce(proxy, now);
}

/*
 * RFC 9776 7.2.1. What is pending when the version changes goes out in the new one rather than
 * being cancelled, so that no leave is lost.
 */
static void follow_querier(struct proxy *proxy, const struct gmp_message *query, u64 now)
{
	if (!proxy->querier_level)
		memset(proxy->older_until, 0, sizeof(proxy->older_until));
	proxy->querier = query->source;
	proxy->querier_level = query->level;
	proxy->heard_robustness = query->robustness;
	proxy->heard_query_ms = query->interval_s * 1000;
	proxy->querier_until =
		now + proxy_robustness(proxy) * query_interval(proxy) + query->max_response_ms;
	if (query->level < GMP_CURRENT)
		note_older_querier(proxy, query->level, query->max_response_ms, now);
	choose_level(proxy, now);
	timer_set(proxy->timers, &proxy->refresh, now + query_interval(proxy) * 3 / 2);
}

/* RFC 9776 5.2. The second half of the response time is left for sending a long answer. */
static void query_input(struct proxy *proxy, const struct gmp_message *query, u64 now)
{
	u64 when = now + 1 + proxy->ops->random(max(query->max_response_ms / 2, 1));

	proxy->ops->count(proxy, GMP_RX_QUERIES, &query->source);
	if (!addr_is_any(&query->group)) {
		proxy_presume(proxy, query->level, now);
		reports_answer(proxy, query, when);
		return;
	}
	follow_querier(proxy, query, now);
	if (!timer_is_set(&proxy->general_answer) || when < proxy->general_answer.when)
		timer_set(proxy->timers, &proxy->general_answer, when);
}

u32 proxy_input(struct proxy *proxy, const void *packet, size_t len, u64 now)
{
	struct gmp_message m;
	enum gmp_verdict verdict = gmp_parse(packet, len, &m);

	if (verdict == GMP_OTHER || !proxy->running || (verdict == GMP_OK && m.kind != GMP_QUERY))
		return 1 + len / 256;
	if (verdict == GMP_BAD_CHECKSUM)
		proxy->ops->count(proxy, GMP_DROP_CHECKSUM, &m.source);
	else if (verdict != GMP_OK || m.family != proxy->family)
		proxy->ops->count(proxy, GMP_DROP_MALFORMED, &m.source);
	else if (!gmp_stayed_on_link(&m))
		proxy->ops->count(proxy, GMP_DROP_OFF_LINK, &m.source);
	else
		query_input(proxy, &m, now);
	return 1 + len / 256 + m.sources.n;
}
