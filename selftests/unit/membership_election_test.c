// SPDX-License-Identifier: GPL-2.0
/* Which node forwards for a LAN, with nodes that start, die and lose their links at random. */
#include "membership/election.h"
#include "membership_sim.h"

#define NODES 20 /* more than a node keeps track of */
#define DEAD_MS 12200

struct packet {
	u8 bytes[128];
	size_t len;
};

static struct election nodes[NODES];
static VEC(struct packet) in_flight;
static u32 loss_percent, refused, sent;
static u32 quiet_nodes; /* one bit each */

static void sim_send(struct election *e, const struct addr *to, const void *bytes, size_t len)
{
	struct packet *packet;

	if (!addr_is_v4(to) || lan_random(100) < loss_percent)
		return;
	packet = vec_push(&in_flight);
	packet->len = len;
	memcpy(packet->bytes, bytes, len);
	sent++;
}

static bool sim_is_node(struct election *e, u16 node, u32 tag)
{
	return tag == e->self.tag;
}

static void sim_standby_changed(struct election *e)
{
}

static void sim_peer_gone(struct election *e, const struct candidate *peer, u64 now)
{
}

static void run(u64 ms)
{
	for (u64 end = lan.now + ms;; lan_wait(min(timers_next(&lan.timers), end) - lan.now)) {
		for (u32 i = 0; i < in_flight.n; i++) {
			struct packet packet = in_flight.at[i];

			for (struct election *e = nodes; e < nodes + NODES; e++)
				if (e->running)
					refused += !election_input(e, packet.bytes, packet.len,
								   lan.now);
		}
		in_flight.n = 0;
		if (lan.now == end && timers_next(&lan.timers) > end)
			return;
	}
}

static void set(u32 i, bool ready, bool connected, u32 tag)
{
	static const struct election_ops ops = {
		sim_send,
		sim_is_node,
		sim_standby_changed,
		sim_peer_gone,
	};
	struct election_params params = { true, 4, 125, 2 };
	/* Ids run against the addresses, which decide. */
	struct candidate self = { 100 - i, tag, 2, connected, ready, lan_host(1 + i) };

	self.quiet = quiet_nodes >> i & 1;
	nodes[i].ops = &ops;
	nodes[i].timers = &lan.timers;
	election_configure(&nodes[i], &params, &self, lan.now);
}

static void start(u32 i, bool ready)
{
	set(i, ready, true, 1);
	election_start(&nodes[i], lan.now);
}

static u32 forwarders(void)
{
	u32 found = 0;

	for (u32 i = 0; i < NODES; i++)
		found |= (nodes[i].running && !nodes[i].standby) << i;
	return found;
}

static int end(void **state)
{
	for (u32 i = 0; i < NODES; i++)
		if (nodes[i].running)
			election_stop(&nodes[i], false);
	memset(nodes, 0, sizeof(nodes));
	vec_free(&in_flight);
	loss_percent = refused = sent = quiet_nodes = 0;
	return lan_end(state);
}

static void a_newcomer_takes_over_only_once_it_is_ready(void **state)
{
	start(1, false);
	assert_int_equal(forwarders(), 0x2);
	set(1, true, true, 1);
	run(10000);
	start(0, false);
	run(0);
	assert_int_equal(forwarders(), 0x2);
	set(0, true, true, 1);
	run(0);
	assert_int_equal(forwarders(), 0x1);

	run(1000);
	sent = 0;
	run(3600000);
	assert_int_equal(sent, 2 * 3600 / 4);
}

static void the_other_takes_over_after_a_goodbye_a_death_or_a_lost_core(void **state)
{
	start(0, true);
	start(1, true);
	run(1000);
	set(0, true, false, 1);
	run(0);
	assert_int_equal(forwarders(), 0x2);
	set(0, true, true, 1);
	run(0);
	election_stop(&nodes[0], true);
	run(0);
	assert_int_equal(forwarders(), 0x2);

	start(0, true);
	run(0);
	election_stop(&nodes[0], false);
	run(DEAD_MS - 1);
	assert_int_equal(forwarders(), 0);
	run(1);
	assert_int_equal(forwarders(), 0x2);
}

