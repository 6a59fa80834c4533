// SPDX-License-Identifier: GPL-2.0
/* A domain with two borders to one PIM network. */
#include "pim_cases.h"

#define ENDS (LAN(1) | LAN(4) | LAN(5))

/* Nothing came twice anywhere, and the datagram was on the LANs of the hosts. */
#define assert_delivered() assert_int_equal(reached() & ~(u64)(LAN(2) | LAN(3)), ENDS)

static struct net_router *outside, *border[2], *inner;
static struct addr group;

/*
 *             .-2- border 1 -.
 * -1- outside                 core - inner -4-
 *             `-3- border 2 -'
 *                     `-5-
 */
static void two_borders(const char *config)
{
	border[0] = net_node(1, LAN(2), 0, config);
	border[1] = net_node(2, LAN(3), LAN(5), config);
	inner = net_node(3, 0, LAN(4), config);
	outside = net_router(4, LAN(1) | LAN(2) | LAN(3), config);
	for (int i = 0; i < 2; i++) {
		net_route(border[i], 1, 2 + i, 4, 0);
		net_route(border[i], 4, NET_CORE, 3, 0);
		net_route(border[i], 3 - i, NET_CORE, 2 - i, 0);
	}
	net_route(border[0], 5, NET_CORE, 2, 0);
	net_route(inner, 1, NET_CORE, 1, 0);
	net_route(outside, 4, 3, 2, 0);
	net_route(outside, 5, 3, 2, 0);
	group = net_group(1);
	net_run(1000);
}

static void all_listen(const struct addr *source, enum want_mode mode)
{
	net_listen(outside, 1, source, &group, mode);
	net_listen(inner, 4, source, &group, mode);
	net_listen(border[1], 5, source, &group, mode);
	net_run(1000);
}

static void assert_steady(u8 from)
{
	for (int i = 0; i < 20; i++) {
		net_send(from, &group);
		assert_false(reached() >> 32);
	}
	net_stream(from, &group);
	net_forget();
	for (int i = 0; i < 30; i++) {
		net_run(9900);
		net_send(from, &group);
		assert_delivered();
	}
	vec_for_each(sent, &net.sent)
		assert_true(sent->m.type != PIM_REGISTER || sent->m.reg.null);
}

static void assert_no_state(void)
{
	net_run(700000);
	for (int id = 1; id <= 4; id++)
		assert_true(!net.routers[id].pim.entries && !net.routers[id].flows.table);
}

static void both_ways_with(const char *config)
{
	two_borders(config);
	all_listen(&addr_any, WANT_INCLUDE);
	assert_steady(1);
	assert_steady(4);
	assert_steady(5);
	all_listen(&addr_any, WANT_NONE);
	assert_no_state();
}

static void rp_outside(void **state)
{
	both_ways_with("rp RP(1,4)");
}

static void rp_on_a_border(void **state)
{
	both_ways_with("rp RP(2,1)");
}

static void rp_inside(void **state)
{
	both_ways_with("rp RP(4,3)");
}

static void rp_inside_without_switching(void **state)
{
	both_ways_with("rp RP(4,3)\npim spt-switch off");
}

static void ssm_both_ways(void **state)
{
	two_borders("");
	group = net_ssm_group(1);
	for (u8 lan = 1; lan <= 4; lan += 3) {
		struct addr source = net_addr(lan, NET_HOST);

		all_listen(&source, WANT_INCLUDE);
		net_send(lan, &group);
		assert_delivered();
		assert_steady(lan);
		all_listen(&source, WANT_NONE);
	}
	assert_no_state();
}

static void one_border_registers(void **state)
{
	two_borders("rp RP(1,4)");
	net_stream(4, &group);
	assert_int_equal(net_count(1, PIM_REGISTER), 1);
	assert_int_equal(net_count(2, PIM_REGISTER), 0);
	assert_int_equal(net_last(1, PIM_REGISTER)->m.reg.packet[net.family == AF_INET ? 8 : 7],
			 15);
	net_stop(border[0], false);
	net_stream(4, &group);
	assert_int_equal(net_count(2, PIM_REGISTER), 1);
}

/* The RP has no way back to the source, so it never stops the Registers. */
static void every_datagram_of_a_new_source_is_registered_once(void **state)
{
	two_borders("rp RP(1,4)");
	outside->routes[4] = outside->routes[5] = (struct route){};
	for (u32 round = 0; round < 4; round++) {
		struct addr source = net_addr(4 + round % 2, NET_HOST);
		bool heard_inside = round / 2;

		group = net_group(round);
		net_listen(outside, 1, &addr_any, &group, WANT_INCLUDE);
		net_listen(inner, 4, &addr_any, &group, heard_inside ? WANT_INCLUDE : WANT_NONE);
		net_run(1000);
		memset(net.copies, 0, sizeof(net.copies));
		for (int i = 0; i < 1000; i++) {
			net_emit(4 + round % 2, &source, &group);
			net_run(2);
		}
		assert_int_equal(net.copies[1], 1000);
	}
}

