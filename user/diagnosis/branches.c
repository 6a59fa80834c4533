// SPDX-License-Identifier: GPL-2.0
/*
 * The agent's side of `mrh show tree`: where a datagram goes that enters here. A steering tree is
 * known whole. Of a bitstring's way, a node knows only which neighbor takes which receivers.
 */
#include <strings.h>

#include "agent/control.h"

#define MAX_TREES 64
#define TREE_USAGE "GROUP [from SOURCE]"

struct share {
	u32 hop;
	u16 id;
};

static int share_cmp(const void *a, const void *b)
{
	const struct share *x = a, *y = b;

	return cmp_int(x->hop, y->hop) ?: cmp_int(x->id, y->id);
}

static json_t *branch_new(const struct agent *agent, u16 id, const struct dp_hop *hop)
{
	const struct node *node = nodes_find(&agent->nodes, id);
	json_t *branch = json_object();

	if (id)
		json_object_set_new(branch, "node", json_integer(id));
	if (node || hop)
		json_object_set_new(branch, "sid", json_addr(node ? &node->sid : &hop->sid));
	if (hop)
		json_object_set_new(branch, "interface", json_iface(agent, hop->ifindex));
	return branch;
}

/* The branch of the @n receivers at @shares, which have one neighbor. */
static json_t *neighbor_branch(const struct agent *agent, const struct share *shares, u32 n)
{
	const struct dp_hop *hop = &agent->tables.hops.at[shares->hop];
	const struct node *node = nodes_find_sid(&agent->nodes, &hop->sid);
	u16 id = node ? node->id : 0; /* a `via` line may name any SID */
	json_t *branch = branch_new(agent, id, hop), *beyond = json_array();

	for (u32 i = 0; i < n; i++) {
		if (shares[i].id != id)
			json_array_append_new(beyond, json_integer(shares[i].id));
	}
	json_object_set_new(branch, "receives", json_boolean(json_array_size(beyond) < n));
	json_object_set_new(branch, "beyond", beyond);
	return branch;
}

static void bitstring_branches(const struct agent *agent, const struct nodeset *nodes, u32 way,
			       json_t *branches, json_t *unreachable)
{
	VEC(struct share) shares = {};

	vec_for_each(id, nodes) {
		const struct dp_node *node = tables_node(&agent->tables, *id);

		if (node && node->via[way] != DP_NO_HOP)
			*vec_push(&shares) = (struct share){ node->via[way], *id };
		else if (*id != agent->tables.params.id)
			json_array_append_new(unreachable, json_integer(*id));
	}
	vec_sort(&shares, share_cmp);
	for (u32 first = 0, end = 0; first < shares.n; first = end) {
		while (end < shares.n && shares.at[end].hop == shares.at[first].hop)
			end++;
		json_array_append_new(branches,
				      neighbor_branch(agent, &shares.at[first], end - first));
	}
	vec_free(&shares);
}

static void steering_branches(const struct agent *agent, const struct tree *tree, u32 way,
			      json_t *branches, json_t *unreachable)
{
	json_t *lists[TREE_MAX_DEPTH + 2] = { branches };

	for (const struct tree_vertex *v = tree->at; v < tree->at + tree->n; v++) {
		const struct dp_node *node = tables_node(&agent->tables, v->id);
		const struct dp_hop *hop = NULL;
		json_t *branch;

		if (!v->depth && node && node->direct[way] != DP_NO_HOP)
			hop = &agent->tables.hops.at[node->direct[way]];
		else if (!v->depth)
			json_array_append_new(unreachable, json_integer(v->id));
		branch = branch_new(agent, v->id, hop);
		json_array_append_new(lists[v->depth], branch);
		if (v + 1 < tree->at + tree->n && v[1].depth > v->depth) {
			lists[v[1].depth] = json_array();
			json_object_set_new(branch, "branches", lists[v[1].depth]);
		} else {
			json_object_set_new(branch, "receives", json_true());
		}
	}
}

/* The tree of the datagrams with @key, which match @flow; false if they go nowhere. */
static bool tree_list(struct agent *agent, struct reply *reply, const struct flow *flow,
		      const struct mrh_flow_key *key)
{
	u32 way = mrh_way(htons(mrh_flow_hash(key)), agent->tables.params.id, agent->tables.ways);
	json_t *outputs, *branches, *unreachable;
	struct flow_draft draft;
	bool exists = flows_draft(&agent->flows, flow, &draft);

	if (exists) {
		outputs = json_array();
		branches = json_array();
		unreachable = json_array();
		vec_for_each(ifindex, &draft.outputs)
			json_array_append_new(outputs, json_iface(agent, *ifindex));
		if (draft.tree)
			steering_branches(agent, draft.tree, way, branches, unreachable);
		else
			bitstring_branches(agent, &draft.nodes, way, branches, unreachable);
		reply_item(reply,
			   json_pack("{so so ss so so so}", "source", json_addr(&key->source),
				     "group", json_addr(&key->group), "subtype",
				     draft.tree ? "steering" : "bitstring", "outputs", outputs,
				     "branches", branches, "unreachable", unreachable));
	}
	flow_draft_free(&draft);
	return exists;
}

static int key_parse(int argc, char **argv, struct mrh_flow_key *key, struct error *err)
{
	if (argc != 1 && (argc != 3 || strcasecmp(argv[1], "from") != 0))
		return error_set(err, "usage: mrh show tree " TREE_USAGE " [--dot]");
	if (!addr_parse(argv[0], &key->group))
		return error_set(err, "\"%.60s\" is no group address", argv[0]);
	if (argc == 3 && (!addr_parse(argv[2], &key->source) ||
			  addr_family(&key->source) != addr_family(&key->group)))
		return error_set(err, "\"%.60s\" is no source address of the group's family",
				 argv[2]);
	return 0;
}

static int tree_show(struct agent *agent, int argc, char **argv, struct reply *reply,
		     struct error *err)
{
	const struct flow *group, *flow;
	struct mrh_flow_key key = {};
	u32 trees;

	if (key_parse(argc, argv, &key, err))
		return -1;
	group = flows_find(&agent->flows, &addr_any, &key.group);
	if (!group)
		return error_set(
			err,
			"%s has no receiver that this node knows of; ask at a sender's node "
			"while it sends, or see `mrh show groups` at a receiver's",
			addr_str(&key.group));
	reply_set(reply, "node", json_integer(agent->tables.params.id));
	reply_list(reply, "trees");
	flow = flows_find(&agent->flows, &key.source, &key.group);
	trees = flow && tree_list(agent, reply, flow, &key);
	if (argc == 3) {
		if (!trees)
			tree_list(agent, reply, group, &key);
		return 0;
	}
	for (flow = group->sources; flow && trees < MAX_TREES; flow = flow->next)
		trees += tree_list(agent, reply, flow, &flow->key);
	if (flow)
		reply_set(reply, "more_sources", json_true());
	return 0;
}
COMMAND(tree_show, "show tree", TREE_USAGE);
