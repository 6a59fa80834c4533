// SPDX-License-Identifier: GPL-2.0
/*
 * A router's record of who listens to what on its link (RFC 9776 6).
 *
 * A group is in one of two modes. In include mode, hosts want only the sources that are listed. In
 * exclude mode they want every source, except the listed ones whose timer has run out. A report
 * renews timers. A leave shortens them and makes the querier ask whether any listener is left.
 *
 * Every change has two steps: the first edits the group and its timers, and then group_settle()
 * tells the flow table, sends the queries that are due, and frees what has ended.
 */
#include <sodium.h>

#include "membership/groups.h"

#define SOURCES_PER_WORK 16 /* passing over a group's own sources is cheaper than a lookup */

/* One record of a report, while it is being applied to its group. */
struct change {
	struct group *group;
	u8 type;
	const struct addr *sender;
	u32 owned;  /* how many of the group's sources are charged to the sender */
	bool final; /* a leave takes effect at once, without a query */
	u64 now;
};

static unsigned int hash_of(const struct router *router, const struct addr *addr)
{
	unsigned int hash[crypto_shorthash_BYTES / sizeof(unsigned int)];

	crypto_shorthash((u8 *)hash, addr->bytes, sizeof(*addr), router->hash_key);
	return hash[0];
}

static struct group *group_find(const struct router *router, const struct addr *addr)
{
	unsigned int hash = hash_of(router, addr);
	struct group *group;

	HASH_FIND_BYHASHVALUE(hh, router->groups, addr, sizeof(*addr), hash, group);
	return group;
}

const struct group *router_group(const struct router *router, const struct addr *addr)
{
	return group_find(router, addr);
}

/* Counts why something of @host is refused. It returns NULL, for the caller to pass on. */
static struct reporter *refuse(struct router *router, enum gmp_counter why, const struct addr *host)
{
	router->ops->count(router, why, host);
	return NULL;
}

/*
 * Whether a quota has no room for a host that already has @held entries. The last eighth of a quota
 * is kept for hosts that hold few. A limit for each address would not be enough, because a host has
 * an address in each family, and two greedy hosts could leave nothing for the rest.
 */
static bool quota_is_full(const struct quota *quota, u32 held)
{
	return quota->used >= quota->limit - (held > quota->limit / 1024 ? quota->limit / 8 : 0);
}

/*
 * Charges one entry, a group or a source, to @host and to the quotas. Returns NULL if a limit
 * refuses it. An existing entry is never evicted to make room for a new one.
 */
static struct reporter *entry_charge(struct router *router, const struct addr *host)
{
	unsigned int hash = hash_of(router, host);
	struct quota *node = router->node_quota;
	struct reporter *reporter;
	u32 held;

	HASH_FIND_BYHASHVALUE(hh, router->reporters, host, sizeof(*host), hash, reporter);
	held = reporter && router->params.host_limit ? reporter->entries : 0;
	if (held && held >= router->params.host_limit)
		return refuse(router, GMP_LIMIT_HOST, host);
	if (quota_is_full(router->link_quota, held))
		return refuse(router, GMP_LIMIT_INTERFACE, host);
	if (node && quota_is_full(node, held))
		return refuse(router, GMP_LIMIT_NODE, host);
	if (!reporter) {
		reporter = xzalloc(sizeof(*reporter));
		reporter->addr = *host;
		HASH_ADD_BYHASHVALUE(hh, router->reporters, addr, sizeof(*host), hash, reporter);
	}
	reporter->entries++;
	router->link_quota->used++;
	if (node)
		node->used++;
	return reporter;
}

static void entry_refund(struct router *router, struct reporter *reporter)
{
	router->link_quota->used--;
	if (router->node_quota)
		router->node_quota->used--;
	if (--reporter->entries)
		return;
	HASH_DEL(router->reporters, reporter);
	free(reporter);
}

/* Passes one want to the flow table. Returns false if the table has no room for it. */
static bool group_tell(struct group *group, const struct addr *source, enum want_mode mode)
{
	struct router *router = group->router;

	if (!router->ops->want(router, source, &group->addr, mode))
		return true;
	router->ops->count(router, GMP_LIMIT_FLOWS, &group->reporter->addr);
	return false;
}

/*
 * What the flow table is to be told about one source (RFC 9776 6.3). In exclude mode the want for
 * the whole group covers every source that is forwarded, so only the blocked ones need a want.
 */
