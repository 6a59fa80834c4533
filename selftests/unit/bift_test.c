// SPDX-License-Identifier: GPL-2.0
/*
 * The BIFT, over a kernel that this file plays. Node n has the SID 2001:db8::n, this is node 1, and
 * router r is fe80::r on interface r. Interface 9 is a tunnel, and 10 an edge.
 */
#include "agent/identity.h"
#include "routes/bift.h"
#include "seeded.h"

#define MAX_NODES 1100
#define TUNNEL 9
#define EDGE 10

static struct world {
	u16 routes[MAX_NODES + 1];  /* a bit per router */
	u16 backups[MAX_NODES + 1]; /* the same, with the router's number as the metric */
	u16 down, failed;
	u16 identities[EDGE + 1];
	u32 lookups;
} world;

static struct dp_port ports[EDGE + 1];
static struct dp_tables tables;
static struct config *config;
static struct bift bift;

static u16 number_of(const struct addr *addr)
{
	return ntohl(addr->words[3]);
}

bool kernel_route(struct kernel *kernel, const struct addr *to, u32 ifindex, struct route *route)
{
	u16 routers =
		ifindex ? world.backups[number_of(to)] & 1 << ifindex : world.routes[number_of(to)];

	world.lookups++;
	*route = (struct route){ .link_down = routers & world.down, .metric = ifindex };
	for (u32 r = EDGE; r; r--)
		if (routers & ~world.down & 1 << r)
			route->hops[route->n++] = (struct route_hop){
				r, { .words = { htonl(0xfe800000), 0, 0, htonl(r) } }
			};
	return route->n;
}

enum neighbor_state kernel_neighbor(struct kernel *kernel, u32 ifindex, const struct addr *addr,
				    u8 mac[6])
{
	assert_int_not_equal(ifindex, TUNNEL);
	mac[5] = number_of(addr);
	return world.failed & 1 << ifindex ? NEIGHBOR_FAILED : NEIGHBOR_RESOLVED;
}

void kernel_sweep_neighbors(struct kernel *kernel)
{
}

static u16 identify(u32 ifindex, const struct addr *gateway)
{
	return world.identities[ifindex];
}

static struct nodes table;

static void start(u32 nodes, const char *lines)
{
	struct error err;
	char *text = NULL;
	size_t len;
	FILE *out = xmemstream(&text, &len);

	for (u32 id = 1; id <= nodes; id++)
		fprintf(out, "node %u 2001:db8::%x\n", id, id);
	fputs(lines, out);
	fclose(out);
	config = config_parse("f", text, len, &err);
	free(text);
	for (u32 i = 1; i <= EDGE; i++) {
		ports[i] = (struct dp_port){ "", i, i == EDGE ? MRH_PORT_EDGE : MRH_PORT_CORE,
					     .ethernet = i != TUNNEL };
		*vec_push(&tables.ports) = &ports[i];
	}
	tables.params.id = 1;
	identity_list_nodes(config, &table);
	bift = (struct bift){ .nodes = &table, .identify = identify };
	world = (struct world){};
}

static int stop(void **state)
{
	bift_free(&bift);
	nodes_free(&table);
	config_free(config);
	vec_free(&tables.ports);
	vec_free(&tables.hops);
	vec_free(&tables.nodes);
	return 0;
}

static void rebuild(void)
{
	bift_invalidate(&bift, NULL);
	bift_build(&bift, config, &tables);
}

static const struct dp_hop *hop_of(u16 id, u32 way)
{
	u32 hop = tables_node(&tables, id)->via[way];

	return hop == DP_NO_HOP ? NULL : &tables.hops.at[hop];
}

static void assert_hop(u16 id, u16 addressee, u32 router)
{
	assert_non_null(hop_of(id, 0));
	assert_int_equal(number_of(&hop_of(id, 0)->sid), addressee);
	assert_int_equal(hop_of(id, 0)->ifindex, router);
}

static void a_copy_goes_to_the_next_node_or_else_to_its_own(void **state)
{
	start(7, "");
	world.routes[2] = world.routes[3] = 1 << 1;
	world.routes[4] = world.routes[5] = 1 << TUNNEL;
	world.routes[6] = 1 << EDGE;
	world.identities[1] = 2;
	rebuild();
	assert_hop(3, 2, 1);
	assert_ptr_equal(hop_of(2, 0), hop_of(3, 0));
	assert_int_equal(hop_of(2, 0)->mac[5], 1);
	assert_int_equal(number_of(&tables.hops.at[tables_node(&tables, 3)->direct[0]].sid), 3);
	assert_hop(4, 4, TUNNEL);
	assert_hop(5, 5, TUNNEL);
	assert_true(hop_of(5, 0)->resolved);
	assert_true(!hop_of(1, 0) && !hop_of(6, 0) && !hop_of(7, 0));
}

