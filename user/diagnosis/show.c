// SPDX-License-Identifier: GPL-2.0
/* mrh show status, bift, flows, counters and config. */
#include <unistd.h>

#include "agent/control.h"
#include "diagnosis/copies.h"
#include "lib/reserved.h"

static const char *port_state(const struct port *port)
{
	if (!port->running)
		return "down";
	return port->dp.flags & MRH_PORT_STANDBY ? "standby" : "up";
}

static enum engine sender_of(const struct dp_port *port)
{
	if (port->engine == ENGINE_KMOD)
		return ENGINE_KMOD;
	return port->xdp_sends ? ENGINE_XDP : ENGINE_TC;
}

static json_t *describe_iface(struct agent *agent, const char *name, u32 flags)
{
	const struct link *link = kernel_link_by_name(&agent->kernel, name);
	const struct port *port = link ? agent_port(agent, link->ifindex) : NULL;
	const struct failed_port *failed =
		link ? ports_find_failed(&agent->ports, link->ifindex) : NULL;
	const struct port_kind *kind = port_kind_of(flags);
	const char *state = port ? port_state(port) : "absent", *note = port ? port->dp.note : "";

	if (failed) {
		state = "failed";
		note = failed->why.text;
	}
	return json_pack("{so ss ss* ss ss? ss? so so}", "name", json_text(name), "role",
			 kind->role, "also", kind->also, "state", state, "engine",
			 port ? engine_names[port->dp.engine] : NULL, "sends",
			 port ? engine_names[sender_of(&port->dp)] : NULL, "mtu",
			 link ? json_integer(link->mtu) : json_null(), "note", json_text(note));
}

static json_t *json_unreachable(const struct dp_tables *tables)
{
	json_t *ids = json_array();

	vec_for_each(node, &tables->nodes)
		if (node->id != tables->params.id && node->via[0] == DP_NO_HOP)
			json_array_append_new(ids, json_integer(node->id));
	return ids;
}

static int run_status(struct agent *agent, int argc, char **argv, struct reply *reply,
		      struct error *err)
{
	const struct dp_tables *tables = &agent->tables;
	const char *problem = agent_problem(agent);
	int tc_share = copies_tc_percent(agent);

	reply_set(reply, "node", json_integer(tables->params.id));
	reply_set(reply, "sid", json_addr(&tables->params.sid));
	reply_set(reply, "forwarding", json_boolean(!problem));
	if (problem)
		reply_set(reply, "problem", json_text(problem));
	reply_set(reply, "recovering", json_boolean(agent->recovering));
	reply_set(reply, "engine", json_string(engine_names[agent->config->engine]));
	if (tc_share >= 0)
		reply_set(reply, "tc_percent", json_integer(tc_share));
	reply_set(reply, "bsl", json_integer(tables->params.bsl));
	reply_set(reply, "nodes", json_integer(tables->nodes.n));
	reply_set(reply, "unreachable", json_unreachable(tables));
	reply_set(reply, "version", json_string(MRH_VERSION));
	reply_set(reply, "pid", json_integer(getpid()));
	reply_list(reply, "interfaces");
	vec_for_each(iface, &agent->config->ifaces)
		reply_item(reply, describe_iface(agent, iface->name, iface->flags));
	reply_item(reply, describe_iface(agent, LOCAL_NAME, MRH_PORT_LOCAL));
	return 0;
}
COMMAND(run_status, "show status");

static json_t *json_mac(const struct agent *agent, const struct dp_hop *hop)
{
	const struct port *port = agent_port(agent, hop->ifindex);
	const u8 *m = hop->mac;

	if (!hop->resolved)
		return json_string("unresolved");
	if (!port || !port->dp.ethernet)
		return json_null();
	return json_sprintf("%02x:%02x:%02x:%02x:%02x:%02x", m[0], m[1], m[2], m[3], m[4], m[5]);
}

static json_t *describe_hop(struct agent *agent, const struct dp_hop *hop,
			    const struct nodeset *nodes, const u64 *meters)
{
	const struct node *node = nodes_find_sid(&agent->nodes, &hop->sid);

	return json_pack("{so so so so so so so}", "neighbor",
			 node ? json_integer(node->id) : json_null(), "sid", json_addr(&hop->sid),
			 "interface", json_iface(agent, hop->ifindex), "gateway",
			 json_addr(&hop->gateway), "mac", json_mac(agent, hop), "copies",
			 hop->meter ? json_integer(meters[hop->meter]) : json_null(), "nodes",
			 json_nodeset(nodes));
}

/* One row per neighbor, with the nodes whose bits it takes: RFC 8279's F-BM, in all sets. */
static int run_bift(struct agent *agent, int argc, char **argv, struct reply *reply,
		    struct error *err)
{
	const struct dp_tables *tables = &agent->tables;
	struct nodeset *masks = xzalloc(tables->hops.n * sizeof(*masks));
	u64 meters[MRH_MAX_METERS] = {};

