// SPDX-License-Identifier: GPL-2.0
/*
 * Turns the flow table's wants into the filters of each upstream edge's proxies. A node that stands
 * by asks too, so that the streams are already at its port when it takes over.
 */
#include <sodium.h>

#include "membership/boundary.h"
#include "membership/keep.h"
#include "membership/senders.h"
#include "membership/settings.h"
#include "membership/upstream.h"

#define HOOK_ORDER 40
#define POLL_MS 20
#define READY_MS 2500 /* as long as the other edges take to learn their hosts */
#define UNINFORMED_MAX_MS 5000

bool upstream_knows_domain(void)
{
	for_each_registered(service, service)
		if (service->awaits_nodes && service->awaits_nodes(membership.agent))
			return false;
	return true;
}

static struct uplink *uplink_of(struct proxy *proxy)
{
	return container_of(proxy - (proxy->family == AF_INET6), struct uplink, proxies);
}

static struct proxy *proxy_for(struct uplink *uplink, const struct addr *group)
{
	return &uplink->proxies[!addr_is_v4(group)];
}

static bool is_listener(const struct want *want, const struct addr *group)
{
	const struct agent *agent = membership.agent;
	const struct lan *lan;

	if (want->mode != WANT_INCLUDE || want->kind == TARGET_HOLD)
		return false;
	if (want->kind == TARGET_NODE)
		return want->id != agent->tables.params.id;
	lan = lan_find(want->id);
	return !(lan && lan->uplink) && !boundary_blocks(agent, want->id, group);
}

static bool has_listener(const struct wants *wants, const struct addr *group)
{
	vec_for_each(want, wants)
		if (is_listener(want, group))
			return true;
	return false;
}

/* An entry that an earlier agent left counts as wanted until its listeners are known again. */
bool upstream_is_wanted(const struct flow *flow)
{
	return flow->tree || (flow->frozen && flow->installed) ||
	       has_listener(&flow->wants, &flow->key.group);
}

/* RFC 4605 4.1: a source is excluded only if every listener of the group excludes it. */
static bool is_excluded(const struct flow *flow)
{
	struct wants effective = {};
	bool wanted;

	if (flow->tree || flow->group->tree || flow->group->frozen)
		return false;
	flow_effective_wants(flow, &effective);
	wanted = has_listener(&effective, &flow->key.group);
	vec_free(&effective);
	return !wanted;
}

static int by_addr(const void *a, const void *b)
{
	return addr_cmp(a, b);
}

/*
 * In an SSM range only named sources are asked for: a router would ignore a report of exclude mode
 * there, and with it those sources. The domain's own senders are never named, although other
 * proxies want them.
 */
static void ask_for(struct uplink *uplink, const struct flow *head, u64 now)
{
	const struct addr *group = &head->key.group;
	bool exclude =
		upstream_is_wanted(head) && !membership_is_ssm(membership.agent->config, group);
	VEC(struct addr) sources = {};

	for (const struct flow *flow = head->sources; flow; flow = flow->next)
		if ((exclude ? is_excluded(flow) : upstream_is_wanted(flow)) &&
		    !senders_include(&flow->key))
			*vec_push(&sources) = flow->key.source;
	vec_sort(&sources, by_addr);
	/* A switch with fast leave would take the group from this host's own socket too. */
	if (!exclude && !sources.n && keep_holds(uplink->lan->site.ifindex, group))
		proxy_forget(proxy_for(uplink, group), group);
	else
		proxy_set_filter(proxy_for(uplink, group), group, exclude, sources.at, sources.n,
				 now);
	vec_free(&sources);
}

static void review_group(struct uplink *uplink, const struct addr *group, u64 now)
{
	const struct agent *agent = membership.agent;
	const struct flow *head = flows_find(&agent->flows, &addr_any, group);

	if (uplink->uninformed_until || !addr_is_multicast(group) || !group_is_forwarded(group))
		return;
	if (head && !boundary_blocks(agent, uplink->lan->site.ifindex, group))
		ask_for(uplink, head, now);
	else
		proxy_set_filter(proxy_for(uplink, group), group, false, NULL, 0, now);
}

static void wants_changed(struct flow_hook *hook, const struct addr *group)
{
	for_each_uplink(uplink)
		review_group(uplink, group, clock_ms());
}

static struct flow_hook hook = { .order = HOOK_ORDER, .changed = wants_changed };

void senders_announced(u16 node, const struct mrh_flow_key *key, bool present)
{
	if (senders_update(node, key, present))
		wants_changed(&hook, &key->group);
}

