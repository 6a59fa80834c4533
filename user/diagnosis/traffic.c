// SPDX-License-Identifier: GPL-2.0
#include "agent/control.h"
#include "diagnosis/traffic.h"
#include "lib/reserved.h"

/* Ways to one SID by one interface differ only in their gateway, and make one row. */
static void neighbor_add(json_t *rows, json_t *sid, json_t *iface, u64 copies)
{
	char key[128];

	snprintf(key, sizeof(key), "%s %s", json_string_value(sid), json_string_value(iface));
	copies += json_integer_value(json_object_get(json_object_get(rows, key), "copies"));
	json_object_set_new(rows, key,
			    json_pack("{so so sI}", "sid", sid, "interface", iface, "copies",
				      (json_int_t)copies));
}

json_t *traffic_neighbors(struct agent *agent)
{
	json_t *rows = json_object(), *neighbors = json_array(), *row;
	u64 meters[MRH_MAX_METERS] = {};
	const char *key;

	agent->dp.ops->copies(&agent->dp, meters);
	vec_for_each(hop, &agent->tables.hops) {
		if (hop->meter)
			neighbor_add(rows, json_addr(&hop->sid), json_iface(agent, hop->ifindex),
				     meters[hop->meter]);
	}
	if (meters[0])
		neighbor_add(rows, json_string("other"), json_string(""), meters[0]);
	json_object_foreach(rows, key, row)
		json_array_append(neighbors, row);
	json_decref(rows);
	return neighbors;
}

json_t *traffic_flows(struct agent *agent, u32 first)
{
	const struct flow *flow = agent->flows.table;
	json_t *flows = json_array();

	for (; flow && first; first--)
		flow = flow->hh.next;
	for (u32 i = 0; flow && i < TRAFFIC_MAX_FLOWS; flow = flow->hh.next, i++) {
		struct dp_flow_stats stats;

		if (addr_is_reserved(&flow->key.group) ||
		    agent->dp.ops->flow_stats(&agent->dp, &flow->key, &stats) || !stats.packets)
			continue;
		json_array_append_new(flows, json_pack("{so so sI sI}", "source",
						       json_addr(&flow->key.source), "group",
						       json_addr(&flow->key.group), "packets",
						       (json_int_t)stats.packets, "bytes",
						       (json_int_t)stats.bytes));
	}
	return flows;
}

static int traffic_show(struct agent *agent, int argc, char **argv, struct reply *reply,
			struct error *err)
{
	unsigned long first = 0;
	char *end = "";

	if (argc)
		first = strtoul(argv[0], &end, 10);
	if (argc > 1 || *end || first > MRH_MAX_FLOWS)
		return error_set(err, "usage: mrh show traffic [FIRST-FLOW]");
	if (!first)
		reply_set(reply, "neighbors", traffic_neighbors(agent));
	reply_set(reply, "flows", traffic_flows(agent, first));
	if (first + TRAFFIC_MAX_FLOWS < HASH_COUNT(agent->flows.table))
		reply_set(reply, "next", json_integer(first + TRAFFIC_MAX_FLOWS));
	return 0;
}
COMMAND(traffic_show, "show traffic", "[FIRST-FLOW]");
