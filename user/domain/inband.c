// SPDX-License-Identifier: GPL-2.0
/*
 * Nodes talk as any application does: by UDP to a group on mrh0. Each audience is a reserved group,
 * whose flow entry names the nodes and accepts nothing from an edge.
 */
#include "domain/service.h"
#include "lib/reserved.h"

#define INBAND_BUFFER (4 << 20)
#define INBAND_HOOK_ORDER 100 /* after all that might let an edge in */

static struct domain_service *const service = &domain_service;
static struct nodeset ping_audience;
/* How many nodes the entries for AUDIENCE_ALL and AUDIENCE_LEARNERS hold. */
static u32 n_all, n_learners;

static void on_receive(struct domain_socket *from, const struct envelope *envelope)
{
	domain_receive(&service->domain, envelope, clock_ms());
}

static struct domain_socket sock = {
	.port = DOMAIN_PORT,
	.hop_limit = MRH_OUTER_HOP_LIMIT,
	.buffer = INBAND_BUFFER,
	.counters = &domain_service.counters,
	.receive = on_receive,
};

static void audience_nodes(u32 audience, struct nodeset *nodes)
{
	if (audience == AUDIENCE_ALL || audience == AUDIENCE_LEARNERS)
		domain_audience(&service->domain, audience, nodes);
	else if (audience == AUDIENCE_PING)
		vec_for_each(id, &ping_audience)
			*vec_push(nodes) = *id;
	else if (audience > AUDIENCE_NODE && audience <= AUDIENCE_NODE + MRH_MAX_ID)
		*vec_push(nodes) = audience - AUDIENCE_NODE;
}

static void inband_adjust(struct flow_hook *hook, struct flow_draft *draft)
{
	const struct addr *group = &draft->flow->key.group;
	u32 audience = reserved_number(group), local = service->agent->local_ifindex;

	if (!addr_is_reserved(group))
		return;
	draft->rule = (struct mrh_flow_rule){ .input = local, .flags = MRH_FLOW_FROM_CORE };
	draft->tree = NULL;
	draft->outputs.n = draft->nodes.n = 0;
	*vec_push(&draft->outputs) = local;
	audience_nodes(audience, &draft->nodes);
	if (audience == AUDIENCE_ALL)
		n_all = draft->nodes.n;
	else if (audience == AUDIENCE_LEARNERS)
		n_learners = draft->nodes.n;
}

static struct flow_hook hook = { .order = INBAND_HOOK_ORDER, .adjust = inband_adjust };

static int hold_entry(const struct addr *group, enum want_mode mode)
{
	return flows_want(&service->agent->flows, &addr_any, group,
			  (struct want){ 0, TARGET_HOLD, OWNER_DOMAIN, mode });
}

void inband_audience_changed(struct domain *domain, u32 audience)
{
	struct addr group = reserved_group(audience);

	flows_touch(domain->flows, &addr_any, &group);
}

void inband_set_ping_audience(const struct nodeset *nodes)
{
	ping_audience.n = 0;
	vec_for_each(id, nodes)
		*vec_push(&ping_audience) = *id;
	inband_audience_changed(&service->domain, AUDIENCE_PING);
}

/* Puts the entry into the data plane now, as a message is about to need it. */
static bool prepare_entry(struct flows *flows, const struct addr *group)
{
	const struct flow *flow = flows_find(flows, &addr_any, group);

	if (!flow || !flow->wants.n || flow->dirty) {
		if (hold_entry(group, WANT_INCLUDE))
			return false;
		flows_commit(flows);
	}
	return true;
}

static bool audience_is_empty(struct domain *domain, u32 audience)
{
	const struct peer *peer;

	if (audience == AUDIENCE_ALL)
		return !n_all;
	if (audience == AUDIENCE_LEARNERS)
		return !n_learners;
	if (audience == AUDIENCE_PING)
		return !ping_audience.n;
	peer = domain_peer(domain, audience - AUDIENCE_NODE);
	return !peer || !peer->reachable;
}

void inband_send(struct domain *domain, u32 audience, const void *data, size_t len)
{
	struct envelope envelope = { domain->sid, reserved_group(audience), data, len };

	if (!prepare_entry(domain->flows, &envelope.destination))
		service->counters.domain_drop_transmit++;
	else if (!audience_is_empty(domain, audience) && domain_socket_send(&sock, &envelope))
		service->counters.domain_tx++;
}

/* Touches the entries of the reserved groups, which name mrh0; without @keep, removes them. */
static void review_entries(bool keep)
{
	struct flows *flows = &service->agent->flows;

	for (const struct flow *flow = flows->table; flow; flow = flow->hh.next) {
		if (!addr_is_reserved(&flow->key.group))
			continue;
		flows_touch(flows, &addr_any, &flow->key.group);
		if (!keep)
			hold_entry(&flow->key.group, WANT_NONE);
	}
}

int inband_open(struct error *err)
{
	struct agent *agent = service->agent;
	const struct addr groups[] = {
		reserved_group(AUDIENCE_ALL),
		reserved_group(AUDIENCE_LEARNERS),
		reserved_group(AUDIENCE_PING),
		reserved_group(AUDIENCE_NODE + service->domain.id),
	};
	int error;

	if (sock.readable && sock.ifindex == agent->local_ifindex)
		return 0;
	domain_socket_close(&sock);
	review_entries(true);
	sock.ifindex = agent->local_ifindex;
	error = domain_socket_open(&sock, agent->base, groups, ARRAY_SIZE(groups));
	if (error)
		return error_set(err, "cannot use UDP port %d on %s to talk to the other nodes: %s",
				 DOMAIN_PORT, LOCAL_NAME, strerror(-error));
	return 0;
}

void inband_close(void)
{
	domain_socket_close(&sock);
	review_entries(false);
}

void inband_start(void)
{
	flows_add_hook(&service->agent->flows, &hook);
}

void inband_stop(void)
{
	domain_socket_close(&sock);
	flows_del_hook(&service->agent->flows, &hook);
	vec_free(&ping_audience);
}
