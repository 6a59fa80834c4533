// SPDX-License-Identifier: GPL-2.0
/* Neighbors, Joins, Registers and RPs, among routers that are in no domain. */
#include "pim_cases.h"

#define RP "rp RP(3,2)\n"

static struct net_router *dr, *rp, *last;
static struct addr group, source;

/*
 * source -1- dr -2- rp -3- last -4- receiver
 *             \______5______/
 */
static void triangle(const char *config)
{
	dr = net_router(1, LAN(1) | LAN(2) | LAN(5), config);
	rp = net_router(2, LAN(2) | LAN(3), config);
	last = net_router(3, LAN(3) | LAN(4) | LAN(5), config);
	net_route(dr, 3, 2, 2, 0);
	net_route(rp, 1, 2, 1, 0);
	net_route(last, 1, 5, 1, 0);
	group = net_group(1);
	source = net_addr(1, NET_HOST);
	net_run(1000);
}

static void assert_no_state(void)
{
	for (int id = 0; id < NET_ROUTERS; id++) {
		assert_null(net.routers[id].pim.entries);
		assert_null(net.routers[id].flows.table);
	}
}

static void dr_is_elected_by_priority_then_address(void **state)
{
	struct net_router *a = net_router(1, LAN(1), ""), *b = net_router(2, LAN(1), "");

	assert_false(link_of(a, 1)->is_dr);
	net_run(1000);
	assert_true(link_of(b, 1)->is_dr && !link_of(a, 1)->is_dr);
	net_configure(a, "pim dr-priority 2 on lan1");
	net_run(10);
	assert_true(link_of(a, 1)->is_dr && !link_of(b, 1)->is_dr);
	/* One router without the option makes the address decide, until its default time is up. */
	pim_begin(&message, PIM_HELLO, 0);
	net_tell(a, 1, NET_STRANGER, &message);
	net_run(104000);
	assert_false(link_of(a, 1)->is_dr);
	net_run(2000);
	assert_true(link_of(a, 1)->is_dr);
	net_stop(a, true);
	net_run(10);
	assert_true(link_of(b, 1)->is_dr);
}

static void registers_then_switches_to_the_source_tree(void **state)
{
	triangle(RP);
	net_listen(last, 4, &addr_any, &group, WANT_INCLUDE);
	net_run(100);
	net_send(1, &group);
	assert_reached(LAN(1) | LAN(3) | LAN(4));
	assert_int_equal(net_count(1, PIM_REGISTER), 1);
	assert_int_equal(net_last(1, PIM_REGISTER)->m.reg.packet[net.family == AF_INET ? 8 : 7],
			 15);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(5) | LAN(4));
	net_forget();
	for (int i = 0; i < 60; i++) {
		net_run(9900);
		net_send(1, &group);
		assert_reached(LAN(1) | LAN(5) | LAN(4));
	}
	assert_in_range(net_count(1, PIM_REGISTER), 6, 24);
	assert_int_equal(net_count(1, PIM_REGISTER), net_count(2, PIM_REGISTER_STOP));
	assert_true(net_last(1, PIM_REGISTER)->m.reg.null);
	net_listen(last, 4, &addr_any, &group, WANT_NONE);
	net_send(1, &group);
	net_send(1, &group);
	assert_reached(LAN(1));
	net_run(600000);
	assert_no_state();
}

static void stays_on_the_shared_tree_if_told(void **state)
{
	triangle(RP);
	net_configure(last, RP "pim spt-switch off");
	net_stream(1, &group);
	assert_reached(LAN(1));
	assert_int_equal(net_count(1, PIM_REGISTER), 1);
	net_listen(last, 4, &addr_any, &group, WANT_INCLUDE);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(2) | LAN(3) | LAN(4));
	net_listen(last, 4, &source, &group, WANT_EXCLUDE);
	net_stream(1, &group);
	assert_reached(LAN(1));
	net_listen(last, 4, &source, &group, WANT_NONE);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(2) | LAN(3) | LAN(4));
}