static void via_is_obeyed_while_it_has_a_route(void **state)
{
	start(5, "via 2 to 3\nvia 2001:db8::63 to 4\n");
	world.routes[2] = world.routes[99] = 1 << 1;
	world.routes[3] = 1 << 2;
	world.identities[1] = 5;
	rebuild();
	assert_hop(3, 2, 1);
	assert_hop(4, 99, 1);
	world.down = 1 << 1;
	rebuild();
	assert_hop(3, 3, 2);
	assert_null(hop_of(4, 0));
}

static void a_dead_hop_gives_way_to_the_best_that_remains(void **state)
{
	start(3, "");
	world.routes[2] = 1 << 1;
	world.backups[2] = 1 << 1 | 1 << 3 | 1 << 4;
	world.routes[3] = 1 << 5 | 1 << 6;
	world.down = 1 << 1;
	world.failed = 1 << 5;
	rebuild();
	assert_int_equal(tables.ways, 1);
	assert_hop(2, 2, 3);
	assert_hop(3, 3, 6);
	world.failed |= 1 << 6;
	rebuild();
	assert_false(hop_of(3, 0)->resolved);
}

static void only_covered_routes_are_asked_for_again(void **state)
{
	static const struct {
		const char *prefix;
		u32 lookups;
	} cases[] = { { "2001:db8::3", 1 },
		      { "2001:db8::4/126", 4 },
		      { "::/0", 9 },
		      { "2001:db9::/32", 0 },
		      { "0.0.0.0/0", 0 } };
	struct prefix prefix;

	start(10, "");
	rebuild();
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		world.lookups = 0;
		assert_true(prefix_parse(cases[i].prefix, &prefix));
		assert_int_equal(bift_invalidate(&bift, &prefix), !!cases[i].lookups);
		bift_build(&bift, config, &tables);
		assert_int_equal(world.lookups, cases[i].lookups);
	}
}

static void check_ways(u16 id)
{
	u32 uses[EDGE + 1] = {}, routers = __builtin_popcount(world.routes[id]);

	for (u32 way = 0; way < tables.ways; way++) {
		assert_int_equal(!hop_of(id, way), !routers);
		uses[routers ? hop_of(id, way)->ifindex : 0]++;
	}
	assert_true(!routers || tables.ways == MRH_MAX_WAYS || tables.ways % routers == 0);
	for (u32 r = 1; r <= EDGE; r++) {
		if (routers && world.routes[id] & 1 << r)
			assert_in_range(uses[r], tables.ways / routers,
					(tables.ways - 1) / routers + 1);
		else
			assert_int_equal(uses[r], 0);
	}
}

static void equal_routes_share_the_ways_and_keep_their_flows_and_meters(void **state)
{
	u16 meters[5][EDGE] = {}, paths[64] = {};

	start(4, "");
	world.routes[2] = 1 << 1 | 1 << 2;
	for (int round = 0; round < 500; round++) {
		world.routes[3] = below(256) >> below(8) << 1;
		world.routes[4] = below(8) << 1;
		rebuild();
		for (u16 id = 2; id <= 4; id++)
			check_ways(id);
		vec_for_each(hop, &tables.hops) {
			u16 *meter = &meters[number_of(&hop->sid)][hop->ifindex];

			*meter = *meter ?: hop->meter;
			assert_true(hop->meter && hop->meter == *meter);
		}
		for (u32 entropy = 0; entropy < ARRAY_SIZE(paths); entropy++) {
			u32 path = hop_of(2, mrh_way(htons(entropy), 1, tables.ways))->ifindex;

			paths[entropy] = paths[entropy] ?: path;
			assert_int_equal(path, paths[entropy]);
		}
	}
}

static void meters_run_out_and_are_used_again(void **state)
{
	start(MAX_NODES, "");
	for (u32 router = 1; router <= 2; router++) {
		u32 users[MRH_MAX_METERS] = {};

		for (u32 id = 2; id <= MAX_NODES; id++)
			world.routes[id] = 1 << router;
		rebuild();
		vec_for_each(hop, &tables.hops)
			users[hop->meter]++;
		for (u32 meter = 1; meter < MRH_MAX_METERS; meter++)
			assert_int_equal(users[meter], 1);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(a_copy_goes_to_the_next_node_or_else_to_its_own, stop),
		cmocka_unit_test_teardown(via_is_obeyed_while_it_has_a_route, stop),
		cmocka_unit_test_teardown(a_dead_hop_gives_way_to_the_best_that_remains, stop),
		cmocka_unit_test_teardown(only_covered_routes_are_asked_for_again, stop),
		cmocka_unit_test_teardown(
			equal_routes_share_the_ways_and_keep_their_flows_and_meters, stop),
		cmocka_unit_test_teardown(meters_run_out_and_are_used_again, stop),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
