// SPDX-License-Identifier: GPL-2.0
/* The agent's half of mrh ping and mrh trace: one command sends, and another reads the replies. */
#include <sodium.h>
#include <time.h>

#include "domain/pmtu.h"
#include "domain/service.h"

#define MAX_PROBES 16 /* at once; a new one replaces the oldest */

struct probe_reply {
	u16 node;
	u64 delay_us;
	u8 hops;
	VEC(struct way) ways;
};

struct probe {
	u32 id;
	u64 sent_us;
	struct nodeset nodes;
	bool *answered; /* by place in the nodes */
	VEC(struct probe_reply) replies;
};

static struct domain_service *const service = &domain_service;
static struct probe probes[MAX_PROBES];

static u64 clock_us(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return now.tv_sec * 1000000ull + now.tv_nsec / 1000;
}

static struct way way_of(const struct agent *agent, const struct dp_hop *hop)
{
	const struct node *node = nodes_find_sid(&agent->nodes, &hop->sid);
	struct way way = { .node = node ? node->id : 0, .gateway = hop->gateway };
	const struct port *port = agent_port(agent, hop->ifindex);

	way.adjacent = addr_equal(&hop->gateway, &hop->sid) ||
		       (way.node && links_identify(hop->ifindex, &hop->gateway) == way.node);
	strscpy(way.iface, port ? port->dp.name : "", sizeof(way.iface));
	return way;
}

/* Lists the distinct entries of this node's BIFT for @target. */
static void list_ways(struct pong *pong, u16 target)
{
	const struct dp_tables *tables = &service->agent->tables;
	const struct dp_node *node = tables_node(tables, target);

	for (u32 i = 0; node && target != tables->params.id && i < tables->ways; i++) {
		u32 first = 0;

		while (node->via[first] != node->via[i])
			first++;
		if (first == i && node->via[i] != DP_NO_HOP)
			pong->ways[pong->n_ways++] =
				way_of(service->agent, &tables->hops.at[node->via[i]]);
	}
}

static void probe_answered(u16 node, const struct pong *pong, u8 hops)
{
	struct probe *probe = &probes[pong->id % MAX_PROBES];
	const u16 *asked = nodeset_find(&probe->nodes, node);
	struct probe_reply *reply;

	if (probe->id != pong->id || !asked || probe->answered[asked - probe->nodes.at])
		return;
	probe->answered[asked - probe->nodes.at] = true;
	reply = vec_push(&probe->replies);
	reply->node = node;
	reply->delay_us = hops ? clock_us() - probe->sent_us : 0;
	reply->hops = hops;
	for (u32 i = 0; i < pong->n_ways; i++)
		*vec_push(&reply->ways) = pong->ways[i];
}

void probe_receive(struct domain *domain, struct peer *peer, const struct domain_message *m,
		   u8 hop_limit)
{
	struct domain_message answer = { .type = DOMAIN_PONG };

	if (m->type == DOMAIN_PONG && m->pong.id & PMTU_ID_FLAG) {
		paths_answered(peer, m->pong.id);
		return;
	}
	if (m->type == DOMAIN_PONG) {
		/* The ingress takes one from the hop limit, and so does each hop but the last. */
		probe_answered(peer->id, &m->pong, max(MRH_OUTER_HOP_LIMIT - m->pong.hop_limit, 1));
		return;
	}
	answer.pong = (struct pong){ .id = m->ping.id, .hop_limit = hop_limit };
	list_ways(&answer.pong, m->ping.target);
	domain_send(domain, AUDIENCE_NODE + peer->id, &answer);
}

static void probe_free(struct probe *probe)
{
	vec_for_each(reply, &probe->replies)
		vec_free(&reply->ways);
	vec_free(&probe->replies);
	vec_free(&probe->nodes);
	free(probe->answered);
	*probe = (struct probe){};
}

void probe_stop(void)
{
	for (int i = 0; i < MAX_PROBES; i++)
		probe_free(&probes[i]);
}

/* Takes over @nodes. */
static struct probe *probe_send(struct nodeset nodes, u16 target)
{
	static u32 last_id;
	struct domain_message ping = { .type = DOMAIN_PING };
	struct domain *domain = &service->domain;
	struct probe *probe;

