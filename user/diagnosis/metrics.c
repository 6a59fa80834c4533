// SPDX-License-Identifier: GPL-2.0
#include "agent/control.h"
#include "diagnosis/metrics.h"
#include "diagnosis/traffic.h"

static void family_begin(struct evbuffer *out, const char *name, const char *type, const char *help)
{
	evbuffer_add_printf(out, "# HELP mrh_%s %s\n# TYPE mrh_%s %s\n", name, help, name, type);
}

/* An interface's name may hold quotes and backslashes; json_text() took out the rest. */
static void label_write(struct evbuffer *out, const char *key, const char *value)
{
	evbuffer_add_printf(out, "%s=\"", key);
	for (; *value; value++)
		evbuffer_add_printf(out, "%s%c", strchr("\"\\", *value) ? "\\" : "", *value);
	evbuffer_add(out, "\"", 1);
}

/* The strings in @labels, which may be NULL, are the labels. */
static void sample_write(struct evbuffer *out, const char *name, json_t *labels, json_int_t value)
{
	bool labeled = false;
	const char *key;
	json_t *label;

	evbuffer_add_printf(out, "mrh_%s", name);
	json_object_foreach(labels, key, label) {
		if (!json_is_string(label))
			continue;
		evbuffer_add(out, labeled ? "," : "{", 1);
		label_write(out, key, json_string_value(label));
		labeled = true;
	}
	evbuffer_add_printf(out, "%s %lld\n", labeled ? "}" : "", value);
}

static void gauge_write(struct evbuffer *out, const char *name, const char *help, json_int_t value)
{
	family_begin(out, name, "gauge", help);
	sample_write(out, name, NULL, value);
}

/* One sample per row, whose member @key is the value. */
static void rows_write(struct evbuffer *out, const char *name, const char *type, const char *help,
		       json_t *rows, const char *key)
{
	json_t *row;
	size_t i;

	family_begin(out, name, type, help);
	json_array_foreach(rows, i, row)
		sample_write(out, name, row, json_integer_value(json_object_get(row, key)));
}

static void node_write(struct agent *agent, struct evbuffer *out)
{
	const struct dp_tables *tables = &agent->tables;
	json_t *info = json_pack("[{ss so so si}]", "version", MRH_VERSION, "node",
				 json_sprintf("%u", tables->params.id), "sid",
				 json_addr(&tables->params.sid), "value", 1);
	u32 unreachable = 0;

	rows_write(out, "info", "gauge", "Which node this is.", info, "value");
	json_decref(info);
	vec_for_each(node, &tables->nodes)
		unreachable += node->id != tables->params.id && node->via[0] == DP_NO_HOP;
	gauge_write(out, "nodes", "Nodes in the domain.", tables->nodes.n);
	gauge_write(out, "nodes_unreachable", "Nodes without a route.", unreachable);
	gauge_write(out, "flows", "Entries in the flow table.", HASH_COUNT(agent->flows.table));
	gauge_write(out, "recovering", "1 while the agent relearns after a restart.",
		    agent->recovering);
}

static void interfaces_write(struct agent *agent, struct evbuffer *out)
{
	json_t *rows = json_array();

	vec_for_each(iface, &agent->config->ifaces) {
		const struct link *link = kernel_link_by_name(&agent->kernel, iface->name);
		const struct port *port = link ? agent_port(agent, link->ifindex) : NULL;

		json_array_append_new(
			rows, json_pack("{so ss ss si}", "interface", json_text(iface->name),
					"role", iface->flags & MRH_PORT_CORE ? "core" : "edge",
					"engine", port ? engine_names[port->dp.engine] : "", "up",
					port && port->running));
	}
	rows_write(out, "interface_up", "gauge", "1 while a configured interface forwards.", rows,
		   "up");
	json_decref(rows);
}

static void counters_write(struct agent *agent, struct evbuffer *out)
{
	json_t *counters = agent_counters(agent), *drops = json_array(), *value;
	const char *key;

	json_object_foreach(counters, key, value) {
		char name[96];

		if (!strncmp(key, "drop_", strlen("drop_"))) {
			json_array_append_new(drops,
					      json_pack("{ss sO}", "reason", key + strlen("drop_"),
							"value", value));
			continue;
		}
		snprintf(name, sizeof(name), "%s_total", key);
		family_begin(out, name, "counter", "As in `mrh show counters`.");
		sample_write(out, name, NULL, json_integer_value(value));
	}
	rows_write(out, "drops_total", "counter", "Packets that the data plane dropped.", drops,
		   "value");
	json_decref(drops);
	json_decref(counters);
}

void metrics_write(struct agent *agent, bool per_flow, struct evbuffer *out)
{
	json_t *rows = traffic_neighbors(agent);

	node_write(agent, out);
	interfaces_write(agent, out);
	counters_write(agent, out);
	rows_write(out, "neighbor_copies_total", "counter", "Copies addressed to a neighbor.", rows,
		   "copies");
	json_decref(rows);
	if (!per_flow)
		return;
	rows = traffic_flows(agent, 0);
	rows_write(out, "flow_packets_total", "counter", "Packets that an entry accepted.", rows,
		   "packets");
	rows_write(out, "flow_bytes_total", "counter", "Bytes that an entry accepted.", rows,
		   "bytes");
	json_decref(rows);
}
