// SPDX-License-Identifier: GPL-2.0
/*
 * A firewall may drop the queries that the agent sends to its own host, or the host's reports. So
 * what the reports have told is held against the kernel's lists, and corrected from them.
 */
#include "membership/audit.h"
#include "membership/edges.h"
#include "membership/keep.h"

#define EXPIRY_MARGIN_MS 5000

static bool too_many;

/*
 * Whether the group belongs in exclude mode. The kernel's lists do not always show the mode, and
 * then the one from the reports stands. A group whose timer a report has cut to the last member
 * query time is on its way to include mode, and counts as being there.
 */
static bool should_exclude(const struct group *group, const struct join *join)
{
	const struct router_params *params = group ? &group->router->params : NULL;

	if (!group || !join_mode_is_open(join))
		return join_is_any_source(join);
	return group->exclude &&
	       group->expires > clock_ms() + (u64)params->robustness * params->last_member_ms;
}

static bool is_listed(const struct join *join, const struct join_source *source, bool exclude)
{
	return exclude ? join_blocks(join, source) : source->included;
}

/*
 * Whether the router's group matches the kernel's, and will not expire before @until. In exclude
 * mode a router also lists sources that are forwarded, and those are not compared.
 */
static bool agrees(const struct group *group, const struct join *join, u64 until)
{
	u32 listed = 0;

	if (!group || group->exclude != should_exclude(group, join) ||
	    (group->exclude && group->expires < until))
		return false;
	vec_for_each(source, &join->sources)
		listed += is_listed(join, source, group->exclude);
	vec_for_each(own, &group->sources) {
		const struct join_source *source = join_source(join, &own->addr);

		if (group->exclude && own->expires)
			continue;
		if (!source || !is_listed(join, source, group->exclude) ||
		    (!group->exclude && own->expires < until))
			return false;
		listed--;
	}
	return !listed;
}

static void correct(struct router *router, const struct group *group, const struct join *join)
{
	bool exclude = should_exclude(group, join);
	VEC(struct addr) sources = {};

	vec_for_each(source, &join->sources)
		if (is_listed(join, source, exclude))
			*vec_push(&sources) = source->addr;
	router_set_filter(router, &join->key.group, exclude, sources.at, sources.n, clock_ms());
	vec_free(&sources);
}

static bool is_expiring(const struct group *group, u64 until)
{
	return timer_is_set(&group->timer) && group->timer.when < until;
}

/*
 * Corrects the groups that the kernel lists. If the mode of a new group would be a guess, it waits
 * for one more reading, because the report that tells the mode may be on its way.
 */
static void correct_listed(struct site *site, const struct joins *joins, u64 until)
{
	static bool waited;
	bool may_guess = waited || membership.agent->recovering;

	waited = false;
	vec_for_each(join, joins) {
		struct router *router = &site->routers[!addr_is_v4(&join->key.group)];
		const struct group *group = router_group(router, &join->key.group);

		if (join->key.ifindex != site->ifindex || agrees(group, join, until))
			continue;
		if (!group && join_mode_is_open(join) && !may_guess)
			waited = true;
		else if (joins->sure || !group || is_expiring(group, until))
			correct(router, group, join);
	}
}

static void remove_unlisted(struct site *site, const struct joins *joins)
{
	for_each_router(router, site) {
		struct group *group, *next;

		HASH_ITER(hh, router->groups, group, next)
			if (joins_would_list(&group->addr) &&
			    !joins_find(joins, site->ifindex, &group->addr))
				router_set_filter(router, &group->addr, false, NULL, 0, clock_ms());
	}
}

/* keep.c also relies on reports, so it is told when the joins on edges have changed. */
static void audit_edges(const struct joins *joins)
{
	static u32 last;
	u32 digest = 0, hash;

	vec_for_each(join, joins) {
		const struct port *port = agent_port(membership.agent, join->key.ifindex);

		HASH_VALUE(&join->key, sizeof(join->key), hash);
		if (port && port->dp.flags & MRH_PORT_EDGE)
			digest += hash;
	}
	if (digest != last)
		keep_edges_changed();
	last = digest;
}

void audit_joins(const struct joins *joins, u64 next)
{
	struct site *site = membership.local;

	if (!site)
		return;
	too_many = joins->partial;
	audit_edges(joins);
	if (!site->running || !site->routers[TAP_IGMP].learned || !site->routers[TAP_MLD].learned)
		return;
	correct_listed(site, joins, next + EXPIRY_MARGIN_MS);
	if (joins->sure)
		remove_unlisted(site, joins);
}

bool audit_is_partial(void)
{
	return too_many;
}
