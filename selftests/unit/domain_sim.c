// SPDX-License-Identifier: GPL-2.0
#include <assert.h>
#include <sodium.h>

#include "domain_sim.h"
#include "lib/reserved.h"

struct sim sim;

static int accept_flow(struct dataplane *dp, const struct dp_flow *flow)
{
	return 0;
}

static void forget_flow(struct dataplane *dp, const struct mrh_flow_key *key)
{
}

static const struct dataplane_ops no_engine = { .set_flow = accept_flow, .del_flow = forget_flow };
static struct dataplane no_dataplane = { .ops = &no_engine };

u32 sim_random(u32 bound)
{
	sim.random = sim.random * 6364136223846793005u + 1442695040888963407u;
	return (sim.random >> 33) % bound;
}

struct addr sim_addr(const char *text)
{
	struct addr addr;

	if (!addr_parse(text, &addr))
		abort();
	return addr;
}

static struct addr numbered(const char *base, u32 number)
{
	struct addr addr = sim_addr(base);

	addr.words[3] |= htonl(number);
	return addr;
}

struct addr sim_sid(u16 id)
{
	return numbered("2001:db8::", id);
}

struct addr sim_link_local(u16 id)
{
	return numbered("fe80::", id);
}

struct peer *sim_peer(u16 id, u16 peer)
{
	return domain_peer(&sim.nodes[id].domain, peer);
}

struct mrh_flow_key sim_key(u32 source, u32 group)
{
	return (struct mrh_flow_key){
		.source = source ? numbered(group % 2 ? "2001:db8:5::" : "10.0.0.0", source) :
				   addr_any,
		.group = numbered(group % 2 ? "ff05::" : "239.0.0.0", group),
	};
}

void sim_want(u16 id, u32 port, u32 source, u32 group, enum want_mode mode)
{
	struct mrh_flow_key key = sim_key(source, group);

	flows_want(&sim.nodes[id].flows, &key.source, &key.group,
		   (struct want){ port, TARGET_PORT, OWNER_MEMBERSHIP, mode });
}

bool sim_goes_to(u16 id, u32 source, u32 group, enum target_kind kind, u32 target)
{
	const struct flows *flows = &sim.nodes[id].flows;
	struct mrh_flow_key key = sim_key(source, group);
	const struct flow *flow = flows_find(flows, &key.source, &key.group) ?:
					  flows_find(flows, &addr_any, &key.group);
	struct wants wants = {};
	bool found = false;

	if (flow)
		flow_effective_wants(flow, &wants);
	vec_for_each(want, &wants)
		found |= want->kind == kind && want->id == target;
	vec_free(&wants);
	return found;
}

static struct sim_claim *claim_find(u16 id, u16 peer, const struct mrh_flow_key *key)
{
	vec_for_each(claim, &sim.nodes[id].claims)
		if (claim->node == peer && !memcmp(&claim->key, key, sizeof(*key)))
			return claim;
	return NULL;
}

u32 sim_claim_of(u16 id, u16 peer, u32 source, u32 group)
{
	struct mrh_flow_key key = sim_key(source, group);
	const struct sim_claim *claim = claim_find(id, peer, &key);

	return claim ? claim->rank : DOMAIN_NO_CLAIM;
}

static void transmit(struct sim_packet *packet, const void *data)
{
	assert(packet->len <= sizeof(packet->data));
	memcpy(packet->data, data, packet->len);
	if (sim.recording)
		*vec_push(&sim.recorded) = *packet;
	if (sim.cut[packet->from][packet->to] || sim_random(100) < sim.loss)
		return;
	do {
		packet->when = sim.now + 1 + sim_random(sim.jitter + 1);
		if (addr_is_reserved(&packet->destination) &&
		    reserved_number(&packet->destination) > AUDIENCE_NODE)
			packet->when += sim.detour;
		*vec_push(&sim.flying) = xmemdup(packet, sizeof(*packet));
	} while (sim_random(100) < sim.duplicates);
}

static void on_send(struct domain *domain, u32 audience, const void *data, size_t len)
{
	struct sim_packet packet = { 0, domain->id, 0, domain->sid, reserved_group(audience), len };
	struct nodeset nodes = {};

	if (audience > AUDIENCE_NODE)
		*vec_push(&nodes) = audience - AUDIENCE_NODE;
	else
		domain_audience(domain, audience, &nodes);
	sim.nodes[domain->id].messages += nodes.n > 0;
	sim.nodes[domain->id].bytes += nodes.n ? len : 0;
	vec_for_each(id, &nodes) {
		packet.to = *id;
		transmit(&packet, data);
	}
	vec_free(&nodes);
}

static void on_hello(struct hello_link *link, const void *data, size_t len)
{
	u16 id = container_of(link, struct sim_node, link) - sim.nodes;
	struct sim_packet packet = { 0, id, 0, link->addresses.at[0], hello_group(), len };

	for (packet.to = 1; packet.to <= sim.n; packet.to++)
		if (packet.to != id)
			transmit(&packet, data);
}

static void on_link_changed(struct hello_link *link)
{
}

static void on_audience_changed(struct domain *domain, u32 audience)
{
}

