// SPDX-License-Identifier: GPL-2.0
/*
 * A node that only forwards keeps no state per group. When one of its own applications sends, the
 * data plane hands the datagrams here, and they wait until the peers' wants are known.
 */
#include "domain/demand.h"
#include "domain/service.h"
#include "lib/reserved.h"

#define HELD_MAX_PACKETS 4096
#define HELD_MAX_BYTES (8 << 20)
#define SILENCE_MS 1000 /* for a node that has just become reachable to show itself */
#define FETCH_MS 3000	/* then the datagrams go to whoever is known to want them */
#define CHECK_MS 100
#define HOLDS_PER_IDLE_CHECK 4
#define DEMAND_HOOK_ORDER 90

enum demand_state {
	DEMAND_IDLE,
	DEMAND_FETCHING,
	DEMAND_ACTIVE,
};

struct held {
	struct mrh_flow_key key;
	void *packet;
	u32 len;
};

static struct domain_service *const service = &domain_service;

static struct {
	enum demand_state state;
	bool asking; /* MRH_PORT_ASK, as the data plane has it */
	bool shared; /* PIM takes what matches no entry, unless this file needs it */
	bool called; /* something on this node may be about to send */
	u64 deadline;
	u64 sent; /* by applications, at the last idle check */
	VEC(struct held) held;
	u32 held_bytes;
	struct timer timer;
} demand;

static bool always_needed(const struct config *config)
{
	vec_for_each(iface, &config->ifaces)
		if (iface->flags & MRH_PORT_EDGE)
			return true;
	return config->flows || domain_settings(config)->learn == LEARN_ALWAYS;
}

static u64 sent_by_applications(void)
{
	struct dataplane *dp = &service->agent->dp;
	u64 values[MRH_COUNTER_COUNT] = {};

	dp->ops->counters(dp, values);
	return values[MRH_RX_LOCAL] - service->counters.domain_tx;
}

static bool should_ask(void)
{
	return service->running && demand.state != DEMAND_ACTIVE;
}

static void set_ask(void)
{
	struct port *port = agent_port(service->agent, service->agent->local_ifindex);

	if (!port || (should_ask() || demand.shared) == !!(port->dp.flags & MRH_PORT_ASK))
		return;
	port->dp.flags ^= MRH_PORT_ASK;
	agent_tables_changed(service->agent);
}

static void release_held(bool send)
{
	struct agent *agent = service->agent;

	vec_for_each(held, &demand.held) {
		if (!send || agent->dp.ops->inject(&agent->dp, agent->local_ifindex, held->packet,
						   held->len))
			service->counters.domain_drop_held++;
		free(held->packet);
	}
	vec_free(&demand.held);
	demand.held_bytes = 0;
}

static void activate(u64 now)
{
	struct flows *flows = &service->agent->flows;

	demand.state = DEMAND_ACTIVE;
	domain_set_learning(&service->domain, true, now);
	/* The waiting flows first: once an entry is in, newer datagrams overtake the held ones. */
	flows_commit(flows);
	vec_for_each(held, &demand.held)
		flows_touch(flows, &addr_any, &held->key.group);
	flows_commit(flows);
	release_held(true);
	/* All entries must be in before the data plane stops asking. */
	flows_touch_all(flows);
	flows_commit(flows);
	set_ask();
}

static void start_idle_check(u64 now)
{
	demand.sent = sent_by_applications();
	demand.deadline = now + service->domain.hold * 1000 * HOLDS_PER_IDLE_CHECK;
}

static bool is_idle(void)
{
	return !always_needed(service->agent->config) && !service->agent->recovering &&
	       !service->domain.advert.live && (int64_t)(sent_by_applications() - demand.sent) <= 0;
}

static void check_idle(u64 now)
{
	if (!is_idle()) {
		start_idle_check(now);
		return;
	}
	/* The wants go a little later, when the data plane is sure to ask again. */
	demand.state = DEMAND_IDLE;
	demand.deadline = now + CHECK_MS;
	set_ask();
}