static void a_dead_source_tree_does_not_displace_the_shared_one(void **state)
{
	triangle(RP);
	meet(last, 5, NET_STRANGER);
	net_route(last, 1, 5, NET_STRANGER, 0);
	net_listen(last, 4, &source, &group, WANT_INCLUDE);
	net_run(1000);
	net_listen(last, 4, &addr_any, &group, WANT_INCLUDE);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(2) | LAN(3) | LAN(4));
	net_route(last, 1, 5, 1, 0);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(5) | LAN(4));
}

static void an_ipv6_next_hop_names_an_ipv4_neighbor(void **state)
{
	struct addr *gateway;

	triangle("");
	gateway = &last->routes[1].hops[0].gateway;
	addr_parse("fe80::99", gateway);
	pim_routes_changed(&last->pim, NULL, net.now);
	pim_begin(&message, PIM_HELLO, 0);
	pim_put(&message, PIM_OPTION_ADDRESSES << 16 | pim_unicast_len(AF_INET6), 4);
	pim_put_unicast(&message, gateway);
	net_tell(last, 5, NET_STRANGER, &message);
	net_listen(last, 4, &source, &group, WANT_INCLUDE);
	net_run(1000);
	assert_int_equal(net_count(3, PIM_JOIN_PRUNE), 1);
	assert_int_equal(net_last(3, PIM_JOIN_PRUNE)->m.upstream.bytes[15], NET_STRANGER);
}

/* Leaves in the message a Register that the RP has not had. */
static void intercept_register(void)
{
	const struct pim_packet *packet;

	triangle(RP);
	net_stop(rp, false);
	net_send(1, &group);
	packet = &net_last(1, PIM_REGISTER)->packet;
	message.len = 0;
	pim_put_bytes(&message, packet->data, packet->len);
	rp = net_router(2, LAN(2) | LAN(3), RP);
}

static void a_register_with_a_bad_datagram_changes_nothing(void **state)
{
	intercept_register();
	message.data[PIM_REGISTER_LEN + offsetof(struct iphdr, check)] ^= 1;
	net_tell(rp, 3, NET_STRANGER, &message);
	assert_null(rp->pim.entries);
	assert_int_equal(rp->pim.counters[PIMC_DROP_BAD_CHECKSUM], 1);
}

static void a_register_does_not_cross_a_boundary(void **state)
{
	intercept_register();
	rp->bounded_lans = LAN(3);
	net_tell(rp, 3, NET_STRANGER, &message);
	assert_null(rp->pim.entries);
	assert_int_equal(rp->pim.counters[PIMC_DROP_BAD_ADDRESS], 1);
	rp->bounded_lans = LAN(2);
	net_tell(rp, 3, NET_STRANGER, &message);
	assert_non_null(pim_find(&rp->pim, &source, &group));
}

static void registers_again_when_the_rp_is_silent(void **state)
{
	struct addr wrong = net_addr(2, 2);

	triangle(RP);
	net_stream(1, &group);
	net_stop(rp, false);
	net_run(90000);
	net_forget();
	net_send(1, &group);
	assert_false(net_last(1, PIM_REGISTER)->m.reg.null);
	pim_begin(&message, PIM_REGISTER_STOP, 0);
	pim_put_masked(&message, &group, 0);
	pim_put_unicast(&message, &wrong);
	net_tell(dr, 2, NET_STRANGER, &message);
	assert_int_equal(dr->pim.counters[PIMC_DROP_WRONG_RP], 1);
}

