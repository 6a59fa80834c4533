// SPDX-License-Identifier: GPL-2.0
/* `mrh show groups`, and membership's part of `mrh doctor`. */
#include <mrh/rp.h>

#include "agent/control.h"
#include "diagnosis/doctor.h"
#include "lib/reserved.h"
#include "membership/edges.h"

#define RECENT_MS 300000

struct groups {
	const struct group **at;
	u32 n, room;
};

static json_t *json_querier(const struct lan *lan, enum tap_kind kind)
{
	const struct proxy *proxy = lan->uplink ? &lan->uplink->proxies[kind] : NULL;
	const struct router *router = &lan->site.routers[kind];

	if (proxy && proxy->querier_until > clock_ms())
		return json_addr(&proxy->querier);
	if (router_is_querier(router))
		return json_string("self");
	return timer_is_set(&router->other_querier) ? json_addr(&router->querier) : json_null();
}

static json_t *json_forwarder(const struct lan *lan)
{
	const struct port *port = agent_port(membership.agent, lan->site.ifindex);
	const struct candidate *winner = election_winner(&lan->election);

	if (!winner || !lan->site.running || !port || port->dp.flags & MRH_PORT_PIM)
		return json_null();
	return json_integer(winner->node);
}

static void show_lan(const struct lan *lan, struct reply *reply)
{
	const struct site *site = &lan->site;
	const char *state = !site->running ? "down" : lan->election.standby ? "standby" : "active";

	reply_item(reply,
		   json_pack("{so ss sb so so so sI}", "interface", json_text(site->name), "state",
			     state, "ready", lan->election.self.ready, "forwarder",
			     json_forwarder(lan), "igmp_querier", json_querier(lan, TAP_IGMP),
			     "mld_querier", json_querier(lan, TAP_MLD), "entries",
			     (json_int_t)site->quota.used));
}

static json_t *json_level(int family, enum gmp_level level)
{
	return json_sprintf("%sv%d", family == AF_INET ? "igmp" : "mld",
			    gmp_version(family, level));
}

static json_t *json_version(const struct group *group, u64 now)
{
	if (membership.from_module && group->router->params.own_host)
		return json_string("module");
	return json_level(group->router->family, group_level(group, now));
}

/* The group's embedded RP. @reported is the one that the module gave, or NULL to derive it here. */
static json_t *json_rp(const struct addr *group, const struct addr *reported)
{
	struct addr rp;

	if (reported)
		return addr_is_any(reported) ? json_null() : json_addr(reported);
	return mrh_rp_derive(group, &rp) == MRH_RP_OK ? json_addr(&rp) : json_null();
}

/* In include mode the sources shown are the wanted ones, and in exclude mode the blocked ones. */
static void show_group(const struct group *group, struct reply *reply, u64 now)
{
	bool local = group->router->params.own_host;
	u64 expires = group->exclude ? group->expires : 0;
	json_t *sources = json_array();

	vec_for_each(source, &group->sources) {
		if (!group->exclude || !source->expires)
			json_array_append_new(sources, json_addr(&source->addr));
		expires = max(expires, source->expires);
	}
	reply_item(reply,
		   json_pack("{so so ss so so so so so}", "group", json_addr(&group->addr),
			     "interface", json_text(site_of(group->router)->name), "mode",
			     group->exclude ? "exclude" : "include", "sources", sources, "learned",
			     json_version(group, now), "reporter",
			     local ? json_null() : json_addr(&group->reporter->addr), "expires_s",
			     local ? json_null() :
				     json_integer((max(expires, now) - now + 999) / 1000),
			     "rp",
			     json_rp(&group->addr,
				     local && membership.from_module ? &group->rp : NULL)));
}

static void show_join(const struct config_join *join, struct reply *reply)
{
	bool any = addr_is_any(&join->key.source);

	reply_item(reply,
		   json_pack("{so so ss so ss sn sn so}", "group", json_addr(&join->key.group),
			     "interface", json_text(join->iface), "mode",
			     any ? "exclude" : "include", "sources",
			     any ? json_array() : json_pack("[o]", json_addr(&join->key.source)),
			     "learned", "static", "reporter", "expires_s", "rp",
			     json_rp(&join->key.group, NULL)));
}

static bool is_asked_for(const struct addr *group, const struct prefix *only)
{
	return !only || prefix_contains(only, group);
}

static int group_cmp(const void *a, const void *b)
{
	const struct group *x = *(const struct group *const *)a,
			   *y = *(const struct group *const *)b;

	return addr_cmp(&x->addr, &y->addr) ?:
		       strcmp(site_of(x->router)->name, site_of(y->router)->name);
}

static void gather(struct site *site, const struct prefix *only, struct groups *groups)
{
	for_each_router(router, site)
		for (const struct group *group = router->groups; group; group = group->hh.next)
			if (is_asked_for(&group->addr, only))
				*vec_push(groups) = group;
}

static void show_listeners(struct agent *agent, const struct prefix *only, struct reply *reply)
{
	struct groups groups = {};
	u64 now = clock_ms();

	if (membership.local)
		gather(membership.local, only, &groups);
	for_each_lan(lan)
		gather(&lan->site, only, &groups);
	vec_sort(&groups, group_cmp);
	vec_for_each(group, &groups)
		show_group(*group, reply, now);
	vec_free(&groups);
	vec_for_each(join, &agent->config->joins)
		if (is_asked_for(&join->key.group, only))
			show_join(join, reply);
}

