// SPDX-License-Identifier: GPL-2.0
/* The data-plane interface for XDP and tc: opening and closing, events and counters. */
#include <bpf/libbpf.h>
#include <event2/event.h>

#include "bpf/state.h"
#include "dataplane/bpf_engine.h"
#include "dataplane/dispatcher.h"
#include "dataplane/hooks.h"

#define TICK_US 500000
#define EVENTS_PER_TURN 256
#define PIECE_LIFETIME_MS 2000
#define LOOPBACK_IFINDEX 1

static int on_record(void *data, void *bytes, size_t len)
{
	const struct event_record *record = bytes;
	struct bpf_engine *engine = data;
	struct dp_event event = {
		.type = record->type,
		.input = record->input,
		.value = record->value,
		.key = record->key,
		.packet = (const u8 *)(record + 1),
		.len = record->len,
	};

	engine->dp->on_event(engine->dp, &event);
	return --engine->events_left ? 0 : -EAGAIN;
}

static void on_readable(evutil_socket_t fd, short what, void *data)
{
	struct instance *instance = data;

	instance->engine->events_left = EVENTS_PER_TURN;
	ring_buffer__consume(instance->events);
}

int events_open(struct instance *instance)
{
	int fd = instance->maps[MAP_EVENTS];

	instance->events = ring_buffer__new(fd, on_record, instance->engine, NULL);
	if (!instance->events)
		return -errno;
	instance->readable = event_new(instance->engine->dp->base, fd, EV_READ | EV_PERSIST,
				       on_readable, instance);
	return instance->readable && !event_add(instance->readable, NULL) ? 0 : -ENOMEM;
}

static void expire_piece(const void *key, void *data)
{
	struct instance *instance = data;
	int fd = instance->maps[MAP_PIECES];
	struct piece piece;

	if (!bpf_map_lookup_elem(fd, key, &piece) &&
	    piece.arrived / 1000000 + PIECE_LIFETIME_MS < clock_ms() &&
	    !bpf_map_delete_elem(fd, key))
		instance->engine->pieces_expired++;
}

/* From here on, the programs stand down if an agent of version 0.1.0 writes the tables. */
static void tables_claim(struct bpf_engine *engine)
{
	if (own_instance(engine)->current)
		own_instance(engine)->root->hooked = true;
}

static void on_tick(evutil_socket_t fd, short what, void *data)
{
	struct bpf_engine *engine = data;

	flow_store_sweep(engine->flows);
	vec_for_each(instance, &engine->instances)
		map_each((*instance)->maps[MAP_PIECES], expire_piece, *instance);
	if (xmit_probe_needs_polling(engine->probe))
		ports_recheck(engine);
	ports_watch(engine);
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
	struct tcx_programs programs;
	const struct root *root;

	engine->dp = dp;
	engine->has_tcx = !tcx_list(LOOPBACK_IFINDEX, false, &programs);
	engine->inject_socket = -1;
	engine->cpus = max(libbpf_num_possible_cpus(), 1);
	/* Pins would vanish with the mount of /sys, but mrh0 is always there to hold the maps. */
	if (veth_find(engine) && filters_list(dp->rtnl, engine->peer, false, &filters)) {
		free(engine);
		return error_set(err, PEER_NAME ": cannot list its filters: %s", dp->rtnl->reason);
	}
	if (instance_open_own(engine, filters.home, err)) {
		free(engine);
		return -1;
	}
	dp->state = engine;
	root = own_instance(engine)->root;
	engine->inherited =
		xmemdup(root->banks[root->active % BANKS].ports, sizeof(root->banks->ports));
	for (u32 slot = 0; slot < PORT_SLOTS; slot++)
		engine->slot_keys[slot] = engine->inherited[slot].key;
	ports_hold_inherited(engine);
	stacks_read(&engine->stacks);
	engine->flows = flow_store_open(engine);
	engine->probe = xmit_probe_open(engine);
	engine->tick = event_new(dp->base, -1, EV_PERSIST, on_tick, engine);
	event_add(engine->tick, &(struct timeval){ .tv_usec = TICK_US });
	return 0;
}

static void engine_close(struct dataplane *dp, bool keep)
{
	struct bpf_engine *engine = dp->state;

	if (!keep) {
		ports_drop_inherited(engine);
		while (engine->ports.n)
			port_detach(dp, engine->ports.at[0].dp);
		veth_remove(engine);
	}
	tables_claim(engine);
	dispatcher_close(engine->dispatcher);
	programs_forget_earlier(engine);
	vec_free(&engine->stacks.links);
	if (engine->inject_socket >= 0)
		evutil_closesocket(engine->inject_socket);
	event_free(engine->tick);
	xmit_probe_close(engine->probe);
	flow_store_close(engine->flows);
	vec_for_each(instance, &engine->instances)
		instance_close(*instance, keep);
	vec_free(&engine->instances);
	vec_free(&engine->ports);
	vec_free(&engine->addresses);
	free(engine->inherited);
	free(engine->bank);
	free(engine);
	dp->state = NULL;
}

/* Adds up @n counters, from the @first on, over all instances and CPUs. */
static int sum_counters(const struct bpf_engine *engine, size_t first, size_t n, u64 *sums)
{
	struct cpu *cpus = xzalloc(engine->cpus * sizeof(*cpus));
	int result = 0;

	memset(sums, 0, n * sizeof(*sums));
	vec_for_each(instance, &engine->instances) {
		result = result ?:
				  bpf_map_lookup_elem((*instance)->maps[MAP_CPU], &(u32){ 0 }, cpus);
		for (int cpu = 0; cpu < engine->cpus; cpu++)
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

	values[MRH_DROP_REASSEMBLY] += engine->pieces_expired;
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
	map_each(own_map(dp->state, MAP_FLOWS), visit_flow, &(struct visit){ visitor, data });
}

static const struct dataplane_ops bpf_ops = {
	.serves = engine_serves,
	.open = engine_open,
	.close = engine_close,
	.make_local = veth_make,
	.attach = port_attach,
	.detach = port_detach,
	.set_tables = tables_set,
	.set_flow = flow_set,
	.del_flow = flow_del,
	.each_flow = engine_each_flow,
	.counters = engine_counters,
	.copies = engine_copies,
	.flow_stats = flow_read_stats,
	.flow_has_output = flow_has_output,
	.inject = veth_inject,
};
REGISTER(dataplane_ops, bpf_ops);

struct bpf_engine *bpf_engine_of(const struct dataplane *dp)
{
	return dp->ops == &bpf_ops ? dp->state : NULL;
}
