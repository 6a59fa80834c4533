// SPDX-License-Identifier: GPL-2.0
#include "dataplane/framing.h"
#include "routes/bift.h"

struct bift_route {
	struct addr sid;
	u32 n;
	struct route_hop hops[ROUTE_MAX_HOPS]; /* by running core links, in order */
	bool used;
	UT_hash_handle hh;
};

/* A hop that the tables have already. */
struct known_hop {
	struct hop_key {
		struct addr sid;
		struct route_hop way;
	} key;
	u32 index;
	UT_hash_handle hh;
};

struct builder {
	struct bift *bift;
	const struct config *config;
	struct dp_tables *tables;
	struct known_hop *known;
	VEC(const struct dp_port *) cores;
};

static void route_forget(struct bift *bift, struct bift_route *route)
{
	HASH_DEL(bift->routes, route);
	free(route);
}

bool bift_invalidate(struct bift *bift, const struct prefix *prefix)
{
	u32 before = HASH_COUNT(bift->routes);
	struct bift_route *route, *next;

	if (prefix && addr_is_v4(&prefix->addr))
		return false;
	if (prefix && prefix->len == 128) {
		HASH_FIND(hh, bift->routes, &prefix->addr, sizeof(prefix->addr), route);
		if (route)
			route_forget(bift, route);
	} else {
		HASH_ITER(hh, bift->routes, route, next)
			if (!prefix || prefix_contains(prefix, &route->sid))
				route_forget(bift, route);
	}
	return HASH_COUNT(bift->routes) != before;
}

void bift_free(struct bift *bift)
{
	bift_invalidate(bift, NULL);
}

static const struct dp_port *core_port(const struct builder *b, u32 ifindex)
{
	vec_for_each(port, &b->cores)
		if ((*port)->ifindex == ifindex)
			return *port;
	return NULL;
}

static int way_cmp(const void *a, const void *b)
{
	const struct route_hop *x = a, *y = b;

	return cmp_int(x->ifindex, y->ifindex) ?: addr_cmp(&x->gateway, &y->gateway);
}

/* Takes the hops of @answer by core links; with an @ifindex, by that one only. */
static void route_take(struct builder *b, struct bift_route *route, const struct route *answer,
		       u32 ifindex)
{
	for (u32 i = 0; i < answer->n && route->n < ROUTE_MAX_HOPS; i++) {
		struct route_hop hop = answer->hops[i];

		if (!core_port(b, hop.ifindex) || (ifindex && hop.ifindex != ifindex))
			continue;
		if (addr_is_any(&hop.gateway))
			hop.gateway = route->sid;
		route->hops[route->n++] = hop;
	}
}

/*
 * By default the kernel keeps to a route whose link has lost its carrier. Asked link by link, it
 * tells which routes remain.
 */
static void route_fall_back(struct builder *b, struct bift_route *route)
{
	u32 best = UINT32_MAX, len = 0;

	vec_for_each(port, &b->cores) {
		struct route answer;

		if (!kernel_route(b->bift->kernel, &route->sid, (*port)->ifindex, &answer))
			continue;
		/* The longer prefix wins, then the lower metric. */
		if (route->n && (answer.len < len || (answer.len == len && answer.metric > best)))
			continue;
		if (answer.len > len || answer.metric < best)
			route->n = 0;
		len = answer.len;
		best = answer.metric;
		route_take(b, route, &answer, (*port)->ifindex);
	}
}

static const struct bift_route *route_to(struct builder *b, const struct addr *sid)
{
	struct bift_route *route;
	struct route answer;

	HASH_FIND(hh, b->bift->routes, sid, sizeof(*sid), route);
	if (!route) {
		route = xzalloc(sizeof(*route));
		route->sid = *sid;
		HASH_ADD(hh, b->bift->routes, sid, sizeof(*sid), route);
		if (kernel_route(b->bift->kernel, sid, 0, &answer))
			route_take(b, route, &answer, 0);
		if (!route->n && answer.link_down)
			route_fall_back(b, route);
		qsort(route->hops, route->n, sizeof(route->hops[0]), way_cmp);
	}
	route->used = true;
	return route;
}

