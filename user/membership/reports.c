// SPDX-License-Identifier: GPL-2.0
/* A proxy's filters, and the reports that tell of them: changes first, then answers, all paced. */
#include <utlist.h>

#include "lib/hash.h"
#include "membership/proxy.h"

#define UNSOLICITED_MS 1000 /* RFC 9776 8.11 */
#define MIN_PACKET 128

struct addrs {
	struct addr *at;
	u32 n, room;
};

static void send_message(struct proxy *proxy, struct gmp_message *m)
{
	m->family = proxy->family;
	m->level = proxy->level;
	m->source = proxy->addr;
	proxy->burst++;
	proxy->ops->send(proxy, m);
}

/* Sends the records that have gathered, and leaves an empty report to fill. */
static void flush(struct proxy *proxy)
{
	struct gmp_message m = {
		.kind = GMP_REPORT,
		.records = { proxy->buf, proxy->records.count, proxy->family },
	};
	size_t size = max(min(proxy->params.mtu, PROXY_MAX_PACKET), MIN_PACKET);

	if (proxy->records.count)
		send_message(proxy, &m);
	proxy->records = (struct record_writer){
		.buf = proxy->buf,
		.room = size - gmp_report_overhead(proxy->family),
	};
}

/*
 * RFC 9776 4.2.17: a list that fills more than a packet is split, but one of excluded sources is
 * cut short, since each part would undo the one before. Frees @sources.
 */
static void put_record(struct proxy_group *group, u8 type, struct addrs *sources)
{
	struct proxy *proxy = group->proxy;
	struct record_writer *w = &proxy->records;

	if (w->room - w->len < record_size(proxy->family, sources->n))
		flush(proxy);
	record_begin(w, type, &group->addr);
	vec_for_each(source, sources) {
		if (record_add_source(w, source))
			continue;
		if (type == RECORD_IS_EXCLUDE || type == RECORD_TO_EXCLUDE)
			break;
		flush(proxy);
		record_put(w, type, &group->addr, source, 1);
	}
	vec_free(sources);
}

/* Reports a group in an older version, which can only join or leave. IGMPv1 cannot even leave. */
static void put_older(struct proxy_group *group)
{
	bool joined = proxy_group_is_joined(group);
	struct gmp_message m = { .kind = joined ? GMP_REPORT : GMP_LEAVE, .group = group->addr };

	if (joined || group->proxy->level > GMP_NO_LEAVE)
		send_message(group->proxy, &m);
}

static void put_filter(struct proxy_group *group, u8 include_type, u8 exclude_type)
{
	struct addrs listed = {};

	if (group->proxy->level < GMP_CURRENT) {
		put_older(group);
		return;
	}
	vec_for_each(source, &group->sources)
		if (source->listed)
			*vec_push(&listed) = source->addr;
	put_record(group, group->exclude ? exclude_type : include_type, &listed);
}

static void put_state(struct proxy_group *group)
{
	if (proxy_group_is_joined(group))
		put_filter(group, RECORD_IS_INCLUDE, RECORD_IS_EXCLUDE);
}

/* Tells which sources the filter has come to allow and to block (RFC 9776 table 4). */
static void put_source_changes(struct proxy_group *group)
{
	struct addrs allowed = {}, blocked = {};

	vec_for_each(source, &group->sources)
		if (source->changes_left)
			*vec_push(source->listed != group->exclude ? &allowed : &blocked) =
				source->addr;
	if (allowed.n)
		put_record(group, RECORD_ALLOW, &allowed);
	if (blocked.n)
		put_record(group, RECORD_BLOCK, &blocked);
}

/* Counts a State-Change Report as sent. Returns whether more are owed. */
static bool changes_count_down(struct proxy_group *group)
{
	bool more;
	u32 kept = 0;

	group->mode_changes_left -= !!group->mode_changes_left;
	more = group->mode_changes_left;
	vec_for_each(source, &group->sources) {
		source->changes_left -= !!source->changes_left;
		more |= source->changes_left;
		if (source->listed || source->changes_left)
			group->sources.at[kept++] = *source;
	}
	group->sources.n = kept;
	return more;
}

/* Sends a State-Change Report for the group, and schedules its repeat (RFC 9776 5.1). */
static void put_change(struct proxy_group *group, u64 repeat_at)
{
	if (group->mode_changes_left || group->proxy->level < GMP_CURRENT)
		put_filter(group, RECORD_TO_INCLUDE, RECORD_TO_EXCLUDE);
	else
		put_source_changes(group);
	group->change_at = changes_count_down(group) ? repeat_at : 0;
}

static int by_addr(const void *a, const void *b)
{
	return addr_cmp(a, b);
}

static void forget_asked(struct proxy_group *group)
{
	group->proxy->n_asked -= group->asked.n;
	vec_free(&group->asked);
}

/*
 * Whether to name a source that a query has asked about. An invalid address is never named, because
 * a router might discard the whole report for it.
 */
