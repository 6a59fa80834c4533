// SPDX-License-Identifier: GPL-2.0
/* The link-local hello, on a simulated LAN. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "domain_sim.h"

#define SECRET "a key for the tests"

static u16 identify(u16 id, struct addr address)
{
	return hello_identify(&sim.nodes[id].link, &address);
}

static u32 only_stranger_differs(u16 id)
{
	const struct hello_link *link = &sim.nodes[id].link;

	assert_int_equal(link->neighbors.n, 0);
	assert_int_equal(link->strangers.n, 1);
	return hello_differences(link, link->strangers.at);
}

static void a_neighbor_is_known_by_each_of_its_addresses(void **state)
{
	for (int keyed = 0; keyed < 2; keyed++) {
		sim_end(state);
		sim_begin(3, 1, keyed ? SECRET : NULL);
		sim_run(100);
		assert_int_equal(identify(1, sim_link_local(2)), 2);
		assert_int_equal(identify(1, sim_addr("2001:db8:1::3")), 3);
		assert_int_equal(identify(3, sim_sid(1)), 1);
		assert_int_equal(identify(1, sim_link_local(4)), 0);
		assert_int_equal(sim.nodes[1].link.strangers.n, 0);
	}
}

static void an_address_that_two_nodes_share_names_neither(void **state)
{
	sim_begin(3, 1, NULL);
	sim.nodes[3].link.addresses.at[1] = sim.nodes[2].link.addresses.at[1];
	sim_run(100);
	assert_int_equal(identify(1, sim_addr("2001:db8:1::2")), 0);
	assert_int_equal(identify(1, sim_link_local(2)), 2);
}

static void a_neighbor_leaves_by_goodbye_or_by_silence(void **state)
{
	sim_begin(3, 1, SECRET);
	sim_run(5000);
	sim_stop(2, true);
	sim_stop(3, false);
	sim_run(1);
	assert_int_equal(identify(1, sim_link_local(2)), 0);
	sim_run(DOMAIN_DEFAULT_HOLD * 800);
	assert_int_equal(identify(1, sim_link_local(3)), 3);
	sim_run(DOMAIN_DEFAULT_HOLD * 400);
	assert_int_equal(identify(1, sim_link_local(3)), 0);
}

static void a_restart_is_no_gap_and_is_answered_at_once(void **state)
{
	sim_begin(2, 1, SECRET);
	sim_run(10000);
	sim_stop(2, false);
	sim_start(2);
	sim_run(200);
	assert_int_equal(identify(2, sim_link_local(1)), 1);
	for (int i = 0; i < 1000; i++) {
		sim_run(100);
		assert_int_equal(identify(1, sim_link_local(2)), 2);
	}
}

static void a_neighbor_that_disagrees_counts_as_a_plain_router(void **state)
{
	struct domain *other = &sim.nodes[2].domain;

	for (u32 bit = DIFFERS_KEY; bit & DIFFERS_FATAL; bit <<= 1) {
		sim_end(state);
		sim_begin(2, 1, NULL);
		other->keys.n = bit == DIFFERS_KEY;
		other->sid = sim_sid(bit == DIFFERS_ID ? 9 : 2);
		other->profile.bsl <<= bit == DIFFERS_BSL;
		other->profile.subdomain = bit == DIFFERS_SUBDOMAIN;
		other->profile.type_steering = bit == DIFFERS_TYPES;
		sim_run(1000);
		assert_int_equal(only_stranger_differs(1), bit);
	}
}

static void other_differences_are_only_noted(void **state)
{
	const struct hello_link *link = &sim.nodes[1].link;

	sim_begin(2, 1, NULL);
	sim.nodes[2].domain.profile.nodes = 1;
	sim.nodes[2].link.mtu = 9000;
	sim_run(100);
	assert_int_equal(identify(1, sim_link_local(2)), 2);
	assert_int_equal(hello_differences(link, link->neighbors.at), DIFFERS_NODES | DIFFERS_MTU);
	sim.nodes[2].domain.profile.bsl = 64;
	sim_run(5000);
	assert_int_equal(identify(1, sim_link_local(2)), 0);
}

/* As if they were recorded on one link and sent on another, where node 2 is not. */
static void old_hellos_make_no_neighbor(void **state)
{
	struct hello_link *link = &sim.nodes[1].link;

	sim_begin(2, 1, SECRET);
	sim.recording = true;
	sim_run(10000);
	sim.recording = false;
	sim_run(10000);
	link->neighbors.n = 0;
	vec_for_each(packet, &sim.recorded)
		if (packet->to == 1)
			sim_deliver(packet);
	assert_int_equal(only_stranger_differs(1), 0);
}

static void a_hello_from_beyond_the_link_is_refused(void **state)
{
	struct envelope envelope = { sim_link_local(2), hello_group(), .hop_limit = 254 };
	struct domain_message m = { .type = DOMAIN_HELLO, .hello.sid = sim_sid(2) };
	u8 buf[DOMAIN_MAX_MESSAGE];

	sim_begin(2, 1, NULL);
	envelope.data = buf;
	envelope.len =
		domain_seal(&sim.nodes[2].domain, &m, &envelope.source, &envelope.destination, buf);
	hello_receive(&sim.nodes[1].link, &envelope, sim.now);
	assert_int_equal(identify(1, sim_link_local(2)), 0);
	envelope.hop_limit = HELLO_HOP_LIMIT;
	hello_receive(&sim.nodes[1].link, &envelope, sim.now);
	assert_int_equal(identify(1, sim_link_local(2)), 2);
}

static void a_flood_of_strangers_displaces_no_neighbor(void **state)
{
	struct sim_packet hello = {};

	sim_begin(2, 1, SECRET);
	sim.recording = true;
	sim_run(1000);
	vec_for_each(packet, &sim.recorded)
		if (packet->to == 1 && addr_is_link_group(&packet->destination))
			hello = *packet;
	for (u32 i = 0; i < 5000; i++) {
		hello.source = sim_link_local(3 + i);
		sim_deliver(&hello);
	}
	assert_int_equal(sim.nodes[1].counters.domain_drop_auth, 5000);
	assert_int_equal(sim.nodes[1].link.strangers.n, HELLO_MAX_STRANGERS);
	assert_int_equal(identify(1, sim_link_local(2)), 2);
	assert_int_equal(identify(1, hello.source), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(a_neighbor_is_known_by_each_of_its_addresses, sim_end),
		cmocka_unit_test_teardown(an_address_that_two_nodes_share_names_neither, sim_end),
		cmocka_unit_test_teardown(a_neighbor_leaves_by_goodbye_or_by_silence, sim_end),
		cmocka_unit_test_teardown(a_restart_is_no_gap_and_is_answered_at_once, sim_end),
		cmocka_unit_test_teardown(a_neighbor_that_disagrees_counts_as_a_plain_router,
					  sim_end),
		cmocka_unit_test_teardown(other_differences_are_only_noted, sim_end),
		cmocka_unit_test_teardown(old_hellos_make_no_neighbor, sim_end),
		cmocka_unit_test_teardown(a_hello_from_beyond_the_link_is_refused, sim_end),
		cmocka_unit_test_teardown(a_flood_of_strangers_displaces_no_neighbor, sim_end),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