static enum neighbor_state way_state(struct builder *b, const struct route_hop *way, u8 mac[6])
{
	if (!core_port(b, way->ifindex)->ethernet)
		return NEIGHBOR_RESOLVED;
	return kernel_neighbor(b->bift->kernel, way->ifindex, &way->gateway, mac);
}

static u32 hop_index(struct builder *b, const struct addr *sid, const struct route_hop *way)
{
	struct hop_key key = { *sid, *way };
	struct known_hop *known;
	struct dp_hop *hop;

	HASH_FIND(hh, b->known, &key, sizeof(key), known);
	if (known)
		return known->index;
	known = xzalloc(sizeof(*known));
	known->key = key;
	known->index = b->tables->hops.n;
	HASH_ADD(hh, b->known, key, sizeof(key), known);
	hop = vec_push(&b->tables->hops);
	hop->framing = &framing_native;
	hop->sid = *sid;
	hop->gateway = way->gateway;
	hop->ifindex = way->ifindex;
	hop->resolved = way_state(b, way, hop->mac) == NEIGHBOR_RESOLVED;
	return known->index;
}

/* Whom a copy for @sid is addressed to: the next hop if that is a node, or else @sid itself. */
static const struct addr *next_node(struct builder *b, const struct addr *sid,
				    const struct route_hop *way)
{
	u16 id = b->bift->identify ? b->bift->identify(way->ifindex, &way->gateway) : 0;
	const struct node *node = nodes_find(b->bift->nodes, id);

	b->bift->unidentified |= !id;
	return node && id != b->tables->params.id ? &node->sid : sid;
}

/* Puts the hops towards @sid at the start of @hops, and returns whether there are any. */
static bool choose_hops(struct builder *b, const struct addr *sid, bool by_next_node,
			u32 hops[MRH_MAX_WAYS])
{
	const struct bift_route *route = route_to(b, sid);
	bool failed[ROUTE_MAX_HOPS] = {}, all_failed = true;
	u32 n = 0;
	u8 mac[6];

	for (u32 i = 0; i < route->n; i++) {
		failed[i] = way_state(b, &route->hops[i], mac) == NEIGHBOR_FAILED;
		all_failed &= failed[i];
	}
	for (u32 i = 0; i < route->n && n < MRH_MAX_WAYS; i++) {
		const struct route_hop *way = &route->hops[i];

		if (!failed[i] || all_failed)
			hops[n++] = hop_index(b, by_next_node ? next_node(b, sid, way) : sid, way);
	}
	return n;
}

static void build_nodes(struct builder *b)
{
	const struct nodes *nodes = b->bift->nodes;
	const struct addr **vias = xzalloc(nodes->n * sizeof(*vias));

	vec_for_each(via, &b->config->vias) {
		vec_for_each(id, &via->nodes) {
			const struct node *node = nodes_find(nodes, *id);

			if (node)
				vias[node - nodes->at] = &via->sid;
		}
	}
	vec_for_each(node, nodes) {
		const struct addr *via = vias[node - nodes->at];
		struct dp_node *entry = vec_push(&b->tables->nodes);

		entry->id = node->id;
		entry->sid = node->sid;
		for (u32 way = 0; way < MRH_MAX_WAYS; way++)
			entry->via[way] = entry->direct[way] = DP_NO_HOP;
		if (node->id == b->tables->params.id)
			continue;
		if (!via || !choose_hops(b, via, false, entry->via))
			choose_hops(b, &node->sid, true, entry->via);
		choose_hops(b, &node->sid, false, entry->direct);
	}
	free(vias);
}

static u32 count_hops(const u32 hops[MRH_MAX_WAYS])
{
	u32 n = 0;

	while (n < MRH_MAX_WAYS && hops[n] != DP_NO_HOP)
		n++;
	return n;
}

/* The least multiple of @ways that @hops share evenly, if there is room for it. */
static u32 ways_for(u32 ways, const u32 hops[MRH_MAX_WAYS])
{
	u32 n = count_hops(hops), multiple = ways;

	while (n && multiple % n)
		multiple += ways;
	return min(multiple, MRH_MAX_WAYS);
}

/*
 * Each hop gets a run of ways, as mrh_way() gives each way a run of hashes (RFC 2992). So a flow
 * keeps its hop when another node's routes change the number of ways.
 */
