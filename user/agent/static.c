// SPDX-License-Identifier: GPL-2.0
/* Tells the flow table what the `flow` and `join` lines want. */
#include "agent/private.h"

static int static_want(struct agent *agent, const struct mrh_flow_key *key, enum target_kind kind,
		       u32 id, enum want_mode mode)
{
	int error = flows_want(&agent->flows, &key->source, &key->group,
			       (struct want){ id, kind, OWNER_STATIC, mode });

	agent->private->static_refused |= !!error;
	return error;
}

static int static_sync_flow(struct agent *agent, const struct mrh_flow_key *key)
{
	static const struct config_flow none;
	const struct config_flow *line = config_flow(agent->config, key) ?: &none;
	const struct flow *flow = flows_find(&agent->flows, &key->source, &key->group);

	for (u32 i = flow ? flow->wants.n : 0; i--;) {
		struct want want = flow->wants.at[i];

		if (want.owner == OWNER_STATIC && want.kind == TARGET_NODE &&
		    !nodeset_has(&line->nodes, want.id))
			static_want(agent, key, TARGET_NODE, want.id, WANT_NONE);
	}
	vec_for_each(id, &line->nodes)
		if (static_want(agent, key, TARGET_NODE, *id, WANT_INCLUDE))
			return -1;
	if (!flows_set_tree(&agent->flows, key, line->tree))
		return 0;
	agent->private->static_refused = true;
	return -1;
}

void static_sync_flows(struct agent *agent, const struct config *old)
{
	const struct config_flow *flow;

	for (flow = old ? old->flows : NULL; flow; flow = flow->hh.next)
		if (!config_flow(agent->config, &flow->key))
			static_sync_flow(agent, &flow->key);
	for (flow = agent->config->flows; flow; flow = flow->hh.next)
		static_sync_flow(agent, &flow->key);
}

static int join_cmp(const void *a, const void *b)
{
	return memcmp(a, b, sizeof(struct static_join));
}

static u32 port_by_name(const struct agent *agent, const char *name)
{
	vec_for_each(port, &agent->ports)
		if (!strcmp((*port)->dp.name, name))
			return (*port)->dp.ifindex;
	return 0;
}

void static_sync_joins(struct agent *agent)
{
	struct agent_private *priv = agent->private;
	__typeof__(priv->joins) joins = {};

	vec_for_each(line, &agent->config->joins) {
		u32 ifindex = port_by_name(agent, line->iface);

		if (ifindex && !static_want(agent, &line->key, TARGET_PORT, ifindex, WANT_INCLUDE))
			*vec_push(&joins) = (struct static_join){ line->key, ifindex };
	}
	vec_sort(&joins, join_cmp);
	vec_for_each(old, &priv->joins)
		if (!vec_search(&joins, old, join_cmp))
			static_want(agent, &old->key, TARGET_PORT, old->ifindex, WANT_NONE);
	vec_free(&priv->joins);
	priv->joins = joins;
	priv->joins_dirty = false;
}

/* Lines that found the flow table full get their turn once it has room. */
void static_tick(struct agent *agent)
{
	if (!agent->private->static_refused || !flows_have_room(&agent->flows))
		return;
	agent->private->static_refused = false;
	static_sync_flows(agent, NULL);
	static_sync_joins(agent);
}

static int flow_edit(struct agent *agent, bool add, int argc, char **argv, struct error *err)
{
	char *words = words_join(argc, argv);
	struct mrh_flow_key key;
	int error = edits_apply(agent, add, words, &key, err);

	if (!error && static_sync_flow(agent, &key)) {
		edits_apply(agent, false, words, &key, err);
		error = error_set(err, "the flow table is full, at %d entries; remove some first",
				  MRH_MAX_FLOWS);
	}
	free(words);
	return error;
}

static int run_flow_add(struct agent *agent, int argc, char **argv, struct reply *reply,
			struct error *err)
{
	return flow_edit(agent, true, argc, argv, err);
}

static int run_flow_del(struct agent *agent, int argc, char **argv, struct reply *reply,
			struct error *err)
{
	return flow_edit(agent, false, argc, argv, err);
}
COMMAND(run_flow_add, "flow add", "GROUP [from SOURCE] to NODES|tree TREE", true);
COMMAND(run_flow_del, "flow del", "GROUP [from SOURCE] [to NODES|tree TREE]", true);