static void ssm_needs_no_rp_and_follows_routes(void **state)
{
	triangle(RP);
	group = net_ssm_group(1);
	net_listen(last, 4, &source, &group, WANT_INCLUDE);
	net_run(100);
	net_send(1, &group);
	assert_reached(LAN(1) | LAN(5) | LAN(4));
	net_route(last, 1, 3, 2, 0);
	net_run(100);
	net_send(1, &group);
	assert_reached(LAN(1) | LAN(2) | LAN(3) | LAN(4));
	assert_int_equal(net_count(0, PIM_REGISTER), 0);
	net_stop(last, true);
	net_run(100);
	net_send(1, &group);
	assert_reached(LAN(1));
}

static void a_listener_that_found_no_room_is_served_later(void **state)
{
	for (int in_flow_table = 0; in_flow_table <= 1; in_flow_table++) {
		struct addr first = net_ssm_group(2);

		net_end();
		net_begin(net.family);
		triangle(RP);
		group = net_ssm_group(1);
		if (in_flow_table)
			dr->flows.reserve = MRH_MAX_FLOWS - 2;
		else
			net_configure(last, "pim max-states 2");
		net_listen(last, 4, &source, &first, WANT_INCLUDE);
		net_run(100);
		net_listen(last, 4, &source, &group, WANT_INCLUDE);
		net_run(100);
		net_listen(last, 4, &source, &first, WANT_NONE);
		net_run(5000);
		net_send(1, &group);
		assert_reached(LAN(1) | LAN(5) | LAN(4));
	}
}

static void joins_expire_and_are_relearned(void **state)
{
	triangle(RP);
	net_listen(last, 4, &addr_any, &group, WANT_INCLUDE);
	net_stream(1, &group);
	net_restart(dr);
	for (int i = 0; i < 120; i++) {
		if (i == 60)
			flows_thaw(&dr->flows);
		net_send(1, &group);
		assert_reached(LAN(1) | LAN(5) | LAN(4));
	}
	net_stop(last, false);
	net_run(211000);
	net_stream(1, &group);
	assert_reached(LAN(1));
}

/* source -1- up -2- { a -3-, b -4- } */
static void prunes_are_overridden_and_joins_suppressed(void **state)
{
	const char *config = "rp RP(1,1)\npim spt-switch off";
	struct net_router *down[] = { net_router(2, LAN(2) | LAN(3), config),
				      net_router(3, LAN(2) | LAN(4), config) };

	net_router(1, LAN(1) | LAN(2), config);
	group = net_group(1);
	source = net_addr(1, NET_HOST);
	for (int i = 0; i < 2; i++) {
		net_route(down[i], 1, 2, 1, 0);
		net_listen(down[i], 3 + i, &addr_any, &group, WANT_INCLUDE);
		net_run(5000);
	}
	net_forget();
	net_run(600000);
	assert_in_range(net_count(0, PIM_JOIN_PRUNE), 9, 11);
	for (int round = 0; round < 2; round++) {
		net_listen(down[0], 3, round ? &addr_any : &source, &group,
			   round ? WANT_NONE : WANT_EXCLUDE);
		for (int i = 0; i < 50; i++) {
			net_send(1, &group);
			assert_reached(LAN(1) | LAN(2) | LAN(4));
		}
	}
	net_forget();
	net_listen(down[1], 4, &addr_any, &group, WANT_NONE);
	net_stream(1, &group);
	assert_reached(LAN(1));
	assert_true(net_last(1, PIM_JOIN_PRUNE)->m.joins.at->prune);
}

static void a_group_join_lifts_the_prunes_it_does_not_repeat(void **state)
{
	struct net_router *r = net_router(1, LAN(1) | LAN(2), "rp RP(1,1)");
	struct addr root = net_addr(1, 1), other = net_addr(1, 2);

	group = net_group(1);
	source = net_addr(1, NET_HOST);
	tell_join(r, 2, 1, &root, &group, SHARED, false);
	assert_int_equal(r->pim.counters[PIMC_DROP_NOT_NEIGHBOR], 1);
	meet(r, 2, NET_STRANGER);
	tell_join(r, 2, 1, &other, &group, SHARED, false);
	assert_int_equal(r->pim.counters[PIMC_DROP_WRONG_RP], 1);
	assert_null(r->pim.entries);
	tell_join(r, 2, 1, &root, &group, SHARED, false);
	tell_join(r, 2, 1, &source, &group, PIM_SOURCE_RPT, true);
	net_stream(1, &group);
	assert_reached(LAN(1));
	tell_join(r, 2, 1, &root, &group, SHARED, false);
	net_send(1, &group);
	assert_reached(LAN(1) | LAN(2));
}