static void spread_hops(u32 hops[MRH_MAX_WAYS], u32 ways)
{
	u32 n = count_hops(hops);

	for (u32 way = ways; way--;)
		hops[way] = hops[way * n / ways];
}

/* RFC 8279 6.7.2: one table per way, so that a packet's copies agree on where each bit goes. */
static void build_ways(struct dp_tables *tables)
{
	tables->ways = 1;
	vec_for_each(node, &tables->nodes)
		tables->ways = ways_for(ways_for(tables->ways, node->via), node->direct);
	vec_for_each(node, &tables->nodes) {
		spread_hops(node->via, tables->ways);
		spread_hops(node->direct, tables->ways);
	}
}

static u32 hop_hash(const struct dp_hop *hop)
{
	struct hop_key key = { hop->sid, { hop->ifindex, hop->gateway } };
	u32 hash;

	HASH_VALUE(&key, sizeof(key), hash);
	return hash ?: 1;
}

/* Searches from where the hash says, so that a restarted agent gives most hops the same meter. */
static u16 meter_find(const struct bift *bift, const bool *taken, u32 hash, u32 holder, bool any)
{
	for (u32 i = 0; i < MRH_MAX_METERS - 1; i++) {
		u16 meter = 1 + (hash % (MRH_MAX_METERS - 1) + i) % (MRH_MAX_METERS - 1);

		if (!taken[meter] && (any || bift->meters[meter] == holder))
			return meter;
	}
	return 0;
}

/* Gives each of @hops that has none the meter that it had before or, with @fresh, another. */
static void assign_meters(struct bift *bift, struct dp_tables *tables, const u32 *hops, bool *taken,
			  bool fresh)
{
	for (u32 way = 0; way < tables->ways && hops[way] != DP_NO_HOP && !taken[0]; way++) {
		struct dp_hop *hop = &tables->hops.at[hops[way]];
		u32 hash = hop_hash(hop);

		if (hop->meter)
			continue;
		hop->meter = meter_find(bift, taken, hash, fresh ? 0 : hash, false);
		if (!hop->meter && fresh)
			hop->meter = meter_find(bift, taken, hash, 0, true);
		if (!hop->meter && !fresh)
			continue;
		/* Once meter 0, which is for the rest, has been given out, all are. */
		taken[hop->meter] = true;
		bift->meters[hop->meter] = hash;
	}
}

/* The neighbors come first: in a large domain, most hops are only there for steering. */
static void build_meters(struct bift *bift, struct dp_tables *tables)
{
	bool taken[MRH_MAX_METERS] = {};

	for (int pass = 0; pass < 4; pass++)
		vec_for_each(node, &tables->nodes)
			assign_meters(bift, tables, pass < 2 ? node->via : node->direct, taken,
				      pass % 2);
}

void bift_build(struct bift *bift, const struct config *config, struct dp_tables *tables)
{
	struct builder b = { bift, config, tables };
	struct known_hop *known, *next_known;
	struct bift_route *route, *next;

	tables->hops.n = tables->nodes.n = 0;
	bift->unidentified = false;
	vec_for_each(port, &tables->ports)
		if ((*port)->flags & MRH_PORT_CORE)
			*vec_push(&b.cores) = *port;
	build_nodes(&b);
	vec_free(&b.cores);
	build_ways(tables);
	build_meters(bift, tables);
	HASH_ITER(hh, b.known, known, next_known) {
		HASH_DEL(b.known, known);
		free(known);
	}
	HASH_ITER(hh, bift->routes, route, next) {
		if (route->used)
			route->used = false;
		else
			route_forget(bift, route);
	}
	kernel_sweep_neighbors(bift->kernel);
}

static int node_cmp(const void *id, const void *node)
{
	return cmp_int(*(const u16 *)id, ((const struct dp_node *)node)->id);
}

const struct dp_node *tables_node(const struct dp_tables *tables, u16 id)
{
	return vec_search(&tables->nodes, &id, node_cmp);
}

bool tables_reach(const struct dp_tables *tables, u16 id)
{
	const struct dp_node *node = tables_node(tables, id);

	for (u32 way = 0; node && way < tables->ways; way++)
		if (node->via[way] != DP_NO_HOP)
			return true;
	return false;
}
