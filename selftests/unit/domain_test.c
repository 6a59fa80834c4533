// SPDX-License-Identifier: GPL-2.0
/* The exchange of wants between nodes, on a simulated network. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "domain_sim.h"

#define SECRET "a key for the tests"
#define HOLD_MS (DOMAIN_DEFAULT_HOLD * 1000)

static bool sends(u16 from, u32 source, u32 group, u16 to)
{
	return sim_goes_to(from, source, group, TARGET_NODE, to);
}

static void join(u16 id, u32 group)
{
	sim_want(id, 1, 0, group, WANT_INCLUDE);
}

static void leave(u16 id, u32 group)
{
	sim_want(id, 1, 0, group, WANT_NONE);
}

static void claim(u16 id, u32 source, u32 group, u32 rank)
{
	struct mrh_flow_key key = sim_key(source, group);

	domain_claim_changed(&sim.nodes[id].domain, &key, rank, sim.now);
}

static u32 table_size(u16 id)
{
	return HASH_COUNT(sim.nodes[id].flows.table);
}

static void begin(u32 n, const char *secret)
{
	sim_begin(n, 1, secret);
	sim_run(5000);
}

static void a_change_takes_one_trip(void **state)
{
	begin(3, NULL);
	join(2, 7);
	join(2, 8);
	sim_run(1);
	assert_true(sends(1, 1, 7, 2) && sends(3, 1, 7, 2) && sends(1, 1, 8, 2));
	assert_false(sends(1, 1, 7, 3));
	sim_run(10);
	leave(2, 7);
	sim_run(1);
	assert_false(sends(1, 1, 7, 2));
	assert_int_equal(table_size(1), 1);
}

static void filters_of_all_ports_add_up(void **state)
{
	begin(2, NULL);
	sim_want(2, 1, 0, 7, WANT_INCLUDE);
	sim_want(2, 1, 5, 7, WANT_EXCLUDE);
	sim_want(2, 1, 6, 7, WANT_EXCLUDE);
	sim_want(2, 2, 6, 7, WANT_INCLUDE);
	sim_run(10);
	assert_true(sends(1, 4, 7, 2) && !sends(1, 5, 7, 2) && sends(1, 6, 7, 2));
	sim_want(2, 3, 0, 7, WANT_INCLUDE);
	sim_run(10);
	assert_true(sends(1, 5, 7, 2));
	sim_want(2, 3, 0, 7, WANT_NONE);
	sim_want(2, 1, 0, 7, WANT_NONE);
	sim_run(10);
	assert_true(!sends(1, 4, 7, 2) && !sends(1, 5, 7, 2) && sends(1, 6, 7, 2));
}

/* The change spans several messages, and no part of it may cut off a source. */
static void a_filter_changes_mode_without_a_gap(void **state)
{
	begin(2, NULL);
	for (u32 source = 1; source <= 3000; source++)
		sim_want(2, 1, source, 7, WANT_INCLUDE);
	sim_run(100);
	for (int any = 1; any >= 0; any--) {
		sim_want(2, 1, 0, 7, any ? WANT_INCLUDE : WANT_NONE);
		for (u32 source = 1; source <= 3000; source++)
			sim_want(2, 1, source, 7, any ? WANT_NONE : WANT_INCLUDE);
		for (int ms = 0; ms < 20; ms++) {
			sim_run(1);
			assert_true(sends(1, 1, 7, 2) && sends(1, 3000, 7, 2));
		}
		assert_int_equal(sends(1, 3001, 7, 2), any);
	}
}

static void a_lost_last_update_is_repaired_soon(void **state)
{
	begin(2, NULL);
	sim.cut[2][1] = true;
	join(2, 7);
	sim_run(10);
	sim.cut[2][1] = false;
	assert_false(sends(1, 1, 7, 2));
	sim_run(50);
	assert_true(sends(1, 1, 7, 2));
}

static u64 bytes_in_an_hour(u16 id)
{
	u64 before = sim.nodes[id].bytes;

	sim_run(3600 * 1000);
	return sim.nodes[id].bytes - before;
}