static void what_no_border_asks_for_is_dropped_and_bounded(void **state)
{
	struct addr source;

	two_borders("");
	source = net_addr(4, NET_HOST);
	for (u32 i = 0; i < 20 * 300; i++) {
		group = net_group(i / 300);
		net_emit(4, &source, &group);
		net_run(0);
	}
	assert_int_equal(inner->pim.held.n, 4096);
	net_run(2000);
	assert_int_equal(inner->pim.counters[PIMC_HELD_UNWANTED], 4096);
	assert_int_equal(inner->pim.held_bytes, 0);
	assert_no_state();
}

static void a_source_that_was_joined_by_name_is_registered_too(void **state)
{
	struct addr source;

	two_borders("rp RP(1,4)");
	source = net_addr(4, NET_HOST);
	net_listen(border[1], 5, &source, &group, WANT_INCLUDE);
	net_listen(outside, 1, &addr_any, &group, WANT_INCLUDE);
	net_run(1000);
	net_emit(4, &source, &group);
	net_run(1000);
	assert_delivered();
}

static void default_routes_do_not_loop_a_source_of_the_domain(void **state)
{
	two_borders("rp RP(1,4)");
	net_route(border[0], 4, 2, 4, 0);
	net_route(border[1], 4, 3, 4, 0);
	all_listen(&addr_any, WANT_INCLUDE);
	assert_steady(4);
}

static void the_better_route_feeds_and_the_other_takes_over(void **state)
{
	two_borders("rp RP(1,4)");
	net_listen(inner, 4, &addr_any, &group, WANT_INCLUDE);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(2) | LAN(4));
	net_route(border[0], 1, 2, 4, 5);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(3) | LAN(4));
	net_stop(border[1], true);
	net_run(100);
	net_send(1, &group);
	assert_reached(LAN(1) | LAN(2) | LAN(4));
}

static void a_border_without_a_neighbor_gives_way(void **state)
{
	two_borders("rp RP(1,4)");
	net_listen(inner, 4, &addr_any, &group, WANT_INCLUDE);
	net_stream(1, &group);
	pim_port_remove(&outside->pim, 2, net.now);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(3) | LAN(4));
}

static void a_newcomer_feeds_once_it_knows_the_domain(void **state)
{
	struct net_router *r = net_node(1, LAN(1), 0, "");

	r->pim.newcomer = true;
	group = net_group(1);
	net_listen(net_node(3, 0, LAN(4), ""), 4, &addr_any, &group, WANT_INCLUDE);
	net_stream(1, &group);
	assert_reached(LAN(1));
	pim_domain_known(&r->pim, net.now);
	net_send(1, &group);
	assert_reached(LAN(1) | LAN(4));
}

static void a_new_dr_waits_for_the_old_one_to_stop(void **state)
{
	struct net_router *first = net_node(1, LAN(1), 0, "");
	struct addr source = net_addr(1, NET_HOST);
	u32 delivered = 0;

	net_node(2, LAN(1), 0, "");
	group = net_group(1);
	net_listen(net_node(3, 0, LAN(4), ""), 4, &addr_any, &group, WANT_INCLUDE);
	net_stream(1, &group);
	net_configure(first, "pim dr-priority 9");
	for (int ms = 0; ms < 500; ms++) {
		net.copies[4] = 0;
		net_emit(1, &source, &group);
		net_run(1);
		assert_true(net.copies[4] <= 1);
		delivered += net.copies[4];
	}
	assert_true(delivered >= 300);
}

static void two_nodes_on_one_lan(void **state)
{
	struct net_router *nodes[] = { net_node(1, LAN(1), 0, ""), net_node(2, LAN(1), 0, ""),
				       net_node(3, 0, LAN(4), "") };

	group = net_group(1);
	for (int i = 0; i < 3; i++)
		net_listen(nodes[i], i < 2 ? 1 : 4, &addr_any, &group, WANT_INCLUDE);
	net_run(1000);
	for (int round = 0; round < 2; round++) {
		for (int i = 0; i < 40; i++) {
			net_send(i % 2 ? 1 : 4, &group);
			assert_reached(LAN(1) | LAN(4));
		}
		if (!round)
			net_stop(nodes[1], false);
		net_run(106000);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH(rp_outside),
		IN_BOTH(rp_on_a_border),
		IN_BOTH(rp_inside),
		IN_BOTH(rp_inside_without_switching),
		IN_BOTH(ssm_both_ways),
		IN_BOTH(one_border_registers),
		IN_BOTH(every_datagram_of_a_new_source_is_registered_once),
		IN_BOTH(what_no_border_asks_for_is_dropped_and_bounded),
		IN_BOTH(a_source_that_was_joined_by_name_is_registered_too),
		IN_BOTH(default_routes_do_not_loop_a_source_of_the_domain),
		IN_BOTH(the_better_route_feeds_and_the_other_takes_over),
		IN_BOTH(a_border_without_a_neighbor_gives_way),
		IN_BOTH(a_newcomer_feeds_once_it_knows_the_domain),
		IN_BOTH(a_new_dr_waits_for_the_old_one_to_stop),
		IN_BOTH(two_nodes_on_one_lan),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