static void many_joins_fill_messages(void **state)
{
	u32 each = 2 * pim_masked_len(net.family) + 4, joins = 0;
	u32 room = net.mtu - pim_ip_header_len(net.family) - 8 - pim_unicast_len(net.family);

	triangle("");
	for (u32 i = 0; i < 1000; i++) {
		group = net_ssm_group(i);
		net_listen(last, 4, &source, &group, WANT_INCLUDE);
	}
	net_run(100);
	net_forget();
	net_run(60000);
	vec_for_each(sent, &net.sent)
		joins += sent->m.joins.n;
	assert_int_equal(joins, 1000);
	assert_int_equal(net_count(3, PIM_JOIN_PRUNE), 999 / (room / each) + 1);
}

static void floods_are_bounded(void **state)
{
	struct net_router *r = net_router(1, LAN(1) | LAN(2), "pim max-states 100");

	source = net_addr(1, NET_HOST);
	for (u32 i = 0; i < 200; i++) {
		group = net_group(i);
		net_emit(1, &source, &group);
	}
	net_run(1000);
	assert_int_equal(HASH_COUNT(r->pim.entries), 50);
	meet(r, 2, NET_STRANGER);
	for (u32 i = 0; i < 200; i++) {
		group = net_ssm_group(i);
		tell_join(r, 2, 1, &source, &group, 0, false);
	}
	assert_int_equal(HASH_COUNT(r->pim.entries), 100);
	assert_int_equal(r->pim.counters[PIMC_STATE_LIMIT], 350);
	pim_begin(&message, PIM_HELLO, 0);
	for (u32 i = 0; i < 300; i++) {
		struct pim_packet packet = { 2, net_speaker(2, i), pim_all_routers(net.family),
					     0, message.data,	   message.len };

		packet.from.bytes[14] = 1 + i / 256;
		pim_finish(&message, &packet.from, &packet.to);
		pim_receive(&r->pim, &packet, net.now);
	}
	assert_int_equal(link_of(r, 2)->n_neighbors, PIM_MAX_NEIGHBORS);
	assert_int_equal(r->pim.counters[PIMC_DROP_NEIGHBOR_LIMIT], 45);
	net_configure(r, "pim allow 192.0.2.0/24");
	meet(r, 2, NET_STRANGER);
	assert_int_equal(r->pim.counters[PIMC_DROP_NOT_ALLOWED], 1);
	assert_null(link_of(r, 2)->neighbors);
	net_run(300000);
	assert_no_state();
}

static void build_bootstrap(u8 flags, u8 range_flags, u8 priority, u8 first_rp, u8 rps)
{
	struct addr bsr = net_addr(9, priority), range = net_group(0);

	pim_begin(&message, PIM_BOOTSTRAP, flags);
	pim_put(&message, first_rp << 16 | 30 << 8 | priority, 4);
	pim_put_unicast(&message, &bsr);
	pim_put_masked(&message, &range, range_flags);
	message.data[message.len - family_len(net.family) - 1] = 16;
	pim_put(&message, rps << 24 | rps << 16, 4);
	for (u8 i = 0; i < rps; i++) {
		struct addr addr = net_addr(3, first_rp + i);

		pim_put_unicast(&message, &addr);
		pim_put(&message, 150 << 16, 4);
	}
}

static void tell_bootstrap(u8 lan, u8 priority, u8 first_rp, u8 rps)
{
	build_bootstrap(0, 0, priority, first_rp, rps);
	net_tell(dr, lan, NET_STRANGER, &message);
	net_run(100);
}