static void many_groups_are_paced_and_then_cost_nothing(void **state)
{
	const u32 groups = 100000;
	u64 idle, messages;

	begin(3, NULL);
	domain_set_learning(&sim.nodes[3].domain, false, sim.now);
	idle = bytes_in_an_hour(2);
	messages = sim.nodes[2].messages;
	for (u32 group = 0; group < groups; group++)
		join(2, group);
	sim_run(1);
	assert_int_equal(sim.nodes[2].messages - messages, 16);
	sim_run(500);
	assert_int_equal(sim_peer(1, 2)->learned.count, groups);
	assert_in_range(sim.nodes[2].messages - messages, groups / 100, groups / 75);
	sim_run(5000);
	assert_int_equal(bytes_in_an_hour(2), idle);

	assert_int_equal(table_size(3), 0);
	sim.loss = 5;
	domain_set_learning(&sim.nodes[3].domain, true, sim.now);
	assert_false(domain_settled(&sim.nodes[3].domain, false, 0, sim.now));
	sim_run(10000);
	assert_true(domain_settled(&sim.nodes[3].domain, false, 0, sim.now));
	assert_int_equal(table_size(3), groups);
	domain_set_learning(&sim.nodes[3].domain, false, sim.now);
	sim_run(1);
	assert_int_equal(table_size(3), 0);
}

static void a_dead_node_expires_and_a_goodbye_is_prompt(void **state)
{
	begin(3, SECRET);
	join(2, 7);
	join(3, 7);
	claim(2, 0, 7, 4);
	sim_run(10);
	sim_stop(2, false);
	sim_stop(3, true);
	sim_run(1);
	assert_true(sends(1, 1, 7, 2) && !sends(1, 1, 7, 3));
	sim_run(HOLD_MS - 100);
	assert_true(sends(1, 1, 7, 2));
	assert_int_equal(sim_claim_of(1, 2, 0, 7), 4);
	sim_run(100);
	assert_int_equal(table_size(1), 0);
	assert_int_equal(sim_claim_of(1, 2, 0, 7), DOMAIN_NO_CLAIM);
	assert_int_equal(sim.nodes[1].counters.domain_expired, 1);
}

static void a_restarted_node_keeps_its_wants_until_it_has_relearned(void **state)
{
	begin(2, SECRET);
	join(2, 7);
	join(2, 8);
	claim(2, 0, 7, 1);
	claim(2, 0, 8, 1);
	sim_run(10);
	sim_stop(2, false);
	sim_start(2);
	domain_set_recovering(&sim.nodes[2].domain, true, sim.now);
	for (int ms = 0; ms < 10000; ms++) {
		if (ms == 9000) {
			join(2, 7);
			join(2, 9);
			claim(2, 0, 7, 1);
		}
		sim_run(1);
		assert_true(sends(1, 1, 7, 2) && sends(1, 1, 8, 2));
		assert_int_equal(sim_claim_of(1, 2, 0, 8), 1);
	}
	assert_true(sends(1, 1, 9, 2));
	assert_false(domain_settled(&sim.nodes[1].domain, true, 0, sim.now));
	domain_set_recovering(&sim.nodes[2].domain, false, sim.now);
	sim_run(100);
	assert_true(sends(1, 1, 7, 2) && !sends(1, 1, 8, 2) && sends(1, 1, 9, 2));
	assert_int_equal(sim_claim_of(1, 2, 0, 7), 1);
	assert_int_equal(sim_claim_of(1, 2, 0, 8), DOMAIN_NO_CLAIM);
	assert_true(domain_settled(&sim.nodes[1].domain, true, 0, sim.now));
}

static void a_peer_that_missed_forgotten_withdrawals_starts_over(void **state)
{
	const u32 groups = 3 * ADVERT_MIN_WITHDRAWN;

	begin(2, NULL);
	for (u32 group = 0; group <= groups; group++)
		join(2, group);
	sim_run(1000);
	sim.cut[2][1] = true;
	for (u32 group = 0; group < groups; group++)
		leave(2, group);
	sim_run(2000);
	assert_int_equal(table_size(1), groups + 1);
	assert_in_range(sim.nodes[2].domain.advert.withdrawn, 0, ADVERT_MIN_WITHDRAWN);
	sim.cut[2][1] = false;
	for (int ms = 0; ms < 4000; ms++) {
		sim_run(1);
		assert_true(sends(1, 1, groups, 2));
	}
	assert_int_equal(table_size(1), 1);
	assert_int_equal(sim.nodes[1].counters.domain_resyncs, 1);
}

static void answers_count_although_pushes_overtake_them(void **state)
{
	begin(2, NULL);
	sim.detour = 20;
	for (u32 group = 0; group < 1000; group++) {
		sim.cut[2][1] = group == 0;
		join(2, group);
		sim_run(4);
		assert_true(group < 100 || sends(1, 1, group - 100, 2));
	}
}