	agent->dp.ops->copies(&agent->dp, meters);
	vec_for_each(node, &tables->nodes)
		for (u32 way = 0; way < tables->ways && node->via[way] != DP_NO_HOP; way++)
			*vec_push(&masks[node->via[way]]) = node->id;
	reply_set(reply, "node", json_integer(tables->params.id));
	reply_set(reply, "ways", json_integer(tables->ways));
	reply_set(reply, "unreachable", json_unreachable(tables));
	reply_list(reply, "bift");
	for (u32 i = 0; i < tables->hops.n; i++) {
		const struct dp_hop *hop = &tables->hops.at[i];

		nodeset_sort(&masks[i]);
		/* One that takes no bits is there for steering, and of interest once that uses it.
		 */
		if (masks[i].n || (hop->meter && meters[hop->meter]))
			reply_item(reply, describe_hop(agent, hop, &masks[i], meters));
		vec_free(&masks[i]);
	}
	free(masks);
	return 0;
}
COMMAND(run_bift, "show bift");

static json_t *json_owners(const struct flow *flow)
{
	static const char *const names[] = { "static", "membership", "domain", "pim" };
	u32 owners = flow->tree ? 1 << OWNER_STATIC : 0;
	json_t *list = json_array();

	vec_for_each(want, &flow->wants)
		owners |= 1 << want->owner;
	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (owners & 1 << i)
			json_array_append_new(list, json_string(names[i]));
	return list;
}

static const char *flow_state(const struct flow *flow)
{
	if (flow->group->frozen)
		return "inherited";
	return flow->refused ? "refused" : "active";
}

static json_t *describe_flow(struct agent *agent, const struct flow_draft *draft)
{
	char *tree = draft->tree ? tree_format(draft->tree) : NULL;
	const struct flow *flow = draft->flow;
	json_t *outputs = json_array(), *item;
	struct dp_flow_stats stats = {};

	if (flow->installed)
		agent->dp.ops->flow_stats(&agent->dp, &flow->key, &stats);
	vec_for_each(output, &draft->outputs)
		json_array_append_new(outputs, json_iface(agent, *output));
	item = json_pack("{so so so so so ss? so ss sI sI}", "group", json_addr(&flow->key.group),
			 "source", json_addr(&flow->key.source), "input",
			 json_iface(agent, draft->rule.input), "outputs", outputs, "nodes",
			 json_nodeset(&draft->nodes), "tree", tree, "owners", json_owners(flow),
			 "state", flow_state(flow), "packets", (json_int_t)stats.packets, "bytes",
			 (json_int_t)stats.bytes);
	free(tree);
	return item;
}

static void reply_flow(struct agent *agent, const struct flow *flow, struct reply *reply)
{
	struct flow_draft draft;

	if (flows_draft(&agent->flows, flow, &draft) || flow->installed)
		reply_item(reply, describe_flow(agent, &draft));
	flow_draft_free(&draft);
}

static int flow_cmp(const void *a, const void *b)
{
	const struct flow *x = *(const struct flow *const *)a, *y = *(const struct flow *const *)b;

	return addr_cmp(&x->key.group, &y->key.group) ?: addr_cmp(&x->key.source, &y->key.source);
}

static int run_flows(struct agent *agent, int argc, char **argv, struct reply *reply,
		     struct error *err)
{
	VEC(const struct flow *) flows = {};
	struct prefix only;

	if (argc > 1 || (argc && !prefix_parse(argv[0], &only)))
		return error_set(err, "write `show flows`, with at most one group or prefix");
	/* The nodes' own groups are left out unless they are asked for. */
	for (const struct flow *flow = agent->flows.table; flow; flow = flow->hh.next)
		if (argc ? prefix_contains(&only, &flow->key.group) :
			   !addr_is_reserved(&flow->key.group))
			*vec_push(&flows) = flow;
	vec_sort(&flows, flow_cmp);
	reply_list(reply, "flows");
	vec_for_each(flow, &flows)
		reply_flow(agent, *flow, reply);
	vec_free(&flows);
	return 0;
}
COMMAND(run_flows, "show flows", "[GROUP|PREFIX]");

static int run_counters(struct agent *agent, int argc, char **argv, struct reply *reply,
			struct error *err)
{
	json_t *counters = agent_counters(agent), *value;
	const char *name;

	json_object_foreach(counters, name, value)
		reply_set(reply, name, json_incref(value));
	json_decref(counters);
	return 0;
}
COMMAND(run_counters, "show counters");

static int run_config(struct agent *agent, int argc, char **argv, struct reply *reply,
		      struct error *err)
{
	char *text = NULL, *rest;
	size_t len;
	FILE *out = xmemstream(&text, &len);

	config_print(agent->config, out);
	fclose(out);
	reply_list(reply, "config");
	for (rest = text; rest && *rest;)
		reply_item(reply, json_text(strsep(&rest, "\n")));
	free(text);
	return 0;
}
COMMAND(run_config, "show config");