static u8 rp_member(struct net_router *r, u32 number)
{
	struct addr found, of = net_group(number);

	return pim_rp_of(&r->pim, &of, &found) ? found.bytes[15] : 0;
}

static void rps_are_learned_from_bootstraps(void **state)
{
	triangle("");
	net_route(dr, 9, 1, NET_STRANGER, 0);
	net_route(rp, 9, 2, 1, 0);
	net_route(last, 9, 5, 1, 0);
	meet(dr, 1, NET_STRANGER);
	meet(dr, 2, NET_STRANGER);
	net_listen(last, 4, &addr_any, &group, WANT_INCLUDE);
	tell_bootstrap(2, 5, 2, 1);
	assert_int_equal(dr->pim.counters[PIMC_DROP_BOOTSTRAP], 1);
	tell_bootstrap(1, 5, 2, 1);
	net_stream(1, &group);
	assert_reached(LAN(1) | LAN(5) | LAN(4));
	net_restart(last);
	net_run(1000);
	tell_bootstrap(1, 4, 7, 1);
	assert_int_equal(rp_member(last, 1), 2);
	tell_bootstrap(1, 6, 7, 2);
	/* RFC 7761 4.7.2, worked out apart from the code. */
	assert_int_equal(rp_member(last, 1), net.family == AF_INET ? 8 : 8);
	assert_int_equal(last->pim.n_learned, 2);
	/* The BSR times out after 130 s, which starts its RPs' 150 s anew. */
	net_run(279000);
	assert_int_equal(last->pim.n_learned, 2);
	net_run(2000);
	assert_int_equal(rp_member(last, 1), 0);
	assert_null(last->pim.zones);
}

static void below_the_bsr(void)
{
	dr = net_router(1, LAN(1) | LAN(2), "");
	net_route(dr, 9, 1, NET_STRANGER, 0);
	meet(dr, 1, NET_STRANGER);
}

static void greetings_count_only_after_a_start(void **state)
{
	for (int late = 0; late < 2; late++) {
		below_the_bsr();
		net_run(late ? 61000 : 59000);
		build_bootstrap(PIM_FLAG_NO_FORWARD, 0, 5, 2, 1);
		net_tell(dr, 1, NET_STRANGER, &message);
		assert_int_equal(rp_member(dr, 1), late ? 0 : 2);
		net_stop(dr, false);
	}
}

static void an_empty_bootstrap_keeps_the_rps(void **state)
{
	below_the_bsr();
	for (int rps = 1; rps >= 0; rps--) {
		build_bootstrap(0, PIM_GROUP_ZONE, 5, 2 + rps, rps);
		net_tell(dr, 1, NET_STRANGER, &message);
		assert_int_equal(rp_member(dr, 1), 3);
	}
	assert_int_equal(dr->pim.counters[PIMC_DROP_BOOTSTRAP], 0);
}

static void one_router_greets_a_newcomer(void **state)
{
	below_the_bsr();
	net_route(net_router(3, LAN(2), ""), 9, 2, 1, 0);
	net_run(1000);
	tell_bootstrap(1, 5, 2, 1);
	/* The second newcomer is the DR itself. */
	for (u8 id = 2; id <= 4; id += 2) {
		net_forget();
		last = net_router(id, LAN(2), "");
		net_run(1000);
		assert_int_equal(rp_member(last, 1), 2);
		assert_int_equal(net_count(3, PIM_BOOTSTRAP), 1);
		assert_int_equal(net_count(1, PIM_BOOTSTRAP), 0);
	}
}