/* The peer forgets the withdrawal while an update with the want is still on its way. */
static void an_overtaken_update_revives_no_want(void **state)
{
	const u32 groups = 3 * ADVERT_MIN_WITHDRAWN;

	for (u32 delay = 0; delay < 120; delay += 15) {
		sim_end(state);
		begin(2, NULL);
		domain_set_learning(&sim.nodes[1].domain, false, sim.now);
		for (u32 group = 0; group <= groups; group++)
			join(2, group);
		sim_run(1000);
		sim.detour = 20;
		domain_set_learning(&sim.nodes[1].domain, true, sim.now);
		sim_run(delay);
		for (u32 group = 0; group < groups; group++)
			leave(2, group);
		sim_run(5000);
		assert_int_equal(table_size(1), 1);
	}
}

static void a_peer_past_its_limit_displaces_nothing(void **state)
{
	begin(3, NULL);
	sim.nodes[1].domain.limit = 10;
	for (u32 group = 0; group < 15; group++) {
		join(2, group);
		sim_run(5);
	}
	join(3, 14);
	sim_run(100);
	assert_true(sends(1, 1, 9, 2) && !sends(1, 1, 10, 2) && sends(1, 1, 14, 3));
	assert_int_equal(sim.nodes[1].counters.domain_wants_refused, 5);
	for (u32 group = 0; group < 5; group++)
		leave(2, group);
	sim_run(1000);
	assert_true(sends(1, 1, 14, 2));
	assert_false(sim_peer(1, 2)->sync.refused);
}

static void peers_leave_room_in_the_table(void **state)
{
	begin(2, NULL);
	flows_del_hook(&sim.nodes[1].flows, &sim.nodes[1].hook);
	for (u32 group = 10; table_size(1) < LEARNED_MAX_TABLE - 4; group++)
		join(1, group);
	for (u32 group = 0; group < 12; group++)
		join(2, group);
	sim_run(1);
	assert_int_equal(table_size(1), LEARNED_MAX_TABLE);
	assert_int_equal(sim_peer(1, 2)->learned.count, 4 + 2);
}

static void a_stalled_node_does_not_blame_its_peers(void **state)
{
	begin(2, NULL);
	join(2, 7);
	sim_run(10);
	sim.now += 2 * HOLD_MS;
	sim_run(HOLD_MS);
	assert_int_equal(sim.nodes[1].counters.domain_expired, 0);
	assert_true(sends(1, 1, 7, 2));
}

static void claims_need_a_route(void **state)
{
	begin(2, NULL);
	claim(2, 5, 7, 0);
	sim_run(10);
	assert_int_equal(sim_claim_of(1, 2, 5, 7), 0);
	assert_int_equal(table_size(1), 0);
	sim_set_reachable(1, 2, false);
	assert_int_equal(sim_claim_of(1, 2, 5, 7), DOMAIN_NO_CLAIM);
	claim(2, 5, 7, 9);
	sim_run(10);
	assert_int_equal(sim_claim_of(1, 2, 5, 7), DOMAIN_NO_CLAIM);
	sim_set_reachable(1, 2, true);
	assert_int_equal(sim_claim_of(1, 2, 5, 7), 9);
}

static void replay_all_to(u16 id)
{
	sim.recording = false;
	vec_for_each(packet, &sim.recorded) {
		if (packet->to != id)
			continue;
		sim_deliver(packet);
		sim_run(1);
		assert_false(sends(id, 1, 7, 2));
	}
}

static void replays_change_nothing(void **state)
{
	sim_begin(2, 1, SECRET);
	sim.recording = true;
	join(2, 7);
	sim_run(5000);
	assert_true(sends(1, 1, 7, 2));
	sim_stop(2, true);
	sim_run(10);
	replay_all_to(1);
	assert_false(sim_peer(1, 2)->up);

	/* Nor in a new epoch of the sender, whom the old goodbye must not take down. */
	sim_start(2);
	join(2, 8);
	sim_run(5000);
	replay_all_to(1);
	assert_true(sends(1, 1, 8, 2));

	/* Nor at a receiver that has lost all memory. */
	sim_stop(1, false);
	sim_stop(2, false);
	sim_start(1);
	replay_all_to(1);
	assert_false(sim_peer(1, 2)->up);
}