	/* A reply to the previous agent must not pass for one to this. */
	last_id = (last_id ?: randombytes_uniform(1 << 30)) + 1;
	probe = &probes[last_id % MAX_PROBES];
	probe_free(probe);
	*probe = (struct probe){ last_id, 0, nodes, xzalloc(nodes.n * sizeof(bool)) };
	if (nodeset_has(&nodes, domain->id)) {
		struct pong own = { .id = probe->id };

		list_ways(&own, target);
		probe_answered(domain->id, &own, 0);
	}
	inband_set_ping_audience(&nodes);
	ping.ping.id = probe->id;
	ping.ping.target = target;
	probe->sent_us = clock_us();
	domain_send(domain, AUDIENCE_PING, &ping);
	return probe;
}

static int parse_nodes(const struct agent *agent, const char *text, struct nodeset *nodes,
		       struct error *err)
{
	if (!strcasecmp(text, "self")) {
		*vec_push(nodes) = agent->tables.params.id;
		return 0;
	}
	if (!strcasecmp(text, "all")) {
		vec_for_each(peer, &service->domain.peers)
			*vec_push(nodes) = (*peer)->id;
		return nodes->n ? 0 : error_set(err, "the domain has no other node");
	}
	if (nodeset_parse(nodes, text, err))
		return -1;
	vec_for_each(id, nodes) {
		if (!nodes_find(&agent->nodes, *id)) {
			error_format(err, "there is no node %u; add a node line for it", *id);
			vec_free(nodes);
			return -1;
		}
	}
	return 0;
}

static int parse_target(const struct agent *agent, const char *text, u16 *target, struct error *err)
{
	const char *end = text;

	*target = node_id_scan(&end);
	if (*end || !nodes_find(&agent->nodes, *target))
		return error_set(err, "there is no node \"%.40s\"; give the id of one node line",
				 text);
	return 0;
}

static int run_send(struct agent *agent, int argc, char **argv, struct reply *reply,
		    struct error *err)
{
	struct nodeset nodes = {}, unroutable = {};
	const struct probe *probe;
	u16 target = 0;

	if (argc < 1 || argc > 2)
		return error_set(err, "write `probe send NODES [TARGET]`");
	if (!service->running)
		return error_set(
			err,
			"this node does not talk to others; that takes node and core lines, and no `learn off`");
	if ((argc == 2 && parse_target(agent, argv[1], &target, err)) ||
	    parse_nodes(agent, argv[0], &nodes, err))
		return -1;
	probe = probe_send(nodes, target);
	vec_for_each(id, &probe->nodes) {
		const struct peer *peer = domain_peer(&service->domain, *id);

		if (peer && !peer->reachable)
			*vec_push(&unroutable) = *id;
	}
	reply_set(reply, "probe", json_integer(probe->id));
	reply_set(reply, "nodes", json_nodeset(&probe->nodes));
	reply_set(reply, "no_route", json_nodeset(&unroutable));
	vec_free(&unroutable);
	return 0;
}

static json_t *json_probe_reply(const struct probe_reply *answer)
{
	json_t *ways = json_array();

	vec_for_each(way, &answer->ways)
		json_array_append_new(ways, json_pack("{si so so sb}", "via", way->node,
						      "interface", json_text(way->iface), "gateway",
						      json_addr(&way->gateway), "adjacent",
						      way->adjacent));
	return json_pack("{si sI si so}", "node", answer->node, "time_us",
			 (json_int_t)answer->delay_us, "hops", answer->hops, "ways", ways);
}

static int run_read(struct agent *agent, int argc, char **argv, struct reply *reply,
		    struct error *err)
{
	unsigned long id = argc == 1 ? strtoul(argv[0], NULL, 10) : 0;
	const struct probe *probe = &probes[id % MAX_PROBES];

	if (!id || probe->id != id)
		return error_set(err, "no such probe; at most %d can be under way", MAX_PROBES);
	reply_list(reply, "replies");
	vec_for_each(answer, &probe->replies)
		reply_item(reply, json_probe_reply(answer));
	return 0;
}
COMMAND(run_send, "probe send", "NODES [TARGET]", true);
COMMAND(run_read, "probe read", "ID");