void uplink_review(struct uplink *uplink, u64 now)
{
	struct proxy_group *group, *next;

	senders_serve(uplink, uplink->sends);
	for_each_proxy(proxy, uplink) {
		HASH_ITER(hh, proxy->groups, group, next) {
			struct addr addr = group->addr;

			review_group(uplink, &addr, now);
		}
	}
	for (const struct flow *flow = membership.agent->flows.table; flow; flow = flow->hh.next)
		if (flow->group == flow)
			review_group(uplink, &flow->key.group, now);
}

static void uplink_send(struct proxy *proxy, const struct gmp_message *report)
{
	site_send(&uplink_of(proxy)->lan->site, report);
}

static void uplink_count(struct proxy *proxy, enum gmp_counter counter, const struct addr *sender)
{
	site_count(&uplink_of(proxy)->lan->site, counter, sender);
}

static const struct proxy_ops uplink_ops = { uplink_send, uplink_count, randombytes_uniform };

static u32 uplink_input(struct tap *tap, const void *packet, size_t len, u64 now)
{
	struct lan *lan = container_of(site_of(tap->owner), struct lan, site);

	return proxy_input(&lan->uplink->proxies[tap->kind], packet, len, now);
}

/* Polls for the end of a recovery and of the nodes' first exchange, as neither calls a hook. */
static void poll_fire(struct timer *timer, u64 now)
{
	struct uplink *uplink = container_of(timer, struct uplink, poll);
	bool running = uplink->lan->site.running;

	if (uplink->uninformed_until &&
	    (now >= uplink->uninformed_until || upstream_knows_domain())) {
		uplink->uninformed_until = 0;
		uplink_review(uplink, now);
	}
	if (uplink->recovering && !membership.agent->recovering) {
		uplink->recovering = false;
		uplink_review(uplink, now);
	}
	if (running && !uplink->ready && now >= uplink->ready_at && !uplink->uninformed_until) {
		uplink->ready = true;
		uplink->became_ready(uplink->lan, now);
	}
	if (uplink->uninformed_until || uplink->recovering || (running && !uplink->ready))
		timer_set(&membership.agent->timers, timer, now + POLL_MS);
}

struct uplink *uplink_new(struct lan *lan, void (*became_ready)(struct lan *lan, u64 now))
{
	struct uplink *uplink = xzalloc(sizeof(*uplink));

	uplink->lan = lan;
	uplink->became_ready = became_ready;
	uplink->recovering = membership.agent->recovering;
	uplink->uninformed_until = clock_ms() + UNINFORMED_MAX_MS;
	uplink->poll.fire = poll_fire;
	for (int i = 0; i < FAMILIES; i++) {
		uplink->proxies[i].family = lan->site.routers[i].family;
		uplink->proxies[i].ops = &uplink_ops;
		uplink->proxies[i].timers = &membership.agent->timers;
		lan->site.taps[i].input = uplink_input;
	}
	timer_set(&membership.agent->timers, &uplink->poll, clock_ms() + POLL_MS);
	return uplink;
}

static void follow_router(struct proxy *proxy, const struct router *router, u64 now)
{
	struct proxy_params params = {
		.level = router->params.level,
		.older = router->params.older,
		.robustness = router->params.robustness,
		.query_ms = router->params.query_ms,
		.mtu = router->params.mtu,
	};

	proxy_configure(proxy, &params, &router->addr, now);
}

void uplink_update(struct uplink *uplink, u64 now)
{
	const struct site *site = &uplink->lan->site;
	bool comes_up = site->running && !uplink->proxies->running;
	bool sends =
		membership_setting(membership.agent->config, site->name, SETTING_SEND_UPSTREAM);

	for (int i = 0; i < FAMILIES; i++) {
		follow_router(&uplink->proxies[i], &site->routers[i], now);
		if (comes_up)
			proxy_start(&uplink->proxies[i], now);
		else if (!site->running && uplink->proxies[i].running)
			proxy_stop(&uplink->proxies[i]);
	}
	uplink->ready &= site->running;
	if (sends != uplink->sends)
		senders_serve(uplink, sends);
	if (!comes_up)
		return;
	uplink->ready_at = now + READY_MS;
	timer_set(&membership.agent->timers, &uplink->poll, now + POLL_MS);
}

void uplink_free(struct uplink *uplink, bool goodbye)
{
	/* The next agent is to find the flows as they were. */
	if (!membership.stopping)
		senders_serve(uplink, false);
	for_each_proxy(proxy, uplink)
		proxy_free(proxy, goodbye, clock_ms());
	timer_stop(&membership.agent->timers, &uplink->poll);
	free(uplink);
}

void upstream_start(void)
{
	flows_add_hook(&membership.agent->flows, &hook);
	senders_start();
}

void upstream_stop(void)
{
	senders_stop();
	flows_del_hook(&membership.agent->flows, &hook);
}