static void on_peer_changed(struct domain *domain, struct peer *peer, u64 now)
{
	hello_peer_changed(&sim.nodes[domain->id].link, peer, now);
}

static void on_claim(struct domain *domain, u16 node, const struct mrh_flow_key *key, u32 rank)
{
	struct sim_claim *claim = claim_find(domain->id, node, key);

	assert((claim ? claim->rank : DOMAIN_NO_CLAIM) != rank);
	*(claim ?: vec_push(&sim.nodes[domain->id].claims)) =
		(struct sim_claim){ node, *key, rank };
}

static void on_probe(struct domain *domain, struct peer *peer, const struct domain_message *m,
		     u8 hop_limit)
{
	sim.nodes[domain->id].pings++;
}

static const struct domain_ops ops = {
	on_send, on_audience_changed, on_peer_changed, on_claim, on_probe,
};

static void on_wants_changed(struct flow_hook *hook, const struct addr *group)
{
	domain_wants_changed(&container_of(hook, struct sim_node, hook)->domain, group, sim.now);
}

void sim_set_reachable(u16 id, u16 peer, bool reachable)
{
	struct domain_member members[SIM_MAX_NODES];

	for (u32 i = 1; i <= sim.n; i++)
		members[i - 1] = (struct domain_member){ i, sim_sid(i), i != peer || reachable };
	domain_set_members(&sim.nodes[id].domain, members, sim.n, sim.now);
}

void sim_start(u16 id)
{
	struct link_addresses addresses = { 2,
					    { sim_link_local(id), numbered("2001:db8:1::", id) } };
	struct sim_node *node = &sim.nodes[id];

	*node = (struct sim_node){ .alive = true, .hook.changed = on_wants_changed };
	node->flows = (struct flows){ &no_dataplane, { .id = id, .bsl = MRH_MIN_BSL } };
	node->domain = (struct domain){
		.ops = &ops,
		.timers = &sim.timers,
		.flows = &node->flows,
		.counters = &node->counters,
		.id = id,
		.sid = sim_sid(id),
		.keys = sim.keys,
		.hold = DOMAIN_DEFAULT_HOLD,
		.limit = DOMAIN_DEFAULT_LIMIT,
		.profile.bsl = MRH_MIN_BSL,
	};
	node->link = (struct hello_link){ &node->domain, on_hello, on_link_changed };
	flows_add_hook(&node->flows, &node->hook);
	domain_start(&node->domain, sim.now);
	domain_set_learning(&node->domain, true, sim.now);
	sim_set_reachable(id, 0, true);
	hello_start(&node->link, 1500, &addresses, sim.now);
}

void sim_stop(u16 id, bool goodbye)
{
	struct sim_node *node = &sim.nodes[id];

	if (!node->alive)
		return;
	node->alive = false;
	hello_stop(&node->link, goodbye);
	domain_stop(&node->domain, goodbye);
	advert_free(&node->domain.advert);
	flows_free(&node->flows);
	vec_free(&node->claims);
}

void sim_deliver(const struct sim_packet *packet)
{
	struct envelope envelope = { packet->source, packet->destination, packet->data, packet->len,
				     HELLO_HOP_LIMIT };
	struct sim_node *node = &sim.nodes[packet->to];

	if (!node->alive)
		return;
	if (addr_is_link_group(&packet->destination))
		hello_receive(&node->link, &envelope, sim.now);
	else
		domain_receive(&node->domain, &envelope, sim.now);
}

/* Delivers what is due, in the order sent. Returns when the next one is. */
static u64 deliver_due(void)
{
	u64 next = TIMER_NEVER;
	u32 kept = 0;

	for (u32 i = 0; i < sim.flying.n; i++) {
		struct sim_packet *packet = sim.flying.at[i];

		if (packet->when > sim.now) {
			next = min(next, packet->when);
			sim.flying.at[kept++] = packet;
			continue;
		}
		sim_deliver(packet);
		free(packet);
	}
	sim.flying.n = kept;
	return next;
}

void sim_run(u64 ms)
{
	u64 end = sim.now + ms;

	for (;;) {
		u64 next;

		timers_run(&sim.timers, sim.now);
		next = deliver_due();
		for (u32 id = 1; id <= sim.n; id++)
			flows_commit(&sim.nodes[id].flows);
		next = min(next, timers_next(&sim.timers));
		if (next > end)
			break;
		sim.now = max(sim.now, next);
	}
	sim.now = end;
}

void sim_begin(u32 n, u64 seed, const char *secret)
{
	if (sodium_init() < 0)
		abort();
	sim = (struct sim){ .now = 1000000, .n = n, .random = seed };
	if (secret)
		key_derive(&sim.keys.at[sim.keys.n++], secret, strlen(secret));
	for (u32 id = 1; id <= n; id++)
		sim_start(id);
}

int sim_end(void **state)
{
	for (u32 id = 1; id <= sim.n; id++)
		sim_stop(id, false);
	assert(timers_next(&sim.timers) == TIMER_NEVER);
	vec_for_each(packet, &sim.flying)
		free(*packet);
	vec_free(&sim.flying);
	vec_free(&sim.recorded);
	timers_free(&sim.timers);
	return 0;
}