static bool source_is_wanted(const struct proxy_group *group, const struct addr *addr)
{
	const struct proxy_source *source = vec_search(&group->sources, addr, by_addr);

	return source_is_sound(group->proxy->family, addr) &&
	       (source && source->listed) != group->exclude;
}

/* Answers a query for sources with those of them that are wanted (RFC 9776 table 5). */
static void put_asked(struct proxy_group *group)
{
	struct addrs wanted = {};

	vec_sort(&group->asked, by_addr);
	vec_for_each(addr, &group->asked)
		if (source_is_wanted(group, addr) &&
		    (addr == group->asked.at || !addr_equal(addr, addr - 1)))
			*vec_push(&wanted) = *addr;
	if (wanted.n)
		put_record(group, RECORD_IS_INCLUDE, &wanted);
}

static void put_answer(struct proxy_group *group)
{
	if (group->asked.n && group->proxy->level == GMP_CURRENT)
		put_asked(group);
	else
		put_state(group);
	forget_asked(group);
	group->answer_at = 0;
}

static void group_unschedule(struct proxy_group *group)
{
	timer_stop(group->proxy->timers, &group->timer);
	if (group->prev)
		DL_DELETE(group->proxy->due, group);
	group->prev = group->next = NULL;
}

static void group_free(struct proxy_group *group)
{
	struct proxy *proxy = group->proxy;

	if (proxy->walk == group)
		proxy->walk = group->hh.next;
	group_unschedule(group);
	forget_asked(group);
	HASH_DEL(proxy->groups, group);
	vec_free(&group->sources);
	free(group);
}

/*
 * Call this after every change to a group. It frees a group that has nothing left to tell, and
 * schedules any other, unless that is already in the queue.
 */
static void group_settle(struct proxy_group *group)
{
	u64 next = min(group->change_at ?: TIMER_NEVER, group->answer_at ?: TIMER_NEVER);

	if (!proxy_group_is_joined(group) && !group->change_at)
		group_free(group);
	else if (next != TIMER_NEVER && !group->prev)
		timer_set(group->proxy->timers, &group->timer, next);
}

static void put_due(struct proxy_group *group, u64 repeat_at, u64 now)
{
	group_unschedule(group);
	if (group->change_at && group->change_at <= now)
		put_change(group, repeat_at);
	if (group->answer_at && group->answer_at <= now)
		put_answer(group);
	group_settle(group);
}

static void put_next_of_walk(struct proxy *proxy)
{
	struct proxy_group *group = proxy->walk ?: proxy->groups;

	proxy->walk_again &= !!proxy->walk;
	if (!group)
		return;
	proxy->walk = group->hh.next;
	put_state(group);
}

static bool has_work(const struct proxy *proxy)
{
	return proxy->due || proxy->walk || proxy->walk_again;
}

static void pump_fire(struct timer *timer, u64 now)
{
	struct proxy *proxy = container_of(timer, struct proxy, pump);
	/* All groups get the same time, so that their repeats share packets too. */
	u64 repeat_at = now + 1 + proxy->ops->random(UNSOLICITED_MS);

	if (now >= proxy->burst_ends) {
		proxy->burst_ends = now + PROXY_PAUSE_MS;
		proxy->burst = 0;
	}
	flush(proxy);
	while (has_work(proxy) && proxy->burst < PROXY_BURST) {
		if (proxy->due)
			put_due(proxy->due, repeat_at, now);
		else
			put_next_of_walk(proxy);
	}
	flush(proxy);
	if (has_work(proxy))
		timer_set(proxy->timers, timer, proxy->burst_ends);
}

/* Sends a moment later, so that reports that fall due together share packets. */
static void pump_soon(struct proxy *proxy, u64 now)
{
	proxy->pump.fire = pump_fire;
	if (!timer_is_set(&proxy->pump))
		timer_set(proxy->timers, &proxy->pump, now + 1);
}

static void group_fire(struct timer *timer, u64 now)
{
	struct proxy_group *group = container_of(timer, struct proxy_group, timer);

	DL_APPEND(group->proxy->due, group);
	pump_soon(group->proxy, now);
}

struct proxy_group *proxy_group(const struct proxy *proxy, const struct addr *addr)
{
	struct proxy_group *group;

	HASH_FIND(hh, proxy->groups, addr, sizeof(*addr), group);
	return group;
}

static struct proxy_group *group_new(struct proxy *proxy, const struct addr *addr, u64 now)
{
	struct proxy_group *group = xzalloc(sizeof(*group));

	group->addr = *addr;
	group->proxy = proxy;
	group->since = now;
	group->timer.fire = group_fire;
	HASH_ADD(hh, proxy->groups, addr, sizeof(*addr), group);
	return group;
}

/*
 * Replaces the group's sources. Each one that is added or removed is to be reported @repeats times.
 * Returns whether there was any such source.
 */