static void demand_due(struct timer *timer, u64 now)
{
	struct domain *domain = &service->domain;
	bool needed = always_needed(service->agent->config);

	if (demand.state == DEMAND_IDLE && (demand.called || needed)) {
		demand.state = DEMAND_FETCHING;
		demand.deadline = now + FETCH_MS;
		domain_set_learning(domain, true, now);
	}
	demand.called = false;
	if (demand.state == DEMAND_FETCHING &&
	    (needed || now >= demand.deadline || domain_settled(domain, false, SILENCE_MS, now))) {
		activate(now);
		start_idle_check(now);
	}
	if (demand.state == DEMAND_ACTIVE && now >= demand.deadline)
		check_idle(now);
	if (demand.state == DEMAND_IDLE && now >= demand.deadline)
		domain_set_learning(domain, false, now);
	if (domain->learning)
		timer_set(domain->timers, timer,
			  demand.state == DEMAND_FETCHING ? now + CHECK_MS : demand.deadline);
}

void demand_review(void)
{
	set_ask();
	if (service->running && demand.state != DEMAND_ACTIVE)
		timer_set(&service->agent->timers, &demand.timer, 0);
}

/* While the data plane still asks, a datagram without an entry would come straight back here. */
static void release_if_safe(void)
{
	if (demand.state == DEMAND_ACTIVE && (!demand.asking || demand.shared))
		release_held(true);
}

void demand_tables_changed(void)
{
	const struct port *port = agent_port(service->agent, service->agent->local_ifindex);

	demand.asking = service->agent->tables_held || (port && port->dp.flags & MRH_PORT_ASK);
	release_if_safe();
}

void demand_share(bool shared)
{
	demand.shared = shared;
	set_ask();
}

bool demand_takes(const struct dp_event *event)
{
	return event->input == service->agent->local_ifindex && (should_ask() || !demand.shared);
}

void demand_event(const struct dp_event *event)
{
	if (!demand_takes(event))
		return;
	if (!event->len || addr_is_reserved(&event->key.group) || !service->running ||
	    demand.held.n == HELD_MAX_PACKETS || demand.held_bytes + event->len > HELD_MAX_BYTES) {
		service->counters.domain_drop_held++;
		return;
	}
	*vec_push(&demand.held) =
		(struct held){ event->key, xmemdup(event->packet, event->len), event->len };
	demand.held_bytes += event->len;
	service->counters.domain_held++;
	release_if_safe();
	demand.called = demand.state == DEMAND_IDLE;
	demand_review();
}

/* A local listener makes an entry, and with that a local sender would no longer be noticed. */
static void demand_changed(struct flow_hook *hook, const struct addr *group)
{
	if (demand.state != DEMAND_IDLE || addr_is_reserved(group))
		return;
	demand.called |= service->domain.advert.live > 0;
	demand_review();
}

/* An entry that lacks some receivers would lose datagrams; with none, they are held. */
static void demand_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	if (should_ask() && !addr_is_reserved(&draft->flow->key.group) &&
	    !always_needed(service->agent->config))
		draft->absent = true;
}

static struct flow_hook hook = {
	.order = DEMAND_HOOK_ORDER,
	.changed = demand_changed,
	.adjust = demand_adjust,
};

static bool has_user_flows(const struct flows *flows)
{
	for (const struct flow *flow = flows->table; flow; flow = flow->hh.next)
		if (!addr_is_reserved(&flow->key.group))
			return true;
	return false;
}

void demand_start(void)
{
	struct agent *agent = service->agent;
	u64 now = clock_ms();

	demand.timer.fire = demand_due;
	flows_add_hook(&agent->flows, &hook);
	/* Entries that it inherits, or had as a static node, may be in use. */
	if (always_needed(agent->config) || has_user_flows(&agent->flows)) {
		demand.state = DEMAND_ACTIVE;
		domain_set_learning(&service->domain, true, now);
		start_idle_check(now);
		timer_set(&agent->timers, &demand.timer, demand.deadline);
	}
	set_ask();
}

void demand_stop(void)
{
	struct agent *agent = service->agent;

	if (demand.state != DEMAND_ACTIVE)
		flows_touch_all(&agent->flows);
	flows_del_hook(&agent->flows, &hook);
	timer_stop(&agent->timers, &demand.timer);
	release_held(false);
	demand.state = DEMAND_IDLE;
	demand.called = false;
}