static void replays_do_not_keep_a_dead_node_alive(void **state)
{
	begin(2, SECRET);
	sim.recording = true;
	join(2, 8);
	sim_run(5000);
	sim_stop(2, false);
	for (int second = 0; second <= DOMAIN_DEFAULT_HOLD; second++) {
		replay_all_to(1);
		sim_run(1000);
	}
	assert_false(sends(1, 1, 8, 2));
	assert_true(sim.nodes[1].counters.domain_drop_replay > 0);
}

static void every_bit_is_authenticated(void **state)
{
	struct sim_packet packet;

	begin(2, SECRET);
	sim.cut[2][1] = sim.recording = true;
	join(2, 7);
	sim_run(0);
	packet = sim.recorded.at[sim.recorded.n - 1];
	for (size_t bit = 0; bit < (packet.len + 32) * 8; bit++) {
		struct sim_packet forged = packet;
		u8 *bytes = bit < 128 ? forged.source.bytes : forged.destination.bytes;

		if (bit < 256)
			bytes[bit % 128 / 8] ^= 1 << bit % 8;
		else
			forged.data[bit / 8 - 32] ^= 1 << bit % 8;
		sim_deliver(&forged);
		assert_int_equal(table_size(1), 0);
	}
	sim_deliver(&packet);
	assert_true(sends(1, 1, 7, 2));
}

static void keys_must_agree_and_can_be_changed_node_by_node(void **state)
{
	struct keyring *one = &sim.nodes[1].domain.keys, *two = &sim.nodes[2].domain.keys;
	struct key old, new;

	sim_begin(3, 1, SECRET);
	old = one->at[0];
	key_derive(&new, "another", 7);
	two->at[0] = new;
	sim.nodes[3].domain.keys.n = 0;
	sim_run(5000);
	assert_false(sim_peer(1, 2)->up || sim_peer(1, 3)->up || sim_peer(3, 1)->up);
	assert_true(sim.nodes[1].counters.domain_drop_auth && sim_peer(1, 2)->wrong_key_at);
	*one = (struct keyring){ 2, { old, new } };
	*two = (struct keyring){ 2, { new, old } };
	sim_run(5000);
	assert_true(sim_peer(1, 2)->up && sim_peer(2, 1)->up);
}

static void only_listed_nodes_at_their_sids_are_heard(void **state)
{
	sim_begin(3, 1, NULL);
	sim.nodes[2].domain.sid = sim_sid(99);
	sim.n = 2;
	sim_set_reachable(1, 0, true);
	sim.n = 3;
	join(2, 7);
	join(3, 7);
	sim_run(5000);
	assert_int_equal(table_size(1), 0);
	assert_true(sim.nodes[1].counters.domain_drop_unlisted > 0);
}

static void floods_get_few_answers(void **state)
{
	static const u8 types[] = { DOMAIN_PING, DOMAIN_HANDSHAKE, DOMAIN_REQUEST };
	u64 before;

	begin(2, NULL);
	join(2, 7);
	before = sim.nodes[1].messages;
	for (int i = 0; i < 3000; i++) {
		struct domain_message m = { .type = types[i % 3] };

		if (m.type == DOMAIN_HANDSHAKE)
			m.handshake.challenge = 1;
		domain_send(&sim.nodes[2].domain, AUDIENCE_NODE + 1, &m);
	}
	sim_run(10);
	assert_int_equal(sim.nodes[1].pings, 20);
	assert_in_range(sim.nodes[1].messages - before, 10 + 64, 10 + 64 + 2);
	assert_int_equal(sim.nodes[1].counters.domain_drop_rate, 3000 - 20 - 10 - 64);
	assert_true(sends(1, 1, 7, 2));
}

enum {
	NODES = 4,
	PORTS = 2,
	SOURCES = 3,
	GROUPS = 40
};

static u32 ranks[NODES + 1][GROUPS];

static void random_event(void)
{
	u16 id = 1 + sim_random(NODES), other = 1 + sim_random(NODES);
	u32 dice = sim_random(200), source = sim_random(SOURCES), group = sim_random(GROUPS);
	struct domain *domain = &sim.nodes[id].domain;

	if (dice < 2 || !sim.nodes[id].alive) {
		bool was_alive = sim.nodes[id].alive;

		sim_stop(id, dice % 2);
		memset(ranks[id], 0xff, sizeof(ranks[id]));
		if (!was_alive)
			sim_start(id);
	} else if (dice < 8) {
		sim.cut[id][other] ^= true;
	} else if (dice < 11) {
		domain_set_learning(domain, !domain->learning, sim.now);
	} else if (dice < 13) {
		domain_set_recovering(domain, !domain->recovering, sim.now);
	} else if (dice < 15) {
		sim_run(sim_random(HOLD_MS * 3 / 2));
	} else if (dice < 50) {
		ranks[id][group] = sim_random(3) - 1;
		claim(id, 0, group, ranks[id][group]);
	} else {
		sim_want(id, 1 + sim_random(PORTS), source, group, sim_random(source ? 3 : 2));
	}
}