static void embedded_rp_needs_no_configuration(void **state)
{
	triangle("rp RP(2,1)");
	addr_parse("ff7e:240:2001:db8:3::1", &group);
	net_listen(last, 4, &addr_any, &group, WANT_INCLUDE);
	net_run(100);
	net_send(1, &group);
	assert_reached(LAN(1) | LAN(3) | LAN(4));

	net_configure(rp, "embedded-rp allow ff7e:240:2001:db8:3::/112");
	addr_parse("ff7e:240:2001:db8:3:0:1:1", &group);
	net_listen(last, 4, &addr_any, &group, WANT_INCLUDE);
	net_stream(1, &group);
	assert_reached(LAN(1));
	assert_int_equal(rp->pim.counters[PIMC_DROP_WRONG_RP], 2);
}

static void embedded_rp_yields_only_when_told(void **state)
{
	static const struct {
		const char *config, *group;
		enum pim_rp_origin origin;
	} cases[] = {
		{ "rp RP(2,1) for ff7e:240::/32", "ff7e:240:2001:db8:3::1", PIM_RP_EMBEDDED },
		{ "rp RP(2,1) override", "ff7e:240:2001:db8:3::1", PIM_RP_STATIC },
		{ "rp RP(2,1)\nembedded-rp off", "ff7e:240:2001:db8:3::1", PIM_RP_STATIC },
		{ "rp RP(2,1)", "ff7e:240:fe80::1", PIM_RP_NONE },
		{ "rp RP(2,1) override", "ff3e::1", PIM_RP_NONE },
	};
	struct net_router *r = net_router(1, LAN(1), "");
	struct addr found;

	for (u32 i = 0; i < ARRAY_SIZE(cases); i++) {
		net_configure(r, cases[i].config);
		addr_parse(cases[i].group, &group);
		assert_int_equal(pim_rp_of(&r->pim, &group, &found), cases[i].origin);
	}
}

static void foreign_rps_get_bounded_state(void **state)
{
	struct net_router *r = net_router(1, LAN(1), "embedded-rp max-states 10");

	meet(r, 1, NET_STRANGER);
	for (u32 i = 0; i < 40; i++) {
		struct addr root = net_addr(1, 1 + i % 2);

		addr_parse(i % 2 ? "ff7e:240:2001:db8:1::" : "ff7e:140:2001:db8:1::", &group);
		group.bytes[15] = i;
		tell_join(r, 1, 1, &root, &group, SHARED, false);
	}
	assert_int_equal(HASH_COUNT(r->pim.entries), 30);
	assert_int_equal(r->pim.counters[PIMC_FOREIGN_LIMIT], 10);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		IN_BOTH(dr_is_elected_by_priority_then_address),
		IN_BOTH(registers_then_switches_to_the_source_tree),
		IN_BOTH(stays_on_the_shared_tree_if_told),
		IN_BOTH(a_dead_source_tree_does_not_displace_the_shared_one),
		IN_V4(an_ipv6_next_hop_names_an_ipv4_neighbor),
		IN_V4(a_register_with_a_bad_datagram_changes_nothing),
		IN_BOTH(a_register_does_not_cross_a_boundary),
		IN_BOTH(registers_again_when_the_rp_is_silent),
		IN_BOTH(ssm_needs_no_rp_and_follows_routes),
		IN_BOTH(a_listener_that_found_no_room_is_served_later),
		IN_BOTH(joins_expire_and_are_relearned),
		IN_BOTH(prunes_are_overridden_and_joins_suppressed),
		IN_BOTH(a_group_join_lifts_the_prunes_it_does_not_repeat),
		IN_BOTH(many_joins_fill_messages),
		IN_BOTH(floods_are_bounded),
		IN_BOTH(rps_are_learned_from_bootstraps),
		IN_BOTH(greetings_count_only_after_a_start),
		IN_BOTH(an_empty_bootstrap_keeps_the_rps),
		IN_BOTH(one_router_greets_a_newcomer),
		IN_V6(embedded_rp_needs_no_configuration),
		IN_V6(embedded_rp_yields_only_when_told),
		IN_V6(foreign_rps_get_bounded_state),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
