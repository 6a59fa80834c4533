// SPDX-License-Identifier: GPL-2.0
/* Runs the domain's protocols while the configuration calls for them. */
#include <sodium.h>

#include "domain/claims.h"
#include "domain/service.h"

#define ADVERT_HOOK_ORDER 80 /* before demand.c, which reads the advert */
#define SOCKET_RETRY_MS 1000
#define RECOVERY_POLL_MS 20
#define RECOVERY_SILENCE_MS 10000 /* then a node that has a route but says nothing is given up */

static struct domain_service *const service = &domain_service;
static struct domain *const domain = &domain_service.domain;
static struct keyring keys, next_keys;
static bool reconfigured;
static const struct service domain_hooks;

static void on_peer_changed(struct domain *d, struct peer *peer, u64 now)
{
	vec_for_each(link, &service->links)
		hello_peer_changed(&(*link)->hello, peer, now);
	paths_peer_changed(peer, now);
	sid_only_peer_changed(peer);
	demand_review();
}

static void on_claim(struct domain *d, u16 node, const struct mrh_flow_key *key, u32 rank)
{
	for_each_registered(claim_listener, listener)
		listener->heard(service->agent, node, key, rank);
}

static const struct domain_ops ops = {
	.send = inband_send,
	.audience_changed = inband_audience_changed,
	.peer_changed = on_peer_changed,
	.claim = on_claim,
	.probe = probe_receive,
};

void domain_claim(struct agent *agent, const struct mrh_flow_key *key, u32 rank)
{
	if (service->running)
		domain_claim_changed(domain, key, rank, clock_ms());
	else
		advert_claim(&domain->advert, key, rank);
}

static void on_wants_changed(struct flow_hook *hook, const struct addr *group)
{
	domain_wants_changed(domain, group, clock_ms());
}

static struct flow_hook advert_hook = { .order = ADVERT_HOOK_ORDER, .changed = on_wants_changed };

/* It leaves this service out: two nodes that restart together would wait for each other. */
static bool own_wants_complete(struct agent *agent)
{
	for_each_registered(service, other)
		if (agent->recovering && other != &domain_hooks && other->relearned &&
		    !other->relearned(agent))
			return false;
	return true;
}

static void recovery_due(struct timer *timer, u64 now)
{
	struct agent *agent = service->agent;

	if (!own_wants_complete(agent)) {
		timer_set(&agent->timers, timer, now + RECOVERY_POLL_MS);
		return;
	}
	flows_commit(&agent->flows);
	domain_set_recovering(domain, false, now);
}

static struct timer recovery = { .fire = recovery_due };

static u64 nodes_digest(const struct nodes *nodes)
{
	crypto_generichash_state state;
	u8 digest[crypto_generichash_BYTES_MIN];
	u64 first;

	crypto_generichash_init(&state, NULL, 0, sizeof(digest));
	vec_for_each(node, nodes) {
		u16 id = htons(node->id);

		crypto_generichash_update(&state, (const u8 *)&id, sizeof(id));
		crypto_generichash_update(&state, node->sid.bytes, sizeof(node->sid));
	}
	crypto_generichash_final(&state, digest, sizeof(digest));
	memcpy(&first, digest, sizeof(first));
	return be64toh(first);
}

static void take_settings(const struct config *config)
{
	const struct domain_settings *settings = domain_settings(config);

	domain->keys = keys;
	domain->hold = settings->hold;
	domain->limit = settings->limit;
	domain->profile.bsl = config->bsl;
	domain->profile.subdomain = config->subdomain;
	domain->profile.type_bitstring = config->type_bitstring;
	domain->profile.type_steering = config->type_steering;
	domain->profile.nodes = nodes_digest(&service->agent->nodes);
}

static void take_members(const struct agent *agent, u64 now)
{
	VEC(struct domain_member) members = {};

	vec_for_each(node, &agent->nodes)
		*vec_push(&members) = (struct domain_member){
			node->id,
			node->sid,
			tables_reach(&agent->tables, node->id),
		};
	domain_set_members(domain, members.at, members.n, now);
	vec_free(&members);
}

static bool should_run(const struct agent *agent)
{
	if (!agent->tables.params.id || domain_settings(agent->config)->learn == LEARN_OFF)
		return false;
	vec_for_each(iface, &agent->config->ifaces)
		if (iface->flags & MRH_PORT_CORE)
			return true;
	return false;
}

static void open_sockets(bool announce);

static void socket_retry_due(struct timer *timer, u64 now)
{
	open_sockets(false);
}

static struct timer socket_retry = { .fire = socket_retry_due };

/* Another program may hold a port for a while: RPC clients draw theirs from the same range. */
static void open_sockets(bool announce)
{
	static struct error last;
	struct error err = {};
	bool failed = links_update(announce, &err);

	failed |= service->agent->local_ifindex && inband_open(&err);
	if (failed && strcmp(err.text, last.text) != 0)
		log_error("%s; trying again", err.text);
	last = err;
	if (failed)
		timer_set(&service->agent->timers, &socket_retry, clock_ms() + SOCKET_RETRY_MS);
}