static void one_that_had_a_peer_comes_back_standing_by(void **state)
{
	start(0, true);
	start(1, true);
	run(1000);
	election_suspend(&nodes[0]);
	election_stop(&nodes[1], false);
	start(0, true);
	run(1999);
	assert_int_equal(forwarders(), 0);
	run(1);
	assert_int_equal(forwarders(), 0x1);
}

static void another_domain_has_its_own_forwarder(void **state)
{
	start(0, true);
	start(1, true);
	set(1, true, true, 2);
	run(2 * DEAD_MS);
	assert_int_equal(forwarders(), 0x3);
	assert_true(refused);
}

static void falling_quiet_changes_no_roles(void **state)
{
	start(0, true);
	start(1, true);
	run(1000);
	quiet_nodes = 0x1;
	set(0, true, true, 1);
	assert_int_equal(in_flight.n, 2);
	election_input(&nodes[1], in_flight.at[0].bytes, in_flight.at[0].len, lan.now);
	assert_int_equal(forwarders(), 0x1);
	run(2 * DEAD_MS);
	assert_int_equal(forwarders(), 0x1);
	election_stop(&nodes[0], true);
	run(0);
	assert_int_equal(forwarders(), 0x2);
}

/* Node 2 is of a version that knows no beacons, so the best node that it can hear must win. */
static void the_quiet_yield_where_a_node_cannot_hear_them(void **state)
{
	struct gmp_message envelope = { .family = AF_INET, .source = lan_host(3) };
	u8 ad[40] = { IGMP_ADVERTISEMENT, 4, [8] = 'm', 'r', 'h', 1, 3, 0, 0, 98, 0, 0, 0, 1 };
	struct packet *packet;

	quiet_nodes = 0x1;
	start(0, true);
	start(1, true);
	run(1000);
	addr_parse("224.0.0.106", &envelope.destination);
	packet = vec_push(&in_flight);
	packet->len = gmp_wrap(&envelope, ad, sizeof(ad), packet->bytes);
	run(0);
	assert_int_equal(forwarders(), 0x2);
	election_stop(&nodes[1], true);
	run(0);
	assert_int_equal(forwarders(), 0);
	run(DEAD_MS);
	assert_int_equal(forwarders(), 0x1);
}

static void after_any_faults_the_lowest_address_forwards_alone(void **state)
{
	for (int round = 0; round < 60; round++) {
		u32 running = 0;

		loss_percent = 50;
		for (int step = 0; step < 20; step++) {
			u32 i = lan_random(NODES);

			quiet_nodes ^= lan_random(2) << i;
			if (!nodes[i].running)
				start(i, lan_random(2));
			else if (lan_random(5))
				set(i, lan_random(2), lan_random(2), 1);
			else
				election_stop(&nodes[i], lan_random(2));
			run(lan_random(1000));
		}
		loss_percent = 0;
		for (u32 i = 0; i < NODES; i++) {
			running |= nodes[i].running << i;
			set(i, true, true, 1);
		}
		run(DEAD_MS + 4000);
		assert_int_equal(forwarders(), running & -running);
	}
	assert_int_equal(refused, 0);
}

#define TEST(test) cmocka_unit_test_setup_teardown(test, lan_begin_igmp, end)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_newcomer_takes_over_only_once_it_is_ready),
		TEST(the_other_takes_over_after_a_goodbye_a_death_or_a_lost_core),
		TEST(one_that_had_a_peer_comes_back_standing_by),
		TEST(another_domain_has_its_own_forwarder),
		TEST(falling_quiet_changes_no_roles),
		TEST(the_quiet_yield_where_a_node_cannot_hear_them),
		TEST(after_any_faults_the_lowest_address_forwards_alone),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