static bool sources_replace(struct proxy_group *group, const struct addr *sources, u32 n,
			    u8 repeats)
{
	struct proxy_source *old = group->sources.at;
	u32 n_old = group->sources.n;
	bool changed = false;

	memset(&group->sources, 0, sizeof(group->sources));
	for (u32 i = 0, j = 0; i < n_old || j < n;) {
		int order = i == n_old ? 1 : j == n ? -1 : addr_cmp(&old[i].addr, &sources[j]);
		struct proxy_source source =
			order <= 0 ? old[i++] : (struct proxy_source){ sources[j] };

		j += order >= 0;
		if (source.listed != (order >= 0)) {
			source.listed = order >= 0;
			source.changes_left = repeats;
			changed = true;
		}
		if (source.listed || source.changes_left)
			*vec_push(&group->sources) = source;
	}
	group->n_listed = n;
	free(old);
	return changed;
}

void proxy_set_filter(struct proxy *proxy, const struct addr *addr, bool exclude,
		      const struct addr *sources, u32 n, u64 now)
{
	struct proxy_group *group = proxy_group(proxy, addr);
	u8 repeats = proxy->running ? proxy_robustness(proxy) : 0;
	bool older = proxy->level < GMP_CURRENT, turns;

	if (!group && !exclude && !n)
		return;
	group = group ?: group_new(proxy, addr, now);
	turns = older ? proxy_group_is_joined(group) != (exclude || n) : group->exclude != exclude;
	group->exclude = exclude;
	if (turns)
		group->mode_changes_left = repeats;
	if (sources_replace(group, sources, n, older ? 0 : repeats) && !older)
		turns = true;
	if (turns && repeats)
		group->change_at = now ?: 1;
	group_settle(group);
}

void proxy_forget(struct proxy *proxy, const struct addr *addr)
{
	struct proxy_group *group = proxy_group(proxy, addr);

	if (group)
		group_free(group);
}

/*
 * Reports a group as if it had just been joined. An include filter goes out as ALLOW, because
 * TO_INCLUDE would make the querier doubt the sources of other hosts.
 */
static void group_announce(struct proxy_group *group, u64 now)
{
	u8 repeats = proxy_robustness(group->proxy);

	if (group->exclude)
		group->mode_changes_left = repeats;
	vec_for_each(source, &group->sources)
		if (source->listed)
			source->changes_left = repeats;
	group->change_at = now ?: 1;
	group_settle(group);
}

void proxy_repeat(struct proxy *proxy, const struct addr *addr, u64 now)
{
	struct proxy_group *group = proxy_group(proxy, addr);

	if (group && proxy->running)
		group_announce(group, now);
}

void reports_announce(struct proxy *proxy, u64 now)
{
	struct proxy_group *group, *next;

	HASH_ITER(hh, proxy->groups, group, next)
		group_announce(group, now);
}

/* An answer that is under way ends first, or frequent queries would starve its last groups. */
void reports_answer_all(struct proxy *proxy, u64 now)
{
	proxy->walk_again = true;
	pump_soon(proxy, now);
}

/*
 * Schedules the answer to a query for one group (RFC 9776 5.2, rules 3 to 5). Rule 1 would skip it
 * if a general answer is due sooner, but a long general answer may reach this group too late.
 */
void reports_answer(struct proxy *proxy, const struct gmp_message *query, u64 when)
{
	struct proxy_group *group = proxy_group(proxy, &query->group);

	if (!group)
		return;
	if (!query->sources.n || (group->answer_at && !group->asked.n) ||
	    proxy->n_asked + query->sources.n > PROXY_MAX_ASKED) {
		forget_asked(group);
	} else {
		for (u32 i = 0; i < query->sources.n; i++)
			*vec_push(&group->asked) = source_list_at(&query->sources, i);
		proxy->n_asked += query->sources.n;
	}
	group->answer_at = min(group->answer_at ?: when, when);
	group_settle(group);
}

void reports_cancel(struct proxy *proxy)
{
	struct proxy_group *group, *next;

	proxy->walk = NULL;
	proxy->walk_again = false;
	timer_stop(proxy->timers, &proxy->pump);
	HASH_ITER(hh, proxy->groups, group, next) {
		group_unschedule(group);
		forget_asked(group);
		while (changes_count_down(group))
			;
		group->change_at = group->answer_at = 0;
		group_settle(group);
	}
}

/* There is no time to pace or repeat these leaves. What is lost times out at the router. */
void reports_free(struct proxy *proxy, bool goodbye, u64 now)
{
	flush(proxy);
	while (proxy->groups) {
		struct proxy_group *group = proxy->groups;

		if (goodbye && proxy->running) {
			proxy_set_filter(proxy, &group->addr, false, NULL, 0, now);
			put_change(group, 0);
		}
		group_free(group);
	}
	flush(proxy);
}