static void run(struct agent *agent, u64 now)
{
	domain->id = agent->tables.params.id;
	domain->sid = agent->tables.params.sid;
	domain->recovering = agent->recovering;
	take_settings(agent->config);
	service->running = agent->bift.hears_hellos = true;
	domain_start(domain, now);
	flows_add_hook(&agent->flows, &advert_hook);
	if (agent->recovering)
		timer_set(&agent->timers, &recovery, now + RECOVERY_POLL_MS);
	demand_start();
}

static void halt(struct agent *agent, bool goodbye)
{
	links_close(goodbye);
	domain_stop(domain, goodbye);
	service->running = agent->bift.hears_hellos = false;
	timer_stop(&agent->timers, &socket_retry);
	flows_del_hook(&agent->flows, &advert_hook);
	timer_stop(&agent->timers, &recovery);
	demand_stop();
	probe_stop();
}

/* The agent goes on without the protocol, or with another identity. */
static void leave(struct agent *agent)
{
	domain_set_learning(domain, false, clock_ms());
	halt(agent, true);
	inband_close();
	demand_review();
}

/* Starts or ends the protocols as the configuration says. Returns whether they run. */
static bool reconcile(struct agent *agent)
{
	const struct mrh_params *params = &agent->tables.params;

	if (service->running && (!should_run(agent) || params->id != domain->id ||
				 !addr_equal(&params->sid, &domain->sid)))
		leave(agent);
	if (!service->running && should_run(agent))
		run(agent, clock_ms());
	return service->running;
}

static void domain_ports_changed(struct agent *agent)
{
	domain->traits = (sid_only_review() ? DOMAIN_F_SID_ONLY : 0) |
			 (agent->dp.lacks & MRH_FEATURE_FLOW_MTU ? 0 : DOMAIN_F_PIECES);
	if (!reconcile(agent))
		return;
	if (reconfigured)
		take_settings(agent->config);
	open_sockets(reconfigured);
	demand_review();
}

static void domain_tables_changed(struct agent *agent)
{
	u16 core_mtu = agent->link_mtu;
	u64 now = clock_ms();

	paths_tables_changed(now);
	if (!service->running)
		return;
	demand_tables_changed();
	take_members(agent, now);
	if (reconfigured || core_mtu != domain->profile.core_mtu)
		domain_announce(domain, now);
	domain->profile.core_mtu = core_mtu;
	reconfigured = false;
}

static int domain_accepts(struct agent *agent, const struct config *next, struct error *err)
{
	return domain_load_keys(next, &next_keys, err);
}

static void domain_reload(struct agent *agent)
{
	keys = next_keys;
	reconfigured = true;
}

static int domain_service_start(struct agent *agent, struct error *err)
{
	if (domain_load_keys(agent->config, &keys, err))
		return -1;
	service->agent = agent;
	domain->ops = &ops;
	domain->timers = &agent->timers;
	domain->flows = &agent->flows;
	domain->counters = &service->counters;
	agent->bift.identify = links_identify;
	if (paths_start(err))
		return -1;
	inband_start();
	return 0;
}

static void domain_service_stop(struct agent *agent, bool goodbye)
{
	if (service->running)
		halt(agent, goodbye);
	inband_stop();
	paths_stop();
	advert_free(&domain->advert);
	sodium_memzero(&keys, sizeof(keys));
	sodium_memzero(&next_keys, sizeof(next_keys));
}

static void domain_event(struct agent *agent, const struct dp_event *event)
{
	if (event->type == MRH_EVENT_NO_FLOW)
		demand_event(event);
}

static bool domain_relearned(struct agent *agent)
{
	return !domain->learning ||
	       domain_settled(domain, true, min(domain->hold * 1000, RECOVERY_SILENCE_MS),
			      clock_ms());
}

static void domain_add_counters(struct agent *agent, json_t *counters)
{
#define ADD_COUNTER(name) \
	json_object_set_new(counters, #name, json_integer(service->counters.name));
	DOMAIN_COUNTERS(ADD_COUNTER)
}

static bool domain_awaits_nodes(struct agent *agent)
{
	const u32 silence_ms = 1000; /* for a node that has a route to show itself */

	return domain_service.running &&
	       !domain_settled(&domain_service.domain, false, silence_ms, clock_ms());
}

static const struct service domain_hooks = {
	.start = domain_service_start,
	.accepts = domain_accepts,
	.reload = domain_reload,
	.ports_changed = domain_ports_changed,
	.tables_changed = domain_tables_changed,
	.event = domain_event,
	.relearned = domain_relearned,
	.awaits_nodes = domain_awaits_nodes,
	.counters = domain_add_counters,
	.stop = domain_service_stop,
};
REGISTER(service, domain_hooks);