static void assert_knows(u16 id, u16 peer)
{
	for (u32 group = 0; group < GROUPS; group++) {
		for (u32 source = 1; source <= SOURCES; source++)
			assert_int_equal(sends(id, source, group, peer),
					 sim_goes_to(peer, source, group, TARGET_PORT, 1) ||
						 sim_goes_to(peer, source, group, TARGET_PORT, 2));
		assert_int_equal(sim_claim_of(id, peer, 0, group), ranks[peer][group]);
	}
	assert_int_equal(hello_identify(&sim.nodes[id].link, &sim.nodes[peer].domain.sid), peer);
}

static void heal(void)
{
	memset(sim.cut, 0, sizeof(sim.cut));
	sim.loss = 0;
	for (int id = 1; id <= NODES; id++) {
		if (!sim.nodes[id].alive)
			sim_start(id);
		domain_set_learning(&sim.nodes[id].domain, true, sim.now);
		domain_set_recovering(&sim.nodes[id].domain, false, sim.now);
	}
	sim_run(10000);
}

static void all_agree_after_loss_reordering_partitions_and_restarts(void **state)
{
	for (u64 seed = 1; seed <= 25; seed++) {
		sim_end(state);
		sim_begin(NODES, seed, seed % 2 ? SECRET : NULL);
		memset(ranks, 0xff, sizeof(ranks));
		sim.loss = sim_random(50);
		sim.duplicates = sim_random(20);
		sim.jitter = sim_random(300);
		sim.detour = seed % 3 * 50;
		for (int i = 0; i < 600; i++) {
			random_event();
			sim_run(sim_random(4) ? 0 : sim_random(200));
		}
		heal();
		for (int id = 1; id <= NODES; id++)
			for (int peer = 1; peer <= NODES; peer++)
				if (id != peer)
					assert_knows(id, peer);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_teardown(a_change_takes_one_trip, sim_end),
		cmocka_unit_test_teardown(filters_of_all_ports_add_up, sim_end),
		cmocka_unit_test_teardown(a_filter_changes_mode_without_a_gap, sim_end),
		cmocka_unit_test_teardown(a_lost_last_update_is_repaired_soon, sim_end),
		cmocka_unit_test_teardown(many_groups_are_paced_and_then_cost_nothing, sim_end),
		cmocka_unit_test_teardown(a_dead_node_expires_and_a_goodbye_is_prompt, sim_end),
		cmocka_unit_test_teardown(a_restarted_node_keeps_its_wants_until_it_has_relearned,
					  sim_end),
		cmocka_unit_test_teardown(a_peer_that_missed_forgotten_withdrawals_starts_over,
					  sim_end),
		cmocka_unit_test_teardown(answers_count_although_pushes_overtake_them, sim_end),
		cmocka_unit_test_teardown(an_overtaken_update_revives_no_want, sim_end),
		cmocka_unit_test_teardown(a_peer_past_its_limit_displaces_nothing, sim_end),
		cmocka_unit_test_teardown(peers_leave_room_in_the_table, sim_end),
		cmocka_unit_test_teardown(a_stalled_node_does_not_blame_its_peers, sim_end),
		cmocka_unit_test_teardown(claims_need_a_route, sim_end),
		cmocka_unit_test_teardown(replays_change_nothing, sim_end),
		cmocka_unit_test_teardown(replays_do_not_keep_a_dead_node_alive, sim_end),
		cmocka_unit_test_teardown(every_bit_is_authenticated, sim_end),
		cmocka_unit_test_teardown(keys_must_agree_and_can_be_changed_node_by_node, sim_end),
		cmocka_unit_test_teardown(only_listed_nodes_at_their_sids_are_heard, sim_end),
		cmocka_unit_test_teardown(floods_get_few_answers, sim_end),
		cmocka_unit_test_teardown(all_agree_after_loss_reordering_partitions_and_restarts,
					  sim_end),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