static bool is_remote(const struct want *want)
{
	return want->kind == TARGET_NODE && want->owner == OWNER_DOMAIN;
}

static bool has_remote(const struct flow *flow)
{
	vec_for_each(want, &flow->wants)
		if (is_remote(want))
			return true;
	return false;
}

static json_t *json_remote(const struct flow *flow, enum want_mode mode)
{
	json_t *nodes = json_array();

	vec_for_each(want, &flow->wants)
		if (is_remote(want) && want->mode == mode)
			json_array_append_new(nodes, json_integer(want->id));
	return nodes;
}

static int flow_cmp(const void *a, const void *b)
{
	const struct flow *x = *(const struct flow *const *)a, *y = *(const struct flow *const *)b;

	return addr_cmp(&x->key.group, &y->key.group) ?: addr_cmp(&x->key.source, &y->key.source);
}

static void show_remote(struct agent *agent, const struct prefix *only, struct reply *reply)
{
	VEC(const struct flow *) flows = {};

	for (const struct flow *flow = agent->flows.table; flow; flow = flow->hh.next)
		if (has_remote(flow) && !addr_is_reserved(&flow->key.group) &&
		    is_asked_for(&flow->key.group, only))
			*vec_push(&flows) = flow;
	vec_sort(&flows, flow_cmp);
	vec_for_each(flow, &flows)
		reply_item(reply,
			   json_pack("{so so so so}", "group", json_addr(&(*flow)->key.group),
				     "source", json_addr(&(*flow)->key.source), "nodes",
				     json_remote(*flow, WANT_INCLUDE), "excluded_by",
				     json_remote(*flow, WANT_EXCLUDE)));
	vec_free(&flows);
}

static int asked_cmp(const void *a, const void *b)
{
	return addr_cmp(&(*(const struct proxy_group *const *)a)->addr,
			&(*(const struct proxy_group *const *)b)->addr);
}

static void show_asked(const char *iface, const struct proxy_group *group, struct reply *reply)
{
	json_t *sources = json_array();

	vec_for_each(source, &group->sources)
		if (source->listed)
			json_array_append_new(sources, json_addr(&source->addr));
	reply_item(reply,
		   json_pack("{so so ss so so}", "group", json_addr(&group->addr), "interface",
			     json_text(iface), "mode", group->exclude ? "exclude" : "include",
			     "sources", sources, "version",
			     json_level(group->proxy->family, group->proxy->level)));
}

static void show_uplink(struct uplink *uplink, const struct prefix *only, struct reply *reply)
{
	VEC(const struct proxy_group *) groups = {};

	for_each_proxy(proxy, uplink)
		for (const struct proxy_group *group = proxy->groups; group; group = group->hh.next)
			if (proxy_group_is_joined(group) && is_asked_for(&group->addr, only))
				*vec_push(&groups) = group;
	vec_sort(&groups, asked_cmp);
	vec_for_each(group, &groups)
		show_asked(uplink->lan->site.name, *group, reply);
	vec_free(&groups);
}

static int show_groups_run(struct agent *agent, int argc, char **argv, struct reply *reply,
			   struct error *err)
{
	struct prefix range, *only = argc ? &range : NULL;

	if (argc > 1 || (argc && (!prefix_parse(argv[0], only) || !addr_is_multicast(&only->addr))))
		return error_set(err,
				 "write `show groups [GROUP]`, with a group or a range such as "
				 "239.1.0.0/16");
	reply_list(reply, "edges");
	for_each_lan(lan)
		show_lan(lan, reply);
	reply_list(reply, "groups");
	show_listeners(agent, only, reply);
	reply_list(reply, "remote");
	show_remote(agent, only, reply);
	reply_list(reply, "upstream");
	for_each_uplink(uplink)
		show_uplink(uplink, only, reply);
	return 0;
}
COMMAND(show_groups_run, "show groups", .usage = "[GROUP]");

static void check_site(const struct site *site, struct findings *findings)
{
	u64 now = clock_ms();

	for (int i = 0; i < GMP_COUNTER_COUNT; i++)
		if (site->trouble[i].last && now - site->trouble[i].last < RECENT_MS)
			doctor_report(findings,
				      gmp_warnings[i].fault ? SEVERITY_FAULT : SEVERITY_NOTE,
				      gmp_warnings[i].cure, "%s: %s %s", site->name,
				      addr_str(&site->trouble[i].sender), gmp_warnings[i].problem);
}

static void check_membership(struct agent *agent, struct findings *findings)
{
	if (membership.local)
		check_site(membership.local, findings);
	for_each_lan(lan) {
		struct site *site = &lan->site;

		check_site(site, findings);
		for_each_router(router, site)
			if (site->running && router->groups && !router_is_querier(router) &&
			    !timer_is_set(&router->other_querier))
				doctor_report(
					findings, SEVERITY_FAULT,
					"remove `membership querier off`, or have a switch query",
					"%s: no %s querier has been heard, so its groups will time out",
					site->name, router->family == AF_INET ? "IGMP" : "MLD");
	}
}
CHECKUP(membership, check_membership);