static enum want_mode source_want(const struct group *group, const struct group_source *source)
{
	if (source->doomed)
		return WANT_NONE;
	if (group->exclude)
		return source->expires ? WANT_NONE : WANT_EXCLUDE;
	return WANT_INCLUDE;
}

/*
 * Applies the timers that have run out (RFC 9776 6.2.3, 6.5), and tells the flow table what has
 * changed. What the table refuses stays untold, and so is tried again at the next update.
 */
static void group_update(struct group *group, u64 now)
{
	u32 kept = 0;

	if (group->expires <= now) {
		group->exclude = false;
		group->queries_left = 0;
	}
	if (group->told != group->exclude &&
	    group_tell(group, &addr_any, group->exclude ? WANT_INCLUDE : WANT_NONE))
		group->told = group->exclude;
	vec_for_each(source, &group->sources) {
		enum want_mode want;

		if (source->expires <= now) {
			source->expires = source->queries_left = 0;
			source->doomed |= !group->exclude;
		}
		want = source_want(group, source);
		if (want != source->told && group_tell(group, &source->addr, want))
			source->told = want;
		source->listed = false;
		if (source->doomed)
			entry_refund(group->router, source->reporter);
		else
			group->sources.at[kept++] = *source;
	}
	group->sources.n = kept;
	/* Shrink the array after a long list has gone, as no quota counts its unused room. */
	if (kept < group->sources.room / 4) {
		group->sources.room = kept * 2;
		group->sources.at =
			xrealloc(group->sources.at, kept * 2 * sizeof(*group->sources.at));
	}
}

static u32 last_member_time(const struct router *router)
{
	return router_robustness(router) * router->params.last_member_ms;
}

/*
 * Asks whether any host still wants the sources that are in doubt. Those that a host has reported
 * again in the meantime go in a query of their own with the S flag, which tells other routers not
 * to shorten their timers (RFC 9776 6.6.3.2). @suppress chooses which of the two kinds is sent.
 */
static void group_query_sources(struct group *group, bool suppress, u64 now)
{
	struct router *router = group->router;
	size_t size = family_len(router->family);
	size_t room = min(router->params.mtu, ROUTER_MAX_PACKET);
	u8 raw[ROUTER_MAX_PACKET];
	struct gmp_message query = {
		.group = group->addr,
		.max_response_ms = router->params.last_member_ms,
		.suppress = suppress,
		.sources = { .raw = raw, .family = router->family },
	};

	vec_for_each(source, &group->sources) {
		if (!source->queries_left ||
		    (source->expires > now + last_member_time(router)) != suppress)
			continue;
		source->queries_left--;
		memcpy(raw + query.sources.n++ * size, addr_raw(&source->addr), size);
		if (gmp_query_overhead(router->family) + (query.sources.n + 1) * size > room) {
			router_send_query(router, &query);
			query.sources.n = 0;
		}
	}
	if (query.sources.n)
		router_send_query(router, &query);
}

/*
 * Sends the next round of the queries that follow a leave. A router that has lost the querier
 * election in the meantime still finishes the rounds that it began (RFC 9777 7.6.2).
 */
static void group_query(struct group *group, u64 now)
{
	struct router *router = group->router;
	bool more = group->queries_left > 1;

	if (group->queries_left) {
		struct gmp_message query = {
			.group = group->addr,
			.max_response_ms = router->params.last_member_ms,
			.suppress = group->expires > now + last_member_time(router),
		};

		group->queries_left--;
		router_send_query(router, &query);
	}
	group_query_sources(group, true, now);
	group_query_sources(group, false, now);
	vec_for_each(source, &group->sources)
		more |= source->queries_left;
	group->next_query = more ? now + router->params.last_member_ms : 0;
}

/* Sets the group's one timer to the earliest of its deadlines. */
static void group_arm(struct group *group)
{
	u64 next = group->exclude ? group->expires : TIMER_NEVER;

	if (group->next_query)
		next = min(next, group->next_query);
	vec_for_each(source, &group->sources) {
		if (source->expires)
			next = min(next, source->expires);
	}
	if (next == TIMER_NEVER)
		timer_stop(group->router->timers, &group->timer);
	else
		timer_set(group->router->timers, &group->timer, next);
}

