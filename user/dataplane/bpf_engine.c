// SPDX-License-Identifier: GPL-2.0
/* The data-plane interface for XDP and tc: opening and closing, events and counters. */
#include <event2/event.h>

#include "bpf/state.h"
#include "dataplane/bpf_engine.h"
#include "dataplane/bpf_flows.h"
#include "dataplane/bpf_pieces.h"
#include "dataplane/bpf_tables.h"
#include "dataplane/hooks.h"

#define TICK_US 500000

struct bpf_engine {
	struct loader loader;
	struct veth veth;
	struct bpf_ports ports;
	struct table_store tables;
	struct flow_store *flows;
	struct event *tick;
	struct pieces pieces;
};

static struct bpf_engine *engine_of(const struct dataplane *dp)
{
	return dp->state;
}

/* From here on, the programs stand down if an agent of version 0.1.0 writes the tables. */
static void tables_claim(struct bpf_engine *engine)
{
	if (own_instance(&engine->loader)->current)
		own_instance(&engine->loader)->root->hooked = true;
}

static void on_tick(evutil_socket_t fd, short what, void *data)
{
	struct bpf_engine *engine = data;

	flow_store_sweep(engine->flows);
	ports_watch(&engine->ports);
	tables_claim(engine);
}

static bool engine_serves(enum engine engine)
{
	return engine != ENGINE_KMOD;
}

static int engine_open(struct dataplane *dp, struct error *err)
{
	struct bpf_engine *engine = xzalloc(sizeof(*engine));
	struct filters filters = {};

	engine->veth = (struct veth){ .rtnl = dp->rtnl, .inject_socket = -1 };
	/* Pins would vanish with the mount of /sys, but mrh0 is always there to hold the maps. */
	if (veth_find(&engine->veth) &&
	    filters_list(dp->rtnl, engine->veth.peer, false, &filters)) {
		free(engine);
		return error_set(err, PEER_NAME ": cannot list its filters: %s", dp->rtnl->reason);
	}
	if (loader_open(&engine->loader, dp, filters.home, err)) {
		free(engine);
		return -1;
	}
	dp->state = engine;
	bpf_ports_open(&engine->ports, &engine->loader, &engine->veth);
	engine->flows = flow_store_open(&engine->loader);
	pieces_open(&engine->pieces, &engine->loader);
	engine->tick = event_new(dp->base, -1, EV_PERSIST, on_tick, engine);
	event_add(engine->tick, &(struct timeval){ .tv_usec = TICK_US });
	return 0;
}

static void engine_close(struct dataplane *dp, bool keep)
{
	struct bpf_engine *engine = dp->state;

	event_free(engine->tick);
	pieces_close(&engine->pieces);
	bpf_ports_close(&engine->ports, keep);
	veth_close(&engine->veth, keep);
	tables_claim(engine);
	table_store_free(&engine->tables);
	flow_store_close(engine->flows);
	loader_close(&engine->loader, keep);
	free(engine);
	dp->state = NULL;
}

/* Adds up @n counters, from the @first on, over all instances and CPUs. */
static int sum_counters(const struct bpf_engine *engine, size_t first, size_t n, u64 *sums)
{
	struct cpu *cpus = xzalloc(engine->loader.cpus * sizeof(*cpus));
	int result = 0;

	memset(sums, 0, n * sizeof(*sums));
	vec_for_each(instance, &engine->loader.instances) {
		result = result ?:
				  bpf_map_lookup_elem((*instance)->maps[MAP_CPU], &(u32){ 0 }, cpus);
		for (int cpu = 0; cpu < engine->loader.cpus; cpu++)
			for (size_t i = 0; i < n; i++)
				sums[i] += ((const u64 *)&cpus[cpu].counters)[first + i];
	}
	free(cpus);
	return result;
}

static int engine_counters(struct dataplane *dp, u64 values[MRH_COUNTER_COUNT])
{
	const struct bpf_engine *engine = dp->state;
	int result = sum_counters(engine, 0, MRH_COUNTER_COUNT, values);

	values[MRH_DROP_REASSEMBLY] += engine->pieces.expired;
	return result;
}

static int engine_copies(struct dataplane *dp, u64 meters[MRH_MAX_METERS])
{
	return sum_counters(dp->state, MAX_COUNTERS, MRH_MAX_METERS, meters);
}

struct visit {
	dp_flow_visitor *visitor;
	void *data;
};

static void visit_flow(const void *key, void *data)
{
	const struct visit *visit = data;

	visit->visitor(key, visit->data);
}

static void engine_each_flow(struct dataplane *dp, dp_flow_visitor *visitor, void *data)
{
	map_each(own_map(&engine_of(dp)->loader, MAP_FLOWS), visit_flow,
		 &(struct visit){ visitor, data });
}

static int engine_make_local(struct dataplane *dp, u32 mtu, struct error *err)
{
	return veth_make(&engine_of(dp)->veth, &engine_of(dp)->loader, mtu, err);
}

/* Attaching, detaching and setting the tables may each come across a program attached by hand. */
static int engine_attach(struct dataplane *dp, struct dp_port *port, struct error *err)
{
	int result = port_attach(&engine_of(dp)->ports, port, err);

	flow_store_share(engine_of(dp)->flows);
	return result;
}

static void engine_detach(struct dataplane *dp, struct dp_port *port)
{
	port_detach(&engine_of(dp)->ports, port);
	flow_store_share(engine_of(dp)->flows);
}

static int engine_set_tables(struct dataplane *dp, const struct dp_tables *tables,
			     struct error *err)
{
	int result = tables_set(&engine_of(dp)->tables, &engine_of(dp)->ports, tables, err);

	flow_store_share(engine_of(dp)->flows);
	return result;
}

static int engine_set_flow(struct dataplane *dp, const struct dp_flow *flow)
{
	return flow_set(engine_of(dp)->flows, flow);
}

static void engine_del_flow(struct dataplane *dp, const struct mrh_flow_key *key)
{
	flow_del(engine_of(dp)->flows, key);
}

static int engine_flow_stats(struct dataplane *dp, const struct mrh_flow_key *key,
			     struct dp_flow_stats *stats)
{
	return flow_read_stats(engine_of(dp)->flows, key, stats);
}

static bool engine_flow_has_output(struct dataplane *dp, const struct mrh_flow_key *key,
				   u32 ifindex)
{
	return flow_has_output(engine_of(dp)->flows, key, ifindex);
}

static int engine_inject(struct dataplane *dp, u32 input, const void *packet, size_t len)
{
	return veth_inject(&engine_of(dp)->veth, input, packet, len);
}

static const struct dataplane_ops bpf_ops = {
	.serves = engine_serves,
	.open = engine_open,
	.close = engine_close,
	.make_local = engine_make_local,
	.attach = engine_attach,
	.detach = engine_detach,
	.set_tables = engine_set_tables,
	.set_flow = engine_set_flow,
	.del_flow = engine_del_flow,
	.each_flow = engine_each_flow,
	.counters = engine_counters,
	.copies = engine_copies,
	.flow_stats = engine_flow_stats,
	.flow_has_output = engine_flow_has_output,
	.inject = engine_inject,
};
REGISTER(dataplane_ops, bpf_ops);

const struct bpf_ports *bpf_ports_of(const struct dataplane *dp)
{
	return dp->ops == &bpf_ops ? &engine_of(dp)->ports : NULL;
}