/* Call this after every change to a group. It frees the group if no listener is left. */
static void group_settle(struct group *group, u64 now)
{
	struct router *router = group->router;

	group_update(group, now);
	if (group->exclude || group->sources.n) {
		if (group->next_query && group->next_query <= now)
			group_query(group, now);
		group_arm(group);
		return;
	}
	timer_stop(router->timers, &group->timer);
	HASH_DEL(router->groups, group);
	entry_refund(router, group->reporter);
	vec_free(&group->sources);
	free(group);
}

static void group_fire(struct timer *timer, u64 now)
{
	group_settle(container_of(timer, struct group, timer), now);
}

/* A new group includes no source, so group_settle() frees it unless something is added first. */
static struct group *group_new(struct router *router, const struct addr *addr,
			       const struct addr *sender)
{
	struct reporter *reporter = entry_charge(router, sender);
	unsigned int hash = hash_of(router, addr);
	struct group *group;

	if (!reporter)
		return NULL;
	group = xzalloc(sizeof(*group));
	group->addr = *addr;
	group->router = router;
	group->reporter = reporter;
	group->timer.fire = group_fire;
	HASH_ADD_BYHASHVALUE(hh, router->groups, addr, sizeof(*addr), hash, group);
	return group;
}

/* Returns the index of @addr in the group's sorted sources, or the index to insert it at. */
static u32 source_place(const struct group *group, const struct addr *addr)
{
	u32 low = 0, high = group->sources.n;

	while (low < high) {
		u32 middle = (low + high) / 2;

		if (addr_cmp(&group->sources.at[middle].addr, addr) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static struct group_source *source_find(const struct group *group, const struct addr *addr)
{
	u32 i = source_place(group, addr);

	if (i == group->sources.n || !addr_equal(&group->sources.at[i].addr, addr))
		return NULL;
	return &group->sources.at[i];
}

/* Adds a source, or returns NULL at a limit. One LAN host may fill only half of a group's list. */
static struct group_source *source_new(struct change *c, const struct addr *addr, u64 expires)
{
	struct group *group = c->group;
	const struct router_params *params = &group->router->params;
	u32 i = source_place(group, addr);
	struct group_source *source;
	struct reporter *reporter;

	if (group->sources.n >= params->source_limit ||
	    (params->host_limit && c->owned >= (params->source_limit + 1) / 2))
		reporter = refuse(group->router, GMP_LIMIT_SOURCES, c->sender);
	else
		reporter = entry_charge(group->router, c->sender);
	if (!reporter)
		return NULL;
	c->owned++;
	(void)vec_push(&group->sources);
	source = &group->sources.at[i];
	memmove(source + 1, source, (group->sources.n - 1 - i) * sizeof(*source));
	*source = (struct group_source){ .addr = *addr, .expires = expires, .reporter = reporter };
	return source;
}

static bool type_excludes(u8 type)
{
	return type == RECORD_IS_EXCLUDE || type == RECORD_TO_EXCLUDE;
}

/* When a membership that is reported @now ends, unless it is reported again (RFC 9776 8.4). */
static u64 membership_end(const struct router *router, u64 now)
{
	return now + router_patience_ms(router) + 2 * router_response_ms(router);
}

/*
 * Applies a record to one of the sources that it lists (RFC 9776 tables 8 and 9). A source that the
 * host asks for gets a fresh timer. One that it does not want keeps its timer, because another host
 * may want it. If such a source is new, it starts as blocked in a group that was in include mode,
 * and with a running timer in a group that was forwarding it in exclude mode.
 */
static void change_listed(struct change *c, const struct addr *addr)
{
	struct group_source *source = source_find(c->group, addr);
	bool requested = !type_excludes(c->type) && c->type != RECORD_BLOCK;
	u64 expires = membership_end(c->group->router, c->now);

	if (!requested && !c->group->exclude)
		expires = 0;
	else if (c->type == RECORD_TO_EXCLUDE || c->type == RECORD_BLOCK)
		expires = c->group->expires;

	if (!source && (c->type != RECORD_BLOCK || c->group->exclude))
		source = source_new(c, addr, expires);
	if (!source)
		return;
	source->listed = true;
	if (requested)
		source->expires = expires;
}

/*
 * Handles a host's word that it no longer wants a group or a source ("Send Q" in RFC 9776 6.6.3).
 * The querier shortens the timer and asks whether another host wants it. A timer that is already
 * short is being asked about, so a repeated leave causes no further queries.
 */
static void change_doubt(struct change *c, u64 *expires, u8 *queries_left)
{
	struct router *router = c->group->router;
	u64 deadline = c->now + last_member_time(router);

	if (c->final) {
		*expires = 0;
	} else if (router_is_querier(router) && *expires > deadline) {
		*expires = deadline;
		*queries_left = router_robustness(router);
		c->group->next_query = c->now ?: 1;
	}
}

/*
 * Applies the rest of a record, after change_listed() has marked the sources that it lists (RFC
 * 9776 tables 8 and 9). A record of exclude mode deletes the sources that it does not list. BLOCK
 * and TO_EXCLUDE put the listed sources in doubt, and TO_INCLUDE all the others.
 */
static void change_group(struct change *c)
{
	struct group *group = c->group;
	bool can_ask = group->router->params.level == GMP_CURRENT || c->final;
	bool doubts_listed = c->type == RECORD_BLOCK || c->type == RECORD_TO_EXCLUDE;

	vec_for_each(source, &group->sources) {
		if (!source->listed && type_excludes(c->type))
			source->doomed = true;
		else if (can_ask && (source->listed ? doubts_listed : c->type == RECORD_TO_INCLUDE))
			change_doubt(c, &source->expires, &source->queries_left);
	}
	if (type_excludes(c->type)) {
		group->exclude = true;
		group->expires = membership_end(group->router, c->now);
	} else if (c->type == RECORD_TO_INCLUDE && group->exclude) {
		change_doubt(c, &group->expires, &group->queries_left);
	}
}

enum gmp_level group_level(const struct group *group, u64 now)
{
	enum gmp_level level = GMP_NO_LEAVE;

	while (level < group->router->params.level && group->older_until[level - 1] <= now)
		level++;
	return level;
}

/*
 * Applies a record to its group, and returns the work that this took. While a host of an older
 * version listens, the parts of a record that would stop traffic are ignored if that host could not
 * object to them (RFC 9776 7.3.2).
 */
static u32 change_apply(struct change *c, struct source_list sources)
{
	enum gmp_level level = group_level(c->group, c->now);
	u32 work = sources.n + c->group->sources.n / SOURCES_PER_WORK;

	if ((level < GMP_CURRENT && c->type == RECORD_BLOCK) ||
	    (level == GMP_NO_LEAVE && c->type == RECORD_TO_INCLUDE))
		return 0;
	if (level < GMP_CURRENT && c->type == RECORD_TO_EXCLUDE)
		sources.n = 0;
	/*
	 * Fast leave does not trust a TO_INCLUDE that has sources. A host splits a long list over
	 * several records, and each of them would drop the sources of the others.
	 */
	c->final =
		c->group->router->params.fast_leave && (c->type != RECORD_TO_INCLUDE || !sources.n);
	vec_for_each(source, &c->group->sources)
		c->owned += addr_equal(&source->reporter->addr, c->sender);
	for (u32 i = 0; i < sources.n; i++) {
		struct addr source = source_list_at(&sources, i);

		change_listed(c, &source);
	}
	change_group(c);
	group_settle(c->group, c->now);
	return work;
}

static enum admission admission_of(struct router *router, const struct addr *group)
{
	return router->ops->admits ? router->ops->admits(router, group) : ADMIT_ALL;
}

/*
 * Whether the router heeds a record at all. In an SSM range a host must name its sources, so
 * exclude mode and the older versions are ignored there (RFC 9776 6.4).
 */
static bool record_is_admitted(struct router *router, const struct record *record,
			       enum gmp_level level, const struct addr *sender)
{
	enum admission admission;

	if (record->type < RECORD_IS_INCLUDE || record->type > RECORD_BLOCK)
		return refuse(router, GMP_IGNORED_RECORD, sender);
	if (!group_is_forwarded(&record->group))
		return false;
	admission = admission_of(router, &record->group);
	if (admission == ADMIT_NONE)
		return refuse(router, GMP_IGNORED_BOUNDARY, sender);
	if (admission == ADMIT_CHANNELS && (type_excludes(record->type) || level < GMP_CURRENT))
		return refuse(router, GMP_IGNORED_SSM, sender);
	return true;
}

u32 groups_record(struct router *router, const struct record *record, enum gmp_level level,
		  const struct addr *sender, u64 now)
{
	struct change c = { .type = record->type, .sender = sender, .now = now };
	bool joins = type_excludes(c.type) || (record->sources.n && c.type != RECORD_BLOCK);

	if (!record_is_admitted(router, record, level, sender))
		return 1;
	/* IGMPv1 has no leave, so this record will be ignored, and must not create a group. */
	if (router->params.level == GMP_NO_LEAVE && c.type == RECORD_TO_INCLUDE)
		return 1;
	c.group = group_find(router, &record->group);
	if (!c.group && joins)
		c.group = group_new(router, &record->group, sender);
	if (!c.group)
		return 1;
	if (level < GMP_CURRENT && joins)
		c.group->older_until[level - 1] =
			now + router_patience_ms(router) + router_response_ms(router);
	return 1 + change_apply(&c, record->sources);
}

/*
 * Shortens a timer because another router has asked about the group or the source. If this router
 * is the querier, it repeats the question. A snooping switch may have sent its query to a single
 * port, and the listeners that did not hear it must not lose the group.
 */
static void lower_timer(struct group *group, u64 *expires, u8 *queries_left, u64 deadline, u64 now)
{
	if (*expires <= deadline)
		return;
	*expires = deadline;
	if (router_is_querier(group->router) && queries_left) {
		*queries_left = router_robustness(group->router);
		group->next_query = now ?: 1;
	}
}

/*
 * Follows another router's query for a group or its sources (RFC 9776 6.6.1). Hosts answer within
 * the time that this query gives them, so the timers allow for that even if our own time is
 * shorter.
 */
u32 groups_queried(struct router *router, const struct gmp_message *query, u64 now)
{
	u64 deadline = now + max(last_member_time(router),
				 (u64)router_robustness(router) * query->max_response_ms);
	struct group *group = group_find(router, &query->group);
	enum gmp_level level = router->params.level;

	if (!group || query->suppress)
		return 0;
	if (!query->sources.n && group->exclude)
		lower_timer(group, &group->expires,
			    level > GMP_NO_LEAVE ? &group->queries_left : NULL, deadline, now);
	for (u32 i = 0; i < query->sources.n; i++) {
		struct addr addr = source_list_at(&query->sources, i);
		struct group_source *source = source_find(group, &addr);

		if (source)
			lower_timer(group, &source->expires,
				    level == GMP_CURRENT ? &source->queries_left : NULL, deadline,
				    now);
	}
	group_arm(group);
	return query->sources.n + group->sources.n / SOURCES_PER_WORK;
}

void router_set_filter(struct router *router, const struct addr *addr, bool exclude,
		       const struct addr *sources, u32 n, u64 now)
{
	struct change c = { .group = group_find(router, addr), .sender = &addr_any, .now = now };

	if (!c.group && (exclude || n) && group_is_forwarded(addr))
		c.group = group_new(router, addr, c.sender);
	if (!c.group)
		return;
	c.group->exclude = exclude;
	c.group->expires = TIMER_NEVER;
	vec_for_each(source, &c.group->sources)
		source->doomed = true;
	for (u32 i = 0; i < n; i++) {
		struct group_source *source = source_find(c.group, &sources[i]);

		source = source ?: source_new(&c, &sources[i], 0);
		if (!source)
			continue;
		source->doomed = false;
		source->expires = exclude ? 0 : TIMER_NEVER;
	}
	group_settle(c.group, now);
}

void router_set_rp(struct router *router, const struct addr *addr, const struct addr *rp)
{
	struct group *group = group_find(router, addr);

	if (group)
		group->rp = *rp;
}

/* Makes the group and all its sources expire by @deadline at the latest. */
static void group_age(struct group *group, u64 deadline)
{
	group->expires = min(group->expires, deadline);
	vec_for_each(source, &group->sources)
		source->expires = min(source->expires, deadline);
}

void router_age(struct router *router, u64 deadline)
{
	for (struct group *group = router->groups; group; group = group->hh.next) {
		group_age(group, deadline);
		group_arm(group);
	}
}

void router_readmit(struct router *router, u64 now)
{
	struct group *group, *next;

	HASH_ITER(hh, router->groups, group, next) {
		enum admission admission = admission_of(router, &group->addr);

		if (admission == ADMIT_ALL)
			continue;
		if (admission == ADMIT_NONE)
			group_age(group, 0);
		group->expires = 0;
		memset(group->older_until, 0, sizeof(group->older_until));
		group_settle(group, now);
	}
}

void groups_free(struct router *router)
{
	while (router->groups) {
		group_age(router->groups, 0);
		group_settle(router->groups, 0);
	}
}
